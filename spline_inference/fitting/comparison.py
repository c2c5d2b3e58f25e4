"""The F test of a fit against a smaller one, which may be ours or statsmodels'."""

from functools import partial
from typing import Any

import numpy as np

from ..basis.space import Pin
from ..core.errors import InputError, NotApplicableError, NotNestedError
from ..inference import nested
from ..inference.contrasts import HypothesisTest
from .fit import Fit


def compare(fit: Fit, restricted: Any, theirs: Fit | None) -> HypothesisTest:
    """Test against some results. `theirs` is their fit, if they are from this package."""
    fit.estimate.design.require_unpenalised("An F test of nested models")
    if fit.estimate.tangent is not None:
        raise NotApplicableError(
            "A free knot has no place under the null, so F does not apply; test the fit's "
            "need of a knot with the model's test_any_knot(), or compare the fits by bic."
        )
    if theirs and theirs.estimate.design.penalised:
        raise NotNestedError("A penalised fit is not nested in another; compare them by gcv.")
    problem, other = fit.problem, restricted.model
    sample, weights = fit.spec.observed, getattr(other, "weights", 1.0)
    if not (np.array_equal(other.endog, sample.endog) and np.all(weights == sample.full_weights)):
        raise InputError(
            f"The fits are to different data ({len(sample)} and {len(other.endog)} rows); "
            "fit both to the same y, rows and weights."
        )
    if np.any(fit.estimate.design.baseline) and (not theirs or _pins(theirs) != _pins(fit)):
        raise NotNestedError("The smaller fit must pass through the same points; give it through.")
    if theirs and np.any(theirs.estimate.design.baseline) and _pins(theirs) != _pins(fit):
        raise NotApplicableError("Only one fit has these points; test them with get_prediction.")
    rank = round(restricted.nobs - restricted.df_resid)
    if theirs:
        columns = partial(nested.basis_on, theirs.estimate)
    else:
        table = np.linalg.svd(other.exog, full_matrices=False)[0][:, :rank]
        columns = partial(nested.rows_of, table)
    inner, own = (
        nested.nested_coordinates(fit.estimate, problem, columns, rank),
        fit.estimate,
    )
    if fit.cov_type.robust:
        test = nested.subspace_test(own, problem, inner, "")
    else:
        # The smaller model is judged under this one's noise, whatever it found itself.
        effects = np.asarray(own.effects)
        lost = effects - inner @ (effects @ inner)
        test = nested.deviance_test(own, own.deviance + float(lost @ lost), rank, "")
    return test


def _pins(fit: Fit) -> list[Pin]:
    return [pin for margin in fit.estimate.design.margins for pin in margin.space.pins]
