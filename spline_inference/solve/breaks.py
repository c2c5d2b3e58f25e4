"""What a jump or a kink would add to a smoother's fit, at many places at once.

A step (x > t) or a hinge (x - t)+ is zero up to t. So its products with the residuals, with the
design and with itself are all sums over the nodes beyond t, and no column has to be formed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..core.types import Array, Rows, dense
from .cells import EXACT, Grid
from .smoother import Smooth


@dataclass(frozen=True, eq=False)
class Breaks:
    """A fit as seen from the nodes of one x, whose own products are `gram`.

    `pulls` and `products` are those of the residuals and of the design with a unit change at each
    node. `solve` takes the second to the coordinates in which the fit's precision is the identity.
    The scale is `fixed`, or else estimated from the penalised `deviance` on `df`.
    """

    grid: Grid
    pulls: Array
    gram: sparse.coo_array
    products: Any
    solve: Callable[[Array], Array]
    deviance: float
    df: float
    floor: float
    fixed: float | None = None

    @classmethod
    def of(cls, fit: Smooth) -> "Breaks":
        cells, rows, found = fit.smoother.cells, fit.smoother.rows, fit.restricted
        misses = cells.data.response - rows @ found.augmented.coefficients
        return cls(
            cells.nodes,
            misses @ cells.data.rows,
            cells.gram,
            Rows(cells.data.rows.T @ rows),
            partial(found.factor.solve, transposed=True),
            found.augmented.deviance,
            found.df,
            EXACT * cells.totals.centered_tss,
        )

    @cached_property
    def u(self) -> Array:
        return np.asarray((self.grid.x - self.grid.x[0]) / np.ptp(self.grid.x))

    def squares(self, ranks: Array) -> Array:
        """Return the likelihood ratios that go with `gains`."""
        if self.fixed:
            return self.gains(ranks) / self.fixed
        left_over = np.maximum(self.deviance - self.gains(ranks), self.floor or self.deviance)
        return np.asarray((self.df - 1) * np.log(self.deviance / left_over))

    def gains(self, ranks: Array) -> Array:
        """Return the fall in the penalised deviance for a jump, for a kink, and for both.

        The places are rising, and given as fractional numbers of nodes.
        """
        u, gram, count = self.u, self.gram, ranks.size
        t = np.interp(ranks, np.arange(u.size), u)
        before = ranks.searchsorted(np.arange(u.size), "right")

        def beyond(sums: Any) -> Array:
            """Add up the sums between places, from each place on."""
            return np.cumsum(sums[:0:-1], 0, float)[::-1].T

        def vector(nodes: Any, values: Array) -> Array:
            return beyond(np.bincount(before[nodes], values, count + 1))

        # Each stretch between places has two rows, which sum over its nodes with 1 and with u.
        edges = before.searchsorted(np.arange(count + 1))
        starts = np.concatenate([edges, edges + u.size, [2 * u.size]])
        between = Rows(
            (np.append(np.ones(u.size), u), np.tile(np.arange(u.size), 2), starts),
            (2 * count + 2, u.size),
        )
        step, ramp = (
            self.solve(beyond(own)) for own in np.split(dense(between @ self.products), 2)
        )
        step_pull = vector(..., self.pulls)
        hinge, hinge_pull = ramp - t * step, vector(..., self.pulls * u) - t * step_pull
        # The columns' products with each other, less what the curve can take of them.
        first, left, right = np.minimum(gram.row, gram.col), u[gram.row], u[gram.col]
        s0, s1, s2 = (vector(first, gram.data * own) for own in (1, left, left * right))
        steps = self._clear(s0 - np.sum(step**2, axis=0))
        shared = s1 - t * s0 - np.sum(step * hinge, axis=0)
        hinges = s2 - t * (2 * s1 - t * s0) - np.sum(hinge**2, axis=0)
        jump = step_pull**2 / steps
        turn = (hinge_pull - shared / steps * step_pull) ** 2 / self._clear(
            hinges - shared / steps * shared
        )
        return np.array([jump, hinge_pull**2 / self._clear(hinges), jump + turn])

    def _clear(self, squares: Array) -> Array:
        """Return squared lengths, with infinity for those that are lost in rounding."""
        return np.where(squares > EXACT * np.abs(self.gram.data).sum(), squares, np.inf)
