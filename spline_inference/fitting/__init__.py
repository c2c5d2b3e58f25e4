"""From data to a specification, and from a procedure's outcome to a fit."""
