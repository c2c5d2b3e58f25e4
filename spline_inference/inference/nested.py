"""Tests of a model against a smaller one that lies within it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ..basis.design import Design
from ..basis.space import SplineSpace
from ..basis.terms import Term
from ..core.errors import NotApplicableError, NotNestedError
from ..core.sample import Sample
from ..core.types import Array, Rows
from ..solve.banded import triangle
from ..solve.embedding import embed
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from ..solve.ties import merge_ties
from . import calibration
from .contrasts import Contrasts, HypothesisTest
from .cov_type import CovType, gram

_BLOCK_ROWS = 4_096


def deviance_test(larger: Estimate, deviance: float, edf: float, null: str) -> HypothesisTest:
    """Return the F test against a smaller fit of this deviance and these degrees of freedom."""
    df_num = larger.edf - edf
    possible = larger.testable and df_num > 1e-9
    statistic = max(deviance - larger.deviance, 0) / df_num / larger.scale if possible else np.nan
    return HypothesisTest.from_f(statistic, df_num, larger.df_scale, null)


def _orthogonal_complement(inner: Array) -> Array:
    if not inner.size:
        return np.eye(len(inner))
    return np.asarray(linalg.svd(inner)[0][:, inner.shape[1] :])


def subspace_test(larger: Estimate, problem: Problem, inner: Array, null: str) -> HypothesisTest:
    """Test, with the chosen covariance, that a least-squares fit lies in a subspace.

    The independent columns of `inner` span that, in the fit's orthonormal basis.
    """
    rows = problem.reduced(larger.design).rows.T @ (
        problem.orthonormal(larger) @ _orthogonal_complement(inner)
    )
    return Contrasts.of(larger, Rows(rows.T)).test(larger, null)


def on_working_rows(
    problem: Problem, at: Estimate, larger: Estimate, smaller: Estimate
) -> tuple[Problem, Estimate, Estimate]:
    """Return the working rows at a fit, and two fits as least squares makes them there."""
    if problem.linear:
        return problem, larger, smaller
    working = problem.at(at.design, at.coefficients)
    return working, working.fit(larger.design), working.fit(smaller.design)


def sized_test(
    smaller: Estimate, larger: Estimate, problem: Problem, cov_type: CovType
) -> HypothesisTest:
    """Compare nested fits by a test that keeps its size under any covariance."""
    if not cov_type.robust or larger.edf <= smaller.edf or not larger.testable:
        if smaller.testable:
            # If only the larger fit is perfect, a floor on its deviance keeps the test defined.
            larger = replace(larger, deviance=max(larger.deviance, 2 * larger.totals.floor))
        return deviance_test(larger, smaller.deviance, smaller.edf, "")
    if problem.loss.is_coupled:
        return _wald_test(smaller, cov_type.apply(larger, problem), "")
    problem, larger, smaller = on_working_rows(problem, smaller, larger, smaller)
    inner = problem.orthonormal(larger).T @ problem.orthonormal(smaller)
    if not calibration.applies(cov_type, larger):
        return _score_test(smaller, larger, inner, problem, cov_type)
    test = subspace_test(cov_type.apply(larger, problem), problem, inner, "")
    return calibration.calibrated(test, larger, _orthogonal_complement(inner), problem, cov_type)


def _wald_test(smaller: Estimate, larger: Estimate, null: str) -> HypothesisTest:
    """Test that a fit's coefficients are those of a smaller design, with no use of the rows."""
    to_coordinates = linalg.pinv(larger.root)
    inner = to_coordinates @ (embed(smaller.design, larger.design) @ smaller.root)
    restrictions = Rows(_orthogonal_complement(inner).T @ to_coordinates)
    return Contrasts.of(larger, restrictions).test(larger, null)


def _score_test(
    smaller: Estimate, larger: Estimate, inner: Array, problem: Problem, cov_type: CovType
) -> HypothesisTest:
    """Use the smaller fit's residuals, as the larger's are orthogonal to the tested columns."""
    under_null = replace(larger, coefficients=larger.root @ (inner @ np.asarray(smaller.effects)))
    robust = cov_type.for_scores().apply(replace(under_null, edf=smaller.edf), problem)
    test = subspace_test(replace(robust, coefficients=larger.coefficients), problem, inner, "")
    statistic = test.statistic * cov_type.kept_by_kernel(larger, problem)
    # Few clusters or lags bound such a statistic, so chi-square's tail is already too long for it.
    df_denom = np.inf if cov_type.correlated else test.df_denom
    return HypothesisTest.from_f(statistic, test.df_num, df_denom, "")


