"""Rows along one x as a least-squares problem in a curve's values at a bounded number of nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..basis.design import Design
from ..basis.space import LocalRows, SplineSpace
from ..core.totals import Totals
from ..core.types import Array, IntArray, Rows
from .banded import BandedFactor, as_band, reduce_band
from .least_squares import WIDEST_BAND, Reduced
from .problem import Problem
from .ties import merge_ties

# Beyond three times this many distinct x, a curve is taken as straight between the nodes.
_CELLS = 1_024
# Of the range: knots any closer would lose half their digits.
RESOLUTION = 1e-8
# Of the variance of y: scatter below this is taken for rounding, so that no curve follows it.
EXACT = 1e-12
# A gap is wide beyond this share of the range, if that is also this many median gaps.
_WIDE_GAP, _GAP_STEPS = 0.1, 8
_NEAR_AN_END = 0.25 ** np.arange(1, 8)


def spread_out(x: Array) -> Array:
    """Return a measure from 0 to 1 along rising x: by rank, but not blind to a sparse stretch."""
    return np.asarray(((x - x[0]) / (x[-1] - x[0]) + 2 * np.linspace(0, 1, x.size)) / 3)


@dataclass(frozen=True, eq=False)
class Grid:
    """Rising places `x` among the data, which are where knots, corners and features can go."""

    x: Array

    @cached_property
    def measure(self) -> Array:
        return spread_out(self.x)

    def gaps(self, share: float = _WIDE_GAP) -> IntArray:
        """Return the nodes that this share of the range, and many steps, part from the next."""
        gaps = np.diff(self.x)
        return np.flatnonzero(gaps > max(share * gaps.sum(), _GAP_STEPS * np.median(gaps)))

    def across(self, gaps: IntArray) -> tuple[IntArray, Array]:
        """Return gaps and shares of them, which crowd towards their ends as far as rows would."""
        steps = np.diff(self.x)
        at, own = np.nonzero(steps[gaps, None] * _NEAR_AN_END >= np.median(steps) / 2)
        shares = np.concatenate([_NEAR_AN_END[own], 1 - _NEAR_AN_END[own], np.full(gaps.size, 0.5)])
        return np.concatenate([gaps[at], gaps[at], gaps]), shares

    def _ranks(self, measure: Array, most: int) -> Array:
        count = int(np.clip(np.ceil(measure[-1] - 1e-6), 1, most))
        return np.interp(np.linspace(0, measure[-1], count + 1), measure, np.arange(self.x.size))

    def place(self, ranks: Any) -> Array:
        """Return the x at fractional numbers of nodes."""
        return np.asarray(np.interp(ranks, np.arange(self.x.size), self.x))

    def corners(self, measure: Array, most: int) -> Array:
        """Return places a unit of some measure apart, from end to end."""
        return np.unique(self.place(self._ranks(measure, most)))

    def knots(self, measure: Array, most: int) -> Array:
        return self.knots_near(self._ranks(measure, most))

    def knots_near(self, ranks: Array) -> Array:
        """Return the nodes nearest to some ranks, and enough places in a wide gap to turn in it."""
        within = np.concatenate([self.gaps(), np.add(*self.across(self.gaps())), self.gaps() + 1])
        return np.unique(self.place(np.append(np.round(ranks + 1e-6), within)))


@dataclass(frozen=True, eq=False)
class Nodes(Grid):
    """A grid, and the `interpolation` from values there to every row."""

    design: Design
    interpolation: Rows

    @classmethod
    def of(cls, problem: Problem, design: Design) -> "Nodes":
        given = problem.sample.inputs[design.margins[0].key]
        y, x, weights, _ = merge_ties(problem.sample.endog, given, problem.sample.weights)
        x = x if x.size <= 3 * _CELLS else _around_steps(y, x, weights)
        x = np.append(x[:-1][np.diff(x) > RESOLUTION * np.ptp(x)], x[-1])
        x[0] = given.min()
        left = np.minimum(np.searchsorted(x, given, "right") - 1, x.size - 2)
        share = (given - x[left]) / (x[left + 1] - x[left])
        rows = LocalRows(left[:, None] + [0, 1], np.column_stack([1 - share, share]))
        interpolation = rows.to_sparse(x.size)
        interpolation.eliminate_zeros()
        return cls(x, design, interpolation)

    def cells(self, problem: Problem) -> "Cells":
        return Cells(self, self._reduced(problem), problem.totals)

    def _reduced(self, problem: Problem) -> Reduced:
        rows = Rows(problem.whiten(self.interpolation))
        response = problem.whiten(problem.sample.endog - problem.totals.mean)
        if rows.shape[0] <= 1.5 * self.x.size:
            return Reduced(rows, response, 0.0)
        # Hat functions that peak at rows are so well conditioned that cross-products serve.
        band = as_band(sparse.triu(rows.T @ rows, format="csr"), WIDEST_BAND)[1]
        if band is None:
            return Reduced(rows, response, 0.0)
        band = linalg.cholesky_banded(band.T, lower=True).T
        factor = BandedFactor(band, np.zeros(0), 0.0)
        effects = factor.solve(rows.T @ response, transposed=True)
        remainder = float(np.sum((response - rows @ factor.solve(effects)) ** 2))
        return Reduced(factor.to_sparse(), effects, remainder)


def _around_steps(y: Array, x: Array, weights: Array) -> Array:
    """Return the start of each cell, and the two rows between which it would best take a step."""
    cell = np.floor(spread_out(x) * _CELLS + 1e-6)
    firsts = np.flatnonzero(starts := np.append(True, np.diff(cell) > 0))
    cell, mass = np.cumsum(starts) - 1, np.add.reduceat(weights, firsts)
    drift = np.cumsum(weights * (y - (np.add.reduceat(weights * y, firsts) / mass)[cell]))
    before = np.cumsum(weights) - (np.cumsum(mass) - mass)[cell]
    gains = drift**2 / np.maximum(before * (1 - before / mass[cell]), weights / 4)
    best = np.flatnonzero(gains == np.maximum.reduceat(gains, firsts)[cell])
    best = best[np.unique(cell[best], return_index=True)[1]]
    return np.asarray(x[np.unique(np.minimum([firsts, best, best + 1], x.size - 1))])


@dataclass(frozen=True, eq=False)
class Cells:
    """`data` has a column for each node, and the response less its mean."""

    nodes: Nodes
    data: Reduced
    totals: Totals

    def reduced(self, rows: Rows) -> Reduced:
        """Return a square of rows that stand for the data, given a design's rows on them."""
        factor = reduce_band(rows, self.data.response)
        rest = self.data.remainder + factor.ssr + EXACT * self.totals.centered_tss
        return Reduced(factor.to_sparse(), factor.effects, rest)

    @cached_property
    def gram(self) -> sparse.coo_array:
        return (self.data.rows.T @ self.data.rows).tocoo()

    def rows(self, space: SplineSpace) -> Rows:
        return self.data.rows @ space.rows(self.nodes.x)
