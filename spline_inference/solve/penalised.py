"""Least squares with a penalty on the jumps of the highest derivative."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basis.space import LocalRows
from ..core.types import Array
from .banded import BandedFactor
from .partition import BandedFit


@dataclass(frozen=True, eq=False)
class JumpPenalty:
    """A fit on the smoothest spline of its knots, ready to be shrunk towards a polynomial."""

    fit: BandedFit

    @cached_property
    def data(self) -> LocalRows:
        """The rows of the unpenalised triangular factor, which stand for the data."""
        band = self.fit.factor.band
        columns = np.arange(len(band))[:, None] + np.arange(band.shape[1])
        return LocalRows(np.minimum(columns, len(band) - 1), band)

    @cached_property
    def jumps(self) -> Array:
        """The band of the jumps, scaled so that a multiplier near 1 is a mild penalty."""
        jumps = self.fit.space.top_jumps()
        return np.asarray(
            jumps * (np.abs(self.data.values).max() / np.abs(jumps).max(initial=1e-300))
        )

    def solve(self, log_lam: float) -> BandedFactor:
        size, count = self.fit.space.size, len(self.jumps)
        first = np.concatenate([np.arange(count), np.arange(size)])
        values = np.zeros((first.size, self.jumps.shape[1]))
        values[:count], values[count:, :-1] = np.exp(log_lam / 2) * self.jumps, self.data.values
        response = np.append(np.zeros(count), self.fit.factor.effects)
        order = np.argsort(first, kind="stable")
        return BandedFactor.of(first[order], values[order], response[order], size)

    def ssr(self, factor: BandedFactor) -> float:
        misses = self.fit.factor.effects - self.data.dot(factor.coefficients)
        return self.fit.ssr + float(misses @ misses)

    def edf(self, factor: BandedFactor) -> float:
        size = len(factor.band)
        if size <= 500:
            # A sum of squares stays right where near ties make the band of the inverse cancel.
            return float(np.sum(factor.solve(self.fit.factor.dense()[:, :size].T, True) ** 2))
        return float(factor.variances(np.arange(len(factor.band)), self.data.values).sum())
