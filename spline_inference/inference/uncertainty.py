"""The errors of a fitted curve, and the multiplier that makes a band simultaneous."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..basis.design import Design
from ..core.errors import InputError
from ..core.types import Array, BoolArray, Rows
from ..solve.estimate import Estimate
from .contrasts import quantile
from .drift import Drift, drift_variances, with_drift

# Questions about a curve, which can be put to any design of the same terms.
Functional = Callable[[Design], Rows]
# Enough to fix a 95% multiplier to about 1%.
_DRAWS = 10_000


@dataclass(frozen=True)
class SelectionSettings:
    # An interval's centre moves this share of the way from the fit to the less biased pilot.
    shift_share: float = 0.2
    # In standard errors from the centre. So a 90% interval holds both the pilot and the fit, even
    # where the search has followed noise that no refit repeats.
    most_to_pilot: float = 1.0
    most_to_fit: float = 1.5


SETTINGS = SelectionSettings()


@dataclass(frozen=True, eq=False)
class Wald:
    """The errors that a fit's covariance implies. With free knots, that of its tangent.

    They are NaN for whatever changes among knots that fit equally well. Beyond the bounds of a
    curve, they include any of the `drifts`.
    """

    estimate: Estimate
    drifts: tuple[Drift, ...] = ()

    def variances(self, functional: Functional) -> Array:
        linear = self.estimate.tangent or self.estimate
        rows = functional(linear.design)
        beyond = drift_variances(self.drifts, self.estimate.design, functional, rows.shape[0])
        return np.where(self._determined(rows), linear.covariance.variances(rows) + beyond, np.nan)

    def _determined(self, rows: Rows) -> BoolArray:
        if self.estimate.tangent is None:
            return np.ones(rows.shape[0], dtype=bool)
        return self.estimate.tangent.null.estimable(rows)

    def root(self, functional: Functional) -> Array:
        """Return B such that B B' is the mean square of the functionals' errors."""
        linear = self.estimate.tangent or self.estimate
        rows = functional(linear.design)
        root = linear.covariance.root_of(rows)
        root[~self._determined(rows)] = np.nan
        return with_drift(root, self.drifts, self.estimate.design, functional)

    def errors(self, functional: Functional) -> tuple[Array, Array]:
        """Return standard errors, and how far from the estimates the intervals are centred."""
        se = np.sqrt(self.variances(functional))
        return se, np.zeros(se.size)

    def bootstrap_maxima(self, standardised: Array) -> list[Array]:
        return []


class CurveSet(NamedTuple):
    """A design with a column of coefficients for each curve."""

    design: Design
    coefficients: Array


@dataclass(frozen=True, eq=False)
class Refits:
    """The errors of a whole search, repeated on responses drawn around the `pilot` curves.

    Each refit has its own of those for its truth, or in the first saved format all share one.
    Where the fit dropped a variable, all have the pilot's design, whose mean row is `mean_row`.
    """

    pilot: CurveSet
    groups: list[CurveSet]
    mean_row: Array | None = None
    # An interval is centred between the fit and the pilot, and its variance lies between theirs.
    pilot_share: float = 0.0

    def values(self, functional: Functional) -> tuple[Array, Array]:
        """Return the answers of the truths and those of the refits, a column for each."""
        truths, *refits = (
            functional(design) @ coefficients for design, coefficients in (self.pilot, *self.groups)
        )
        return truths, np.hstack(refits)

    def given(self, keys: Collection[str]) -> "Refits":
        """Return the refits with each term that needs another input replaced by its mean."""
        whole = self.pilot.design
        known = [set(term.keys) <= set(keys) for term in whole.terms]
        if all(known):
            return self
        design = Design(
            tuple(term for term, is_known in zip(whole.terms, known, strict=True) if is_known)
        )
        stays = np.repeat(known, np.diff(whole.starts))
        shift = np.zeros((design.size, np.sum(~stays)))
        if design.constant is not None and self.mean_row is not None:
            shift = np.outer(design.constant, self.mean_row[~stays])
        pilot, *groups = (
            CurveSet(design, coefficients[stays] + shift @ coefficients[~stays])
            for _, coefficients in (self.pilot, *self.groups)
        )
        return Refits(pilot, groups, None, self.pilot_share)


@dataclass(frozen=True, eq=False)
class AfterSelection:
    """The errors of an estimate that a search made."""

    estimate: Estimate
    refits: Refits
    drifts: tuple[Drift, ...] = ()

    def _values(self, functional: Functional) -> tuple[Array, Array]:
        design = self.estimate.design
        if design.groups and functional(design)[:, design.fixed.size :].count_nonzero():
            raise InputError(
                "Intervals after a search are for the population's curve, and this asks about "
                f"particular {design.groups[0]}; leave their column out, or drop post_selection."
            )
        return self.refits.values(functional)

    def root(self, functional: Functional) -> Array:
        """Return each refit's error in the functionals, over the root of their number.

        The columns for any drifts follow those.
        """
        truths, refits = self._values(functional)
        root = np.asarray((refits - truths) / np.sqrt(refits.shape[1]))
        if not self.drifts:
            return root
        return with_drift(root, self.drifts, self.estimate.design, functional)

    def errors(self, functional: Functional) -> tuple[Array, Array]:
        se, shift = self._errors_of_search(functional)
        if not self.drifts:
            return se, shift
        beyond = drift_variances(self.drifts, self.estimate.design, functional, se.size)
        return np.hypot(se, np.sqrt(beyond)), shift

    def _errors_of_search(self, functional: Functional) -> tuple[Array, Array]:
        truths, refits = self._values(functional)
        squares = np.mean((refits - truths) ** 2, axis=1)
        if truths.shape[1] == 1:
            return np.sqrt(squares), np.zeros(squares.size)
        squares += self.refits.pilot_share * (truths.var(axis=1) - squares)
        usual = Wald(self.estimate).variances(functional)
        se = np.sqrt(np.fmax(squares, usual))
        gap = truths.mean(axis=1) - functional(self.estimate.design) @ self.estimate.coefficients
        se = np.fmax(se, np.abs(gap) / (SETTINGS.most_to_pilot + SETTINGS.most_to_fit))
        shift = np.maximum(
            SETTINGS.shift_share * np.abs(gap), np.abs(gap) - SETTINGS.most_to_pilot * se
        )
        # Refits that start from the fitted knots cannot tell what those leave undetermined.
        undetermined = np.isnan(usual) & self.estimate.testable
        return np.where(undetermined, np.nan, se), np.copysign(shift, gap)

    def bootstrap_maxima(self, standardised: Array) -> list[Array]:
        """Return a sample of the refits' own largest errors, which have heavy tails."""
        # Each is measured against the others alone, as the real error is.
        count = sum(group.coefficients.shape[1] for group in self.refits.groups)
        share = np.minimum(np.max(standardised[:, :count] ** 2, axis=0), 0.9)
        return [np.sqrt(share / (1 - share) * (share.size - 1))]


