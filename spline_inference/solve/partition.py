"""Sorted rows compressed between breaks that are added one by one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..basis.design import Design
from ..basis.space import LocalRows, SplineSpace
from ..core.totals import Totals
from ..core.types import Array, IntArray
from .banded import BandedFactor
from .compression import interval_rows
from .covariance import BandCovariance
from .estimate import Estimate
from .intervals import Polynomials, factor_intervals
from .least_squares import Reduced, is_supported
from .ties import Pooled


@dataclass(frozen=True, eq=False)
class Partition:
    """The interval pass for one spline with free ends, lean enough for a search's inner loop."""

    pooled: Pooled
    space: SplineSpace
    factors: Array

    @classmethod
    def of(cls, pooled: Pooled, space: SplineSpace) -> "Partition":
        (y, x, weights, _), polynomials = pooled, [Polynomials(space.degree)]
        return cls(pooled, space, factor_intervals(space.breaks, x, y, weights, polynomials))

    @cached_property
    def edges(self) -> IntArray:
        """Where each interval's rows start, and last their number."""
        x = self.pooled.exog
        return np.concatenate([[0], np.searchsorted(x, self.space.knots), [x.size]])

    def split(self, knot: float) -> "Partition":
        """Return the smoothest spline with one more knot. Only that interval's rows are read."""
        (y, x, weights, _), old, degree = self.pooled, self.space.breaks, self.space.degree
        at = int(np.searchsorted(old, knot))
        breaks = np.concatenate([old[:at], [knot], old[at:]])
        inside = slice(*self.edges[at - 1 : at + 1])
        weights = None if weights is None else weights[inside]
        halves = factor_intervals(
            breaks[at - 1 : at + 2], x[inside], y[inside], weights, [Polynomials(degree)]
        )
        factors = np.concatenate([self.factors[: at - 1], halves, self.factors[at:]])
        return replace(self, space=SplineSpace.smoothest(breaks, degree), factors=factors)

    @cached_property
    def _rows(self) -> LocalRows:
        return interval_rows(self.space, self.space.breaks, self.factors[:, :-1, :-1, None])

    @cached_property
    def factor(self) -> BandedFactor:
        (columns, values), response = self._rows, self.factors[:, :-1, -1].ravel()
        return BandedFactor.of(columns[:, 0], values, response, self.space.size)

    @property
    def deviance(self) -> float:
        within = float(np.sum(self.factors[:, -1, -1] ** 2))
        return self.factor.ssr + within + self.pooled.pure_error

    @property
    def supported(self) -> bool:
        return is_supported(self.factor.band[:, 0], np.abs(self.factor.band[:, 0]).max())

    def interval_ssr(self) -> Array:
        fitted = self._rows.dot(self.factor.coefficients).reshape(len(self.factors), -1)
        residuals = self.factors[:, :-1, -1] - fitted
        return np.asarray(np.sum(residuals**2, axis=1) + self.factors[:, -1, -1] ** 2)

    def reduced(self) -> Reduced:
        """Return the triangular factor as rows that stand for the data."""
        return Reduced(self.factor.to_sparse(), self.factor.effects, self.deviance)

    def fit(self, design: Design, totals: Totals) -> Estimate:
        """Return the least-squares fit, as one of a design of one spline."""
        design, bread = design.with_space(self.space), BandCovariance(self.factor)
        return Estimate(design, self.factor.coefficients, bread, self.deviance, design.size, totals)
