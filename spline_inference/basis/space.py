"""A space of splines in one variable, and its B-spline basis."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..core.types import Array, BoolArray, IntArray, Rows, identity


class LocalRows(NamedTuple):
    """Sparse rows with the same number of entries each, as two arrays of one shape."""

    columns: IntArray
    values: Array

    def to_sparse(self, size: int) -> Rows:
        count, width = self.values.shape
        starts = np.arange(count + 1) * width
        return Rows((self.values.ravel(), self.columns.ravel(), starts), shape=(count, size))

    def to_dense(self, size: int) -> Array:
        count = len(self.values)
        places = (self.columns + size * np.arange(count)[:, None]).ravel()
        sums = np.bincount(places, self.values.ravel(), count * size)
        return sums.reshape(count, size).astype(float, copy=False)

    def dot(self, coefficients: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.values, coefficients[self.columns]))


class Pin(NamedTuple):
    """A value or a slope that every curve of a space has at some x."""

    x: float
    derivative: int
    value: float = 0.0


def nonzero_bsplines(
    knot_vector: Array, degree: int, span: IntArray, x: Array, derivative: int, offset: Any
) -> Array:
    """Evaluate B-splines ``span - degree`` to ``span`` at ``x + offset``, by de Boor's recursion.

    The span names the polynomial piece, so this also gives left limits and extrapolations.
    The offset is kept apart because adding it to a large x would round it.
    """
    if derivative > degree:
        return np.zeros((span.size, degree + 1))
    steps = np.arange(1, degree + 1)[:, None]
    above, below = knot_vector[span + steps], knot_vector[span + 1 - steps]
    right, left = (above - x) - offset, (x - below) + offset
    values = np.zeros((degree + 1, span.size))
    values[0] = 1
    for level in range(1, degree + 1):
        share = values[:level] / (above[:level] - below[level - 1 :: -1])
        if level > degree - derivative:
            values[:level] = -level * share
            values[1 : level + 1] += level * share
        else:
            values[:level] = right[:level] * share
            values[1 : level + 1] += left[level - 1 :: -1] * share
    return values.T


def beyond(x: Array, bounds: Any) -> BoolArray:
    """Mark the x outside some bounds, but for those that differ from one only as a float32 does."""
    low, high = bounds
    outside = (x < low) | (x > high)
    if outside.any():
        x_outside, nearest = x[outside], np.clip(x[outside], low, high)
        with np.errstate(over="ignore"):
            alike = x_outside.astype(np.float32) == nearest.astype(np.float32)
        outside[outside] = ~alike | (np.abs(x_outside - nearest) > 1e-4 * (high - low))
    return np.asarray(outside)


def fold(x: Array, bounds: Any, periodic: bool) -> Array:
    """Return x wrapped, or else clipped, into some bounds."""
    low, high = bounds
    wrapped = np.where(beyond(x, bounds), low + (x - low) % (high - low), x) if periodic else x
    return np.asarray(np.clip(wrapped, low, high))


@dataclass(frozen=True, eq=False)
class SplineSpace:
    """Piecewise polynomials on `breaks`, which are the bounds with the knots between them.

    `continuity` is the highest continuous derivative at each knot. A periodic space has a
    `seam`: the continuity where the upper bound meets the lower. Where the data go beyond the
    bounds, the curve wraps or else goes on straight, as far as its `reach`. Its `pins` hold
    the curve through points, or its ends flat.
    """

    breaks: Array
    degree: int
    continuity: IntArray
    natural: bool = False
    seam: int | None = None
    reach: tuple[float, float] | None = None
    pins: tuple[Pin, ...] = ()

    @classmethod
    def smoothest(cls, breaks: Any, degree: int, natural: bool = False) -> "SplineSpace":
        breaks = np.asarray(breaks, dtype=float)
        return cls(breaks, degree, np.full(breaks.size - 2, degree - 1), natural)

    @property
    def knots(self) -> Array:
        return self.breaks[1:-1]

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.breaks[0]), float(self.breaks[-1])

    @property
    def length(self) -> float:
        return float(self.breaks[-1] - self.breaks[0])

    @property
    def periodic(self) -> bool:
        return self.seam is not None

    @property
    def domain(self) -> tuple[float, float]:
        """Where the curve is no extrapolation."""
        return self.reach or self.bounds

    @property
    def ends(self) -> tuple[float, float]:
        """The ends of the domain, or of one period."""
        return self.bounds if self.periodic else self.domain

    def outside(self, x: Array) -> BoolArray:
        return beyond(x, self.domain)

    def reaching(self, x: Array) -> "SplineSpace":
        """Return the space for data at these x."""
        ends, (low, high) = np.array([x.min(), x.max()]), self.bounds
        if not beyond(ends, self.bounds).any():
            return self
        reach = float(min(ends[0], low)), float(max(ends[1], high))
        return replace(self, reach=(-np.inf, np.inf) if self.periodic else reach)

    def folded(self, x: Array) -> Array:
        """Return the place within the bounds on which the value at each x rests."""
        return fold(x, self.bounds, self.periodic) if self.reach else x

    @cached_property
    def spans(self) -> IntArray:
        """For each interval, the index of the last B-spline that is nonzero on it."""
        return np.cumsum(np.concatenate([[self.degree], self.degree - self.continuity]))

    @property
    def size(self) -> int:
        """The number of B-splines."""
        count = int(self.spans[-1]) + 1
        if self.seam is None:
            return count
        # Each continuous derivative at the seam, from the value on, removes one.
        return count - (self.seam + 1)

    @cached_property
    def knot_vector(self) -> Array:
        degree, (low, high) = self.degree, self.bounds
        inner = np.repeat(self.knots, degree - self.continuity)
        if self.seam is None:
            return np.concatenate([np.full(degree + 1, low), inner, np.full(degree + 1, high)])
        period = np.concatenate([np.full(degree - self.seam, low), inner])
        turns, places = np.divmod(
            np.arange(inner.size + 2 * degree + 2) - self.seam - 1, period.size
        )
        shifted = period[places] + turns * (high - low)
        return np.where((turns == 1) & (period[places] == low), high, shifted)

    @property
    def greville(self) -> Array:
        """Where each coefficient acts: the abscissae of the control polygon."""
        low, high = self.bounds
        if self.degree == 0:
            return (self.breaks[:-1] + self.breaks[1:]) / 2
        windows = np.lib.stride_tricks.sliding_window_view(self.knot_vector[1:] - low, self.degree)
        places = windows[: min(self.size, self.spans[-1] + 1)].mean(axis=1)
        return np.asarray(low + (places % (high - low) if self.periodic else places))

    def locate(self, x: Array) -> IntArray:
        """Return the interval of each x; a knot belongs to the interval on its right."""
        return np.searchsorted(self.knots, x, side="right")

    def local(
        self, x: Array, derivative: int = 0, interval: IntArray | None = None, offset: Any = 0.0
    ) -> LocalRows:
        """Return the rows for a derivative at ``x + offset``, on the given or enclosing piece."""
        span = self.spans[self.locate(x) if interval is None else interval]
        values = nonzero_bsplines(self.knot_vector, self.degree, span, x, derivative, offset)
        columns = span[:, None] + np.arange(-self.degree, 1)
        return LocalRows(columns % self.size if self.periodic else columns, values)

    def rows(self, x: Array, derivative: int = 0, interval: IntArray | None = None) -> Rows:
        return self.local(x, derivative, interval).to_sparse(self.size)

    def jumps(self, knots: IntArray, derivatives: Any) -> Rows:
        """Return the rows for the jump, right minus left, of a derivative at each numbered knot."""
        derivatives = np.broadcast_to(derivatives, knots.shape)
        width = self.degree + 1
        columns = np.zeros((knots.size, 2 * width), dtype=int)
        values = np.zeros(columns.shape)
        for derivative in np.unique(derivatives):
            chosen = derivatives == derivative
            sides = np.column_stack([knots[chosen] + 1, knots[chosen]]).ravel()
            limits = self.local(np.repeat(self.knots[knots[chosen]], 2), derivative, sides)
            columns[chosen] = limits.columns.reshape(-1, 2 * width)
            values[chosen] = limits.values.reshape(-1, 2 * width)
        values[:, width:] *= -1
        rows = LocalRows(columns, values).to_sparse(self.size)
        rows.sum_duplicates()
        return rows

    def leading_jumps(self, coefficients: Array) -> Array:
        """Return, for each knot, the jump of the lowest derivative that jumps there.

        That derivative is a spline with a break, so its limits are two of its own coefficients.
        Each column of `coefficients` is a curve.
        """
        knots, degree = self.knot_vector[:, None], self.degree
        derivative = self.bspline_coefficients(coefficients)
        orders = self.continuity + 1
        jumps = np.empty((orders.size, derivative.shape[1]))
        for order in range(orders.max(initial=0) + 1):
            if order:
                runs = knots[degree + 1 : -order] - knots[order : -degree - 1]
                differences = derivative[1:] - derivative[:-1]
                derivative = (degree + 1 - order) * differences / np.where(runs, runs, np.inf)
            if (chosen := orders == order).any():
                before = self.spans[:-1][chosen] - order
                jumps[chosen] = derivative[before + 1] - derivative[before]
        return jumps

    def polar_powers(self, centres: Array) -> Array:
        """Return the B-spline coefficients of each power of x - centre (Marsden's identity).

        They are means of products, so no digits are lost. The last axis runs over the B-splines,
        and `centres` broadcasts against it.
        """
        count = int(self.spans[-1]) + 1
        sums = np.zeros((self.degree + 1, *np.broadcast_shapes(centres.shape, (count,))))
        sums[0] = 1
        for step in range(1, self.degree + 1):
            sums[1:] += sums[:-1] * (self.knot_vector[step : step + count] - centres)
        ways = [math.comb(self.degree, power) for power in range(self.degree + 1)]
        return np.asarray((sums.T / ways).T)

    @cached_property
    def free_jumps(self) -> tuple[IntArray, IntArray]:
        """The knot and derivative of every jump that the space allows, lowest derivative first."""
        knots = np.repeat(np.arange(self.knots.size), self.degree - self.continuity)
        return knots, np.arange(knots.size) + 2 * self.degree + 1 - self.spans[knots + 1]

    @property
    def free_columns(self) -> IntArray:
        """The coefficients that the end conditions and the pins leave free."""
        return self._constrained_basis[0] if self.pins else self._free_at_ends

    @property
    def recombination(self) -> Rows:
        """The map from the free coefficients to all of them, were every pin's value zero."""
        return self._constrained_basis[1]

    @property
    def _free_at_ends(self) -> IntArray:
        columns = np.arange(self.size)
        return np.delete(columns, [1, self.size - 2]) if self.natural else columns

    @cached_property
    def _constrained_basis(self) -> tuple[IntArray, Rows]:
        free, units = self._free_at_ends, identity(self.size)
        basis = units[:, free] if self.natural else units
        if self.natural:
            tied = [1, self.size - 2]
            curvature = self.rows(np.array(self.bounds), 2).toarray()
            basis += units[:, tied] @ Rows(np.linalg.solve(curvature[:, tied], -curvature[:, free]))
        # Each pin removes one coefficient, by Gaussian elimination. The first coefficient carries
        # the constant, so it is the last choice of pivot.
        for row in self.pin_rows():
            weights = row @ basis
            sizes = np.abs(weights) / (np.abs(row).max() or 1.0) * np.where(free, 1, 1e-3)
            if sizes.max(initial=0) > 1e-12:
                pivot = int(sizes.argmax())
                stays = np.arange(free.size) != pivot
                multipliers = Rows(weights[None, stays] / weights[pivot])
                basis = basis[:, stays] - basis[:, [pivot]] @ multipliers
                free = free[stays]
        return free, Rows(basis)

    def pin_rows(self) -> Array:
        rows = [self.local(np.array([x]), order).to_dense(self.size) for x, order, _ in self.pins]
        return np.reshape(rows, (-1, self.size))

    @property
    def holds_constants(self) -> bool:
        return all(pin.derivative for pin in self.pins)

    def with_continuity(self, continuity: IntArray) -> "SplineSpace":
        """Return the space with new continuities; a knot that is fully smooth is dropped."""
        stays = continuity < self.degree
        breaks = self.breaks[np.concatenate([[True], stays, [True]])]
        return replace(self, breaks=breaks, continuity=continuity[stays])

    def with_jumps(self, jumps: Collection[tuple[float, int]]) -> "SplineSpace":
        """Return the smoothest space on these breaks in which derivatives jump at some places."""
        breaks = np.union1d(self.breaks, [place for place, _ in jumps])
        continuity = np.full(breaks.size - 2, self.degree - 1)
        for place, derivative in sorted(jumps, reverse=True):
            continuity[breaks.searchsorted(place) - 1] = derivative - 1
        return replace(self, breaks=breaks, continuity=continuity)

    def with_degree(self, degree: int, smoothness: int) -> "SplineSpace":
        """Return the space of another degree, with continuity at most `smoothness`.

        Natural ends are given up, since they have a meaning for cubics alone.
        """
        seam = None if self.seam is None else min(self.seam, smoothness)
        continuity = np.minimum(self.continuity, smoothness)
        return SplineSpace(self.breaks, degree, continuity, False, seam, self.reach, self.pins)

    def bspline_coefficients(self, coefficients: Array) -> Array:
        """Return the coefficients that go with `knot_vector`, as SciPy expects them."""
        return coefficients[np.arange(self.spans[-1] + 1) % self.size]
