"""Penalised quantile curves, each the sum of a shared centre, a shared scale, and its own rest.

The curve at level q is m + z s + d. All the rows fix m and s, so the levels borrow strength from
each other. d is fitted to the check loss alone, and shrinks away unless the law changes its form.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...basis.design import Design
from ...core.sample import Sample
from ...core.types import Array, dense
from ...inference.cov_type import gram
from ...solve.banded import triangle
from ...solve.check_loss import solve_penalised
from ...solve.condensed import predictor
from ...solve.covariance import RootCovariance
from ...solve.embedding import embed, with_all_knots
from ...solve.estimate import Estimate, NullSpace
from ...solve.problem import Problem
from ..additive import outcome_of
from ..additive.fitter import Fitter
from ..procedure import Outcome
from .outliers import winsorised
from .settings import SETTINGS
from .spread import (
    at_rows,
    evenly_smooth,
    iterated,
    room_of,
    scores,
    sparsity,
    spread_at_level,
    spread_of,
    typical_size,
    working,
)


def _huber_rows(sample: Sample, curve: Array, spread: Any) -> Problem:
    standardised = (sample.endog - curve) / spread
    inside = max(np.mean(np.abs(standardised) < SETTINGS.huber), 0.5)
    errors = spread * np.clip(standardised, -SETTINGS.huber, SETTINGS.huber) / inside
    return working(sample, curve + errors, np.ones(len(sample)) / spread**2)


def _centre(design: Design, sample: Sample) -> tuple[Fitter, Array]:
    """Return Huber's fit and the spread, which do not depend on the sizes of gross outliers.

    Those are drawn in. If the fit then comes near some, they were no outliers, and it is repeated.
    """
    y, trusted = sample.endog, None
    while True:
        drawn_in = winsorised(y, trusted)
        fitter, spread = _huber_fit(design, replace(sample, endog=drawn_in), y[drawn_in == y])
        outwards = np.sign(y - drawn_in)
        distances = outwards * (drawn_in - at_rows(fitter))
        trusted = y[(outwards != 0) & (distances < SETTINGS.most_spread * spread)]
        if not trusted.size:
            return fitter, spread


def _huber_fit(design: Design, sample: Sample, bulk: Array) -> tuple[Fitter, Array]:
    """Return Huber's fit, weighted by the spread round it, and that spread.

    It starts from least squares, on a response that is kept near the range of the `bulk`.
    """
    y = sample.endog
    low, high = np.quantile(bulk, [0.02, 0.98])
    fitter = Fitter.start(design, working(sample, np.clip(y, 2 * low - high, 2 * high - low)))
    fitter = replace(fitter, break_odds=SETTINGS.break_odds)
    spread: Any = typical_size(y - at_rows(fitter), y) * np.ones(y.size)
    for _ in range(2):
        for _ in range(SETTINGS.steps):
            fitter = fitter.refit(_huber_rows(sample, at_rows(fitter), spread))
        fitter = fitter.searched() if fitter.smooths else fitter
        spread = spread_of(
            design, sample, y - at_rows(fitter), room_of(fitter.estimate, fitter.problem)
        )
    return fitter.refit(_huber_rows(sample, at_rows(fitter), spread)), spread


class Departure(NamedTuple):
    """A level's own part, its `working` rows, and what it leaves of the residuals."""

    outcome: Outcome
    working: Problem
    left: Array


def _least_loss(fitter: Fitter, left: Array, spread: Array, thinness: float, q: float) -> Array:
    """Return the coefficients that minimise the check loss, under the penalties of a fitter.

    `thinness` is the sparsity that made its working rows.
    """
    found, sample = fitter.model.solution, fitter.problem.sample
    root = np.hstack(list(map(dense, found.roots)))
    rows = fitter.design.all_rows(sample.inputs, len(sample))
    # Half the working rows' sum of squares stands for sparsity times the loss of r / spread.
    width = SETTINGS.rounding * min(q, 1 - q) * thinness
    precision = root.T @ (found.lams[:, None] * root) / (thinness * width)
    root = fitter.in_design(root)
    return np.asarray(root @ solve_penalised(rows, root, precision, left, q, width * spread))


