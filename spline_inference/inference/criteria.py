"""Measures of fit that charge for parameters, and estimates of the error variance."""

from typing import Any

import numpy as np

from ..core.sample import Sample
from ..solve.compression import Totals
from ..solve.ties import pool

CRITERIA = ("aic", "aicc", "bic", "gcv", "sure")
_SORTED_ROWS = 1 << 19


def log_likelihood(ssr: Any, totals: Totals) -> Any:
    with np.errstate(divide="ignore"):
        deviance = totals.nobs * (np.log(2 * np.pi * ssr / totals.nobs) + 1)
    return (totals.log_weight - deviance) / 2


def criterion(name: str, ssr: Any, edf: Any, totals: Totals, sigma2: float = np.nan) -> Any:
    """Return a criterion, for one fit or an array of them. Smaller is better."""
    nobs, edf = totals.nobs, np.asarray(edf, dtype=float)
    if name == "sure":
        return (ssr + 2 * sigma2 * edf) / nobs - sigma2
    with np.errstate(divide="ignore", invalid="ignore"):
        if name == "gcv":
            return np.where(edf < nobs, ssr / nobs / (1 - edf / nobs) ** 2, np.inf)
        price = {"aic": 2.0, "bic": np.log(nobs), "aicc": 2 * nobs / np.maximum(nobs - edf - 1, 0)}
        return price[name] * edf - 2 * log_likelihood(ssr, totals)


def difference_variance(sample: Sample) -> float:
    """Estimate the error variance without a model, or return NaN if the rows are too few.

    Each y is compared with the line through its two neighbours, after pooling ties (Gasser,
    Sroka and Jennen-Steinmetz). The spread within ties counts too.
    """
    x = sample.x
    order = None if (x[1:] >= x[:-1]).all() else np.argsort(x)
    total, count = 0.0, 0
    for start in range(0, x.size, _SORTED_ROWS):
        rows = slice(start, start + _SORTED_ROWS)
        chosen: Any = rows if order is None else order[rows]
        weights = None if sample.weights is None else sample.weights[chosen]
        pooled = pool(sample.endog[chosen], x[chosen], weights)
        gaps, y, variances = np.diff(pooled.exog), pooled.endog, 1 / pooled.weights
        after = gaps[:-1] / (gaps[:-1] + gaps[1:])
        misses = (1 - after) * y[:-2] + after * y[2:] - y[1:-1]
        spread = (1 - after) ** 2 * variances[:-2] + after**2 * variances[2:] + variances[1:-1]
        total += np.sum(misses**2 / spread) + pooled.pure_error
        count += misses.size + x[rows].size - y.size
    return total / count if count else np.nan
