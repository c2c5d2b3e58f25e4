"""A fit as an equation, a look-up table, or source code."""
