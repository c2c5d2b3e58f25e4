"""The beta distribution of a proportion (Ferrari and Cribari-Neto, 2004).

Its shapes are a = mu phi and b = (1 - mu) phi, for the precision phi. The second predictor is
log(1 / phi), which rises with the spread: the variance is mu (1 - mu) / (1 + phi).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from statsmodels.genmod.families import links

from ...core.checks import show
from ...core.errors import InputError
from ...core.types import Array
from ..families.family import EDGE
from ..families.law import Law
from .likelihood import Derivatives, LocationScale


@dataclass(frozen=True)
class Beta(LocationScale):
    name = "beta"
    other_links = ("probit", "cloglog")
    usual_link = links.Logit
    parameters = ("mean", "1 / precision")

    def mean(self, eta: Array) -> Array:
        return np.clip(super().mean(eta), EDGE, 1 - EDGE)

    def law(self, eta: Array) -> Law:
        mu, precision = self.mean(eta), np.exp(-eta[1])
        return Law(stats.beta, (mu * precision, (1 - mu) * precision))

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        mu, precision = self.mean(eta), np.exp(-eta[1])
        a, b = mu * precision, (1 - mu) * precision
        a_score = np.log(y) - special.digamma(a) + special.digamma(precision)
        b_score = np.log1p(-y) - special.digamma(b) + special.digamma(precision)
        trigamma_a, trigamma_b, trigamma_sum = special.polygamma(1, np.array([a, b, precision]))
        return self.chain_rule(
            mu,
            [precision * (a_score - b_score), -(a * a_score + b * b_score)],
            [
                precision**2 * (trigamma_a + trigamma_b),
                precision * (b * trigamma_b - a * trigamma_a),
                a**2 * trigamma_a + b**2 * trigamma_b - precision**2 * trigamma_sum,
            ],
        )

    def start(self, y: Array, weights: Array) -> Array:
        mean = np.average(y, weights=weights)
        variance = np.average((y - mean) ** 2, weights=weights)
        return np.array([self.link(mean), -np.log(mean * (1 - mean) / variance - 1)])

    def check(self, y: Array, name: str) -> None:
        if (outside := y[(y < 0) | (y > 1)]).size:
            raise InputError(
                f"{name} has the value {show(outside[0])}, and a share lies between 0 and 1; if it "
                "is a percentage, divide it by 100."
            )
        if count := np.isin(y, [0, 1]).sum():
            raise InputError(
                f"{name} is exactly 0 or 1 in {count:,} of {y.size:,} rows, where a beta has no "
                f"density. If those are rounded, fit (y * {y.size - 1} + 0.5) / {y.size}; if "
                'they are real, use family="binomial" with cov_type="HC0".'
            )
