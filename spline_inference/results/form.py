"""Tests of the spline's form: its knots, continuity and order, and comparisons with other fits."""

from functools import partial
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
from ..core.types import Array
from ..inference import knot_tests, nested
from ..inference.contrasts import HypothesisTest
from ..solve.estimate import Estimate
from .curve import CurveResults


class FormResults(CurveResults):
    """Tests that treat the knots as given, with the fit's covariance. A penalised term has none."""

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
        return knot_tests.knot_tests(self._estimate, term)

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
        fit = self._fit

        def refit(design: Design) -> Estimate:
            return fit.cov_type.apply(fit.problem.fit(design), fit.problem)

        return self._explained(
            knot_tests.continuity_test(fit.estimate, knot, derivative, term, refit)
        )

    def _explained(self, test: HypothesisTest) -> HypothesisTest:
        if np.isnan(test.statistic) and self._estimate.testable:
            warn(
                f"The test that {test.null} is NaN: the larger model fits perfectly, or the data "
                "cannot tell the two apart. Use fewer knots or more rows.",
                PerfectFitWarning,
            )
        return test

    def _warn_if_robust(self, test: str, remedy: str) -> None:
        if self._fit.cov_type.robust:
            warn(
                f"{test} has no {self.cov_type} form, and assumes independent errors of equal "
                f"variance; {remedy}.",
                AssumptionWarning,
            )

    def test_order(self, term: str | None = None) -> HypothesisTest:
        """Test degree d against d - 1, both with continuity at most d - 2 and free ends.

        A penalised curve is tested against a straight line, by an approximate F.

        Parameters
        ----------
        term : str, optional
            The spline term, if there are several. Nodes lose a degree in both variables.
        """
        fit, design = self._fit, self._estimate.design
        if design.spline_term(term).penalised:
            self._warn_if_robust("This test", "SplineOLS has robust tests")
            return nested.line_test(fit.estimate, fit.problem)
        return self._explained(nested.order_test(fit.problem, design, term, fit.cov_type)[0])

    def test_lack_of_fit(self) -> HypothesisTest:
        """Test the fit against the means of y at repeated x. It assumes equal variances."""
        test = nested.lack_of_fit_test(self._estimate, self._fit.problem)
        self._warn_if_robust("The lack-of-fit test", "compare_f_test does not")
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
        self._estimate.design.require_unpenalised("An F test of nested models")
        if self._estimate.tangent is not None:
            raise NotApplicableError(
                "A free knot has no place under the null, so F does not apply; test the fit's "
                "need of a knot with the model's test_any_knot(), or compare the fits by bic."
            )
        theirs = restricted._fit if isinstance(restricted, FormResults) else None
        if theirs and theirs.estimate.design.penalised:
            raise NotNestedError("A penalised fit is not nested in another; compare them by gcv.")
        problem, other = self._fit.problem, restricted.model
        sample, weights = self._fit.spec.problem.sample, getattr(other, "weights", 1.0)
        if not (
            np.array_equal(other.endog, sample.endog) and np.all(weights == sample.full_weights)
        ):
            raise InputError(
                f"The fits are to different data ({len(sample)} and {len(other.endog)} rows); "
                "fit both to the same y, rows and weights."
            )
        rank = round(restricted.nobs - restricted.df_resid)
        if theirs:
            columns = partial(nested.basis_on, theirs.estimate)
        else:
            table = np.linalg.svd(other.exog, full_matrices=False)[0][:, :rank]
            columns = partial(nested.rows_of, table)
        inner, own = (
            nested.nested_coordinates(self._estimate, problem, columns, rank),
            self._estimate,
        )
        if self._fit.cov_type.robust:
            test = nested.subspace_test(own, problem, inner, "")
        else:
            # The smaller model is judged under this one's noise, whatever it found itself.
            effects = np.asarray(own.effects)
            lost = effects - inner @ (effects @ inner)
            test = nested.deviance_test(own, own.deviance + float(lost @ lost), rank, "")
        return test.statistic, test.pvalue, test.df_num

    @property
    def effects(self) -> Array:
        """For ``anova_lm``: their squares add up to each term's sequential sum of squares."""
        self._estimate.design.require_unpenalised("An analysis of variance")
        if self._estimate.tangent is not None:
            raise NotApplicableError(
                "An analysis of variance would leave the free knots uncounted; use fvalue, or bic."
            )
        steps = nested.sequential_sums(self._fit.problem, self._estimate.design).values()
        return np.concatenate([np.full(df, np.sqrt(gain / max(df, 1))) for df, gain in steps])

    @property
    def converged(self) -> bool:
        """Whether the search for free knots converged; True for a fit that needed none."""
        return bool(self._fit.outcome.details.get("converged", True))

    def knot_conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return each free knot with its standard error and confidence interval.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.
        method : {"profile", "delta"}, optional
            Invert the likelihood-ratio test, or take the estimate plus or minus a multiple of its
            standard error. The profile covers better and is the default, unless the covariance
            is robust, which only the delta method can follow.

        Returns
        -------
        DataFrame
            Columns ``term``, ``knot``, ``se``, ``lower`` and ``upper``. A knot with a jump has
            no standard error, and so only a profile interval.
        """
        return self._fit.knot_intervals(alpha, method)
