"""Predictions that take several predictors: the probabilities of levels, and a spread."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links

from ..core.checks import check_alpha
from ..core.types import Array
from ..inference.answers import Answers
from ..inference.contrasts import quantile
from ..inference.links import Link
from ..inference.uncertainty import Uncertainty
from ..solve.families.link_functions import read_link
from .distribution import Distribution
from .totals import Shares, Total


@dataclass(frozen=True, eq=False)
class DerivedPrediction:
    """Probabilities of the levels, or a standard deviation, with intervals by the delta method.

    The intervals are made on the logit or the log scale, and so stay within range.
    """

    _link: Link
    # On the scale of the link, with a row for each level.
    _values: Array
    _se: Array
    _shift: Array
    _levels: tuple[Any, ...] | None
    _index: pd.Index
    _new_rows: Any

    @classmethod
    def _of(
        cls,
        distribution: Distribution,
        uncertainty: Uncertainty,
        index: pd.Index,
        levels: Any,
        new_rows: Any,
    ) -> "DerivedPrediction":
        function, link = (_log_sd, links.Log()) if levels is None else (_logits, links.Logit())
        values = np.where(distribution.is_lacking, np.nan, function(distribution.law))
        gradients = distribution.gradient(function).swapaxes(0, 1)
        se, shift = np.swapaxes([distribution.errors(g, uncertainty) for g in gradients], 0, 1)
        return cls(Link(read_link(link)), values, se, shift, levels, index, new_rows)

    def _table(self, values: Array) -> Any:
        if self._levels is None:
            return values[0]
        return pd.DataFrame(values.T, self._index, pd.Index(self._levels, tupleize_cols=False))

    @property
    def predicted(self) -> Any:
        """The estimates: for probabilities, a column for each level."""
        return self._table(self._link.mean(self._values))

    @property
    def _errors(self) -> Array:
        return np.asarray(
            self._se * self._link.function.inverse_deriv(self._link.tame(self._values))
        )

    @property
    def se(self) -> Any:
        """Their standard errors."""
        return self._table(self._errors)

    predicted_mean, se_mean = predicted, se

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Any:
        """Return the limits as two columns, for the rows of `summary_frame`.

        Parameters
        ----------
        obs : bool
            Give, for each new row, the limits of a new observation instead.
        alpha : float
            One less the coverage.

        Returns
        -------
        ndarray
        """
        check_alpha(alpha)
        if obs:
            return self._new_rows(alpha)
        half, centre = quantile(alpha, None) * self._se, self._values + self._shift
        return self._link.mean(np.array([centre - half, centre + half])).T.reshape(-1, 2)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates with their standard errors and intervals.

        Parameters
        ----------
        alpha : float
            One less the coverage.

        Returns
        -------
        DataFrame
            For probabilities it has a row for each new row and ``level``.
        """
        columns = self._link.mean(self._values).T.ravel(), self._errors.T.ravel()
        table = np.column_stack([*columns, self.conf_int(alpha=alpha)])
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        frame = pd.DataFrame(table, self._index.repeat(len(self._values)), names)
        if self._levels is not None:
            frame.insert(0, "level", list(self._levels) * len(self._index))
        return frame


def derived_total(
    distribution: Distribution, uncertainty: Uncertainty, levels: Any, shares: Shares
) -> Total:
    """Return the weighted sum of each level's probability, or with no levels that of the sd."""

    def quantities(law: Any) -> Array:
        return np.asarray(law.chances if levels else np.sqrt(law.variance)[None])

    shares.require_every_row(np.where(distribution.is_lacking, np.nan, 0))
    gradients = distribution.gradient(quantities).swapaxes(0, 1) * shares.values
    errors = [uncertainty.errors(distribution.summed(gradient)) for gradient in gradients]
    se, shift = np.hstack(errors)
    sums = Answers(quantities(distribution.law) @ shares.values, se, shift, None)
    return Total(sums, pd.Index(levels or [0], tupleize_cols=False), is_difference=False)


def _log_sd(law: Any) -> Array:
    return np.asarray(np.log(law.variance)[None] / 2)


def _logits(law: Any) -> Array:
    """Return each level's logit. 1 - p is the sum of the others, which is accurate near p = 1."""
    chances = law.chances
    others = np.tensordot(1 - np.eye(len(chances)), chances, 1)
    return np.asarray(law.log_chances - np.log(np.maximum(others, 1e-300)))
