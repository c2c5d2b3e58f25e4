"""Runs a procedure again on responses drawn around a pilot curve."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..core.extras import require
from ..core.progress import progress_bar
from ..core.types import Array
from ..inference.cov_type import CovType
from ..inference.uncertainty import Curves, Refits
from ..selection.procedure import Procedure, Warm
from ..selection.robust import WhitenedRows
from ..solve.embedding import embed, holds
from ..solve.problem import Problem
from .pilot import find_pilot

_REFITS_A_TASK = 10
Draw = Callable[[Generator], Problem]


def _on_pilot(problem: Problem, pilot: Curves) -> Array:
    design, coefficients = pilot.design, pilot.coefficients[:, 0]
    blocks = problem.sample.blocks(design.block_rows)
    return np.concatenate([design.rows_at(own.inputs, len(own)) @ coefficients for own in blocks])


class _CompressedDraws:
    """Normal errors, drawn as what the compression would make of them."""

    def __init__(self, problem: Problem, span: Design, pilot: Curves, scale: float) -> None:
        fit, self.scale = problem.fit(span), scale
        self.basis, self.df = problem.orthonormal(fit), fit.df_resid
        if holds(span, pilot.design):
            projected, self.outside = embed(pilot.design, span) @ pilot.coefficients[:, 0], 0.0
        else:
            found = problem.with_endog(_on_pilot(problem, pilot)).fit(span)
            projected, self.outside = found.coefficients, found.deviance
        self.effects = (problem.reduced(span).rows @ projected) @ self.basis
        self.problem = problem.with_compressed(*problem.response(span))

    def __call__(self, rng: Generator) -> Problem:
        effects = self.effects + np.sqrt(self.scale) * rng.standard_normal(self.effects.size)
        remainder = self.outside
        if self.df and self.scale:
            remainder = self.scale * rng.noncentral_chisquare(self.df, self.outside / self.scale)
        return self.problem.with_compressed(self.basis @ effects, remainder)


def _wild_draw(
    problem: Problem, truth: Array, residuals: Array, cov_type: CovType, rng: Generator
) -> Problem:
    whitened = residuals * cov_type.multipliers(1, truth.size, rng)[0]
    return problem.with_endog(truth + problem.colour(whitened))


def _lost_correlation(
    problem: Problem, like: Design, whitened: Array, cov_type: CovType, rng: Generator
) -> float:
    """Return by what factor a round of fitting and redrawing shrinks correlated errors.

    Residuals lack the slow part of the errors, which is just the part that moves a curve.
    """
    rows, root = WhitenedRows(problem, like, cov_type).rows, problem.fit(like).root
    before, after = 0.0, 0.0
    for _ in range(40):
        first, second = cov_type.multipliers(2, whitened.size, rng)
        effects = ((whitened * first) @ rows) @ root
        redrawn = (whitened * first - rows @ (root @ effects)) * second
        before, after = before + effects @ effects, after + np.sum(((redrawn @ rows) @ root) ** 2)
    return float(np.sqrt(before / after)) if after else 1.0


def plan_draws(
    procedure: Procedure, design: Design, warm: Warm, cov_type: CovType, rng: Generator
) -> tuple[Curves, Draw]:
    """Return the pilot, and the way to draw a response around it."""
    problem, rich = warm.problem, procedure.pilot_design(design, warm)
    fit, correlated = warm.outcome.estimate, cov_type.correlated
    pilot, smooth, like = find_pilot(problem, fit, rich, correlated, procedure.from_pool)
    df, span = max(smooth.df_resid, 1), procedure.span(design)
    scale = problem.loss.scale(smooth.deviance, df)
    if span is not None and not cov_type.robust:
        return pilot, _CompressedDraws(problem, span, pilot, scale)
    # Streamed rows are loaded once, and not for each draw.
    problem = problem.with_rows(problem.sample)
    truth = _on_pilot(problem, pilot)
    if not cov_type.robust:
        return pilot, partial(problem.simulate, truth, scale)
    residuals, factor = problem.whiten(problem.sample.endog - truth), np.sqrt(truth.size / df)
    if correlated:
        factor = _lost_correlation(problem, like, residuals, cov_type, rng)
    return pilot, partial(_wild_draw, problem, truth, factor * residuals, cov_type)


def _task(procedure: Procedure, design: Design, warm: Warm, draw: Draw, streams: list) -> list:
    outcomes = (procedure.run(draw(rng), design, rng=rng, warm=warm) for rng in streams)
    return [procedure.compact(outcome.estimate, warm) for outcome in outcomes]


def repeat_search(
    procedure: Procedure,
    design: Design,
    warm: Warm,
    cov_type: CovType,
    count: int,
    rng: Generator,
    n_jobs: int,
    progress: bool | None,
) -> Refits:
    pilot, draw = plan_draws(procedure, design, warm, cov_type, rng)
    # Each refit has its own stream, so the result does not depend on the number of cores.
    streams, task = rng.spawn(count), partial(_task, procedure, design, warm, draw)
    shares = [streams[start : start + _REFITS_A_TASK] for start in range(0, count, _REFITS_A_TASK)]
    batches = map(task, shares)
    if n_jobs != 1:
        joblib = require("joblib", "Using several cores")
        try:
            parallel = joblib.Parallel(n_jobs, return_as="generator")
        except ValueError:  # The user's backend gives its results only at the end.
            parallel = joblib.Parallel(n_jobs)
        batches = parallel(map(joblib.delayed(task), shares))
    groups: list[tuple] = []
    with progress_bar("Repeating the search", progress) as advance:
        for done, batch in enumerate(batches, 1):
            for own, coefficients in batch:
                if not groups or not _same(groups[-1][0], own):
                    groups.append((own, []))
                groups[-1][1].append(coefficients)
            advance(done / len(shares))
    refits = Refits(pilot, [Curves(own, np.column_stack(columns)) for own, columns in groups])
    if set(design.keys) == set(warm.outcome.estimate.design.keys):
        return refits
    return replace(refits, mean_row=warm.problem.mean_row(pilot.design))


def _same(first: Design, second: Design) -> bool:
    alike = first.size == second.size and first.names == second.names
    return first is second or (alike and holds(first, second) and holds(second, first))
