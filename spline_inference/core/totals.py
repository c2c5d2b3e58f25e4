"""Sums over the rows, which merge from block to block."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from .sample import Sample


@dataclass(frozen=True)
class Totals:
    """Sums over the rows that do not depend on the design."""

    nobs: int
    weight: float
    mean: float
    centered_tss: float
    log_weight: float

    @classmethod
    def of(cls, sample: Sample) -> "Totals":
        return reduce(cls.merge, map(cls._of_block, sample.blocks()), cls(0, 0.0, 0.0, 0.0, 0.0))

    @classmethod
    def _of_block(cls, block: Sample) -> "Totals":
        weights = block.weights
        nobs = round(block.frequencies.sum()) if np.ndim(block.frequencies) else len(block)
        mean = np.average(block.endog, weights=weights)
        centered = block.endog - mean
        if weights is None:
            total_weight = float(len(block))
            centered_tss = np.einsum("i,i", centered, centered)
            log_weight = 0.0
        else:
            total_weight = float(weights.sum())
            centered_tss = np.einsum("i,i", centered, weights * centered)
            log_weight = float(np.log(weights).sum())
        return cls(nobs, total_weight, float(mean), float(centered_tss), log_weight)

    def merge(self, other: "Totals") -> "Totals":
        weight = self.weight + other.weight
        share = other.weight / weight if weight else 0.0
        gap = other.mean - self.mean
        # The pooled sum of squares is that within the two parts, plus that between their means.
        return Totals(
            self.nobs + other.nobs,
            weight,
            self.mean + share * gap,
            self.centered_tss + other.centered_tss + self.weight * share * gap**2,
            self.log_weight + other.log_weight,
        )

    @property
    def uncentered_tss(self) -> float:
        return self.centered_tss + self.weight * self.mean**2

    @property
    def rounding(self) -> float:
        """The residual sum that rounding alone can leave."""
        return 1e-27 * self.uncentered_tss

    @property
    def floor(self) -> float:
        """The lower bound on a search's deviance, so that no knot is kept to fit rounding error."""
        if not self.uncentered_tss:
            return 1e-250  # A response of zeros has no size, and weights must not make this vanish.
        return max(self.rounding + 1e-20 * self.centered_tss, 1e-300)
