"""The interval pass: one small QR factorisation for the rows between each pair of breaks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..basis.functionals import chebyshev_nodes
from ..core.types import Array, IntArray
from .banded import triangle

# Entries given to one factorisation, so that they stay in the cache.
_SLAB = 80_000
# Intervals with fewer rows are factored together, to keep Python out of the loop.
_FEW = 256


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Polynomials in x up to a degree, times each of some columns (None stands for 1)."""

    degree: int
    multipliers: Array | None = None

    @property
    def size(self) -> int:
        return (self.degree + 1) * (1 if self.multipliers is None else self.multipliers.shape[1])


def group_by_interval(x: Array, breaks: Array) -> tuple[IntArray | None, IntArray]:
    """Return an order that groups x by interval (None if x is sorted), and the groups' edges."""
    if (x[1:] >= x[:-1]).all():
        return None, np.concatenate([[0], np.searchsorted(x, breaks[1:-1]), [x.size]])
    interval = locate(x, breaks)
    counts = np.bincount(interval, minlength=breaks.size - 1)
    # On small integers a stable sort is a radix sort, which takes linear time.
    return np.argsort(interval, kind="stable"), np.concatenate([[0], np.cumsum(counts)])


def locate(x: Array, breaks: Array) -> IntArray:
    knots, kind = breaks[1:-1], np.min_scalar_type(breaks.size)
    cells = 64 * breaks.size
    if x.size < cells // 8:
        return np.searchsorted(knots, x, side="right").astype(kind)

    # A table over equal cells is much faster than bisection, which only cells with a knot need.
    def cell_of(values: Array) -> IntArray:
        return ((values - breaks[0]) * (cells / (breaks[-1] - breaks[0]))).astype(np.intp)

    knot_cells = cell_of(knots)
    table = np.searchsorted(knot_cells, np.arange(cells + 1)).astype(kind)
    table[knot_cells] = breaks.size
    interval = table.take(cell_of(x), mode="clip")
    unsure = np.flatnonzero(interval == breaks.size)
    interval[unsure] = np.searchsorted(knots, x[unsure], side="right")
    return interval


def factor_intervals(
    breaks: Array,
    x: Array,
    y: Array,
    weights: Array | None,
    polynomials: Sequence[Polynomials],
    overhang: bool = False,
) -> Array:
    """Return, for each interval, the triangular factor of the weighted ``[polynomials, y]``.

    The polynomials are Chebyshev's in a variable that runs from -1 to 1 across the interval.
    With `overhang` some x lie beyond the outer breaks, where they go on straight.
    """
    order, edges = group_by_interval(x, breaks)
    width = sum(polynomial.size for polynomial in polynomials) + 1
    halves = np.diff(breaks) / 2

    def table(rows: slice | IntArray, interval: int | IntArray) -> Array:
        if order is not None:
            rows = order[rows]
        position = (x[rows] - breaks[interval]) / halves[interval] - 1
        columns = np.empty((width, *position.shape))
        inside = np.clip(position, -1, 1) if overhang else position
        _fill(columns, inside, polynomials, rows, np.abs(position - inside) if overhang else None)
        columns[-1] = y[rows]
        if weights is not None:
            columns *= np.sqrt(weights[rows])
        return columns

    counts = np.diff(edges)
    factors = np.zeros((counts.size, width, width))
    step = max(_SLAB // width, 4 * width)
    for interval in np.flatnonzero(counts > _FEW).tolist():
        parts = []
        for start in range(edges[interval], edges[interval + 1], step):
            columns = table(slice(start, min(start + step, edges[interval + 1])), interval)
            parts.append(triangle(columns.T))
        factors[interval] = parts[0] if len(parts) == 1 else triangle(np.vstack(parts))
    for intervals, length in _batches(counts, width):
        places = np.arange(length)
        rows = np.minimum(edges[intervals, None] + places, x.size - 1)
        columns = table(np.minimum(rows, edges[intervals + 1, None] - 1), intervals[:, None])
        columns *= places < counts[intervals, None]
        factors[intervals, :length] = np.linalg.qr(columns.transpose(1, 2, 0), mode="r")
    return factors


def _fill(
    columns: Array,
    position: Array,
    polynomials: Sequence[Polynomials],
    rows: slice | IntArray,
    excess: Array | None,
) -> None:
    start = 0
    for polynomial in polynomials:
        chebyshev = columns[start : start + polynomial.size].reshape(
            polynomial.degree + 1, -1, *position.shape
        )
        chebyshev[0] = (
            1
            if polynomial.multipliers is None
            else np.moveaxis(polynomial.multipliers[rows], -1, 0)
        )
        for degree in range(1, polynomial.degree + 1):
            np.multiply(chebyshev[degree - 1], position, out=chebyshev[degree])
            if degree > 1:
                chebyshev[degree] *= 2
                chebyshev[degree] -= chebyshev[degree - 2]
        if excess is not None:  # At either end, |T'| is degree^2 |T|.
            chebyshev *= (
                1 + np.multiply.outer(np.arange(polynomial.degree + 1) ** 2, excess)[:, None]
            )
        start += polynomial.size


def _batches(counts: IntArray, width: int) -> Iterator[tuple[IntArray, int]]:
    """Yield short intervals of about one length, and the length to pad them to."""
    # With few intervals, padding costs less than another call.
    classes = [(1, _FEW)] if counts.size <= 16 else [(1, 16), (17, 64), (65, _FEW)]
    for shortest, longest in classes:
        chosen = np.flatnonzero((counts >= shortest) & (counts <= longest))
        step = max(1, (1 << 18) // (longest * width))
        for start in range(0, chosen.size, step):
            yield chosen[start : start + step], int(counts[chosen[start : start + step]].max())


def merge_factors(first: Array, second: Array) -> Array:
    """Return the factors of two sets of rows taken together."""
    return np.asarray(np.linalg.qr(np.concatenate([first, second], axis=1), mode="r"))


@cache
def from_node_values(degree: int) -> Array:
    """Return the map from a polynomial's values at the nodes to its Chebyshev coefficients."""
    table = np.polynomial.chebyshev.chebvander(chebyshev_nodes(degree), degree)
    # The polynomials are orthogonal over these nodes.
    return np.asarray(table.T / (table**2).sum(axis=0)[:, None])
