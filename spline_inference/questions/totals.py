"""Sums and averages of predictions over rows, with errors by the delta method."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..basis.design import Design
from ..basis.points import Points
from ..core.axis import as_numbers
from ..core.checks import Faults, show
from ..core.errors import InputError, NotApplicableError
from ..core.types import Array, Rows, scaled_rows
from ..fitting.fit import Fit
from ..inference.answers import Answers
from ..inference.drift import Evaluation, PointFunctional
from ..inference.links import Link
from ..inference.prediction import at, at_known, predict
from ..inference.uncertainty import Uncertainty
from ..solve.estimate import Estimate


class Shares(NamedTuple):
    """The `values` by which the rows are multiplied before they are added up."""

    values: Array

    @classmethod
    def of(cls, count: int, average: bool, total: bool, agg_weights: Any) -> "Shares | None":
        """Return the weights of an average or of a total, or None if neither is asked for."""
        weights = as_numbers(1.0 if agg_weights is None else agg_weights, "agg_weights")
        with Faults() as faults:
            faults.flag("average", average)
            faults.flag("total", total)
            faults.raise_any()
            faults.require(not (average and total), "average and total are both set; choose one.")
            faults.require(
                average or total or agg_weights is None,
                "agg_weights needs average=True or total=True.",
            )
            faults.require(count or not (average or total), "There are no rows to add; give some.")
            faults.require(
                weights.size in (1, count) and np.isfinite(weights).all(),
                f"agg_weights is {show(agg_weights)}; give a finite weight for each of the "
                f"{count} rows.",
            )
        if not (average or total):
            return None
        return cls(np.broadcast_to(weights, count) / (count if average else 1))

    def require_every_row(self, predictions: Array) -> None:
        if (lacking := np.flatnonzero(np.isnan(predictions))).size:
            raise InputError(
                f"{lacking.size:,} of the rows have no prediction, the first at position "
                f"{lacking[0]}, so there is no sum; fill in their variables, or leave them out."
            )


def weighted_rows(points: Points, term: str | None, weights: Array) -> PointFunctional:
    """Return the functional for each of the model's values, or a term's, times its weight."""
    values = at(points, term)
    evaluation = Evaluation(points, term, weights=Rows(sparse.diags_array(weights)))
    return PointFunctional(lambda design: scaled_rows(weights, values(design)), (evaluation,))


def weighted_sum(
    points: Points, term: str | None, weights: Array, interactions: bool = False
) -> PointFunctional:
    """Return the functional for a weighted sum of the model's values, or of a term's."""
    values_at = at_known if interactions else at

    def row(design: Design) -> Rows:
        total, start = Rows((1, design.size)), 0
        for block in design.blocks(points):
            shares = weights[None, start : start + block.count]
            start += block.count
            total += Rows(shares) @ values_at(block, term)(design)
        return total

    return PointFunctional(row, (Evaluation(points, term, interactions, Rows(weights[None])),))


@dataclass(frozen=True, eq=False)
class LinearisedMeans:
    """The `means` at some points, with their `slopes` in the linear predictor.

    With no means it is one side of a difference on the scale of the link. It then has only the
    terms that do not cancel, and the `term` counts with its interactions.
    """

    points: Points
    term: str | None
    means: Any = None
    slopes: Any = None

    @classmethod
    def of(
        cls, estimate: Estimate, points: Points, term: str | None, link: Link, offset: Any
    ) -> "LinearisedMeans":
        eta = predict(estimate, points, term) + offset
        slopes = link.function.inverse_deriv(link.tame(eta)) * np.ones(eta.size)
        return cls(points, term, link.mean(eta), slopes)

    def rows(self, chosen: slice) -> PointFunctional:
        """Return the functional whose errors are those of some of the means."""
        points = self.points.take(chosen)
        if self.means is None:
            return at_known(points, self.term)
        return weighted_rows(points, self.term, np.nan_to_num(self.slopes[chosen]))

    def summed(self, shares: Shares) -> PointFunctional:
        if self.means is None:
            shares.require_every_row(sum(_totals_by_row(self.points), np.zeros(self.points.count)))
            return weighted_sum(self.points, self.term, shares.values, interactions=True)
        shares.require_every_row(self.means)
        return weighted_sum(self.points, self.term, shares.values * self.slopes)


def _totals_by_row(points: Points) -> list[Array]:
    return [values.reshape(points.count, -1).sum(axis=1) for values in points.inputs.values()]


class Total:
    """A sum or an average of predictions, or of their differences.

    Its error is that of the fit, by the delta method, and takes the rows as given.

    Attributes
    ----------
    predicted_mean, se_mean, pvalues : ndarray
        The estimate, its standard error, and the p-value of its being zero. The first is also named
        ``predicted`` and ``estimate``, and the second ``se``.
    """

    def __init__(self, answers: Answers, index: pd.Index, is_difference: bool) -> None:
        self._answers, self._index, self._is_difference = answers, index, is_difference
        self.predicted_mean = self.predicted = self.estimate = answers.values
        self.se_mean = self.se = answers.se
        self.pvalues = answers.pvalues

    def __repr__(self) -> str:
        return str(self.summary_frame().to_string(float_format="{:.6g}".format))

    def conf_int(self, alpha: float = 0.05, *, obs: bool = False) -> Array:
        """Return the lower and upper limits, as two columns.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.
        obs : bool
            Refused, since this is a sum of means.
        """
        if obs:
            raise NotApplicableError("A sum of means has no interval for new rows; drop obs=True.")
        return self._answers.limits(alpha).T

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``mean``, ``mean_se``, their limits, and for a difference its ``pvalue``.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.
        """
        table = np.column_stack([self.estimate, self.se, self.conf_int(alpha)])
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        frame = pd.DataFrame(table, self._index, names)
        return frame.assign(pvalue=self.pvalues) if self._is_difference else frame


def total_of(
    fit: Fit,
    uncertainty: Uncertainty,
    side: LinearisedMeans,
    reference: LinearisedMeans | None,
    shares: Shares,
) -> Total:
    """Return the weighted sum of some means, less that of any reference."""
    design, functional = fit.estimate.design, side.summed(shares)
    if reference is not None:
        functional = functional - reference.summed(shares)
    answers = Answers.of(fit.estimate, uncertainty, functional)
    if side.means is not None:
        means = side.means - (0 if reference is None else reference.means)
        answers = replace(answers, values=np.array([shares.values @ means]))
    if design.groups:
        answers = replace(answers, df=fit.least_df(functional(design)))
    return Total(answers, pd.RangeIndex(1), reference is not None)
