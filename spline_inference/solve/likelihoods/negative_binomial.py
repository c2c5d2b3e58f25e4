"""The negative binomial, with log(alpha) as a second predictor: V = mu + alpha mu^2."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ...core.checks import show
from ...core.errors import InputError
from ...core.types import Array
from ..families.law import Law
from .likelihood import Derivatives, LocationScale

# Added to alpha, below which the distribution is Poisson's and its score is all rounding.
_LEAST_ALPHA = 1e-7
# As alpha vanishes, its information falls faster than its score. This keeps the steps finite.
_LEAST_INFORMATION = 1e-6
# The trapezoidal rule in log(u), for an integral over u > 0 against exp(-u).
_STEP = 0.6
_NODES = np.exp(np.arange(-13, 4, _STEP))


def _size_information(mu: Array, size: Array) -> Array:
    """Return E[trigamma(k) - trigamma(y + k)] - 1 / k + 1 / (mu + k), for the size k.

    Each part is an integral against exp(-k t). The expectation needs only E[exp(-t y)].
    """
    total = np.zeros(np.shape(mu))
    for node in _NODES:
        t = node / size
        decay = -np.expm1(-t)
        of_trigammas = -np.expm1(-size * np.log1p(mu / size * decay)) * t / decay
        total += _STEP * t * np.exp(-node) * (of_trigammas + np.expm1(-mu * t))
    return total


@dataclass(frozen=True)
class NegativeBinomialWithSpread(LocationScale):
    name = "negative_binomial"
    parameters = ("mean", "alpha")
    is_discrete = True

    def law(self, eta: Array) -> Law:
        alpha = _LEAST_ALPHA + np.exp(eta[1])
        return Law(stats.nbinom, (1 / alpha, 1 / (1 + alpha * self.mean(eta))))

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        mu, size = self.mean(eta), 1 / (_LEAST_ALPHA + np.exp(eta[1]))
        variance, size_slope = mu + mu**2 / size, -(size**2) * np.exp(eta[1])
        size_score = special.digamma(y + size) - special.digamma(size) - np.log1p(mu / size)
        size_score += (mu - y) / (mu + size)
        information = size_slope**2 * np.maximum(_size_information(mu, size), 0)
        return self.chain_rule(
            mu,
            [(y - mu) / variance, size_slope * size_score],
            [1 / variance, 0.0, information + _LEAST_INFORMATION],
        )

    def start(self, y: Array, weights: Array) -> Array:
        mean = np.average(y, weights=weights)
        # The whole variance gives too large an alpha, from which the steps are safe.
        alpha = np.average((y - mean) ** 2, weights=weights) / mean**2
        return np.array([self.link(mean), np.log(alpha)])

    def check(self, y: Array, name: str) -> None:
        if (wrong := y[(y < 0) | (y % 1 > 0)]).size:
            raise InputError(
                f"{name} has the value {show(wrong[0])}, which is no count; give whole numbers "
                "from 0, and for a rate put its denominator in exposure."
            )
