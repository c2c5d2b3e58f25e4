"""The columns of a curve: polynomials, breaks, and bends whose m-th derivative is white noise.

Here x is measured in lengths of the curve's interval. "Orthogonal" means over the weighted rows,
so that the evidence on a slope and that on the bends are independent. Every column has mean zero
over the unweighted rows, as a smooth has.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..basis.space import LocalRows, SplineSpace
from ..core.types import Array, Rows
from ..solve.embedding import embed_space
from .layouts import TermLevel

# Cross-products of bends lose digits as the finest piece to the power 2m, and banded QR does not.
_DENSE_RESOLUTION, _DENSE_SIZE = 1e-12, 100
# A node's least weight, relative to its share of the rows. Separated outcomes would leave it none.
_LEAST_SHARE = 1e-9


class BreakPoint(NamedTuple):
    """A kink or a jump: some `derivatives` jump at `place`.

    `rank` is its position among the nodes that have rows. `prior_score` is -2 log of the prior
    probability of a break about there, `evidence` is twice the log of its posterior odds, and
    `limits` are a 95% interval for the place.
    """

    place: float
    rank: float
    derivatives: tuple[int, ...]
    prior_score: float
    evidence: float
    limits: tuple[float, float]


def jumps_of(breaks: Sequence[BreakPoint]) -> list[tuple[float, int]]:
    return [(point.place, derivative) for point in breaks for derivative in point.derivatives]


def periodic_waves(space: SplineSpace, x: Array, count: int) -> Array:
    """Return the first few sines and cosines of a period, at some x."""
    numbers = np.arange(1, count + 1)
    turns = (x[:, None] - space.bounds[0]) / space.length * ((numbers + 1) // 2)
    return np.asarray(np.cos(2 * np.pi * turns + np.pi / 2 * (numbers % 2)))


def knot_space(level: TermLevel, positions: Array) -> SplineSpace:
    """Return the splines with knots at some measures along the grid, unless the user gave any."""
    space, grid = level.term.margins[0].space, level.layout.grid
    if not level.smoothing.grows:
        return space
    knots = grid.knots_at(positions)
    knots = np.union1d(space.bounds, knots[(knots > grid.x[0]) & (knots < grid.x[-1])])
    if space.periodic and knots.size < 5:
        knots = np.linspace(*space.bounds, 5)
    return replace(space, breaks=knots, continuity=np.full(knots.size - 2, 2))


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Orthonormal polynomials for one level, from the constant to the cubic if its nodes allow.

    `weights` are those of the working rows at each node.
    """

    level: TermLevel
    weights: Array

    @cached_property
    def _shares(self) -> Array:
        return np.asarray(self.weights / self.weights.sum() + _LEAST_SHARE * self.level.shares)

    @cached_property
    def space(self) -> SplineSpace:
        return self.level.term.margins[0].space

    @cached_property
    def _centre(self) -> float:
        return float(self.level.shares @ self.level.layout.x)

    @cached_property
    def _powers(self) -> Array:
        count = 1 if self.space.periodic else min(self.level.present.x.size, 4)
        return np.vander((self.level.layout.x - self._centre) / self.space.length, count, True)

    @cached_property
    def in_powers(self) -> Array:
        upper: Any = np.linalg.qr(np.sqrt(self._shares)[:, None] * self._powers, "r")
        in_powers = linalg.solve_triangular(upper, np.diag(np.sign(upper.diagonal())))
        in_powers[0] -= self.level.shares @ self._powers @ in_powers
        in_powers[0, 0] = 1
        return np.asarray(in_powers)

    @cached_property
    def values(self) -> Array:
        return np.asarray(self._powers @ self.in_powers)

    @cached_property
    def projection(self) -> Array:
        """The rows that give a function's coordinates in them, from its values at the nodes."""
        centred = self.values[:, 1:] - self._shares @ self.values[:, 1:] / self._shares.sum()
        return np.vstack([self.level.shares, self._shares * centred.T])

    def coefficients(self, space: SplineSpace, count: int) -> Array:
        """Return the B-spline coefficients of the first `count` polynomials in a space."""
        if space.periodic:
            return np.ones((space.size, count))
        powers = space.polar_powers(np.array(self._centre))[:count].T
        return np.asarray(
            powers / space.length ** np.arange(count) @ self.in_powers[:count, :count]
        )

    def first_bend(self, order: int) -> tuple[Array, float]:
        """Return the smoothest function that a penalty shrinks, at the nodes, and its penalty."""
        if self.space.periodic:
            # Any phase has the same penalty, and a constant has about the same information.
            return self.values[:, 0], (2 * np.pi) ** (2 * order)
        values = self.values[:, order] - self._shares @ self.values[:, order]
        return values, (math.factorial(order) * self.in_powers[order, order]) ** 2