Uncertainty = Wald | AfterSelection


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
    """Return the simultaneous multiplier, given a root of the errors' covariance."""
    return band_multiplier(largest_errors(uncertainty, root, alpha, df, rng), alpha, df)


def band_multiplier(samples: list[Array], alpha: float, df: float | None) -> float:
    """Return the greatest quantile of some samples of the largest error, and of a single error."""
    return float(max([quantile(alpha, df), *(np.quantile(draws, 1 - alpha) for draws in samples)]))


def largest_errors(
    uncertainty: Uncertainty, root: Array, alpha: float, df: float | None, rng: np.random.Generator
) -> list[Array]:
    """Return samples of the largest standardised error: one simulated, and one from any refits."""
    sizes = np.linalg.norm(root, axis=1)
    usable = sizes > 1e-10 * np.nanmax(sizes, initial=0)
    if usable.sum() < 2 or not np.isfinite(quantile(alpha, df)):
        return []
    root = root[usable] / sizes[usable, None]
    left, singular_values, _ = np.linalg.svd(root, full_matrices=False)
    basis = (left * singular_values)[:, singular_values > 1e-4 * singular_values[0]].astype(
        np.float32
    )
    draws = max(_DRAWS, min(int(50 / alpha), 100 * _DRAWS))
    batches = (
        rng.standard_normal((1_000, basis.shape[1]), np.float32) for _ in range(draws // 1_000)
    )
    largest = np.concatenate([np.abs(batch @ basis.T).max(axis=1) for batch in batches])
    if df is not None:
        largest = largest / np.sqrt(rng.chisquare(df, largest.size) / df)
    return [largest, *uncertainty.bootstrap_maxima(root)]
