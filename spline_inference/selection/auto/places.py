"""The evidence for a kink or a jump at each place, given a smoother's stiffness.

A feature adds the columns (x - t)+^k. Its size has a prior that is even in the logarithm, over a
range L. So a column of statistic z has the Bayes factor exp(z^2 / 2) sqrt(2 pi) / (2 L |z|), and
the feature has the mean of that over its places.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.types import Array, BoolArray
from ...inference.contrasts import quantile
from ...solve.breaks import Breaks
from ...solve.cells import Grid
from ..profile import jump_room
from .settings import SETTINGS

# The derivatives that jump: at a jump, at a kink, and at a jump after which the slope is new too.
DERIVATIVES = (0,), (1,), (0, 1)
# Numbers of nodes from a place to the others that are tried with it.
_REACH = np.unique(np.round(1.2 ** np.arange(45)))
_OFFSETS = np.concatenate([-_REACH[::-1], [0], _REACH])


class Feature(NamedTuple):
    """`rank` is its place as a fractional number of a node, and `limits` its 95% interval.

    `rarity` is -2 log of the share of all places at which it fits about as well.
    """

    rank: float
    derivatives: tuple[int, ...]
    evidence: float
    rarity: float = 0.0
    limits: tuple[float, float] = (np.nan, np.nan)


def open_jumps(nodes: Grid, features: Iterable[Feature]) -> list[tuple[float, int]]:
    return [(float(nodes.place(own.rank)), k) for own in features for k in own.derivatives]


class Places:
    """Where one more feature could go in a fit, which has the `others`.

    `prices` are any further ones of a jump and of a kink, which bear on the choice of shape.
    """

    def __init__(
        self, breaks: Breaks, others: Iterable[Feature], prices: Sequence[float] = (0, 0)
    ) -> None:
        self.nodes, self.breaks = breaks.grid, breaks
        self.prices: dict[tuple[int, ...], float] = {
            shape: sum(prices[k] for k in shape) for shape in DERIVATIVES
        }
        ends, taken = (-0.5, self.nodes.x.size - 0.5), (own.rank for own in others)
        self.barriers = np.sort([*ends, *self.nodes.gaps() + 0.5, *taken])

    def _allowed(self, ranks: Array) -> BoolArray:
        return np.abs(ranks[:, None] - self.barriers).min(axis=1, initial=np.inf) >= SETTINGS.beside

    def evidence(self, ranks: Array) -> Array:
        """Return twice the log of the Bayes factor by shape and by place, were the place known."""
        jump, kink, both = self.breaks.squares(ranks)
        return np.array([_net(jump), _net(kink), _net(jump) + _net(both - jump)])

    def _shortlist(self) -> Array:
        """Return the gaps in each stretch where the residuals pull hardest on a jump and a kink."""
        on_jumps = np.cumsum(self.breaks.pulls[:0:-1])
        on_kinks = np.cumsum(on_jumps * np.diff(self.breaks.u)[::-1])
        ranks = np.arange(0.5, on_jumps.size)
        allowed = np.flatnonzero(self._allowed(ranks))
        stretches = np.arange(allowed.size) * SETTINGS.shortlist // max(allowed.size, 1)
        firsts = np.diff(stretches, prepend=-1) > 0
        orders = (
            np.lexsort([-np.abs(own[::-1])[allowed], stretches]) for own in (on_jumps, on_kinks)
        )
        return np.asarray(ranks[allowed[np.union1d(*(order[firsts] for order in orders))]])

    def best(self, barred: Iterable[tuple[float, float]] = ()) -> Feature | None:
        """Return the strongest feature outside some spans of ranks, if any is worth a look."""
        ranks = self._shortlist()
        for low, high in barred:
            ranks = ranks[(ranks < low) | (ranks > high)]
        if not ranks.size:
            return None
        evidence = np.round(self.evidence(ranks).max(axis=0), 6)
        # Its place alone will cost more than the price.
        worth_it = evidence.max() > 2 * SETTINGS.feature_price
        return self.near(ranks[evidence.argmax()]) if worth_it else None

    def near(self, rank: float) -> Feature | None:
        """Return the best feature of any shape between the same two barriers."""
        after = self.barriers.searchsorted(rank)
        low, high = self.barriers[after - 1 : after + 1] + np.array([1, -1]) * SETTINGS.beside
        ranks, table, new = np.zeros(0), np.zeros((3, 0)), np.floor(rank) + 0.5 + _OFFSETS
        while (new := np.setdiff1d(np.round(new[(new >= low) & (new <= high)], 9), ranks)).size:
            order = np.argsort(ranks := np.append(ranks, new))
            ranks, table = ranks[order], np.hstack([table, self.evidence(new)])[:, order]
            # A jump is midway between two nodes, and a kink anywhere.
            usable = np.array([(ranks % 1 == 0.5) | (0 not in shape) for shape in DERIVATIVES])
            rows = [(ranks[own], row[own]) for row, own in zip(table, usable, strict=True)]
            new = np.concatenate(
                [_finer(*row, 0 in shape) for row, shape in zip(rows, DERIVATIVES, strict=True)]
            )
        if not ranks.size:
            return None
        found = [self._feature(*row, shape) for row, shape in zip(rows, DERIVATIVES, strict=True)]
        # Two pieces that cross between the same two rows fit as a jump would, but make a kink.
        found = found[: 2 + (rows[2][1].max() > rows[1][1].max())]
        return max(found, key=lambda own: round(own.evidence - self.prices[own.derivatives], 6))

    def _feature(self, ranks: Array, evidence: Array, shape: tuple[int, ...]) -> Feature:
        drops = evidence.max() - evidence
        widths = np.gradient(ranks) if ranks.size > 1 else np.ones(1)
        rarity = float(-2 * np.log(widths @ np.exp(-drops / 2) / self.nodes.x.size))
        net = float(evidence.max() - rarity - SETTINGS.feature_price)
        best = float(ranks[np.round(drops, 6).argmin()])
        return Feature(best, shape, net, rarity, self._limits(ranks, drops, 0 in shape))

    def _limits(self, ranks: Array, drops: Array, jumps: bool) -> tuple[float, float]:
        """Return the outermost places that pass the likelihood-ratio test at 5%."""
        room = np.sqrt(jump_room(0.05)) if jumps else quantile(0.05, self.breaks.df)
        passing, roots = np.flatnonzero(drops <= room**2), np.sqrt(drops)
        ends = np.clip(
            [[passing[0], passing[0] - 1], [passing[-1], passing[-1] + 1]], 0, ranks.size - 1
        )
        low, high = (np.interp(room, roots[pair], ranks[pair]) for pair in ends)
        if jumps:
            low, high = np.ceil(low - 0.5), np.floor(high + 0.5)
        return float(self.nodes.place(low)), float(self.nodes.place(high))


def _net(squares: Array) -> Array:
    """Return twice the log of the Bayes factor of one column, given its z^2."""
    return np.asarray(squares - np.log(np.maximum(squares, 1) * 2 * SETTINGS.log_sizes**2 / np.pi))


def _finer(ranks: Array, evidence: Array, jumps: bool) -> Array:
    """Return a finer grid round the best place, until the evidence there is level."""
    best = int(np.round(evidence, 6).argmax())
    around = slice(max(best - 1, 0), best + 2)
    grid = np.linspace(ranks[around][0], ranks[around][-1], 17)
    return np.floor(grid) + 0.5 if jumps else grid[: 17 * int(np.ptp(evidence[around]) > 1)]
