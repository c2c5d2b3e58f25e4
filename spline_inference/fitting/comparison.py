"""The test of a fit against a smaller one, which may be ours or statsmodels'."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, special

from ..basis.space import Pin
from ..core.errors import InputError, NotApplicableError, NotNestedError
from ..core.sample import Sample
from ..core.stock_kinds import StockKind
from ..core.types import Array
from ..inference import nested
from ..inference.contrasts import HypothesisTest
from ..solve.estimate import Estimate
from ..solve.families import Family, Gaussian, NegativeBinomial, Tweedie
from ..solve.families.link_functions import link_name, same_link
from ..solve.families.negative_binomial import likeliest_alphas
from ..solve.problem import Problem
from ..solve.stacked.problem import StackedProblem
from .family_options import read_family
from .fit import Fit


class Smaller(NamedTuple):
    """The smaller fit of a comparison, whoever made it.

    `columns` gives its `rank` independent columns on some rows. `fixed` is any part of its linear
    `predictor` that constraints hold at other values than zero, and `pins` are any points that
    do the same to one of our curves.
    """

    name: str
    rows: Sample
    family: Family
    predictor: Array
    columns: Callable[[Sample], Array]
    rank: int
    pins: list[Pin]
    fixed: Array | None = None
    whitened: bool = False

    @classmethod
    def of(cls, restricted: Any) -> "Smaller":
        if not isinstance(getattr(restricted, "_fit", None), Fit):
            return cls._of_stock(StockKind.of(restricted, "restricted"))
        if not hasattr(restricted, "df_resid"):
            raise InputError(
                f"restricted is a {type(restricted).__name__}; give what fit() returns."
            )
        if hasattr(restricted, "check_loss"):
            raise NotNestedError(
                "The smaller fit is of a quantile, and this is of the mean; fit both to the mean."
            )
        return cls._of_ours(restricted._fit)

    @classmethod
    def _of_ours(cls, fit: Fit) -> "Smaller":
        estimate, rows = fit.estimate, fit.spec.observed
        if estimate.design.penalised:
            raise NotNestedError("A penalised fit is not nested in another; compare them by gcv.")
        if estimate.tangent is not None:
            raise NotNestedError(
                "The smaller fit has free knots, so it is not nested in one with given knots; "
                "compare them by bic."
            )
        columns, family = partial(nested.basis_on, estimate, rows), fit.family or Gaussian()
        pins = _pins(fit) if np.any(estimate.design.baseline) else []
        name, rank = fit.spec.model_name, round(estimate.edf)
        return cls(name, rows, family, fit.predictor, columns, rank, pins)

    @classmethod
    def _of_stock(cls, kind: StockKind) -> "Smaller":
        family, exog = read_family(kind.family()), np.asarray(kind.model.exog)
        rows = Sample(np.asarray(kind.model.endog), {}, kind.weights, extras=kind.extras)
        predictor, fixed = exog @ kind.params, None
        if (restrictions := kind.restrictions).size:
            free = linalg.null_space(restrictions)
            held = kind.params - free @ (free.T @ kind.params)
            if np.linalg.norm(held) > 1e-10 * np.linalg.norm(kind.params):
                fixed = exog @ held
            exog = exog @ free
        lengths = np.linalg.norm(exog, axis=0)
        basis = exog[:, lengths > 0] / lengths[lengths > 0]
        if basis.size:
            basis = linalg.orth(basis)
        columns = partial(nested.rows_of, basis)
        return cls(
            kind.name, rows, family, predictor, columns, basis.shape[1], [], fixed, kind.is_whitened
        )


def _described(family: Family) -> str:
    power = f" of power {family.power:g}" if isinstance(family, Tweedie) else ""
    alpha = f" of alpha {family.alpha:g}" if isinstance(family, NegativeBinomial) else ""
    link = link_name(family.link)
    link = f"Power({family.link.power:g})" if link == "Power" else link
    return f"{family.name}{power}{alpha} with the link {link}"


def _same_variance(first: Family, second: Family) -> bool:
    # Within one family, the variance at any mean but 1 tells the parameters apart.
    return bool(first.variance(0.5) == second.variance(0.5))


def _check_same_likelihood(fit: Fit, smaller: Smaller) -> None:
    """Refuse fits that differ in anything but their columns."""
    family, other, rows = fit.family or Gaussian(), smaller.family, fit.spec.observed
    same_variance = type(other) is type(family) and (
        family.estimated_parameters or _same_variance(family, other)
    )
    if not (same_variance and same_link(family.link, other.link)):
        raise NotNestedError(
            f"The fits differ in their family or link: this is {_described(family)}, and the "
            f"{smaller.name} is {_described(other)}; give both the same, or compare them by aic."
        )
    if not (
        np.array_equal(smaller.rows.endog, rows.endog)
        and np.allclose(smaller.rows.full_weights, rows.full_weights, 1e-12, 0)
    ):
        raise InputError(
            f"The fits are to different data ({len(rows)} and {len(smaller.rows)} rows); "
            "fit both to the same y, rows and weights."
        )
    if not np.allclose(smaller.rows.offset, rows.offset, 1e-5, 1e-8 * np.abs(rows.offset).max()):
        raise NotNestedError("The fits have different offsets or exposures; give both the same.")
    if smaller.whitened and not fit.problem.noise.correlated:
        raise NotNestedError(
            f"The {smaller.name} fit has correlated errors, and this one has not; fit the smaller "
            "with OLS or WLS, or give this one noise=."
        )
    if np.any(fit.estimate.design.baseline) and smaller.pins != _pins(fit):
        raise NotNestedError("The smaller fit must pass through the same points; give it through.")
    if smaller.pins and smaller.pins != _pins(fit):
        raise NotApplicableError("Only one fit has these points; test them with get_prediction.")


def _checked_smaller(fit: Fit, restricted: Any) -> Smaller:
    if fit.outcome.details.terms:
        raise NotApplicableError(
            "Penalised fits are not nested in each other; use test_terms(), or compare them by aic."
        )
    fit.estimate.design.require_unpenalised("An F test of nested models")
    if fit.estimate.tangent is not None:
        raise NotApplicableError(
            "A free knot has no place under the null, so F does not apply; test the fit's "
            "need of a knot with the model's test_any_knot(), or compare the fits by bic."
        )
    smaller = Smaller.of(restricted)
    _check_same_likelihood(fit, smaller)
    return smaller


def _within(smaller: Smaller, problem: Problem, larger: Estimate) -> Array:
    """Return an orthonormal basis of a smaller model, in that of a least-squares fit."""
    if smaller.fixed is not None:
        known = problem.with_rows(replace(problem.sample, endog=smaller.fixed)).fit(larger.design)
        if known.deviance > 1e-10 * known.totals.uncentered_tss:
            raise NotNestedError(
                "The constraints of the smaller fit keep a term that this one lacks; add it here."
            )
    return nested.nested_coordinates(larger, problem, smaller.columns, smaller.rank)


def _has_estimated_alpha(smaller: Smaller, means: Array) -> bool:
    """Whether its alpha is the most likely one. statsmodels' GLM is given that as a number."""
    rows, family = smaller.rows, smaller.family
    assert isinstance(family, NegativeBinomial)
    likeliest = likeliest_alphas(rows.endog[None], means[None], rows.full_weights)[0]
    return family.estimates_alpha or bool(np.isclose(family.alpha, likeliest, 0.01, 1e-4))