@dataclass(frozen=True, eq=False)
class FreeColumns:
    """Polynomials from the line to a `degree`, then a column (x - t)+^k for each jump of `breaks`.

    The last have mean zero. A hinge is orthogonal to the polynomials too, so it favours no side.
    """

    polynomials: Polynomials
    degree: int
    breaks: tuple[BreakPoint, ...]

    @cached_property
    def _truncated_powers(self) -> tuple[Array, Array]:
        """The breaks' columns at the nodes, and their coordinates in the polynomials."""
        level, length = self.polynomials.level, self.polynomials.space.length
        places, powers = np.reshape(jumps_of(self.breaks), (-1, 2)).T
        distances = (level.layout.x[:, None] - places) / length
        table = np.where(powers, np.maximum(distances, 0), distances > 0)
        coordinates = self.polynomials.projection[: self.degree + 1] @ table
        coordinates[1:] *= powers
        return table, coordinates

    @cached_property
    def values(self) -> Array:
        plain = self.polynomials.values[:, : self.degree + 1]
        if not self.breaks:
            return plain[:, 1:]
        table, coordinates = self._truncated_powers
        return np.hstack([plain[:, 1:], table - plain @ coordinates])

    @property
    def size(self) -> int:
        return self.values.shape[1]

    def coefficients(self, space: SplineSpace) -> Array:
        """Return the columns in the B-splines of a space that holds them."""
        plain = self.polynomials.coefficients(space, self.degree + 1)
        if not self.breaks:
            return plain[:, 1:]
        places, powers = np.transpose(jumps_of(self.breaks))
        beyond = np.arange(space.size)[:, None] > space.spans[space.knots.searchsorted(places)]
        table = beyond * ((space.greville[:, None] - places) / space.length) ** powers
        return np.hstack([plain[:, 1:], table - plain @ self._truncated_powers[1]])


@dataclass(frozen=True, eq=False)
class PenalisedBasis:
    """The splines of a space that are orthogonal to the polynomials below some `order`.

    Their coordinates are differences of the B-spline coefficients, whose squares add up to about
    the integral of that derivative squared. Each acts at one of `places`. `rows` are the B-splines
    at the nodes.
    """

    polynomials: Polynomials
    space: SplineSpace
    rows: Rows
    order: int

    @cached_property
    def _differencing(self) -> tuple[Array, Array]:
        """The differences by their entries from the diagonal on, and their places."""
        space, knots = self.space, self.space.knot_vector
        steps, starts, stops = np.ones((space.spans[-1] + 1, 1)), knots[:-4], knots[4:]
        for derivative in range(self.order):
            starts, stops = starts[1:], stops[:-1]
            spans = (stops - starts)[:, None] / space.length / (3 - derivative)
            steps, earlier = np.zeros((len(steps) - 1, derivative + 2)), steps
            steps[:, 1:] += earlier[1:] / spans
            steps[:, :-1] -= earlier[:-1] / spans
        count = space.size if space.periodic else len(steps)
        return (steps * np.sqrt(spans))[:count], ((starts + stops) / 2)[:count]

    @property
    def steps(self) -> Array:
        return self._differencing[0]

    @cached_property
    def places(self) -> Array:
        """Where each difference acts, as a measure along the grid."""
        grid = self.polynomials.level.layout.grid
        return np.asarray(np.interp(self._differencing[1], grid.x, grid.measure))

    @cached_property
    def _local_differences(self) -> LocalRows:
        columns = np.arange(len(self.steps))[:, None] + np.arange(self.order + 1)
        return LocalRows(columns % self.space.size, self.steps)

    @cached_property
    def differences(self) -> Rows:
        return self._local_differences.to_sparse(self.space.size)

    @cached_property
    def _null_space(self) -> Array:
        return self.polynomials.coefficients(self.space, 1 if self.space.periodic else self.order)

    @cached_property
    def constraints(self) -> Array:
        """The rows that give a spline's coordinates in the polynomials."""
        return np.asarray(self.polynomials.projection[: self._null_space.shape[1]] @ self.rows)

    @property
    def log_jacobian(self) -> float:
        """The log Jacobian of the map from coefficients to differences and `constraints`."""
        corner = np.linalg.slogdet(self._null_space[: self.order])[1]
        return float(np.log(self.steps[:, -1]).sum() - corner)

    @cached_property
    def basis(self) -> Array:
        """The B-spline coefficients of the spline that has each difference alone."""
        size, differences = self.space.size, self._local_differences.to_dense(self.space.size)
        if self.space.periodic:
            # The differences of a closed curve are tied, and a constant has none.
            level = np.full((1, size), np.abs(differences).max() / size)
            basis = np.linalg.lstsq(np.vstack([differences, level]), np.eye(size + 1, size))[0]
        else:
            square = np.vstack([np.eye(self.order, size), differences])
            basis = linalg.solve_triangular(square, np.eye(size)[:, self.order :], lower=True)
        return np.asarray(basis - self._null_space @ (self.constraints @ basis))

    @cached_property
    def values(self) -> Array:
        return np.asarray(self.rows @ self.basis)

    @property
    def prefers_band(self) -> bool:
        """Whether there are too many bends for a dense Gram matrix, or some are too fine."""
        knots = self.space.knot_vector[1:-1]
        finest = (knots[3:] - knots[:-3]).min() / self.space.length
        dense = self.space.size <= _DENSE_SIZE and finest ** (2 * self.order) > _DENSE_RESOLUTION
        return not (dense or self.space.periodic)

    def coefficients(self, space: SplineSpace, table: Array, banded: bool) -> Any:
        """Return some splines in the B-splines of a space that holds them.

        They are given by their differences, or if `banded` by their own B-spline coefficients.
        """
        table = table if banded else self.basis @ table
        return table if space.size == self.space.size else embed_space(self.space, space) @ table
