"""Knots of any continuity, moved, removed and added one at a time."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...basis.plus import truncated_powers
from ...basis.space import SplineSpace
from ...core.types import Array
from ...solve.least_squares import SUPPORT_TOLERANCE, added_gains, orthonormal_rows
from .cells import Cells
from .member import Member, unpenalised
from .settings import SETTINGS

# The places tried: evenly across a gap, and so many cells from a knot.
_ACROSS = (np.arange(16) + 0.5) / 16
_NEAR = np.array([-8, -4, -2, -1, -0.5, -0.25, 0.25, 0.5, 1, 2, 4, 8])


class Knot(NamedTuple):
    """A place, as a fractional number of a cell, and how many derivatives may jump there."""

    rank: float
    jumps: int


class KnotSweeps:
    """Each change is judged on a window of a few knots, which keeps it cheap."""

    def __init__(self, cells: Cells, degree: int, knots: list[Knot]) -> None:
        self.cells, self.degree, self.knots = cells, degree, knots
        self.halves = np.insert(cells.x, np.arange(1, cells.x.size), cells.borders)
        self.root_weights = np.sqrt(cells.weights)
        self.best: Member | None = None
        self._settled: set[tuple] = set()

    def _places(self, ranks: Array) -> Array:
        return np.asarray(np.interp(2 * ranks, np.arange(self.halves.size), self.halves))

    def price(self, knots: int, coefficients: Any) -> Array:
        prices = SETTINGS.place_price * knots + SETTINGS.coefficient_price * coefficients
        return np.asarray(self.cells.log_n * prices)

    def score(self, member: Member | None, variance: float) -> float:
        if member is None:
            return np.inf
        price = self.price(member.space.knots.size, member.space.size)
        return float(member.fit.deviance / variance + price)

    def record(self, variance: float) -> None:
        """Fit the present knots to all the cells, and keep that fit if it is the best so far."""
        ranks, counts = np.array(self.knots).reshape(-1, 2).T
        breaks = np.concatenate([[0], self._places(ranks), [1]])
        space = SplineSpace(breaks, self.degree, self.degree - counts.astype(int))
        name, charge = f"knots of degree {self.degree}", SETTINGS.knot_charge * (ranks.size + 0.5)
        found = unpenalised(name, self.cells, space, charge, list(self.knots))
        if found and self.score(found, variance) < self.score(self.best, variance) - 1e-6:
            self.best = found

    def sweep(self, variance: float) -> bool:
        """Revisit every knot, close pair and gap. Returns whether anything changed."""
        before, at = list(self.knots), 0
        while at < len(self.knots):
            pair = self.knots[at : at + 2]
            if len(pair) == 2 and pair[1].rank - pair[0].rank < SETTINGS.close_pair:
                self._revise(at, 2, variance)
            at += self._revise(at, 1, variance) if at < len(self.knots) else 0
        at = 0
        while at <= len(self.knots) and self._has_room():
            at += 1 + self._revise(at, 0, variance)
        self.record(variance)
        return self.knots != before

    def _has_room(self) -> bool:
        used = self.degree + 1 + sum(knot.jumps + 1 for knot in self.knots)
        most = min(SETTINGS.most_share * self.cells.nobs, self.cells.x.size)
        return used + 2 <= most and len(self.knots) < SETTINGS.most_searched_knots

    def _revise(self, at: int, taken: int, variance: float) -> int:
        """Replace some neighbours by the best single knot, or none. Returns how many are left."""
        degree, knots, last = self.degree, self.knots, self.cells.x.size - 1
        reach = (1, 2, 3, 3)[degree]
        left = [Knot(-0.5, degree + 1), *knots[:at]][-reach - 1 :]
        right = [*knots[at + taken :], Knot(last + 0.5, degree + 1)][: reach + 1]
        # Nothing reaches across a jump, so a window can end there.
        left = left[max((i for i, knot in enumerate(left) if knot.jumps > degree), default=0) :]
        right = right[
            : min((i for i, knot in enumerate(right) if knot.jumps > degree), default=reach) + 1
        ]
        own = knots[at : at + taken]
        key = (*left, None, *own, None, *right, round(4 * np.log(variance)))
        if key in self._settled:
            return taken
        low, high = max(left[-1].rank, 0), min(right[0].rank, last)
        ranks = np.concatenate([low + (high - low) * _ACROSS, *(knot.rank + _NEAR for knot in own)])
        ranks = np.unique(np.round(4 * ranks) / 4 if degree else np.floor(ranks) + 0.5)
        ranks = ranks[(ranks >= low + 0.75) & (ranks <= high - 0.75)]
        rows = slice(int(np.ceil(left[0].rank)), int(np.ceil(right[-1].rank)))
        gains, present = self._gains(rows, left[1:] + right[:-1], own, ranks)

        costs = self.price(1, np.arange(1, degree + 2))[:, None] - gains / variance
        # A jump belongs midway between two cells, and needs a few on each side.
        side = min(degree, 1) + 1
        costs[degree, (ranks % 1 != 0.5) | (ranks < low + side) | (ranks > high - side)] = np.inf
        staying = self.price(taken, sum(knot.jumps for knot in own)) - present / variance
        choices: list[tuple[Any, list[Knot]]] = [(staying - SETTINGS.inertia, own), (0.0, [])]
        if ranks.size:
            count, place = np.unravel_index(np.argmin(np.round(costs, 6)), costs.shape)
            choices.append((costs[count, place], [Knot(float(ranks[place]), int(count) + 1)]))
        chosen = min(choices, key=lambda choice: choice[0])[1]
        if chosen == own:
            self._settled.add(key)
        knots[at : at + taken] = chosen
        return len(chosen)

    def _gains(
        self, rows: slice, others: list[Knot], own: list[Knot], ranks: Array
    ) -> tuple[Array, float]:
        """Return the fall in the residual sum by jumps and rank, and for the knots in `own`."""
        x, root, degree = self.cells.x[rows], self.root_weights[rows], self.degree
        if x.size < 2:
            return np.zeros((degree + 1, ranks.size)), 0.0
        placed = others + own
        places = self._places(np.concatenate([[knot.rank for knot in placed], ranks]))
        u, places = (x - x[0]) / (x[-1] - x[0]), (places - x[0]) / (x[-1] - x[0])
        # Each power lies on its knot's shorter side, where it is least like a polynomial.
        powers = list(islice(truncated_powers(u, places, places <= 0.5), degree + 1))
        stack = np.array(powers[::-1]) * root
        stack /= np.sqrt(np.einsum("ijk,ijk->ij", stack, stack) + 1e-300)[:, :, None]
        columns = [stack[: knot.jumps, number] for number, knot in enumerate(placed)]
        polynomial = np.vander(2 * u - 1, degree + 1).T * (root / np.linalg.norm(root))
        basis = orthonormal_rows(np.vstack([polynomial, *columns[: len(others)]]))
        residuals = self.cells.y[rows] * root
        residuals = residuals - (basis @ residuals) @ basis
        present = 0.0
        if own:
            theirs = np.vstack(columns[len(others) :])
            present = float(
                np.sum((orthonormal_rows(theirs - (theirs @ basis.T) @ basis) @ residuals) ** 2)
            )
        trial = stack[:, len(placed) :]
        trial -= (trial @ basis.T) @ basis
        # A window asks for a digit more than the whole fit will, so that its choice passes there.
        gains = np.cumsum(added_gains(trial, residuals, 10 * SUPPORT_TOLERANCE), axis=0)
        return np.where(np.isnan(gains), -np.inf, gains), present
