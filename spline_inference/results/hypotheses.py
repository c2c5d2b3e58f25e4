"""Tests of the spline's form: its knots, continuity and order, and comparisons with other fits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..core.errors import (
    AssumptionWarning,
    InputError,
    NotApplicableError,
    NotNestedError,
    PerfectFitWarning,
    warn,
)
from ..core.sample import Sample
from ..core.types import Array
from ..inference import knot_tests, nested
from ..inference.contrasts import HypothesisTest
from ..inference.estimate import Estimate
from .base import FitStatistics


class HypothesisResults(FitStatistics):
    """Tests that treat the knots as given. Each uses the fit's covariance."""

    def test_knots(self, term: str | None = None) -> pd.DataFrame:
        """Test, for each knot, that it can go.

        Parameters
        ----------
        term : str, optional
            One spline term; by default all.

        Returns
        -------
        DataFrame
            Columns ``term``, ``knot``, ``jump``, ``se``, ``F``, ``df`` and ``pvalue``. Where
            several derivatives may jump, or the term has several columns, F tests them jointly,
            and ``jump`` is that of the lowest derivative in the first column. A node has a row
            for each of its columns, told apart by ``powers``.
        """
        return knot_tests.knots_of(self._estimate, term)

    def test_continuity(
        self, knot: Any, derivative: int, term: str | None = None
    ) -> HypothesisTest:
        """Test that a derivative does not jump at a knot.

        If the fit already forces that, the jump is tested in the larger spline whose
        continuity there is ``derivative - 1``.

        Parameters
        ----------
        knot : float or date
            One of `knots`.
        derivative : int
            0 for the curve itself.
        term : str, optional
            The spline term, if there are several.
        """
        test = knot_tests.continuity_test(self._estimate, knot, derivative, term, self._refit)
        return self._explained(test)

    def _refit(self, design: Design) -> Estimate:
        problem = self.model.problem
        estimate = Estimate.of(design, problem.solve(design), problem.totals)
        return estimate.with_errors(self._errors, problem.source)

    def _explained(self, test: HypothesisTest) -> HypothesisTest:
        if np.isnan(test.statistic) and self._estimate.testable:
            warn(
                f"The test that {test.null} is NaN: the larger model fits perfectly, or the data "
                "cannot tell the two apart. Use fewer knots or more rows.",
                PerfectFitWarning,
            )
        return test

    def test_order(self, term: str | None = None) -> HypothesisTest:
        """Test degree d against d - 1, both with continuity at most d - 2 and free ends.

        Parameters
        ----------
        term : str, optional
            The spline term, if there are several. Nodes lose a degree in both variables.
        """
        problem, design = self.model.problem, self._estimate.design
        return self._explained(nested.order_test(problem, design, term, self._errors)[0])

    def test_lack_of_fit(self) -> HypothesisTest:
        """Test the fit against the means of y at repeated x. It assumes equal variances."""
        test = nested.lack_of_fit_test(self._estimate, self._source.whole())
        if self._errors.robust:
            warn(
                f"The lack-of-fit test has no {self._errors.cov_type} form, and assumes "
                "independent errors of equal variance; compare_f_test does not.",
                AssumptionWarning,
            )
        return self._explained(test)

    def compare_f_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this fit against a smaller one, after checking that it is nested.

        Parameters
        ----------
        restricted : results
            A fit to the same rows, from this package or from statsmodels' OLS or WLS.

        Returns
        -------
        f_value, p_value, df_diff : float
        """
        if self._estimate.tangent is not None:
            raise NotApplicableError(
                "A free knot has no place under the null, so F does not apply; test the fit's "
                "need of a knot with the model's test_any_knot(), or compare the fits by bic."
            )
        if getattr(restricted, "_penalised", False):
            raise NotNestedError("A penalised fit is not nested in another; compare them by gcv.")
        estimate, sample, other = self._estimate, self._source.whole(), restricted.model
        weights = np.broadcast_to(getattr(other, "weights", 1.0), len(other.endog))
        if not (
            np.array_equal(other.endog, sample.endog)
            and np.array_equal(weights, sample.full_weights)
        ):
            raise InputError(
                f"The fits are to different data ({len(sample)} and {len(other.endog)} rows); "
                "fit both to the same y, rows and weights."
            )
        rank = round(restricted.nobs - restricted.df_resid)
        solution = self.model.problem.solve(estimate.design)
        pairs = _orthonormal_blocks(restricted, sample)
        coordinates = nested.coordinates_within(estimate.design, solution, pairs, rank)
        if coordinates is None or rank >= solution.rank:
            raise NotNestedError(
                f"The models are not nested: the restricted one, of rank {rank}, is not a smaller "
                f"part of this one, of rank {solution.rank}. Call this on the larger fit, whose "
                "knots must include the other's, or compare the two by aic or gcv."
            )
        if self._errors.robust:
            test = nested.subspace_test(estimate, solution, coordinates, rank, "")
        else:
            test = nested.ssr_test(estimate, restricted.ssr, rank, "")
        return test.statistic, test.pvalue, test.df_num


def _orthonormal_blocks(results: Any, sample: Sample) -> Iterator[tuple[Sample, Array]]:
    """Yield our rows in blocks, with an orthonormal basis of another fit on them."""
    if isinstance(results, FitStatistics):
        design = results.model.design
        root, step = results.model.problem.solve(design).root, 4_096
        for block, theirs in zip(sample.blocks(step), results._source.blocks(step), strict=True):
            yield block, design.rows_at(theirs.inputs, len(theirs)) @ root
    else:
        basis = np.linalg.svd(sample.whiten(results.model.exog), full_matrices=False)[0]
        rank = round(results.nobs - results.df_resid)
        yield sample, basis[:, :rank] / np.sqrt(sample.full_weights)[:, None]
