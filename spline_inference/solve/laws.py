"""The law of each row's response: its draws, its quantiles and its likelihood."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from scipy.optimize import elementwise

from ..core.sample import Sample
from ..core.types import Array, IntArray
from .family import Family

# The negative binomial's alpha. At the lower end it is Poisson's law, to all intents.
ALPHA_RANGE = (1e-8, 1e4)


class Law(NamedTuple):
    """`unit` times y has SciPy's `distribution`, but for a chance of being `zero`."""

    distribution: Any
    shape: tuple[Any, ...]
    unit: Any = 1.0
    zero: Any = 0.0

    @classmethod
    def of(cls, family: Family, rows: Sample, mu: Array, scale: float) -> "Law":
        """Quasi-likelihood has no law, and gets one with the right mean and variance if it can."""
        weights = rows.full_weights / rows.frequencies
        if family.is_binomial:
            trials = np.maximum(np.round(weights), 1).astype(int)
            if scale <= 1 or trials.max() == 1:
                return cls(stats.binom, (trials, mu), trials)
            size = np.maximum(trials - scale, 0.01) / (scale - 1)
            return cls(stats.betabinom, (trials, mu * size, (1 - mu) * size), trials)
        if family.is_discrete:
            excess = scale * (1 + family.alpha * mu) - 1
            if (excess < 1e-6).any():
                return cls(stats.poisson, (mu * weights,), weights)
            return cls(stats.nbinom, (mu * weights / excess, 1 / (1 + excess)), weights)
        variance = scale * family.variance(mu) / weights
        if family.power == 0:
            return cls(stats.norm, (mu, np.sqrt(variance)))
        if family.power == 3:
            return cls(stats.invgauss, (variance / mu**2, 0, mu**3 / variance))
        # Tweedie's chance of zero is exact, and a gamma law stands in for the rest.
        rest = -np.expm1(-(mu**2) / variance / (2 - family.power)) if family.has_zeros else 1.0
        spread = np.maximum((variance + mu**2) / mu - mu / rest, 1e-9 * mu)
        return cls(stats.gamma, (mu / rest / spread, 0, spread), zero=1 - rest)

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


def likeliest_alphas(y: Array, mu: Array, weights: Array) -> Array:
    """Return the negative binomial's alpha for each row of responses, given their means."""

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


def saturated_loglike(family: Family, rows: Sample) -> float:
    """Return the log-likelihood of a discrete family whose means are y itself."""
    y, weights = rows.endog, rows.full_weights
    if family.is_binomial:
        trials = rows.extras.get("trials", 1.0)
        counts = trials * np.array([y, 1 - y])
        each = special.gammaln(trials + 1) - special.gammaln(counts + 1).sum(axis=0)
        return float(weights / trials @ (each + special.xlogy(counts, [y, 1 - y]).sum(axis=0)))
    if not family.alpha:
        return float(weights @ (special.xlogy(y, y) - y - special.gammaln(y + 1)))
    size = 1 / family.alpha
    ways = -special.betaln(size, y + 1) - np.log(y + size)
    return float(weights @ (ways + special.xlogy(y, y / (y + size)) - size * np.log1p(y / size)))
