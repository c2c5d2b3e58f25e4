"""How well a family fits: its likelihood, its dispersion, and residuals that should be normal."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ..core.chunks import StreamedRows
from ..core.errors import AssumptionWarning, SplineWarning
from ..core.sample import Sample
from ..core.types import Array
from ..solve.condensed import predictor
from ..solve.estimate import Estimate
from ..solve.families import DiscreteFamily, Gaussian
from ..solve.families.dispersion import DispersionSums, is_deflated, is_inflated
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted


def _means(estimate: Estimate, problem: Reweighted) -> Iterator[tuple[Sample, Array, Array]]:
    for rows in problem.source.blocks():
        eta = predictor(estimate.design, estimate.coefficients, rows)
        yield rows, eta, problem.loss.mean(rows, eta)


def family_statistics(estimate: Estimate, problem: Reweighted) -> dict[str, float]:
    """Return the null deviance, both log-likelihoods, and the check of dispersion."""
    family, null, scale = problem.loss, problem.null_fit(), estimate.nominal_scale
    normal = isinstance(family, Gaussian) and family.is_normal and family.fixed_scale is None
    likelihood_scale = estimate.deviance / estimate.totals.nobs if normal else scale
    llf, llnull = 0.0, 0.0
    for rows, _, mu in _means(estimate, problem):
        null_mean = family.mean(rows, np.full(len(rows), null.coefficients[0]))
        llf += family.log_likelihood(rows, mu, likelihood_scale)
        llnull += family.log_likelihood(rows, null_mean, scale)
    sums = _dispersion_sums(estimate, problem)
    dispersion = sums.estimate(estimate.edf, estimate.totals.nobs)
    return {
        "llf": llf,
        "llnull": llnull,
        "null_deviance": null.deviance,
        "dispersion": dispersion.scale,
        "overdispersion": dispersion.pvalue,
        "worst_row": sums.largest_square / (sums.weighted_squares or 1.0),
        "fractions": sums.fractional,
        "rows": problem.count,
        "offsets": float(problem.over_rows(_offsets)),
        "weighted": float(problem.over_rows(_weighted_rows)),
    }


def _dispersion_sums(estimate: Estimate, problem: Reweighted) -> DispersionSums:
    if not isinstance(family := problem.loss, DiscreteFamily):
        return DispersionSums()
    parts = (DispersionSums.of(family, rows, mu) for rows, _, mu in _means(estimate, problem))
    return reduce(DispersionSums.merge, parts)


def scale_warnings(estimate: Estimate, problem: Reweighted) -> list[SplineWarning]:
    """Return a warning if rare events have spoilt the scale="X2" or "dev" that was asked for."""
    family = problem.loss
    if not isinstance(family, DiscreteFamily) or family.fixed_scale is not None:
        return []
    weighted = _dispersion_sums(estimate, problem).estimate(estimate.edf, estimate.totals.nobs)
    if is_inflated(estimate.scale, weighted.scale):
        harm = "hides real effects"
    elif family.by_deviance and is_deflated(estimate.scale, weighted.scale):
        harm = "invents effects"
    else:
        return []
    text = (
        f"The estimated scale is {estimate.scale:.3g}, mostly because of rows that expect very few "
        f"events, as in person-time. That is no measure of dispersion, and it {harm}; drop scale, "
        'and use cov_type="HC0" if the variance function may be wrong.'
    )
    return [AssumptionWarning(text)]


def _weighted_rows(rows: Sample) -> int:
    return int(np.count_nonzero(rows.variance_weights != 1))


def _offsets(rows: Sample) -> int:
    return int(np.count_nonzero(rows.offset))


def quantile_residuals(
    estimate: Estimate, problem: Reweighted, rng: np.random.Generator
) -> Iterator[tuple[Sample, Array, Array]]:
    """Yield blocks of rows, with their predictor and their residuals."""
    for rows, eta, mu in _means(estimate, problem):
        yield (
            rows,
            eta,
            problem.loss.law(rows, mu, estimate.scale).normal_scores(rows.endog, rng),
        )


def _normal_rows(estimate: Estimate, problem: Reweighted) -> Iterator[Sample]:
    for rows, eta, residuals in quantile_residuals(estimate, problem, np.random.default_rng(0)):
        yield Sample(eta + residuals, rows.inputs)


def normalised(estimate: Estimate, problem: Reweighted) -> Problem:
    """Return rows whose plain residuals are the quantile residuals, for least squares' checks."""
    source = StreamedRows(partial(_normal_rows, estimate, problem))
    return Problem(
        replace(source.whole(), index=problem.sample.index) if problem.in_memory else source
    )
