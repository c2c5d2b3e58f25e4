"""The rows of a cubic smoothing spline, and the choice of its multiplier."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..basis.design import Design
from ..basis.functionals import evaluate, node_places
from ..basis.space import SplineSpace
from ..basis.taylor import TaylorSpace
from ..core.types import Array, IntArray
from ..solve.chain import Chain
from ..solve.chain_covariance import ChainCovariance
from ..solve.embedding import through_nodes
from ..solve.estimate import Estimate
from ..solve.penalised import falling_root, reml
from ..solve.problem import Problem
from ..solve.ties import Pooled, merge_bins, merge_ties
from .procedure import SearchPath

SMOOTHING_CRITERIA = ("gcv", "loocv", "reml", "sure")
# Rows merged into bins, and the bin of each row.
Bins = tuple[Pooled, IntArray]


@dataclass(frozen=True)
class SmoothingSettings:
    exact_points: int = 400  # Up to this many distinct x, binning would save no time.
    bins_to_scan: int = 8  # Bins for each degree of freedom: enough to rank the dips.
    bins_to_refine: int = 256  # Enough for the binned minimum to be the exact one, to 3 digits.
    spacings: tuple[float, float] = (1.5, 3.0)  # In log(lam), exact and binned: 3 doubles the edf.
    dips: int = 3  # A criterion seldom has more that could be the lowest.
    refit_knots: tuple[int, int] = (8, 20)  # A refit is kept on 8 edf + 20 knots, to save memory.
    # Under correlation along x, and along anything else. More knots would only cost time.
    correlated_knots: tuple[int, int] = (2_000, 300)


SETTINGS = SmoothingSettings()


def thin_space(x: Array, bounds: tuple[float, float], count: float) -> SplineSpace:
    """Return a cubic space with a knot at each distinct x, or at about this many of them."""
    ranks = np.unique(np.linspace(0, x.size - 1, min(int(count) + 2, x.size)).round().astype(int))
    return SplineSpace.smoothest(np.unique([*bounds, *x[ranks]]), 3)


def thinned(fit: Estimate, space: SplineSpace) -> Array:
    """Return a smoothing spline's nearest curve in a space with fewer knots."""
    # Matching it between the rows too keeps the thin curve from swinging in their gaps.
    rows = evaluate(fit.design.margins[0].space, node_places(space.breaks, 3), 0, "linear")
    return through_nodes(space, rows.dot(fit.coefficients))


