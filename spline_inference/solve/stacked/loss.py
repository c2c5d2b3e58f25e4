"""A likelihood of several predictors as the loss of stacked rows."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any, NoReturn

import numpy as np

from ...basis.predictors import PREDICTOR
from ...core.errors import NotApplicableError
from ...core.sample import Sample
from ...core.types import Array
from ..error_covariance import Block
from ..families import Family, Linearised
from ..families.family import EDGE, MOST_INFORMATION_RATIO
from ..likelihoods import Categorical, Likelihood, Ordinal
from ..likelihoods.likelihood import Derivatives, LocationScale
from .whitening import StackedNoise, as_stacked, by_predictor

# In log(spread), either way from that of the whole response. Beyond, a fit has broken down.
WIDEST_SPREAD = 18.0
# The cap on a spread's working residual. A normal error of two sd about reaches it.
_LONGEST_RESIDUAL = 2
# The cap on an observation's predicted gain, as a multiple of its deviance. It adds under 2% to the
# information.
_MOST_GAIN = 4
_LOG_STEP = 1e-3


def _between_predictors(information: Array, table: Array) -> Array:
    """Return what the diagonal overstates of the information, for tables (fit, column, row)."""
    columns, excess = by_predictor(table, len(information)), np.zeros(())
    for j, k in combinations(range(len(information)), 2):
        products = (columns[j] * information[j, k][:, None]) @ columns[k].swapaxes(1, 2)
        excess = excess - products - products.swapaxes(1, 2)
    return excess


@dataclass(frozen=True, kw_only=True)
class StackedLoss(Family):
    """`levels` are constant predictors that are near the best.

    The deviance is -2 log of each observation's probability. Where y has a density, that is the
    density times exp(`log_resolution`), a width so small that the product never exceeds one.
    """

    likelihood: Likelihood
    levels: tuple[float, ...]
    log_resolution: float = 0.0
    fixed_scale: float | None = 1.0

    name = "stacked"
    is_coupled = True

    @property
    def width(self) -> int:
        return self.likelihood.width

    @property
    def has_spread(self) -> bool:
        """Whether its second predictor is the log of a continuous distribution's spread."""
        return isinstance(self.likelihood, LocationScale) and not self.likelihood.is_discrete

    @property
    def can_separate(self) -> bool:
        return isinstance(self.likelihood, Categorical)

    def to_statsmodels(self) -> str:
        """statsmodels has no such family, so its name stands in."""
        return self.likelihood.name

    def variance(self, mu: Any) -> NoReturn:
        raise NotApplicableError('This fit has no variance function; use predict(which="sd").')

    variance_derivative = variance

    def unit_deviance(self, y: Array, mu: Array) -> NoReturn:
        raise NotApplicableError("This fit has no deviance residuals; use resid_quantile.")

    def law(self, rows: Sample, mu: Array, scale: float) -> NoReturn:
        raise NotApplicableError(
            "The distribution of this fit takes several predictors; use quantiles."
        )

    def unstacked(self, rows: Sample, eta: Array) -> tuple[Array, Array, Array]:
        """Return each observation's y, its predictors with their offsets, and its weight."""
        predictors = by_predictor(eta + rows.offset, self.width)
        if self.has_spread:
            limits = self.levels[1] - WIDEST_SPREAD, self.levels[1] + WIDEST_SPREAD
            predictors[1] = np.clip(predictors[1], *limits)
        return rows.endog[:: self.width], predictors, rows.full_weights[:: self.width]

    def deviance(self, rows: Sample, eta: Array) -> Array:
        """The rows are the last axis of eta. Impossible predictors have infinite deviance."""
        y, predictors, weights = self.unstacked(rows, eta)
        with np.errstate(all="ignore"):
            deviance = -2 * (self.likelihood.log_density(y, predictors) + self.log_resolution)
        return np.nan_to_num(deviance @ weights, nan=np.inf, posinf=np.inf, neginf=np.inf)

    def derivatives(self, rows: Sample, eta: Array) -> Derivatives:
        """Return the score and the information of the weighted log-likelihood."""
        y, predictors, weights = self.unstacked(rows, eta)
        with np.errstate(all="ignore"):
            score, information = self.likelihood.derivatives(y, predictors)
        return Derivatives(weights * score, weights * information)

    def linearised(self, rows: Sample, eta: Array) -> Linearised:
        score, information = self.derivatives(rows, eta)
        weights = np.maximum(as_stacked(np.einsum("kk...->k...", information)), 1e-300)
        excess = partial(_between_predictors, information)
        return Linearised(weights, as_stacked(score) / weights, self.deviance(rows, eta), excess)

    def working_block(self, rows: Sample, eta: Array) -> Block:
        return block_of(rows, eta, self.derivatives(rows, eta))

    def for_smoothing(self, rows: Sample, eta: Array, mean_variances: Any) -> Block:
        """Return the working rows of a penalised fit, whose first predictor has these variances.

        A curve follows the noise, and a spread fitted to its residuals would be too small.
        Integrating the curve out, as REML does, adds -log|information| / 2 to the likelihood. An
        observation of leverage h then adds -h/2 d log(weight) to the spread's score, and has only
        1 - h of its information left for it (Smyth and Verbyla, 1999).
        """
        score, information = self.derivatives(rows, eta)
        if isinstance(self.likelihood, Ordinal):
            y, predictors, weights = self.unstacked(rows, eta)
            with np.errstate(all="ignore"):
                unit = self.likelihood.derivatives(y, predictors).information
                unit = self.likelihood.with_expected_weight(y, predictors, unit, self.levels)
            information = weights * unit
        if mean_variances is not None:
            copies = (rows.frequencies * np.ones(len(rows)))[:: self.width]
            leverage = np.minimum(mean_variances * information[0, 0] / copies, 1 - 1e-3)
            step = _LOG_STEP * (rows.inputs[PREDICTOR] == 1)
            moved = self.derivatives(rows, eta + step).information[0, 0]
            score[1] -= copies * leverage / 2 * np.log(moved / information[0, 0]) / _LOG_STEP
            information[1] *= np.sqrt(1 - leverage)
            information[:, 1] *= np.sqrt(1 - leverage)
        if self.has_spread:
            # An outlier has far more than its expected information, so a step of Fisher scoring
            # would overshoot.
            information[1, 1] = np.maximum(information[1, 1], score[1] / _LONGEST_RESIDUAL)
            for number in range(2, self.width):
                step = _LOG_STEP * (rows.inputs[PREDICTOR] == number)
                observed = (score - self.derivatives(rows, eta + step).score)[number] / _LOG_STEP
                least = observed / MOST_INFORMATION_RATIO
                information[number, number] = np.maximum(information[number, number], least)
        if self.can_separate:
            information += self._for_misfits(rows, eta, Derivatives(score, information))
        return block_of(rows, eta, Derivatives(score, information))

    def _for_misfits(self, rows: Sample, eta: Array, derivatives: Derivatives) -> Array:
        """Return the information to add where a level of tiny fitted probability is observed.

        There the log-likelihood is almost linear, so its quadratic approximation predicts an
        unbounded gain. But no observation can gain more than its own deviance.
        """
        (y, predictors, weights), (score, information) = self.unstacked(rows, eta), derivatives
        with np.errstate(all="ignore"):
            deviance = -2 * weights * self.likelihood.log_density(y, predictors)
            predicted_gain = np.sum(
                StackedNoise.of(information).whitened_scores(score) ** 2, axis=0
            )
            lacking = 1 / (_MOST_GAIN * deviance) - 1 / predicted_gain
        return np.asarray(
            np.where(deviance > EDGE * weights, lacking.clip(0), 0) * score[:, None] * score
        )


def block_of(rows: Sample, eta: Array, derivatives: Derivatives) -> Block:
    """Return the least-squares problem that has these derivatives at eta."""
    noise = StackedNoise.of(derivatives.information)
    return Block(replace(rows, endog=eta + noise.residuals(derivatives.score)), noise)
