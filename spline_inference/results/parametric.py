"""The results of a curve in several dimensions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..report.tables import Summary
from .selection import Selection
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
    """

    knots, degree, continuity = _shared("knots"), _shared("degree"), _shared("continuity")
    bounds, nobs, edf, df_resid = map(_shared, ("bounds", "nobs", "edf", "df_resid"))
    params, bse, fittedvalues, resid = map(_stacked, ("params", "bse", "fittedvalues", "resid"))

    def __init__(self, by_axis: list[SplineResults], selection: Selection | None) -> None:
        self.by_axis, self.selection = by_axis, selection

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
        return self.by_axis[0].model.problem.source.whole().x.copy()

    def predict(self, t: Any = None, derivative: int = 0, extrapolate: str = "extend") -> Any:
        """Return the curve, or a derivative, with a row for each parameter value.

        Parameters
        ----------
        t : array_like, optional
            From 0 to 1, unless the parameter was given. By default those of the points.
        derivative, extrapolate
            As in `SplineResults.predict`. A closed curve wraps round.
        """
        return self._columns([fit.predict(t, derivative, extrapolate) for fit in self.by_axis])

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 30) -> Summary:
        """Return the summary of each coordinate in turn."""
        own = [fit.summary(alpha=alpha, max_rows=max_rows) for fit in self.by_axis]
        parts = [
            replace(part, title=f"{fit.model.endog_names}: {part.title or 'Fit'}")
            for fit, summary in zip(self.by_axis, own, strict=True)
            for part in summary.parts
        ]
        notes = list(dict.fromkeys(note for summary in own for note in summary.notes))
        return Summary("Parametric Spline Results", parts, notes)

    def remove_data(self) -> None:
        """Let go of the points."""
        for fit in self.by_axis:
            fit.remove_data()
