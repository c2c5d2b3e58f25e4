"""The gamma distribution, with the logarithm of its coefficient of variation as a second predictor.

The shape is a = 1 / cv^2, so its derivative in log(cv) is -2a.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ...core.types import Array
from ..families.law import Law
from .likelihood import Derivatives, LocationScale, require_positive


@dataclass(frozen=True)
class GammaWithSpread(LocationScale):
    name = "gamma"
    parameters = ("mean", "coefficient of variation")
    has_precision_weights = True

    def law(self, eta: Array) -> Law:
        shape = np.exp(-2 * eta[1])
        return Law(stats.gamma, (shape, 0, self.mean(eta) / shape))

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        mu, shape = self.mean(eta), np.exp(-2 * eta[1])
        ratio = y / mu
        shape_score = np.log(shape * ratio) + 1 - ratio - special.digamma(shape)
        shape_information = special.polygamma(1, shape) - 1 / shape
        return self.chain_rule(
            mu,
            [shape * (ratio - 1) / mu, -2 * shape * shape_score],
            [shape / mu**2, 0.0, 4 * shape**2 * shape_information],
        )

    def start(self, y: Array, weights: Array) -> Array:
        mean = np.average(y, weights=weights)
        # The mean deviance is about the squared coefficient of variation.
        deviance = 2 * np.average(np.log(mean / y), weights=weights)
        return np.array([self.link(mean), np.log(deviance) / 2])

    def check(self, y: Array, name: str) -> None:
        require_positive(y, name, self.name, 'where zeros are real, use family="tweedie"')
