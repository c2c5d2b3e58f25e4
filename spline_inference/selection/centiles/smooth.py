"""Penalised quantile curves, each the sum of a shared centre, a shared scale, and a departure.

The curve at level q is m + z s + d. All the rows fix m and s, so the levels borrow strength from
each other. d is fitted to the check loss alone, and shrinks away unless the distribution changes
shape.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...basis.design import Design
from ...core.sample import Sample
from ...core.types import Array, dense
from ...engine.components import Components
from ...engine.exposures import protected
from ...engine.fit import AdditiveFit
from ...engine.model import EXACT
from ...engine.newton import solved
from ...engine.settings import SETTINGS as ENGINE
from ...inference.cov_type import gram
from ...solve.banded import triangle
from ...solve.check_loss import solve_penalised
from ...solve.condensed import predictor
from ...solve.covariance import RootCovariance
from ...solve.embedding import embed, with_all_knots
from ...solve.estimate import Estimate, NullSpace
from ...solve.problem import Problem
from ..additive.outcomes import outcome_of
from ..additive.term_tests import term_fits
from ..procedure import Outcome
from .outliers import bulk_size, winsorised
from .settings import SETTINGS
from .spread import (
    evenly_smooth,
    iterated,
    residual_share_of,
    scores,
    sparsity,
    spread_at_level,
    spread_of,
    started,
    typical_size,
    working,
)


def _huber_rows(sample: Sample, curve: Array, spread: Any) -> Problem:
    standardised = (sample.endog - curve) / spread
    inside = max(np.mean(np.abs(standardised) < SETTINGS.huber), 0.5)
    errors = spread * np.clip(standardised, -SETTINGS.huber, SETTINGS.huber) / inside
    return working(sample, curve + errors, np.ones(len(sample)) / spread**2)


def _centre(design: Design, sample: Sample) -> tuple[AdditiveFit, Array]:
    """Return Huber's fit and the spread, which do not depend on the sizes of gross outliers.

    Those are winsorised. If the fit then comes near some, they are restored and it is repeated.
    """
    y, trusted = sample.endog, None
    while True:
        clipped = winsorised(y, trusted)
        fit, spread = _huber_fit(design, replace(sample, endog=clipped), y[clipped == y])
        outwards = np.sign(y - clipped)
        distances = outwards * (clipped - fit.at_rows())
        trusted = y[(outwards != 0) & (distances < SETTINGS.most_spread * spread)]
        if not trusted.size:
            return fit, spread


def _huber_fit(design: Design, sample: Sample, bulk: Array) -> tuple[AdditiveFit, Array]:
    """Return Huber's fit, weighted by the spread round it, and that spread.

    It starts from least squares, on a response that is kept near the range of the `bulk`.
    """
    y = sample.endog
    low, high = np.quantile(bulk, [0.02, 0.98])
    fit = started(
        design,
        working(sample, np.clip(y, 2 * low - high, 2 * high - low)),
        breaks=SETTINGS.break_odds,
    )
    spread: Any = typical_size(y - fit.at_rows(), y) * np.ones(y.size)

    def huber_rows(fit: AdditiveFit) -> Problem:
        return _huber_rows(sample, fit.at_rows(), spread)

    for _ in range(2):
        fit = solved(fit, huber_rows)
        spread = spread_of(
            design, sample, y - fit.at_rows(), residual_share_of(fit.estimate, fit.problem)
        )
    return fit.stepped(huber_rows(fit)), spread


class Departure(NamedTuple):
    """A level's own part, fitted to working rows and then to the loss, and what that leaves."""

    fit: AdditiveFit
    estimate: Estimate
    left: Array


def _least_loss(
    fit: AdditiveFit, left: Array, spread: Array, level_sparsity: float, q: float
) -> Array:
    """Return the coefficients that minimise the check loss, under the priors of a fit.

    `level_sparsity` is the sparsity that made its working rows.
    """
    posterior, sample = fit.model.posterior, fit.problem.sample
    root = np.hstack([posterior.dense_root, dense(posterior.sparse_root)])
    rows = fit.design.all_rows(sample.inputs, len(sample))
    # Half the working rows' sum of squares stands for sparsity times the loss of r / spread.
    width = SETTINGS.rounding * min(q, 1 - q) * level_sparsity
    precision = root.T @ (posterior.lams[:, None] * root) / (level_sparsity * width)
    root = fit.to_design @ root
    return np.asarray(root @ solve_penalised(rows, root, precision, left, q, width * spread))


