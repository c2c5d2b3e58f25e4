"""The inverse Gaussian family: V(mu) = mu^3."""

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
class InverseGaussian(Family):
    name = "inverse_gaussian"
    statsmodels_class = families.InverseGaussian

    def variance(self, mu: Any) -> Any:
        return mu**3

    def variance_derivative(self, mu: Array) -> Any:
        return 3 * mu**2

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return np.asarray(((y - mu) / mu) ** 2 / y)

    def law(self, rows: Sample, mu: Array, scale: float) -> Law:
        shape = rows.variance_weights / scale  # The variance is mu^3 over this.
        return Law(stats.invgauss, (mu / shape, 0, shape))
