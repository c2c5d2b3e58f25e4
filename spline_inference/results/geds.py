"""The results of a geometrically designed spline."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.checks import generator, is_integer
from ..core.errors import RowsUnavailableError
from ..core.limits import MAX_DEGREE
from ..fitting.fit import Fit
from ..report.summary import Presentation
from ..selection.geds import GeometricDesign, Polygon
from .spline import SplineResults


class FitsByDegree(Mapping[int, "GeDSResults"]):
    """The fits from one polygon, made when they are first wanted. Any degree may be asked for."""

    def __init__(self, first: "GeDSResults") -> None:
        self._model, self._first = first.model, first._fit
        self._highest_listed = max(first.degree, 3)
        self._fits = {first.degree: first}

    def __getitem__(self, degree: int) -> "GeDSResults":
        if not (is_integer(degree) and 1 <= degree <= MAX_DEGREE):
            raise KeyError(f"degree is {degree!r}; give an integer from 1 to {MAX_DEGREE}.")
        first = self._first
        assert isinstance(first.procedure, GeometricDesign) and first.start
        if degree not in self._fits:
            procedure = replace(first.procedure, degree=degree)
            outcome = procedure.stage_b(
                first.problem, first.start, first.outcome.state, generator(None)
            )
            fit = Fit.of(first.spec, procedure, first.start, outcome, first.cov_type)
            fit.call = f"{first.call}.by_degree[{degree}]"
            self._fits[degree] = GeDSResults(self._model._with(fit.spec), fit)
            self._fits[degree]._by_degree = self
        return self._fits[degree]

    def __iter__(self) -> Iterator[int]:
        return iter(range(1, self._highest_listed + 1))

    def __len__(self) -> int:
        return self._highest_listed


class GeDSResults(SplineResults):
    """A spline whose knots were placed by GeDS."""

    _by_degree: FitsByDegree | None = None

    @property
    def by_degree(self) -> FitsByDegree:
        """The fit of each degree from the same stage A: 1, 2, 3, or any higher by its number."""
        if self._fit.procedure is None:
            raise RowsUnavailableError("The other degrees need the data rows; fit the model again.")
        self._by_degree = self._by_degree or FitsByDegree(self)
        return self._by_degree

    def stage_a_polygon(self) -> pd.DataFrame:
        """Return the vertices ``x`` and ``y`` of the broken line of stage A.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import spline_inference as si
        >>> data = si.datasets.load("titanium")
        >>> si.GeDS(data.heat, data.temperature).fit().stage_a_polygon().x.round().tolist()
        [595.0, 799.0, 850.0, 870.0, 897.0, 935.0, 965.0, 1075.0]
        """
        x, y = self._fit.outcome.details.polygon
        return pd.DataFrame({"x": self._estimate.design.margins[0].axis.restore(x), "y": y})

    @property
    def polygon_distance(self) -> float:
        """The largest vertical distance between `control_polygon` and `stage_a_polygon`."""
        polygon = Polygon(*np.array(self._fit.outcome.details.polygon))
        return polygon.distance(self._estimate.design.margins[0].space.greville, self._fit.params)

    def _presentation(self) -> Presentation:
        return Presentation(
            "GeDS Results", [["Stage A knots", str(len(self.stage_a_polygon()) - 2)]]
        )

    def remove_data(self) -> None:
        """Remove the data rows, after which `by_degree` is unavailable.

        Examples
        --------
        >>> import spline_inference as si
        >>> data = si.datasets.load("titanium")
        >>> fit = si.GeDS(data.heat, data.temperature).fit()
        >>> cubic = fit.by_degree[3]
        >>> fit.remove_data()
        """
        super().remove_data()
        self._by_degree = None
