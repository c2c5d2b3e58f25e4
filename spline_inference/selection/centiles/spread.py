"""The spread of the rows round a curve, and the working rows of a quantile."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats
from statsmodels.regression.quantile_regression import hall_sheather

from ...basis.design import Design
from ...basis.penalty import Smoothing
from ...basis.terms import Term
from ...core.sample import Sample
from ...core.types import Array
from ...engine.fit import AdditiveFit
from ...engine.newton import solved
from ...noise.settings import SETTINGS as NOISE
from ...solve.estimate import Estimate
from ...solve.problem import Problem
from .outliers import bulk_size
from .settings import SETTINGS


def working(sample: Sample, response: Array, weights: Array | None = None) -> Problem:
    return Problem(replace(sample, endog=response, weights=weights))


def started(
    design: Design, rows: Problem, like: AdditiveFit | None = None, **odds: float
) -> AdditiveFit:
    """Return a first fit to working rows, whose ties say nothing of batches.

    Its surfaces keep the bases of any fit that it is to be `like`, so that the two can be added.
    """
    surfaces = {term.term: term.surface for term in like.terms if term.surface} if like else {}
    fit = AdditiveFit.start(design, rows, surfaces=surfaces)
    chooser = replace(fit.chooser, seeks_batches=False, grows_surfaces=like is None)
    return replace(fit, odds=fit.odds._replace(**odds), chooser=chooser)


def iterated(
    design: Design,
    rows_at: Callable[[Any], Problem],
    like: AdditiveFit | None = None,
    **odds: float,
) -> AdditiveFit:
    """Fit working rows that depend on the fit at each row."""
    return solved(started(design, rows_at(0.0), like, **odds), lambda fit: rows_at(fit.at_rows()))


def evenly_smooth(design: Design) -> Design:
    """Return the design with no curve that is adaptive or has a shape."""
    for term in (curve for curve in design.terms if curve.penalised and curve.is_curve):
        spline = term.splines[0]
        assert spline.smoothing is not None
        plain = replace(spline, smoothing=spline.smoothing._replace(adaptive=False, shape=()))
        design = design.with_spline(term.name, spline, plain)
    return design


def _for_the_spread(design: Design) -> Design:
    """Return a design with a smooth for each variable of a spline, and the other main effects."""
    terms = [Term("Intercept")]
    for margin in {candidate.key: candidate for candidate in design.margins}.values():
        terms.append(Term.smooth(f"s({margin.key})", margin, Smoothing(True, False, None)))
    plain = (
        term
        for term in design.terms
        if len(term.keys) == 1 and not (term.splines or term.is_random)
    )
    return Design((terms[0], *plain, *terms[1:]))


def typical_size(residuals: Array, y: Array) -> float:
    sizes = np.abs(residuals)
    rounding = max(1e-9 * bulk_size(y), 1e-12 * np.median(np.abs(y)), 1e-100)
    return float(max(np.median(sizes) or sizes.mean(), rounding))


def residual_share_of(estimate: Estimate, problem: Problem) -> Array:
    """Return the share of each row's variance that stays in its residual."""
    if (count := len(problem.sample)) > NOISE.leverage_rows:
        return np.ones(count)
    return np.asarray(np.clip(1 - problem.at_rows(estimate, True).leverage, 1e-3, 1))


def spread_of(design: Design, sample: Sample, residuals: Array, residual_share: Array) -> Array:
    """Return the mean size of the errors at each row, which is smooth in its logarithm.

    A row of high leverage gets little weight.
    """
    unit, residuals = typical_size(residuals, sample.endog), residuals / np.sqrt(residual_share)

    def rows_at(logs: Any) -> Problem:
        logs = np.maximum(logs, np.log(SETTINGS.least_spread))
        ratios = np.minimum(np.abs(residuals) / unit / np.exp(logs), SETTINGS.most_spread)
        return working(sample, logs + ratios - 1, residual_share**2)

    logs = iterated(_for_the_spread(design), rows_at).at_rows()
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
    """Return the spread, divided by the relative density at a quantile, given its residuals.

    That is the same everywhere, unless the distribution changes shape.
    """
    half, standardised = SETTINGS.crowd * min(q, 1 - q), left / spread
    low, high = np.quantile(standardised, [q - half, q + half], method="nearest")
    near = (standardised >= low) & (standardised <= high)

    def rows_at(logs: Any) -> Problem:
        means = np.exp(np.clip(logs, *np.log(SETTINGS.crowding))) * np.ones(near.size)
        return working(sample, np.log(means) + near / near.mean() / means - 1, means)

    logs = iterated(_for_the_spread(design), rows_at, effect=SETTINGS.odds).at_rows()
    return np.asarray(spread / np.clip(np.exp(logs), *SETTINGS.crowding))


def scores(residuals: Array, spread: Array, q: float) -> Array:
    """Return the residuals of the least-squares problem that is Newton's step on the check loss."""
    standardised = residuals / spread
    below = np.where(np.abs(standardised) < 1e-7, q, standardised < 0)
    return np.asarray(spread * sparsity(standardised, q) * (q - below))
