"""What a jump or a kink would add to a smoother's fit, at many places at once.

A step (x > t) or a hinge (x - t)+ is zero up to t. So its products with the residuals, with the
design and with itself are all sums over the nodes beyond t, and no column has to be formed.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..core.types import Array, IntArray
from .cells import EXACT
from .smoother import Smooth


class Breaks:
    """`pulls` are the products of the residuals with a unit change at each node."""

    def __init__(self, fit: Smooth) -> None:
        cells, rows = fit.smoother.cells, fit.smoother.rows
        self.u = (cells.nodes.x - cells.nodes.x[0]) / np.ptp(cells.nodes.x)
        misses = cells.data.response - rows @ fit.restricted.augmented.coefficients
        self.pulls, self._gram = misses @ cells.data.rows, cells.gram
        self._products = sparse.hstack([cells.data.rows.T @ rows, self.pulls[:, None]], "coo")
        self._factor = fit.restricted.factor

    def gains(self, ranks: Array) -> Array:
        """Return the fall in the penalised deviance for a jump, for a kink, and for both.

        The places are rising, and given as fractional numbers of nodes.
        """
        u, gram, own = self.u, self._gram, self._products
        t, before = (
            np.interp(ranks, np.arange(u.size), u),
            ranks.searchsorted(range(u.size), "right"),
        )

        def beyond(nodes: IntArray, values: Array, columns: Any = 0, width: int = 1) -> Array:
            sums = np.bincount(before[nodes] * width + columns, values, (t.size + 1) * width)
            return np.cumsum(sums.reshape(-1, width)[:0:-1], 0, float)[::-1].T

        step = beyond(own.row, own.data, own.col, own.shape[1])
        hinge = beyond(own.row, own.data * u[own.row], own.col, own.shape[1]) - t * step
        step_pull, hinge_pull = step[-1], hinge[-1]
        step, hinge = (self._factor.solve(sums[:-1], transposed=True) for sums in (step, hinge))
        # The columns' products with each other, less what the curve can take of them.
        first, left, right = np.minimum(gram.row, gram.col), u[gram.row], u[gram.col]
        (s0,), (s1,), (s2,) = (beyond(first, gram.data * own) for own in (1, left, left * right))
        steps = self._clear(s0 - np.sum(step**2, axis=0))
        shared = s1 - t * s0 - np.sum(step * hinge, axis=0)
        hinges = s2 - t * (2 * s1 - t * s0) - np.sum(hinge**2, axis=0)
        jump = step_pull**2 / steps
        turn = (hinge_pull - shared / steps * step_pull) ** 2 / self._clear(
            hinges - shared**2 / steps
        )
        return np.array([jump, hinge_pull**2 / self._clear(hinges), jump + turn])

    def _clear(self, squares: Array) -> Array:
        """Return squared lengths, with infinity for those that are lost in rounding."""
        return np.where(squares > EXACT * np.abs(self._gram.data).sum(), squares, np.inf)
