"""The binomial family: V(mu) = mu (1 - mu). y is a proportion, weighted by its trials."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special, stats
from statsmodels.genmod import families

from ...core.checks import Faults, show
from ...core.sample import Sample
from ...core.types import Array, IntArray
from .discrete import DiscreteFamily, relative_entropy
from .family import EDGE
from .law import Law


def _trials(rows: Sample) -> IntArray:
    return np.maximum(np.round(rows.variance_weights), 1).astype(int)


@dataclass(frozen=True)
class Binomial(DiscreteFamily):
    mean_range: tuple[float, float] = (EDGE, 1 - EDGE)

    name = "binomial"
    statsmodels_class = families.Binomial
    usual_link = families.links.Logit

    @property
    def support(self) -> tuple[float, float]:
        return 0, 1

    @property
    def edges(self) -> tuple[float, ...]:
        return 0, 1

    def variance(self, mu: Any) -> Any:
        return mu * (1 - mu)

    def variance_derivative(self, mu: Array) -> Any:
        return 1 - 2 * mu

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        return 2 * (relative_entropy(y, mu) + relative_entropy(1 - y, 1 - mu))

    def law(self, rows: Sample, mu: Array, scale: float) -> Law:
        trials = _trials(rows)
        if scale <= 1 or trials.max() == 1:
            return Law(stats.binom, (trials, mu), trials)
        # A beta-binomial has the scale 1 + (trials - 1) / (concentration + 1).
        concentration = np.maximum(trials - scale, 0.01) / (scale - 1)
        return Law(stats.betabinom, (trials, mu * concentration, (1 - mu) * concentration), trials)

    def saturated_loglike(self, rows: Sample) -> float:
        y, trials = rows.endog, rows.extras.get("trials", 1.0)
        counts = trials * np.array([y, 1 - y])
        log_binomial_coefficients = special.gammaln(trials + 1) - special.gammaln(counts + 1).sum(
            axis=0
        )
        log_probabilities = special.xlogy(counts, [y, 1 - y]).sum(axis=0)
        return float(rows.full_weights / trials @ (log_binomial_coefficients + log_probabilities))

    def excess_kurtosis(self, rows: Sample, mu: Array) -> Array:
        trials = _trials(rows)
        # The outcome of a single trial cannot be overdispersed.
        return np.where(trials > 1, (1 / self.variance(mu) - 6) / trials, np.inf)

    def likelihood_divisor(self, scale: float) -> float:
        return 1.0

    def suited_to(self, name: str, size: float, mean: float) -> Self:
        return self  # A proportion has no unit.

    def _means_near_limits(self) -> Array:
        return np.array([[EDGE, 1 - EDGE], [1e3 * EDGE, 1 - 1e3 * EDGE]])

    def _check_response(self, rows: Sample, name: str, faults: Faults) -> None:
        least, greatest = float(rows.endog.min()), float(rows.endog.max())
        faults.require(
            least >= 0 and greatest <= 1,
            f"{name} has the value {show(least if least < 0 else greatest)}, and a proportion lies "
            "from 0 to 1; give 0 and 1, or shares with their trials in var_weights, or the "
            "successes and the failures as two columns.",
        )
