"""Errors, input checks and compatibility with statsmodels."""
