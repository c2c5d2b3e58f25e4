"""Searches for knots, degree and smoothness: one search a file."""
