"""Values, derivatives and integrals of a spline as rows, inside its bounds and beyond."""

from functools import cache

import numpy as np

from ..core.types import Array, Rows
from .space import LocalRows, SplineSpace

EXTRAPOLATIONS = ("extend", "linear", "constant", "nan", "raise")


def evaluate(space: SplineSpace, x: Array, derivative: int, extrapolate: str) -> LocalRows:
    """Return the rows for a derivative at x. A missing x gives a row of NaN."""
    low, high = space.bounds
    outside = (x < low) | (x > high)
    if extrapolate == "extend" and space.periodic:
        x = np.where(outside, low + (x - low) % (high - low), x)
    elif extrapolate == "extend" and space.natural:
        extrapolate = "linear"
    nearest = x if extrapolate == "extend" else np.clip(x, low, high)
    rows = space.local(nearest, derivative)
    if extrapolate != "extend" and outside.any():
        if extrapolate == "linear" and derivative == 0:
            slopes = space.local(nearest[outside], 1).values
            rows.values[outside] += (x - nearest)[outside, None] * slopes
        elif extrapolate == "nan":
            rows.values[outside] = np.nan
        elif derivative > (extrapolate == "linear"):
            rows.values[outside] = 0
    rows.values[np.isnan(x)] = np.nan
    return rows


def integral(space: SplineSpace, start: float, stop: float, extrapolate: str) -> Rows:
    """Return the row for the integral from `start` to `stop`."""
    low, high = space.bounds
    if extrapolate == "extend" and space.periodic:
        turns, rests = np.divmod(np.array([start, stop]) - low, high - low)
        whole = _quadrature(space, low, high, extrapolate)
        rest = _quadrature(space, low + rests[0], low + rests[1], extrapolate)
        row = (turns[1] - turns[0]) * whole + rest
    else:
        row = _quadrature(space, start, stop, extrapolate)
    return Rows(row[None])


def _quadrature(space: SplineSpace, start: float, stop: float, extrapolate: str) -> Array:
    # Under every rule the curve is one polynomial between cuts, so Gauss's rule is exact.
    if stop < start:
        return -_quadrature(space, stop, start, extrapolate)
    inner = space.breaks[(space.breaks > start) & (space.breaks < stop)]
    cuts = np.concatenate([[start], inner, [stop]])
    nodes, weights = np.polynomial.legendre.leggauss(space.degree // 2 + 1)
    halves = np.diff(cuts)[:, None] / 2
    rows = evaluate(space, (cuts[:-1, None] + halves * (nodes + 1)).ravel(), 0, extrapolate)
    shares = rows.values * (halves * weights).reshape(-1, 1)
    return np.asarray(np.bincount(rows.columns.ravel(), shares.ravel(), space.size), dtype=float)


@cache
def chebyshev_nodes(degree: int) -> Array:
    """Return the points of (-1, 1) whose values best determine a polynomial of this degree."""
    return np.polynomial.chebyshev.chebpts1(degree + 1)


def _node_offsets(breaks: Array, degree: int) -> Array:
    return np.asarray(np.diff(breaks)[:, None] / 2 * (chebyshev_nodes(degree) + 1))


def node_places(breaks: Array, degree: int) -> Array:
    return (breaks[:-1, None] + _node_offsets(breaks, degree)).ravel()


def at_nodes(space: SplineSpace, breaks: Array, degree: int) -> LocalRows:
    """Return the rows for the values at the Chebyshev nodes of each interval of finer breaks."""
    left = np.repeat(breaks[:-1], degree + 1)
    return space.local(left, 0, space.locate(left), _node_offsets(breaks, degree).ravel())
