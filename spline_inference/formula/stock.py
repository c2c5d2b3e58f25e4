"""Knot tests for statsmodels' own fits, where the formula has our terms."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.jumps import PlusColumns
from ..basis.terms import Term
from ..core.compat import formula_factors
from ..core.errors import InputError
from ..core.types import IntArray
from ..inference.contrasts import Contrasts, HypothesisTest
from ..inference.knot_tests import knot_table
from ..solve.covariance import matrix_root
from .terms import TERMS, TermState

__all__ = ["test_knots"]


def test_knots(results: Any) -> pd.DataFrame:
    """Test that each knot can go, in a statsmodels fit whose formula has spline terms.

    The tests are Wald tests with the fit's covariance. Where the fit estimates no residual
    variance, as in a Poisson or logistic model, p-values come from chi-square.

    Parameters
    ----------
    results : results
        A fit from ``smf.ols``, ``smf.wls``, ``smf.glm`` or the like, or from this package.

    Returns
    -------
    DataFrame
        As from `SplineResults.test_knots`.
    """
    if hasattr(results, "test_knots"):
        return results.test_knots()
    positions = dict(_splines(results))
    if not positions:
        raise InputError(
            "This fit has no bspline, bs_plus or bs_nodes term; fit it from a formula with one."
        )
    params, covariance = np.asarray(results.params), np.asarray(results.cov_params())
    null = np.zeros((params.size, 0))
    # With frequency weights, a row counts in df_resid as often as its weight says.
    nobs = getattr(results.model, "wnobs", results.nobs)
    if (rank := round(nobs - results.df_resid)) < params.size:
        null = np.linalg.svd(np.linalg.qr(results.model.exog, "r"))[2][rank:].T
    student = results.use_t or hasattr(results, "ssr")
    df_denom = getattr(results, "df_resid_inference", results.df_resid) if student else np.inf

    def estimator(plus: PlusColumns) -> tuple[Contrasts, IntArray]:
        spline, places = plus.spline, positions[plus]
        if spline.style == "plus":
            own = np.eye(spline.kept.size)[np.ix_(plus.knotted, spline.kept.ravel())]
        else:
            own = (plus.own_rows(plus.knotted) @ spline.restriction(True)).toarray()
        rows, chosen = np.kron(own, np.eye(places.shape[1])), places.ravel()
        root = matrix_root(rows @ covariance[np.ix_(chosen, chosen)] @ rows.T)
        loose = np.abs(rows @ null[chosen]).sum(axis=1) > 1e-8 * np.abs(rows).sum(axis=1)
        root[loose] = np.nan
        members = np.arange(len(rows)).reshape(len(own), -1)
        return Contrasts(np.where(loose, np.nan, rows @ params[chosen]), root), members

    def test(contrasts: Contrasts) -> HypothesisTest:
        return HypothesisTest.from_f(*contrasts.wald(), df_denom, "")

    return knot_table(list(positions), estimator, test)


# Keeps pytest from collecting this where a user imports it into a test file.
vars(test_knots)["__test__"] = False


def _splines(results: Any) -> Iterator[tuple[PlusColumns, IntArray]]:
    """Yield each spline, with a row for each of its columns: where in `params` it appears."""
    for term, factor, states, columns in formula_factors(results):
        if not re.match(rf"(\w+\.)*({'|'.join(TERMS)})\(", factor):
            continue
        states = [state.get("state") if isinstance(state, dict) else state for state in states]
        splines = [state.spline for state in states if isinstance(state, TermState)]
        if not splines or splines[0] is None:
            raise InputError(
                f"patsy kept no knots for {factor}; import the term, and write it with no prefix."
            )
        places = []
        for number, name in enumerate(splines[0].names):
            forms = [f":{factor}{end}:" for end in (f"[{number}]", f"[{name}]", "")]
            places.append(
                [at for at, own in columns.items() if any(f in f":{own}:" for f in forms)]
            )
        design = Design((Term(term, (splines[0],)),))
        yield PlusColumns(design, term, splines[0]), np.array(places)
