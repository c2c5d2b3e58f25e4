"""Restricted cubic splines as Harrell reports them, and "+" bases with flat ends.

Both are "+" bases in which a restriction ties some columns to the others. They are solved in
B-splines, and their coefficients are those "+" coefficients that stay free.
"""

import numpy as np
from scipy import sparse

from ..core.types import Array, IntArray, Rows
from .plus import plus_rows
from .space import SplineSpace

# Below this many rows, Harrell's outer knots are the fifth least and the fifth greatest x.
_FEW_ROWS, _OUTER_RANK = 100, 5


def harrell_knots(x: Array, count: int) -> Array:
    """Return knots at even quantiles. If ties make some equal, they are those of the distinct x."""
    outer = 0.1 if count == 3 else 0.05 if count <= 6 else 0.025
    levels = np.linspace(outer, 1 - outer, count)
    knots = np.quantile(x, levels)
    if 2 * _OUTER_RANK <= x.size < _FEW_ROWS:
        ends = np.sort(x)[[_OUTER_RANK - 1, -_OUTER_RANK]]
        knots = np.sort(np.concatenate([ends, knots[1:-1]]))
    return knots if (np.diff(knots) > 0).all() else np.quantile(np.unique(x), levels)


def harrell_rows(space: SplineSpace) -> Rows:
    """Return the rows for the intercept and slope of the first straight piece, and the cubes.

    There is a cube for each knot but the last two, divided by the squared span of the knots.
    """
    low, inner = space.breaks[:1], np.arange(space.knots.size)
    value, slope, third = (space.rows(low, order) for order in (0, 1, 3))
    cubes = sparse.vstack([third, space.jumps(inner, 3)], format="csr")[: inner.size]
    scale = space.length**2 / 6
    return sparse.vstack([value - low[0] * slope, slope, scale * cubes], format="csr")


def untied_columns(space: SplineSpace) -> IntArray:
    """Return the "+" columns that flat ends leave free. x goes first, then x^2 or the last knot."""
    tied = [1, 2 if space.degree > 1 else space.size - 1]
    return np.delete(np.arange(space.size), tied[: space.size - space.free_columns.size])


def flat_plus_rows(space: SplineSpace) -> Rows:
    return plus_rows(space)[untied_columns(space)]
