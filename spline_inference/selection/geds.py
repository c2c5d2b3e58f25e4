"""Geometrically designed splines: knots inserted where residuals cluster, then averaged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.space import SplineSpace
from ..core.limits import MAX_COEFFICIENTS, MAX_DEGREE
from ..core.types import Array
from ..solve.partition import Partition
from ..solve.problem import Problem
from ..solve.ties import Pooled
from .free import FreeKnots
from .misfit import with_misfits
from .procedure import Outcome, Procedure, SearchPath, Warm

KNOT_RULES = ("averaging", "uniform", "chord", "centripetal")


@dataclass(frozen=True)
class Insertion:
    """The settings of stage A. The defaults are the paper's."""

    alpha_exit: float = 0.9
    beta: float = 0.5
    q: int = 2
    stop: str = "ratio"
    sure_factor: float = 2.0
    sigma2: float = np.nan
    gcv_df: Callable[[int], float] | None = None

    def measure(self, ssr: list[float], problem: Problem) -> float:
        """Return what the stopping rule watches, after the last of these fits."""
        count = len(ssr) - 1
        if self.stop == "ratio":
            return ssr[-1] / ssr[-1 - self.q] if count >= self.q else np.nan
        if self.stop == "sure":
            return (ssr[-1] + self.sure_factor * (count + 1) * self.sigma2) / problem.totals.nobs
        df = count + 1 if self.gcv_df is None else self.gcv_df(count)
        return float(problem.criterion("gcv", ssr[-1], df))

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

    def distance(self, x: Array, y: Array) -> float:
        """Return the largest vertical distance from another broken line."""
        corners = np.union1d(self.x, x)
        return float(np.abs(np.interp(corners, x, y) - np.interp(corners, self.x, self.y)).max())

    def space(self, degree: int, knot_rule: str) -> SplineSpace:
        """Return the spline of stage B, whose control polygon is close to this one."""
        places, knots, count = self.x, self.x[1:-1], max(self.x.size - 1 - degree, 0)
        if degree > 1 and knot_rule == "uniform":
            knots = np.linspace(self.x[0], self.x[-1], count + 2)[1:-1]
        elif degree > 1:
            if knot_rule != "averaging":
                power = 0.5 if knot_rule == "centripetal" else 1
                sides = np.hypot(np.diff(self.x), np.diff(self.y)) ** power
                places = self.x[0] + np.ptp(self.x) * np.append(0, np.cumsum(sides)) / sides.sum()
            windows = [places[1 + i :][:count] - places[0] for i in range(degree)]
            knots = places[0] + np.mean(windows, axis=0)
        return SplineSpace.smoothest([self.x[0], *knots, self.x[-1]], degree)


@dataclass(frozen=True)
class GeometricDesign(Procedure):
    """With no `degree`, stage B takes that of least GCV among 1, 2 and 3."""

    insertion: Insertion
    knot_rule: str = "averaging"
    degree: int | None = None
    refine: bool = False

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        pooled, (margin,), totals = problem.pooled(), design.margins, problem.totals
        polygon, steps, kept = insert_knots(pooled, margin.space.bounds, self.insertion, problem)
        path = SearchPath("geds", "GeDS knot insertion", "knots", self.insertion.describe())
        for step, place in zip(steps, margin.axis.restore([s["knot"] for s in steps]), strict=True):
            if not step["knots"]:
                decision = "line"
            elif step["knots"] <= kept:
                decision = "insert"
            else:
                decision = "dropped"
            path.add(**{**step, "knot": place}, decision=decision)
        degree = self.degree
        if degree is None:
            centred, scores = pooled._replace(endog=pooled.endog - totals.mean), {}
            for degree in (1, 2, 3):
                fit = Partition.of(centred, polygon.space(degree, self.knot_rule))
                if degree == 1 or fit.supported:
                    deviance = max(fit.deviance, totals.floor)
                    scores[degree] = float(problem.criterion("gcv", deviance, fit.space.size))
            degree = min(scores, key=scores.__getitem__)
            listed = ", ".join(
                f"degree {tried_degree}: {gcv:.5g}" for tried_degree, gcv in scores.items()
            )
            path.notes.append(f"Degree {degree} has the least GCV ({listed}).")
        outcome = replace(self, degree=degree).stage_b(problem, design, (polygon, path), rng)
        # A higher alpha_exit asks for a close fit, so it gets no warning.
        if warm or self.insertion.alpha_exit > Insertion.alpha_exit:
            return outcome
        return with_misfits(outcome, problem, "try another degree or stop")

    def stage_b(self, problem: Problem, design: Design, stage_a: Any, rng: Generator) -> Outcome:
        """Fit the spline of this degree to stage A's polygon, which an outcome has as its state."""
        polygon, path = stage_a
        space = polygon.space(self.degree, self.knot_rule)
        design = design.with_space(space)
        # Each knot that moves counts as a parameter.
        if self.refine and 0 < space.knots.size < np.unique(problem.sample.x).size - space.size:
            found = FreeKnots(restarts=0).run(problem, design, rng=rng)
            notes = found.path.notes if found.path else []
        else:
            found = Outcome(problem.fit(design))
            notes = ["There are no knots to refine, or too few rows."] if self.refine else []
        details = replace(found.details, polygon=[polygon.x.tolist(), polygon.y.tolist()])
        path = replace(path, notes=path.notes + notes)
        return replace(found, path=path, details=details, state=stage_a)


