"""Dierckx's spline: the smoothest that meets a target for the residual sum."""

from typing import Any, ClassVar

from ..basis.placement import SpaceOptions
from ..core.checks import Faults
from ..core.provenance import recorded
from ..fitting import sources
from ..results.penalised import DierckxResults
from ..selection.dierckx import ResidualTarget
from .base import SplineModel

__all__ = ["DierckxSpline"]


class DierckxSpline(SplineModel[DierckxResults]):
    """The spline with the least squared jumps of its top derivative, among those with ``ssr <= s``.

    Parameters
    ----------
    endog, exog, bounds, weights, missing
        As in `SplineOLS`. Weights multiply squared residuals; SciPy's multiply the residuals.
    degree : int
        From 1 to 19.

    Notes
    -----
    Knots are added until least squares can reach s. The jumps are then penalised, by the multiplier
    at which the residual sum equals s. See :doc:`/docs/dierckx`.

    References
    ----------
    Dierckx, P. (1975). An algorithm for smoothing, differentiation and integration of experimental
    data using spline functions. Journal of Computational and Applied Mathematics 1, 165-184.

    Examples
    --------
    >>> import spline_inference as si
    >>> data = si.datasets.load("titanium")
    >>> fit = si.DierckxSpline(data.heat, data.temperature).fit(s=0.01)
    >>> round(fit.ssr, 6), fit.status
    (0.01, 'smoothing')
    """

    _results = DierckxResults
    _commands: ClassVar = {"dierckx": "fit"}

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        degree: int = 3,
        bounds: Any = None,
        weights: Any = None,
        missing: str = "raise",
    ) -> None:
        options = SpaceOptions(degree=degree, bounds=bounds, lowest_degree=1, penalised=True)
        self._spec = sources.from_arrays(type(self), endog, exog, weights, missing, options)

    @recorded
    def fit(
        self,
        *,
        s: float | None = None,
        knot_rule: str = "adaptive",
        cov_type: str = "bayesian",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> DierckxResults:
        """Add knots until the target can be met, then smooth until it is just met.

        Parameters
        ----------
        s : float, optional
            The target for the weighted residual sum. By default GCV chooses it. With weights
            that are true inverse variances, a target near the number of rows is usual.
        knot_rule : {"adaptive", "even"}
            Split the interval that fits worst, or spread the knots evenly by rank as in 1975.
        cov_type, cov_kwds, use_t
            As in `SmoothingSpline.fit`.

        Returns
        -------
        DierckxResults

        Examples
        --------
        >>> import spline_inference as si
        >>> data = si.datasets.load("titanium")
        >>> model = si.DierckxSpline(data.heat, data.temperature)
        >>> [model.fit(s=s).knots.size for s in (10, 0.1, 0.01)]
        [0, 5, 7]
        """
        with Faults() as faults:
            faults.choice("knot_rule", knot_rule, ("adaptive", "even"))
            faults.number("s", 0 if s is None else s, 0)
        procedure = ResidualTarget(knot_rule, s)
        return self._run(procedure, self._spec.cov_type(cov_type, cov_kwds, use_t))
