"""The Poisson family: V(mu) = mu."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from statsmodels.genmod import families

from ...core.sample import Sample
from ...core.types import Array
from .discrete import DiscreteFamily, relative_entropy
from .law import Law


@dataclass(frozen=True)
class Poisson(DiscreteFamily):
    name = "poisson"
    statsmodels_class = families.Poisson

    def variance(self, mu: Any) -> Any:
        return mu

    def variance_derivative(self, mu: Array) -> Any:
        return 1.0

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return 2 * (relative_entropy(y, mu) - (y - mu))

    def law(self, rows: Sample, mu: Array, scale: float) -> Law:
        return Law.of_counts(mu, np.asarray(scale), rows.variance_weights)

    def saturated_loglike(self, rows: Sample) -> float:
        y = rows.endog
        return float(rows.full_weights @ (special.xlogy(y, y) - y - special.gammaln(y + 1)))

    def excess_kurtosis(self, rows: Sample, mu: Array) -> Array:
        return 1 / (mu * rows.variance_weights)
