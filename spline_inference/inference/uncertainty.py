"""How a fitted curve errs, and the multiplier that makes a band simultaneous."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..basis.design import Design
from ..core.types import Array, Rows
from ..solve.estimate import Estimate
from .contrasts import quantile

# Questions about a curve, which can be put to any design of the same terms.
Functional = Callable[[Design], Rows]
# Enough to fix a 95% multiplier to about 1%.
_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class Wald:
    """The errors that a fit's covariance implies. With free knots, that of its tangent."""

    estimate: Estimate

    def variances(self, functional: Functional) -> Array:
        linear = self.estimate.tangent or self.estimate
        return linear.covariance.variances(functional(linear.design))

    def root(self, functional: Functional) -> Array:
        """Return B such that B B' is the mean square of the functionals' errors."""
        linear = self.estimate.tangent or self.estimate
        return linear.covariance.root_of(functional(linear.design))

    def seen_quantile(self, standardised: Array, alpha: float) -> float:
        return 0.0


class Curves(NamedTuple):
    """A design with a column of coefficients for each curve."""

    design: Design
    coefficients: Array


@dataclass(frozen=True, eq=False)
class Refits:
    """The errors of a whole search, repeated on responses drawn around a pilot curve.

    Where the fit dropped a variable, all have the pilot's design, whose mean row is `mean_row`.
    """

    pilot: Curves
    groups: list[Curves]
    mean_row: Array | None = None

    def values(self, functional: Functional) -> Array:
        """Return a column of answers for the pilot, and then one for each refit."""
        return np.hstack([functional(design) @ own for design, own in (self.pilot, *self.groups)])

    def root(self, functional: Functional) -> Array:
        """Return each refit's error in the functionals, over the root of their number."""
        values = self.values(functional)
        return np.asarray((values[:, 1:] - values[:, :1]) / np.sqrt(values.shape[1] - 1))

    def variances(self, functional: Functional) -> Array:
        """Return mean squared errors, which hold the bias of the search as well as its variance."""
        return np.asarray(np.sum(self.root(functional) ** 2, axis=1))

    def seen_quantile(self, standardised: Array, alpha: float) -> float:
        """Return the quantile of the refits' own largest errors, which have heavy tails."""
        # Each is measured against the others alone, as the real error is.
        share = np.minimum(np.max(standardised**2, axis=0), 0.9)
        return float(np.quantile(np.sqrt(share / (1 - share) * (share.size - 1)), 1 - alpha))

    def given(self, keys: Collection[str]) -> "Refits":
        """Return the refits with each term that needs another input replaced by its mean."""
        whole = self.pilot.design
        known = [set(term.keys) <= set(keys) for term in whole.terms]
        if all(known):
            return self
        design = Design(tuple(term for term, own in zip(whole.terms, known, strict=True) if own))
        stays = np.repeat(known, np.diff(whole.starts))
        shift = np.zeros((design.size, np.sum(~stays)))
        if design.constant is not None and self.mean_row is not None:
            shift = np.outer(design.constant, self.mean_row[~stays])
        pilot, *groups = (
            Curves(design, own[stays] + shift @ own[~stays])
            for _, own in (self.pilot, *self.groups)
        )
        return Refits(pilot, groups)


Uncertainty = Wald | Refits


def simultaneous_multiplier(
    uncertainty: Uncertainty,
    functional: Functional,
    alpha: float,
    df: float | None,
    rng: np.random.Generator,
) -> float:
    """Return the quantile of the largest standardised error among the functionals."""
    return largest_error(uncertainty, uncertainty.root(functional), alpha, df, rng)


def largest_error(
    uncertainty: Uncertainty, root: Array, alpha: float, df: float | None, rng: np.random.Generator
) -> float:
    """Return that quantile, given the root of their errors."""
    pointwise, sizes = quantile(alpha, df), np.linalg.norm(root, axis=1)
    usable = sizes > 1e-10 * np.nanmax(sizes, initial=0)
    if usable.sum() < 2 or not np.isfinite(pointwise):
        return pointwise
    root = root[usable] / sizes[usable, None]
    left, strengths, _ = np.linalg.svd(root, full_matrices=False)
    basis = (left * strengths)[:, strengths > 1e-4 * strengths[0]].astype(np.float32)
    draws = max(_DRAWS, min(int(50 / alpha), 100 * _DRAWS))
    batches = (
        rng.standard_normal((1_000, basis.shape[1]), np.float32) for _ in range(draws // 1_000)
    )
    largest = np.concatenate([np.abs(batch @ basis.T).max(axis=1) for batch in batches])
    if df is not None:
        largest = largest / np.sqrt(rng.chisquare(df, largest.size) / df)
    return float(
        max(pointwise, np.quantile(largest, 1 - alpha), uncertainty.seen_quantile(root, alpha))
    )
