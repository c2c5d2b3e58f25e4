"""Cross-products under a diagonal penalty, which is a mixed model, and its REML.

Any penalty becomes diagonal once the rows of its root are taken for the coefficients. The levels
of the largest random effect meet only their own rows, so they are eliminated block by block, and
the time is linear in their number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..core.errors import InputError
from ..core.types import Array, Rows
from .penalised import reml
from .stiffness import walk_occam, walk_precision, walk_price


@dataclass(frozen=True)
class MixedSettings:
    # Of log(lam) over the information in its columns: from where rounding would be followed, to
    # where a ten-thousandth of a degree of freedom is left.
    limits: tuple[float, float] = (-28, 9)
    off: float = 45  # Likewise: such coefficients are zero to rounding.
    ridges: tuple[float, ...] = (1e-14, 1e-11, 1e-8)  # Of the diagonal, tried until it factors.
    longest_step: float = 5  # In log(lam): further, the information is no guide.
    most_steps: int = 50  # Of scoring, which needs about five.


SETTINGS = MixedSettings()


@dataclass(frozen=True, eq=False)
class Prior:
    """Some coefficients, whose penalties have ``log(lam) = offset + log_weights @ theta``.

    With any theta, lam is relative to the information in their columns, so it has no unit. Such a
    theta may be a random walk. Coefficients that are not `on` are zero.
    """

    log_weights: Array
    theta: Array
    offset: Any = 0.0
    walks: bool = False
    on: bool = True
    limits: Any = SETTINGS.limits

    @classmethod
    def even(cls, size: int, theta: float) -> "Prior":
        return cls(np.ones((size, 1)), np.array([theta]))

    @classmethod
    def given(cls, lams: Array) -> "Prior":
        with np.errstate(divide="ignore"):
            return cls(np.zeros((lams.size, 0)), np.zeros(0), np.log(lams))

    @property
    def size(self) -> int:
        return len(self.log_weights)


class Levels(NamedTuple):
    """Effects that share their groups, one effect after another.

    `blocks` has a group's products among its own effects, and `products` those with other columns.
    """

    blocks: Array
    products: Array
    pulls: Array


@dataclass(frozen=True, eq=False)
class System:
    """X'X, X'y and y'y. `sizes` is the diagonal of X'X before anything was projected out.

    `df` counts the rows less the unpenalised columns. The scale is estimated within `scales`.
    """

    gram: Array
    pulls: Array
    total: float
    sizes: Array
    df: float
    floor: float
    scales: tuple[float, float]
    levels: Levels | None = None

    def solve(self, priors: Sequence[Prior]) -> "Solution":
        penalty = Packed(priors, self.sizes)
        return Solution(self, penalty, penalty.start)

    def optimise(self, priors: Sequence[Prior], tolerance: float) -> "Solution":
        """Return the fit at the mode of theta, by scoring until a step gains less than this."""
        best = self.solve(priors)
        low, high = best.penalty.limits
        for _ in range(SETTINGS.most_steps if best.theta.size else 0):
            gradient, step = best.scoring()
            if -(gradient @ step) < tolerance:
                break
            for share in (1, 1 / 3, 1 / 10):
                trial = Solution(self, best.penalty, np.clip(best.theta + share * step, low, high))
                if (gain := best.objective - trial.objective) > 0:
                    break
            else:
                break
            best = trial
            if gain < tolerance:
                break
        return best


class Packed:
    """Priors end to end. `parts` are the coefficients of each, and `thetas` its share of theta."""

    def __init__(self, priors: Sequence[Prior], sizes: Array) -> None:
        self.priors, self.parts, self.thetas = tuple(priors), list[slice](), list[slice]()
        count = sum(own.theta.size for own in priors if own.on)
        self.log_weights, self.offset = np.zeros((sizes.size, count)), np.zeros(sizes.size)
        self.start, self.limits = np.zeros(count), np.zeros((2, count))
        row = column = 0
        for own in priors:
            rows = slice(row, row := row + own.size)
            columns = slice(column, column := column + own.theta.size * own.on)
            unit = np.log(max(sizes[rows].sum(), 1e-250)) if own.theta.size else 0.0
            self.offset[rows] = unit + (own.offset if own.on else SETTINGS.off)
            if own.on:
                self.log_weights[rows, columns], self.start[columns] = own.log_weights, own.theta
                self.limits[:, columns] = np.reshape(own.limits, (2, -1))
            self.parts.append(rows)
            self.thetas.append(columns)
        self.start = np.clip(self.start, *self.limits)
        self.walks = [
            at for at, own in zip(self.thetas, priors, strict=True) if own.walks and own.on
        ]
        self.penalised = np.isfinite(self.offset)


class Solution:
    """The fit at one theta. `objective` is -2 log of theta's posterior density.

    `root` is that of the dense columns' covariance, at unit scale. `deviance` has the penalty.
    """

    def __init__(self, system: System, penalty: Packed, theta: Array) -> None:
        self.system, self.penalty, self.theta = system, penalty, theta
        log_lams = np.minimum(penalty.offset + penalty.log_weights @ theta, 600)
        self.lams, size = np.exp(log_lams), system.pulls.size
        gram, pulls, total = system.gram, system.pulls, system.total
        log_determinant = -log_lams[penalty.penalised].sum()
        if (levels := system.levels) is not None:
            self.level_root, inner = _block_root(levels.blocks, self.lams[size:])
            self.taken, shares = self.level_root.T @ levels.products, levels.pulls @ self.level_root
            gram, pulls = gram - self.taken.T @ self.taken, pulls - shares @ self.taken
            total, log_determinant = total - shares @ shares, log_determinant + inner
        upper = _cholesky(gram, self.lams[:size], system.sizes[:size])
        self.root: Array = lapack.dtrtri(upper)[0]
        effects = pulls @ self.root
        self.coefficients: Array = self.root @ effects
        if levels is not None:
            rest = self.level_root @ (shares - self.taken @ self.coefficients)
            self.coefficients = np.append(self.coefficients, rest)
        self.deviance = max(float(total - effects @ effects), system.floor)
        self.scale = min(max(self.deviance / system.df, system.scales[0]), system.scales[1])
        log_determinant += 2 * np.log(upper.diagonal()).sum()
        # What the profile lacks where the scale is held at a limit.
        held = self.deviance / self.scale - system.df
        self.objective = float(reml(self.scale * system.df, log_determinant, system.df) + held)
        self.objective += sum(walk_price(theta[own]) for own in penalty.walks)

    @property
    def fixed_scale(self) -> float | None:
        return self.scale if self.scale in self.system.scales else None

    @cached_property
    def priors(self) -> tuple[Prior, ...]:
        pairs = zip(self.penalty.priors, self.penalty.thetas, strict=True)
        return tuple(replace(own, theta=self.theta[at]) if own.on else own for own, at in pairs)

    @cached_property
    def roots(self) -> list[Any]:
        """Matrices R, whose R R' add up to the covariance: one dense, and any sparse."""
        if self.system.levels is None:
            return [self.root]
        below = -(self.level_root @ (self.taken @ self.root))
        above = Rows((len(self.root), len(below)))
        return [np.vstack([self.root, below]), sparse.vstack([above, self.level_root], "csr")]

    def covariance_times(self, table: Array) -> Array:
        return np.asarray(sum(own @ (own.T @ table) for own in self.roots))

    @cached_property
    def freedom(self) -> Array:
        """The degrees of freedom of each coefficient: ``1 - lam V``."""
        variances = sum((own * own).sum(axis=1) for own in self.roots)
        return np.asarray(np.clip(1 - self.lams * variances, 0, 1))

    def edf(self, prior: int) -> float:
        return float(self.freedom[self.penalty.parts[prior]].sum())

    @cached_property
    def information(self) -> Array:
        """The objective's expected Hessian, less the walks'. The levels' is the average one."""
        weights, size = self.penalty.log_weights, len(self.root)
        scaled = np.sqrt(self.lams[:size, None]) * self.root
        hat = np.eye(size) - scaled @ scaled.T
        expected = weights[:size].T @ hat**2 @ weights[:size]
        among_levels = weights[size:].any(axis=0)
        if among_levels.any():
            expected += self._average * np.outer(among_levels, among_levels)
        return np.asarray(expected)

    @cached_property
    def _strain(self) -> Array:
        return np.asarray(self.lams * self.coefficients**2 / self.scale)

    @cached_property
    def _pushes(self) -> Array:
        """Times -V, the derivatives of the coefficients in theta."""
        return np.asarray((self.lams * self.coefficients)[:, None] * self.penalty.log_weights)

    @cached_property
    def _average(self) -> Array:
        """The average of the observed and the expected Hessian (Gilmour, Thompson and Cullis)."""
        weights = self.penalty.log_weights
        halves = (own.T @ self._pushes for own in self.roots)
        taken = sum(own.T @ own for own in halves) / self.scale
        return np.asarray(weights.T @ (self._strain[:, None] * weights) - taken)

    def _with_walks(self, hessian: Array, gradient: Array) -> None:
        for own in self.penalty.walks:
            walk = 2 * walk_precision(self.theta[own])
            hessian[own, own] += walk
            gradient[own] += walk @ self.theta[own]

    def scoring(self) -> tuple[Array, Array]:
        """Return the gradient of the objective, and a step against it."""
        weights, (low, high) = self.penalty.log_weights, self.penalty.limits
        gradient = (self._strain - self.freedom) @ weights
        hessian = (self._average + self.information) / 2
        if not self.fixed_scale:
            along = (self._strain + self.freedom) / 2 @ weights
            hessian -= np.outer(along, along) / max(self.system.df, 2 * self.freedom.sum())
        self._with_walks(hessian, gradient)
        free = np.where(gradient > 0, self.theta > low, self.theta < high)
        # Where the objective is flat, this damping is all that limits a step.
        damped = hessian * np.outer(free, free)
        damped.flat[:: free.size + 1] += np.abs(gradient) / SETTINGS.longest_step + 1e-9
        step = -np.linalg.solve(damped, gradient * free)
        return gradient, np.clip(step, -2 * SETTINGS.longest_step, 2 * SETTINGS.longest_step)

    @property
    def occam(self) -> float:
        """The cost of the walks' steps, which `objective` takes for known."""
        return sum(walk_occam(self.information[own, own] / 2) for own in self.penalty.walks)

    def doubt(self, variance: float, chosen: Any) -> Array:
        """Return a root of what the uncertainty of some of theta adds to the covariance.

        That is Kass and Steffey's J C J', for J the derivatives of the coefficients. A prior
        `variance` keeps C finite where REML is flat.
        """
        hessian = self.information.copy()
        self._with_walks(hessian, np.zeros(self.theta.size))
        precision = hessian[np.ix_(chosen, chosen)] / 2 + np.eye(np.sum(chosen)) / variance
        moves = self.covariance_times(self._pushes[:, chosen])
        return np.asarray(np.linalg.solve(np.linalg.cholesky(precision), moves.T).T)


def _cholesky(gram: Array, lams: Array, sizes: Array) -> Array:
    for ridge in SETTINGS.ridges:
        matrix = gram.copy()
        matrix.flat[:: lams.size + 1] += lams + ridge * sizes
        upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if not failed:
            return np.asarray(upper)
    raise InputError("The terms are too nearly collinear to be fitted; remove or rescale some.")


def _block_root(blocks: Array, lams: Array) -> tuple[Rows, float]:
    """Return the sparse root of the inverse of the penalised blocks, and their log determinant."""
    groups, width = blocks.shape[:2]
    penalties = lams.reshape(width, groups).T[:, :, None] * np.eye(width)
    lower = np.linalg.cholesky(blocks * (1 + SETTINGS.ridges[0] * np.eye(width)) + penalties)
    columns = np.tile(np.arange(groups)[:, None] + groups * np.arange(width), (width, 1))
    values = np.linalg.inv(lower).transpose(2, 0, 1).ravel()
    root = Rows((values, columns.ravel(), width * np.arange(lams.size + 1)), (lams.size,) * 2)
    return root, 2 * float(np.log(np.einsum("kii->ki", lower)).sum())
