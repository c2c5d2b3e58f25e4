"""The natural spline on equal intervals of Ichida, Yoshimoto and Kiyono."""

from typing import Any, ClassVar

from ..basis.placement import SpaceOptions
from ..core.checks import Faults
from ..core.limits import MAX_COEFFICIENTS
from ..core.provenance import recorded
from ..fitting import sources
from ..results.spline import SplineResults
from ..selection.ichida import EqualIntervals
from .base import SplineModel

__all__ = ["IchidaSpline"]


class IchidaSpline(SplineModel[SplineResults]):
    """A natural cubic spline on equal intervals, whose `params` are its values at their ends.

    Parameters
    ----------
    endog, exog, bounds, weights, missing
        As in `SplineOLS`.

    Notes
    -----
    The residual variance S_e is unbiased once there are enough intervals, so it stops falling
    there. See :doc:`/docs/ichida`.

    References
    ----------
    Ichida, K., Yoshimoto, F. and Kiyono, T. (1973). Data fitting by a spline.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> si.IchidaSpline(indy.speed, indy.x).fit(intervals=3).params.round(1).tolist()
    [77.0, 103.3, 124.9, 158.2]
    """

    _results = SplineResults
    _commands: ClassVar = {"ichida": "fit"}

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        bounds: Any = None,
        weights: Any = None,
        missing: str = "raise",
    ) -> None:
        options = SpaceOptions(bounds=bounds, natural=True, style="ordinates")
        self._spec = sources.from_arrays(type(self), endog, exog, weights, missing, options)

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

        Examples
        --------
        >>> import spline_inference as si
        >>> data = si.datasets.load("titanium")
        >>> fit = si.IchidaSpline(data.heat, data.temperature).fit()
        >>> fit.knots.size + 1, round(fit.s_e, 5)
        (24, 0.00014)
        """
        with Faults() as faults:
            faults.integer(
                "intervals", 1 if intervals is None else intervals, 1, MAX_COEFFICIENTS - 3
            )
        return self._run(EqualIntervals(intervals), self._spec.cov_type(cov_type, cov_kwds, use_t))
