"""The rule by which a candidate enters or stays: an F, a p-value, or a criterion."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.checks import Faults
from ..core.totals import Totals
from ..core.types import Array, IntArray
from ..inference.contrasts import f_tail
from ..solve.problem import CRITERIA, Problem

# Smith's thresholds for a knot and for a degree, and the pool that her examples start from.
SMITHS_F, SMITHS_ORDER_F, SMITHS_POOL = 8, 4, 19


@dataclass(frozen=True)
class Evidence:
    """Each candidate's F, and the fits with it and without it."""

    statistic: Array
    df_num: Any
    df_denom: Any
    deviance_with: Any = None
    deviance_without: Any = None
    edf_with: Any = None

    @property
    def pvalue(self) -> Array:
        return np.asarray(f_tail(self.statistic, self.df_num, self.df_denom))

    def shown(self, testable: bool) -> tuple[Array, Array]:
        """Return F and its p-value for the record. Against a perfect fit they mean nothing."""
        return np.where(testable, self.statistic, np.nan), np.where(testable, self.pvalue, np.nan)


@dataclass(frozen=True)
class Rule:
    """`by` is "F", "alpha" or a criterion's name; `level` is the F or the alpha."""

    by: str
    level: float = np.nan
    sigma2: float = np.nan
    notes: tuple[str, ...] = ()
    familywise: bool = False

    @classmethod
    def parse(
        cls,
        name: str,
        level: Any,
        alpha: Any = None,
        criterion: Any = None,
        default: float = SMITHS_F,
    ) -> "Rule":
        """Read the options of a fit method, where `name` is that of its F."""
        with Faults() as faults:
            faults.at_most_one(**{name: level}, alpha=alpha, criterion=criterion)
            if level is not None:
                faults.number(name, level, 0)
            if alpha is not None:
                faults.probability("alpha", alpha)
            if criterion is not None:
                faults.choice("criterion", str(criterion).lower(), CRITERIA)
        if criterion is not None:
            return cls(criterion.lower())
        if alpha is not None:
            return cls("alpha", float(alpha))
        return cls("F", float(default if level is None else level))

    def merit(self, evidence: Evidence, problem: Problem) -> Array:
        """Return by how much each candidate passes; below zero it fails."""
        if self.by == "F":
            return evidence.statistic - self.level
        if self.by == "alpha":
            # Where the p-value underflows, F still ranks the candidates.
            pvalue = evidence.pvalue
            merit = np.log(self.level) - np.log(np.maximum(pvalue, 1e-300))
            return np.asarray(merit + np.where(pvalue < 1e-300, evidence.statistic, 0))
        without = self.value(
            evidence.deviance_without, evidence.edf_with - evidence.df_num, problem
        )
        with np.errstate(invalid="ignore"):
            merit = without - self.value(evidence.deviance_with, evidence.edf_with, problem)
        # Where neither model has a finite criterion, the smaller is the way to one that has.
        return np.where(np.isnan(merit), -np.inf, merit)

    def value(self, deviance: Any, edf: Any, problem: Problem) -> Any:
        return problem.criterion(
            self.by, np.maximum(deviance, problem.totals.floor), edf, self.sigma2
        )

    def columns(self, deviance: float, edf: float, problem: Problem) -> dict[str, float]:
        """Return what a step's record says about the current model."""
        df = problem.totals.nobs - edf
        columns = {"edf": edf, problem.loss.misfit: deviance}
        if problem.linear:
            columns["mse"] = deviance / df if df > 0 else np.nan
        if self.by in CRITERIA:
            columns[self.by] = float(self.value(deviance, edf, problem))
        return columns

    def caveats(self, robust: bool) -> list[str]:
        if robust and self.by in CRITERIA:
            return [
                f"{self.by.upper()} has no robust form, so the search did not use that covariance."
            ]
        return []

    @property
    def threshold(self) -> float:
        return self.level if self.by == "F" else np.nan

    def describe(self, passing: bool = False) -> str:
        if self.by == "F":
            return f"F {'>=' if passing else '<'} {self.level:.6g}"
        if self.by == "alpha":
            return f"p {'<=' if passing else '>'} {self.level:.6g}"
        return f"that lowers {self.by.upper()}"


def near_noise(deviance: float, edf: float, sigma2: float, totals: Totals) -> bool:
    """Whether a fit's variance is within 4 / sqrt(n), about three standard errors, of sigma2."""
    return deviance <= max((totals.nobs - edf) * sigma2 * (1 + 4 / totals.nobs**0.5), totals.floor)


def quadratic_forms(
    vectors: Array, effects: Array, groups: list[IntArray], covariance: Array | None
) -> Array:
    """Return the Wald statistic for each group of inner products with the effects.

    With no covariance of the effects, that is the group's sum of squares.
    """
    values = np.einsum("ij,j->i", vectors, effects)
    weighted = vectors if covariance is None else vectors @ covariance
    variances = np.maximum(np.einsum("ij,ij->i", weighted, vectors), 1e-300)
    firsts = [group[0] for group in groups]
    with np.errstate(over="ignore"):
        forms = values[firsts] ** 2 / variances[firsts]
    for place, group in enumerate(groups):
        if group.size > 1:
            sd = np.sqrt(variances[group])
            joint = weighted[group] @ vectors[group].T / np.outer(sd, sd)
            scores = values[group] / sd
            forms[place] = scores @ np.linalg.lstsq(joint, scores, rcond=1e-13)[0]
    return np.asarray(forms)
