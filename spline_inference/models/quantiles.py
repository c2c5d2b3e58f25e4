"""A smooth, monotone quantile function for a sample."""

from typing import Any

import numpy as np
from scipy import optimize
from scipy.interpolate import BSpline

from ..core.checks import Faults
from ..core.limits import MAX_DEGREE
from ..core.sample import read_arrays
from ..core.types import Array
from ..inference.sandwich import ErrorModel
from ..results.quantiles import SmoothQuantiles
from ..results.selection import Selection
from ..selection.backward import eliminate
from ..selection.rule import Rule
from ..solve.banded import triangle
from ..solve.least_squares import reduce_rows
from .ols import SplineOLS


def _weights(values: Array) -> Array:
    """Weigh each order statistic by how crowded it is, so that a long tail cannot rule the fit."""
    reach, ranks = max(1, values.size // 20), np.arange(values.size)
    widths = (
        values[np.minimum(ranks + reach, values.size - 1)] - values[np.maximum(ranks - reach, 0)]
    )
    typical = np.median(widths[widths > 0])
    return np.asarray(1 / np.clip(widths / typical, 0.1, 1e6) ** 2)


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
    if knots is None:
        count = min(19, (values.size - degree - 1) // 5)
        knots = np.sin(np.linspace(0, np.pi / 2, count + 2)[1:-1]) ** 2
    ranks = (np.arange(values.size) + 0.5) / values.size
    model = SplineOLS(
        values, ranks, knots=knots, degree=degree, bounds=(0, 1), weights=_weights(values)
    )
    rule = Rule.parse("f_remove", f_remove, 8, None, None)
    design, path = eliminate(model.problem, model.design, rule, ErrorModel())
    for step in path.steps:
        del step["pvalue"]
    path.notes.append("Order statistics are dependent, so F is only a guide here.")

    # B-spline coefficients that rise give a curve that rises, so solve for their increments.
    reduced, size = model.problem.reduced(design), design.size
    factor = reduce_rows(reduced.rows, reduced.response)
    table = triangle(np.column_stack([factor[:, :-1] @ np.tri(size), factor[:, -1]]))
    spread = np.ptp(values)
    rises = spread * optimize.nnls(table[1:, 1:-1], table[1:, -1] / spread, maxiter=50 * size)[0]
    start = (table[0, -1] - table[0, 1:-1] @ rises) / table[0, 0]
    coefficients = start + np.append(0, np.cumsum(rises))
    # The ends may pass the sample's by a gap between neighbours, but never take another sign.
    least, greatest = 2 * values[0] - values[1], 2 * values[-1] - values[-2]
    least, greatest = (
        (max(least, 0) if values[0] >= 0 else least),
        (min(greatest, 0) if values[-1] <= 0 else greatest),
    )
    coefficients = np.clip(coefficients, least, greatest) + 1e-13 * spread * np.arange(size)
    spline = BSpline(design.margins[0].space.knot_vector, coefficients, degree)
    return SmoothQuantiles(spline, values.size, Selection(path))
