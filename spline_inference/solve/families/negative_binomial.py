"""The negative binomial family: V(mu) = mu + alpha mu^2."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special
from scipy.optimize import elementwise
from statsmodels.genmod import families

from ...core.checks import show
from ...core.errors import InputError
from ...core.sample import Sample
from ...core.types import Array, IntArray
from .discrete import DiscreteFamily, relative_entropy
from .law import Law

# At the lower end it is the Poisson distribution, to all intents.
ALPHA_RANGE = (1e-8, 1e4)


@dataclass(frozen=True)
class NegativeBinomial(DiscreteFamily):
    """By default alpha is estimated, starting from near zero."""

    alpha: Any = 0.01  # A column, where several responses are fitted at once.
    estimates_alpha: bool = True

    name = "negative_binomial"
    statsmodels_class = families.NegativeBinomial

    @classmethod
    def from_statsmodels(cls, given: Any, link: families.links.Link) -> Self:
        if not 0 < given.alpha < np.inf:
            raise InputError(
                f'alpha is {show(given.alpha)}; give a positive one, or family="negative_binomial" '
                "to estimate it."
            )
        return cls(link=link, alpha=given.alpha, estimates_alpha=False)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"alpha": self.alpha}

    @property
    def estimated_parameters(self) -> int:
        return int(self.estimates_alpha)

    def variance(self, mu: Any) -> Any:
        return mu + self.alpha * mu**2

    def variance_derivative(self, mu: Array) -> Any:
        return 1 + 2 * self.alpha * mu

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        size = 1 / self.alpha
        return np.asarray(
            2 * (relative_entropy(y, mu) - (y + size) * np.log1p((y - mu) / (mu + size)))
        )

    def law(self, rows: Sample, mu: Array, scale: float) -> Law:
        return Law.of_counts(mu, scale * (1 + self.alpha * mu), rows.variance_weights)

    def saturated_loglike(self, rows: Sample) -> float:
        y, size = rows.endog, 1 / self.alpha
        log_binomial_coefficients = -special.betaln(size, y + 1) - np.log(y + size)
        each = (
            log_binomial_coefficients + special.xlogy(y, y / (y + size)) - size * np.log1p(y / size)
        )
        return float(rows.full_weights @ each)

    def excess_kurtosis(self, rows: Sample, mu: Array) -> Array:
        return np.asarray((1 / self.variance(mu) + 6 * self.alpha) / rows.variance_weights)


def likeliest_alphas(y: Array, mu: Array, weights: Array) -> Array:
    """Return the maximum-likelihood alpha for each row of responses, given their means."""

    def score(log_alpha: Array, which: IntArray) -> Array:
        size, counts, means = np.exp(-log_alpha)[:, None], y[which], mu[which]
        gap = special.digamma(counts + size) - special.digamma(size) - np.log1p(means / size)
        return np.asarray((gap + (means - counts) / (means + size)) @ weights)

    # Where alpha mu is tiny the score is all rounding, and the variance is Poisson's.
    ends = np.log(np.maximum(1e-4 / mu.max(axis=1), ALPHA_RANGE[0])), np.log(ALPHA_RANGE[1])
    found = elementwise.find_root(
        score, ends, args=(np.arange(len(y)),), tolerances={"xatol": 1e-9}
    )
    beyond = np.where(found.f_bracket[0] >= 0, *ALPHA_RANGE)
    return np.where(found.success, np.exp(found.x), beyond)