def insert_knots(
    pooled: Pooled, bounds: tuple[float, float], settings: Insertion, problem: Problem
) -> tuple[Polygon, list[dict[str, float]], int]:
    """Run stage A. Returns its polygon, a record of each fit, and how many knots were kept."""
    (y, x, weights, pure_error), totals = pooled, problem.totals
    # Equal weights only scale the sums, and leaving them out saves passes over the rows.
    equal = (weights == weights[0]).all()
    scale, floor = weights[0] if equal else 1.0, totals.floor
    centred = Pooled(y - totals.mean, x, None if equal else weights, 0.0)
    fit = Partition.of(centred, SplineSpace.smoothest(bounds, 1))
    clusters = _Clusters(centred, np.sqrt(floor / totals.weight))
    steps: list[dict[str, float]] = []
    polygons, ssr, knot = [], [], np.nan
    while True:
        polygons.append(Polygon(fit.space.breaks, fit.factor.coefficients + totals.mean))
        ssr.append(max(scale * fit.deviance + pure_error, floor))
        measure, count = settings.measure(ssr, problem), len(steps)
        steps.append({"knots": count, "knot": knot, "sse": ssr[-1], settings.stop: measure})
        if settings.stop == "ratio":
            kept = count - settings.q if measure > settings.alpha_exit else count
        else:
            kept = int(np.argmin([step[settings.stop] for step in steps]))
        full = count + 3 >= x.size or count >= MAX_COEFFICIENTS - MAX_DEGREE
        ended = kept <= count - settings.q or full or scale * fit.deviance <= floor
        grown = None if ended else clusters.next_fit(fit, settings.beta)
        if grown is None:
            return polygons[kept], steps, kept
        knot, fit = grown


class _Clusters:
    """Runs of residuals of one sign."""

    def __init__(self, pooled: Pooled, rounding: float) -> None:
        (self.y, self.x, self.weights, _), self.rounding = pooled, rounding
        self.x_before, self.running = np.append(np.nan, self.x), np.zeros(self.x.size + 1)
        # There are about half as many runs as rows. Fresh arrays for them would double the time.
        self.scratch = np.empty((5, self.x.size + 1))

    def next_fit(self, fit: Partition, beta: float) -> tuple[float, Partition] | None:
        """Return the next knot and the fit with it, from the heaviest run that can take one."""
        x, breaks = self.x, fit.space.breaks
        residuals = np.interp(x, breaks, fit.factor.coefficients)
        np.subtract(self.y, residuals, out=residuals)
        signs = (residuals > self.rounding).view(np.int8)
        signs -= (residuals < -self.rounding).view(np.int8)
        edges = np.flatnonzero(np.concatenate([[True], signs[1:] != signs[:-1], [True]]))
        firsts, lasts, means, score = self.scratch[:4, : edges.size - 1]
        x.take(edges[:-1], out=firsts, mode="clip")
        self.x_before.take(edges[1:], out=lasts, mode="clip")
        if self.weights is None:
            sizes = np.subtract(edges[1:], edges[:-1], out=score)
        else:
            sizes = np.add.reduceat(self.weights, edges[:-1], out=score)
            residuals *= self.weights
        np.cumsum(residuals, out=self.running[1:])
        sums = self.running.take(edges, out=self.scratch[4, : edges.size], mode="clip")
        np.subtract(sums[1:], sums[:-1], out=means)
        np.abs(np.divide(means, sizes, out=means), out=means)
        # beta times the mean, plus 1 - beta times the length, each relative to the largest.
        np.subtract(lasts, firsts, out=score)
        score *= (1 - beta) / (score.max() or 1)
        score += np.multiply(means, beta / (means.max() or 1), out=sums[1:])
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
                grown = fit.split(knot)
                if grown.supported:
                    return float(knot), grown
        return None
