"""Checks of the residuals that need the rows at hand, and know what order and values they have."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..core.types import Array
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .correlation import lag_one
from .model import along_x, only_x

# Enough rows to show whatever matters. More are thinned, but for the correlation.
MOST_ROWS = 20_000
# Stretches whose scatter is compared: enough to see a loud middle, each with rows enough to tell.
_STRETCHES, _ROWS_EACH = 7, 12
_MOST_VARIABLES = 12
# Above this median, a count is near enough to normal.
_SMALL_COUNT = 10
# Rows whose y falls against its trend in fewer than this share of steps were sorted by it.
_SORTED = 0.01
ROWS, FITTED = "the rows", "the fitted value"


def residual_checks(
    estimate: Estimate, problem: Problem, observed: Array, in_time: bool
) -> dict[str, Any]:
    """Return the kind of `response`, the `correlation` along an `order`, and a test of variance.

    `in_time` says that the user gave the rows an order. Without any, `order` is None. The test's
    p-value is `variance`, and the scatter changes most surely `with` that variable.
    """
    order, correlation = _correlation(estimate, problem, observed, in_time)
    rows = problem.sample
    if len(rows) > MOST_ROWS and not problem.noise.correlated:
        problem = problem.with_rows(
            rows := rows.take(slice(None, None, -(-len(rows) // MOST_ROWS)))
        )
    eta, errors, _ = problem.at_rows(estimate)
    keys = [key for key in estimate.design.keys if rows.inputs[key].ndim == 1]
    keys = [key for key in keys if key not in estimate.design.groups][:_MOST_VARIABLES]
    along = {key: rows.inputs[key] for key in keys}
    along |= {} if len(along) == 1 else {FITTED: eta}
    pvalues = {name: _equal_scatter(errors, own) for name, own in along.items()}
    worst = min(pvalues, key=pvalues.__getitem__)
    return {
        "response": _kind_of(observed),
        "order": order,
        "correlation": float(correlation),
        "known_order": in_time
        or order != ROWS
        or isinstance(rows.index, pd.DatetimeIndex | pd.PeriodIndex),
        "variance": min(pvalues[worst] * len(pvalues), 1.0),  # Bonferroni's bound.
        "with": worst,
    }


def _kind_of(y: Array) -> str:
    if np.isin(y, [y.min(), y.max()]).all():
        return "binary"
    whole = y.min() >= 0 and np.array_equal(y, np.round(y))
    return "count" if whole and np.median(y) <= _SMALL_COUNT else "number"


def _equal_scatter(errors: Array, v: Array) -> float:
    """Return the p-value of Fligner and Killeen's rank test, among stretches of a variable."""
    count = int(np.clip(v.size // _ROWS_EACH, 2, _STRETCHES))
    # Rounding must not give an order to fitted values that are equal.
    v = np.round((v - v.mean()) / max(np.ptp(v), 1e-9 * np.abs(v).max(), np.finfo(float).tiny), 6)
    ranks = (stats.rankdata(v) - 0.5) / v.size
    codes = np.unique((ranks * count).astype(int), return_inverse=True)[1]
    scores = stats.norm.ppf((1 + stats.rankdata(np.abs(errors)) / (v.size + 1)) / 2)
    if not (codes.max() and np.ptp(scores)):
        return 1.0
    between = np.sum(np.bincount(codes, scores - scores.mean()) ** 2 / np.bincount(codes))
    return float(stats.chi2.sf(between / scores.var(ddof=1), codes.max()))


def _correlation(
    estimate: Estimate, problem: Problem, y: Array, in_time: bool
) -> tuple[str | None, Any]:
    """Return what the rows run along, if anything, and their lag-one correlation there."""
    rows, key = problem.sample, only_x(estimate.design)
    if problem.noise.correlated:
        errors = problem.at_rows(estimate).residuals[getattr(problem.noise, "order", ...)]
        return ROWS, lag_one(errors)
    if key is not None and not in_time:
        if len(rows) > MOST_ROWS:  # A stretch from the middle will do.
            x = rows.inputs[key]
            shares = 0.5 + np.array([-0.5, 0.5]) * MOST_ROWS / len(rows)
            low, high = np.quantile(x[:: len(rows) // 1_000], shares)
            rows = rows.take((x >= low) & (x <= high))
        if (series := along_x(rows, key)) is not None:
            in_order = problem.with_rows(rows.take(series.order))
            return key, lag_one(in_order.at_rows(estimate).residuals)
    steps = np.diff(y)
    by_response = min(np.mean(steps > 0), np.mean(steps < 0)) < _SORTED
    dated = isinstance(rows.index, pd.DatetimeIndex | pd.PeriodIndex)
    if not (in_time or dated) and (key is not None or by_response):
        return None, np.nan
    return ROWS, lag_one(problem.at_rows(estimate).residuals)
