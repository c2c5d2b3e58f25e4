"""The evidence for one more kink or jump at each place, given a curve's stiffness.

A step (x > t) or a hinge (x - t)+ is zero up to t. So its products with the residuals, with the
curve's columns and with itself are all sums beyond t, and no column has to be formed. A column of
statistic z has the Bayes factor exp(z^2 / 2) sqrt(2 pi) / (2 L |z|), where its size is even in the
logarithm over a range L. A break has the mean of that over its places.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse, special

from ..core.types import Array, IntArray, Rows, dense
from .curves import BreakPoint
from .forms import Form
from .layouts import TermLevel
from .model import EXACT
from .partial import PartialFit
from .priors import minus_two_log, size_prior_score
from .settings import SETTINGS

# The derivatives that jump: at a jump, at a kink, and at a jump after which the slope is new too.
_DERIVATIVES = (0,), (1,), (0, 1)
# Stretches of x that each propose a place for a jump and one for a kink.
_STRETCHES = 64
# Numbers of nodes from a place to the others that are tried with it.
_REACH = np.unique(np.round(1.3 ** np.arange(36)))
_OFFSETS = np.concatenate([-_REACH[::-1], [0], _REACH])


def jump_critical_value(alpha: float) -> float:
    """Return the quantile of the likelihood ratio for a jump's place (Hansen, 2000)."""
    return float(-2 * np.log(1 - np.sqrt(1 - alpha)))


def _tail_sums(sums: Array) -> Array:
    """Return the sums of the rows from each one to the last."""
    return np.cumsum(sums[::-1], axis=0)[::-1]


def _from_the_first(table: Any, size: int, u: Array) -> Array:
    """Return the sums of a symmetric table's entries beyond each row, times 1, u and u u."""
    entries = sparse.coo_array(table)
    first, left, right = np.minimum(entries.row, entries.col), u[entries.row], u[entries.col]
    sums = (np.bincount(first, entries.data * factor, size) for factor in (1, left, left * right))
    return _tail_sums(np.column_stack(list(sums)))


def _products_beyond(steps: Rows, ramps: Rows) -> Array:
    """Return the three products of two sparse tables' sums of rows, from each row on."""
    both = sparse.csc_array(steps + 1j * ramps)  # They then share their places.
    sums = np.append(np.cumsum(both.data[::-1])[::-1], 0)
    in_later_columns = np.repeat(sums[both.indptr[1:]], np.diff(both.indptr))
    with_entry, without_it = sums[:-1] - in_later_columns, sums[1:] - in_later_columns
    pairs = (np.real, np.real), (np.real, np.imag), (np.imag, np.imag)
    gains = (a(with_entry) * b(with_entry) - a(without_it) * b(without_it) for a, b in pairs)
    by_node = (np.bincount(both.indices, gain, both.shape[0]).astype(float) for gain in gains)
    return np.array([_tail_sums(gain) for gain in by_node])


def _midpoints(ranks: Array) -> Array:
    return np.append(np.floor(ranks) + 0.5, np.ceil(ranks) - 0.5)


def _evidence_of(ratios: Array) -> Array:
    """Return twice the log of the Bayes factor of one column, given its likelihood ratio z^2."""
    return np.asarray(
        ratios + np.log(2 * np.pi) - size_prior_score(np.sqrt(np.abs(ratios)), np.ones(1))
    )


class Steps:
    """The products of a step, and of a ramp that is u beyond it, with the rest of the model."""

    def __init__(self, level: TermLevel, partial: PartialFit) -> None:
        self.x, self.partial, present = level.layout.x, partial, level.present.x
        self.u = (self.x - present[0]) / np.ptp(present)
        explained = partial.explained[0]
        self._with_dense = steps, ramps = (
            _tail_sums(explained),
            _tail_sums(self.u[:, None] * explained),
        )
        pairs = (steps, steps), (steps, ramps), (ramps, ramps)
        taken = np.array([np.einsum("ij,ij->i", *pair) for pair in pairs])
        self._with_itself = _from_the_first(partial.gram, self.x.size, self.u).T - taken

    def sums(self, table: Any, starts: IntArray) -> tuple[Any, Any]:
        """Return the sums of a table's rows from each start to the next, times 1 and times u."""
        if sparse.issparse(table):
            nodes, edges = np.arange(starts[0], self.x.size), np.append(starts, self.x.size)
            shape, places = (starts.size, self.x.size), (nodes, edges - starts[0])
            ones, ramps = (Rows((v[nodes], *places), shape) for v in (np.ones(self.u.size), self.u))
            return ones @ table, ramps @ table
        filled = np.append(starts[1:] > starts[:-1], True)[:, None]
        ones, ramps = (
            np.add.reduceat(table, starts),
            np.add.reduceat(self.u[:, None] * table, starts),
        )
        return filled * ones, filled * ramps

    def with_each_other(self, starts: IntArray) -> Array:
        """Return the information in the step, between it and the ramp, and in the ramp."""
        products = self._with_itself[:, starts]
        for root in self.partial.explained[1:]:
            products -= _products_beyond(*self.sums(root, starts))
        return np.asarray(products)

    def with_columns(self, columns: Any) -> Callable[[IntArray], Array]:
        """Return a function of the starts, for the information of both with some columns."""
        weighted, roots = self.partial.gram @ columns, self.partial.explained
        explained = [root.T @ columns for root in roots]

        def products(starts: IntArray) -> Array:
            sums = np.array(list(map(dense, self.sums(weighted, starts))))
            for root, table in zip(roots[1:], explained[1:], strict=True):
                sums -= [dense(half @ table) for half in self.sums(root, starts)]
            halves = zip(sums, self._with_dense, strict=True)
            return np.array(
                [_tail_sums(half) - rest[starts] @ explained[0] for half, rest in halves]
            )

        return products


