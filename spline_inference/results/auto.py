"""The results of AutoSpline."""

import pandas as pd

from ..report.numbers import number, place
from ..report.summary import Presentation
from ..report.tables import Table
from .spline import SplineResults


class AutoResults(SplineResults):
    """An average of splines, as one spline. `params` are its B-spline coefficients."""

    @property
    def features(self) -> pd.DataFrame:
        """The kinks and jumps of the curve, which is smooth everywhere else.

        Each has its ``kind``, its place ``x``, its ``size``, and a 95% interval for the place from
        ``lower`` to ``upper``. The size of a kink is the change of slope.
        """
        rows = [
            (found.kind, found.place, found.size, found.lower, found.upper)
            for found in self._fit.outcome.details.breaks or ()
        ]
        table = pd.DataFrame(rows, columns=["kind", "x", "size", "lower", "upper"])
        restore = self._estimate.design.margins[0].axis.restore
        return table.assign(**{name: restore(table[name]) for name in ("x", "lower", "upper")})

    def _presentation(self) -> Presentation:
        rows = [
            [kind, place(x), number(size, 4), place(lower), place(upper)]
            for kind, x, size, lower, upper in self.features.itertuples(index=False)
        ]
        header = ["", self._estimate.design.keys[0][:40], "size", "95% from", "to"]
        shape = "smooth in pieces" if rows else "smooth"
        return Presentation(
            "AutoSpline Results",
            tables=[Table("Kinks and jumps", header, rows)] if rows else [],
            shows_params=False,
            shows_knots=False,
            shape=None if self.selection else shape,
            caveat="The data chose the curve. Its intervals add the disagreement among the "
            "candidates, but treat the places of kinks and jumps as fixed; "
            "get_prediction(post_selection=True) repeats the search.",
        )
