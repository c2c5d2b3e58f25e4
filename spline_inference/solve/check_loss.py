"""The minimum of the check loss: exactly, as a linear programme, or rounded and under a penalty.

In the dual each row has a multiplier between q - 1 and q, which is at a limit unless the fit goes
through that row. So the rows far from a first fit can be fixed, and only the few near it are left
to the solver (Portnoy and Koenker, 1997). The signs of the rest are checked afterwards.
"""

import numpy as np
from scipy import optimize, sparse, special

from ..core.errors import InputError
from ..core.progress import report
from ..core.types import Array, BoolArray, Rows

_FEW_ROWS = 2_000
_THINNING = 4  # The first fit is to every such row.
_NEAR = 4  # Times the root of rows times columns: about three of that fit's standard errors.
# The solver's tolerances are relative, so its costs should be at most this many times the median.
_WIDEST = 1e6
_MOST_STEPS, _HALVINGS = 30, 20
_SETTLED = 0.01  # In squared standard errors.


def check_loss(residuals: Array, q: float) -> float:
    return float(residuals @ (q - (residuals < 0)))


def _solve_near(rows: Rows, y: Array, q: float, near: BoolArray) -> Array | None:
    """Return the best coefficients, if the other rows can keep their signs."""
    far_score, sizes = np.where(near, 0, q - (y < 0)) @ rows, np.abs(y[near])
    unit = max(np.median(sizes), sizes.max() / _WIDEST) or 1.0
    found = optimize.linprog(
        -y[near] / unit, A_eq=rows[near].T, b_eq=-far_score, bounds=(q - 1, q), method="highs-ipm"
    )
    return -unit * found.eqlin.marginals if found.success else None


def solve_quantile(rows: Rows, y: Array, q: float, rng: np.random.Generator) -> Array:
    """Return coefficients of least check loss. The columns should be of about one size."""
    start, count = np.zeros(rows.shape[1]), y.size
    if y.size > max(_FEW_ROWS, 50 * start.size):
        few = rng.permutation(y.size)[::_THINNING]
        start = solve_quantile(rows[few], y[few], q, rng)
        count = int(_NEAR * np.sqrt(y.size * start.size))
    left, near = y - rows @ start, np.zeros(y.size, dtype=bool)
    sizes = np.abs(left)
    order = np.argsort(sizes)
    # Gross outliers start among the fixed rows, where only their signs count.
    count = min(count, int(np.sum(sizes <= _WIDEST * np.median(sizes))))
    while True:
        near[order[:count]] = True
        if (step := _solve_near(rows, left, q, near)) is not None:
            wrong = ~near & ((left - rows @ step < 0) != (left < 0))
            if not wrong.any():
                return start + step
            near |= wrong
        elif near.all():
            raise InputError("The check loss has no minimum that can be found; rescale the data.")
        else:
            count *= 2


def solve_penalised(
    rows: Rows, root: Array, precision: Array, y: Array, q: float, widths: Array
) -> Array:
    """Return the u that minimises u' P u / 2 plus a rounded check loss of y - rows @ root @ u.

    A residual r costs q t + log(1 + exp(-t)), for t = r / width. Newton's steps are halved until
    that falls, so they converge however wrong the widths are.
    """

    def objective(u: Array) -> tuple[float, Array]:
        # The check loss at u = 0 is taken off row by row, or one huge row would hide the others.
        fitted = rows @ (root @ u)
        t = (y - fitted) / widths
        slopes = q - (t < 0)
        change = ((slopes - (q - (y < 0))) * y - slopes * fitted) / widths
        return float(np.sum(change + np.logaddexp(0, -np.abs(t))) + u @ precision @ u / 2), t

    value, t = objective(u := np.zeros(len(precision)))
    for _ in range(_MOST_STEPS):
        report()
        below = special.expit(-t)
        gradient = precision @ u - ((q - below) / widths) @ rows @ root
        curvatures = sparse.diags_array((below * (1 - below) + 1e-3 * q * (1 - q)) / widths**2)
        hessian = root.T @ ((rows.T @ (curvatures @ rows)) @ root) + precision
        step = -np.linalg.solve(hessian, gradient)
        for share in 0.5 ** np.arange(_HALVINGS):
            if (trial := objective(u + share * step))[0] < value:
                break
        else:
            break
        gain, u, (value, t) = value - trial[0], u + share * step, trial
        if gain < _SETTLED:
            break
    return u
