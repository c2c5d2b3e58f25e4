"""The plot of a fit's curves."""

from functools import partial
from typing import Any

import numpy as np

from ..core.checks import Faults
from ..core.errors import NotApplicableError
from ..report.figures import canvas
from ..report.figures.contrast_plots import contrast_painters
from ..report.figures.fit_plots import Panels
from ..report.figures.slices import draw_prediction
from .exports import ExportResults


class PlotResults(ExportResults):
    """The member that draws a fit."""

    _panels: type[Panels] = Panels

    def plot(
        self,
        derivative: int = 0,
        *,
        ax: Any = None,
        fig: Any = None,
        term: Any = None,
        alpha: float = 0.05,
        data: bool = True,
        control_polygon: bool = False,
        post_selection: bool = False,
        simultaneous: bool = False,
        reference: Any = None,
        at: Any = None,
        exponentiate: bool | None = None,
        logged: bool | None = None,
        which: str = "mean",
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
        term : str or tuple, optional
            Draw this term alone. One in several variables, which a tuple of them can name, gets a
            map and slices with bands, unless `ax` is one axes.
        alpha : float
            The band has confidence ``1 - alpha``.
        data, control_polygon : bool
            Whether to draw those.
        post_selection, simultaneous : bool
            The kind of band, as in `get_prediction`.
        reference : float, date or dict, optional
            Draw the difference from the curve's value here, as `get_contrast` gives it. With
            splines in several variables, a dict gives a place for those that are to be drawn.
            Each group has its curve, and ``{"group": "a"}`` draws their differences from that one.
        at : dict, optional
            Values of other columns. With `reference`, those on which the curve depends. Without
            it, draw the whole prediction along the variable `term`, with a curve for each of up to
            12 values. Columns that it lacks stand at their median or commonest level.
        exponentiate : bool, optional
            Draw that as a ratio, on a log axis. By default it is, under a log or a logit link.
        logged : bool, optional
            With `exponentiate`, as in `Contrast.summary_frame`.
        which : {"mean", "linear"}
            The scale of a curve in one x, as in `predict`. Terms are always on the second.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", indy).fit()
        >>> fit.plot(reference=40).savefig("gain.png")
        """
        with Faults() as faults:
            faults.integer("derivative", derivative, 0, 40)
            faults.probability("alpha", alpha)
            faults.require(
                not control_polygon or (not derivative and len(self._estimate.design.keys) == 1),
                "control_polygon=True goes with the curve of a single x; drop the other options.",
            )
            faults.require(
                reference is None or not (derivative or control_polygon),
                "reference goes with neither derivative nor control_polygon; drop one.",
            )
            faults.flag("exponentiate", exponentiate or False)
            faults.choice("which", which, ("mean", "linear"))
            faults.require(
                reference is not None or not exponentiate, "exponentiate needs a reference."
            )
            faults.require(at is None or not control_polygon, "at goes with no control_polygon.")
        knots = self._presentation().shows_knots
        scene = self._panels(self._fit, alpha, data, post_selection, simultaneous, knots)
        if reference is not None:
            painters = contrast_painters(scene, term, reference, at, exponentiate, logged)
        elif at is not None:
            painters = [partial(draw_prediction, scene, term, at, derivative, which == "linear")]
        else:
            painters = scene.painters(term, derivative, which == "linear", term is not None)
            if ax is not None and np.size(ax) < len(painters):
                painters = scene.painters(term, derivative, which == "linear")
        if not painters:
            raise NotApplicableError(
                "There is no term here that a plot can show; use get_prediction."
            )
        fig, axes = canvas.axes_for(len(painters), ax, fig)
        if control_polygon:
            scene.control_polygon(axes[0], self.control_polygon())
        for paint, panel in zip(painters, axes, strict=True):
            paint(panel)
        return fig
