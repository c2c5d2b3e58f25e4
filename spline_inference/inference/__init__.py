"""Covariances, tests, prediction and influence."""