def _departure(
    design: Design, centre: AdditiveFit, sample: Sample, left: Array, spread: Array, q: float
) -> Departure:
    """Fit the quantile of what the shared curves leave. Newton's step tells REML of the loss."""

    def step_from(rest: Any, spread: Array) -> Problem:
        return working(sample, rest + scores(left - rest, spread, q), spread**-2)

    fit, level_spread = started(design, step_from(0, spread), centre, effect=SETTINGS.odds), spread
    if not left.any():
        fit = fit.searched()
        return Departure(fit, outcome_of(fit).estimate, left)
    rest = np.zeros(left.size)
    for number in range(ENGINE.patience):
        if number:
            level_spread = spread_at_level(design, sample, left - rest, level_spread, q)
            fit = fit.stepped(step_from(rest, level_spread)).searched()
        level_sparsity = sparsity((left - rest) / level_spread, q)
        coefficients = _least_loss(fit, left, level_spread, level_sparsity, q)
        rest = predictor(fit.design, coefficients, sample)
    estimate = replace(outcome_of(fit).estimate, coefficients=coefficients)
    return Departure(fit, estimate, left - rest)


def _holding(designs: list[Design]) -> Design:
    """Return the design whose curves have all the knots of some others of the same terms."""
    whole = designs[0]
    for term in (curve for curve in whole.terms if curve.penalised and curve.is_curve):
        space = with_all_knots(
            [design.spline_terms[term.name].margins[0].space for design in designs]
        )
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
    centre, confounding = protected(centre)
    residuals, residual_share = (
        sample.endog - centre.at_rows(),
        residual_share_of(centre.estimate, centre.problem),
    )
    # What a fit leaves of exact data is smooth rounding error, which no other part must follow.
    if np.abs(residuals).max() <= np.sqrt(EXACT) * bulk_size(sample.endog):
        residuals = np.zeros(residuals.size)
    sizes = np.minimum(np.abs(residuals) / np.sqrt(residual_share), SETTINGS.most_spread * spread)
    scale = iterated(even, lambda _: working(sample, sizes, (residual_share / spread) ** 2), centre)
    heights = scale.at_rows()
    multiples = np.quantile(residuals / np.maximum(heights, spread / 2), levels)
    pairs = zip(levels, multiples, strict=True)
    rests = [_departure(even, centre, sample, residuals - z * heights, spread, q) for q, z in pairs]
    central = outcome_of(centre).with_details(confounding=confounding)
    parts = [central.estimate, outcome_of(scale).estimate, *(rest.estimate for rest in rests)]
    whole = _holding([component.design for component in parts])
    m, s, *departures = (_moved(component, whole) for component in parts)
    found = []
    for q, z, d, rest in zip(levels, multiples, departures, rests, strict=True):
        # What d is free to follow, it takes out of the errors of the shared parts.
        shared = np.hstack([m.covariance.root, z * s.covariance.root])
        shared -= d.root @ (d.root.T @ (gram(d, rest.fit.problem) @ shared))
        estimate = replace(
            d,
            coefficients=m.coefficients + z * s.coefficients + d.coefficients,
            sandwich=RootCovariance(triangle(np.hstack([shared, d.covariance.root]).T).T),
            edf=m.edf + s.edf + d.edf - 2 * centre.ordinary.flat,
        )
        errors = scores(rest.left, (weights := rest.fit.problem.sample.full_weights) ** -0.5, q)
        rows = working(sample, predictor(whole, estimate.coefficients, sample) + errors, weights)
        at_level = centre.stepped(rows)
        tests = term_fits(at_level, Components(at_level))
        for number, (name, term) in enumerate(tests.items()):
            edfs = np.sum([part.level_edfs(number) for part in (centre, scale, rest.fit)], axis=0)
            tests[name] = replace(term, edf=float(edfs.sum()), edfs=edfs.tolist())
        found.append((Outcome(estimate, None, replace(central.details, terms=tests)), rows))
    return found