class BreakScan:
    """Where a break with these prior `odds` could go in a form. Places are ranks of its nodes."""

    def __init__(self, form: Form, steps: Steps, odds: float) -> None:
        self.form, self.steps, self.grid = form, steps, form.level.present
        self.prior_score, self.scores = minus_two_log(odds), steps.partial.scores_at(form.values)
        ends, taken = (-0.5, self.grid.x.size - 0.5), (point.rank for point in form.breaks)
        self.barriers = np.sort([*ends, *self.grid.gaps() + 0.5, *taken])
        assert form.free is not None
        self._products = [(slice(form.free_size), steps.with_columns(form.free.values))]
        if form.bends is not None:
            bends = steps.with_columns(form.bend_columns)
            self._products.append((slice(form.first_bend, None), bends))

    def gains(self, ranks: Array) -> Array:
        """Return what a jump, a kink and both save of the penalised deviance, at rising ranks."""
        places, posterior, x = self.grid.place(ranks), self.form.posterior, self.steps.x
        t, starts = np.interp(places, x, self.steps.u), x.searchsorted(places, "right")
        ones, mixed, ramps = self.steps.with_each_other(starts)
        products = np.zeros((2, ranks.size, posterior.effects.size))
        for where, with_columns in self._products:
            products[:, :, where] = with_columns(starts)
        step, ramp = (posterior.whiten(half.T) for half in products)
        scores = self.steps.sums(self.scores[:, None], starts)
        step_score, ramp_score = (_tail_sums(half[:, 0]) for half in scores)
        hinge, hinge_score = ramp - t * step, ramp_score - t * step_score

        # The columns' products with each other, less what the curve can take of them.
        steps = self._nonzero(ones - np.sum(step**2, axis=0))
        shared = mixed - t * ones - np.sum(step * hinge, axis=0)
        hinges = ramps - t * (2 * mixed - t * ones) - np.sum(hinge**2, axis=0)
        jump, kink = step_score**2 / steps, hinge_score**2 / self._nonzero(hinges)
        regression = shared / steps  # Of the hinge on the step.
        turn = (hinge_score - regression * step_score) ** 2
        return np.array([jump, kink, jump + turn / self._nonzero(hinges - regression * shared)])

    def _nonzero(self, squares: Array) -> Array:
        """Return squared lengths, with infinity for those that are lost in rounding."""
        return np.where(squares > EXACT * self.steps.partial.weights.sum(), squares, np.inf)

    def evidence(self, ranks: Array) -> Array:
        """Return twice the log of the Bayes factor by kind and by place, were the place known."""
        residual = self.form.posterior.residual.after(0, flat=1)
        jump, kink, both = residual.score - residual.score_of(residual.deviance - self.gains(ranks))
        jump_evidence = _evidence_of(jump)
        return np.array(
            [jump_evidence, _evidence_of(kink), jump_evidence + _evidence_of(both - jump)]
        )

    def _shortlist(self) -> Array:
        """Return the places in each stretch where the residuals most ask for a jump and a kink."""
        on_jumps = _tail_sums(self.scores[self.form.level.mass > 0][1:])
        on_kinks = _tail_sums(on_jumps * np.diff(self.grid.x))
        on_kinks -= on_jumps * np.diff(self.grid.x) / 2
        ranks = np.arange(0.5, on_jumps.size)
        after = self.barriers.searchsorted(ranks, "right")
        room = np.minimum(self.barriers[after] - ranks, ranks - self.barriers[after - 1])
        allowed = np.flatnonzero(room >= SETTINGS.beside_a_break)
        stretches = np.round((ranks[allowed] - on_jumps.size / 2) * _STRETCHES / on_jumps.size)
        firsts = np.diff(stretches, prepend=-np.inf) > 0
        orders = (np.lexsort([-np.abs(sums[allowed]), stretches]) for sums in (on_jumps, on_kinks))
        return np.asarray(ranks[allowed[np.union1d(*(order[firsts] for order in orders))]])

    def best(
        self, excluded: Iterable[tuple[float, float]] = (), least: float | None = None
    ) -> BreakPoint | None:
        """Return the strongest break outside some spans of ranks, if its evidence is enough."""
        ranks = self._shortlist()
        for low, high in excluded:
            ranks = ranks[(ranks < low) | (ranks > high)]
        if not ranks.size:
            return None
        evidence = self.evidence(ranks).max(axis=0)
        # Its place alone will cost about as much again as its prior odds.
        least = 2 * self.prior_score if least is None else least
        return self.near(ranks[evidence.argmax()]) if evidence.max() > least else None

    def near(self, rank: float) -> BreakPoint | None:
        """Return the best break of any kind between the same two barriers."""
        after = self.barriers.searchsorted(rank)
        low, high = (
            self.barriers[after - 1 : after + 1] + np.array([1, -1]) * SETTINGS.beside_a_break
        )
        ranks, table, new = np.zeros(0), np.zeros((3, 0)), _midpoints(rank + _OFFSETS)
        while (new := np.setdiff1d(np.round(new[(new >= low) & (new <= high)], 9), ranks)).size:
            ranks = np.append(ranks, new)
            order = np.argsort(ranks)
            ranks, table = ranks[order], np.hstack([table, self.evidence(new)])[:, order]
            # A jump is midway between two nodes, and a kink anywhere.
            midway = ranks % 1 == 0.5
            jumps = ranks[midway], table[0, midway]
            kinks = ranks, table[1]
            both = table[2, midway]
            profiles = [jumps, kinks, (jumps[0], both)]
            new = np.concatenate(
                [
                    _midpoints(_finer(*jumps, 0)),
                    _finer(*kinks, SETTINGS.score_tolerance),
                    _midpoints(_finer(*profiles[2], 0)),
                ]
            )
        if not ranks.size:
            return None
        # Two pieces that cross between the same two rows fit as a jump would, but make a kink.
        count = 3 if both.max() > kinks[1].max() else 2
        found = (self._point(*profiles[kind], _DERIVATIVES[kind]) for kind in range(count))
        return max(found, key=lambda point: round(point.evidence, 6))

    def _point(self, ranks: Array, evidence: Array, derivatives: tuple[int, ...]) -> BreakPoint:
        drops = evidence.max() - evidence
        widths = np.gradient(ranks) if ranks.size > 1 else np.ones(1)
        # The share of all places at which it fits about as well is its place's prior probability.
        place_probability = widths @ np.exp(-drops / 2) / self.grid.x.size
        prior_score = self.prior_score * len(derivatives) + minus_two_log(place_probability)
        rank = float(ranks[np.round(drops, 6).argmin()])
        limits = self._limits(ranks, drops, 0 in derivatives)
        place = float(self.grid.place(rank))
        return BreakPoint(
            place, rank, derivatives, prior_score, float(evidence.max() - prior_score), limits
        )

    def _limits(self, ranks: Array, drops: Array, jumps: bool) -> tuple[float, float]:
        """Return the outermost places that pass the likelihood-ratio test at 5%."""
        df = max(self.form.posterior.residual.df, 1)
        critical_value = np.sqrt(jump_critical_value(0.05)) if jumps else special.stdtrit(df, 0.975)
        passing, roots = np.flatnonzero(drops <= critical_value**2), np.sqrt(drops)
        ends = np.clip(
            [[passing[0], passing[0] - 1], [passing[-1], passing[-1] + 1]], 0, ranks.size - 1
        )
        low, high = (np.interp(critical_value, roots[pair], ranks[pair]) for pair in ends)
        if jumps:
            low, high = np.ceil(low - 0.5), np.floor(high + 0.5)
        return float(self.grid.place(low)), float(self.grid.place(high))


def _finer(ranks: Array, evidence: Array, tolerance: float) -> Array:
    """Return a finer grid round the best place, unless the evidence is flat to `tolerance`."""
    best = int(np.round(evidence, 6).argmax())
    around = slice(max(best - 1, 0), best + 2)
    grid = np.linspace(ranks[around][0], ranks[around][-1], 17)
    return grid if np.ptp(evidence[around]) >= tolerance else grid[:0]
