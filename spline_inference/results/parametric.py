"""The results of a curve in several dimensions."""

import itertools
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..report import page
from ..report.figures import canvas
from ..report.numbers import number
from ..report.tables import Summary
from ..storage.document import write_document
from ..storage.fits import write_fit
from .absent import absent
from .spline import SplineResults


def _shared(name: str) -> Any:
    return property(lambda self: getattr(self.by_axis[0], name), doc=f"The common `{name}`.")


def _stacked(name: str) -> Any:
    return property(
        lambda self: self._columns([getattr(fit, name) for fit in self.by_axis]),
        doc=f"`{name}`, with a column for each coordinate.",
    )


class ParametricResults:
    """A fitted curve: one spline in the parameter for each coordinate, all on the same knots.

    Attributes
    ----------
    by_axis : list of SplineResults
        The fit of each coordinate, with its standard errors and tests.
    selection : Selection or None
        The joint elimination, if there was one.

    Examples
    --------
    >>> import numpy as np
    >>> import spline_inference as si
    >>> angle = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    >>> ring = np.c_[np.cos(angle), np.sin(angle)].round(1)
    >>> fit = si.ParametricSpline(ring, closed=True, knots=5).fit()
    >>> fit.predict([0.125]).round(1)
    array([[0.7, 0.7]])
    >>> summary, figure = fit.summary(), fit.plot()
    >>> fit.report("ring.html").name, fit.save("ring.json").name
    ('ring.html', 'ring.json')
    >>> fit.remove_data()
    """

    knots, degree, continuity = _shared("knots"), _shared("degree"), _shared("continuity")
    bounds, nobs, edf, df_resid = map(_shared, ("bounds", "nobs", "edf", "df_resid"))
    params, bse, fittedvalues, resid = map(_stacked, ("params", "bse", "fittedvalues", "resid"))

    def __init__(self, by_axis: list[SplineResults]) -> None:
        self.by_axis, self.selection = by_axis, by_axis[0].selection

    def __getattr__(self, name: str) -> NoReturn:
        remedy = f"ask one coordinate, as in by_axis[0].{name}"
        raise absent(name, SplineResults, "A parametric curve", remedy)

    def _columns(self, columns: list[Any]) -> Any:
        if not isinstance(columns[0], pd.Series):
            return np.column_stack(columns)
        names = [fit.model.endog_names for fit in self.by_axis]
        return pd.DataFrame(np.column_stack(columns), columns[0].index, names)

    @property
    def ssr(self) -> float:
        """The weighted sum of squared distances between the points and their fitted places."""
        return sum(fit.ssr for fit in self.by_axis)

    @property
    def parameter(self) -> Any:
        """The parameter of each point."""
        return self.by_axis[0]._fit.problem.sample.x.copy()

    def predict(self, t: Any = None, derivative: int = 0, extrapolate: str = "extend") -> Any:
        """Return the curve, or a derivative, with a row for each parameter value.

        Parameters
        ----------
        t : array_like, optional
            From 0 to 1, unless the parameter was given. By default those of the points.
        derivative, extrapolate
            As in `SplineResults.predict`. A closed curve wraps round.

        Returns
        -------
        DataFrame or ndarray
        """
        return self._columns([fit.predict(t, derivative, extrapolate) for fit in self.by_axis])

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 30) -> Summary:
        """Return the summary of each coordinate in turn.

        Parameters
        ----------
        alpha, max_rows
            As in `SplineResults.summary`.

        Returns
        -------
        Summary
        """
        summaries = (fit.summary(alpha=alpha, max_rows=max_rows) for fit in self.by_axis)
        names = [fit.model.endog_names for fit in self.by_axis]
        return Summary._joined(
            "Parametric Spline Results", dict(zip(names, summaries, strict=True))
        )

    def remove_data(self) -> None:
        """Let go of the points."""
        for fit in self.by_axis:
            fit.remove_data()

    def _record_call(self, call: str) -> None:
        for fit in self.by_axis:
            fit._record_call(call)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def plot(self, *, ax: Any = None, fig: Any = None, data: bool = True) -> Any:
        """Draw the curve with its points and knots: a panel for each pair of coordinates.

        Parameters
        ----------
        ax, fig : optional
            Axes (one for each panel) or a figure to draw in.
        data : bool
            Whether to draw the points.

        Returns
        -------
        matplotlib.figure.Figure
        """
        pairs = list(itertools.combinations(self.by_axis[:4], 2))
        fig, axes = canvas.axes_for(len(pairs), ax, fig, columns=3)
        t = np.union1d(np.linspace(self.bounds[0], self.bounds[1], 600), self.knots)
        for panel, pair in zip(axes, pairs, strict=True):
            if data and pair[0]._fit.has_rows:
                canvas.cloud(panel, pair[0].model.endog, pair[1].model.endog)
            panel.plot(*(fit.predict(t) for fit in pair), color="C0", label="fit")
            panel.plot(*(fit.predict(self.knots) for fit in pair), "^", color="C1", label="knots")
            panel.set_aspect("equal", "datalim")
            canvas.label(panel, *(fit.model.endog_names for fit in pair))
        canvas.legend(axes[0])
        return fig

    def report(self, path: Any, *, title: str = "A parametric curve") -> Path:
        """Write one self-contained HTML page about the curve.

        Parameters
        ----------
        path, title
            As in `SplineResults.report`.

        Returns
        -------
        Path
        """
        distance = number(np.sqrt(self.ssr / self.nobs), 3)
        return page.write(
            path,
            self.by_axis[0],
            self.by_axis[0]._fit,
            title=title,
            picture=page.picture(self.plot, 8.5, 5.5),
            caption="The points, the fitted curve and its knots.",
            findings=[
                f"The curve has degree {self.degree} and {len(self.knots)} knots. "
                f"Its {self.nobs:,.0f} points lie at a root mean square distance of {distance} "
                "from their fitted places.",
            ],
            summary=self.summary(),
            diagnostics=[check for fit in self.by_axis for check in page.checks(fit, fit._fit)],
        )

    def save(self, path: Any) -> Path:
        """Write the curve as JSON, without its points. `load` opens it.

        Parameters
        ----------
        path : str or Path
            The file, which is written whole or not at all.

        Returns
        -------
        Path
        """
        coordinates = [write_fit(fit._fit) for fit in self.by_axis]
        return write_document(path, {"model": "ParametricSpline", "coordinates": coordinates})
