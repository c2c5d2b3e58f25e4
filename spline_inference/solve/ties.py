"""Rows with one x, or in one bin of x, replaced by their weighted mean."""

from typing import Any, NamedTuple

import numpy as np

from ..core.types import Array


class Pooled(NamedTuple):
    """One row for each distinct x, in rising order.

    Attributes
    ----------
    endog : ndarray
        The weighted mean of y.
    exog : array_like
        The distinct x.
    weights : ndarray
        The sum of the weights.
    pure_error : float
        The weighted sum of squares of y about those means.
    """

    endog: Array
    exog: Any
    weights: Any
    pure_error: float


def merge_ties(y: Array, x: Array, weights: Array | None) -> Pooled:
    weights = np.ones(x.size) if weights is None else weights
    if not (x[1:] >= x[:-1]).all():
        order = np.argsort(x)
        x, y, weights = x[order], y[order], weights[order]
    starts = np.flatnonzero(np.append(True, x[1:] > x[:-1]))
    if starts.size == x.size:
        return Pooled(y, x, weights, 0.0)
    totals = np.add.reduceat(weights, starts)
    means = np.add.reduceat(weights * y, starts) / totals
    scatter = y - np.repeat(means, np.diff(starts, append=x.size))
    return Pooled(means, x[starts], totals, float(np.sum(weights * scatter**2)))


def merge_bins(rows: Pooled, bins: Array) -> Pooled:
    """Merge neighbours whose bin numbers have one whole part. Their scatter becomes pure error."""
    bins, first = np.floor(bins), rows.exog[0]
    means, _, weights, within = merge_ties(rows.endog, bins, rows.weights)
    centres = first + merge_ties(rows.exog - first, bins, rows.weights).endog
    return Pooled(means, centres, weights, rows.pure_error + within)
