"""Runs a procedure again on responses drawn around a pilot curve."""

from functools import partial

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..core.extras import require
from ..core.progress import progress_bar
from ..inference.cov_type import CovType
from ..inference.uncertainty import CurveSet, Refits
from ..selection.procedure import Procedure, Warm
from ..solve.embedding import holds
from ..solve.reweighting import Reweighted
from .draws import Draw, plan_draws
from .family_draws import draws_from_family, working_draw
from .pilot import family_pilot, find_pilot

_REFITS_A_TASK = 10


def _task(procedure: Procedure, design: Design, warm: Warm, draw: Draw, jobs: list) -> list:
    outcomes = (procedure.run(draw(truth, rng), design, rng=rng, warm=warm) for truth, rng in jobs)
    return [procedure.compact(outcome.estimate, warm) for outcome in outcomes]


def repeat_search(
    procedure: Procedure,
    design: Design,
    warm: Warm,
    cov_type: CovType,
    has_noise_model: bool,
    count: int,
    rng: Generator,
    n_jobs: int,
    progress: bool | None,
) -> Refits:
    problem, fit, rich = warm.problem, warm.outcome.estimate, procedure.pilot_design(design, warm)
    if problem.linear:
        pilot = find_pilot(problem, fit, rich, cov_type, procedure.from_pool, has_noise_model)
    else:
        pilot = family_pilot(problem, fit, rich, cov_type, procedure.from_pool)
        warm = Warm(pilot.rows, warm.outcome)
    if isinstance(problem, Reweighted) and draws_from_family(problem, cov_type):
        draw: Draw = partial(working_draw, problem, pilot)
    else:
        draw = plan_draws(warm.problem, pilot, fit.design, procedure.span(design), cov_type, rng)
    truths, task = pilot.truths(count, rng), partial(_task, procedure, design, warm, draw)
    # Each refit has its own stream, so the result does not depend on the number of cores.
    jobs = list(zip(truths.T, rng.spawn(count), strict=True))
    job_batches = [
        jobs[start : start + _REFITS_A_TASK] for start in range(0, count, _REFITS_A_TASK)
    ]
    batches = map(task, job_batches)
    if n_jobs != 1:
        joblib = require("joblib", "Using several cores")
        try:
            parallel = joblib.Parallel(n_jobs, return_as="generator")
        except ValueError:  # The user's backend gives its results only at the end.
            parallel = joblib.Parallel(n_jobs)
        batches = parallel(map(joblib.delayed(task), job_batches))
    groups: list[tuple] = []
    with progress_bar("Repeating the search", progress) as advance:
        for done, batch in enumerate(batches, 1):
            for refit_design, coefficients in batch:
                if not groups or not _same(groups[-1][0], refit_design):
                    groups.append((refit_design, []))
                groups[-1][1].append(coefficients)
            advance(done / len(job_batches))
    dropped = set(design.keys) != set(fit.design.keys)
    return Refits(
        CurveSet(pilot.design, truths),
        [CurveSet(refit_design, np.column_stack(columns)) for refit_design, columns in groups],
        problem.mean_row(pilot.design) if dropped else None,
        pilot.variance_share,
    )


def _same(first: Design, second: Design) -> bool:
    alike = first.size == second.size and first.names == second.names
    return first is second or (alike and holds(first, second) and holds(second, first))
