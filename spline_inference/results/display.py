"""A fit as a summary, as diagnostic plots and as a page."""

from pathlib import Path
from typing import Any

from statsmodels.iolib import summary2

from ..core.checks import Faults
from ..core.progress import progress_bar
from ..report import page
from ..report.figures import canvas
from ..report.figures.diagnostic_plots import draw_diagnostics
from ..report.second import second_format
from ..report.summary import summarise
from ..report.tables import Summary
from .statistics import FitStatistics


class DisplayResults(FitStatistics):
    """The members that show a fit."""

    def _repr_html_(self) -> str:
        return self.summary().as_html()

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
            Whether the band allows for the search. By default the search is repeated for that,
            except by a fit that averages over its choices, as `AutoSpline` does.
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
