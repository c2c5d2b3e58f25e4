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
        weights, mean = block.weights, np.average(block.endog, weights=block.weights)
        centered = block.endog - mean
        return cls(
            round(block.frequencies.sum()) if np.ndim(block.frequencies) else len(block),
            float(len(block) if weights is None else weights.sum()),
            float(mean),
            float(np.einsum("i,i", centered, centered if weights is None else weights * centered)),
            0.0 if weights is None else float(np.log(weights).sum()),
        )

    def merge(self, other: "Totals") -> "Totals":
        weight = self.weight + other.weight
        share, gap = other.weight / weight if weight else 0.0, other.mean - self.mean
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
        """The least deviance that a search believes, so that no knot is kept to fit rounding."""
        if not self.uncentered_tss:
            return 1e-250  # A response of zeros has no size, and weights must not make this vanish.
        return max(self.rounding + 1e-20 * self.centered_tss, 1e-300)
