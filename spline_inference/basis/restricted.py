"""Restricted cubic splines as Harrell reports them, and "+" bases with flat ends.

Both are "+" bases in which a restriction ties some columns to the others. They are solved in
B-splines, and their coefficients are those "+" coefficients that stay free.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..core.counted import counted_quantile
from ..core.types import Array, IntArray, Rows
from .plus import plus_rows
from .space import SplineSpace

# Below this many rows, Harrell's outer knots are the fifth least and the fifth greatest x.
_FEW_ROWS, _OUTER_RANK = 100, 5
# A value that this share of the rows have is a heap. It is the default `fractied` of R's rms.
_HEAP = 0.05
_FEWEST_KNOTS = 3


def harrell_knots(x: Array, count: int, frequencies: Any = 1.0) -> Array:
    """Return the knots that R's rms places. Ties can make their number differ from `count`.

    Where rms finds fewer than three and gives up, they are at even quantiles of x, or failing that
    of its distinct values.
    """
    values, codes = np.unique(x, return_inverse=True)
    ties = np.bincount(codes, np.broadcast_to(frequencies, x.shape)).astype(float)
    # The outer knots are at this quantile and at its complement.
    if count == 3:
        outer = 0.1
    elif count <= 6:
        outer = 0.05
    else:
        outer = 0.025
    knots = values[1:-1] if values.size <= count + 2 else _among_ties(values, ties, count, outer)
    if knots.size >= _FEWEST_KNOTS:
        return knots
    levels = np.linspace(outer, 1 - outer, count)
    knots = counted_quantile(values, ties, levels)
    return knots if (np.diff(knots) > 0).all() else np.quantile(values, levels)


def _among_ties(values: Array, ties: Array, count: int, outer: float) -> Array:
    """Return distinct knots at the quantiles of values that have `ties` rows each.

    If the only heaps are at the ends, the value next to each is a knot, and the other knots are
    placed among the rows further in.
    """
    heaps = ties / ties.sum() >= _HEAP
    low_heap, high_heap = heaps[[0, -1]] & ~heaps[1:-1].any()
    beside_heaps = values[[1, -2]][[low_heap, high_heap]]
    inner = slice(2 if low_heap else 0, -2 if high_heap else None)
    values, ties = values[inner], ties[inner]
    count -= beside_heaps.size

    levels = np.linspace(outer, 1 - outer, count)
    if count < _FEWEST_KNOTS:
        levels[0] = 0.5
    knots = counted_quantile(values, ties, levels)
    if np.unique(knots).size < min(count, _FEWEST_KNOTS):
        knots = counted_quantile(values, ties, np.linspace(outer, 1 - outer, 2 * count))
    if ties.sum() < _FEW_ROWS:
        ordered = np.repeat(values, ties.astype(int))
        if ordered.size < _OUTER_RANK and not (low_heap and high_heap):
            return np.zeros(0)
        if not low_heap:
            knots[0] = ordered[_OUTER_RANK - 1]
        if not high_heap:
            knots = np.concatenate([knots[: count - 1], ordered[[-_OUTER_RANK]], knots[count:]])
    knots = np.union1d(knots, beside_heaps)
    # A quantile that falls on a value can miss it by rounding, and must not make a second knot.
    return knots[np.diff(knots, prepend=-np.inf) > 1e-12 * np.ptp(knots)]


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
