"""The procedure behind SplineQuantReg."""

from dataclasses import replace

from numpy.random import Generator

from ...basis.design import Design
from ...core.sample import Sample
from ...solve.problem import Problem
from ..procedure import Outcome
from .given import on_given_knots
from .order import in_order
from .smooth import penalised


def fit_levels(
    problem: Problem,
    design: Design,
    levels: list[float],
    places: Sample,
    keys: list[str],
    rng: Generator,
) -> list[tuple[Outcome, Problem]]:
    """Return the fit at each of some rising levels, and its working rows.

    The curves do not cross at the `places`, however the inputs `keys` move from there.
    """
    if design.penalised:
        found = penalised(problem, design, levels)
    else:
        found = on_given_knots(problem, design, levels, rng)
    shapes = {name: held.shape for name, held in found[0][0].details.shapes.items()}
    ordered = in_order([level_fit.estimate for level_fit, _ in found], places, keys, shapes)
    return [
        (replace(outcome, estimate=replace(estimate, use_t=False)), rows)
        for (outcome, rows), estimate in zip(found, ordered, strict=True)
    ]
