"""The data as a bounded number of weighted cells, in units of their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...core.errors import InputError
from ...core.types import Array
from ...inference.criteria import difference_variance
from ...solve.problem import Problem
from ...solve.ties import pool

MOST_CELLS = 2_048
# Values of x that are closer than this share of the range count as tied.
_RESOLUTION = 1e-8


@dataclass(frozen=True, eq=False)
class Cells:
    """x runs from 0 to 1, y has mean 0 and variance 1, and the weights average 1 a row.

    `borders` lie between neighbouring cells, and `within` is the sum of squares inside them.
    """

    x: Array
    y: Array
    weights: Array
    borders: Array
    within: float
    nobs: int
    noise: float
    y_unit: float
    weight_unit: float

    @classmethod
    def of_problem(cls, problem: Problem, bounds: tuple[float, float]) -> "Cells":
        sample, totals = problem.source.whole(), problem.totals
        pooled, noise = pool(sample.endog, sample.x, sample.weights), difference_variance(sample)
        y_unit = np.sqrt(max(totals.centered_tss, 1e10 * totals.rounding) / totals.weight) or 1.0
        weight_unit = totals.weight / totals.nobs
        square = y_unit**2 * weight_unit
        x, y = (
            (pooled.exog - bounds[0]) / (bounds[1] - bounds[0]),
            (pooled.endog - totals.mean) / y_unit,
        )
        weights, noise = (
            pooled.weights / weight_unit,
            max(np.nan_to_num(noise / square, nan=1), 1e-16),
        )
        _check_resolved(x, pooled.exog)
        starts = _starts(x, y, weights, noise)
        cell = np.cumsum(starts).astype(float)
        means, firsts = pool(y, cell, weights), np.flatnonzero(starts)[1:]
        centres = pool(x, cell, weights).endog
        return cls(
            centres,
            means.endog,
            means.weights,
            (x[firsts - 1] + x[firsts]) / 2,
            pooled.pure_error / square + _scatter(x, y, weights, starts, centres, means.endog),
            totals.nobs,
            noise,
            y_unit,
            weight_unit,
        )


def _check_resolved(scaled: Array, x: Array) -> None:
    """Refuse x so uneven that most of its values would fall into one cell."""
    firsts = np.flatnonzero(np.r_[True, np.diff(scaled) > _RESOLUTION, True])
    at = np.diff(firsts).argmax()
    low, high = firsts[at], firsts[at + 1] - 1
    crowded = scaled[high] - scaled[low] < 1e-3
    if crowded and high - low >= max(x.size / 2, 8):
        raise InputError(
            f"Most of x lies from {x[low]:.6g} to {x[high]:.6g}, which is too narrow to resolve in "
            f"its range of {x[0]:.6g} to {x[-1]:.6g}; drop the distant rows, or take logarithms."
        )


def _scatter(
    x: Array, y: Array, weights: Array, starts: Any, centres: Array, means: Array
) -> float:
    """Return the sum of squares within the cells, less what the curve's slope explains."""
    if starts.all() or centres.size < 2:
        return 0.0
    cell = np.cumsum(starts) - 1
    flat = y - means[cell]
    sloped = flat - np.gradient(means, centres)[cell] * (x - centres[cell])
    # Beside a jump the neighbours say nothing about the slope.
    own, other = (np.bincount(cell, weights * misses**2) for misses in (sloped, flat))
    return float(np.where(own > 2 * other, other, own).sum())


def _starts(x: Array, y: Array, weights: Array, noise: float) -> np.ndarray:
    """Mark the first row of each cell. A cell that holds a step is split there."""
    gaps = np.diff(x)
    starts = np.append(True, gaps > _RESOLUTION)
    if starts.sum() <= 1.5 * MOST_CELLS:
        # Repeated runs at nearly the same settings count as ties, or a fit could swing wildly
        # to follow their scatter. Random x are never so clustered.
        shares = gaps * uniform_filter1d(gaps, 9) / np.maximum(uniform_filter1d(gaps**2, 9), 1e-300)
        if np.median(shares) < 0.15 and np.sum(shares > 0.2) >= 7:
            starts[1:] &= shares > 0.2
        return starts
    measure = (x + 3 * np.arange(x.size) / x.size) * (MOST_CELLS / 4)
    starts &= np.append(True, np.diff(np.floor(measure + 1e-6)) > 0)
    firsts, cell = np.flatnonzero(starts), np.cumsum(starts) - 1
    mass = np.add.reduceat(weights, firsts)
    drift = np.cumsum(weights * (y - (np.add.reduceat(weights * y, firsts) / mass)[cell]))
    before = np.cumsum(weights) - (np.cumsum(mass) - mass)[cell]
    gains = drift**2 / np.maximum(before * (1 - before / mass[cell]), 0.25 * weights)
    best = np.flatnonzero(
        (gains == np.maximum.reduceat(gains, firsts)[cell]) & (gains > 25 * noise)
    )
    best = best[best < x.size - 1]
    starts[best[x[best + 1] - x[best] > _RESOLUTION] + 1] = True
    return starts
