"""Rows with one x, replaced by their weighted mean."""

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
    weights: Array
    pure_error: float


def pool(y: Array, x: Array, weights: Array | None) -> Pooled:
    weights = np.ones(x.size) if weights is None else weights
    if not (x[1:] >= x[:-1]).all():
        order = np.argsort(x)
        x, y, weights = x[order], y[order], weights[order]
    starts = np.flatnonzero(np.append(True, x[1:] > x[:-1]))
    if starts.size == x.size:
        return Pooled(y, x, weights, 0.0)
    totals = np.add.reduceat(weights, starts)
    means = np.add.reduceat(weights * y, starts) / totals
    spread = y - np.repeat(means, np.diff(starts, append=x.size))
    return Pooled(means, x[starts], totals, float(np.sum(weights * spread**2)))
