"""The natural spline on equal intervals of Ichida, Yoshimoto and Kiyono."""

from typing import Any

from ..basis.design import Design
from ..basis.placement import SpaceOptions, count_distinct
from ..core.checks import Faults
from ..core.limits import MAX_COEFFICIENTS
from ..core.provenance import recorded
from ..resampling.searches import IchidaSearch
from ..results.spline import SplineResults
from ..selection.ichida import choose_intervals, with_intervals
from .base import SplineModel


class IchidaSpline(SplineModel):
    """A natural cubic spline on equal intervals, whose `params` are its values at their ends.

    Parameters
    ----------
    endog, exog, bounds, weights, missing
        As in `SplineOLS`.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        bounds: Any = None,
        weights: Any = None,
        missing: str = "raise",
    ) -> None:
        self._read_arrays(endog, exog, weights, missing, SpaceOptions(bounds=bounds, natural=True))
        self.design = Design.of_margin(self.design.margins[0], "ordinates")

    @recorded
    def fit(
        self,
        *,
        intervals: int | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> SplineResults:
        """Fit by least squares.

        Parameters
        ----------
        intervals : int, optional
            How many. By default, the first count after which S_e falls no further.
        cov_type, cov_kwds, use_t
            As in `SplineOLS.fit`.

        Returns
        -------
        SplineResults
            If the count was chosen, its ``selection`` holds the sequence of S_e.
        """
        with Faults() as faults:
            faults.integer(
                "intervals", 1 if intervals is None else intervals, 1, MAX_COEFFICIENTS - 3
            )
        errors, path, search = self.error_model(cov_type, cov_kwds, use_t), None, None
        if intervals is None:
            distinct = count_distinct(self.problem.source.whole().x, MAX_COEFFICIENTS)
            search = IchidaSearch(self.problem, self.design, distinct)
            intervals, path = choose_intervals(
                self.problem, self.design, distinct, self.noise_variance()
            )
        return self.least_squares(
            SplineResults, with_intervals(self.design, intervals), errors, path, search=search
        )
