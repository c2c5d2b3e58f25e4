"""The search behind a fit, as the user reads it."""

from typing import Any

import pandas as pd

from ..report.figures import canvas
from ..report.figures.path_plots import draw_path
from ..report.steps import steps_summary
from ..report.tables import Summary
from ..selection.procedure import SearchPath


class Selection:
    """How the data chose the knots, the degree or the smoothness.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> fit = si.SplineOLS(indy.speed, indy.x, knots=[7.5, 33.5], degree=1).fit_backward()
    >>> fit.selection.steps.decision.tolist()
    ['drop 7.5', 'end']
    """

    def __init__(self, path: SearchPath) -> None:
        self.path = path

    @property
    def steps(self) -> pd.DataFrame:
        """A row for each step, with the model's sums of squares and what was decided."""
        return pd.DataFrame(self.path.steps)

    @property
    def tests(self) -> pd.DataFrame:
        """The F of every candidate (a column) at every step (a row) that tested it."""
        return pd.DataFrame(
            self.path.tests, pd.RangeIndex(1, len(self.path.tests) + 1, name="step")
        )

    def summary(self, max_rows: int | None = 40) -> Summary:
        """Return the steps as a table.

        Parameters
        ----------
        max_rows : int or None
            The most steps to print, or None for all.
        """
        return steps_summary(self.path, max_rows)

    def plot(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw the search: its tests, Smith's lattice of spline spaces, or the measure it lowered.

        Parameters
        ----------
        ax, fig : optional
            Axes or a figure to draw in.

        Returns
        -------
        matplotlib.figure.Figure
        """
        fig, (ax,) = canvas.axes_for(1, ax, fig)
        draw_path(ax, self.path)
        return fig

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __repr__(self) -> str:
        return f"<{self.path.title}: {len(self.path.steps)} steps; see .summary()>"
