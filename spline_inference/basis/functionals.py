"""Values, derivatives and integrals of a spline as rows, inside its bounds and beyond."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from ..core.types import Array, Rows
from .space import LocalRows, SplineSpace, beyond, fold

EXTRAPOLATIONS = ("extend", "linear", "constant", "nan", "raise")
_legendre = cache(np.polynomial.legendre.leggauss)


def _linear_beyond(rows_at: Callable, x: Array, ends: Any, derivative: int) -> LocalRows:
    """Return the rows for a curve that goes on along its tangents beyond some ends."""
    nearest = np.clip(x, *ends)
    rows, outside = rows_at(nearest, derivative), beyond(x, ends)
    if derivative == 0 and outside.any():
        rows.values[outside] += (x - nearest)[outside, None] * rows_at(nearest[outside], 1).values
    if derivative > 1:
        rows.values[outside] = 0
    return rows


def extended(space: SplineSpace, x: Array, derivative: int = 0) -> LocalRows:
    """Return the rows under the space's default extrapolation: periodic, linear or polynomial."""
    if space.periodic:
        return space.local(fold(x, space.bounds, True), derivative)
    if space.natural or space.reach:
        return _linear_beyond(space.local, x, space.bounds, derivative)
    return space.local(x, derivative)


def values_of(space: SplineSpace, x: Array, coefficients: Array) -> Array:
    """Return the values at x, as a dense array, of the curve in each column of the coefficients."""
    if space.periodic or space.natural or space.reach or space.degree == 0:
        return np.asarray(extended(space, x).to_dense(space.size) @ coefficients)
    return np.asarray(BSpline.construct_fast(space.knot_vector, coefficients, space.degree)(x))


def evaluate(space: SplineSpace, x: Array, derivative: int, extrapolate: str) -> LocalRows:
    """Return the rows for a derivative at x. A missing x gives a row of NaN."""
    if extrapolate == "extend":
        rows = extended(space, x, derivative)
    elif extrapolate == "linear":
        rows = _linear_beyond(partial(extended, space), x, space.domain, derivative)
    else:
        rows = extended(space, np.clip(x, *space.domain), derivative)
        if extrapolate == "nan":
            rows.values[space.outside(x)] = np.nan
        elif derivative:
            rows.values[space.outside(x)] = 0
    rows.values[np.isnan(x)] = np.nan
    return rows


def integral(space: SplineSpace, start: float, stop: float, extrapolate: str) -> Rows:
    """Return the row for the integral from `start` to `stop`."""
    low, high = space.bounds
    if space.periodic and (extrapolate == "extend" or space.reach):
        turns, rests = np.divmod(np.array([start, stop]) - low, high - low)
        whole = _quadrature(space, low, high, extrapolate)
        rest = _quadrature(space, low + rests[0], low + rests[1], extrapolate)
        row = (turns[1] - turns[0]) * whole + rest
    else:
        row = _quadrature(space, start, stop, extrapolate)
    return Rows(row[None])


def joins(space: SplineSpace, start: float, stop: float) -> Array:
    """Return places between which the curve is one polynomial, under every rule beyond it."""
    if not space.periodic:
        return np.union1d(space.breaks, space.domain)
    period = space.length
    first, last = np.sort([start - space.breaks[0], stop - space.breaks[0]]) // period
    return np.ravel(space.breaks + period * np.arange(first, last + 1)[:, None])


def gauss_rule(places: Array, start: float, stop: float, degree: int) -> tuple[Array, Array]:
    """Return nodes and weights that are exact for polynomial pieces which join at some places."""
    low, high = sorted((start, stop))
    cuts = np.concatenate([[low], np.unique(places[(places > low) & (places < high)]), [high]])
    nodes, weights = _legendre(degree // 2 + 1)
    halves = np.diff(cuts)[:, None] / 2
    signed = halves * weights * np.sign(stop - start)
    return (cuts[:-1, None] + halves * (nodes + 1)).ravel(), signed.ravel()


def _quadrature(space: SplineSpace, start: float, stop: float, extrapolate: str) -> Array:
    rule = gauss_rule(np.union1d(space.breaks, space.domain), start, stop, space.degree)
    return weighted_sum(space, *rule, extrapolate)


def weighted_sum(space: SplineSpace, x: Array, weights: Array, extrapolate: str) -> Array:
    """Return the dense row for a weighted sum of values."""
    rows = evaluate(space, x, 0, extrapolate)
    shares = rows.values * weights[:, None]
    return np.asarray(np.bincount(rows.columns.ravel(), shares.ravel(), space.size), dtype=float)


def grid(space: SplineSpace, count: int = 300) -> Array:
    """Return places that show every corner and both sides of every jump."""
    even = np.linspace(*space.ends, count)
    if space.knots.size > 400:
        return np.union1d(even, space.knots[:: space.knots.size // 400])
    quarters = np.arange(4 * space.knots.size + 4) / 4
    within = np.interp(quarters, np.arange(space.breaks.size), space.breaks)
    return np.unique(np.concatenate([even, within, np.nextafter(space.knots, -np.inf)]))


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