class SmoothingRows:
    """The rows sorted and pooled, less their straight line, which no multiplier changes."""

    def __init__(self, problem: Problem) -> None:
        sample, self.problem, totals = problem.sample, problem, problem.totals
        x = sample.x
        order = slice(None) if (x[1:] >= x[:-1]).all() else np.argsort(x)
        x, y, self.row_weights = x[order], sample.endog[order], sample.full_weights[order]
        self.centre = x[0] + np.average(x - x[0], weights=self.row_weights)
        centred_x = x - self.centre
        weighted_x = self.row_weights * centred_x
        self.slope = np.sum(weighted_x * (y - totals.mean)) / np.sum(weighted_x * centred_x)
        self.row_y = y - totals.mean - self.slope * centred_x
        pooled = merge_ties(self.row_y, x, self.row_weights)
        self.y, self.x, self.weights, self.pure_error = pooled
        self.exact: Bins = pooled, np.cumsum(np.append(False, x[1:] > x[:-1]))
        self._levels: dict[int, Bins] = {}

        gaps = np.diff(self.x)
        stiffness = (self.weights[1:] + self.weights[:-1]) / 2 * gaps**3
        # A fit has about (this / lam^(1/4)) degrees of freedom up to each x.
        self.progress = np.append(0, np.cumsum(stiffness**0.25)) / np.sqrt(8)
        # From nearly through the points to nearly straight, in the log of lam.
        self.ends = np.log([1e-4 * np.median(stiffness), 25 * totals.weight * np.ptp(x) ** 3])
        self.interpolating = 1e-16 * max(stiffness.min(), 1e-24 * stiffness.max())

    def fit(self, design: Design, lam: float) -> Estimate:
        x, y, weights, totals = self.x, self.y, self.weights, self.problem.totals
        bread = ChainCovariance(x, weights, max(lam, self.interpolating))
        pieces = bread.fit(y).reshape(-1, 4)
        fitted = np.append(pieces[:, 0], np.polyval(pieces[-1, ::-1], x[-1] - x[-2]))
        deviance = self.pure_error + float(np.sum(weights * (y - fitted) ** 2))
        pieces[:, 0] += totals.mean + self.slope * (x[:-1] - self.centre)
        pieces[:, 1] += self.slope
        edf = float(np.clip(bread.chain.edf[0], 2, x.size))
        if edf > x.size - 1e-6:
            # With no smoothing left the two covariances agree, and this one loses no digits.
            bread = ChainCovariance(x, weights, bread.lam, weights)
        margin = replace(design.margins[0], space=TaylorSpace.smoothest(x, 3, natural=True))
        design = Design.of_margin(margin, "ordinates", penalised=True)
        return Estimate(design, pieces.ravel(), bread, deviance, edf if lam else x.size, totals)

    def rough_scale(self, design: Design) -> float:
        return self.problem.rough_scale(design)

    def edf_at(self, log_lam: float) -> float:
        return float(Chain(self.x, self.weights, np.exp([log_lam])).edf[0])

    def lam_for_edf(self, edf: float) -> float:
        if edf in (2, self.x.size):
            return np.inf if edf == 2 else 0.0

        def excess(log_lam: float) -> float:
            return self.edf_at(log_lam) - edf

        return float(np.exp(falling_root(excess, 4 * np.log(self.progress[-1] / (edf - 1)))))

    def bins(self, log_lam: float, each: int) -> Bins:
        """Return the coarsest bins that leave `each` of them for a degree of freedom."""
        needed = each * (2 + self.progress[-1] * np.exp(-log_lam / 4))
        count = 32 * each * 4 ** max(int(np.ceil(np.log(needed / (32 * each)) / np.log(4))), 0)
        if self.x.size <= max(SETTINGS.exact_points, 2 * count):
            return self.exact
        if count not in self._levels:
            # No bin is wide in either measure, so that neither gaps nor clusters are blurred.
            measure = self.progress / self.progress[-1] + np.arange(self.x.size) / self.x.size
            numbers = np.cumsum(np.append(False, np.diff(np.floor(measure * count / 2)) > 0))
            self._levels[count] = merge_bins(self.exact[0], numbers), numbers[self.exact[1]]
        return self._levels[count]

    def score(self, bins: Bins, log_lams: Array, name: str, sigma2: float) -> Array:
        """Return rows of the criterion, the degrees of freedom and the residual sum."""
        ((y, x, weights, within), of_row), totals = bins, self.problem.totals
        step = max(1, 8_192 // x.size)
        if log_lams.size > step:
            parts = np.array_split(log_lams, -(-log_lams.size // step))
            return np.hstack([self.score(bins, part, name, sigma2) for part in parts])
        chain = Chain(x, weights, np.exp(log_lams))
        fitted, edf = chain.states(y)[0], chain.edf
        weighted = weights * (y - fitted)
        ssr = np.maximum(within + np.sum(weighted * (y - fitted), axis=1), totals.rounding)
        if name == "reml":
            penalised = np.maximum(within + np.sum(weighted * y, axis=1), ssr + 1e-300)
            value = reml(penalised, chain.log_determinant, totals.nobs - 2)
        elif name == "loocv":
            residual_share = np.maximum(
                1 - self.row_weights * chain.covariances[0, 0][:, of_row], 1e-14
            )
            deleted_residuals = (self.row_y - fitted[:, of_row]) / residual_share
            value = np.mean(self.row_weights * deleted_residuals**2, axis=1)
        else:
            value = self.problem.criterion(name, ssr, edf, sigma2)
        return np.array([value, edf, ssr])


def choose_lam(rows: SmoothingRows, name: str, sigma2: float) -> tuple[float, SearchPath]:
    """Return the best multiplier. The path has a note if that is at an end of the range."""
    spacing = SETTINGS.spacings[rows.x.size > SETTINGS.exact_points]
    grid = np.linspace(rows.ends[0], rows.ends[1], int(np.ptp(rows.ends) / spacing) + 2)
    values, edf, ssr = _scan(rows, grid, name, sigma2)
    explanation = "The criterion is scanned from near interpolation to a straight line, and its "
    explanation += "lowest dips are refined."
    path = SearchPath("smoothness", f"choice of lam by {name.upper()}", "smoothness", explanation)
    if ssr[-1] <= rows.problem.totals.rounding:
        best = np.array([grid[-1], values[-1], edf[-1], ssr[-1]])
    else:
        padded = np.concatenate([[np.inf], values, [np.inf]])
        dips = np.flatnonzero((values <= padded[:-2]) & (values < padded[2:]))
        # A dip can be lower between grid points by about the rise to its higher neighbour over 8.
        rises = np.nan_to_num(np.maximum(padded[dips], padded[dips + 2]) - values[dips], posinf=0)
        dips = dips[values[dips] - rises / 4 <= values.min()]
        dips = dips[np.argsort(values[dips])][: SETTINGS.dips]
        best = min((_refine(rows, grid, dip, name, sigma2) for dip in dips), key=lambda row: row[1])
    table = [row for row in np.column_stack([grid, values, edf, ssr]) if row[0] != best[0]]
    for row in sorted([*table, best], key=lambda row: row[0]):
        decision = "chosen" if row is best else ""
        path.add(lam=np.exp(row[0]), edf=row[2], sse=row[3], **{name: row[1]}, decision=decision)
    if not grid[0] + 1e-6 <= best[0] <= grid[-1] - 0.5:
        ends = ("smooth", "a straight line"), ("rough", "through the points")
        side, shape = ends[int(best[0] < grid[1])]
        path.notes.append(
            f"{name.upper()} is best at the {side} end of its range, so the fit is nearly {shape}; "
            "if that is not plausible, try another criterion, or give edf."
        )
    return float(np.exp(best[0])), path


def _scan(rows: SmoothingRows, grid: Array, name: str, sigma2: float) -> Array:
    levels = [rows.bins(log_lam, SETTINGS.bins_to_scan) for log_lam in grid]
    edges = [0, *(at for at in range(1, grid.size) if levels[at] is not levels[at - 1]), grid.size]
    table = np.empty((3, grid.size))
    for start, stop in itertools.pairwise(edges):
        # Binning shifts the criterion; one shared point lines each level up with the finer one.
        scores = rows.score(levels[start], grid[max(start - 1, 0) : stop], name, sigma2)
        if start:
            scores[[0, 2]] += (table[:, start - 1] - scores[:, 0])[[0, 2], None]
        table[:, start:stop] = scores[:, start - stop :]
    return table


def _refine(rows: SmoothingRows, grid: Array, dip: int, name: str, sigma2: float) -> Array:
    """Return the log of lam at the bottom of a dip, with its criterion, edf and residual sum."""

    def bottom(low: float, high: float, count: int, each: int) -> Array:
        # The criterion is so smooth in the log of lam that a polynomial pins its minimum down.
        low, high, places = max(low, grid[0]), min(high, grid[-1]), np.linspace(-1, 1, count)
        bins = rows.bins((low + high) / 2, each)
        table = rows.score(bins, low + (places + 1) * (high - low) / 2, name, sigma2)
        curves = np.linalg.solve(np.vander(places), table.T)
        turns = np.roots(np.polyder(curves[:, 0])).real
        turns = np.append(turns[np.abs(turns) < 1], [1, -1])
        values = np.vander(turns, count) @ curves
        best = np.argmin(values[:, 0])
        return np.append(low + (turns[best] + 1) * (high - low) / 2, values[best])

    found = bottom(
        grid[max(dip - 1, 0)], grid[min(dip + 1, grid.size - 1)], 7, SETTINGS.bins_to_scan
    )
    count = 7 if rows.x.size <= SETTINGS.exact_points else 4
    for _ in range(8):
        centre = found[0]
        found = bottom(centre - 0.3, centre + 0.3, count, SETTINGS.bins_to_refine)
        if abs(found[0] - centre) < 0.29:
            break
    return found