def lagrange_multiplier(
    larger: Estimate,
    problem: Problem,
    cov_type: CovType,
    lost: Array,
    demean: bool,
    use_larger: bool,
) -> float:
    """Return the score statistic of a smaller fit, which lacks the effects `lost`.

    A robust variance is from that fit's residuals, or with `use_larger` from the larger's.
    """
    nobs = larger.totals.nobs
    if not cov_type.robust and larger.loss.fixed_scale:
        return float(lost @ lost / larger.scale)
    if not cov_type.robust:
        return float(nobs * lost @ lost / (larger.deviance + lost @ lost))
    if use_larger:
        at = larger
    else:
        at = replace(larger, coefficients=larger.coefficients - larger.root @ lost)
    mean_score = lost / nobs if demean and not use_larger else 0.0
    scores = (
        (block.block.whiten(block.rows) @ larger.root) * block.residuals[:, None] - mean_score
        for block in problem.linearised(at)
    )
    meat = replace(cov_type, correction=False).meat(scores, nobs, larger.df_resid)
    return float(lost @ linalg.lstsq(meat, lost)[0])


def order_pair(design: Design, name: str) -> tuple[Design, Design]:
    """Return the larger and the smaller design of Smith's order test.

    The smoothest splines of two degrees are not nested, so both sides get continuity d - 2.
    """
    larger = smaller = design
    for spline in design.spline_term(name).splines:
        spaces = [margin.space for margin in spline.margins]
        wide, low = (
            [s.with_degree(s.degree - less, s.degree - 2) if s.degree else s for s in spaces]
            for less in (0, 1)
        )
        larger = larger.with_spline(name, spline, spline.with_spaces(wide))
        smaller = smaller.with_spline(name, spline, spline.with_spaces(low))
    return larger, smaller


def order_null(design: Design, chosen: Term) -> str:
    degrees = [margin.space.degree for margin in chosen.margins]
    if not any(degrees):
        raise NotApplicableError(
            "The degree is 0, so there is no lower one to test; test_knots() tests the steps."
        )
    lower = " by ".join(str(max(degree - 1, 0)) for degree in degrees)
    null = f"degree {lower} fits as well as degree {' by '.join(map(str, degrees))}"
    if len(design.spline_terms) > 1:
        null += f" in {chosen.name}"
    return null


def order_test(
    problem: Problem, design: Design, term: str | None, cov_type: CovType
) -> tuple[HypothesisTest, Estimate, Design]:
    """Return the test of a term's degree, the larger fit and the smaller design."""
    chosen = design.spline_term(term)
    null = order_null(design, chosen)
    larger, smaller = order_pair(design, chosen.name)
    wide, low = problem.fit(larger), problem.fit(smaller)
    if not cov_type.robust or low.edf == wide.edf:
        return deviance_test(wide, low.deviance, low.edf, null), wide, smaller
    if problem.loss.is_coupled:
        return _wald_test(low, cov_type.apply(wide, problem), null), wide, smaller
    working, linear, low = on_working_rows(problem, wide, wide, low)
    inner = working.orthonormal(linear).T @ working.orthonormal(low)
    return subspace_test(cov_type.apply(linear, working), working, inner, null), wide, smaller


def line_test(estimate: Estimate, problem: Problem) -> HypothesisTest:
    """Compare a penalised fit's deviance with that of a straight line, by an approximate F.

    Both mean squares are unbiased under the null, since a smoother S uses up the trace of
    2 S - S S'. The numerator's degrees of freedom match its variance (Satterthwaite).
    """
    margin = estimate.design.margins[0]
    line = Design.of_margin(replace(margin, space=SplineSpace.smoothest(margin.space.bounds, 1)))
    gain = max(problem.fit(line).deviance - estimate.deviance, 0)
    products = gram(estimate, problem)
    null = "the curve is a straight line"
    # These are the traces of S, S^2, S^3 and S^4.
    first, second, third, fourth = estimate.bread.hat_traces(products)
    df_smoother = 2 * first - second
    df_mean = df_smoother - 2
    df_denom = estimate.totals.nobs - df_smoother
    squares = 4 * second - 4 * third + fourth + 2 - 2 * _trace_on_lines(estimate, products)
    df_num = df_mean**2 / max(squares, 1e-12)
    if not estimate.testable:
        return HypothesisTest.from_f(np.nan, df_num, df_denom, null)
    if df_mean < 0.01:
        return HypothesisTest(0.0, 1.0, max(df_mean, 0.0), df_denom, null)
    statistic = gain / df_mean / (estimate.deviance / df_denom)
    return HypothesisTest.from_f(statistic, df_num, df_denom, null)


def _trace_on_lines(estimate: Estimate, products: Any) -> float:
    """Return the trace of 2 H - H^2 over the lines. It is 2 unless an average shrinks the slope."""
    if estimate.disagreement is None:
        return 2.0
    space, root = estimate.design.margins[0].space, estimate.root
    lines = np.vander((space.greville - space.bounds[0]) / space.length, 2)
    lower = np.linalg.cholesky(lines.T @ (products @ lines))
    smoothed = root @ (root.T @ (products @ np.linalg.solve(lower, lines.T).T))
    weighted = products @ smoothed
    return float(
        2 * np.trace(np.linalg.solve(lower, lines.T @ weighted)) - np.sum(smoothed * weighted)
    )


