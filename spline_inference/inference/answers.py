"""The answers to linear questions, with their errors."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..core.checks import check_alpha
from ..core.types import Array
from ..solve.estimate import Estimate
from .contrasts import quantile
from .uncertainty import Functional, Uncertainty


@dataclass(frozen=True, eq=False)
class Answers:
    """Estimates of some functionals. `df` is that of Student's t, or None for the normal.

    Their intervals and tests are centred a `shift` away from them.
    """

    values: Array
    se: Array
    shift: Array
    df: float | None

    @classmethod
    def of(cls, estimate: Estimate, uncertainty: Uncertainty, functional: Functional) -> "Answers":
        values = estimate.values(functional(estimate.design))
        se, shift = uncertainty.errors(functional)
        se = np.where(np.isnan(values), np.nan, se)
        return cls(values, se, shift, estimate.df_student)

    @classmethod
    def joined(cls, parts: Iterable["Answers"]) -> "Answers":
        *columns, df = zip(
            *((part.values, part.se, part.shift, part.df) for part in parts), strict=True
        )
        values, se, shift = map(np.concatenate, columns)
        return cls(values, se, shift, df[0])

    @property
    def centres(self) -> Array:
        return np.asarray(self.values + self.shift)

    def limits(self, alpha: float, multiplier: float | None = None) -> Array:
        """Return the lower limits and the upper, by default pointwise."""
        check_alpha(alpha)
        multiplier = quantile(alpha, self.df) if multiplier is None else multiplier
        return np.asarray(self.centres + np.outer([-multiplier, multiplier], self.se))

    def excess(self, null: Any, multiplier: float) -> Array:
        """Return by how much the interval misses a value: at most zero if it holds it."""
        return np.asarray(np.abs(self.centres - null) - multiplier * self.se)

    @property
    def statistics(self) -> Array:
        """The sizes of the t statistics against zero. What is known without error has none."""
        return np.asarray(np.abs(self.centres) / np.where(self.se > 0, self.se, np.nan))

    @property
    def pvalues(self) -> Array:
        """Two-sided, against zero."""
        df = np.inf if self.df is None else self.df
        return np.asarray(2 * special.stdtr(df, -self.statistics))

    def adjusted_pvalues(self, samples: list[Array]) -> Array:
        """Return single-step max-t p-values, given samples of the largest standardised error.

        They invert `band_multiplier`, so one is below alpha just where that band leaves out zero.
        """
        adjusted = self.pvalues
        bonferroni = np.count_nonzero(self.se > 0) * adjusted
        for draws in samples:
            beyond = np.interp(self.statistics, np.sort(draws), np.linspace(1, 0, draws.size))
            # Past its last draw a simulation gives zero, so Bonferroni's bound takes over.
            unresolved = np.minimum(bonferroni, 1 / samples[0].size)
            adjusted = np.max([adjusted, beyond, unresolved], axis=0)
        return adjusted
