"""Geometrically designed splines: knots inserted where residuals cluster, then averaged."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..basis.space import SplineSpace
from ..core.limits import MAX_COEFFICIENTS, MAX_DEGREE
from ..core.types import Array
from ..inference.criteria import criterion
from ..solve.compression import Totals
from ..solve.partition import BandedFit, Partition
from ..solve.ties import Pooled
from .path import SearchPath
from .rule import noise_floor

KNOT_RULES = ("averaging", "uniform", "chord", "centripetal")


@dataclass(frozen=True)
class Insertion:
    """The settings of stage A."""

    alpha_exit: float = 0.9
    beta: float = 0.5
    q: int = 2
    stop: str = "ratio"
    sure_factor: float = 2.0
    sigma2: float = np.nan
    gcv_df: Callable[[int], float] | None = None
    most: int = MAX_COEFFICIENTS - MAX_DEGREE

    def measure(self, ssr: list[float], totals: Totals) -> float:
        """Return what the stopping rule watches, after the last of these fits."""
        count = len(ssr) - 1
        if self.stop == "ratio":
            return ssr[-1] / ssr[-1 - self.q] if count >= self.q else np.nan
        if self.stop == "sure":
            return (ssr[-1] + self.sure_factor * (count + 1) * self.sigma2) / totals.nobs
        df = count + 1 if self.gcv_df is None else self.gcv_df(count)
        return float(criterion("gcv", ssr[-1], df, totals))

    def describe(self) -> str:
        if self.stop == "ratio":
            return (
                f"Insertion ends when {self.q} more knots leave over {self.alpha_exit:g} of the "
                "SSE, and those knots are dropped."
            )
        return f"Insertion ends when {self.q} more knots have not lowered {self.stop.upper()}."


@dataclass(frozen=True, eq=False)
class Polygon:
    """The broken line of stage A."""

    x: Array
    y: Array

    def space(self, degree: int, rule: str) -> SplineSpace:
        """Return the spline of stage B, whose control polygon is close to this one."""
        places = self.x
        if degree > 1 and rule != "averaging":
            sides = np.hypot(np.diff(self.x), np.diff(self.y)) ** (
                0.5 if rule == "centripetal" else 1
            )
            places = self.x[0] + np.ptp(self.x) * np.append(0, np.cumsum(sides)) / sides.sum()
        count = max(self.x.size - 1 - degree, 0)
        knots = places[1:-1]
        if degree > 1:
            knots = places[0] + np.mean(
                [places[1 + i :][:count] - places[0] for i in range(degree)], axis=0
            )
            knots = (
                np.linspace(self.x[0], self.x[-1], count + 2)[1:-1] if rule == "uniform" else knots
            )
        return SplineSpace.smoothest([self.x[0], *knots, self.x[-1]], degree)


def insert_knots(
    pooled: Pooled, bounds: tuple[float, float], settings: Insertion, totals: Totals
) -> tuple[Polygon, list[dict[str, float]], int]:
    """Run stage A. Returns its polygon, a record of each fit, and how many knots were kept."""
    y, x, weights, pure_error = pooled
    # Equal weights only scale the sums, and leaving them out saves passes over the rows.
    equal = (weights == weights[0]).all()
    scale, floor = weights[0] if equal else 1.0, noise_floor(totals)
    fit = Partition.of(x, y - totals.mean, None if equal else weights, np.array(bounds), 1).fit()
    clusters = _Clusters(fit.partition, np.sqrt(floor / totals.weight))
    steps: list[dict[str, float]] = []
    polygons, ssr, knot = [], [], np.nan
    while True:
        polygons.append(Polygon(fit.space.breaks, fit.factor.coefficients + totals.mean))
        ssr.append(max(scale * fit.ssr + pure_error, floor))
        measure, count = settings.measure(ssr, totals), len(steps)
        steps.append({"knots": count, "knot": knot, "sse": ssr[-1], settings.stop: measure})
        if settings.stop == "ratio":
            kept = count - settings.q if measure > settings.alpha_exit else count
        else:
            kept = int(np.argmin([step[settings.stop] for step in steps]))
        full = count + 3 >= x.size or count >= settings.most
        ended = kept <= count - settings.q or full or scale * fit.ssr <= floor
        grown = None if ended else clusters.next_fit(fit, settings.beta)
        if grown is None:
            return polygons[kept], steps, kept
        knot, fit = grown


class _Clusters:
    """Runs of residuals of one sign."""

    def __init__(self, partition: Partition, rounding: float) -> None:
        self.x, self.y, self.weights = partition.x, partition.y, partition.weights
        self.rounding = rounding
        self.x_before, self.running = np.append(np.nan, self.x), np.zeros(self.x.size + 1)

    def next_fit(self, fit: BandedFit, beta: float) -> tuple[float, BandedFit] | None:
        """Return the next knot and the fit with it, from the heaviest run that can take one."""
        x, breaks = self.x, fit.space.breaks
        heights, counts = fit.factor.coefficients, np.diff(fit.partition.edges)
        residuals = np.repeat(breaks[:-1], counts)
        residuals -= x
        residuals *= np.repeat(np.diff(heights) / np.diff(breaks), counts)
        residuals -= np.repeat(heights[:-1], counts)
        residuals += self.y
        signs = (residuals > self.rounding).view(np.int8) - (residuals < -self.rounding).view(
            np.int8
        )
        edges = np.flatnonzero(np.concatenate([[True], signs[1:] != signs[:-1], [True]]))
        firsts, lasts = x.take(edges[:-1]), self.x_before.take(edges[1:])
        if self.weights is None:
            sizes = np.diff(edges)
        else:
            sizes = np.add.reduceat(self.weights, edges[:-1])
            residuals *= self.weights
        np.cumsum(residuals, out=self.running[1:])
        means, ranges = np.abs(np.diff(self.running.take(edges))) / sizes, lasts - firsts
        score = beta / (means.max() or 1) * means + (1 - beta) / (ranges.max() or 1) * ranges
        holders = np.maximum(np.searchsorted(firsts, breaks[1:-1], "right") - 1, 0)
        score[holders[(firsts[holders] <= breaks[1:-1]) & (breaks[1:-1] <= lasts[holders])]] = -1
        while (top := score.max()) >= 0:
            # Scores that differ only by rounding are tied; the paper then takes the larger mean.
            tied = np.flatnonzero(score >= top - 1e-12)
            best = tied[np.flatnonzero(means[tied] >= means[tied].max() * (1 - 1e-9))[-1]]
            score[best], run = -1, slice(edges[best], edges[best + 1])
            if not signs[run.start]:
                continue
            knot = firsts[best] + np.average(x[run] - firsts[best], weights=residuals[run])
            if breaks[0] < knot < breaks[-1] and knot not in breaks:
                grown = fit.partition.split(knot).fit()
                if grown.regular:
                    return float(knot), grown
        return None


def stage_b(pooled: Pooled, space: SplineSpace, totals: Totals) -> BandedFit:
    """Fit a space to y less its mean."""
    y, x, weights, _ = pooled
    return Partition.of(x, y - totals.mean, weights, space.breaks, space.degree).fit(space)


def best_fit(
    pooled: Pooled, polygon: Polygon, rule: str, totals: Totals
) -> tuple[BandedFit, dict[int, float]]:
    """Return the fit of degree 1, 2 or 3 with the least GCV, and the GCV of each."""
    fits = {degree: stage_b(pooled, polygon.space(degree, rule), totals) for degree in (1, 2, 3)}
    ssr = {
        degree: max(fit.ssr + pooled.pure_error, noise_floor(totals))
        for degree, fit in fits.items()
    }
    scores = {
        degree: float(criterion("gcv", ssr[degree], fit.space.size, totals))
        for degree, fit in fits.items()
        if degree == 1 or fit.regular
    }
    return fits[min(scores, key=scores.__getitem__)], scores


def can_refine(space: SplineSpace, distinct: int) -> bool:
    """Whether there are knots, and data enough to count each as a parameter."""
    return 0 < space.knots.size < distinct - space.size


def insertion_path(
    steps: list[dict[str, float]], kept: int, settings: Insertion, restore: Callable
) -> SearchPath:
    path = SearchPath("geds", "GeDS knot insertion", "knots", settings.describe())
    places = restore([step["knot"] for step in steps])
    for step, place in zip(steps, places, strict=True):
        decision = "line" if not step["knots"] else "insert" if step["knots"] <= kept else "dropped"
        path.add(**{**step, "knot": place}, decision=decision)
    return path
