"""Normal priors on coefficients, and the hyperpriors of their precisions.

Every precision lam is relative to the scale, so a coefficient has the variance scale / lam. A
`price` is -2 log of a prior probability or density.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..core.types import Array, Rows
from .settings import SETTINGS

# Of log(lam) over the information in its columns: from where the longest curve interpolates, to
# where a ten-thousandth of a degree of freedom is left.
THETA_LIMITS = (-50.0, 9.0)
Tails = tuple[float, float]
# The law of the shrinkage under which the standard deviation is half-Cauchy.
HALF_CAUCHY = (0.5, 0.5)


def price_of(odds: float) -> float:
    return float(-2 * np.log(odds))


def size_price(sizes: Array, standard_errors: Array) -> Array:
    """Return the price of unpenalised coefficients, whose sizes are even in the logarithm."""
    return np.asarray(
        2 * np.log(2 * SETTINGS.log_size_range * np.maximum(np.abs(sizes), standard_errors))
    )


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent normal coefficients, with ``log(lam) = offset + log_weights @ theta``.

    The level t of theta is ``level @ theta``. Its shrinkage 1 / (1 + exp(-t)) has a beta law with
    the parameters `tails`, or with none t is flat, which gives REML. If theta `walks`, its steps
    have Student's law. A prior that is not `proper` only adds its lam to the information, and its
    normalising constant is counted elsewhere. Any `rates` are two rows of prices: for each unit of
    exp(-theta), and of exp(theta). Any `normal` laws of theta are two rows too: their means, and
    their precisions, which are zero where there is none.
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
        return cls(offset, np.ones((offset.size, 1)), np.array([theta]), np.ones(1), tails)

    @classmethod
    def given(cls, lams: Array) -> "Prior":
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

    def price(self, theta: Array) -> float:
        """Return that of theta, without the constants of the walk's steps and of normal laws."""
        price = 0.0 if self.rates is None else np.sum(self.rates * np.exp([-theta, theta]))
        if self.tails:
            level = self.level @ theta
            log_density = self.tails @ special.log_expit([level, -level])
            price += 2 * (special.betaln(*self.tails) - log_density)
        if self.normal is not None:
            price += self.normal[1] @ (theta - self.normal[0]) ** 2
        if self.walks:
            variance, df = SETTINGS.stiffness_steps
            price += (df + 1) * np.log1p(np.diff(theta) ** 2 / (df * variance)).sum()
        return float(price)

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """Return the gradient of the price, and a bound on its Hessian."""
        gradient, hessian = np.zeros(theta.size), np.zeros((theta.size, theta.size))
        if self.walks:
            variance, df = SETTINGS.stiffness_steps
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

    def occam_price(self, information: Array) -> float:
        """Return what theta costs beyond its price, once Laplace's method integrates it out."""
        price = np.log(self.level_precision(information) / (2 * np.pi)) if self.tails else 0.0
        if self.walks:
            # The information on the steps, when the level is at its best for them.
            with_level = information.sum(axis=0)
            information = information - np.outer(with_level, with_level) / (with_level.sum() or 1)
            on_steps = information[:0:-1, :0:-1].cumsum(axis=0).cumsum(axis=1)
            ratio = np.eye(len(on_steps)) + SETTINGS.stiffness_steps[0] * on_steps
            price += np.linalg.slogdet(ratio)[1]
        if self.normal is not None:
            with_level = information @ self.level
            given = np.outer(with_level, with_level) / self.level_precision(information)
            has_law = self.normal[1] > 0
            relative = (information - given)[has_law][:, has_law] / self.normal[1, has_law]
            price += np.linalg.slogdet(np.eye(len(relative)) + relative)[1]
        return float(price)


class JointPrior:
    """Priors end to end. Each has a slice of the `coefficients` and one of the `thetas`."""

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

    def price(self, theta: Array) -> float:
        return sum(prior.price(theta[part]) for prior, part in self.estimated)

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
