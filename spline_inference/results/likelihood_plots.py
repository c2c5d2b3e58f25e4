"""The plots and the report of a likelihood of several predictors."""

from pathlib import Path
from typing import Any

from ..core.checks import check_alpha
from ..core.errors import NotApplicableError
from ..core.progress import progress_bar
from ..report.figures import canvas
from ..report.figures.distributions import Sweep, draw_probabilities
from ..report.figures.stacked_plots import quantile_residual_painters, term_painters
from ..report.stacked import presentation, report_stacked
from ..report.summary import Presentation
from .by_predictor import ByPredictorResults


class LikelihoodPlots(ByPredictorResults):
    """The members of `LikelihoodResults` that draw it."""

    def _presentation(self) -> Presentation:
        return presentation(self._fit)

    def plot(
        self,
        derivative: int = 0,
        *,
        ax: Any = None,
        fig: Any = None,
        term: Any = None,
        **options: Any,
    ) -> Any:
        """Draw the terms of every predictor, or one term.

        Parameters
        ----------
        derivative, ax, fig, term, **options
            As for any other fit. A term of the spread is named as in ``"dispersion: x"``.

        Returns
        -------
        Figure
        """
        if term is not None or options.keys() - {"alpha", "data", "post_selection", "simultaneous"}:
            results, term = self._predictor_with(term, "This plot")
            return results.plot(derivative, ax=ax, fig=fig, term=term, **options)
        painters = term_painters(self._fit, derivative, **options)
        fig, axes = canvas.axes_for(len(painters), ax, fig)
        for paint, panel in zip(painters, axes, strict=True):
            paint(panel)
        return fig

    def plot_probabilities(
        self,
        variable: str | None = None,
        *,
        at: Any = None,
        alpha: float = 0.05,
        ax: Any = None,
        fig: Any = None,
    ) -> Any:
        """Draw the probability of each level along one variable, with its pointwise band.

        Parameters
        ----------
        variable : str, optional
            A column. By default it is that of the first spline.
        at : dict, optional
            Values of the other columns. Those that it leaves out stand at their median, or at
            their commonest level.
        alpha : float
            One less the coverage of the bands.
        ax, fig : optional
            Where to draw.

        Returns
        -------
        Figure
        """
        if not self.levels:
            raise NotApplicableError("This response has no levels; use plot_centiles.")
        check_alpha(alpha)
        sweep = Sweep.of(self._fit, variable, at)
        fig, (ax,) = canvas.axes_for(1, ax, fig)
        draw_probabilities(ax, sweep, alpha)
        return fig

    def plot_diagnostics(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw the quantile residuals: against normal ones, and along the fit and its variables.

        Parameters
        ----------
        ax, fig : optional
            Where to draw.

        Returns
        -------
        Figure
        """
        painters = quantile_residual_painters(self._fit)
        fig, axes = canvas.axes_for(len(painters), ax, fig, columns=3)
        for paint, panel in zip(painters, axes, strict=True):
            paint(panel)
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
        path, title, post_selection, reference
            As for any other fit.

        Returns
        -------
        Path
        """
        with progress_bar("Writing the report"):
            return report_stacked(path, self, self._fit, title, post_selection, reference)