def overall_test(estimate: Estimate, problem: Problem, cov_type: CovType) -> HypothesisTest:
    """Test the fit against a constant, or against zero if it cannot make a constant."""
    design, totals = estimate.design, estimate.totals
    constant = problem.constant(design)
    null = "the mean is zero" if constant is None else "the mean is constant"
    if design.penalised or not cov_type.robust:
        if constant is None:
            return deviance_test(estimate, totals.uncentered_tss, 0, null)
        return deviance_test(estimate, totals.centered_tss, 1, null)
    ones = np.zeros((design.size, 0)) if constant is None else constant[:, None]
    inner = problem.orthonormal(estimate).T @ (problem.reduced(design).rows @ ones)
    return subspace_test(estimate, problem, inner, null)


def basis_on(estimate: Estimate, fitted_rows: Sample, rows: Sample) -> Array:
    """Return a fit's basis on those of its `fitted_rows` that some others number."""
    inputs = fitted_rows.take(np.asarray(rows.index)).inputs
    return np.asarray(estimate.design.rows_at(inputs, len(rows)) @ estimate.root)


def rows_of(table: Array, rows: Sample) -> Array:
    return np.asarray(table[rows.index])


def nested_coordinates(
    estimate: Estimate, problem: Problem, columns_on: Callable[[Sample], Array], rank: int
) -> Array:
    """Return an orthonormal basis of a smaller model in a fit's own.

    `columns_on` gives independent columns of that model on some rows, whose index numbers them.
    """
    design, sample = estimate.design, problem.sample
    numbered = problem.with_rows(replace(sample, index=pd.RangeIndex(len(sample))))
    products, factor = np.zeros((design.size, rank)), np.zeros((rank, rank))
    for block in numbered.blocks(_BLOCK_ROWS):
        rows = block.whiten(design.rows_at(block.sample.inputs, len(block.sample)))
        columns = block.whiten(columns_on(block.sample))
        products += rows.T @ columns
        if rank:
            factor = triangle(np.vstack([factor, columns]))
    products = linalg.solve_triangular(factor, products.T, trans="T").T
    inner = estimate.root.T @ products
    # A unit vector lies in the space exactly if its projection still has length one.
    if rank >= estimate.edf or not np.allclose((inner**2).sum(axis=0), 1, rtol=0, atol=1e-10):
        raise NotNestedError(
            f"The models are not nested: the restricted one, of rank {rank}, is not a smaller "
            f"part of this one, of rank {estimate.edf:.0f}. Call this on the larger fit, whose "
            "knots must include the other's, or compare the two by aic or gcv."
        )
    return np.asarray(inner)


def sequential_sums(problem: Problem, design: Design) -> dict[str, tuple[int, float]]:
    """Return the rank and the sum of squares that each term adds to those before it."""
    problem.compressed(design)
    fits = {"Intercept": (1, problem.totals.centered_tss)} if design.brings_constant else {}
    for place, term in enumerate(design.terms, 1):
        if term.report_order.size:
            stage = problem.fit(Design(design.terms[:place]))
            fits[term.name] = int(stage.edf), stage.deviance
    before = [(0, problem.totals.uncentered_tss), *fits.values()]
    return {
        name: (rank - earlier[0], max(earlier[1] - deviance, 0.0))
        for (name, (rank, deviance)), earlier in zip(fits.items(), before, strict=False)
    }


def lack_of_fit_test(estimate: Estimate, problem: Problem) -> HypothesisTest:
    """Compare the residuals with the scatter of y among rows that repeat the same inputs."""
    if problem.noise.correlated:
        raise NotApplicableError(
            "Correlated rows are no replicates, so there is no pure error; use compare_f_test "
            "against a spline with more knots."
        )
    sample = problem.sample
    inputs = np.column_stack([sample.inputs[key] for key in estimate.design.keys])
    # Rows are replicates if they have the same setting of all the inputs.
    if inputs.shape[1] == 1:
        settings = inputs[:, 0].astype(float)
    else:
        settings = np.unique(inputs, axis=0, return_inverse=True)[1].ravel().astype(float)
    pooled = merge_ties(sample.endog, settings, sample.weights)
    df_pure = len(sample) - pooled.endog.size
    df_lack = pooled.endog.size - estimate.edf
    if df_pure == 0:
        raise NotApplicableError(
            "No x is repeated, so there is no pure error to compare with; use compare_f_test "
            "against a spline with more knots."
        )
    possible = df_lack > 1e-9 and pooled.pure_error > estimate.totals.rounding
    lack = max(estimate.deviance - pooled.pure_error, 0)
    statistic = lack / df_lack / (pooled.pure_error / df_pure) if possible else np.nan
    return HypothesisTest.from_f(statistic, df_lack, df_pure, "the spline is the true mean of y")
