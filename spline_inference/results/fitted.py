"""What the results of every model have: its search, its rows, and the ways to show and keep it."""

from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from ..core.checks import Faults
from ..core.compat import unwrappable
from ..core.errors import PerfectFitWarning, warn
from ..core.progress import progress_bar
from ..core.types import Array
from ..fitting.export import as_stock
from ..fitting.fit import Fit
from ..fitting.terms import available_tests, order_test
from ..inference import knot_tests, nested
from ..inference.contrasts import HypothesisTest
from ..inference.influence import Influence
from ..report import canvas, page
from ..report.diagnostic_plots import draw_diagnostics
from ..report.second import second_format
from ..report.summary import summarise
from ..report.tables import Summary
from ..storage.document import write_document
from ..storage.fits import write_fit
from .coefficients import CoefficientResults
from .selection import Selection


@unwrappable
class FitResults(CoefficientResults):
    """Members that do not depend on the loss."""

    def __init__(self, model: Any, fit: Fit) -> None:
        super().__init__(model, fit)
        self.selection = Selection(fit.outcome.path) if fit.outcome.path else None

    def _by_row(self, values: Array) -> Any:
        return values if self._fit.spec.index is None else pd.Series(values, self._fit.spec.index)

    @property
    def nobs(self) -> float:
        """The number of rows of positive weight."""
        return float(self._estimate.totals.nobs)

    @property
    def edf(self) -> float:
        """Effective degrees of freedom: the rank, or the trace of a smoother's hat matrix."""
        return float(self._estimate.edf)

    @property
    def k_constant(self) -> int:
        """1 if the model can make a constant, else 0."""
        return int(self._fit.has_constant())

    @property
    def df_model(self) -> float:
        """`edf`, less one for the constant."""
        return self.edf - self.k_constant

    @property
    def df_resid(self) -> float:
        """``nobs - edf``."""
        return self._estimate.df_resid

    @property
    def fittedvalues(self) -> Any:
        """The fit at each row used, in the order given."""
        return self._by_row(self._fit.fitted.copy())

    def _influence(self) -> Influence:
        fit = self._fit
        return Influence(self, fit.estimate, fit.problem, fit.whitened.whiten(fit.residuals))

    def _record_call(self, call: str) -> None:
        self._fit.call = call

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def converged(self) -> bool:
        """Whether any search for free knots converged, and any reweighting."""
        return bool(self._fit.outcome.details.get("converged", True)) and self._estimate.converged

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
        return self._explained(test)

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
        design = self._estimate.design
        if not design.spline_term(term).penalised:
            return self._explained(order_test(self._fit, term))
        if design.additive:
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
            How many times: by default 200, or 60 for the dearer searches of `AutoSpline`.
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
        round that truth. See :doc:`/docs/after-selection`.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS(indy.speed, indy.x, degree=1).fit_backward().resample(50, seed=1)
        >>> wide, narrow = (fit.get_prediction([40], post_selection=own) for own in (True, False))
        >>> (wide.se_mean > narrow.se_mean).tolist()
        [True]
        """
        self._fit.resample(refits, seed, n_jobs, progress)
        return self

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        max_rows: int | None = 30,
    ) -> Summary:
        """Summarise the fit, its coefficients, its knots and its residuals.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the response, the coefficients and the whole.
        alpha : float
            Intervals have confidence ``1 - alpha``.
        max_rows : int or None
            The most rows to print in one table, or None for all.

        Returns
        -------
        Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.summary(title="Winning speeds").as_csv().splitlines()[0]
        'Winning speeds'
        """
        with Faults() as faults:
            faults.probability("alpha", alpha)
            faults.integer("max_rows", 2 if max_rows is None else max_rows, 2)
            faults.require(
                xname is None or len(xname) == self._fit.params.size,
                f"xname has {len(xname or [])} names; give {self._fit.params.size}.",
            )
        summary = summarise(self, self._fit, self._presentation(), yname, xname, alpha, max_rows)
        summary.title = title or summary.title
        return summary

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> summary2.Summary:
        """Return the summary in statsmodels' second format, whose tables are DataFrames.

        Parameters
        ----------
        yname, xname, title, alpha
            As in `summary`.
        float_format : str
            How to print a number.

        Returns
        -------
        statsmodels.iolib.summary2.Summary

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.summary2().tables[1].shape
        (3, 6)
        """
        table = summary2.summary_params(self, xname=xname, alpha=alpha, use_t=self.use_t)
        return second_format(self.summary(yname, xname, title, alpha), table, float_format)

    def plot_diagnostics(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw six checks of the residuals.

        They are the residuals against x and against the fit, a normal Q-Q plot, scale and location,
        leverage with Cook's distance, and the autocorrelation: along x if there is one without
        replicates, and else in row order.

        Parameters
        ----------
        ax, fig : optional
            Six axes, or a figure, to draw in.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> len(fit.plot_diagnostics().axes)
        6
        """
        influence = self._influence()
        fig, axes = canvas.axes_for(6, ax, fig, columns=3)
        draw_diagnostics(axes, self._fit, influence)
        return fig

    def report(
        self,
        path: Any,
        *,
        title: str | None = None,
        post_selection: bool | None = None,
        reference: Any = None,
    ) -> Path:
        """Write one self-contained HTML page about the fit.

        Parameters
        ----------
        path : str or Path
            The file, which is written whole or not at all.
        title : str, optional
            The heading.
        post_selection : bool, optional
            Whether the band allows for the search. By default it does, wherever it can.
        reference : optional
            Add a plot of the difference from this place, as in `plot`.

        Returns
        -------
        Path

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.report("indy.html", title="Winning speeds").name
        'indy.html'
        """
        with progress_bar("Writing the report"):
            return page.report_fit(
                path, self, self._fit, self._presentation(), title, post_selection, reference
            )

    def save(self, path: Any) -> Path:
        """Write the fit as JSON, without its rows. `load` opens it.

        Parameters
        ----------
        path : str or Path
            The file, which is written whole or not at all.

        Returns
        -------
        Path

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.save("indy.json").name
        'indy.json'
        """
        return write_document(path, write_fit(self._fit))

    def remove_data(self) -> None:
        """Let go of the rows. Summaries, predictions and tests of coefficients and knots remain.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.remove_data()
        >>> fit.predict({"x": [40]}).round(1).tolist()
        [125.2]
        """
        available_tests(self._fit)  # The digest keeps those that take the rows.
        self._fit = self._fit.without_rows("remove_data() let them go; fit the model again.")
        self.model = self.model._with(self._fit.spec)

    def to_statsmodels(self) -> Any:
        """Return the equal fit by statsmodels' ``OLS``, ``WLS`` or ``GLM``, on a dense design.

        It serves the tools that insist on those classes. It has the same coefficients, covariance
        and degrees of freedom, and knows nothing of the formula or any search. Under a model of
        the noise it is the fit to the working rows, which for correlated errors are whitened.

        Returns
        -------
        results
            statsmodels' own.

        Raises
        ------
        NotApplicableError
            For a penalised fit, a quantile, or a curve held to points.

        Examples
        --------
        >>> from statsmodels.stats.diagnostic import linear_reset
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> round(float(linear_reset(fit.to_statsmodels(), use_f=True).pvalue), 3)
        0.003
        """
        return as_stock(self._fit)
