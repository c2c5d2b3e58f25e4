"""How well a family fits: its likelihood, its dispersion, and residuals that should be normal."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from ..core.chunks import StreamedRows
from ..core.sample import Sample
from ..core.types import Array
from ..solve.condensed import predictor
from ..solve.estimate import Estimate
from ..solve.family import Family
from ..solve.laws import Law
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from .families import loglike


def _means(estimate: Estimate, problem: Reweighted) -> Iterator[tuple[Sample, Array, Array]]:
    for rows in problem.source.blocks():
        eta = predictor(estimate.design, estimate.coefficients, rows)
        yield rows, eta, problem.loss.mean(rows, eta)


def family_statistics(estimate: Estimate, problem: Reweighted) -> dict[str, float]:
    """Return the null deviance, both log-likelihoods, and what the check of dispersion needs."""
    family, null, scale = problem.loss, problem.null_fit(), estimate.scale
    normal = family.name == "gaussian" and family.is_normal and family.fixed_scale is None
    profiled = estimate.deviance / estimate.totals.nobs if normal else scale
    sums = np.zeros(5)
    for rows, _, mu in _means(estimate, problem):
        level = family.mean(rows, np.full(len(rows), null.coefficients[0]))
        sums[:2] += loglike(family, rows, mu, profiled), loglike(family, rows, level, scale)
        sums[2:] += _dispersion_sums(family, rows, mu) if family.is_discrete else 0
    llf, llnull, fractions, weight, squares = sums.tolist()
    df, pvalue = weight * estimate.df_resid / estimate.totals.nobs, np.nan
    if df > 0:
        pvalue = float(special.chdtrc(df, squares))
    found = {"llf": llf, "llnull": llnull, "fractions": fractions, "overdispersion": pvalue}
    offsets = float(problem.over_rows(_offsets))
    return found | {"null_deviance": null.deviance, "rows": problem.count, "offsets": offsets}


def _offsets(rows: Sample) -> int:
    return int(np.count_nonzero(rows.offset))


def _dispersion_sums(family: Family, rows: Sample, mu: Array) -> Array:
    """Count the rows that are no whole counts, and sum weights and weighted Pearson's squares.

    A square has the variance 2 + the excess kurtosis. Its weight is 2 over that, so the sum is
    about chi-square, and a row that expects hardly any event has hardly any say.
    """
    law, prior = Law.of(family, rows, mu, 1.0), rows.full_weights / rows.frequencies
    counts = rows.endog * prior
    fractions = np.abs(counts - np.round(counts)) > 1e-6 * np.maximum(counts, 1)
    kurtosis = 1 / (law.unit**2 * law.variance)
    kurtosis += 6 * (-1 if family.is_binomial else family.alpha) / law.unit
    # Outcomes of one trial each cannot be overdispersed.
    weights = 2 / np.where(family.is_binomial & (law.unit <= 1), np.inf, 2 + kurtosis)
    squares = prior * (rows.endog - mu) ** 2 / family.variance(mu)
    return np.asarray(
        np.array([fractions, weights, weights * squares]) @ (rows.frequencies + 0 * mu)
    )


def quantile_residuals(
    estimate: Estimate, problem: Reweighted, rng: np.random.Generator
) -> Iterator[tuple[Sample, Array, Array]]:
    """Yield blocks of rows, with their predictor and their residuals."""
    for rows, eta, mu in _means(estimate, problem):
        yield (
            rows,
            eta,
            Law.of(problem.loss, rows, mu, estimate.scale).normal_scores(rows.endog, rng),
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
