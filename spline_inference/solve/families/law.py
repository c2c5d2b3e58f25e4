"""The distribution (law) of each row's response: its density, quantiles, draws and scores."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ...core.types import Array, IntArray


class Law(NamedTuple):
    """`unit` times y has SciPy's `distribution`, but is 0 with probability `zero`."""

    distribution: Any
    shape: tuple[Any, ...]
    unit: Any = 1.0
    zero: Any = 0.0

    @classmethod
    def of_counts(cls, mu: Array, variance_ratio: Array, weights: Array) -> "Law":
        """Return the Poisson, or the negative binomial whose variance is that multiple of it."""
        excess = variance_ratio - 1
        if (excess < 1e-6).any():
            return cls(stats.poisson, (mu * weights,), weights)
        return cls(stats.nbinom, (mu * weights / excess, 1 / (1 + excess)), weights)

    @classmethod
    def of_amounts(cls, mu: Array, variance: Array, nonzero: Any = 1.0) -> "Law":
        """Return a zero-inflated gamma with these moments, positive with probability `nonzero`."""
        gamma_scale = np.maximum((variance + mu**2) / mu - mu / nonzero, 1e-9 * mu)
        return cls(stats.gamma, (mu / nonzero / gamma_scale, 0, gamma_scale), zero=1 - nonzero)

    @property
    def variance(self) -> Array:
        mean, variance = self.distribution.stats(*self.shape)
        return np.asarray((1 - self.zero) * (variance + self.zero * mean**2) / self.unit**2)

    def draw(self, rng: np.random.Generator) -> Array:
        y = np.atleast_1d(self.distribution.rvs(*self.shape, random_state=rng)) / self.unit
        if np.any(self.zero):
            is_nonzero = rng.uniform(size=y.shape) >= self.zero
            y = y * is_nonzero
        return np.asarray(y)

    def normal_scores(self, y: Array, rng: np.random.Generator) -> Array:
        """Return Dunn and Smyth's randomised quantile residuals, each from its nearer tail."""
        y = y * self.unit
        if isinstance(self.distribution, stats.rv_discrete):
            y = np.round(y)
            mass = self.distribution.pmf(y, *self.shape)
            lower_tail = self.distribution.cdf(y - 1, *self.shape)
        else:
            mass = np.where(y == 0, self.zero, 0.0)
            lower_tail = self.distribution.cdf(y, *self.shape)
        upper_tail = self.distribution.sf(y, *self.shape)
        # The probability mass at y itself is split at random between the two tails.
        share = rng.uniform(size=y.size)
        zeros_below = np.where(y != 0, self.zero, 0.0)
        below = zeros_below + (1 - self.zero) * lower_tail + share * mass
        above = (1 - self.zero) * upper_tail + (1 - share) * mass
        return _normal_score(below, above)

    def log_density(self, y: Array) -> Array:
        """Return the log of the probability of a count, and else of the density."""
        if isinstance(self.distribution, stats.rv_discrete):
            counts = y * self.unit
            whole = np.round(counts)
            counts = np.where(np.isclose(counts, whole, rtol=1e-9, atol=0), whole, counts)
            return np.asarray(self.distribution.logpmf(counts, *self.shape))
        if not np.any(self.zero):
            return np.asarray(self.distribution.logpdf(y, *self.shape))
        positive = self.distribution.logpdf(np.where(y == 0, 1, y), *self.shape)
        with np.errstate(divide="ignore"):
            return np.where(y == 0, np.log(self.zero), np.log1p(-self.zero) + positive)

    def quantile(self, q: Any) -> Array:
        """Return the least y at which the distribution function is at least q."""
        within = np.maximum(q - self.zero, 0) / (1 - self.zero)
        return np.asarray(self.distribution.ppf(within, *self.shape) / self.unit)


class LevelLaw(NamedTuple):
    """The distribution of a level's number, with a row of `log_chances` for each level."""

    log_chances: Array

    @property
    def chances(self) -> Array:
        return np.asarray(np.exp(self.log_chances))

    def _levels(self) -> IntArray:
        return np.arange(len(self.log_chances)).reshape(-1, *[1] * (self.log_chances.ndim - 1))

    @property
    def variance(self) -> Array:
        mean = np.sum(self.chances * self._levels(), axis=0)
        return np.asarray(np.sum(self.chances * (self._levels() - mean) ** 2, axis=0))

    def log_density(self, y: Array) -> Array:
        chosen = np.where(self._levels() == y, self.log_chances, 0).sum(axis=0)
        return np.where(np.isnan(y), np.nan, chosen)

    def quantile(self, q: Any) -> Array:
        passed = np.sum(np.cumsum(self.chances, axis=0)[:-1] < q, axis=0)
        return np.where(np.isnan(self.log_chances[0]), np.nan, passed)

    def draw(self, rng: np.random.Generator) -> Array:
        return self.quantile(rng.uniform(size=self.log_chances.shape[1:]))

    def normal_scores(self, y: Array, rng: np.random.Generator) -> Array:
        share, mass = rng.uniform(size=y.size), np.exp(self.log_density(y))
        below = np.sum(self.chances * (self._levels() < y), axis=0) + share * mass
        above = np.sum(self.chances * (self._levels() > y), axis=0) + (1 - share) * mass
        return _normal_score(below, above)


def _normal_score(below: Array, above: Array) -> Array:
    """Return the standard normal value with these two tails, from the nearer one."""
    nearer = np.clip(np.minimum(below, above), 1e-300, 1)
    return np.asarray(np.copysign(special.ndtri(nearer), below - above))
