"""The results of a geometrically designed spline."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from ..core.checks import is_integer
from ..core.errors import RowsUnavailableError
from ..core.limits import MAX_DEGREE
from .spline import SplineResults


class FitsByDegree(Mapping[int, "GeDSResults"]):
    """The fits from one polygon, made when they are first wanted. Any degree may be asked for."""

    def __init__(self, build: Callable[[int], "GeDSResults"], listed: int) -> None:
        self._build, self._listed, self.call = build, listed, ""
        self._fits: dict[int, GeDSResults] = {}

    def __getitem__(self, degree: int) -> "GeDSResults":
        if not (is_integer(degree) and 1 <= degree <= MAX_DEGREE):
            raise KeyError(f"degree is {degree!r}; give an integer from 1 to {MAX_DEGREE}.")
        if degree not in self._fits:
            self._fits[degree] = self._build(degree)
            self._fits[degree]._by_degree = self
            self._fits[degree].record_call(f"{self.call}.by_degree[{degree}]")
        return self._fits[degree]

    def __iter__(self) -> Iterator[int]:
        return iter(range(1, self._listed + 1))

    def __len__(self) -> int:
        return self._listed


class GeDSResults(SplineResults):
    """A spline whose knots were placed by GeDS."""

    _title = "GeDS Results"
    _by_degree: FitsByDegree | None = None

    @property
    def by_degree(self) -> FitsByDegree:
        """The fit of each degree from the same stage A: 1, 2, 3, or any higher by its number."""
        if self._by_degree is None:
            raise RowsUnavailableError("The other degrees need the data rows; fit the model again.")
        return self._by_degree

    def stage_a_polygon(self) -> pd.DataFrame:
        """Return the vertices ``x`` and ``y`` of the broken line of stage A."""
        x, y = self._facts["polygon"]
        return pd.DataFrame({"x": self._estimate.design.margins[0].axis.restore(x), "y": y})

    @property
    def polygon_distance(self) -> float:
        """The largest vertical distance between `control_polygon` and `stage_a_polygon`."""
        x, y = self._facts["polygon"]
        places = self._estimate.design.margins[0].space.greville
        corners = np.union1d(x, places)
        gaps = np.interp(corners, places, self._params) - np.interp(corners, x, y)
        return float(np.abs(gaps).max())

    def record_call(self, call: str) -> None:
        super().record_call(call)
        self.by_degree.call = self.by_degree.call or call.removeprefix(f".by_degree[{self.degree}]")

    def _own_rows(self) -> list[list[str]]:
        return [*super()._own_rows(), ["Stage A knots", str(len(self._facts["polygon"][0]) - 2)]]

    def remove_data(self) -> None:
        """Let go of the rows, and with them of `by_degree`."""
        super().remove_data()
        self._by_degree = None
