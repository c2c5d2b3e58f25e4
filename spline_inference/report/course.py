"""The course of one curve: where it has rows, where it turns and breaks, and its shape."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.checks import listing
from ..core.errors import AssumptionWarning, silenced
from ..core.types import Array
from ..fitting.fit import Fit
from ..questions.roots import extrema, rise_critical_value
from ..questions.section import Section
from .numbers import estimate_text, place_text

_ALPHA = 0.05
_MOST_BENDS = 2  # That a few words can name.
# A curve that travels this many times its net change is far from monotone.
_UNSTEADY = 1.5
_LONG_TAIL = 0.25  # Of the range: beyond the bulk, that is too thin to end a comparison in.
_MOSTLY_GAP = 0.8  # Of a segment, which then has nothing to tell.


class Shape(NamedTuple):
    """A curve in a few words. It `is_clear` if the data show that the curve is not level."""

    text: str
    is_clear: bool
    # That of a monotone curve's whole change, with its interval.
    size: str = ""


def ratio_name(fit: Fit) -> str | None:
    """Return the name of an exponentiated difference, if that is a ratio."""
    is_count = fit.family and fit.family.name in ("poisson", "negative_binomial")
    name = fit.spec.link.ratio("rate" if is_count else "")
    return name and name.strip()


class Turn(NamedTuple):
    """A "max" or a "min" with its `value`, at a `place` with its limits."""

    kind: str
    value: float
    place: float
    lower: float
    upper: float


class Course:
    """Places are values of the spline's variable, until they are put into words."""

    def __init__(self, section: Section) -> None:
        self.section, fit = section, section.fit
        self.name = section.raw.name if section.raw else section.margin.key
        self.ends, self.gaps, self.rows = section.breaks[[0, -1]], np.zeros((0, 2)), None
        # The bulk is the ends, without any long and thin tail of the rows.
        self.bulk, key = self.ends, section.margin.key
        # The middle holds 95% of the rows.
        self.middle = self.ends
        if not section.margin.space.periodic and (extent := fit.extent(key)):
            self.ends, self.gaps = np.clip(extent.ends, *self.ends), extent.gaps
            inner = np.clip(extent.bulk, *self.ends)
            self.middle = inner if np.ptp(inner) > 0 else self.ends
            thin = np.abs(inner - self.ends) > _LONG_TAIL * np.ptp(self.ends)
            self.bulk = np.where(thin & (np.ptp(inner) > 0), inner, self.ends)
            self.rows = np.unique(fit.values_of(key)) if fit.problem.in_memory else None

    def at(self, u: float) -> str:
        axis, (low, high, x) = self.section.axis, self.section.shown(np.array([*self.ends, u]))
        if abs(x) <= 1e-13 * abs(high - low):
            x = 0.0  # Undoing a transform may miss zero.
        if axis.kind != "number":
            return axis.labels([low, high, x], 3)[2]
        # Under a transform, such as a logarithm, a small x needs more digits than a large one.
        span = min(abs(high - low), abs(x) or np.inf) if self.section.raw else abs(high - low)
        return place_text(x, span / 20)

    def span(self, first: float, second: float) -> str:
        ends = np.array([first, second])
        return " to ".join(map(self.at, ends[np.argsort(self.section.shown(ends))]))

    def place(self, u: float, lower: float, upper: float) -> str:
        known = np.isfinite([lower, upper]).all() and self.at(lower) != self.at(upper)
        return self.at(u) + (f" ({self.span(lower, upper)})" if known else "")

    def in_a_gap(self, u: float) -> bool:
        return bool(((self.gaps[:, 0] < u) & (u < self.gaps[:, 1])).any())

    def jump_size(self, u: float) -> float:
        before, after = self.section.values(np.array([self.section.before(np.array(u)), u]))
        return float(after - before)

    def is_at_a_jump(self, u: float) -> bool:
        return bool(np.isclose(self.jumps, u, 0, 1e-6 * np.ptp(self.ends)).any())

    def has_rows(self, first: float, second: float) -> bool:
        empty = np.diff(np.clip(self.gaps, first, second)).sum() > _MOSTLY_GAP * (second - first)
        if self.rows is None:
            return not empty and self.at(first) != self.at(second)
        return bool(np.sum((self.rows >= first) & (self.rows <= second)) > 1 and not empty)

    @cached_property
    def jumps(self) -> Array:
        spaces = (margin.space for margin in self.section.margins)
        knots = np.hstack([space.knots[space.continuity < 0] for space in spaces])
        at = np.intersect1d(self.section.kinks, knots)
        rises = (
            self.section.values(at) - self.section.values(self.section.before(at))
            if at.size
            else at
        )
        return np.asarray(at[np.abs(rises) > 1e3 * self.section.rounding])

    def _in_u(self, x: Any) -> float:
        return np.nan if pd.isna(x) else float(self.section.place(x, "x", "nan")[0])

    @cached_property
    def turns(self) -> list[Turn]:
        """The clear peaks and troughs that lie among the rows."""
        if not self.section.fit.estimate.testable:
            return []
        with silenced(AssumptionWarning):  # The caption says as much.
            table = extrema(self.section, _ALPHA)
        places = [[self._in_u(x) for x in table[name]] for name in ("x", "lower", "upper")]
        turns = (Turn(*row) for row in zip(table.kind, table.value, *places, strict=True))
        low, high = self.ends
        return [turn for turn in turns if low < turn.place < high and not self.in_a_gap(turn.place)]

    def in_the_middle(self, u: float) -> bool:
        return bool(self.middle[0] <= u <= self.middle[1])

    def in_a_few_words(self) -> Shape:
        """Return its shape as a phrase that follows "it", such as "rises to a peak at 30".

        That is over the middle of the rows, so that no outlier can set it.
        """
        section, turns = self.section, [t for t in self.turns if self.in_the_middle(t.place)]
        with_jumps = self._with_jumps()
        if len(turns) > 2:
            highest = max(turns, key=lambda turn: turn.value)
            place = self.at(highest.place)
            return Shape(f"goes up and down several times, with its highest peak at {place}", True)
        if turns:
            verbs = {"max": "rises to a peak", "min": "falls to a trough"}
            legs = ", ".join(f"{verbs[turn.kind]} at {self.at(turn.place)}" for turn in turns)
            last = "falls" if turns[-1].kind == "max" else "rises"
            return Shape(f"{legs}, then {last}{with_jumps}", True)
        if not section.fit.estimate.testable or section.margin.space.periodic:
            return Shape("has no clear peak", False)
        ends = self.middle[np.argsort(section.shown(self.middle))]
        change, lower, upper = estimate = self.change(ends)
        if not lower * upper > 0 and self.clear_stretch(ends):
            return Shape(f"changes in part of the range, but not clearly overall{with_jumps}", True)
        if not lower * upper > 0:
            return Shape(f"has no clear overall change{with_jumps}", bool(with_jumps))
        size = f"a change of {estimate_text(*estimate)}"
        if ratio := ratio_name(section.fit):
            with np.errstate(over="ignore"):
                size = f"{ratio} {estimate_text(*np.exp(estimate))}"
        verb, manner = "rises" if lower > 0 else "falls", with_jumps or self._manner(ends, change)
        between = " and ".join(map(self.at, ends))
        return Shape(verb + manner, True, f"{size} between {between}")

    def change(self, ends: Array) -> Array:
        """Return the change from one place to another, and its two limits."""
        found = self.section.answers(self.section.rises(ends[:1], ends[1:]))
        return np.concatenate([found.values, *found.limits(_ALPHA)])

    def _with_jumps(self) -> str:
        jumps = [
            f"{'up' if self.jump_size(u) > 0 else 'down'} at {self.at(u)}"
            for u in self.jumps
            if self.in_the_middle(u)
        ]
        return f", with a jump {listing(jumps, 3)}" if jumps else ""

    def unsteadiness(self, ends: Array) -> str:
        """Return a clause on a curve that is far from monotone between two places, if it is."""
        u = np.linspace(ends[0], ends[1], 201)
        values = self.section.values(u)
        if not np.abs(np.diff(values)).sum() > _UNSTEADY * abs(values[-1] - values[0]):
            return ""
        # The farthest that the curve goes beyond the heights of its two ends, if it does.
        beyond = np.maximum(values - values[[0, -1]].max(), values[[0, -1]].min() - values)
        if not beyond.max() > 0:
            return ", though not steadily"
        turn = beyond.argmax()
        extreme = "highest" if values[turn] > values[0] else "lowest"
        return f", though not steadily: the fitted curve is {extreme} at {self.at(u[turn])}"

    def _manner(self, ends: Array, change: float) -> str:
        """Say where a monotone curve has a kink, or else where it makes most of its change."""
        section = self.section
        bends = [
            where for u, where, is_free in self.placed_breaks if is_free and self.in_the_middle(u)
        ]
        if 0 < len(bends) <= _MOST_BENDS:
            return f", with a change of slope at {' and at '.join(bends)}"
        if unsteady := self.unsteadiness(ends):
            return unsteady
        halfway = section.place(section.axis.restore([section.shown(ends).mean()]), "x", "nan")
        # The share of the whole change that the first half of the range makes.
        early = np.diff(section.values(np.append(ends[0], halfway)))[0] / change
        if 0.25 <= early <= 0.75:
            return ""
        return ", mostly at first" if early > 0.5 else ", mostly in the second half"

    def features(self) -> list[list[str]]:
        """Return the name and the place of each peak, trough, jump and estimated kink."""
        names = {"max": "peak", "min": "trough"}
        found = [
            (turn.place, names[turn.kind], self.place(turn.place, turn.lower, turn.upper))
            for turn in self.turns
            if not self.is_at_a_jump(turn.place)
        ]
        for u, where, is_estimated in self.placed_breaks:
            if u in self.jumps or is_estimated:
                found.append((u, "jump" if u in self.jumps else "kink", where))
        found.sort(key=lambda feature: self.section.shown(np.array([feature[0]]))[0])
        return [[name, where] for _, name, where in found]

    def clear_stretch(self, ends: Array) -> tuple[Array, Array] | None:
        """Return the stretch from an end to the fit's lowest or highest point that changes most
        clearly, with that change and its limits. Return None if no such change is significant.
        """
        section, u = self.section, np.linspace(ends[0], ends[1], 201)
        values = section.values(u)
        inner = np.intersect1d(u[[values.argmin(), values.argmax()]], u[1:-1])
        pairs = [pair for at in inner for pair in ((ends[0], at), (at, ends[1]))]
        if not (pairs := [pair for pair in pairs if self.has_rows(*np.sort(pair))]):
            return None
        found = section.answers(section.rises(*np.transpose(pairs)))
        # The data chose the stretch, so it must pass the test that a peak's flank would.
        excess = found.excess(0, rise_critical_value(section, _ALPHA, found.df))
        best = int(excess.argmax())
        if not excess[best] > section.rounding:
            return None
        return np.array(pairs[best]), np.array([found.values, *found.limits(_ALPHA)])[:, best]

    @cached_property
    def placed_breaks(self) -> list[tuple[float, str, bool]]:
        """Each kink or jump, its place in words, and whether that place was estimated."""
        section, fit = self.section, self.section.fit
        if not section.kinks.size:
            return []
        known, placed = fit.break_intervals(section.margin, _ALPHA), []
        if "correlated" in fit.noise_symptoms() and not fit.cov_type.correlated:
            # These intervals would be far too short.
            known = np.column_stack([known[:, 0], np.full((len(known), 2), np.nan)])
        for u in section.kinks:
            rows = known[np.isclose(known[:, 0], u, 0, 1e-9 * np.ptp(section.breaks))]
            placed.append((u, self.place(*rows[0]) if rows.size else self.at(u), bool(rows.size)))
        return placed