def _departure(design: Design, sample: Sample, left: Array, spread: Array, q: float) -> Departure:
    """Fit the quantile of what the shared curves leave. Newton's step tells REML of the loss."""

    def step_from(rest: Any, own: Array) -> Problem:
        return working(sample, rest + scores(left - rest, own, q), own**-2)

    fitter, own = replace(Fitter.start(design, step_from(0, spread)), odds=SETTINGS.odds), spread
    rest = np.zeros(left.size)
    for number in range(SETTINGS.rounds):
        fitter = fitter.searched() if number and fitter.smooths else fitter
        coefficients = _least_loss(fitter, left, own, sparsity((left - rest) / own, q), q)
        rest = predictor(fitter.design, coefficients, sample)
        if number < SETTINGS.rounds - 1:
            own = spread_at_level(design, sample, left - rest, own, q)
            fitter = fitter.refit(step_from(rest, own))
    found = outcome_of(fitter, True)
    found = replace(found, estimate=replace(found.estimate, coefficients=coefficients))
    return Departure(found, fitter.problem, left - rest)


def _holding(designs: list[Design]) -> Design:
    """Return the design whose curves have all the knots of some others of the same terms."""
    whole = designs[0]
    for term in (own for own in whole.terms if own.penalised and len(own.margins) == 1):
        space = with_all_knots([own.spline_terms[term.name].margins[0].space for own in designs])
        whole = whole.with_spline(term.name, term.splines[0], term.splines[0].with_spaces([space]))
    return whole


def _moved(estimate: Estimate, design: Design) -> Estimate:
    """Return a fit in a design that holds it, with its whole covariance for a sandwich."""
    embedding, null = embed(estimate.design, design), estimate.null
    extra = ((0, design.size - estimate.design.size), (0, 0))
    return replace(
        estimate,
        design=design,
        coefficients=embedding @ estimate.coefficients,
        bread=RootCovariance(embedding @ estimate.root),
        sandwich=RootCovariance(embedding @ estimate.covariance.root),
        disagreement=None,
        null=NullSpace(np.pad(null.directions, extra), np.pad(null.units, extra[0], "edge")),
    )


def penalised(
    problem: Problem, design: Design, levels: list[float]
) -> list[tuple[Outcome, Problem]]:
    """Return each level's fit, and its working rows."""
    sample, even = problem.sample, evenly_smooth(design)
    centre, spread = _centre(design, sample)
    residuals, room = sample.endog - at_rows(centre), room_of(centre.estimate, centre.problem)
    sizes = np.minimum(np.abs(residuals) / np.sqrt(room), SETTINGS.most_spread * spread)
    scale = iterated(even, lambda _: working(sample, sizes, (room / spread) ** 2))
    heights = at_rows(scale)
    multiples = np.quantile(residuals / np.maximum(heights, spread / 2), levels)
    pairs = zip(levels, multiples, strict=True)
    rests = [_departure(even, sample, residuals - z * heights, spread, q) for q, z in pairs]
    common = [outcome_of(own, True) for own in (centre, scale)]
    parts = [own.estimate for own in (*common, *(rest.outcome for rest in rests))]
    whole = _holding([own.design for own in parts])
    m, s, *own_parts = (_moved(own, whole) for own in parts)
    found = []
    for q, z, d, rest in zip(levels, multiples, own_parts, rests, strict=True):
        # What d is free to follow, it takes out of the errors of the shared parts.
        shared = np.hstack([m.covariance.root, z * s.covariance.root])
        shared -= d.root @ (d.root.T @ (gram(d, rest.working) @ shared))
        estimate = replace(
            d,
            coefficients=m.coefficients + z * s.coefficients + d.coefficients,
            sandwich=RootCovariance(triangle(np.hstack([shared, d.covariance.root]).T).T),
            edf=m.edf + s.edf + d.edf - 2 * centre.model.parts[0].size,
        )
        errors = scores(rest.left, (weights := rest.working.sample.full_weights) ** -0.5, q)
        rows = working(sample, predictor(whole, estimate.coefficients, sample) + errors, weights)
        tests = outcome_of(centre.refit(rows), True).details["terms"]
        for name, own in tests.items():
            edfs = np.sum(
                [part.details["terms"][name]["edfs"] for part in (*common, rest.outcome)], 0
            )
            own.update(edf=float(edfs.sum()), edfs=edfs.tolist())
        found.append((Outcome(estimate, None, {**common[0].details, "terms": tests}), rows))
    return found
