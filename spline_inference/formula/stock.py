"""Knot tests for statsmodels' own fits, where the formula has our terms."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.factors import SplineFactor
from ..basis.jumps import PlusColumns
from ..basis.terms import Term
from ..core.compat import formula_factors
from ..core.errors import InputError
from ..core.types import Array, IntArray
from ..inference.contrasts import Contrasts, HypothesisTest
from ..inference.knot_tests import knot_table
from ..solve.covariance import matrix_root
from .terms import TERMS, TermState

__all__ = ["test_knots"]


class StockFit(NamedTuple):
    """The coefficients of the mean, without any of the variance. `df_denom` is that of F tests."""

    params: Array
    covariance: Array
    rank: int
    df_denom: float

    @classmethod
    def of(cls, results: Any) -> "StockFit":
        rows, size = results.model.exog.shape
        # With frequency weights, a row counts in df_resid as often as its weight says.
        rank = min(round(getattr(results.model, "wnobs", rows) - results.df_resid), size)
        student = results.use_t or hasattr(results, "ssr")
        df = getattr(results, "df_resid_inference", results.df_resid) if student else np.inf
        covariance = np.asarray(results.cov_params())[:size, :size]
        return cls(np.asarray(results.params)[:size], covariance, rank, float(df))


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

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> import spline_inference as si
    >>> from spline_inference import bs_plus
    >>> stock = smf.ols("speed ~ bs_plus(x, [33.5], degree=1)", si.datasets.load("indy")).fit()
    >>> si.test_knots(stock).round(3)
                               term  knot   jump     se      F  df  pvalue
    0  bs_plus(x, [33.5], degree=1)  33.5  0.322  0.103  9.834   1   0.003
    """
    if hasattr(results, "test_knots"):
        return results.test_knots()
    positions, stock = dict(_places(results)), StockFit.of(results)
    params, covariance, null = stock.params, stock.covariance, np.zeros((stock.params.size, 0))
    if stock.rank < params.size:
        null = np.linalg.svd(np.linalg.qr(results.model.exog, "r"))[2][stock.rank :].T

    def estimator(plus: PlusColumns) -> tuple[Contrasts, IntArray]:
        spline, places = plus.spline, positions[plus]
        if spline.style == "plus":
            own = np.eye(spline.kept.size)[np.ix_(plus.knotted, spline.kept.ravel())]
        else:
            own = (plus.own_rows(plus.knotted) @ spline.in_bsplines).toarray()
        rows, chosen = np.kron(own, np.eye(places.shape[1])), places.ravel()
        root = matrix_root(rows @ covariance[np.ix_(chosen, chosen)] @ rows.T)
        loose = np.abs(rows @ null[chosen]).sum(axis=1) > 1e-8 * np.abs(rows).sum(axis=1)
        root[loose] = np.nan
        members = np.arange(len(rows)).reshape(len(own), -1)
        return Contrasts(np.where(loose, np.nan, rows @ params[chosen]), root), members

    def test(contrasts: Contrasts) -> HypothesisTest:
        return HypothesisTest.from_f(*contrasts.wald(), stock.df_denom, "")

    return knot_table(list(positions), estimator, test)


# Keeps pytest from collecting this where a user imports it into a test file.
vars(test_knots)["__test__"] = False


def stock_splines(results: Any) -> list[tuple[str, str, SplineFactor, dict[int, str]]]:
    """Return each spline with its term, its code, and that term's columns by position."""
    found = []
    for term, factor, states, columns in formula_factors(results):
        if not re.match(rf"(\w+\.)*({'|'.join(TERMS)})\(", factor):
            continue
        states = [state.get("state") if isinstance(state, dict) else state for state in states]
        splines = [state.spline for state in states if isinstance(state, TermState)]
        if splines and splines[0] is not None:
            found.append((term, factor, splines[0], columns))
        elif not factor.startswith("rcs("):  # That may be the user's own.
            raise InputError(
                f"patsy kept no knots for {factor}; import the term, and write it with no prefix."
            )
    if not found:
        raise InputError(
            "This fit has no bspline, bs_plus, bs_nodes or rcs term; write one in its formula."
        )
    return found


def _places(results: Any) -> Iterator[tuple[PlusColumns, IntArray]]:
    """Yield each spline, with a row for each of its columns: where in `params` it appears."""
    for term, factor, spline, columns in stock_splines(results):
        places = []
        for number, name in enumerate(spline.names):
            forms = [f":{factor}{end}:" for end in (f"[{number}]", f"[{name}]", "")]
            places.append(
                [at for at, own in columns.items() if any(f in f":{own}:" for f in forms)]
            )
        design = Design((Term(term, (spline,)),))
        yield PlusColumns(design, term, spline), np.array(places)
