"""The format of saved fits: plain data to and from the objects behind a fit."""
