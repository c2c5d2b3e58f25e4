"""Sorted rows compressed between breaks that are added one by one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basis.space import LocalRows, SplineSpace
from ..core.types import Array, IntArray
from .banded import BandedFactor
from .compression import interval_rows
from .intervals import Feature, factor_intervals


@dataclass(frozen=True, eq=False)
class Partition:
    """The interval pass for one spline, lean enough for the inner loop of a search."""

    x: Array
    y: Array
    weights: Array | None
    breaks: Array
    factors: Array

    @classmethod
    def of(
        cls, x: Array, y: Array, weights: Array | None, breaks: Array, degree: int
    ) -> "Partition":
        return cls(
            x, y, weights, breaks, factor_intervals(breaks, x, y, weights, [Feature(degree)])
        )

    @property
    def degree(self) -> int:
        return int(self.factors.shape[1]) - 2

    @cached_property
    def edges(self) -> IntArray:
        """Where each interval's rows start, and last their number."""
        return np.concatenate([[0], np.searchsorted(self.x, self.breaks[1:-1]), [self.x.size]])

    def split(self, knot: float) -> "Partition":
        """Return the partition with one more break. Only that interval's rows are read."""
        at = int(np.searchsorted(self.breaks, knot))
        breaks = np.concatenate([self.breaks[:at], [knot], self.breaks[at:]])
        rows = slice(self.edges[at - 1], self.edges[at])
        weights = None if self.weights is None else self.weights[rows]
        halves = self.of(self.x[rows], self.y[rows], weights, breaks[at - 1 : at + 2], self.degree)
        factors = np.concatenate([self.factors[: at - 1], halves.factors, self.factors[at:]])
        return Partition(self.x, self.y, self.weights, breaks, factors)

    def fit(self, space: SplineSpace | None = None) -> "BandedFit":
        """Fit a space with free ends on these breaks; by default the smoothest."""
        space = space or SplineSpace.smoothest(self.breaks, self.degree)
        rows = interval_rows(space, self.breaks, self.factors[:, :-1, :-1, None])
        response = self.factors[:, :-1, -1].ravel()
        factor = BandedFactor.of(rows.columns[:, 0], rows.values, response, space.size)
        return BandedFit(self, space, rows, factor)


@dataclass(frozen=True, eq=False)
class BandedFit:
    partition: Partition
    space: SplineSpace
    rows: LocalRows
    factor: BandedFactor

    @property
    def ssr(self) -> float:
        return self.factor.ssr + float(np.sum(self.partition.factors[:, -1, -1] ** 2))

    @property
    def regular(self) -> bool:
        """Whether the data determine every coefficient."""
        pivots = np.abs(self.factor.band[:, 0])
        return bool(pivots.min() > 1e-8 * pivots.max())

    @property
    def interval_ssr(self) -> Array:
        factors = self.partition.factors
        misses = factors[:, :-1, -1] - self.rows.dot(self.factor.coefficients).reshape(
            len(factors), -1
        )
        return np.asarray(np.sum(misses**2, axis=1) + factors[:, -1, -1] ** 2)
