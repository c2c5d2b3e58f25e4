"""How well a family fits: its likelihood, its dispersion, and residuals that should be normal."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special
from statsmodels.genmod.families import links

from ..core.chunks import StreamedRows
from ..core.sample import Sample
from ..core.types import Array
from ..solve.condensed import predictor
from ..solve.estimate import Estimate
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
    normal = family.name == "gaussian" and isinstance(family.link, links.Identity)
    profiled = estimate.deviance / estimate.totals.nobs if normal else scale
    sums = np.zeros(5)
    for rows, _, mu in _means(estimate, problem):
        level = family.mean(rows, np.full(len(rows), null.coefficients[0]))
        sums[:2] += loglike(family, rows, mu, profiled), loglike(family, rows, level, scale)
        if family.is_discrete:
            law, counts = (
                Law.of(family, rows, mu, 1.0),
                rows.endog * rows.full_weights / rows.frequencies,
            )
            variance, copies = law.unit**2 * law.variance, rows.frequencies + 0 * mu
            # Each term of Pearson's chi-square has the variance 2 + the excess kurtosis.
            kurtosis = 1 / variance + (
                -6 / law.unit if family.is_binomial else 6 * family.alpha / law.unit
            )
            fractions = np.abs(counts - np.round(counts)) > 1e-6 * np.maximum(counts, 1)
            grouped = (not family.is_binomial) | (law.unit > 1) | fractions
            sums[2:] += np.array([2 + kurtosis, fractions, grouped]) @ copies
    found = dict(
        zip(("llf", "llnull", "variance", "fractions", "grouped"), map(float, sums), strict=True)
    )
    # Outcomes of one trial each cannot be overdispersed.
    variance, df, pvalue = found.pop("variance"), estimate.df_resid, np.nan
    if found.pop("grouped") and df > 0 and variance > 0:
        spread = variance / estimate.totals.nobs / 2
        pvalue = float(special.chdtrc(df / spread, float(estimate.pearson or 0) / spread))
    return found | {"null_deviance": null.deviance, "overdispersion": pvalue, "rows": problem.count}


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
