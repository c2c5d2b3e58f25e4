"""Spline spaces and their linear functionals: no data, no statistics."""
