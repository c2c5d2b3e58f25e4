"""Estimates of linear functionals with their joint covariance, and tests of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from ..core.types import Array, Rows
from ..solve.estimate import Estimate


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of an F test.

    Attributes
    ----------
    statistic, pvalue : float
        F, and the chance of one as large under the null.
    df_num, df_denom : float
        Degrees of freedom.
    null : str
        The hypothesis tested, in words.
    note : str
        What else a reader must know, if anything.
    """

    statistic: float
    pvalue: float
    df_num: float
    df_denom: float
    null: str
    note: str = field(default="", kw_only=True)

    @property
    def numbers(self) -> list[float]:
        return [self.statistic, self.pvalue, self.df_num, self.df_denom]

    @classmethod
    def from_f(
        cls, statistic: float, df_num: float, df_denom: float, null: str
    ) -> "HypothesisTest":
        pvalue = f_tail(statistic, df_num, df_denom)
        return cls(float(statistic), float(pvalue), float(df_num), float(df_denom), null)

    @classmethod
    def from_numbers(cls, numbers: Any, null: str, note: str = "") -> "HypothesisTest":
        statistic, pvalue, df_num, df_denom = map(float, numbers)
        return cls(statistic, pvalue, df_num, df_denom, null, note=note)

    def limited(self, df_denom: float) -> "HypothesisTest":
        # The denominator is itself estimated, on this many more df.
        if df_denom == np.inf:
            return self
        combined = 1 / (1 / self.df_denom + 1 / df_denom)  # Satterthwaite's, for a product.
        return self.from_f(self.statistic, self.df_num, combined, self.null)

    def __str__(self) -> str:
        return (
            f"Null: {self.null}\n"
            f"F({self.df_num:.6g}, {self.df_denom:.6g}) = {self.statistic:.6g}, "
            f"p = {self.pvalue:.4g}\n{self.note}"
        ).rstrip()


def f_tail(statistic: Any, df_num: Any, df_denom: Any) -> Any:
    """Return the upper tail of F directly, so that tiny p-values do not round to zero."""
    if np.all(df_denom == np.inf):
        return special.chdtrc(df_num, statistic * df_num)
    return special.fdtrc(df_num, df_denom, np.maximum(statistic, 0))


def quantile(alpha: float, df: Any) -> Any:
    """Return the multiplier of a two-sided interval: Student's, or normal with no `df`."""
    return -(special.ndtri(alpha / 2) if df is None else special.stdtrit(df, alpha / 2))


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Estimates, and a root of their covariance. What is not estimable is NaN in both."""

    values: Array
    root: Array

    @classmethod
    def of(cls, estimate: Estimate, rows: Rows) -> "Contrasts":
        values, root = estimate.values(rows), estimate.covariance.root_of(rows)
        root[np.isnan(values)] = np.nan
        return cls(values, root)

    def take(self, chosen: Any) -> "Contrasts":
        return Contrasts(self.values[chosen], self.root[chosen])

    @property
    def se(self) -> Array:
        # A jump of a high derivative may be so small that its square would underflow.
        largest = np.abs(self.root).max(axis=1, initial=np.finfo(float).tiny)
        return np.asarray(largest * np.linalg.norm(self.root / largest[:, None], axis=1))

    def wald(self) -> tuple[float, int]:
        """Return F for the hypothesis that all are zero, and the number of independent ones."""
        se = self.se
        if not (np.isfinite(self.values).all() and np.isfinite(se).all() and se.any()):
            return np.nan, self.values.size
        if se.size == 1:
            return float((self.values[0] / se[0]) ** 2), 1
        live = se > 0
        left, singular_values, _ = np.linalg.svd(
            self.root[live] / se[live, None], full_matrices=False
        )
        rank = int(np.sum(singular_values > 1e-13 * singular_values[0]))
        standardised = left[:, :rank].T @ (self.values[live] / se[live]) / singular_values[:rank]
        return float(standardised @ standardised / rank), rank

    def test(self, estimate: Estimate, null: str = "") -> HypothesisTest:
        statistic, rank = self.wald()
        statistic = statistic if estimate.testable else np.nan
        return HypothesisTest.from_f(statistic, rank, estimate.df_wald, null)
