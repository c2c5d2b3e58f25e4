"""Tweedie's family: V(mu) = mu^power. From power 1 to 2, y is an amount that may be zero."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from statsmodels.genmod import families

from ...core.errors import InputError, NotApplicableError
from ...core.sample import Sample
from ...core.types import Array
from .claims import SUM_OF_CLAIMS
from .family import EDGE, Family
from .gamma import Gamma
from .gaussian import Gaussian
from .inverse_gaussian import InverseGaussian
from .law import Law
from .poisson import Poisson

# At these powers the variance is another family's. At 1 and 2 the general deviance is 0 / 0.
_SPECIAL_CASES: dict[float, Family] = {
    0: Gaussian(),
    1: Poisson(),
    2: Gamma(),
    3: InverseGaussian(),
}


@dataclass(frozen=True)
class Tweedie(Family):
    power: float = 1.5
    eql: bool = False  # Whether the likelihood reported is the extended quasi-likelihood.

    name = "tweedie"
    statsmodels_class = families.Tweedie

    @classmethod
    def from_statsmodels(cls, given: Any, link: families.links.Link) -> Self:
        power = float(given.var_power)
        if not (power == 0 or power >= 1):
            raise InputError(f"var_power is {power:g}; Tweedie's family needs 0, or at least 1.")
        return cls(link=link, power=power, eql=bool(given.eql))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"var_power": self.power, "eql": self.eql}

    @property
    def support(self) -> tuple[float, float]:
        return (0, np.inf) if self.power else (-np.inf, np.inf)

    @property
    def edges(self) -> tuple[float, ...]:
        return (0,) if 1 <= self.power < 2 else ()

    def variance(self, mu: Any) -> Any:
        return mu**self.power

    def variance_derivative(self, mu: Array) -> Any:
        return self.power * mu ** (self.power - 1) if self.power else 0.0

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        power = self.power
        if power in _SPECIAL_CASES:
            return _SPECIAL_CASES[power].unit_deviance(y, mu)
        linear_part = (y ** (2 - power) - y * mu ** (1 - power)) / (1 - power)
        cumulant_part = (y ** (2 - power) - mu ** (2 - power)) / (2 - power)
        return np.asarray(2 * (linear_part - cumulant_part))

    def law(self, rows: Sample, mu: Array, scale: float) -> Law:
        if self.power in _SPECIAL_CASES and not self.edges:
            return _SPECIAL_CASES[self.power].law(rows, mu, scale)
        variance = scale * self.variance(mu) / rows.variance_weights
        # The probability of zero is exact, and a gamma distribution approximates the rest.
        nonzero = -np.expm1(-(mu**2) / variance / (2 - self.power)) if self.edges else 1.0
        return Law.of_amounts(mu, variance, nonzero)

    def exact_law(self, rows: Sample, mu: Array, scale: float) -> Law:
        if self.power in _SPECIAL_CASES:
            return _SPECIAL_CASES[self.power].law(rows, mu, scale)
        if not self.edges:
            raise NotApplicableError(
                f"The Tweedie density of power {self.power:g} cannot be computed here; "
                "use a power from 1 to 2, or the gamma or the inverse Gaussian family."
            )
        dispersion, power = scale / rows.variance_weights, self.power
        claims = mu ** (2 - power) / (dispersion * (2 - power))
        size = dispersion * (power - 1) * mu ** (power - 1)
        shape = claims, (2 - power) / (power - 1), 0, size
        return Law(SUM_OF_CLAIMS, shape, zero=np.exp(-claims))

    def most_scale_df(self, rows: Sample) -> float:
        # Zeros put no log(scale) in the likelihood, and the sum of one claim puts 1 / (power - 1).
        if not 1 < self.power < 2:
            return np.inf
        return float(2 / (self.power - 1) * np.sum(rows.frequencies * (rows.endog > 0)))

    def _least_mean(self, size: float) -> float:
        # It follows amounts with zeros upwards too, since it decides their least weight.
        return EDGE * size if self.edges else super()._least_mean(size)
