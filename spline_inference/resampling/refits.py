"""Repeats a search on responses drawn around a pilot curve."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..basis.design import Design
from ..core.extras import require
from ..core.progress import progress_bar
from ..core.sample import Sample
from ..core.types import Array
from ..inference.estimate import Estimate
from ..inference.refits import Refits
from ..inference.sandwich import ErrorModel
from ..selection.robust import WhitenedRows
from ..solve.compression import embed, holds
from ..solve.problem import Problem
from .draws import multipliers
from .pilot import Pilot, find_pilot
from .searches import Refit, Search

_REFITS_A_TASK = 10


@dataclass(frozen=True, eq=False)
class _RowDraws:
    """Normal errors of this spread, or with `residuals` a wild bootstrap of those."""

    sample: Sample
    spread: float
    errors: ErrorModel
    residuals: Array | None

    def __call__(self, rng: np.random.Generator) -> Problem:
        sample = self.sample
        if self.residuals is None:
            noise = rng.standard_normal(len(sample)) / np.sqrt(sample.full_weights)
        else:
            noise = self.residuals * multipliers(self.errors, 1, len(sample), rng)[0]
        return Problem(replace(sample, endog=sample.endog + self.spread * noise))


class _CompressedDraws:
    """The same normal errors, drawn as what the compression would make of them."""

    def __init__(self, search: Search, pilot: Pilot, spread: float) -> None:
        assert search.span is not None
        self.span, self.spread, problem = search.span, spread, search.problem
        solution = problem.solve(self.span)
        self.basis, self.df = solution.orthonormal, problem.totals.nobs - solution.rank
        if holds(self.span, pilot.design):
            projected, self.outside = embed(pilot.design, self.span) @ pilot.coefficients, 0.0
        else:
            found = Problem(_on_pilot(problem, pilot)).solve(self.span)
            projected, self.outside = found.coefficients, found.ssr
        self.effects = (solution.reduced.rows @ projected) @ self.basis
        self.problem = problem.with_response(self.span, *problem.response(self.span))

    def __call__(self, rng: np.random.Generator) -> Problem:
        effects = self.effects + self.spread * rng.standard_normal(self.effects.size)
        remainder = self.outside
        if self.df and self.spread:
            remainder = self.spread**2 * rng.noncentral_chisquare(
                self.df, self.outside / self.spread**2
            )
        return self.problem.with_response(self.span, self.basis @ effects, remainder)


def _on_pilot(problem: Problem, pilot: Pilot) -> Sample:
    """Return the rows with the pilot's values for y."""
    sample, design = problem.source.whole(), pilot.design
    blocks = sample.blocks(design.block_rows)
    values = [design.rows_at(block.inputs, len(block)) @ pilot.coefficients for block in blocks]
    return replace(sample, endog=np.concatenate(values), index=None)


def _lost_correlation(
    problem: Problem, pilot: Pilot, residuals: Array, errors: ErrorModel, rng: np.random.Generator
) -> float:
    """Return by what factor a round of fitting and redrawing shrinks correlated errors.

    Residuals lack the slow part of the errors, which is just the part that moves a curve.
    """
    sample = problem.source.whole()
    rows, root = WhitenedRows(pilot.like, sample, errors).rows, problem.solve(pilot.like).root
    before = after = 0.0
    for _ in range(40):
        first, second = multipliers(errors, 2, len(sample), rng)
        drawn = sample.whiten(residuals) * first
        effects = (drawn @ rows) @ root
        redrawn = (drawn - rows @ (root @ effects)) * second
        before, after = before + effects @ effects, after + np.sum(((redrawn @ rows) @ root) ** 2)
    return float(np.sqrt(before / after)) if after else 1.0


def _task(
    search: Search, draw: Callable[[np.random.Generator], Problem], streams: list
) -> list[Refit]:
    return [search.repeat(draw(rng), rng) for rng in streams]


def repeat_search(
    search: Search,
    fit: Estimate,
    errors: ErrorModel,
    count: int,
    rng: np.random.Generator,
    n_jobs: int,
    progress: bool | None,
) -> Refits:
    problem = search.problem
    pilot = find_pilot(problem, fit, search.rich, errors.correlated, search.own_share)
    df = max(problem.totals.nobs - pilot.edf, 1)
    draw: Callable[[np.random.Generator], Problem]
    if errors.robust:
        sample = _on_pilot(problem, pilot)
        residuals, spread = problem.source.whole().endog - sample.endog, np.sqrt(len(sample) / df)
        if errors.correlated:
            spread = _lost_correlation(problem, pilot, residuals, errors, rng)
        draw = _RowDraws(sample, spread, errors, residuals)
    elif search.span is None:
        draw = _RowDraws(_on_pilot(problem, pilot), np.sqrt(pilot.ssr / df), errors, None)
    else:
        draw = _CompressedDraws(search, pilot, np.sqrt(pilot.ssr / df))

    # Each refit has its own stream, so the result does not depend on the number of cores.
    streams = rng.spawn(count)
    step = _REFITS_A_TASK
    tasks = [(search, draw, streams[start : start + step]) for start in range(0, count, step)]
    if n_jobs == 1:
        batches = (_task(*task) for task in tasks)
    else:
        joblib = require("joblib", "Using several cores")
        batches = joblib.Parallel(n_jobs, return_as="generator")(
            joblib.delayed(_task)(*t) for t in tasks
        )
    groups: list[tuple] = []
    with progress_bar("Repeating the search", progress) as advance:
        for done, batch in enumerate(batches, 1):
            for design, coefficients in batch:
                if not groups or not _same(groups[-1][0], design):
                    groups.append((design, []))
                groups[-1][1].append(coefficients)
            advance(done / len(tasks))
    stacked = [(design, np.column_stack(columns)) for design, columns in groups]
    return Refits((pilot.design, pilot.coefficients[:, None]), stacked)


def _same(first: Design, second: Design) -> bool:
    return first is second or (
        first.size == second.size
        and holds(first, second)
        and holds(second, first)
        and first.names == second.names
    )
