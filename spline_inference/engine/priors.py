"""Normal priors on coefficients, and the hyperpriors of their precisions.

A precision lam is a smoothing parameter: the coefficient has the prior variance scale / lam. The
parameters theta give log(lam). A `prior_score` is -2 log of a prior probability or density, so it
adds to the REML score.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..core.types import Array, Rows
from .settings import SETTINGS

# The limits of log(lam / information). At the lower one the longest curve interpolates, and at the
# upper one a ten-thousandth of a degree of freedom is left.
THETA_LIMITS = (-50.0, 9.0)
Tails = tuple[float, float]
# The beta distribution of the shrinkage under which the standard deviation is half-Cauchy.
HALF_CAUCHY = (0.5, 0.5)


def minus_two_log(odds: float) -> float:
    return float(-2 * np.log(odds))


def size_prior_score(sizes: Array, standard_errors: Array) -> Array:
    """Return -2 log of a prior density that is uniform in the log of a coefficient's size."""
    return np.asarray(
        2 * np.log(2 * SETTINGS.log_size_range * np.maximum(np.abs(sizes), standard_errors))
    )


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent normal coefficients, with ``log(lam) = offset + log_weights @ theta``.

    The other fields give the hyperprior of theta. The overall level of smoothing is ``t = level @
    theta``. The shrinkage 1 / (1 + exp(-t)) has a beta distribution with the parameters `tails`.
    Without `tails`, t has a flat prior, which gives REML. If theta `walks`, it is a random walk
    whose steps have Student's distribution.

    `rates` has two rows, which multiply exp(-theta) and exp(theta) in the prior score. `normal` has
    two rows too: the means and the precisions of normal priors on theta. A precision of zero stands
    for no such prior.

    A prior that is not `proper` only adds its lam to the information, and its normalising constant
    is counted elsewhere. `limits` bound theta, and `ceiling` bounds log(lam).
    """

    offset: Array
    log_weights: Array
    theta: Array
    level: Array
    tails: Tails | None = None
    walks: bool = False
    proper: bool = True
    limits: Any = THETA_LIMITS
    ceiling: Any = np.inf
    rates: Array | None = None
    normal: Array | None = None

    @classmethod
    def even(cls, offset: Array, theta: float, tails: Tails | None = None) -> "Prior":
        """Return the prior in which a single theta multiplies all the precisions."""
        return cls(offset, np.ones((offset.size, 1)), np.array([theta]), np.ones(1), tails)

    @classmethod
    def given(cls, lams: Array) -> "Prior":
        """Return an improper prior with fixed precisions, and so no theta."""
        with np.errstate(divide="ignore"):
            log_lams = np.log(lams)
        return cls(log_lams, np.zeros((lams.size, 0)), np.zeros(0), np.zeros(0), proper=False)

    def held(self) -> "Prior":
        """Return the prior with its theta taken as given."""
        return replace(
            Prior.given(np.exp(self.offset + self.log_weights @ self.theta)), proper=True
        )

    @property
    def size(self) -> int:
        return self.offset.size

    def prior_score(self, theta: Array) -> float:
        """Return -2 log p(theta), without the constants of the random walk and normal priors."""
        score = 0.0 if self.rates is None else np.sum(self.rates * np.exp([-theta, theta]))
        if self.tails:
            level = self.level @ theta
            log_density = self.tails @ special.log_expit([level, -level])
            score += 2 * (special.betaln(*self.tails) - log_density)
        if self.normal is not None:
            score += self.normal[1] @ (theta - self.normal[0]) ** 2
        if self.walks:
            variance, df = SETTINGS.walk_variance, SETTINGS.walk_df
            score += (df + 1) * np.log1p(np.diff(theta) ** 2 / (df * variance)).sum()
        return float(score)

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """Return the gradient of the prior score, and an upper bound on its Hessian."""
        gradient, hessian = np.zeros(theta.size), np.zeros((theta.size, theta.size))
        if self.walks:
            variance, df = SETTINGS.walk_variance, SETTINGS.walk_df
            precisions = 2 * (df + 1) / (df * variance + np.diff(theta) ** 2)
            steps = np.arange(precisions.size)
            hessian[steps, steps] += precisions
            hessian[steps + 1, steps + 1] += precisions
            hessian[steps, steps + 1] = hessian[steps + 1, steps] = -precisions
            gradient = hessian @ theta
        if self.tails:
            shrinkage = special.expit(self.level @ theta)
            gradient += 2 * (sum(self.tails) * shrinkage - self.tails[0]) * self.level
            curvature = 2 * sum(self.tails) * shrinkage * (1 - shrinkage)
            hessian += curvature * np.outer(self.level, self.level)
        if self.rates is not None:
            falling, rising = self.rates * np.exp([-theta, theta])
            gradient += rising - falling
            hessian += np.diag(rising + falling)
        if self.normal is not None:
            gradient += 2 * self.normal[1] * (theta - self.normal[0])
            hessian += np.diag(2 * self.normal[1])
        return gradient, hessian

    def level_precision(self, information: Array) -> float:
        """Return the posterior precision of the level, given Fisher's information on theta."""
        shift = self.level > 0
        shrinkage = special.expit(self.level @ self.theta)
        from_prior = sum(self.tails or ()) * shrinkage * (1 - shrinkage)
        return float(shift @ information @ shift + from_prior)

    def laplace_correction(self, information: Array) -> float:
        """Return what the score gains when Laplace's method integrates theta out.

        This is the log determinant of theta's posterior precision, or -2 log of the Occam factor.
        """
        correction = np.log(self.level_precision(information) / (2 * np.pi)) if self.tails else 0.0
        if self.walks:
            # The information on the steps, when the level is at its best for them.
            with_level = information.sum(axis=0)
            information = information - np.outer(with_level, with_level) / (with_level.sum() or 1)
            on_steps = information[:0:-1, :0:-1].cumsum(axis=0).cumsum(axis=1)
            ratio = np.eye(len(on_steps)) + SETTINGS.walk_variance * on_steps
            correction += np.linalg.slogdet(ratio)[1]
        if self.normal is not None:
            with_level = information @ self.level
            given = np.outer(with_level, with_level) / self.level_precision(information)
            has_law = self.normal[1] > 0
            relative = (information - given)[has_law][:, has_law] / self.normal[1, has_law]
            correction += np.linalg.slogdet(np.eye(len(relative)) + relative)[1]
        return float(correction)


