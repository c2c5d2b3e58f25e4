"""Least squares for a spline that must not fall."""

import numpy as np
from scipy import optimize

from ..core.types import Array
from .banded import triangle
from .least_squares import Reduced, reduce_rows


def solve_increasing(reduced: Reduced, unit: float) -> Array:
    """Return the best B-spline coefficients that rise, for a response of about this size."""
    # Such coefficients give a curve that rises. Their increments are non-negative least squares.
    factor, size = reduce_rows(reduced.rows, reduced.response), reduced.rows.shape[1]
    table = triangle(np.column_stack([factor[:, :-1] @ np.tri(size), factor[:, -1]]))
    rises = unit * optimize.nnls(table[1:, 1:-1], table[1:, -1] / unit, maxiter=50 * size)[0]
    start = (table[0, -1] - table[0, 1:-1] @ rises) / table[0, 0]
    return np.asarray(start + np.append(0, np.cumsum(rises)))
