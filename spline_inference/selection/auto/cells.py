"""The data as a bounded number of weighted cells, in units of their own."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...basis.design import Design
from ...basis.factors import Margin
from ...basis.space import SplineSpace
from ...core.errors import InputError
from ...core.sample import Sample
from ...core.totals import Totals
from ...core.types import Array, BoolArray
from ...solve.problem import Problem
from ...solve.ties import Pooled, merge_bins
from .settings import SETTINGS


class Cells:
    """x runs from 0 to 1, y has mean 0 and variance 1, and the weights average 1 a row.

    `borders` lie between neighbouring cells, and `rough_scale` is the variance of the errors.
    """

    design = Design.of_margin(Margin("x", SplineSpace.smoothest([0, 1], 1)))

    def __init__(self, problem: Problem, bounds: tuple[float, float]) -> None:
        given, totals, self.nobs = problem.pooled(), problem.totals, problem.totals.nobs
        self.y_unit = (
            np.sqrt(max(totals.centered_tss, 1e10 * totals.rounding) / totals.weight) or 1.0
        )
        self.weight_unit = totals.weight / totals.nobs
        self.totals = Totals(self.nobs, self.nobs, 0.0, self.nobs, 0.0)
        square = self.y_unit**2 * self.weight_unit
        scale = problem.noise.rough_scale(problem.sample) / square
        self.rough_scale = max(np.nan_to_num(scale, nan=1), SETTINGS.least_variance)
        x = (given.exog - bounds[0]) / (bounds[1] - bounds[0])
        y, weights = (given.endog - totals.mean) / self.y_unit, given.weights / self.weight_unit
        _check_resolved(x, given.exog)
        starts = _starts(x, y, weights, self.rough_scale)
        self.y, self.x, self.weights, _ = merge_bins(Pooled(y, x, weights, 0), np.cumsum(starts))
        within = given.pure_error / square + _scatter(x, y, weights, starts, self.x, self.y)
        self.pooled = Pooled(self.y, self.x, self.weights, within)
        self.borders = ((x[:-1] + x[1:]) / 2)[starts[1:]]
        self.problem = problem.with_rows(Sample(self.y, {"x": self.x}, self.weights), self.totals)
        self.log_n = np.log(max(self.nobs, SETTINGS.least_n))


def _check_resolved(scaled: Array, x: Array) -> None:
    """Refuse x so uneven that most of its values would fall into one cell."""
    firsts = np.flatnonzero(np.r_[True, np.diff(scaled) > SETTINGS.resolution, True])
    at = np.diff(firsts).argmax()
    low, high = firsts[at], firsts[at + 1] - 1
    crowded = scaled[high] - scaled[low] < 1e-3
    if crowded and high - low >= max(x.size / 2, 8):
        raise InputError(
            f"Most of x lies from {x[low]:.6g} to {x[high]:.6g}, which is too narrow to resolve in "
            f"its range of {x[0]:.6g} to {x[-1]:.6g}; drop the distant rows, or take logarithms."
        )


def _scatter(
    x: Array, y: Array, weights: Array, starts: BoolArray, centres: Array, means: Array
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


def _starts(x: Array, y: Array, weights: Array, scale: float) -> BoolArray:
    """Mark the first row of each cell. A cell that holds a step is split there."""
    gaps = np.diff(x)
    starts = np.append(True, gaps > SETTINGS.resolution)
    if starts.sum() <= 1.5 * SETTINGS.most_cells:
        # Repeated runs at nearly the same settings count as ties, or a fit could swing wildly
        # to follow their scatter.
        shares = gaps * uniform_filter1d(gaps, 9) / np.maximum(uniform_filter1d(gaps**2, 9), 1e-300)
        apart = shares > SETTINGS.small_gap
        if np.median(shares) < SETTINGS.clustered and apart.sum() + 1 >= SETTINGS.fewest_clusters:
            starts[1:] &= apart
        return starts
    ranks, share = np.arange(x.size) / x.size, SETTINGS.rank_share
    measure = ((1 - share) * x + share * ranks) * SETTINGS.most_cells
    starts &= np.append(True, np.diff(np.floor(measure + 1e-6)) > 0)
    firsts, cell = np.flatnonzero(starts), np.cumsum(starts) - 1
    mass = np.add.reduceat(weights, firsts)
    drift = np.cumsum(weights * (y - (np.add.reduceat(weights * y, firsts) / mass)[cell]))
    before = np.cumsum(weights) - (np.cumsum(mass) - mass)[cell]
    gains = drift**2 / np.maximum(before * (1 - before / mass[cell]), 0.25 * weights)
    best = np.flatnonzero(
        (gains == np.maximum.reduceat(gains, firsts)[cell]) & (gains > SETTINGS.step_gain * scale)
    )
    best = best[best < x.size - 1]
    starts[best[x[best + 1] - x[best] > SETTINGS.resolution] + 1] = True
    return starts
