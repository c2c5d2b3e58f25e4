"""The "+" basis of truncated powers, reached from B-splines through jumps.

Its columns are 1, x, ..., x^d, then (x - t)+^k for each knot t and each derivative k that
may jump there. They are easy to read and nearly collinear, so nothing is solved in them.
"""

import numpy as np
from scipy import sparse, special

from ..core.types import Array, IntArray, Rows, scaled_rows
from .space import SplineSpace


def plus_labels(space: SplineSpace) -> tuple[IntArray, IntArray]:
    """Return the knot number (-1 for none) and the power of each column."""
    knots, powers = space.free_jumps
    order = space.degree + 1
    return np.concatenate([np.full(order, -1), knots]), np.concatenate([np.arange(order), powers])


def plus_origin(space: SplineSpace, local: bool) -> float:
    """Return the origin of the polynomial's powers: the lower bound if `local`, or else zero."""
    return space.bounds[0] if local else 0.0


def plus_rows(space: SplineSpace, origin: float = 0.0) -> Rows:
    """Return the rows for the "+" coefficients, with the polynomial in powers of x - origin."""
    first = np.zeros(1, dtype=int)
    taylor = [space.rows(np.array([origin]), power, first) for power in range(space.degree + 1)]
    rows = sparse.vstack([*taylor, space.jumps(*space.free_jumps)], format="csr")
    rows = scaled_rows(1 / special.factorial(plus_labels(space)[1]), rows)
    rows.eliminate_zeros()
    return rows


def power_columns(x: Array, places: Array, powers: IntArray) -> Array:
    """Return a column of (x - t)+^k for each place and power. 0^0 is 1, so a step starts at t."""
    shifted = x - places[:, None]
    rows = (shifted >= 0).astype(float)
    for power in range(1, powers.max(initial=0) + 1):
        chosen = slice(None) if power <= powers.min() else powers >= power
        rows[chosen] *= shifted[chosen]
    return rows.T


def plus_columns(space: SplineSpace, x: Array) -> Array:
    """Evaluate the columns at x."""
    knots, powers = space.free_jumps
    polynomial = x[:, None] ** np.arange(space.degree + 1)
    columns = np.hstack([polynomial, power_columns(x, space.knots[knots], powers)])
    columns[np.isnan(x)] = np.nan
    return columns + 0.0  # A power left of its knot is -0.0, which would print with its sign.


def plus_in_bsplines(space: SplineSpace, origin: float = 0.0, shorter_side: bool = False) -> Array:
    """Return the B-spline coefficients of each column: the inverse of `plus_rows`.

    With `shorter_side`, a knot in the lower half has its power on the left instead.
    """
    knots, powers = plus_labels(space)
    centres = np.append(space.knots, origin)[knots, None]
    polar = space.polar_powers(centres)[powers, np.arange(powers.size)]
    # A truncated power is zero on every B-spline that reaches left of its knot.
    starts = np.where(knots < 0, 0, space.spans[knots] + 1)
    flipped = shorter_side & (knots >= 0) & (centres[:, 0] < np.mean(space.bounds))
    is_right_of_knot = np.arange(polar.shape[1]) >= starts[:, None]
    in_support = np.where(flipped[:, None], ~is_right_of_knot, is_right_of_knot)
    return np.asarray((polar * in_support).T)
