"""The score and the information of the random effects' variances and covariances.

With the effects' columns Z, the projection P of restricted maximum likelihood, K = Z'PZ and
r = Z'Py, the objective's derivative along a change E of the covariance is tr(KE) - r'Er / scale.
Its expected second derivative along E and F is tr(KEKF) (Harville, 1977).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..core.types import Array, BoolArray, Rows, identity, scaled_rows
from .model import MixedModel
from .penalised_terms import PenalisedTerm
from .priors import consecutive


@dataclass(frozen=True, eq=False)
class VarianceScore:
    """The parameters are those of the `derivatives`, which have a list for each random term."""

    model: MixedModel
    terms: Sequence[PenalisedTerm]
    derivatives: Sequence[list[Array]]

    @classmethod
    def of(cls, model: MixedModel, terms: Sequence[PenalisedTerm]) -> "VarianceScore":
        return cls(model, terms, [term.group_prior.derivatives() for term in terms])

    @cached_property
    def slices(self) -> list[slice]:
        """Each term's parameters."""
        return consecutive([len(derivatives) for derivatives in self.derivatives])

    @cached_property
    def _changes(self) -> list[Rows]:
        """Each E, on the independent effects of all the terms."""
        changes, empty = [], [Rows((term.term.size,) * 2) for term in self.terms]
        for place, (term, derivatives) in enumerate(zip(self.terms, self.derivatives, strict=True)):
            prior = term.group_prior
            for derivative in derivatives:
                change = np.linalg.solve(prior.basis, np.linalg.solve(prior.basis, derivative).T)
                change[np.abs(change) < 1e-7] = 0
                within = sparse.kron(identity(prior.groups), Rows(change))
                blocks = [*empty[:place], within, *empty[place + 1 :]]
                changes.append(Rows(sparse.block_diag(blocks, format="csr")))
        return changes

    @cached_property
    def _parts(self) -> tuple[Rows, Array, Array]:
        """A sparse S and a thin D with K = S - DD', and then r. K is lam - lam V lam."""
        posterior = self.model.posterior
        effects = np.r_[tuple(self.model.slices[term.block] for term in self.terms)]
        lams = posterior.lams[effects]
        root = scaled_rows(lams, posterior.sparse_root[effects])
        thin = lams[:, None] * posterior.dense_root[effects]
        within = Rows(sparse.diags_array(lams) - root @ root.T)
        return within, thin, lams * posterior.coefficients[effects]

    @cached_property
    def traces(self) -> Array:
        """Each tr(KE)."""
        within, thin, _ = self._parts
        return np.array(
            [within.multiply(E).sum() - np.sum(thin * (E @ thin)) for E in self._changes]
        )

    @cached_property
    def gradient(self) -> Array:
        residuals, scale = self._parts[2], self.model.posterior.scale
        squares = np.array([residuals @ (change @ residuals) for change in self._changes])
        corrections = [
            0.0
            if term.group_prior.gradient_correction is None
            else np.sum(term.group_prior.gradient_correction * derivative)
            for term, derivatives in zip(self.terms, self.derivatives, strict=True)
            for derivative in derivatives
        ]
        return np.asarray(self.traces - squares / scale + corrections)

    @cached_property
    def curvature(self) -> Array:
        """Each tr(KEKF): twice Fisher's information, if the scale is known."""
        within, thin, _ = self._parts
        products = [Rows(within @ change) for change in self._changes]
        transposes = [Rows(product.T) for product in products]
        changed = [change @ thin for change in self._changes]
        weighted = [within @ table for table in changed]
        squares = [thin.T @ table for table in changed]
        curvature = np.empty((len(products),) * 2)
        for first, second in zip(*np.triu_indices(len(products)), strict=True):
            curvature[first, second] = curvature[second, first] = (
                products[first].multiply(transposes[second]).sum()
                - 2 * np.vdot(changed[first], weighted[second])
                + np.sum(squares[first] * squares[second])
            )
        return curvature

    @property
    def scale_df(self) -> float:
        """The curvature in the log of the scale. A known scale has it infinite."""
        low, high = self.model.scale_limits
        return np.inf if low == high else max(self.model.posterior.residual.df, 1)

    @property
    def profiled_curvature(self) -> Array:
        """The curvature that is left once the scale is estimated."""
        return np.asarray(self.curvature - np.outer(self.traces, self.traces) / self.scale_df)

    @cached_property
    def free(self) -> BoolArray:
        """Marks the parameters that no bound holds."""
        free = np.ones(self.gradient.size, dtype=bool)
        for term, part in zip(self.terms, self.slices, strict=True):
            at_zero = term.group_prior.at_zero
            free[part][: at_zero.size] = ~at_zero | (self.gradient[part][: at_zero.size] < 0)
        return free

    def scoring_step(self, curvature: Array | None = None) -> Array:
        """Return Fisher's step, or Newton's with a given curvature."""
        curvature = np.array(self.profiled_curvature if curvature is None else curvature)
        for term, part in zip(self.terms, self.slices, strict=True):
            prior, plane = term.group_prior, slice(part.start, part.start + 2)
            if prior.is_correlated and not self.free[plane].all():
                # At a correlation of one, a covariance c adds c^2 / variance to the other variance.
                slope = self.gradient[plane][~self.free[plane]].max()
                curvature[part.stop - 1, part.stop - 1] += 2 * slope / prior.variances[:2].max()
        step, free = np.zeros(self.gradient.size), self.free
        step[free] = -inverse_of(curvature[np.ix_(free, free)]) @ self.gradient[free]
        return step

    def moved(self, step: Array) -> list[PenalisedTerm]:
        """Return the terms after a step in the parameters."""
        pairs = zip(self.terms, self.slices, strict=True)
        return [term.with_group_prior(term.group_prior.moved(step[part])) for term, part in pairs]


def inverse_of(curvature: Array) -> Array:
    """Invert a small curvature. A direction that has none gets a huge variance."""
    units = 1 / np.sqrt(np.maximum(curvature.diagonal(), 1e-300))
    values, directions = linalg.eigh(units[:, None] * curvature * units)
    root = units[:, None] * directions / np.sqrt(np.maximum(values, 1e-9))
    return np.asarray(root @ root.T)
