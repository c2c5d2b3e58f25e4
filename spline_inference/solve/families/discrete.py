"""What the families of counts and of proportions have in common."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ...core.sample import Sample
from ...core.types import Array
from .family import Family


def relative_entropy(y: Array, mu: Array) -> Array:
    """Return y log(y / mu), which is zero at y = 0."""
    return np.asarray(y * np.log((y + 1e-200) / mu))


@dataclass(frozen=True)
class DiscreteFamily(Family):
    """Its distribution has a scale of one. With any other the fit is by quasi-likelihood."""

    fixed_scale: float | None = 1.0

    @property
    def edges(self) -> tuple[float, ...]:
        return (0,)

    @abstractmethod
    def saturated_loglike(self, rows: Sample) -> float:
        """Return the log-likelihood of means that are y itself."""

    @abstractmethod
    def excess_kurtosis(self, rows: Sample, mu: Array) -> Array:
        """Return each y's excess kurtosis: infinite if its row says nothing of the scale."""

    def likelihood_divisor(self, scale: float) -> float:
        """Return what statsmodels divides the log-likelihood by, under quasi-likelihood."""
        return scale

    def log_likelihood(self, rows: Sample, mu: Array, scale: float) -> float:
        deviance = rows.full_weights @ self.unit_deviance(rows.endog, mu)
        return float(self.saturated_loglike(rows) - deviance / 2) / self.likelihood_divisor(scale)
