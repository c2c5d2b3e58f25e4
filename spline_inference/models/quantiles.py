"""A smooth, monotone quantile function for a sample."""

from typing import Any

import numpy as np

from ..basis.placement import SpaceOptions
from ..core.checks import Faults
from ..core.limits import MAX_DEGREE
from ..core.progress import monitored
from ..core.sample import read_arrays
from ..fitting import sources
from ..results.quantiles import SmoothQuantiles
from ..results.selection import Selection
from ..selection.quantiles import crowding, default_knots, quantile_function
from ..selection.rule import Rule
from ..storage.fits import read_quantiles
from .ols import SplineOLS

__all__ = ["smooth_quantiles"]


@monitored("Smoothing the quantiles")
def smooth_quantiles(
    sample: Any, *, knots: Any = None, degree: int = 3, f_remove: float = 8, missing: str = "raise"
) -> SmoothQuantiles:
    """Smooth the sample quantile function by knot elimination, keeping it increasing.

    Parameters
    ----------
    sample : array_like
        The values.
    knots : sequence or int, optional
        The pool, as probabilities or a count. By default up to 19, closer in the tails.
    degree : int
        At least 1.
    f_remove : float
        As in `SplineOLS.fit_backward`. It is a tuning constant here, and no test.
    missing : {"raise", "drop"}
        What to do about NaN.

    Returns
    -------
    SmoothQuantiles
        With ``ppf``, ``cdf``, ``pdf`` and ``rvs``.

    Notes
    -----
    The sorted sample is fitted against ``(i - 1/2) / n``, and the chosen spline is refitted with
    rising coefficients. See :doc:`/docs/quantiles-and-curves`.

    References
    ----------
    Smith, P. L. (1982). Fitting multidimensional splines using statistical variable selection
    techniques. Final report, NASA grant NAG-1-223.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> engel = sm.datasets.engel.load().data
    >>> si.smooth_quantiles(engel.income).ppf([0.1, 0.5, 0.9]).round(-1)
    array([ 510.,  880., 1590.])
    """
    with Faults() as faults:
        rows, _, _ = read_arrays(sample, np.zeros(np.shape(sample)[:1]), None, missing, faults)
        if faults.integer("degree", degree, 1, MAX_DEGREE) and rows is not None:
            faults.require(
                len(rows) > degree + 1 and np.ptp(rows.endog) > 0,
                f"The sample has {len(rows)} values, {np.unique(rows.endog).size} distinct; "
                f"give at least {degree + 2} that are not all equal.",
            )
    assert rows is not None
    values = np.sort(rows.endog)
    knots = default_knots(values.size, degree) if knots is None else knots
    ranks = (np.arange(values.size) + 0.5) / values.size
    options = SpaceOptions(knots, degree, bounds=(0, 1))
    spec = sources.from_arrays(SplineOLS, values, ranks, crowding(values), "raise", options)
    spline, path = quantile_function(spec.problem, spec.design, Rule.parse("f_remove", f_remove))
    return SmoothQuantiles(spline, values.size, Selection(path))


def _restore(record: dict[str, Any], scope: Any) -> SmoothQuantiles:
    spline, nobs, path = read_quantiles(record)
    return SmoothQuantiles(spline, nobs, Selection(path))


vars(smooth_quantiles)["_restore"] = _restore