class JointPrior:
    """Independent priors, concatenated. Each has a slice of `coefficients` and of `thetas`."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self.priors = tuple(priors)
        self.coefficients = consecutive([prior.size for prior in priors])
        self.thetas = consecutive([prior.theta.size for prior in priors])
        size, count = self.coefficients[-1].stop, self.thetas[-1].stop
        self.offset = np.concatenate([prior.offset for prior in priors])
        self.theta = np.concatenate([prior.theta for prior in priors])
        self.log_weights, self.limits = np.zeros((size, count)), np.zeros((2, count))
        self.ceiling, self.proper = np.full(size, np.inf), np.zeros(size, dtype=bool)
        for prior, rows, columns in zip(priors, self.coefficients, self.thetas, strict=True):
            self.log_weights[rows, columns] = prior.log_weights
            self.limits[:, columns] = np.reshape(prior.limits, (2, -1))
            self.ceiling[rows], self.proper[rows] = prior.ceiling, prior.proper

    @cached_property
    def estimated(self) -> list[tuple[Prior, slice]]:
        """The priors that have a theta, each with its slice of that."""
        pairs = zip(self.priors, self.thetas, strict=True)
        return [(prior, part) for prior, part in pairs if prior.theta.size]

    @cached_property
    def sparse_log_weights(self) -> Rows:
        return Rows(self.log_weights)

    def log_lams(self, theta: Array) -> Array:
        return np.asarray(np.minimum(self.offset + self.log_weights @ theta, self.ceiling))

    def prior_score(self, theta: Array) -> float:
        return sum(prior.prior_score(theta[part]) for prior, part in self.estimated)

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        gradient, hessian = np.zeros(theta.size), np.zeros((theta.size, theta.size))
        for prior, part in self.estimated:
            gradient[part], hessian[part, part] = prior.derivatives(theta[part])
        return gradient, hessian

    def at(self, theta: Array) -> tuple[Prior, ...]:
        pairs = zip(self.priors, self.thetas, strict=True)
        return tuple(
            replace(prior, theta=theta[part]) if prior.theta.size else prior
            for prior, part in pairs
        )


def consecutive(sizes: Sequence[int]) -> list[slice]:
    """Return slices of these sizes, one after another."""
    slices, start = [], 0
    for size in sizes:
        slices.append(slice(start, start + size))
        start += size
    return slices
