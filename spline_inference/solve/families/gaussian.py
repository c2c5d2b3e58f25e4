"""The Gaussian family: V(mu) = 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.genmod import families

from ...core.sample import Sample
from ...core.types import Array
from .family import Family
from .law import Law


@dataclass(frozen=True)
class Gaussian(Family):
    name = "gaussian"
    statsmodels_class = families.Gaussian
    usual_link = families.links.Identity

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def variance(self, mu: Any) -> Any:
        return np.ones_like(mu)

    def variance_derivative(self, mu: Array) -> Any:
        return 0.0

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return np.asarray((y - mu) ** 2)

    def law(self, rows: Sample, mu: Array, scale: float) -> Law:
        return Law(stats.norm, (mu, np.sqrt(scale / rows.variance_weights)))
