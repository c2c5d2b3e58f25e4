"""Inference on the form of a spline: its continuity, its degree, and knots that the data chose."""

from typing import Any, Self

import numpy as np
import pandas as pd

from ..core.errors import PerfectFitWarning, warn
from ..fitting.effect_tests import order_test
from ..inference import knot_tests, nested
from ..inference.contrasts import HypothesisTest
from .statistics import FitStatistics


class FormResults(FitStatistics):
    """The tests of a spline's form, and what allows for a search."""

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

        Returns
        -------
        HypothesisTest

        References
        ----------
        Smith, P. L. (1982). Fitting multidimensional splines using statistical variable selection
        techniques. Final report, NASA grant NAG-1-223.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> print(fit.test_continuity(33.5, derivative=0))
        Null: the curve does not jump at x = 33.5
        F(1, 51) = 21.446, p = 2.543e-05
        """
        test = knot_tests.continuity_test(self._estimate, knot, derivative, term, self._fit.refit)
        return self._warned_if_nan(test)

    def _warned_if_nan(self, test: HypothesisTest) -> HypothesisTest:
        if np.isnan(test.statistic) and self._estimate.testable:
            warn(
                f"The test that {test.null} is NaN: the larger model fits perfectly, or the data "
                "cannot tell the two apart. Use fewer knots or more rows.",
                PerfectFitWarning,
            )
        return test

    def test_order(self, term: str | None = None) -> HypothesisTest:
        """Test degree d against d - 1, both with continuity at most d - 2 and free ends.

        A penalised curve is tested against a straight line, by an approximate F.

        Parameters
        ----------
        term : str, optional
            The spline term, if there are several. Nodes lose a degree in both variables.

        Returns
        -------
        HypothesisTest

        References
        ----------
        Smith, P. L. (1982). Fitting multidimensional splines using statistical variable selection
        techniques. Final report, NASA grant NAG-1-223.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> print(si.SplineOLS(indy.speed, indy.x, knots=[7.5, 33.5]).fit().test_order())
        Null: degree 2 fits as well as degree 3
        F(3, 47) = 1.27323, p = 0.2944
        """
        spline = self._estimate.design.spline_term(term)
        if not spline.penalised:
            return self._warned_if_nan(order_test(self._fit, term))
        if spline.name in self._fit.outcome.details.terms:
            return self.test_linear(term)
        self._warn_if_robust("This test", "SplineOLS has robust tests")
        return nested.line_test(self._estimate, self._fit.problem)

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
            no standard error, and a profile interval under either method.

        Notes
        -----
        Both methods assume that the knot exists; ``model.test_any_knot()`` tests that. See
        :doc:`/docs/free-knots`.

        References
        ----------
        Hansen, B. E. (2000). Sample splitting and threshold estimation. Econometrica 68, 575-603.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS(indy.speed, indy.x, knots=1, degree=1).fit_free_knots()
        >>> fit.knot_conf_int().round(1)
          term  knot   se  lower  upper
        0    x  46.0  2.7   38.4   52.3
        """
        if method == "profile":
            self._warn_if_robust("The profile", 'method="delta" does not')
        return self._fit.knot_intervals(alpha, method)

    @property
    def refits(self) -> Any:
        """What `resample` made, or None before it is called."""
        return self._fit.refits

    def resample(
        self,
        refits: int | None = None,
        *,
        seed: Any = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Self:
        """Repeat the search on simulated responses, for ``post_selection=True``.

        That option calls this with its defaults when first used, so call it only to change them.
        A fit with no search has nothing to repeat.

        Parameters
        ----------
        refits : int, optional
            How many times: by default 200, or 60 for the slower searches of `AutoSpline`.
        seed : int or Generator, optional
            The result repeats without one, and does not depend on `n_jobs`.
        n_jobs : int
            How many cores to use, or -1 for all.
        progress : bool, optional
            Whether to show a bar. By default, only on a terminal or in a notebook.

        Returns
        -------
        self

        Notes
        -----
        Each refit draws a true curve from the posterior of a flexible pilot fit, and a response
        around that curve. See :doc:`/docs/after-selection`.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS(indy.speed, indy.x, degree=1).fit_backward().resample(50, seed=1)
        >>> wide, narrow = (fit.get_prediction([40], post_selection=flag) for flag in (True, False))
        >>> (wide.se_mean > narrow.se_mean).tolist()
        [True]
        """
        self._fit.resample(refits, seed, n_jobs, progress)
        return self
