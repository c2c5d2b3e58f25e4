"""Each search in a form that can be repeated on another response, keeping only the curve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..basis.design import Design
from ..basis.placement import quantile_knots
from ..basis.space import SplineSpace
from ..core.types import Array, BoolArray
from ..inference.criteria import difference_variance
from ..inference.sandwich import ErrorModel
from ..selection import geds
from ..selection.auto.average import Average, find_average
from ..selection.auto.cells import Cells
from ..selection.backward import Elimination, eliminate, supported_part
from ..selection.dierckx import KnotSequence
from ..selection.free import KnotSearch, free_knots
from ..selection.ichida import choose_intervals, with_intervals
from ..selection.joint import eliminate_jointly
from ..selection.order import reduce_order
from ..selection.pool import Pool
from ..selection.rule import Rule
from ..selection.smoothness import SmoothingProblem, choose_lam
from ..selection.stepwise import Stepwise
from ..solve.combine import union
from ..solve.moving import Landscape, movable_terms, with_spaces
from ..solve.problem import Problem
from ..solve.ties import Pooled, pool
from .pilot import thin_space, thinned

Refit = tuple[Design, Array]


@dataclass(eq=False)
class Search:
    """A search, with the problem and the design that it started from."""

    problem: Problem
    design: Design
    # A fit whose knots could go anywhere hides its own bias, so it stays out of the pilot.
    own_share = 0.0
    usual_refits = 200

    @property
    def span(self) -> Design | None:
        """A design that holds every fit of the search, if that can run on compressed rows."""
        return None

    @property
    def rich(self) -> Design:
        """A design in which a pilot can follow the truth, where there are several variables."""
        return self.design

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        raise NotImplementedError


def _solved(problem: Problem, design: Design) -> Refit:
    return design, problem.solve(design).coefficients


def _pooled(problem: Problem) -> Pooled:
    sample = problem.source.whole()
    return pool(sample.endog, sample.x, sample.weights)


@dataclass(eq=False)
class BackwardSearch(Search):
    own_share = 0.4
    rule: Rule
    errors: ErrorModel

    @property
    def span(self) -> Design | None:
        return None if self.errors.robust else self.design

    @cached_property
    def _elimination(self) -> Elimination:
        return supported_part(self.problem, self.design, self.rule, self.errors, None)

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        # Refits need fewer digits than a printed F does.
        search = self._elimination
        outcome = search.run(problem, None, 1e-10)
        if outcome.finished:
            return search.pool.design, outcome.coefficients
        rest = search.pool.design_for(outcome.inside)
        return _solved(problem, eliminate(problem, rest, self.rule, self.errors)[0])


@dataclass(eq=False)
class StepwiseSearch(Search):
    own_share = 0.4
    everything: bool
    keep: BoolArray
    rules: tuple[Rule, Rule]
    errors: ErrorModel

    @property
    def span(self) -> Design | None:
        return None if self.errors.robust else self.design

    @cached_property
    def _stepwise(self) -> Stepwise:
        return Stepwise(
            self.problem, Pool(self.design, self.everything), self.keep, self.rules, self.errors
        )

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        return self.design, self._stepwise.run(problem, None).coefficients


@dataclass(eq=False)
class OrderSearch(Search):
    rule: Rule
    errors: ErrorModel

    @property
    def span(self) -> Design | None:
        if self.errors.robust or len(self.design.margins) > 1:
            return None
        space = self.design.margins[0].space
        return self.design.with_space(space.with_degree(space.degree, -1))

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        return _solved(problem, reduce_order(problem, self.design, self.rule, self.errors)[0])


@dataclass(eq=False)
class FreeSearch(Search):
    """Refits start from the fitted knots, and try some of them elsewhere in place of restarts."""

    fitted: Design

    @property
    def rich(self) -> Design:
        inputs, spaces = self.problem.source.whole().inputs, []
        for (margin,) in (term.margins for term in movable_terms(self.fitted)):
            space = margin.space
            more = SplineSpace.smoothest(
                [space.bounds[0], *quantile_knots(inputs[margin.key], 12), space.bounds[1]],
                space.degree,
            )
            spaces.append(replace(union([space, more]), natural=space.natural, seam=space.seam))
        return with_spaces(self.fitted, spaces)

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        search = KnotSearch(Landscape(self.fitted, problem.source.whole()), problem.totals)
        best = search.settle(search.landscape.start, 1e-4)
        if best is None:
            return _solved(problem, self.fitted)
        # With several variables, a wider search let wild refits swamp the standard errors.
        knots, places = (6, 2) if len(self.fitted.keys) == 1 else (2, 1)
        best = search.relocate(best, rng, rounds=1, knots=knots, places=places, tolerance=1e-3)
        design = with_spaces(self.fitted, best.spaces)
        found = search.landscape.project(best.spaces) if design.one_spline else None
        return _solved(problem, design) if found is None else (design, found.coefficients[0][:, 0])


@dataclass(eq=False)
class GeDSSearch(Search):
    settings: geds.Insertion
    rule: str
    degree: int | None
    refine: bool

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        pooled, totals = _pooled(problem), problem.totals
        polygon = geds.insert_knots(
            pooled, self.design.margins[0].space.bounds, self.settings, totals
        )[0]
        if self.degree is None:
            fit = geds.best_fit(pooled, polygon, self.rule, totals)[0]
        else:
            fit = geds.stage_b(pooled, polygon.space(self.degree, self.rule), totals)
        design = self.design.with_space(fit.space)
        if self.refine and geds.can_refine(fit.space, pooled.exog.size):
            return _solved(problem, free_knots(design, problem.source.whole(), totals, 0, rng)[0])
        return (
            (design, fit.factor.coefficients + totals.mean)
            if fit.regular
            else _solved(problem, design)
        )


@dataclass(eq=False)
class SmoothingSearch(Search):
    """Refits are kept on a thinned set of knots, since one for each x would fill the memory."""

    criterion: str
    edf: float

    @cached_property
    def _thin(self) -> Design:
        x = _pooled(self.problem).exog
        return self.design.with_space(
            thin_space(x, self.design.margins[0].space.bounds, 8 * self.edf + 20)
        )

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        sample, space = problem.source.whole(), self._thin.margins[0].space
        setup = SmoothingProblem(sample, problem.totals)
        sigma2 = difference_variance(sample) if self.criterion == "sure" else np.nan
        return self._thin, thinned(setup, choose_lam(setup, self.criterion, sigma2)[0], space)


@dataclass(eq=False)
class DierckxSearch(Search):
    rule: str
    s: float | None

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        space, pooled = self.design.margins[0].space, _pooled(problem)
        sequence = KnotSequence(
            pooled, np.array(space.bounds), space.degree, self.rule, problem.totals
        )
        if self.s is None:
            s = sequence.target_by_gcv(difference_variance(problem.source.whole()))[0]
        else:
            # A target means something only beside its own data's noise, so it moves with that.
            s = self.s * difference_variance(problem.source.whole()) / self._noise
        found = sequence.smooth(max(s, pooled.pure_error), 1e-4)
        return self.design.with_space(found.penalty.fit.space), found.factor.coefficients

    @cached_property
    def _noise(self) -> float:
        return difference_variance(self.problem.source.whole())


@dataclass(eq=False)
class IchidaSearch(Search):
    distinct: int

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        sigma2 = difference_variance(problem.source.whole())
        count = choose_intervals(problem, self.design, self.distinct, sigma2)[0]
        return _solved(problem, with_intervals(self.design, count))


@dataclass(eq=False)
class JointSearch(Search):
    """One coordinate of a parametric curve is redrawn, and the others stay as they were."""

    others: list[Problem]
    rule: Rule
    errors: ErrorModel

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        samples = [own.source.whole() for own in (problem, *self.others)]
        return _solved(problem, eliminate_jointly(samples, self.design, self.rule, self.errors)[0])


@dataclass(eq=False)
class AutoSearch(Search):
    """Refits go on from the members of the average, and weigh them afresh."""

    average: Average
    usual_refits = 60

    def repeat(self, problem: Problem, rng: np.random.Generator) -> Refit:
        bounds = self.design.margins[0].space.bounds
        cells = Cells.of_problem(problem, bounds)
        space, coefficients = find_average(cells, self.average).curve(bounds, problem.totals.mean)
        return self.design.with_space(space), coefficients
