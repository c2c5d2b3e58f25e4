"""One of statsmodels' own fits, restated in our B-splines."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_model import CountModel
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod.families import links
from statsmodels.regression.linear_model import WLS, RegressionModel
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.robust.robust_linear_model import RLM

from ..core.compat import formula_names, formula_rows
from ..core.errors import InputError, NotApplicableError
from ..core.types import Array
from ..formula.builder import FormulaBuilder
from ..formula.reader import as_table
from ..formula.stock import StockFit, stock_splines
from ..formula.syntax import tidy
from ..inference.cov_type import CovType
from ..inference.links import Link
from ..selection.procedure import Outcome
from ..solve.covariance import RootCovariance, matrix_root
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .fit import Fit
from .sources import with_formula
from .specification import Specification

_RESPONSE = "_fitted_response"


def _link(model: Any) -> Link:
    if isinstance(model, RegressionModel | MixedLM | RLM):
        return Link(known_noise=isinstance(model, WLS))
    function = getattr(getattr(model, "family", model), "link", None)
    function = links.Log() if isinstance(model, PHReg | CountModel) else function
    if function is None or hasattr(model, "exog_infl") or np.ndim(model.endog) > 1:
        raise NotApplicableError(
            f"A {type(model).__name__} fit has no single linear predictor; give one from OLS, WLS, "
            "GLM, GEE, MixedLM, QuantReg or PHReg."
        )
    return Link(function, known_noise=False)


def _table(results: Any, scope: Mapping[str, Any]) -> pd.DataFrame:
    """Return the fit's table, with its response on the rows that it used."""
    frame, labels = formula_rows(results)
    table, model = as_table(frame), results.model
    if len(table) == len(model.endog):
        used: Any = np.ones(len(table), dtype=bool)
    elif table.index.is_unique:
        used = table.index.isin(labels)
    else:
        used = FormulaBuilder(model.formula, table, scope).sample(None, "drop").used
    response = np.full(len(table), np.nan)
    if np.sum(used) == len(model.endog):
        response[np.asarray(used)] = model.endog
    return table.assign(**{_RESPONSE: response})


def _in_our_terms(problem: Problem, plain: Estimate, exog: Array) -> Array:
    """Return the coefficients that make each of statsmodels' columns, which must be exact."""
    sample = problem.sample
    if len(sample) == len(exog):
        rows = plain.design.rows_at(sample.inputs, len(sample))
        found = np.zeros((plain.design.size, exog.shape[1]))
        for _ in range(2):  # The second round wins back the digits that the products lose.
            found += plain.root @ (plain.root.T @ (rows.T @ (exog - rows @ found)))
        if (np.abs(exog - rows @ found).max(axis=0) <= 1e-7 * np.abs(exog).max(axis=0)).all():
            return found
    raise InputError(
        "The formula no longer gives the columns that were fitted; fit again if the data have "
        "changed since, and give the table a unique index."
    )


def stock_fit(results: Any, scope: Mapping[str, Any]) -> Fit:
    if not (hasattr(results, "model") and hasattr(results, "cov_params")):
        raise InputError(
            f"results is a {type(results).__name__}, which has no covariance; give what the "
            "model's fit() returns."
        )
    known = {tidy(code): spline for _, code, spline, _ in stock_splines(results)}
    model, stock, scope = results.model, StockFit.of(results), {**scope, **formula_names(results)}
    if not np.isfinite(stock.params).all():
        raise InputError(
            "The fit has coefficients that are NaN, as it did not converge; try "
            'fit(method="bfgs"), or fewer knots.'
        )
    link, formula = _link(model), f"{_RESPONSE} ~{model.formula.partition('~')[2]}"
    builder = FormulaBuilder(formula, _table(results, scope), scope, known=known)
    sample = builder.sample(None, "drop")
    design, problem = builder.design(sample.inputs), Problem(sample)
    plain = problem.fit(design)
    ours = _in_our_terms(problem, plain, np.asarray(model.exog))
    covariance = RootCovariance(ours @ matrix_root(stock.covariance))
    estimate = replace(
        plain,
        coefficients=ours @ stock.params,
        deviance=results.scale * plain.df_resid if link.known_noise else plain.deviance,
        effects=None,
        sandwich=covariance,
        df_sandwich=stock.df_denom,
        use_t=bool(results.use_t),
    )
    name = model.endog_names if isinstance(model.endog_names, str) else model.endog_names[0]
    name = "hazard" if isinstance(model, PHReg) else name
    spec = Specification(
        type(model).__name__, name, design, problem, builder.reader(sample.used), True
    )
    offsets = (getattr(model, own, None) for own in ("offset", "exposure"))
    on_the_curve = not (isinstance(model, PHReg) or any(np.any(own) for own in offsets))
    spec = replace(
        with_formula(spec, builder),
        formula=model.formula,
        link=replace(link, shows_rows=on_the_curve, has_level=not isinstance(model, PHReg)),
    )
    pooled = str(getattr(results, "cov_type", "")).lower() in ("hac", "cluster")
    caution = "With few lags or clusters under each piece, this p-value is too small." * pooled
    return Fit(
        spec,
        Outcome(estimate),
        CovType(f"that of {spec.model_name}", estimate.use_t, caution=caution),
    )
