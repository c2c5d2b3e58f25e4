"""The spline terms, and turning a formula into a design."""
