"""Checks of the residuals that need the rows at hand, and know what order and values they have."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats
from statsmodels.tsa.stattools import acf

from ..core.sample import Sample
from ..core.types import Array, BoolArray
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .correlation import lag_one
from .model import ROWS, along_x, only_x

# Enough rows to show whatever matters. More are thinned, but for the correlation.
MOST_ROWS = 20_000
# Stretches whose scatter is compared: enough to see a loud middle, each with rows enough to tell.
_STRETCHES, _ROWS_EACH = 7, 12
_MOST_VARIABLES = 12
# Above this median, a count is near enough to normal.
_SMALL_COUNT = 10
# Rows whose y falls against its trend in fewer than this share of steps were sorted by it.
_SORTED = 0.01
# A season shows this often, as a peak of this correlation and of this many standard errors, which
# chance seldom gives at any of some hundred lags. Its first peak is nearly as high as the highest.
_LEAST_CYCLES, _LEAST_SEASON, _SEASON_SES, _NEARLY = 3, 0.2, 3.5, 0.9
FITTED = "the fitted value"


def residual_checks(
    estimate: Estimate, problem: Problem, observed: Array, outliers: BoolArray, in_time: bool
) -> dict[str, Any]:
    """Return the kind of `response`, the `correlation` along an `order`, and a test of variance.

    `in_time` says that the user gave the rows an order. Without any, `order` is None. The test's
    p-value is `variance`, and the scatter changes most surely `with` that variable. A `season` is
    a lag and the correlation there. Independent errors would leave the `expected_correlation`.
    """
    order, ordered, is_outlier = _in_order(estimate, problem, observed, outliers, in_time)
    rows = problem.sample
    known_order = in_time or order != ROWS or _is_dated(rows) or _is_a_series(estimate, rows)
    series, expected = np.zeros(0), 0.0
    if order:
        # An outlier that was set aside keeps its place, with a residual of zero.
        series = np.where(is_outlier, 0, ordered.at_rows(estimate).residuals)
    if problem.noise.correlated:
        series = series[getattr(problem.noise, "order", ...)]
    elif order and known_order and estimate.design.penalised and problem.linear:
        expected = _expected_correlation(estimate, ordered)
    if len(rows) > MOST_ROWS and not problem.noise.correlated:
        problem = problem.with_rows(
            rows := rows.take(slice(None, None, -(-len(rows) // MOST_ROWS)))
        )
    eta, errors, _ = problem.at_rows(estimate)
    keys = [key for key in estimate.design.fixed_keys if rows.inputs[key].ndim == 1]
    along = {key: rows.inputs[key] for key in keys[:_MOST_VARIABLES]}
    along |= {} if len(along) == 1 else {FITTED: eta}
    pvalues = {name: _equal_scatter(errors, values) for name, values in along.items()}
    worst = min(pvalues, key=pvalues.__getitem__)
    return {
        "response": _kind_of(observed),
        "order": order,
        "correlation": float(lag_one(series)) if order else np.nan,
        "expected_correlation": expected,
        "known_order": known_order,
        "season": _season(series[:MOST_ROWS]) if order and known_order else None,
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


def _in_order(
    estimate: Estimate, problem: Problem, y: Array, outliers: BoolArray, in_time: bool
) -> tuple[str | None, Problem, BoolArray]:
    """Return what the rows run along, if anything, and the rows and outliers in that order.

    Correlated noise keeps an order of its own, so its rows are returned as they are.
    """
    rows, key = problem.sample, only_x(estimate.design)
    if problem.noise.correlated:
        return ROWS, problem, outliers
    if key is not None and not in_time:
        near, aside = rows, outliers
        if len(rows) > MOST_ROWS:  # A stretch from the middle will do.
            x = rows.inputs[key]
            shares = 0.5 + np.array([-0.5, 0.5]) * MOST_ROWS / len(rows)
            low, high = np.quantile(x[:: len(rows) // 1_000], shares)
            near, aside = rows.take(middle := (x >= low) & (x <= high)), outliers[middle]
        if (series := along_x(near, key)) is not None:
            return key, problem.with_rows(near.take(series.order)), aside[series.order]
    steps = np.diff(y)
    by_response = min(np.mean(steps > 0), np.mean(steps < 0)) < _SORTED
    if not (in_time or _is_dated(rows)) and (key is not None or by_response):
        return None, problem, outliers
    return ROWS, problem, outliers


def _expected_correlation(estimate: Estimate, ordered: Problem) -> float:
    """Return the lag-1 correlation that a smoother leaves in the residuals of independent errors.

    The residuals have a covariance of I - H, so it is -sum(H[i, i + 1]) / sum(1 - H[i, i]). A
    flexible curve that absorbs autocorrelated errors leaves a correlation near 0, well above this.
    """
    stretch = ordered.with_rows(ordered.sample.take(slice(MOST_ROWS)))
    shared = df_resid = 0.0
    for part in stretch.linearised(estimate, leverage=True):
        rows = part.block.whiten(part.rows)
        # The variance of a step between neighbours is H[i, i] + H[j, j] - 2 H[i, j].
        steps = estimate.bread.variances(rows[1:] - rows[:-1])
        shared += np.sum(part.leverage[1:] + part.leverage[:-1] - steps) / 2
        df_resid += np.sum(1 - part.leverage)
    return float(-shared / df_resid) if df_resid > 0 else 0.0


def _is_a_series(estimate: Estimate, rows: Sample) -> bool:
    """Whether the variable of some curve rises from each row to the next, as a time does."""
    keys = {margin.key for margin in estimate.design.fixed.margins}
    return any((np.diff(rows.inputs[key]) > 0).all() for key in keys)


def _is_dated(rows: Sample) -> bool:
    return isinstance(rows.index, pd.DatetimeIndex | pd.PeriodIndex)


def _season(errors: Array) -> list[float] | None:
    """Return the lag at which the errors plainly repeat, if any, and their correlation there."""
    if not np.ptp(errors):
        return None
    # Two outliers alone would make a peak at their distance, so normal scores stand for the errors.
    scores = stats.norm.ppf(stats.rankdata(errors) / (errors.size + 1))
    found = acf(scores, nlags=errors.size // _LEAST_CYCLES)
    se = np.sqrt((2 * np.cumsum(found**2) - 1) / errors.size)  # Bartlett's, for the next lag.
    lags = signal.find_peaks(found)[0]
    dips = np.minimum.accumulate(found)[lags] < 0  # As it must, between the peaks of a cycle.
    plain = dips & (found[lags] > np.maximum(_SEASON_SES * se[lags - 1], _LEAST_SEASON))
    if not plain.any():
        return None
    # The multiples of a period are peaks too, and by chance may be a little higher.
    lag = lags[plain][np.argmax(found[lags[plain]] >= _NEARLY * found[lags[plain]].max())]
    return [float(lag), float(found[lag])]
