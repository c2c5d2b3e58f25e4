"""Compression of the rows, and the solvers that work on what is left."""
