"""An additive fit's terms, breaks and variances, as tables."""

from typing import Any

import numpy as np
import pandas as pd

from ..basis.factors import NEW_LEVEL
from ..basis.group_functions import InterceptAndSlope, component_names
from ..basis.points import Points
from ..basis.terms import Term
from ..core.sample import missing_key, observed
from ..core.types import Array
from ..engine.components import Component
from ..inference.shares import variance_of_input
from .fit import Fit
from .interactions import variances_of


def concurvity(fit: Fit) -> pd.Series:
    terms = fit.outcome.details.terms
    shares = {name: term.concurvity for name, term in terms.items() if term.concurvity is not None}
    return pd.Series(shares, dtype=float, name="concurvity")


def features(fit: Fit) -> pd.DataFrame:
    rows = []
    for found in fit.outcome.details.breaks or ():
        term = fit.estimate.design.spline_terms[found.term]
        levels = fit.spec.levels(term.keys[-1])
        # The first level may have no curve.
        level = levels[found.level - term.width] if levels else None
        places = np.array([found.place, found.lower, found.upper])
        x, lower, upper = term.margins[0].axis.restore(places)
        rows.append([found.term, level, found.kind, x, found.size, lower, upper])
    return pd.DataFrame(rows, columns=["term", "by", "kind", "x", "size", "lower", "upper"])


def surface_features(fit: Fit) -> pd.DataFrame:
    rows = []
    for found in fit.outcome.details.surface_breaks:
        axis = fit.spec.inputs[found.key].axis
        rows.append([*found[:3], *axis.restore(np.array([found.place, found.lower, found.upper]))])
    return pd.DataFrame(rows, columns=["term", "variable", "kind", "x", "lower", "upper"])


def variance_components(fit: Fit) -> pd.DataFrame:
    """A fit that was saved with no limits has NaN for them."""
    details, estimate = fit.outcome.details, fit.estimate
    rows: dict[str, Component] = {}
    for term in estimate.design.random.terms:
        fitted = details.terms[term.name]
        components = fitted.components or [Component(fitted.variance or 0.0, np.nan, np.nan)]
        rows |= dict(zip(component_names(term), components, strict=True))
    if not fit.family and rows:
        rows["Residual"] = details.residual or Component(estimate.scale, np.nan, np.nan)
    elif not fit.family:
        error_variance = 2 * estimate.scale**2 / max(estimate.df_scale, 1e-9)
        rows["Residual"] = Component.of(estimate.scale, 0, error_variance)
    variances = np.reshape(list(rows.values()), (-1, 3))
    table = np.column_stack([variances[:, 0], np.sqrt(variances)])
    return pd.DataFrame(table, list(rows), ["variance", "sd", "lower", "upper"])


def cov_re(fit: Fit) -> dict[str, pd.DataFrame]:
    tables = {}
    for term in fit.estimate.design.random.terms:
        if isinstance(functions := term.factors[-1], InterceptAndSlope):
            names = list(functions.names)
            tables[term.name] = pd.DataFrame(fit.group_covariances[term.name], names, names)
    return tables


def by_group(fit: Fit, values: Array) -> dict[str, pd.Series | pd.DataFrame]:
    """Return each random effect's share of some values in the order of `params`."""
    tables: dict[str, pd.Series | pd.DataFrame] = {}
    for term in fit.estimate.design.random.terms:
        groups = pd.Index(fit.spec.levels(term.keys[0]), tupleize_cols=False)
        table = np.array(values[fit.estimate.design.slices[term.name]]).reshape(-1, groups.size).T
        if table.shape[1] == 1:
            tables[term.name] = pd.Series(table[:, 0], groups)
        else:
            tables[term.name] = pd.DataFrame(table, groups, list(term.factors[-1].names))
    return tables


def new_group_variance(fit: Fit, points: Points) -> Any:
    """Return what the random effects add for rows in groups that the fit has not seen."""
    total = 0.0
    for term in fit.estimate.design.random.terms:
        columns = Term("", term.factors[1:]).multipliers(points)
        variances = np.sum(columns @ fit.group_covariances[term.name] * columns, axis=1)
        total = total + variances * (points.inputs[term.keys[0]] == NEW_LEVEL)
    return total


def variance_ratios(fit: Fit, points: Points) -> Any:
    """Return the variance of each row's error over the scale, given the inputs that it lacks."""
    details, design = fit.outcome.details, fit.estimate.design
    total = details.complete_ratio
    for key in design.fixed_keys:
        if fit.family or not np.any(lacks := 1 - observed(points.inputs, [key])):
            continue
        if level := details.terms.get(missing_key(key)):
            total = total + lacks * ((level.variance_ratio or 1) - details.complete_ratio)
        else:
            lost = variance_of_input(design, variances_of(fit), key)
            total = total + lacks * lost / max(fit.estimate.scale, np.finfo(float).tiny)
    return total