def likelihood_ratio(fit: Fit, restricted: Any) -> HypothesisTest:
    """Test a family's fit against a smaller one, by the deviance."""
    family, larger, smaller = fit.family, fit.estimate, _checked_smaller(fit, restricted)
    assert family is not None
    at_start, rows = fit.problem.at_start, fit.spec.observed
    parameters = _within(smaller, at_start, at_start.fit(larger.design)).shape[1]
    if family.is_hazard:
        of_smaller = float(family.linearised(rows, smaller.predictor).deviance)
        if not np.isclose(of_smaller, -2 * restricted.llf, rtol=1e-9):
            raise NotNestedError("The fits differ in their times, strata or ties; give the same.")
        return nested.deviance_test(larger, of_smaller, parameters, "")
    means = family.mean(rows, smaller.predictor)
    if _same_variance(family, smaller.family):
        deviance = rows.full_weights @ family.unit_deviance(rows.endog, means)
        return nested.deviance_test(larger, float(deviance), parameters, "")
    # Deviances at two values of alpha have different origins, so the likelihoods are compared.
    gain = family.log_likelihood(rows, fit.fitted, 1) - smaller.family.log_likelihood(
        rows, means, 1
    )
    if not _has_estimated_alpha(smaller, means):
        parameters -= 1  # The null hypothesis fixes alpha too.
    return nested.deviance_test(larger, larger.deviance + 2 * gain, parameters, "")


