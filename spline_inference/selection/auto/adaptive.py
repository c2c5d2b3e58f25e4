"""A penalised cubic spline whose penalty varies along x, and is set by REML."""

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from ...basis.space import SplineSpace
from ...core.types import Array
from ...solve.partition import Partition
from .candidate import Candidate
from .cells import Cells

# The log of the penalty is a broken line with this many corners, and a random walk a priori.
CORNERS = 24
WALK_VARIANCE = 200.0
# The share of its degrees of freedom that a fit is charged again for the choice of its penalty.
CHARGE = 0.25


def _differences(space: SplineSpace, order: int) -> Array:
    """Return rows whose squares add up to about the integral of a derivative squared."""
    rows, t = np.eye(space.size), space.knot_vector
    widths = np.ones(0)
    for step in range(1, order + 1):
        widths = (t[4:-step] - t[step:-4]) / (4 - step)
        rows = np.diff(rows, axis=0) / widths[:, None]
    return np.asarray(rows * np.sqrt(widths)[:, None])


class AdaptivePenalty:
    """Fits at any penalty, from the triangular factor of the cells."""

    def __init__(self, cells: Cells, count: int, order: int) -> None:
        self.cells, self.order = cells, order
        # Knots follow the rows, but not so closely that a sparse stretch gets none.
        measure = cells.x + 2 * np.linspace(0, 1, cells.x.size)
        breaks = np.interp(np.linspace(measure[0], measure[-1], count + 2), measure, cells.x)
        self.space = SplineSpace.smoothest([0, *breaks[1:-1], 1], 3)
        fit = Partition.of(cells.x, cells.y, cells.weights, self.space.breaks, 3).fit()
        self.data = fit.factor.dense()[:, : self.space.size]
        self.effects, self.rest = fit.factor.effects, fit.ssr + cells.within
        self.rows = _differences(self.space, order)
        # With this scale, a log penalty of zero smooths over about one knot interval.
        self.rows *= np.sqrt(cells.nobs / self.space.size / np.median(np.sum(self.rows**2, axis=1)))
        places = np.linspace(0, CORNERS - 1, len(self.rows))[:, None]
        self.hats = np.maximum(1 - np.abs(places - np.arange(CORNERS)), 0)

    def _solve(self, corners: Array) -> tuple[Array, Array, Array, float, float]:
        penalised = self.rows * np.exp(self.hats @ corners / 2)[:, None]
        size = self.space.size
        top, below = np.zeros((size + 1, size + 1)), np.zeros((len(penalised), size + 1))
        top[:size, :size], top[:size, size], below[:, :size] = self.data, self.effects, penalised
        factor = lapack.dtpqrt(0, min(8, size), top, below)[0]
        root = lapack.dtrtri(factor[:size, :size])[0]
        log_determinant = 2 * np.sum(np.log(np.abs(np.diag(factor)[:size])))
        total = max(self.rest + factor[size, size] ** 2, 1e-20 * self.cells.nobs)
        return penalised, root, root @ factor[:size, size], total, log_determinant

    def deviance(self, corners: Array) -> tuple[float, Array]:
        """Return -2 log of the restricted likelihood times the prior, and its gradient."""
        penalised, root, coefficients, total, log_determinant = self._solve(corners)
        df, steps = max(self.cells.nobs - self.order, 1), np.diff(corners)
        precision = (CORNERS - 1) / WALK_VARIANCE
        value = df * np.log(total) + log_determinant - np.sum(self.hats @ corners)
        each = (
            df * (penalised @ coefficients) ** 2 / total
            + np.sum((penalised @ root) ** 2, axis=1)
            - 1
        )
        gradient = each @ self.hats - 2 * precision * np.diff(steps, prepend=0, append=0)
        return float(value + precision * steps @ steps), gradient

    def fit(self, start: Array | None = None) -> Candidate:
        if start is None:
            levels = np.arange(-4, 10 * self.order, 4.0)
            start = np.full(
                CORNERS, min(levels, key=lambda level: self.deviance(np.full(CORNERS, level))[0])
            )
        offset = self.deviance(start)[0]

        def objective(corners: Array) -> tuple[float, Array]:
            value, gradient = self.deviance(corners)
            return value - offset, gradient

        options = {"maxiter": 60, "ftol": 1e-9, "gtol": 1e-3}
        found = optimize.minimize(
            objective,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=[(-25, 45)] * CORNERS,
            options=options,
        )
        _, root, coefficients, _, _ = self._solve(found.x)
        edf = float(np.sum((self.data @ root) ** 2))
        name = f"adaptive penalty on derivative {self.order}"
        return Candidate(
            name,
            self.cells,
            self.space,
            coefficients,
            root,
            edf,
            CHARGE * (edf - self.order),
            found.x,
            self.order,
        )


def refitted(cells: Cells, earlier: Candidate, count: int) -> Candidate:
    """Return an adaptive fit on this many knots, starting from another's penalty."""
    return AdaptivePenalty(cells, count, earlier.order).fit(earlier.start)
