"""Free knots: their places, from many starts."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.placement import quantile_knots
from ..basis.space import SplineSpace
from ..core.checks import listing
from ..core.errors import (
    BoundaryWarning,
    ConvergenceWarning,
    InputError,
    RankWarning,
    SplineWarning,
)
from ..core.progress import report
from ..core.sample import Sample
from ..inference.contrasts import quantile
from ..inference.tangent import free_knot_estimate
from ..solve.condensed import condensed
from ..solve.embedding import union
from ..solve.estimate import Estimate
from ..solve.moving import BLOCK, FixedTerms, Spaces, movable_terms, with_spaces
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from ..solve.ties import merge_bins
from .details import Details
from .knot_moves import SETTINGS, KnotSearch, Placed, knots_of
from .procedure import Outcome, Procedure, SearchPath, Warm


def _few_rows(problem: Problem, design: Design) -> Problem:
    """Return at most one block of rows for the restarts: means of bins for one x, else a sample."""
    sample = problem.sample
    if len(sample) <= BLOCK:
        return problem
    if isinstance(problem, Reweighted):
        # A sample of yes/no outcomes says too little, so they are pooled on a grid or all kept.
        if len(design.margins) > 1 or problem.loss.is_coupled:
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
            fitted = warm.outcome.estimate.design
            fixed_terms = warm.keep(lambda: FixedTerms.of(fitted, warm.problem))
            return Outcome(problem.fit(moved_again(problem, fitted, fixed_terms, rng)))
        explanation = (
            "Knots descend by variable projection; restarts lift out one knot, or scatter them all."
        )
        path = SearchPath("free", "free-knot search", "places of the knots", explanation)
        search, tolerance = KnotSearch(problem, design), SETTINGS.final_tolerance
        rough = KnotSearch(_few_rows(problem, design), design) if self.restarts else search
        start = search.profile.start
        best = self._best_start(rough, rng, path, problem.loss.misfit)
        if best is not None:
            best = search.settle(best.spaces, tolerance) or search.settle(start, tolerance)
        count = len(list(knots_of(start)))
        if best is None:
            raise InputError(
                f"The {problem.totals.nobs} rows cannot support {count} free knots from this "
                "start; use fewer, place them among the data, and remove collinear terms."
            )
        while joined := search.merged(best):
            best = joined
        best = search.with_mildest_ends(best)
        misfit = {problem.loss.misfit: best.deviance}
        path.add(
            start="best", **misfit, decision="converged" if best.converged else "not converged"
        )
        found = with_spaces(design, best.spaces)
        if len(list(knots_of(best.spaces))) < count:
            path.notes.append(_merge_note(found, start))
        if any(space.periodic for space in start):
            path.notes.append(
                "The join of a periodic spline is one more knot, fixed at the bounds."
            )
        warning = ConvergenceWarning(
            "The knots were still moving when the search stopped; try fewer knots, or start "
            "again from these."
        )
        warnings: list[SplineWarning] = [] if best.converged else [warning]
        estimate = free_knot_estimate(problem, found)
        loose_ends = _loose_ends(search, best, estimate)
        if caution := _undetermined_note(estimate, loose_ends):
            path.notes.append(caution)
            warnings.append(RankWarning(caution))
        elif caution := _boundary_note(found):
            path.notes.append(caution)
            warnings.append(BoundaryWarning(caution))
        if len(moved := movable_terms(design)) > 1:
            path.notes.append(
                f"The knots of {listing(term.name for term in moved)} all moved. To keep those of "
                "a spline that only adjusts for a variable, name the others in term=."
            )
        ends = [(moved[place].keys[0], side) for place, side in loose_ends]
        details = Details(converged=best.converged, loose_ends=ends)
        return Outcome(estimate, path, details, tuple(warnings))

    def _best_start(
        self, search: KnotSearch, rng: Generator, path: SearchPath, name: str
    ) -> Placed | None:
        best, given = None, search.profile.start
        for attempt in range(self.restarts + 1):
            report("moving the knots", attempt / (self.restarts + 1))
            start = search.scattered(given, rng) if attempt else given
            trial = search.settle(start, SETTINGS.search[-1])
            # The first few starts, and any that leads, are worth the costlier moves.
            if trial and self.restarts and (attempt < 2 or search.better(trial, best)):
                trial = search.relocate(trial, rng, SETTINGS.search)
            leads, misfit = search.better(trial, best), {name: trial.deviance if trial else np.nan}
            best = trial if leads else best
            path.add(
                start="scattered" if attempt else "given",
                **misfit,
                decision="best so far" if leads else "",
            )
        return best


def moved_again(
    problem: Problem, fitted: Design, fixed_terms: FixedTerms, rng: Generator
) -> Design:
    search = KnotSearch(problem, fitted, fixed_terms)
    effort = SETTINGS.refit if len(fitted.keys) == 1 else SETTINGS.refit_with_several
    best = search.settle(search.profile.start, effort[-1] / 10)
    return with_spaces(fitted, search.relocate(best, rng, effort).spaces) if best else fitted


def _loose_ends(search: KnotSearch, best: Placed, estimate: Estimate) -> list[tuple[int, int]]:
    """Return the term and side of each end segment of a broken line that may have a single x.

    With two x, its knot rests on the inner one alone. It is loose if a likelihood-ratio test at 5%
    lets the knot pass that x.
    """
    if not estimate.testable:
        return []
    most = best.deviance + quantile(0.05, estimate.df_scale) ** 2 * estimate.scale
    lines = (place for place, space in enumerate(best.spaces) if space.degree == 1)
    trials = {end: search.at_end(best.spaces, *end, most=2) for end in product(lines, (0, 1))}
    return [end for end, trial in trials.items() if trial and trial.deviance <= most]


def _undetermined_note(estimate: Estimate, loose_ends: list[tuple[int, int]]) -> str:
    """Name any knots that can move without changing the fit at the rows, or at a loose end."""
    assert estimate.tangent is not None and estimate.knot_moves is not None
    margins = [term.margins[0] for term in movable_terms(estimate.design)]
    knots = knots_of(tuple(margin.space for margin in margins))
    determined = estimate.tangent.null.estimable(estimate.knot_moves)
    loose = [
        knot for knot, is_determined in zip(knots, determined, strict=True) if not is_determined
    ]
    loose += [(place, side * (margins[place].space.knots.size - 1)) for place, side in loose_ends]
    if not loose:
        return ""
    labels = (
        f"{margins[at].key} = {margins[at].knot_labels[knot]}" for at, knot in sorted(set(loose))
    )
    return (
        f"The data do not place the knot at {listing(labels)}: places that leave a single x in "
        "the piece beside it fit as well. So the slope there has no limit, and whatever the data "
        "leave wholly open has no standard error. Use fewer knots, or give that knot."
    )


def _boundary_note(design: Design) -> str:
    """Name any knots that ran into a bound, to the digits of a printout."""
    for (margin,) in (term.margins for term in movable_terms(design)):
        for bound, label in zip(
            margin.space.bounds, margin.axis.labels(margin.space.bounds), strict=True
        ):
            if margin.find_knot(bound) is not None and not margin.space.periodic:
                return (
                    f"A knot ran into the bound at {margin.key} = {label}, so its place and its "
                    "jump mean nothing; use fewer knots, or wider bounds."
                )
    return ""


def _merge_note(found: Design, start: Spaces) -> str:
    places = [
        f"{term.margins[0].knot_labels[knot]} (C{level})"
        for term, first in zip(movable_terms(found), start, strict=True)
        for knot, level in enumerate(term.margins[0].space.continuity)
        if level < first.continuity.max()
    ]
    return f"Knots merged, which lowered the continuity at {', '.join(places)}."
