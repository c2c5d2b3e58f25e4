"""The spread of the rows round a curve, and the working rows of a quantile."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats
from statsmodels.regression.quantile_regression import hall_sheather

from ...basis.design import Design
from ...basis.factors import SplineFactor
from ...basis.penalty import Smoothing
from ...basis.space import SplineSpace
from ...basis.terms import Term
from ...core.sample import Sample
from ...core.types import Array
from ...solve.condensed import predictor
from ...solve.estimate import Estimate
from ...solve.problem import Problem
from ..additive.fitter import Fitter
from .outliers import bulk_size
from .settings import SETTINGS


def at_rows(fitter: Fitter) -> Array:
    return predictor(fitter.design, fitter.coefficients, fitter.problem.sample)


def working(sample: Sample, response: Array, weights: Array | None = None) -> Problem:
    return Problem(replace(sample, endog=response, weights=weights))


def iterated(design: Design, rows_at: Callable[[Any], Problem], odds: float = 0) -> Fitter:
    """Fit working rows that depend on the fit, choosing the smooths' forms midway."""
    fitter = replace(Fitter.start(design, rows_at(0.0)), odds=odds)
    for step in range(2 * SETTINGS.steps):
        fitter = fitter.searched() if step == SETTINGS.steps and fitter.smooths else fitter
        fitter = fitter.refit(rows_at(at_rows(fitter)))
    return fitter


def evenly_smooth(design: Design) -> Design:
    """Return the design with no smooth that is adaptive or has a shape."""
    for term in (own for own in design.terms if own.penalised and own.splines):
        spline = term.splines[0]
        assert spline.smoothing is not None
        plain = replace(spline, smoothing=spline.smoothing._replace(adaptive=False, shape=()))
        design = design.with_spline(term.name, spline, plain)
    return design


def _for_the_spread(design: Design) -> Design:
    """Return a design with a smooth for each variable of a spline, and the other main effects."""
    terms = [Term("Intercept")]
    for margin in {own.key: own for own in design.margins}.values():
        space = margin.space
        if not space.periodic:
            space = SplineSpace.smoothest(space.domain, 3)
        elif space.degree != 3 or space.breaks.size < 5 or space.seam != 2:
            space = replace(space, breaks=np.linspace(*space.bounds, 5), degree=3, seam=2)
            space = replace(space, continuity=np.full(3, 2))
        spline = SplineFactor.build(margin.key, [replace(margin, space=space)], "bspline", True)
        spline = replace(spline, smoothing=Smoothing(True, False, None))
        terms.append(Term(f"s({margin.key})", (spline,), penalised=True))
    plain = (
        own for own in design.terms if len(own.keys) == 1 and not (own.splines or own.is_random)
    )
    return Design((terms[0], *plain, *terms[1:]))


def typical_size(residuals: Array, y: Array) -> float:
    sizes = np.abs(residuals)
    rounding = max(1e-9 * bulk_size(y), 1e-12 * np.median(np.abs(y)), 1e-100)
    return float(max(np.median(sizes) or sizes.mean(), rounding))


def room_of(estimate: Estimate, problem: Problem) -> Array:
    """Return the share of each row's variance that stays in its residual."""
    if (count := len(problem.sample)) > SETTINGS.leverage_rows:
        return np.ones(count)
    return np.asarray(np.clip(1 - problem.at_rows(estimate, True).leverage, 1e-3, 1))


def spread_of(design: Design, sample: Sample, residuals: Array, room: Array) -> Array:
    """Return the mean size of the errors at each row, which is smooth in its logarithm.

    A row that draws the fit to itself says little of that.
    """
    unit, residuals = typical_size(residuals, sample.endog), residuals / np.sqrt(room)

    def rows_at(logs: Any) -> Problem:
        logs = np.maximum(logs, np.log(SETTINGS.least_spread))
        ratios = np.minimum(np.abs(residuals) / unit / np.exp(logs), SETTINGS.most_spread)
        return working(sample, logs + ratios - 1, room**2)

    logs = at_rows(iterated(_for_the_spread(design), rows_at))
    return np.asarray(unit * np.maximum(np.exp(logs), SETTINGS.least_spread))


def _band(count: int, q: float) -> Array:
    """Return the levels on either side of q, at Hall and Sheather's bandwidth."""
    half = max(min(hall_sheather(count, q), 0.99 * min(q, 1 - q)), 2 / count)
    return np.clip([q - half, q + half], 0.25 / count, 1 - 0.25 / count)


def sparsity(standardised: Array, q: float) -> float:
    """Return the inverse of the density at a quantile. Among ties, a little of it is kept."""
    levels = _band(standardised.size, q)
    sd = np.ptp(np.quantile(standardised, levels)) / np.ptp(special.ndtri(levels))
    return float(max(sd, SETTINGS.least_spread) / stats.norm.pdf(special.ndtri(q)))


def spread_at_level(design: Design, sample: Sample, left: Array, spread: Array, q: float) -> Array:
    """Return the spread, divided by how thickly the rows lie round a quantile, given its residuals.

    That is the same everywhere, unless the law changes its form.
    """
    half, standardised = SETTINGS.crowd * min(q, 1 - q), left / spread
    low, high = np.quantile(standardised, [q - half, q + half], method="nearest")
    near = (standardised >= low) & (standardised <= high)

    def rows_at(logs: Any) -> Problem:
        means = np.exp(np.clip(logs, *np.log(SETTINGS.crowding))) * np.ones(near.size)
        return working(sample, np.log(means) + near / near.mean() / means - 1, means)

    logs = at_rows(iterated(_for_the_spread(design), rows_at, SETTINGS.odds))
    return np.asarray(spread / np.clip(np.exp(logs), *SETTINGS.crowding))


def scores(residuals: Array, spread: Array, q: float) -> Array:
    """Return the residuals of the least-squares problem that is Newton's step on the check loss."""
    standardised = residuals / spread
    below = np.where(np.abs(standardised) < 1e-7, q, standardised < 0)
    return np.asarray(spread * sparsity(standardised, q) * (q - below))
