"""A penalised cubic spline whose penalty varies along x, and is set by REML."""

import numpy as np
from scipy import optimize

from ...basis.penalty import Penalty, derivative_root
from ...basis.space import SplineSpace
from ...core.types import Array, Rows
from ...solve.partition import Partition
from ...solve.penalised import PenalisedProblem
from .cells import Cells
from .member import Member
from .settings import SETTINGS


def adaptive_problem(cells: Cells, count: int, order: int) -> PenalisedProblem:
    # Knots follow the rows, but not so closely that a sparse stretch gets none.
    measure = cells.x + 2 * np.linspace(0, 1, cells.x.size)
    breaks = np.interp(np.linspace(measure[0], measure[-1], count + 2), measure, cells.x)
    space = SplineSpace.smoothest([0, *breaks[1:-1], 1], 3)
    root = derivative_root(space, order)
    # With this scale, a log penalty of zero smooths over about one knot interval.
    root *= np.sqrt(cells.nobs / space.size / np.median(np.sum(root**2, axis=1)))
    design = cells.design.with_space(space).with_penalties(
        [Penalty.of(Rows(root), SETTINGS.corners)]
    )
    return PenalisedProblem(design, Partition.of(cells.pooled, space).reduced(), cells.totals)


def adaptive_member(cells: Cells, count: int, order: int, start: Array | None = None) -> Member:
    """Return the fit on this many knots at the mode of theta, whose prior is a random walk."""
    problem, corners = adaptive_problem(cells, count, order), SETTINGS.corners
    precision = (corners - 1) / SETTINGS.walk_variance

    def objective(theta: Array, offset: float = 0.0) -> tuple[float, Array]:
        (value, gradient), steps = problem.restricted(theta), np.diff(theta)
        prior_gradient = -2 * precision * np.diff(steps, prepend=0, append=0)
        return float(value + precision * steps @ steps - offset), gradient + prior_gradient

    if start is None:
        levels = (np.full(corners, level) for level in np.arange(-4, 10 * order, 4.0))
        start = min(levels, key=lambda theta: objective(theta)[0])
    options = {"maxiter": SETTINGS.most_iterations, "ftol": 1e-9, "gtol": 1e-3}
    bounds, offset = [SETTINGS.log_lam_range] * corners, objective(start)[0]
    theta = optimize.minimize(
        objective, start, offset, "L-BFGS-B", jac=True, bounds=bounds, options=options
    ).x
    fit, name = problem.fit(theta), f"adaptive penalty on derivative {order}"
    return Member(name, fit, SETTINGS.penalty_charge * (fit.edf - order), theta, order)
