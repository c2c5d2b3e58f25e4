"""The results of a spline fit, and the ways to show and keep them."""

from pathlib import Path
from typing import Any

from statsmodels.iolib import summary2

from ..core.checks import Faults
from ..core.errors import NotApplicableError
from ..report import canvas, page
from ..report.diagnostic_plots import draw_diagnostics
from ..report.plots import Scene
from ..report.second import second_format
from ..report.summary import Presentation, summarise
from ..report.tables import Summary
from ..storage.document import write_document
from ..storage.fits import write_fit
from .form import FormResults

__all__ = ["SplineResults"]


class SplineResults(FormResults):
    """A fitted spline, with the interface of statsmodels' regression results.

    Attributes
    ----------
    model : SplineModel
        The model, with the knots that were fitted.
    selection : Selection or None
        The search that chose the knots, degree or smoothness, or None if they were given.
    """

    def _presentation(self) -> Presentation:
        return Presentation()

    def _record_call(self, call: str) -> None:
        self._fit.call = call

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self._fit.spec.model_name}: {self.nobs:.0f} rows, "
            f"edf {self.edf:.4g}, ssr {self.ssr:.6g}; see .summary()>"
        )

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
        """Return the summary in statsmodels' second format, whose tables are DataFrames."""
        table = summary2.summary_params(self, xname=xname, alpha=alpha, use_t=self.use_t)
        return second_format(self.summary(yname, xname, title, alpha), table, float_format)

    def plot(
        self,
        derivative: int = 0,
        *,
        ax: Any = None,
        fig: Any = None,
        term: str | None = None,
        alpha: float = 0.05,
        data: bool = True,
        control_polygon: bool = False,
        post_selection: bool = False,
        simultaneous: bool = False,
    ) -> Any:
        """Draw the data, the curve, its band and its knots.

        Several terms get a panel each, with partial residuals, and nodes get a surface.

        Parameters
        ----------
        derivative : int
            Draw this derivative. For the first, hatching marks where the simultaneous band
            shows a rise or a fall.
        ax, fig : optional
            Axes (one for each panel) or a figure to draw in.
        term : str, optional
            Draw this term alone.
        alpha : float
            The band has confidence ``1 - alpha``.
        data, control_polygon : bool
            Whether to draw those.
        post_selection, simultaneous : bool
            The kind of band, as in `get_prediction`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with Faults() as faults:
            faults.integer("derivative", derivative, 0, 40)
            faults.probability("alpha", alpha)
            faults.require(
                not control_polygon or (not derivative and len(self._estimate.design.keys) == 1),
                "control_polygon=True goes with the curve of a single x; drop the other options.",
            )
        knots = self._presentation().shows_knots
        scene = Scene(self._fit, alpha, data, post_selection, simultaneous, knots)
        painters = scene.painters(term, derivative)
        if not painters:
            raise NotApplicableError(
                "There is no term here that a plot can show; use get_prediction."
            )
        fig, axes = canvas.axes_for(len(painters), ax, fig)
        if control_polygon:
            scene.control_polygon(axes[0], self.control_polygon())
        for paint, own in zip(painters, axes, strict=True):
            paint(own)
        return fig

    def plot_diagnostics(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw six checks of the residuals.

        They are the residuals against x and against the fit, a normal Q-Q plot, scale and location,
        leverage with Cook's distance, and the autocorrelation in row order.

        Parameters
        ----------
        ax, fig : optional
            Six axes, or a figure, to draw in.

        Returns
        -------
        matplotlib.figure.Figure
        """
        influence = self.get_influence()
        fig, axes = canvas.axes_for(6, ax, fig, columns=3)
        draw_diagnostics(axes, self._fit, influence)
        return fig

    def report(
        self, path: Any, *, title: str | None = None, post_selection: bool | None = None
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

        Returns
        -------
        Path
        """
        return page.report_fit(path, self, self._fit, self._presentation(), title, post_selection)

    def save(self, path: Any) -> Path:
        """Write the fit as JSON, without its rows. `load` opens it.

        Parameters
        ----------
        path : str or Path
            The file, which is written whole or not at all.

        Returns
        -------
        Path
        """
        return write_document(path, write_fit(self._fit))

    def remove_data(self) -> None:
        """Let go of the rows. Summaries, predictions and tests of coefficients and knots remain."""
        self._fit = self._fit.without_rows("remove_data() let them go; fit the model again.")
        self.model = self.model._with(self._fit.spec)
