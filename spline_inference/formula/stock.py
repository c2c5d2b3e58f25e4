"""Knot tests for statsmodels' own fits, where the formula has our terms."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from ..basis.design import Design
from ..basis.factors import SplineFactor
from ..basis.jumps import PlusColumns
from ..basis.terms import Term
from ..core.compat import formula_factors
from ..core.errors import InputError
from ..core.stock_kinds import StockKind
from ..core.types import Array, IntArray
from ..inference.contrasts import Contrasts, HypothesisTest
from ..inference.knot_tests import knot_table
from ..solve.covariance import matrix_root
from .terms import TERMS, TermState

__all__ = ["test_knots"]


class StockFit(NamedTuple):
    """The coefficients of the formula's columns, without any others.

    `null` spans the directions that the data do not determine, and `free` those that any
    constraints allow. `df_denom` is that of F tests.
    """

    params: Array
    covariance: Array
    null: Array
    free: Array
    df_denom: float

    @classmethod
    def of(cls, kind: StockKind) -> "StockFit":
        results, df_denom = kind.results, np.inf
        if not np.isfinite(kind.params).all():
            raise InputError(
                "The fit has coefficients that are NaN, as it did not converge; try "
                'fit(method="bfgs"), or fewer knots.'
            )
        if results.use_t or hasattr(results, "ssr"):
            df_denom = getattr(results, "df_resid_inference", results.df_resid)
        try:
            covariance = np.asarray(results.cov_params())[kind.columns, kind.columns]
        except ValueError as error:
            raise InputError(
                f"This fit of {kind.name} has no covariance, as its Hessian was singular or "
                "skipped; fit it again, with fewer knots if need be."
            ) from error
        restrictions = kind.restrictions
        free = linalg.null_space(restrictions) if restrictions.size else np.eye(kind.params.size)
        free[np.abs(free) < 1e-14] = 0  # A coefficient that is fixed must not vary by rounding.
        return cls(kind.params, covariance, _null_space(kind), free, float(df_denom))


def _null_space(kind: StockKind) -> Array:
    exog, restrictions = np.asarray(kind.model.exog), kind.restrictions
    rows, size = exog.shape
    if restrictions.size or not hasattr(kind.results, "df_resid"):
        return np.asarray(linalg.null_space(np.vstack([np.linalg.qr(exog, "r"), restrictions])))
    # The rank is the one that statsmodels found. A row counts as often as its frequency weight.
    rank = round(getattr(kind.model, "wnobs", rows) - kind.results.df_resid)
    if rank >= size:
        return np.zeros((size, 0))
    return np.asarray(np.linalg.svd(np.linalg.qr(exog, "r"))[2][rank:].T)


def test_knots(results: Any) -> pd.DataFrame:
    """Test whether each knot can be removed, in a statsmodels fit with spline terms.

    The tests are Wald tests with the fit's covariance. Where the fit estimates no residual
    variance, as in a Poisson or logistic model, p-values come from chi-square.

    Parameters
    ----------
    results : results
        A fit from ``smf.ols``, ``smf.wls``, ``smf.glm`` or the like, or from this package.
        :doc:`/docs/statsmodels` lists the kinds.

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
    kind = StockKind.of(results)
    positions = dict(_positions_in_params(results))
    params, covariance, null, free, df_denom = StockFit.of(kind)

    def estimator(plus: PlusColumns) -> tuple[Contrasts, IntArray]:
        spline, places = plus.spline, positions[plus]
        if spline.style == "plus":
            knot_rows = np.eye(spline.kept.size)[np.ix_(plus.knotted, spline.kept.ravel())]
        else:
            knot_rows = (plus.rows_in_spline(plus.knotted) @ spline.in_bsplines).toarray()
        rows = np.kron(knot_rows, np.eye(places.shape[1]))
        chosen = places.ravel() - kind.columns.start
        root = matrix_root(rows @ covariance[np.ix_(chosen, chosen)] @ rows.T)
        rounding = 1e-8 * np.abs(rows).sum(axis=1)
        not_estimable = np.abs(rows @ null[chosen]).sum(axis=1) > rounding
        # A jump that a constraint has fixed has no variance, and so no test.
        root[np.abs(rows @ free[chosen]).sum(axis=1) <= rounding] = 0
        root[not_estimable] = np.nan
        members = np.arange(len(rows)).reshape(len(knot_rows), -1)
        return Contrasts(np.where(not_estimable, np.nan, rows @ params[chosen]), root), members

    def test(contrasts: Contrasts) -> HypothesisTest:
        return HypothesisTest.from_f(*contrasts.wald(), df_denom, "")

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


def _positions_in_params(results: Any) -> Iterator[tuple[PlusColumns, IntArray]]:
    """Yield each spline, with a row for each of its columns: where in `params` it appears."""
    for term, factor, spline, columns in stock_splines(results):
        places = []
        for number, name in enumerate(spline.names):
            forms = [f":{factor}{end}:" for end in (f"[{number}]", f"[{name}]", "")]
            places.append(
                [at for at, label in columns.items() if any(f in f":{label}:" for f in forms)]
            )
        design = Design((Term(term, (spline,)),))
        yield PlusColumns(design, term, spline), np.array(places)
