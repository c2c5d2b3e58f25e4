"""The cubic smoothing spline."""

from typing import Any, ClassVar

import numpy as np

from ..basis.placement import SpaceOptions
from ..core.checks import Faults
from ..core.provenance import recorded
from ..core.sample import read_arrays
from ..fitting import sources
from ..results.penalised import SmoothingResults
from ..selection.smoothing import CubicSmoothing
from ..selection.smoothness import SMOOTHING_CRITERIA, SmoothingRows
from ..solve.ties import Pooled, merge_ties
from .base import SplineModel

__all__ = ["SmoothingSpline", "pool_ties"]


def pool_ties(endog: Any, exog: Any, weights: Any = None, *, missing: str = "raise") -> Pooled:
    """Replace the rows at each distinct x by their weighted mean.

    Parameters
    ----------
    endog, exog, weights, missing
        As in `SplineOLS`.

    Returns
    -------
    Pooled
        With ``endog``, ``exog`` (rising), ``weights`` and ``pure_error``.

    Examples
    --------
    >>> import spline_inference as si
    >>> si.pool_ties([1, 3, 5], [0, 0, 1])
    Pooled(endog=array([2., 5.]), exog=array([0., 1.]), weights=array([2., 1.]), pure_error=2.0)
    """
    with Faults() as faults:
        sample, axis, _ = read_arrays(endog, exog, weights, missing, faults)
        faults.require(
            sample is None or len(sample), "There are no usable rows; give at least one."
        )
    assert sample is not None and axis is not None
    y, x, totals, pure_error = merge_ties(sample.endog, sample.x, sample.weights)
    return Pooled(y.copy(), axis.restore(x), totals.copy(), pure_error)


class SmoothingSpline(SplineModel[SmoothingResults]):
    """The curve f that minimises ``sum(w (y - f)**2) + lam * integral(f''**2)``.

    It is a natural cubic spline with a knot at each distinct x. Time and memory are linear in
    the rows, and later fits of one model reuse its sorting and pooling.

    Parameters
    ----------
    endog, exog, weights, missing, noise
        As in `SplineOLS`. There must be at least three distinct x.

    Notes
    -----
    The penalty is the prior of integrated Brownian motion, so the curve is found by a Kalman filter
    in its value and slope. The default intervals are Bayesian, and hold on average along the curve.
    See :doc:`/docs/smoothing-spline`.

    References
    ----------
    Numerical Algorithms Group (Mark 26). NAG Library routine document G10ABF.

    Wahba, G. (1983). Bayesian "confidence intervals" for the cross-validated smoothing spline.
    Journal of the Royal Statistical Society B 45, 133-150.

    Examples
    --------
    >>> import spline_inference as si
    >>> data = si.datasets.load("diabetes")
    >>> round(si.SmoothingSpline(data.c_peptide, data.age).fit(rho=10).df_resid, 3)
    33.785
    """

    _results = SmoothingResults
    _commands: ClassVar = {"smooth": "fit"}

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        weights: Any = None,
        missing: str = "raise",
        noise: Any = "independent",
    ) -> None:
        options = SpaceOptions(natural=True, fewest=3, penalised=True)
        self._spec = sources.from_arrays(
            type(self), endog, exog, weights, missing, options, noise=noise
        )

    @recorded
    def fit(
        self,
        *,
        lam: float | None = None,
        edf: float | None = None,
        rho: float | None = None,
        criterion: str | None = None,
        cov_type: str = "bayesian",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> SmoothingResults:
        """Fit at a given smoothness, or choose it. Give at most one of the first four options.

        Parameters
        ----------
        lam : float, optional
            The multiplier: 0 interpolates, and infinity gives the straight line.
        edf : float, optional
            The degrees of freedom, from 2 to the number of distinct x.
        rho : float, optional
            The smoothing parameter of NAG's G10ABF.
        criterion : {"gcv", "loocv", "reml", "sure"}, optional
            What to minimise over the whole range. The default is GCV, and with a model of the
            noise REML.
        cov_type : str
            "bayesian", "frequentist", or a robust type of `SplineOLS.fit`.
        cov_kwds, use_t
            As in `SplineOLS.fit`.

        Returns
        -------
        SmoothingResults

        Examples
        --------
        >>> import spline_inference as si
        >>> data = si.datasets.load("diabetes")
        >>> round(si.SmoothingSpline(data.c_peptide, data.age).fit(criterion="reml").edf, 1)
        3.6
        """
        distinct = self._spec.problem.prepared(SmoothingRows).x.size
        with Faults() as faults:
            faults.at_most_one(lam=lam, edf=edf, rho=rho, criterion=criterion)
            for name, value in (("lam", lam), ("rho", rho)):
                if value is not None and value != np.inf:
                    faults.number(name, value, 0)
            faults.number("edf", 2 if edf is None else edf, 2, distinct)
            criterion = str(criterion or ("reml" if self._spec.noise else "gcv")).lower()
            faults.choice("criterion", criterion, SMOOTHING_CRITERIA)
        procedure = CubicSmoothing(criterion, lam, edf, rho)
        return self._run(procedure, self._spec.cov_type(cov_type, cov_kwds, use_t))
