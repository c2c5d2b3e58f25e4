"""A curve together with its noise, and the working rows that the two make.

An error is sd(x) / sqrt(weight) times an autoregression of unit variance, whose innovations are
normal or Student's. Whitening undoes the first two, and the tails then give each row a weight.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.tsa.stattools import acf

from ..core.types import Array, BoolArray
from ..solve.problem import Problem
from .correlation import from_partial
from .curve import ScoredFit
from .factors import Variance
from .model import NoiseModel
from .settings import SETTINGS
from .tails import SETTINGS as TAILS
from .tails import Student, Tails, first_weights


@dataclass(frozen=True, eq=False)
class Whitening:
    """The noise on the rows, but for its tails. Rows that stand `apart` are in no series.

    `pacf` are the partial autocorrelations, and `variances` those of the rows at weight one.
    """

    model: NoiseModel
    observed: Problem
    pacf: Array
    variances: Any = None
    apart: BoolArray | None = None

    @property
    def rho(self) -> Array:
        return from_partial(self.pacf) if self.model.rho is None else self.model.rho

    @cached_property
    def problem(self) -> Problem:
        weighted, series = self.observed, self.model.series
        if self.variances is not None:
            weighted = weighted.reweighted(1 / self.variances)
        if series is None or not self.rho.any():
            return weighted
        if self.apart is not None:
            series = series.without(self.apart)
        return Problem(weighted.sample, weighted.loss, series.noise(self.rho))

    @property
    def uncorrelated(self) -> "Whitening":
        return replace(self, model=NoiseModel(), pacf=np.zeros(1))

    @property
    def damping(self) -> Any:
        """Factors for the weights, so that an outlier outside the series cannot shift its level."""
        return 1.0 if self.apart is None else np.where(self.apart, SETTINGS.lone_weight, 1.0)

    def reweighted(self, weights: Array | None) -> Problem:
        return self.problem if weights is None else self.problem.reweighted(weights * self.damping)


@dataclass(frozen=True, eq=False)
class Joint:
    """`curve` is fitted to the whitened rows, with the `weights` that their `tails` give them."""

    whitening: Whitening
    curve: Any
    variance: Variance | None = None
    tails: Tails | None = None
    weights: Array | None = None

    @classmethod
    def start(
        cls,
        model: NoiseModel,
        observed: Problem,
        fit: Callable[[Problem], ScoredFit],
        robust: bool = True,
    ) -> "Joint":
        """Fit as if the errors were independent. If `robust`, outliers cannot move that fit."""
        whitening, sample = Whitening(model, observed, np.zeros(model.order)), observed.sample
        weights = None
        if robust and "heavy" in (*model.required, *model.optional) and len(sample) > 2:
            weights = first_weights(sample.endog, sample.inputs.get(model.key or ""))
        return cls(whitening, fit(whitening.reweighted(weights)), weights=weights)

    @property
    def model(self) -> NoiseModel:
        return self.whitening.model

    @property
    def is_plain(self) -> bool:
        return not (self.whitening.rho.any() or self.variance or self.tails)

    @property
    def score(self) -> float:
        """-2 log of the marginal likelihood, with a penalty for each kind of noise in use."""
        penalty = SETTINGS.kind_penalty if self.whitening.rho.any() else 0.0
        if self.variance is not None:
            penalty += SETTINGS.kind_penalty * len(self.variance.factors) + 2 * self.variance.edf
        if isinstance(self.tails, Student) and self.weights is not None:
            penalty += SETTINGS.kind_penalty + self.tails.excess_deviance(self.weights)
            penalty -= self.tails.contamination_gain(self.standardised(self.whitening)[0])
        if self.whitening.apart is not None:
            # A row that was set aside adds what it would under Student's t: df + 1 variances.
            set_aside = self.whitening.apart.sum()
            penalty += set_aside * (np.log(SETTINGS.lone_weight) + TAILS.start_df + 1)
        return float(self.curve.score + penalty)

    @cached_property
    def hides_a_cycle(self) -> bool:
        """Whether the correlation that was chosen stands in for a wave, which no AR(1) could give.

        The residuals then have a plainly negative autocorrelation, half a period on.
        """
        series, rho = self.model.series, self.whitening.rho[0]
        if series is None or "correlated" not in self.model.optional or not rho:
            return False
        errors = self.errors(self.whitening.uncorrelated)[series.order]
        se = np.sqrt((1 + rho**2) / (1 - rho**2) / errors.size)  # Bartlett's, at a long lag.
        depth, multiple = SETTINGS.cycle
        return bool(acf(errors, nlags=errors.size // 4).min() < -max(depth, multiple * se))

    def refitted(self) -> "Joint":
        return replace(self, curve=self.curve.refit(self.whitening.reweighted(self.weights)))

    @cached_property
    def at_rows(self) -> tuple[Array, Array]:
        """The curve at each row, and the share of its error that stays in the residual."""
        estimate, problem = self.curve.estimate, self.whitening.reweighted(self.weights)
        exact = estimate.totals.nobs <= SETTINGS.leverage_rows
        eta, _, leverage = problem.at_rows(estimate, exact)
        return eta, 1 - leverage if exact else np.full(eta.size, estimate.df_resid / eta.size)

    def errors(self, whitening: Whitening) -> Array:
        """Return the residuals of this curve, under any whitening."""
        return np.asarray(
            whitening.problem.whiten(whitening.observed.sample.endog - self.at_rows[0])
        )

    def standardised(self, whitening: Whitening) -> tuple[Array, BoolArray]:
        """Return the residuals over sqrt(1 - leverage), and a mask of the rows that have one."""
        residual_share = np.maximum(self.at_rows[1], np.finfo(float).eps)
        usable = residual_share >= min(SETTINGS.least_residual_share, np.median(residual_share))
        return self.errors(whitening)[usable] / np.sqrt(residual_share[usable]), usable

    @cached_property
    def working(self) -> Problem:
        """The rows on which a search, a test or a simulation may take the errors as normal."""
        problem = self.whitening.problem
        if self.tails is None:
            return problem
        errors, weights = self.tails.working(self.errors(self.whitening), self.curve.estimate.edf)
        cleaned = problem.with_endog(self.at_rows[0] + problem.colour(errors))
        return cleaned.reweighted(weights * self.whitening.damping)

    @property
    def outliers(self) -> BoolArray:
        if self.tails is None:
            return np.zeros(len(self.whitening.observed.sample), dtype=bool)
        return self.tails.outliers(self.errors(self.whitening))

    def distance(self, other: "Joint") -> float:
        """Return how far apart two are, in squared standard errors of the curve and of rho."""
        estimate, problem = self.curve.estimate, self.whitening.reweighted(self.weights)
        moves = problem.whiten(self.at_rows[0] - other.at_rows[0])
        scale = max(estimate.deviance, estimate.totals.floor) / max(estimate.df_resid, 1)
        pacf_change = self.whitening.pacf - other.whitening.pacf
        first, second = ((one.variance is None, one.weights is None) for one in (self, other))
        curve = moves @ moves / scale / max(estimate.edf, 1)
        change_of_kind = 1 if first != second else 0
        return float(curve + moves.size * pacf_change @ pacf_change + change_of_kind)
