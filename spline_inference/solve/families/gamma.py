"""The gamma family: V(mu) = mu^2."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.genmod import families

from ...core.sample import Sample
from ...core.types import Array
from .family import Family
from .law import Law


@dataclass(frozen=True)
class Gamma(Family):
    name = "gamma"
    statsmodels_class = families.Gamma

    def variance(self, mu: Any) -> Any:
        return mu**2

    def variance_derivative(self, mu: Array) -> Any:
        return 2 * mu

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return np.asarray(2 * ((y - mu) / mu - np.log(y / mu)))

    def law(self, rows: Sample, mu: Array, scale: float) -> Law:
        return Law.of_amounts(mu, scale * self.variance(mu) / rows.variance_weights)
