"""The normal distribution, with the logarithm of its standard deviation as a second predictor."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from statsmodels.genmod.families import links

from ...core.types import Array
from ..families.law import Law
from .likelihood import Derivatives, LocationScale


@dataclass(frozen=True)
class GaussianWithSpread(LocationScale):
    name = "gaussian"
    usual_link = links.Identity
    parameters = ("mean", "sd")
    has_precision_weights = True

    def law(self, eta: Array) -> Law:
        return Law(stats.norm, (self.mean(eta), np.exp(eta[1])))

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        mu, sd = self.mean(eta), np.exp(eta[1])
        z = (y - mu) / sd
        return self.chain_rule(mu, [z / sd, z**2 - 1], [1 / sd**2, 0.0, 2.0])

    def start(self, y: Array, weights: Array) -> Array:
        mean = np.average(y, weights=weights)
        variance = np.average((y - mean) ** 2, weights=weights)
        return np.array([self.link(mean), np.log(variance) / 2])
