"""Free knots: their places from many starts, and their count by a criterion."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.placement import quantile_knots
from ..basis.space import SplineSpace
from ..core.errors import ConvergenceWarning, InputError
from ..core.sample import Sample
from ..inference.tangent import free_knot_estimate
from ..solve.condensed import condensed
from ..solve.embedding import union
from ..solve.moving import BLOCK, Spaces, movable_terms, with_spaces
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from ..solve.ties import merge_bins
from .knot_moves import SETTINGS, KnotSearch, Placed, knots_of, without_knot
from .procedure import Outcome, Procedure, SearchPath, Warm


def _few_rows(problem: Problem, design: Design) -> Problem:
    """Return at most one block of rows for the restarts: means of bins for one x, else a sample."""
    sample = problem.sample
    if len(sample) <= BLOCK:
        return problem
    if isinstance(problem, Reweighted):
        # A sample of yes/no outcomes says too little, so they are pooled on a grid or all kept.
        if len(design.margins) > 1:
            return problem
        bounds = design.margins[0].space.bounds
        grid = replace(
            design.margins[0].space, breaks=np.linspace(*bounds, 17), continuity=np.zeros(15, int)
        )
        rows = condensed(sample, problem.loss, with_spaces(design, [grid]))
        return problem if rows is None else problem.with_rows(rows)
    if len(sample.inputs) > 1:
        chosen = np.random.default_rng(0).choice(len(sample), BLOCK, replace=False)
        return Problem(sample.take(np.sort(chosen)), problem.loss)
    pooled = problem.pooled()
    count = pooled.exog.size
    y, x, weights, _ = merge_bins(pooled, np.arange(count) * min(BLOCK / count, 1))
    return Problem(Sample(y, dict.fromkeys(sample.inputs, x), weights), problem.loss)


@dataclass(frozen=True)
class FreeKnots(Procedure):
    """Refits start from the fitted knots, and try some of them elsewhere in place of restarts."""

    restarts: int

    def pilot_design(self, design: Design, warm: Warm) -> Design:
        fitted, inputs, spaces = warm.outcome.estimate.design, warm.problem.sample.inputs, []
        for (margin,) in (fitted.named(term.name)[0].margins for term in movable_terms(design)):
            space = margin.space
            knots = quantile_knots(margin.space.folded(inputs[margin.key]), SETTINGS.pilot_knots)
            more = SplineSpace.smoothest([space.bounds[0], *knots, space.bounds[1]], space.degree)
            both = union([space, more])
            spaces.append(replace(space, breaks=both.breaks, continuity=both.continuity))
        return with_spaces(design, spaces)

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        if warm is not None:
            return Outcome(problem.fit(_refit(problem, warm.outcome.estimate.design, rng)))
        explanation = (
            "Knots descend by variable projection; restarts lift out one knot, or scatter them all."
        )
        path = SearchPath("free", "free-knot search", "places of the knots", explanation)
        search, tolerance = KnotSearch(problem, design), SETTINGS.final_tolerance
        rough = KnotSearch(_few_rows(problem, design), design) if self.restarts else search
        start, best = (
            search.landscape.start,
            self._best_start(rough, rng, path, problem.loss.misfit),
        )
        best = best and (search.settle(best.spaces, tolerance) or search.settle(start, tolerance))
        count = len(list(knots_of(start)))
        if best is None:
            raise InputError(
                f"The {problem.totals.nobs} rows cannot support {count} free knots from this "
                "start; use fewer, place them among the data, and remove collinear terms."
            )
        while joined := search.merged(best):
            best = joined
        misfit = {problem.loss.misfit: best.deviance}
        path.add(start="best", **misfit, decision="not " * (not best.converged) + "converged")
        found = with_spaces(design, best.spaces)
        if len(list(knots_of(best.spaces))) < count:
            path.notes.append(_merge_note(found, start))
        warning = ConvergenceWarning(
            "The knots were still moving when the search stopped; try fewer knots, or start "
            "again from these."
        )
        details, warnings = {"converged": best.converged}, () if best.converged else (warning,)
        return Outcome(free_knot_estimate(problem, found), path, details, warnings)

    def _best_start(
        self, search: KnotSearch, rng: Generator, path: SearchPath, name: str
    ) -> Placed | None:
        best, given = None, search.landscape.start
        for attempt in range(self.restarts + 1):
            start = search.scattered(given, rng) if attempt else given
            trial = search.settle(start, SETTINGS.search[-1])
            # The first few starts, and any that leads, are worth the dearer moves.
            if trial and self.restarts and (attempt < 2 or search.better(trial, best)):
                trial = search.relocate(trial, rng, SETTINGS.search)
            leads, misfit = search.better(trial, best), {name: trial.deviance if trial else np.nan}
            best = trial if leads else best
            path.add(
                start="scattered" if attempt else "given", **misfit, decision="best so far" * leads
            )
        return best


@dataclass(frozen=True)
class CountedKnots(FreeKnots):
    """Tries each count from that of the design down to none. Refits try one more and one fewer."""

    criterion: str = "bic"

    def _value(self, problem: Problem, design: Design) -> float:
        """Each count has its own dispersion, and each knot's place is a parameter."""
        problem = problem.with_dispersion(design)
        fit, places = problem.fit(design), _count(design)
        return float(
            problem.criterion(
                self.criterion, max(fit.deviance, problem.totals.floor), fit.edf + places
            )
        )

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        if warm is not None:
            refits = (
                _refit(problem, own, rng) if movable_terms(own) else own
                for own in warm.outcome.state
            )
            return Outcome(problem.fit(min(refits, key=partial(self._value, problem))))
        outcomes, counts = [], []
        while movable_terms(design):
            with suppress(InputError):  # The rows cannot support this many.
                outcomes.append(super().run(problem, design, rng=rng))
                counts.append(_count(design))
                # Where knots merged, the next count must not lose them all at once.
                found = outcomes[-1].estimate.design
                design = found if _count(found) == counts[-1] else design
            spaces = tuple(term.margins[0].space for term in movable_terms(design))
            fewer = [with_spaces(design, without_knot(spaces, *own)) for own in knots_of(spaces)]
            design = min(fewer, key=lambda own: problem.fit(own).deviance)
        outcomes = [Outcome(problem.fit(design)), *outcomes[::-1]]
        designs = [own.estimate.design for own in outcomes]
        values = [self._value(problem, own) for own in designs]
        best, name = int(np.argmin(values)), self.criterion.upper()
        explanation = (
            f"Each count gets its best places. {name} counts a knot's place as a parameter."
        )
        path = SearchPath(
            "free", f"free-knot search by {name}", "number and places of the knots", explanation
        )
        tried = zip(outcomes, values, [0, *counts[::-1]], strict=True)
        for number, (own, value, count) in enumerate(tried):
            columns = {problem.loss.misfit: own.estimate.deviance, self.criterion: value}
            path.add(knots=count, **columns, decision="chosen" * (number == best))
        path.notes += own_path.notes if (own_path := outcomes[best].path) else []
        if best == len(outcomes) - 1:
            path.notes.append(f"{name} chose the most knots that were tried; more may do better.")
        return replace(outcomes[best], path=path, state=designs[max(best - 1, 0) : best + 2])


def _count(design: Design) -> int:
    return sum(own.margins[0].space.knots.size for own in movable_terms(design))


def _refit(problem: Problem, fitted: Design, rng: Generator) -> Design:
    search = KnotSearch(problem, fitted)
    effort = SETTINGS.refit if len(fitted.keys) == 1 else SETTINGS.refit_with_several
    best = search.settle(search.landscape.start, effort[-1] / 10)
    return with_spaces(fitted, search.relocate(best, rng, effort).spaces) if best else fitted


def _merge_note(found: Design, start: Spaces) -> str:
    places = [
        f"{term.margins[0].knot_labels[knot]} (C{level})"
        for term, first in zip(movable_terms(found), start, strict=True)
        for knot, level in enumerate(term.margins[0].space.continuity)
        if level < first.continuity.max()
    ]
    return f"Knots merged, which lowered the continuity at {', '.join(places)}."
