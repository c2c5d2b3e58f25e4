"""Tests of a model against a smaller one that lies within it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import linalg

from ..basis.design import Design
from ..core.errors import NotApplicableError
from ..core.sample import Sample
from ..core.types import Array, Rows
from ..solve.least_squares import Solution
from ..solve.problem import Problem
from ..solve.ties import pool
from .contrasts import HypothesisTest
from .estimate import Estimate
from .sandwich import ErrorModel


def ssr_test(larger: Estimate, smaller_ssr: float, smaller_edf: float, null: str) -> HypothesisTest:
    """Return the F test from the two residual sums."""
    df_num = larger.edf - smaller_edf
    possible = larger.testable and df_num > 1e-9
    statistic = max(smaller_ssr - larger.ssr, 0) / df_num / larger.scale if possible else np.nan
    return HypothesisTest.from_f(statistic, df_num, larger.df_resid, null)


def subspace_test(
    larger: Estimate, solution: Solution, coordinates: Array, rank: int, null: str
) -> HypothesisTest:
    """Test, with the chosen covariance, that the fit lies in a subspace of known rank.

    `coordinates` spans the subspace in the solution's orthonormal basis.
    """
    outside = linalg.svd(coordinates)[0][:, rank:] if rank else np.eye(solution.rank)
    rows = (solution.reduced.rows.T @ (solution.orthonormal @ outside)).T
    return larger.test(larger.contrasts(Rows(rows)), null)


def order_pair(design: Design, name: str) -> tuple[Design, Design]:
    """Return the larger and the smaller design of Smith's order test.

    The smoothest splines of two degrees are not nested, so both sides get continuity d - 2.
    """
    larger = smaller = design
    for spline in design.spline_term(name).splines:
        spaces = [margin.space for margin in spline.margins]
        wide = spline.with_spaces(
            [s.with_degree(s.degree, s.degree - 2) if s.degree else s for s in spaces]
        )
        low = spline.with_spaces(
            [s.with_degree(s.degree - 1, s.degree - 2) if s.degree else s for s in spaces]
        )
        larger, smaller = (
            larger.with_spline(name, spline, wide),
            smaller.with_spline(name, spline, low),
        )
    return larger, smaller


def order_test(
    problem: Problem, design: Design, term: str | None, errors: ErrorModel
) -> tuple[HypothesisTest, Estimate, Design]:
    """Return the test of a term's degree, the larger fit and the smaller design."""
    chosen = design.spline_term(term)
    degrees = [margin.space.degree for margin in chosen.margins]
    if not any(degrees):
        raise NotApplicableError(
            "The degree is 0, so there is no lower one to test; test_knots() tests the steps."
        )
    larger, smaller = order_pair(design, chosen.name)
    compressed = problem.compressed(larger)
    wide, low = problem.solve(larger), problem.solve(smaller)
    estimate = Estimate.of(larger, wide, problem.totals)
    lower = " by ".join(str(max(degree - 1, 0)) for degree in degrees)
    null = f"degree {lower} fits as well as degree {' by '.join(map(str, degrees))}"
    null += f" in {chosen.name}" if len(design.spline_terms) > 1 else ""
    if not errors.robust or low.rank == wide.rank:
        return ssr_test(estimate, low.ssr, low.rank, null), estimate, smaller
    coordinates = wide.orthonormal.T @ (compressed.reduced(smaller).rows @ low.root)
    robust = estimate.with_errors(errors, problem.source)
    return subspace_test(robust, wide, coordinates, low.rank, null), estimate, smaller


def overall_test(estimate: Estimate, problem: Problem, robust: bool) -> HypothesisTest:
    """Test the fit against a constant, or against zero if it cannot make a constant."""
    constant, totals = estimate.design.constant, estimate.totals
    null = "the mean is zero" if constant is None else "the mean is constant"
    if not robust:
        tss = totals.uncentered_tss if constant is None else totals.centered_tss
        return ssr_test(estimate, tss, constant is not None, null)
    solution = problem.solve(estimate.design)
    ones = np.zeros(estimate.design.size) if constant is None else constant
    coordinates = solution.orthonormal.T @ (solution.reduced.rows @ ones)
    return subspace_test(estimate, solution, coordinates[:, None], int(constant is not None), null)


def coordinates_within(
    design: Design, solution: Solution, pairs: Iterable[tuple[Sample, Any]], rank: int
) -> Array | None:
    """Return an orthonormal basis of another model in this one's, or None if it is not nested.

    `pairs` yields blocks of the data with the other model's basis on them.
    """
    products = np.zeros((design.size, rank))
    for block, basis in pairs:
        rows = design.rows_at(block.inputs, len(block))
        products += rows.T @ block.whiten(block.whiten(basis))
    coordinates = solution.root.T @ products
    # A unit vector lies in the space exactly if its projection still has length one.
    return coordinates if np.allclose((coordinates**2).sum(axis=0), 1, rtol=0, atol=1e-10) else None


def lack_of_fit_test(estimate: Estimate, sample: Sample) -> HypothesisTest:
    """Compare the residuals with the spread of y among rows that repeat the same inputs."""
    inputs = np.column_stack([sample.inputs[key] for key in estimate.design.keys])
    cells = (
        inputs[:, 0] if inputs.shape[1] == 1 else np.unique(inputs, axis=0, return_inverse=True)[1]
    )
    pooled = pool(sample.endog, cells.ravel().astype(float), sample.weights)
    df_pure, df_lack = len(sample) - pooled.endog.size, pooled.endog.size - estimate.edf
    if df_pure == 0:
        raise NotApplicableError(
            "No x is repeated, so there is no pure error to compare with; use compare_f_test "
            "against a spline with more knots."
        )
    possible = df_lack > 1e-9 and pooled.pure_error > estimate.totals.rounding
    lack = max(estimate.ssr - pooled.pure_error, 0)
    statistic = lack / df_lack / (pooled.pure_error / df_pure) if possible else np.nan
    return HypothesisTest.from_f(statistic, df_lack, df_pure, "the spline is the true mean of y")
