"""The test of a fit against a smaller one, which may be ours or statsmodels'."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..basis.space import Pin
from ..core.errors import InputError, NotApplicableError, NotNestedError
from ..core.types import Array
from ..inference import nested
from ..inference.contrasts import HypothesisTest
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .families import read_family
from .fit import Fit


def _model_of(restricted: Any) -> Any:
    if not hasattr(restricted, "df_resid") or not hasattr(restricted, "model"):
        raise InputError(f"restricted is a {type(restricted).__name__}; give what fit() returns.")
    return restricted.model


def _within(fit: Fit, restricted: Any, problem: Problem, own: Estimate) -> Array:
    """Return an orthonormal basis of a smaller model, in that of a least-squares fit."""
    theirs: Fit | None = getattr(restricted, "_fit", None)
    sample, other = fit.spec.observed, _model_of(restricted)
    if fit.estimate.design.additive:
        raise NotApplicableError(
            "Penalised fits are not nested in each other; use test_terms(), or compare them by aic."
        )
    fit.estimate.design.require_unpenalised("An F test of nested models")
    if fit.estimate.tangent is not None:
        raise NotApplicableError(
            "A free knot has no place under the null, so F does not apply; test the fit's "
            "need of a knot with the model's test_any_knot(), or compare the fits by bic."
        )
    if theirs and theirs.estimate.design.penalised:
        raise NotNestedError("A penalised fit is not nested in another; compare them by gcv.")
    weights = (
        other.iweights * other.n_trials
        if hasattr(other, "iweights")
        else getattr(other, "weights", 1.0)
    )
    if not (
        np.array_equal(other.endog, sample.endog)
        and np.allclose(weights, sample.full_weights, 1e-12, 0)
    ):
        raise InputError(
            f"The fits are to different data ({len(sample)} and {len(other.endog)} rows); "
            "fit both to the same y, rows and weights."
        )
    if np.any(fit.estimate.design.baseline) and (not theirs or _pins(theirs) != _pins(fit)):
        raise NotNestedError("The smaller fit must pass through the same points; give it through.")
    if theirs and np.any(theirs.estimate.design.baseline) and _pins(theirs) != _pins(fit):
        raise NotApplicableError("Only one fit has these points; test them with get_prediction.")
    rank = round(own.totals.nobs - restricted.df_resid)
    if theirs:
        columns = partial(nested.basis_on, theirs.estimate, theirs.spec.observed)
    else:
        table = np.linalg.svd(other.exog, full_matrices=False)[0][:, :rank]
        columns = partial(nested.rows_of, table)
    return nested.nested_coordinates(own, problem, columns, rank)


def likelihood_ratio(fit: Fit, restricted: Any) -> HypothesisTest:
    """Test a family's fit against a smaller one, by the deviance."""
    family, own, other = fit.family, fit.estimate, _model_of(restricted)
    smaller = read_family(other.family) if hasattr(other, "family") else None
    assert family is not None
    same = smaller and (smaller.name, smaller.power, type(smaller.link)) == (
        family.name,
        family.power,
        type(family.link),
    )
    if not (smaller and same and (family.estimates_alpha or smaller.alpha == family.alpha)):
        raise NotNestedError(
            "The fits differ in their family or link; give both the same, or compare them by aic."
        )
    calm = fit.problem.calm
    rank = _within(fit, restricted, calm, calm.fit(own.design)).shape[1]
    known = sum(
        part for name in ("offset", "exposure") if (part := getattr(other, name, None)) is not None
    )
    if not np.allclose(known, fit.spec.observed.offset):
        raise NotNestedError("The fits have different offsets or exposures; give both the same.")
    deviance = restricted.deviance
    if smaller.alpha != family.alpha:
        deviance = own.deviance + 2 * (fit.problem.loglike(own.deviance) - restricted.llf)
    return nested.deviance_test(own, deviance, rank, "")


class Nested(NamedTuple):
    """A least-squares fit, and an orthonormal basis of a smaller model in its own.

    The smaller model is judged under this one's noise, whatever it found itself.
    """

    fit: Fit
    inner: Array

    @classmethod
    def of(cls, fit: Fit, restricted: Any) -> "Nested":
        return cls(fit, _within(fit, restricted, fit.problem, fit.estimate))

    @property
    def lost(self) -> Array:
        effects = np.asarray(self.fit.estimate.effects)
        return np.asarray(effects - self.inner @ (effects @ self.inner))

    def f_test(self) -> HypothesisTest:
        own, rank = self.fit.estimate, self.inner.shape[1]
        if self.fit.cov_type.robust:
            return nested.subspace_test(own, self.fit.problem, self.inner, "")
        return nested.deviance_test(own, own.deviance + float(self.lost @ self.lost), rank, "")

    def _chi_square(self, statistic: Callable[[], Any]) -> tuple[float, float, float]:
        df = float(self.fit.estimate.edf - self.inner.shape[1])
        value = float(statistic()) if self.fit.estimate.testable else np.nan
        return value, float(special.chdtrc(df, value)), df

    def likelihood_ratio(self) -> tuple[float, float, float]:
        own, lost = self.fit.estimate, self.lost
        return self._chi_square(lambda: own.totals.nobs * np.log1p(lost @ lost / own.deviance))

    def score_test(self, demean: bool, own: bool) -> tuple[float, float, float]:
        fitted = self.fit.estimate, self.fit.problem, self.fit.cov_type
        return self._chi_square(
            partial(nested.lagrange_multiplier, *fitted, self.lost, demean, own)
        )


def _pins(fit: Fit) -> list[Pin]:
    return [pin for margin in fit.estimate.design.margins for pin in margin.space.pins]
