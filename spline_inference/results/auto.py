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
        """The kinks and jumps that the search found: their ``kind``, place ``x`` and ``size``.

        The size of a kink is the change of slope. They are found, and not tested.
        """
        table = pd.DataFrame(self._fit.outcome.details["features"], columns=["kind", "x", "size"])
        return table.assign(x=self._estimate.design.margins[0].axis.restore(table.x))

    def _presentation(self) -> Presentation:
        found = self.features.itertuples(index=False)
        rows = [[kind, place(x), number(size, 4)] for kind, x, size in found]
        header = ["", self._estimate.design.keys[0][:40], "size"]
        return Presentation(
            "AutoSpline Results",
            tables=[Table("Kinks and jumps", header, rows)] if rows else [],
            shows_params=False,
            shows_knots=False,
            shape=None,
            caveat="The data chose the curve. Its intervals add the disagreement among the "
            "candidates, but treat each one's knots and penalty as fixed; "
            "get_prediction(post_selection=True) repeats the search.",
        )