class Nested(NamedTuple):
    """A least-squares fit, and an orthonormal basis `inner` of a smaller model nested in it.

    The smaller model is judged under this one's noise, whatever it found itself.
    """

    fit: Fit
    inner: Array

    @classmethod
    def of(cls, fit: Fit, restricted: Any) -> "Nested":
        smaller = _checked_smaller(fit, restricted)
        if smaller.fixed is not None:
            raise NotApplicableError(
                f"The {smaller.name} fit is constrained to other values than zero; test those "
                "constraints with this fit's f_test."
            )
        return cls(fit, _within(smaller, fit.problem, fit.estimate))

    @property
    def omitted_effects(self) -> Array:
        """The part of Q'y outside the smaller model. Its squares add to the residual sum."""
        effects = np.asarray(self.fit.estimate.effects)
        return np.asarray(effects - self.inner @ (effects @ self.inner))

    def f_test(self) -> HypothesisTest:
        estimate, rank = self.fit.estimate, self.inner.shape[1]
        if self.fit.cov_type.robust:
            return nested.subspace_test(estimate, self.fit.problem, self.inner, "")
        return nested.deviance_test(
            estimate,
            estimate.deviance + float(self.omitted_effects @ self.omitted_effects),
            rank,
            "",
        )

    def _chi_square(self, statistic: Callable[[], Any]) -> tuple[float, float, float]:
        df = float(self.fit.estimate.edf - self.inner.shape[1])
        value = float(statistic()) if self.fit.estimate.testable else np.nan
        return value, float(special.chdtrc(df, value)), df

    def likelihood_ratio(self) -> tuple[float, float, float]:
        estimate, omitted_effects = self.fit.estimate, self.omitted_effects
        if estimate.loss.fixed_scale:
            return self._chi_square(lambda: omitted_effects @ omitted_effects / estimate.scale)
        return self._chi_square(
            lambda: (
                estimate.totals.nobs
                * np.log1p(omitted_effects @ omitted_effects / estimate.deviance)
            )
        )

    def score_test(self, demean: bool, use_larger: bool) -> tuple[float, float, float]:
        fitted = self.fit.estimate, self.fit.problem, self.fit.cov_type
        return self._chi_square(
            partial(nested.lagrange_multiplier, *fitted, self.omitted_effects, demean, use_larger)
        )


def _pins(fit: Fit) -> list[Pin]:
    return [pin for margin in fit.estimate.design.margins for pin in margin.space.pins]


def stacked_likelihood_ratio(fit: Fit, restricted: Any) -> HypothesisTest:
    """Test a fit of several predictors against a smaller one of the same likelihood."""
    other = getattr(restricted, "_fit", None)
    problem, smaller = fit.problem, getattr(other, "problem", None)
    assert isinstance(problem, StackedProblem)
    if not (isinstance(other, Fit) and isinstance(smaller, StackedProblem)):
        raise NotNestedError(
            f"The smaller fit must be of the {problem.loss.likelihood.name} family too, by this "
            'package; for a constant spread give it dispersion="1".'
        )
    for part in (fit, other):
        if part.estimate.design.penalised or part.estimate.tangent is not None:
            raise NotApplicableError(
                "Fits with a penalty or a free knot are not nested in each other; use "
                "test_terms(), or compare them by aic."
            )
    rows, estimate = smaller.sample, other.estimate
    is_alike = len(rows) == len(problem.sample) and np.array_equal(rows.endog, problem.sample.endog)
    if not (
        is_alike
        and np.isclose(
            problem.loss.deviance(problem.sample, other.predictor), estimate.deviance, 1e-9
        )
    ):
        raise NotNestedError(
            "The fits differ in their family, link, rows or weights; give the same."
        )
    columns = partial(nested.basis_on, estimate, rows)
    larger = problem.at_start.fit(fit.estimate.design)
    nested.nested_coordinates(larger, problem.at_start, columns, round(estimate.edf))
    return nested.deviance_test(fit.estimate, estimate.deviance, estimate.edf, "")
