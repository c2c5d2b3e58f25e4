"""The law of each row's response: its draws and its quantile residuals."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ...core.types import Array


class Law(NamedTuple):
    """`unit` times y has SciPy's `distribution`, but for a chance of being `zero`."""

    distribution: Any
    shape: tuple[Any, ...]
    unit: Any = 1.0
    zero: Any = 0.0

    @classmethod
    def of_counts(cls, mu: Array, variance_ratio: Array, weights: Array) -> "Law":
        """Return Poisson's law, or the negative binomial whose variance is that multiple of it."""
        excess = variance_ratio - 1
        if (excess < 1e-6).any():
            return cls(stats.poisson, (mu * weights,), weights)
        return cls(stats.nbinom, (mu * weights / excess, 1 / (1 + excess)), weights)

    @classmethod
    def of_amounts(cls, mu: Array, variance: Array, nonzero: Any = 1.0) -> "Law":
        """Return the law with these moments that is gamma's, with the chance `nonzero`, or 0."""
        gamma_scale = np.maximum((variance + mu**2) / mu - mu / nonzero, 1e-9 * mu)
        return cls(stats.gamma, (mu / nonzero / gamma_scale, 0, gamma_scale), zero=1 - nonzero)

    @property
    def variance(self) -> Array:
        mean, variance = self.distribution.stats(*self.shape)
        return np.asarray((1 - self.zero) * (variance + self.zero * mean**2) / self.unit**2)

    def draw(self, rng: np.random.Generator) -> Array:
        y = np.atleast_1d(self.distribution.rvs(*self.shape, random_state=rng)) / self.unit
        return np.asarray(y * (rng.uniform(size=y.shape) >= self.zero) if np.any(self.zero) else y)

    def normal_scores(self, y: Array, rng: np.random.Generator) -> Array:
        """Return Dunn and Smyth's randomised quantile residuals, each from its nearer tail."""
        law, share, y = self.distribution, rng.uniform(size=y.size), y * self.unit
        discrete = isinstance(law, stats.rv_discrete)
        y = np.round(y) if discrete else y
        mass = law.pmf(y, *self.shape) if discrete else (y == 0) * self.zero
        above = (1 - self.zero) * law.sf(y, *self.shape) + (1 - share) * mass
        below = (
            (y != 0) * self.zero
            + (1 - self.zero) * law.cdf(y - discrete, *self.shape)
            + share * mass
        )
        return np.asarray(
            np.copysign(special.ndtri(np.clip(np.minimum(below, above), 1e-300, 1)), below - above)
        )
