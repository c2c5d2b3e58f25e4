"""The variance components of a fit, with their intervals and what their error adds to the fit's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..basis.group_functions import GroupSplines
from ..core.types import Array, BoolArray
from .fit import AdditiveFit
from .integrals import Conditional
from .penalised_terms import PenalisedTerm
from .random_effects import mean_block
from .variances import VarianceScore, inverse_of

# The move of a variance by which the true curvature is found, in its standard errors.
_STEP = 0.05
_PASSES = 3
# Bounds on the ratio of the true curvature to that of the working rows.
_CURVATURE_RATIOS = 0.05, 2
_ALPHA = 0.05


class Component(NamedTuple):
    """A variance, with the limits of its 95% interval."""

    variance: float
    lower: float
    upper: float

    @classmethod
    def of(cls, variance: float, sampling: float, error_variance: float) -> "Component":
        """Take the variance plus that of a group's `sampling` error for a mean square.

        In a balanced design it is one. Its degrees of freedom are Satterthwaite's.
        """
        if not error_variance:
            return cls(variance, variance, variance)
        total = variance + sampling
        df = max(2 * total**2 / error_variance, 0.1)
        limits = total * df / special.chdtri(df, [_ALPHA / 2, 1 - _ALPHA / 2]) - sampling
        return cls(variance, *np.clip(limits, [0, variance], [variance, np.inf]).tolist())


@dataclass(frozen=True, eq=False)
class Components:
    fit: AdditiveFit

    @cached_property
    def score(self) -> VarianceScore:
        return VarianceScore.of(self.fit.model, self.fit.random)

    @cached_property
    def _true_derivatives(self) -> tuple[Array, Array]:
        """The curvature of the true likelihood, and the coefficients' derivatives in the variances.

        Working rows hold their weights still, so they know neither. So each parameter is moved.
        """
        fit, score = self.fit, self.score
        working = score.profiled_curvature
        curvature, slopes = working.copy(), np.zeros((fit.coefficients.size, len(working)))
        moved = self._inside if fit.integrates else np.zeros(len(working), dtype=bool)
        for number in np.flatnonzero(moved):
            step = np.zeros(len(working))
            step[number] = min(
                _STEP * np.sqrt(2 / working[number, number]), self._longest_steps[number]
            )
            near = fit.with_terms(score.moved(step))
            for _ in range(_PASSES):
                near = near.stepped(fit.problem, tunes=False)
            gradient = replace(score, model=near.model, terms=near.random).gradient
            curvature[moved, number] = (gradient - score.gradient)[moved] / step[number]
            slopes[:, number] = (near.coefficients - fit.coefficients) / step[number]
        if not moved.any():
            return working, slopes
        # Only its share of the working curvature is kept, so that it stays positive definite.
        inside = np.ix_(moved, moved)
        root = np.linalg.cholesky(inverse_of(working[inside]))
        ratios, directions = linalg.eigh(root.T @ (curvature + curvature.T)[inside] @ root / 2)
        kept = directions * np.sqrt(np.clip(ratios, *_CURVATURE_RATIOS)) @ directions.T
        change = np.eye(len(working))
        change[inside] = root @ kept @ np.linalg.inv(root)
        return change.T @ working @ change, slopes

    @cached_property
    def _longest_steps(self) -> Array:
        """How far each parameter may move with its covariance still well inside its bounds."""
        steps = []
        for prior in (term.group_prior for term in self.fit.random):
            steps += [np.inf] * prior.theta.size
            if prior.is_correlated:
                steps.append(np.sqrt(prior.variances[:2].prod()) / 2)
        return np.array(steps)

    @property
    def _inside(self) -> BoolArray:
        """Marks the parameters that are at no bound."""
        inside: list[bool] = []
        for prior in (term.group_prior for term in self.fit.random):
            inside.extend(~prior.at_zero)
            if prior.is_correlated:
                inside.append(not prior.at_zero[:2].any())
        return np.array(inside)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the variance parameters, relative to the scale, and of log(scale)."""
        relative = 2 * inverse_of(self._true_derivatives[0])
        # The log of the scale follows them, and has an error of its own.
        follows = np.vstack([np.eye(len(relative)), -self.score.traces / self.score.scale_df])
        covariance = follows @ relative @ follows.T
        covariance[-1, -1] += 2 / self.score.scale_df
        return np.asarray(covariance)

    @property
    def disagreement(self) -> Array:
        """A root of what a family's working rows leave out of the covariance of its coefficients.

        A link ties the size of a coefficient to the variance of the effects beside it.
        """
        inside = self._inside & self.fit.integrates
        covariance = self.covariance[:-1, :-1][np.ix_(inside, inside)]
        roots = [self._true_derivatives[1][:, inside] @ np.linalg.cholesky(covariance)]
        if (fit := self.fit).integral is not None:
            given = Conditional(fit.model, fit.random)
            roots.append(fit.to_design @ fit.integral.disagreement(given))
        return np.hstack(roots)

    def of_residuals(self, scale: float) -> Component:
        return Component.of(scale, 0.0, scale**2 * self.covariance[-1, -1])

    def of_term(self, term: PenalisedTerm, scale: float) -> list[Component]:
        """Return the variance of each coefficient of a group, or of its curve over the rows."""
        place, prior, score = self.fit.random.index(term), term.group_prior, self.score
        part, count = score.slices[place], prior.theta.size
        products = [np.diag(row) for row in np.eye(prior.size)]
        if isinstance(term.term.factors[-1], GroupSplines):
            gram = mean_block(self.fit.products.tables[term.number, term.number], prior.size)
            products = [gram / gram.sum()]
        totals = score.traces[part] / np.maximum(score.curvature.diagonal()[part], 1e-300)
        sampling = np.maximum(totals[:count] - prior.variances, 0)
        components = []
        for product in products:
            weights = np.array([np.sum(product * change) for change in score.derivatives[place]])
            variance = weights[:count] @ prior.variances
            gradient = np.zeros(len(self.covariance))
            gradient[part], gradient[-1] = weights, variance
            error_variance = scale**2 * gradient @ self.covariance @ gradient
            parts = scale * variance, scale * weights[:count] @ sampling, error_variance
            components.append(Component.of(*map(float, parts)))
        return components
