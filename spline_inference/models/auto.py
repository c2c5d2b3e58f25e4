"""One call, with nothing to tune."""

from dataclasses import replace
from typing import Any, ClassVar

from ..basis.placement import SpaceOptions
from ..basis.shapes import Shape, read_shape
from ..core.checks import show
from ..core.provenance import recorded
from ..fitting import sources
from ..results.auto import AutoResults
from ..selection.auto import Averaging
from .base import SplineModel

__all__ = ["AutoSpline"]


class AutoSpline(SplineModel[AutoResults]):
    """A curve with nothing to tune, for smooth shapes and for kinks and jumps alike.

    It finds the noise, then the kinks and jumps that the evidence supports, and averages penalised
    splines whose stiffness may vary along x. It is deterministic, and the same in any units.

    Parameters
    ----------
    endog, exog, weights, missing, noise
        As in `SplineOLS`, but by default the data choose the noise.
    shape : {"increasing", "decreasing", "convex", "concave"} or pair, optional
        What the curve must be, everywhere between its bounds.

    Notes
    -----
    Each candidate minimises the squared residuals plus the integral of ``lam(x)`` times a squared
    derivative, and the marginal likelihood sets ``lam(x)``. The covariance is the candidates' mean
    Bayesian covariance plus the covariance between their curves. See :doc:`/docs/auto-spline` and
    :doc:`/docs/prior`.

    References
    ----------
    Wahba, G. (1983). Bayesian "confidence intervals" for the cross-validated smoothing spline.
    Journal of the Royal Statistical Society B 45, 133-150.

    Examples
    --------
    >>> import numpy as np
    >>> import spline_inference as si
    >>> rng = np.random.default_rng(0)
    >>> x = np.linspace(0, 1, 200)
    >>> y = x + (x > 0.6) + rng.normal(0, 0.05, 200)  # simulated
    >>> si.AutoSpline(y, x).fit().features.x.round(2).tolist()
    [0.6]
    """

    _results = AutoResults
    _commands: ClassVar = {"auto": "fit"}
    _shape: Shape = ()

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        weights: Any = None,
        missing: str = "raise",
        noise: Any = "auto",
        shape: Any = None,
    ) -> None:
        self._shape = read_shape(shape)
        options = SpaceOptions(degree=1, penalised=True)
        self._spec = sources.from_arrays(
            type(self), endog, exog, weights, missing, options, noise=noise
        )
        if self._shape:
            self._spec = replace(self._spec, call=f"{self._spec.call[:-1]}, shape={show(shape)})")

    @recorded
    def fit(
        self, *, cov_type: str = "bayesian", cov_kwds: Any = None, use_t: bool | None = None
    ) -> AutoResults:
        """Find the curve.

        Parameters
        ----------
        cov_type, cov_kwds, use_t
            As in `SmoothingSpline.fit`. They change the standard errors, and not the curve.

        Returns
        -------
        AutoResults
            With the kinks and jumps in ``features``, and what was found of the errors in ``noise``.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> engel = sm.datasets.engel.load().data
        >>> si.AutoSpline(engel.foodexp, engel.income).fit().noise.kinds
        ('unequal',)
        """
        return self._run(Averaging(self._shape), self._spec.cov_type(cov_type, cov_kwds, use_t))
