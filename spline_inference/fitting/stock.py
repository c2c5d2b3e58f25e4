"""A fit that statsmodels made (a "stock" fit), restated in our B-splines."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..core.compat import formula_names, formula_rows
from ..core.errors import InputError
from ..core.sample import Sample
from ..core.stock_kinds import StockKind
from ..core.types import Array, Rows
from ..formula.builder import FormulaBuilder
from ..formula.reader import as_table
from ..formula.stock import StockFit, stock_splines
from ..formula.syntax import tidy
from ..inference.cov_type import CovType
from ..inference.links import Link
from ..selection.procedure import Outcome
from ..solve.covariance import RootCovariance, matrix_root
from ..solve.families.link_functions import read_link
from ..solve.problem import Problem
from .fit import Fit
from .sources import with_formula
from .specification import Specification

_RESPONSE = "_fitted_response"
_Builder = TypeVar("_Builder", bound=FormulaBuilder)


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


def in_our_terms(sample: Sample, design: Design, exog: Array) -> Array:
    """Return the coefficients that make each of statsmodels' columns, which must be exact."""
    if len(sample) == len(exog):
        root = Problem(sample).fit(design).root
        rows = design.rows_at(sample.inputs, len(sample))
        found = np.zeros((design.size, exog.shape[1]))
        for _ in range(2):  # The second round is a step of iterative refinement.
            found += root @ (root.T @ (rows.T @ (exog - rows @ found)))
        if (np.abs(exog - rows @ found).max(axis=0) <= 1e-7 * np.abs(exog).max(axis=0)).all():
            # Rounding must not tie one term's columns to another's, whose variance may be zero.
            parts = np.abs(found) * abs(rows).max(axis=0).toarray().reshape(-1, 1)
            return np.where(parts > 1e-13 * np.abs(exog).max(axis=0), found, 0.0)
    raise InputError(
        "The formula no longer gives the columns that were fitted; fit again if the data have "
        "changed since, and give the table a unique index."
    )


class _RestrictedCovariance(RootCovariance):
    """What constraints have fixed has a variance of exactly zero, and so no test of its own."""

    def root_of(self, rows: Rows) -> Array:
        root, rounding = super().root_of(rows), 1e-9 * (abs(rows) @ np.abs(self.root)).sum(axis=1)
        return np.where((np.abs(root).sum(axis=1) > rounding)[:, None], root, 0.0)


def _covariance(stock: StockFit, ours: Array) -> RootCovariance:
    free = stock.free
    root = ours @ free @ matrix_root(free.T @ stock.covariance @ free)
    return RootCovariance(root) if len(free) == free.shape[1] else _RestrictedCovariance(root)


def _weighted(sample: Sample, kind: StockKind) -> Sample:
    """Return the rows with the fit's weights and offsets. A row of weight zero keeps its place."""
    weights = np.maximum(kind.weights, np.finfo(float).eps ** 4 * kind.weights.max())
    return replace(sample, weights=None if (weights == 1).all() else weights, extras=kind.extras)


def stock_builder(results: Any, scope: Mapping[str, Any], builder: type[_Builder]) -> _Builder:
    """Read a fit's formula on its rows, with the knots that it had."""
    known = {tidy(code): spline for _, code, spline, _ in stock_splines(results)}
    scope = {**scope, **formula_names(results)}
    formula = f"{_RESPONSE} ~{results.model.formula.partition('~')[2]}"
    return builder(formula, _table(results, scope), scope, known=known)


def stock_fit(kind: StockKind, scope: Mapping[str, Any]) -> Fit:
    results = kind.results
    link = Link(
        read_link(kind.link()),
        known_noise=kind.has_known_noise,
        shows_rows=not (kind.is_hazard or "offset" in kind.extras),
        has_level=not kind.is_hazard,
    )
    builder = stock_builder(results, scope, FormulaBuilder)
    model, stock = results.model, StockFit.of(kind)
    sample = builder.sample(None, "drop")
    design = builder.design(sample.inputs)
    ours = in_our_terms(sample, design, np.asarray(model.exog))
    problem = Problem(_weighted(sample, kind))
    plain = problem.fit(design)
    estimate = replace(
        plain,
        coefficients=ours @ stock.params,
        deviance=results.scale * results.df_resid if link.known_noise else plain.deviance,
        edf=plain.totals.nobs - results.df_resid,
        effects=None,
        sandwich=_covariance(stock, ours),
        df_sandwich=stock.df_denom,
        use_t=bool(results.use_t),
    )
    name = model.endog_names if isinstance(model.endog_names, str) else model.endog_names[0]
    name = "hazard" if kind.is_hazard else name
    spec = Specification(kind.name, name, design, problem, builder.reader(sample.used), True)
    spec = replace(with_formula(spec, builder), formula=model.formula, link=link)
    caution = ""
    if str(getattr(results, "cov_type", "")).lower() in ("hac", "cluster"):
        caution = "With few lags or clusters under each piece, this p-value is too small."
    return Fit(
        spec,
        Outcome(estimate),
        CovType(f"that of {spec.model_name}", estimate.use_t, caution=caution),
    )
