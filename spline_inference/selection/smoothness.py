"""The choice of the cubic smoothing spline's multiplier."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..core.sample import Sample
from ..core.types import Array, IntArray
from ..inference.criteria import criterion
from ..solve.chain import Chain
from ..solve.compression import Totals
from ..solve.ties import pool
from .path import SearchPath

SMOOTHING_CRITERIA = ("gcv", "loocv", "reml", "sure")
# Up to this many distinct x the search is exact. Beyond, smooth fits are judged on pooled cells.
_EXACT_POINTS = 400
_CELLS_FOR_EACH_DF = 8


@dataclass(frozen=True, eq=False)
class _Cells:
    """Neighbouring rows pooled, with the cell of each row."""

    x: Array
    y: Array
    weights: Array
    within: float
    of_row: IntArray


class SmoothingProblem:
    """The rows sorted and pooled, less their straight line, which no multiplier changes."""

    def __init__(self, sample: Sample, totals: Totals) -> None:
        x, self.totals = sample.x, totals
        order = slice(None) if (x[1:] >= x[:-1]).all() else np.argsort(x)
        x, y, self.row_weights = x[order], sample.endog[order], sample.full_weights[order]
        self.centre = x[0] + np.average(x - x[0], weights=self.row_weights)
        reach = x - self.centre
        leaning = self.row_weights * reach
        self.slope = np.sum(leaning * (y - totals.mean)) / np.sum(leaning * reach)
        self.row_y = y - totals.mean - self.slope * reach
        pooled = pool(self.row_y, x, self.row_weights)
        self.x, self.y, self.weights = pooled.exog, pooled.endog, pooled.weights
        of_row = np.cumsum(np.append(False, x[1:] > x[:-1]))
        self.exact = _Cells(self.x, self.y, self.weights, pooled.pure_error, of_row)
        self._levels: dict[int, _Cells] = {}

        gaps = np.diff(self.x)
        stiffness = (self.weights[1:] + self.weights[:-1]) / 2 * gaps**3
        # A fit has about (this / lam^(1/4)) degrees of freedom up to each x.
        self.progress = np.append(0, np.cumsum(stiffness**0.25)) / np.sqrt(8)
        # From nearly through the points to nearly straight, in the log of lam.
        self.ends = np.log([1e-4 * np.median(stiffness), 25 * totals.weight * np.ptp(x) ** 3])
        self.interpolating = 1e-16 * max(stiffness.min(), 1e-24 * stiffness.max())

    def line(self, x: Array) -> Array:
        return np.asarray(self.totals.mean + self.slope * (x - self.centre))

    def add_line(self, taylor: Array) -> Array:
        pieces = taylor.reshape(-1, 4)
        pieces[:, 0] += self.line(self.x[:-1])
        pieces[:, 1] += self.slope
        return pieces.ravel()

    def cells(self, log_lam: float, each: int) -> _Cells:
        """Return the coarsest cells that leave `each` of them for a degree of freedom."""
        needed = each * (2 + self.progress[-1] * np.exp(-log_lam / 4))
        count = 32 * each * 4 ** max(int(np.ceil(np.log(needed / (32 * each)) / np.log(4))), 0)
        if self.x.size <= max(_EXACT_POINTS, 2 * count):
            return self.exact
        if count not in self._levels:
            # No cell is wide in either measure, so that neither gaps nor clusters are blurred.
            measure = self.progress / self.progress[-1] + np.arange(self.x.size) / self.x.size
            starts = np.append(False, np.diff(np.floor(measure * count / 2)) > 0)
            cell = np.cumsum(starts)
            means = self.x[0] + np.bincount(
                cell, self.weights * (self.x - self.x[0])
            ) / np.bincount(cell, self.weights)
            pooled = pool(self.y, cell.astype(float), self.weights)
            within = self.exact.within + pooled.pure_error
            self._levels[count] = _Cells(
                means, pooled.endog, pooled.weights, within, cell[self.exact.of_row]
            )
        return self._levels[count]

    def score(self, cells: _Cells, log_lams: Array, name: str, sigma2: float) -> Array:
        """Return rows of the criterion, the degrees of freedom and the residual sum."""
        step = max(1, 8_192 // cells.x.size)
        if log_lams.size > step:
            parts = np.array_split(log_lams, -(-log_lams.size // step))
            return np.hstack([self.score(cells, part, name, sigma2) for part in parts])
        chain, totals = Chain(cells.x, cells.weights, np.exp(log_lams)), self.totals
        fitted, variances = chain.states(cells.y)[0], chain.covariances[0, 0]
        weighted = cells.weights * (cells.y - fitted)
        ssr = cells.within + np.sum(weighted * (cells.y - fitted), axis=1)
        ssr, edf = np.maximum(ssr, totals.rounding), np.sum(variances * cells.weights, axis=1)
        if name == "reml":
            penalised = np.maximum(cells.within + np.sum(weighted * cells.y, axis=1), ssr + 1e-300)
            value = (totals.nobs - 2) * np.log(penalised) + chain.log_determinant
        elif name == "loocv":
            room = np.maximum(1 - self.row_weights * variances[:, cells.of_row], 1e-14)
            errors = (self.row_y - fitted[:, cells.of_row]) / room
            value = np.mean(self.row_weights * errors**2, axis=1)
        else:
            value = criterion(name, ssr, edf, totals, sigma2)
        return np.array([value, edf, ssr])


def choose_lam(
    problem: SmoothingProblem, name: str, sigma2: float
) -> tuple[float, int, SearchPath]:
    """Return the best multiplier, and -1 or 1 if it is the rough or the smooth end of the range."""
    spacing = 1.5 if problem.x.size <= _EXACT_POINTS else 3.0
    grid = np.linspace(problem.ends[0], problem.ends[1], int(np.ptp(problem.ends) / spacing) + 2)
    values, edf, ssr = _scan(problem, grid, name, sigma2)
    path = SearchPath(
        "smoothness",
        f"Choice of lam by {name.upper()}",
        "smoothness",
        "The criterion is scanned from near interpolation to a straight line, and its lowest "
        "dips are refined.",
    )
    if ssr[-1] <= problem.totals.rounding:
        best = np.array([grid[-1], values[-1], edf[-1], ssr[-1]])
    else:
        padded = np.concatenate([[np.inf], values, [np.inf]])
        dips = np.flatnonzero((values <= padded[:-2]) & (values < padded[2:]))
        # A dip can be lower between grid points by about the rise to its higher neighbour over 8.
        rises = np.nan_to_num(np.maximum(padded[dips], padded[dips + 2]) - values[dips], posinf=0)
        dips = dips[values[dips] - rises / 4 <= values.min()]
        refined = [
            _refine(problem, grid, dip, name, sigma2) for dip in dips[np.argsort(values[dips])][:3]
        ]
        best = min(refined, key=lambda row: row[1])
    table = [row for row in np.column_stack([grid, values, edf, ssr]) if row[0] != best[0]]
    for row in sorted([*table, best], key=lambda row: row[0]):
        decision = "chosen" if row is best else ""
        path.add(lam=np.exp(row[0]), edf=row[2], sse=row[3], **{name: row[1]}, decision=decision)
    end = int(best[0] > grid[-1] - 0.5) - int(best[0] < grid[0] + 1e-6)
    return float(np.exp(best[0])), end, path


def _scan(problem: SmoothingProblem, grid: Array, name: str, sigma2: float) -> Array:
    levels = [problem.cells(log_lam, _CELLS_FOR_EACH_DF) for log_lam in grid]
    edges = [0, *(at for at in range(1, grid.size) if levels[at] is not levels[at - 1]), grid.size]
    table = np.empty((3, grid.size))
    for start, stop in itertools.pairwise(edges):
        # Pooling shifts the criterion; one shared point lines each level up with the finer one.
        own = problem.score(levels[start], grid[max(start - 1, 0) : stop], name, sigma2)
        if start:
            own[[0, 2]] += (table[:, start - 1] - own[:, 0])[[0, 2], None]
        table[:, start:stop] = own[:, start - stop :]
    return table


def _refine(problem: SmoothingProblem, grid: Array, dip: int, name: str, sigma2: float) -> Array:
    """Return the log of lam at the bottom of a dip, with its criterion, edf and residual sum."""

    def bottom(low: float, high: float, count: int, each: int) -> Array:
        # The criterion is so smooth in the log of lam that a polynomial pins its minimum down.
        low, high, places = max(low, grid[0]), min(high, grid[-1]), np.linspace(-1, 1, count)
        cells = problem.cells((low + high) / 2, each)
        table = problem.score(cells, low + (places + 1) * (high - low) / 2, name, sigma2)
        curves = np.linalg.solve(np.vander(places), table.T)
        turns = np.roots(np.polyder(curves[:, 0])).real
        turns = np.append(turns[np.abs(turns) < 1], [1, -1])
        values = np.vander(turns, count) @ curves
        best = np.argmin(values[:, 0])
        return np.append(low + (turns[best] + 1) * (high - low) / 2, values[best])

    found = bottom(grid[max(dip - 1, 0)], grid[min(dip + 1, grid.size - 1)], 7, _CELLS_FOR_EACH_DF)
    count = 7 if problem.x.size <= _EXACT_POINTS else 4
    for _ in range(8):
        centre, found = (
            found[0],
            bottom(found[0] - 0.3, found[0] + 0.3, count, 32 * _CELLS_FOR_EACH_DF),
        )
        if abs(found[0] - centre) < 0.29:
            break
    return found


def lam_for_edf(problem: SmoothingProblem, edf: float) -> float:
    """Return the multiplier that gives these degrees of freedom."""
    if edf in (2, problem.x.size):
        return np.inf if edf == 2 else 0.0

    def excess(log_lam: float) -> float:
        chain = Chain(problem.x, problem.weights, np.exp([log_lam]))
        return float(np.sum(chain.covariances[0, 0] * problem.weights) - edf)

    return float(np.exp(falling_root(excess, 4 * np.log(problem.progress[-1] / (edf - 1)))))


def falling_root(
    function: Callable[[float], float], start: float, tolerance: float = 1e-11
) -> float:
    """Return the root of a falling function of a logarithm, or the far end of the search for it."""
    function = functools.cache(function)
    step = 1.0 if function(start) > 0 else -1.0
    for _ in range(8):
        if function(start + step) * step <= 0:
            return float(optimize.brentq(function, start, start + step, xtol=tolerance))
        start, step = start + step, np.clip(2 * step, -32, 32)
    return start
