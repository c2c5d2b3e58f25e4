"""Ordered levels, by a cumulative link (McCullagh, 1980).

Predictor j is x'b less threshold j, and P(y is above the j-th level) is F of that. So an
observation depends on only two predictors, those of the thresholds below and above its level.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats
from statsmodels.genmod.families import links

from ...core.types import Array, IntArray
from ..families.family import EDGE
from ..families.law import LevelLaw
from .likelihood import Categorical, Derivatives

# The least information, relative to the score. Far in a tail it would be all rounding error.
_LEAST_INFORMATION = 1e-10


@dataclass(frozen=True)
class Ordinal(Categorical):
    name = "ordinal"
    other_links = ("probit",)

    @property
    def n_predictors(self) -> int:
        return len(self.levels) - 1

    @property
    def width(self) -> int:
        return 2

    @property
    def _is_probit(self) -> bool:
        return isinstance(self.link, links.Probit)

    def _log_cdf(self, x: Array) -> Array:
        return np.asarray((special.log_ndtr if self._is_probit else special.log_expit)(x))

    def _log_pdf_and_slope(self, x: Array) -> tuple[Array, Array]:
        if self._is_probit:
            return stats.norm.logpdf(x), -x
        return special.log_expit(x) + special.log_expit(-x), -np.tanh(x / 2)

    def _log_between(self, high: Array, low: Array) -> Array:
        """Return log(F(high) - F(low)), from the nearer tail. Crossed thresholds give NaN."""
        is_upper = low > 0
        larger = self._log_cdf(np.where(is_upper, -low, high))
        smaller = self._log_cdf(np.where(is_upper, -high, low))
        return np.asarray(larger + np.log(-np.expm1(smaller - larger)))

    def predictors_of(self, y: Array) -> IntArray:
        """The lowest and the highest level have one threshold, which fills both places."""
        return np.clip([y - 1, y], 0, self.n_predictors - 1).astype(int)

    def offsets(self, offset: Array, weights: Any = 1.0) -> Array:
        return np.tile(offset, (self.n_predictors, 1))

    def law(self, eta: Array) -> LevelLaw:
        ends = np.full((1, *eta.shape[1:]), np.inf)
        edges = np.concatenate([ends, eta, -ends])
        return LevelLaw(self._log_between(edges[:-1], edges[1:]))

    def log_density(self, y: Array, eta: Array) -> Array:
        high = np.where(y == 0, np.inf, eta[0])
        return self._log_between(high, np.where(y == self.n_predictors, -np.inf, eta[1]))

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        log_pdf, slope = self._log_pdf_and_slope(eta)
        ratios = np.exp(log_pdf - self.log_density(y, eta))
        score = np.array([ratios[0] * (y > 0), -ratios[1] * (y < self.n_predictors)])
        information = score[:, None] * score
        for side in range(2):
            information[side, side] -= score[side] * slope[side]
            information[side, side] += _LEAST_INFORMATION * np.abs(score[side]) + EDGE
        return Derivatives(score, information)

    def with_expected_weight(self, y: Array, eta: Array, information: Array, guess: Any) -> Array:
        """Return information whose part for a shift of all the predictors is the expected one.

        The observed part is least where the score is largest, so a test of many functions would
        reject too often. The gaps between thresholds are read from eta, or else from a `guess`.
        """
        gaps = np.diff(guess)
        is_inner = (y > 0) & (y < self.n_predictors)
        gaps[y[is_inner].astype(int) - 1] = (eta[1] - eta[0])[is_inner]
        thresholds = np.append(0, np.cumsum(gaps))
        every = eta[0] + thresholds[:, None] - thresholds[self.predictors_of(y)[0]]
        densities = np.pad(np.exp(self._log_pdf_and_slope(every)[0]), ((1, 1), (0, 0)))
        chances = self.law(every).chances
        expected = np.sum(np.diff(densities, axis=0) ** 2 / np.maximum(chances, EDGE), axis=0)
        shift = information.sum(axis=0)
        observed = shift.sum(axis=0)
        return np.asarray(
            information + (expected - observed) / observed**2 * shift[:, None] * shift
        )

    def start(self, y: Array, weights: Array) -> Array:
        return np.asarray(self.link(1 - np.cumsum(self.shares(y, weights))[:-1]))
