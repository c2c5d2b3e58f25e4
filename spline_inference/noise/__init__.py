"""Correlated, unequal and heavy-tailed errors, estimated together with a curve."""
