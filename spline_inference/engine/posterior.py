"""The posterior of the coefficients at given smoothing parameters, and the optimiser of those."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..core.types import Array, Rows, dense, scaled_rows
from .factorisations import BandColumns, DenseFactorisation, SparseColumns
from .priors import JointPrior, Prior

# The longest step in log(lam). Beyond it, the quadratic approximation is not trusted.
_LONGEST_STEP = 5
_MOST_STEPS = 50


class Residual(NamedTuple):
    """The residual deviance and df, from which the scale and the REML score follow.

    The scale is ``deviance / df``, kept within `scale_limits`. The deviance counts as at least
    `floor`. `constant` is what the rest of the model adds to -2 log of the marginal likelihood.
    """

    deviance: float
    df: float
    floor: float
    scale_limits: tuple[float, float]
    constant: float = 0.0

    def after(self, gain: float, flat: float = 0, constant: float = 0) -> "Residual":
        """Return the residual once more columns are fitted.

        They reduce the deviance by `gain`. Of their coefficients, `flat` have a flat prior and so
        take a degree of freedom each.
        """
        return self._replace(
            deviance=self.deviance - gain, df=self.df - flat, constant=self.constant + constant
        )

    def scale_of(self, deviance: Any) -> Any:
        return np.clip(np.maximum(deviance, self.floor) / max(self.df, 1), *self.scale_limits)

    def score_of(self, deviance: Any) -> Any:
        """Return -2 log of the marginal likelihood, if the penalised deviance were this."""
        scale = self.scale_of(deviance)
        misfit = np.maximum(deviance, self.floor) / scale
        return max(self.df, 1) * np.log(2 * np.pi * scale) + misfit + self.constant

    @property
    def scale(self) -> float:
        estimate = max(self.deviance, self.floor) / max(self.df, 1)
        return min(max(estimate, self.scale_limits[0]), self.scale_limits[1])

    @property
    def score(self) -> float:
        return float(self.score_of(self.deviance))


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """X'WX and X'Wy for the dense columns, and any sparse ones, whose coefficients come last.

    `sizes` is the diagonal of `gram` before anything was projected out.
    """

    gram: Array
    xty: Array
    sizes: Array
    residual: Residual
    sparse_columns: SparseColumns | None = None

    def solve(self, priors: Sequence[Prior]) -> "Posterior":
        prior = JointPrior(priors)
        return Posterior(self, prior, np.clip(prior.theta, *prior.limits))

    def optimise(self, priors: Sequence[Prior], tolerance: float) -> "Posterior":
        """Return the fit at the posterior mode of theta, found by Fisher scoring.

        It stops when a step lowers the objective by less than `tolerance`.
        """
        best = self.solve(priors)
        if not best.theta.size:
            return best
        for _ in range(_MOST_STEPS):
            gradient, step = best.scoring_step()
            if -(gradient @ step) < tolerance:
                break
            for step_length in (1, 1 / 3, 1 / 10):
                theta = np.clip(best.theta + step_length * step, *best.prior.limits)
                trial = Posterior(self, best.prior, theta)
                gain = best.objective - trial.objective
                if gain > 0:
                    best = trial
                    break
            if gain < tolerance:
                break
        return best


class Posterior:
    """The coefficients given theta. `objective` is -2 log of theta's own posterior density.

    `effects` are the coefficients in coordinates whose posterior precision is the identity, and
    `residual` is what they leave. Covariances are at unit scale.
    """

    def __init__(self, equations: NormalEquations, prior: JointPrior, theta: Array) -> None:
        self.equations, self.prior, self.theta = equations, prior, theta
        log_lams = prior.log_lams(theta)
        self.lams, self.dense_size = np.exp(log_lams), equations.xty.size
        gram, xty, columns = equations.gram, equations.xty, equations.sparse_columns
        log_determinant = -log_lams[prior.proper].sum()
        if columns is not None:
            self.sparse_factor = columns.factor(self.lams[self.dense_size :])
            self.coupling = self.sparse_factor.whiten(columns.with_dense)
            gram = gram - self.coupling.T @ self.coupling
            xty = np.append(xty, columns.xty)
            log_determinant += self.sparse_factor.log_determinant
        self.dense_factor = DenseFactorisation(gram, self.lams[: self.dense_size], equations.sizes)
        log_determinant += self.dense_factor.log_determinant
        self.effects = self.whiten(xty)
        gain = float(self.effects @ self.effects)
        constant = log_determinant + prior.prior_score(theta)
        self.residual = equations.residual.after(gain, constant=constant)
        self.scale, self.objective = self.residual.scale, self.residual.score

    def whiten(self, products: Array) -> Array:
        """Return R' times some products with the columns, for the root R of the covariance."""
        if self.equations.sparse_columns is None:
            return self.dense_factor.whiten(products)
        last = self.sparse_factor.whiten(products[self.dense_size :])
        first = self.dense_factor.whiten(products[: self.dense_size] - self.coupling.T @ last)
        return np.concatenate([first, last])

    def colour(self, effects: Array) -> Array:
        """Return R times some effects."""
        first = self.dense_factor.colour(effects[: self.dense_size])
        if self.equations.sparse_columns is None:
            return first
        last = self.sparse_factor.colour(effects[self.dense_size :] - self.coupling @ first)
        return np.concatenate([first, last])

    @cached_property
    def coefficients(self) -> Array:
        return self.colour(self.effects)

    @cached_property
    def priors(self) -> tuple[Prior, ...]:
        return self.prior.at(self.theta)

    @cached_property
    def dense_root(self) -> Array:
        """The columns of R that belong to the dense coefficients."""
        root = self.dense_factor.root()
        if self.equations.sparse_columns is None:
            return root
        return np.vstack([root, -self.sparse_factor.colour(self.coupling @ root)])

    @cached_property
    def sparse_root(self) -> Rows:
        """The other columns of R."""
        if self.equations.sparse_columns is None:
            return Rows((self.dense_size, 0))
        root = Rows(self.sparse_factor.root())
        return sparse.vstack([Rows((self.dense_size, root.shape[1])), root], format="csr")

    def _penalised(self, table: Array) -> Array:
        """Return the combinations of coefficients that the penalty squares, such as differences."""
        columns, size = self.equations.sparse_columns, self.dense_size
        if columns is None:
            return table
        return np.concatenate([table[:size], columns.penalised(table[size:])])

    @cached_property
    def variances(self) -> Array:
        if self.equations.sparse_columns is None:
            return self.dense_factor.variances
        variances = np.sum(self._penalised(self.dense_root) ** 2, axis=1)
        variances[self.dense_size :] += self.sparse_factor.variances
        return np.asarray(variances)

    @cached_property
    def edf(self) -> Array:
        """The effective degrees of freedom of each coefficient: ``1 - lam V``."""
        return np.asarray(np.clip(1 - self.lams * self.variances, 0, 1))

    @cached_property
    def penalty_shares(self) -> Array:
        """Each coefficient's ``lam c^2 / scale``. At the best theta they balance the edf."""
        return np.asarray(self.lams * self._penalised(self.coefficients) ** 2 / self.scale)

    def _local_information(self, shares: Array) -> Array:
        """Approximate the information on theta for banded columns, without the hat matrix."""
        # Along a curve, each edf gives log(lam) the information tr(S^2) / (2 tr(S)) = 3/8.
        weights = self.prior.sparse_log_weights
        along_the_curve = np.arange(shares.size) >= self.dense_size
        return dense(
            weights.T @ scaled_rows(np.where(along_the_curve, 3 / 8, 1 / 2) * shares, weights)
        )

    @cached_property
    def _average_information(self) -> Array:
        """The mean of the observed and the expected one (Gilmour, Thompson and Cullis, 1995)."""
        weights = self.prior.log_weights
        moves = self.whiten((self.lams * self.coefficients)[:, None] * weights)
        shares = weights.T @ (self.penalty_shares[:, None] * weights)
        return np.asarray(shares - moves.T @ moves / self.scale) / 2

    @cached_property
    def information(self) -> Array:
        """Fisher's information on theta. For block columns the average information stands in."""
        if isinstance(self.equations.sparse_columns, BandColumns):
            return self._local_information(self.edf)
        weights, size = self.prior.log_weights, self.dense_size
        used = np.flatnonzero(weights[:size].any(axis=1))
        scaled = np.sqrt(self.lams[used, None]) * self.dense_factor.root()[used]
        hat = np.eye(used.size) - scaled @ scaled.T
        information = weights[used].T @ hat**2 @ weights[used] / 2
        if size < len(weights):
            in_blocks = weights[size:].any(axis=0)
            information += self._average_information * np.outer(in_blocks, in_blocks)
        return np.asarray(information)

    def scoring_step(self) -> tuple[Array, Array]:
        """Return the gradient of the objective, and a step against it."""
        weights, (low, high) = self.prior.log_weights, self.prior.limits
        gradient, curvature = self.prior.derivatives(self.theta)
        gradient += (self.penalty_shares - self.edf) @ weights
        if isinstance(self.equations.sparse_columns, BandColumns):
            hessian = self._local_information(self.penalty_shares + self.edf) + curvature
        else:
            hessian = self._average_information + self.information + curvature
        if self.scale not in self.residual.scale_limits:
            # The scale is profiled out, which takes some of the information.
            with_scale = (self.penalty_shares + self.edf) / 2 @ weights
            hessian -= np.outer(with_scale, with_scale) / max(self.residual.df, 3 * self.edf.sum())
        free = np.where(gradient > 0, self.theta > low, self.theta < high)
        # Where the objective is flat, this damping is all that limits a step.
        hessian *= np.outer(free, free)
        hessian.flat[:: free.size + 1] += np.abs(gradient) / _LONGEST_STEP + 1e-9
        step = -np.linalg.solve(hessian, gradient * free)
        return gradient, np.clip(step, -2 * _LONGEST_STEP, 2 * _LONGEST_STEP)

    @cached_property
    def score(self) -> float:
        """-2 log of the marginal likelihood, with theta integrated out by Laplace's method."""
        parts = zip(self.priors, self.prior.thetas, strict=True)
        return self.objective + sum(
            prior.laplace_correction(self.information[part, part])
            for prior, part in parts
            if prior.tails
        )

    def smoothing_covariance(self) -> Array:
        """Return a root of what the error of theta adds to the covariance, by the delta method.

        That is J C J' (Kass and Steffey, 1989), for the derivatives J of the coefficients in theta.
        """
        penalty_gradient = self.lams * self._penalised(self.coefficients)
        gradients = penalty_gradient[:, None] * self.prior.log_weights
        if isinstance(columns := self.equations.sparse_columns, BandColumns):
            first, last = np.split(gradients, [self.dense_size])
            gradients = np.vstack([first, columns.differences.T @ last])
        precision = self.information + self.prior.derivatives(self.theta)[1] / 2
        lower = np.linalg.cholesky(precision + np.eye(self.theta.size) / _LONGEST_STEP**2)
        jacobian = self.colour(self.whiten(gradients))
        return np.asarray(linalg.solve_triangular(lower, jacobian.T, lower=True).T)
