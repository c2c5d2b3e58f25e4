"""The results of AutoSpline."""

import numpy as np
import pandas as pd

from ..inference.covariance import RootCovariance
from ..inference.estimate import Estimate
from ..inference.sandwich import ErrorModel
from ..report.numbers import number, place
from ..report.tables import Table
from .penalised import PenalisedResults


class AutoResults(PenalisedResults):
    """An average of splines, as one spline. `params` are its B-spline coefficients."""

    _title = "AutoSpline Results"
    _knots_matter = False

    @property
    def features(self) -> pd.DataFrame:
        """The kinks and jumps that the search found: their ``kind``, place ``x`` and ``size``.

        The size of a kink is the change of slope. They are found, and not tested.
        """
        table = pd.DataFrame(self._facts["features"], columns=["kind", "x", "size"])
        return table.assign(x=self._estimate.design.margins[0].axis.restore(table.x))

    def _with_errors(self, errors: ErrorModel) -> Estimate:
        # The members' disagreement is uncertainty too, whatever the errors are like.
        estimate = super()._with_errors(errors)
        assert isinstance(estimate.covariance, RootCovariance)
        root = np.hstack([estimate.covariance.root, self._facts["disagreement"]])
        return estimate.with_covariance(errors, RootCovariance(root))

    def _own_rows(self) -> list[list[str]]:
        return [["edf", number(self.edf)]]

    def _detail_tables(
        self, names: list[str] | None, alpha: float, most: int | None
    ) -> list[Table]:
        found = self.features
        rows = [
            [kind, place(x), number(size, 4)] for kind, x, size in found.itertuples(index=False)
        ]
        header = ["", self._estimate.design.keys[0][:40], "size"]
        return [Table("Kinks and jumps", header, rows).shortened(most)] if rows else []

    def _selection_note(self) -> str:
        return (
            "The data chose the curve. Its intervals add the disagreement among the candidates, "
            "but treat each one's knots and penalty as fixed; get_prediction(post_selection=True) "
            "repeats the search."
        )

    def _notes(self) -> list[str]:
        return [note for note in super()._notes() if not note.startswith("Bj[")]
