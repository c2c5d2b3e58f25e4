"""Responses drawn around the curves that stand in for the truth."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.space import SplineSpace
from ..core.types import Array, Rows
from ..inference.cov_type import CovType
from ..selection.robust import WhitenedRows
from ..selection.smoothness import thin_space
from ..solve.embedding import embed, holds
from ..solve.problem import Problem
from .pilot import Pilot

# From the coefficients of a truth, in the pilot's design.
Draw = Callable[[Array, Generator], Problem]
_LOSS_ROUNDS = 40  # They fix the factor that correlated errors lose to a few percent.


class _CompressedDraws:
    """Normal errors, drawn as what the compression would make of them."""

    def __init__(self, problem: Problem, span: Design, pilot: Pilot) -> None:
        fit, self.scale, self.outside = problem.fit(span), pilot.scale, 0.0
        self.basis, self.df = problem.orthonormal(fit), fit.df_resid
        if holds(span, pilot.design):
            self.to_effects = self.basis.T @ (
                problem.reduced(span).rows @ embed(pilot.design, span)
            )
        else:
            products = Rows((span.size, pilot.design.size))
            for block in problem.blocks(pilot.design.block_rows):
                inputs, count = block.sample.inputs, len(block.sample)
                span_rows, wide = (
                    block.whiten(d.rows_at(inputs, count)) for d in (span, pilot.design)
                )
                products += span_rows.T @ wide
            self.to_effects = fit.root.T @ products
            self.outside = problem.with_endog(pilot.at_rows(pilot.coefficients)).fit(span).deviance
        self.problem = problem.with_compressed(*problem.response(span))

    def __call__(self, truth: Array, rng: Generator) -> Problem:
        effects = self.to_effects @ truth
        effects += np.sqrt(self.scale) * rng.standard_normal(effects.size)
        remainder = self.outside
        if self.df and self.scale:
            remainder = self.scale * rng.noncentral_chisquare(self.df, self.outside / self.scale)
        return self.problem.with_compressed(self.basis @ effects, remainder)


def _on_rows(
    problem: Problem,
    pilot: Pilot,
    errors: Callable[[Generator], Array],
    truth: Array,
    rng: Generator,
) -> Problem:
    """The errors have the pilot's noise, and the search takes them as it took the real ones."""
    return problem.with_endog(pilot.at_rows(truth) + pilot.rows.colour(errors(rng)))


def _simulated(problem: Problem, pilot: Pilot, truth: Array, rng: Generator) -> Problem:
    drawn = pilot.rows.simulate(pilot.at_rows(truth), pilot.scale, rng)
    return problem.with_endog(drawn.sample.endog)


def _wild(residuals: Array, cov_type: CovType, rng: Generator) -> Array:
    return np.asarray(residuals * cov_type.multipliers(1, residuals.size, rng)[0])


def _lost_correlation(
    problem: Problem, like: Design, whitened: Array, cov_type: CovType, rng: Generator
) -> float:
    """Return by what factor a round of fitting and redrawing shrinks correlated errors.

    Residuals lack the slow part of the errors, which is just the part that moves a curve.
    """
    rows, root = WhitenedRows(problem, like, cov_type).rows, problem.fit(like).root
    before, after = 0.0, 0.0
    for _ in range(_LOSS_ROUNDS):
        first, second = cov_type.multipliers(2, whitened.size, rng)
        effects = ((whitened * first) @ rows) @ root
        redrawn = (whitened * first - rows @ (root @ effects)) * second
        before, after = before + effects @ effects, after + np.sum(((redrawn @ rows) @ root) ** 2)
    return float(np.sqrt(before / after)) if after else 1.0


def plan_draws(
    problem: Problem,
    pilot: Pilot,
    fitted: Design,
    span: Design | None,
    cov_type: CovType,
    rng: Generator,
) -> Draw:
    """Return the way to draw. `span` is a design that holds every refit, if there is one."""
    if span is not None and not cov_type.robust and pilot.rows is problem:
        return _CompressedDraws(problem, span, pilot)
    # Streamed rows are loaded once, and not for each draw.
    pilot = replace(pilot, rows=pilot.rows.with_rows(pilot.rows.sample))
    rows = pilot.rows
    problem = problem.with_rows(problem.sample if problem.in_memory else rows.sample)
    if not cov_type.robust:
        return partial(_simulated, problem, pilot)
    residuals = rows.whiten(rows.sample.endog - pilot.at_rows(pilot.coefficients))
    factor = np.sqrt(residuals.size / max(pilot.smooth.df_resid, 1))
    if cov_type.correlated:
        like = fitted.with_space(_alike(pilot)) if fitted.penalised else fitted
        factor = _lost_correlation(rows, like, residuals, cov_type, rng)
    return partial(_on_rows, problem, pilot, partial(_wild, factor * residuals, cov_type))


def _alike(pilot: Pilot) -> SplineSpace:
    """Return a cubic space that is about as flexible as the pilot."""
    x, bounds = np.unique(pilot.rows.sample.x), pilot.design.margins[0].space.bounds
    return thin_space(x, bounds, max(pilot.smooth.edf - 3, 0))
