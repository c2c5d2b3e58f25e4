"""A variance whose logarithm is a smooth function of one variable."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ..basis.design import Design
from ..basis.factors import Indicators, Margin
from ..basis.penalty import Smoothing
from ..basis.space import SplineSpace
from ..basis.terms import Term
from ..core.sample import Sample
from ..core.types import Array
from ..engine.fit import AdditiveFit
from ..engine.grid import resolved, spread_out
from ..engine.newton import iterate
from ..engine.settings import SETTINGS as ENGINE
from ..solve.problem import Problem


@dataclass(frozen=True)
class VarianceSettings:
    places: int = 41  # Quantiles at which it is kept. Each row counts at the nearest.
    # The squares are scored as if from Student's t with these degrees of freedom. That costs a
    # quarter of the efficiency for normal errors, and keeps one outlier from causing a peak.
    df: float = 8
    widest: float = 1e6  # Largest over least: beyond, a few rows would decide the whole curve.
    # A curve can pass through a few lone rows, whose variance would then seem to vanish. So it is
    # at least this share of the upper quartile of this many nearby squares. That seldom binds.
    floor: tuple[float, int] = (0.125, 9)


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
    """Smooths squared residuals along v, on a scale that is partly that of its ranks.

    If v numbers so many `levels` of a category, each gets a variance that is shrunk to the others'.
    """

    def __init__(self, v: Array, squares: Array, levels: int = 0) -> None:
        places = np.quantile(v, np.linspace(0, 1, SETTINGS.places), method="inverted_cdf")
        self.places = np.arange(float(levels)) if levels else resolved(places)
        self.levels = levels
        self.v, self.squares = v, squares / (np.median(squares) or squares.mean() or 1.0)
        # Just off the middle, so that rounding cannot decide a tie.
        self.nearest = np.searchsorted(self.places[:-1] + 0.500001 * np.diff(self.places), v)
        self.varies = self.places.size > 1 and np.ptp(self.squares) > 1e-9

    def _rows(self, response: Array) -> Problem:
        places = self.places if self.levels else spread_out(self.places)
        return Problem(Sample(response, {"v": places[self.nearest]}))

    def _smooth(self, response: Array) -> AdditiveFit:
        margin = Margin("v", SplineSpace.smoothest([0, 1], 3))
        curve = Term.smooth("v", margin, Smoothing(True, False, None))
        if self.levels:
            curve = Term("v", (Indicators.of("v", map(str, self.places)),), penalised=True)
        return AdditiveFit.start(Design((Term("Intercept"), curve)), self._rows(response))

    def evidence(self) -> float:
        """Return twice the log of the Bayes factor for a smooth variance against a constant one.

        It is judged on the ranks (Fligner and Killeen), among which no outlier counts for much.
        """
        if not self.varies:
            return -np.inf
        ranks = stats.rankdata(self.squares) / (self.v.size + 1)
        fit = self._smooth(special.ndtri((1 + ranks) / 2))
        curve = np.r_[fit.model.slices[fit.terms[0].block]]
        return 2 * fit.model.log_bayes_factor(curve)

    def fit(self, earlier: LogVariance | None) -> LogVariance:
        """Smooth the working responses of Fisher's scoring, until they settle."""
        if not self.varies:
            return LogVariance(self.places, np.zeros(self.places.size), 0.0)
        if earlier is None:
            reach = np.sqrt(SETTINGS.widest)
            start = np.log(np.clip(self.squares, 1 / reach, reach))
        else:
            start = self._working(np.log(earlier(self.places)))

        def rows(fit: AdditiveFit) -> Problem:
            return self._rows(self._working(self._values(fit)))

        fit = iterate(self._smooth(start), rows, ENGINE.search_tolerance / 10, 8)[0]
        values = np.maximum(self._levelled(self._values(fit)), self._floor())
        return LogVariance(self.places, values - values[self.nearest].mean(), fit.edf - 1)

    def _working(self, values: Array) -> Array:
        df, logs = SETTINGS.df, self._levelled(values)[self.nearest]
        ratios = self.squares / np.exp(logs)
        scores = (df + 1) * ratios / (df + ratios) - 1
        return np.asarray(logs + scores * (df + 3) / df)

    def _floor(self) -> Array:
        (share, count), order = SETTINGS.floor, np.argsort(self.v, kind="stable")
        count, v = min(count, order.size), self.v[order]
        middles = (v.searchsorted(self.places) + v.searchsorted(self.places, "right")) // 2
        starts = np.clip(middles - count // 2, 0, order.size - count)
        nearby = np.quantile(self.squares[order[starts[:, None] + np.arange(count)]], 0.75, axis=1)
        # Replicates need no floor, and have no order in which some would be nearer.
        nearby[np.bincount(self.nearest, self.v == self.places[self.nearest]) > 2] = 0
        return np.asarray(np.log(np.maximum(share * nearby, np.finfo(float).tiny)))

    def _levelled(self, values: Array) -> Array:
        """Return log variances at the level where the scores add up to zero."""
        df, ratios = SETTINGS.df, self.squares / np.exp(values[self.nearest])
        level = np.median(ratios) or ratios.mean()
        for _ in range(10):
            level *= np.mean((df + 1) * ratios / (df * level + ratios))
        return np.asarray(values + np.log(level))

    def _values(self, fit: AdditiveFit) -> Array:
        intercept, curve = fit.values
        values = intercept + curve
        highest = min(values.max(), np.log(self.squares.max()))
        return np.asarray(np.clip(values, highest - np.log(SETTINGS.widest), highest))
