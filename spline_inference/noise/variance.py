"""A variance whose logarithm is a smooth function of one variable."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special, stats

from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.space import SplineSpace
from ..core.totals import Totals
from ..core.types import Array, Rows
from ..solve.cells import RESOLUTION, Cells, Nodes, spread_out
from ..solve.least_squares import Reduced
from ..solve.smoother import Smooth, Smoother


@dataclass(frozen=True)
class VarianceSettings:
    places: int = 41  # Quantiles at which it is kept. Each row counts at the nearest.
    knots: int = 10  # A variance is known too roughly to need more.
    # The squares are scored as if from Student's t with these degrees of freedom. That costs a
    # quarter of the efficiency for normal errors, and keeps one outlier from raising a bump.
    df: float = 8
    start_range: float = 400  # Squares start within this factor of their median, up or down.
    widest: float = 1e6  # Largest over least: beyond, a few rows would decide the whole curve.
    # A curve can pass through a few lone rows, whose variance would then seem to vanish. So it is
    # at least this share of the upper quartile of this many nearby squares. That seldom binds.
    floor: tuple[float, int] = (0.125, 9)
    most_steps: int = 8  # Each can lower the variance fourfold.
    tolerance: float = 0.05  # In the log of the variance; far below its standard error.


SETTINGS = VarianceSettings()


@dataclass(frozen=True, eq=False)
class LogVariance:
    """A broken line through `values` at `places`, which is level beyond them."""

    places: Array
    values: Array
    edf: float

    def __call__(self, v: Array) -> Array:
        return np.asarray(np.exp(np.interp(v, self.places, self.values)))


class VarianceSmoother:
    """Smooths squared residuals along v, on a scale that is partly that of its ranks."""

    def __init__(self, v: Array, squares: Array) -> None:
        places = np.quantile(v, np.linspace(0, 1, SETTINGS.places), method="inverted_cdf")
        self.places = places[np.append(True, np.diff(places) > RESOLUTION * np.ptp(places))]
        self.v, self.squares = v, squares / (np.median(squares) or squares.mean() or 1.0)
        # Just off the middle, so that rounding cannot decide a tie.
        self.nearest = np.searchsorted(self.places[:-1] + 0.500001 * np.diff(self.places), v)
        self.counts = np.bincount(self.nearest, minlength=self.places.size)
        self.varies = self.places.size > 1 and np.ptp(self.squares) > 1e-9

    def _cells(self, response: Array) -> Cells:
        design = Design.of_margin(Margin("v", SplineSpace.smoothest([0, 1], 1)))
        nodes = Nodes(spread_out(self.places), design, Rows((0, 0)))
        means, roots = np.bincount(self.nearest, response) / self.counts, np.sqrt(self.counts)
        count, mean = response.size, float(response.mean())
        within = float(np.sum((response - means[self.nearest]) ** 2))
        data = Reduced(Rows(sparse.diags_array(roots)), roots * (means - mean), within)
        return Cells(nodes, data, Totals(count, count, mean, count * float(response.var()), 0.0))

    def _smooth(self, response: Array) -> Smooth:
        cells = self._cells(response)
        knots = cells.nodes.knots(SETTINGS.knots * cells.nodes.measure, SETTINGS.knots)
        return Smoother(cells, knots, 2).plain()

    def evidence(self) -> float:
        """Return how much a line gains on a constant, less 2, and then a curve on that line.

        It is judged on the ranks (Fligner and Killeen), among which no outlier counts for much.
        """
        if not self.varies:
            return -np.inf
        ranks = stats.rankdata(self.squares) / (self.v.size + 1)
        curve = self._smooth(special.ndtri((1 + ranks) / 2))
        cells = curve.smoother.cells
        line = Smoother(cells, None, 2).plain()
        slope = self.v.size * np.log(cells.totals.centered_tss / line.estimate.deviance)
        return float(slope - 2 + max(line.score - curve.score, 0))

    def fit(self, earlier: LogVariance | None) -> LogVariance:
        """Smooth the working responses of Fisher scoring, until they settle."""
        if not self.varies:
            return LogVariance(self.places, np.zeros(self.places.size), 0.0)
        df, edf = SETTINGS.df, 0.0
        start = np.log(np.clip(self.squares, 1 / SETTINGS.start_range, SETTINGS.start_range))
        values = (
            self._values(self._smooth(start)) if earlier is None else np.log(earlier(self.places))
        )
        for _ in range(SETTINGS.most_steps):
            before = self._levelled(values)
            ratios = self.squares / np.exp(before[self.nearest])
            scores = (df + 1) * ratios / (df + ratios) - 1
            curve = self._smooth(before[self.nearest] + scores * (df + 3) / df)
            values, edf = self._values(curve), curve.edf
            if np.ptp(values - before) < SETTINGS.tolerance:
                break
        values = np.maximum(self._levelled(values), self._floor())
        return LogVariance(self.places, values - values[self.nearest].mean(), edf - 1)

    def _floor(self) -> Array:
        (share, count), order = SETTINGS.floor, np.argsort(self.v, kind="stable")
        count, v = min(count, order.size), self.v[order]
        middles = (v.searchsorted(self.places) + v.searchsorted(self.places, "right")) // 2
        starts = np.clip(middles - count // 2, 0, order.size - count)
        nearby = np.quantile(self.squares[order[starts[:, None] + np.arange(count)]], 0.75, axis=1)
        # Replicates speak for themselves, and in no order.
        nearby[np.bincount(self.nearest, self.v == self.places[self.nearest]) > 2] = 0
        return np.asarray(np.log(np.maximum(share * nearby, np.finfo(float).tiny)))

    def _levelled(self, values: Array) -> Array:
        """Return log variances at the level where the scores add up to zero."""
        df, ratios = SETTINGS.df, self.squares / np.exp(values[self.nearest])
        level = np.median(ratios) or ratios.mean()
        for _ in range(10):
            level *= np.mean((df + 1) * ratios / (df * level + ratios))
        return np.asarray(values + np.log(level))

    def _values(self, curve: Smooth) -> Array:
        values = (
            curve.smoother.space.rows(curve.smoother.cells.nodes.x) @ curve.estimate.coefficients
        )
        highest = min(values.max(), np.log(self.squares.max()))
        return np.asarray(np.clip(values, highest - np.log(SETTINGS.widest), highest))
