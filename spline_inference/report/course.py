"""The course of one curve in plain sentences: its slopes or its turns, and its breaks."""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.checks import listing
from ..core.errors import AssumptionWarning, silenced
from ..core.types import Array
from ..fitting.fit import Fit
from ..questions.roots import extrema, rise_critical_value
from ..questions.section import Section
from ..questions.slopes import percent, segment_slopes, slope_limits
from .figures.abscissa import Abscissa
from .numbers import rounded

_ALPHA = 0.05
# Knots, turns or breaks that are told one by one. More are left to the picture.
_MOST_TOLD = 5
_LONG_TAIL = 0.25  # Of the range: beyond the bulk, that is too thin to end a comparison in.
_FEW_ROWS = 10  # Beyond a jump, if they are also under a tenth of all the rows.
_MOSTLY_GAP = 0.8  # Of a segment, which then has nothing to tell.
_BOUNDLESS = 1e6  # A ratio whose limits differ by more than this factor says nothing.
_HUGE = 10_000  # A ratio beyond this percentage, either way, is told as a factor.
_YEAR = 365.25
# Where four fifths of a change come within this share of its stretch, that is worth telling.
_CONCENTRATED = 0.6
# A curve that travels this many times its net change has no steady course.
_UNSTEADY = 1.5


def estimate_text(value: float, lower: float, upper: float, suffix: str = "") -> str:
    """Return an estimate with its interval, to the digits that the interval supports."""
    half, sides = (upper - lower) / 2, np.abs([value - lower, upper - value])
    # The near end of a lopsided interval, as a ratio's may be, must not be rounded away.
    near = min(half, 2 * sides.min()) or half
    units = np.append(near, np.where(sides < half, near, half))
    if lower * upper > 0:  # Nor may it seem to reach zero, so each number keeps its first digit.
        units = np.minimum(units, 9 * np.abs([value, lower, upper]))
    pairs = zip((value, lower, upper), units, strict=True)
    texts = [rounded(figure, unit) + suffix for figure, unit in pairs]
    return f"{texts[0]} ({texts[1]} to {texts[2]})" if upper > lower else texts[0]


def _unlimited(lower: float, upper: float) -> str:
    """Tell of a segment whose slope rests on the place of a knot that the data leave open."""
    if lower <= 0 <= upper:
        return "the rows do not fix the change, as they do not place the knot"
    return f"it {'rises' if lower > 0 else 'falls'}, but the rows do not fix how steeply"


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
            self.rows = np.unique(fit.problem.sample.inputs[key]) if fit.problem.in_memory else None

    def at(self, u: float) -> str:
        axis, (low, high, x) = self.section.axis, self.section.shown(np.array([*self.ends, u]))
        x *= abs(x) > 1e-13 * abs(high - low)  # Undoing a transform may miss zero.
        if axis.kind != "number":
            return axis.labels([low, high, x], 3)[2]
        # Under a transform, such as a logarithm, a small x needs more digits than a large one.
        span = min(abs(high - low), abs(x) or np.inf) if self.section.raw else abs(high - low)
        text = rounded(x, span / 20, commas=bool(abs(x) >= 1e4))
        return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text

    def span(self, first: float, second: float) -> str:
        ends = np.array([first, second])
        return " to ".join(map(self.at, ends[np.argsort(self.section.shown(ends))]))

    def place(self, u: float, lower: float, upper: float) -> str:
        known = np.isfinite([lower, upper]).all() and self.at(lower) != self.at(upper)
        return self.at(u) + (f" ({self.span(lower, upper)})" if known else "")

    def _in_a_gap(self, u: float) -> bool:
        return bool(((self.gaps[:, 0] < u) & (u < self.gaps[:, 1])).any())

    @property
    def _few_breaks(self) -> bool:
        return self.section.kinks.size <= _MOST_TOLD

    def _told_as_a_jump(self, u: float) -> bool:
        return (
            self._few_breaks and np.isclose(self.jumps, u, 0, 1e-6 * np.ptp(self.ends)).any().item()
        )

    def _has_rows(self, first: float, second: float) -> bool:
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

    @cached_property
    def _doubling(self) -> bool:
        """Whether the spline's variable rises with the logarithm of the user's column."""
        along = Abscissa(self.section.fit, [self.section.margin])
        return along.logarithmic and bool(along.u[0] < along.u[-1])

    def sentences(self) -> list[str]:
        section, few = self.section, self.section.edges.size - 2 <= _MOST_TOLD
        gaps = [f"from {self.span(*gap)}" for gap in self.gaps]
        told = []
        if gaps:
            told.append(f"There are no rows {' or '.join(gaps)}, so the curve is a guess there.")
        if not section.fit.estimate.testable:
            return told
        pieces = np.linspace(section.edges[:-1], section.before(section.edges[1:]), 7, axis=1)
        heights = section.values(pieces).reshape(pieces.shape)
        level, straight = (
            bool((np.abs(np.diff(heights, order)) <= 1e4 * section.rounding).all())
            for order in (1, 2)
        )
        if few and level:
            course = self._levels()
        elif few and straight and (section.raw is None or self._doubling):
            course = self._slopes()
        else:
            course = self._turns()
        return [*course, *self._breaks(), *told]

    def _levels(self) -> list[str]:
        section, edges = self.section, np.clip(self.section.edges, *self.ends)
        if section.term is not None or section.left_out:
            return []
        found = section.answers(section.rows((edges[1:] + edges[:-1]) / 2))
        means = section.fit.spec.link.mean(np.array([found.values, *found.limits(_ALPHA)]))
        parts = [
            f"{estimate_text(*estimate)} from {self.span(*ends)}"
            for ends, *estimate in zip(
                pairwise(edges), means[0], *np.sort(means[1:], axis=0), strict=True
            )
            if self._has_rows(*ends)
        ]
        return [f"It is level at {', and at '.join(parts)}."] if parts else []

    def _slopes(self) -> list[str]:
        section, found = self.section, segment_slopes(self.section)[1]
        spec, edges = section.fit.spec, np.clip(section.edges, *self.ends)
        table, suffix = np.array([found.values, *slope_limits(section, found, _ALPHA)]), ""
        limited = [not np.isinf(slope).any() for slope in table.T]
        per = f" for each unit of {self.name}"
        if self._doubling:
            x = section.shown(section.edges)
            table, per = (
                table * np.diff(x) / np.diff(np.log2(x)),
                f" for each doubling of {self.name}",
            )
        elif section.axis.kind != "number":
            years = np.ptp(section.shown(self.ends)) > 2 * _YEAR
            table, per = (table * _YEAR, " a year") if years else (table, " a day")
        elif (reach := np.ptp(section.shown(self.ends))) < 0.5:
            step = 10 ** np.floor(np.log10(reach))
            table, per = table * step, f" for each {step:g} of {self.name}"
        if unit := spec.link.is_identity and spec.link.log_unit(spec.response):
            table, suffix = percent(table, unit), "%"
        told = [
            (ends, slope, is_limited)
            for ends, slope, is_limited in zip(pairwise(edges), table.T, limited, strict=True)
            if self._has_rows(*ends) or (ends[0] < ends[1] and not is_limited)
        ]
        subject = "the response itself" if unit else "it"
        return [
            self._change(ends, slope, per, suffix, "it" if number else subject)
            if is_limited
            else f"From {self.span(*ends)} {_unlimited(*slope[1:])}."
            for number, (ends, slope, is_limited) in enumerate(told)
        ]

    def _change(
        self,
        ends: tuple[float, float],
        found: Array,
        tail: str,
        suffix: str = "",
        subject: str = "it",
    ) -> str:
        start, link, verbs = (
            f"From {self.span(*ends)}",
            self.section.fit.spec.link,
            ("rises", "falls"),
        )
        if link.is_log or link.is_logit:
            found, suffix = percent(found, 1.0), "%"
            subject, verbs = ("it", verbs) if link.is_log else ("the odds", ("rise", "fall"))
        elif not link.is_identity:
            subject = link.label(self.section.fit.spec.response)
        value, lower, upper = found
        boundless = upper > _BOUNDLESS * (100 + lower)
        if (
            suffix
            and lower * upper > 0
            and (boundless or max(100 + lower, 1e4 / (100 + upper)) > _HUGE)
        ):
            factor = 1 + lower / 100 if lower > 0 else 100 / max(100 + upper, 1 / _BOUNDLESS)
            least = rounded(min(factor, _BOUNDLESS), factor)
            return f"{start} {subject} {verbs[int(upper < 0)]} at least {least}-fold{tail}."
        if suffix and boundless:
            return f"{start} the rows do not fix the change."
        if value == 0:
            return f"{start} {'it is' if lower == upper else 'the fit is held'} level."
        told = estimate_text(value, lower, upper, suffix)
        if lower > 0:
            return f"{start} {subject} {verbs[0]} by {told}{tail}."
        if upper < 0:
            told = estimate_text(-value, -upper, -lower, suffix)
            return f"{start} {subject} {verbs[1]} by {told}{tail}."
        change = "the change in the odds" if link.is_logit else "the change"
        return f"{start} {change} is unclear: {told}{tail}."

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
        return [
            turn for turn in turns if low < turn.place < high and not self._in_a_gap(turn.place)
        ]

    def _in_the_middle(self, u: float) -> bool:
        return bool(self.middle[0] <= u <= self.middle[1])

    def in_a_few_words(self) -> Shape:
        """Return its shape as a phrase that follows "it", such as "rises to a peak at 30".

        That is over the middle of the rows, so that no outlier can set it.
        """
        section, turns = self.section, [t for t in self.turns if self._in_the_middle(t.place)]
        jumps = [self.at(u) for u in self.jumps if self._in_the_middle(u)]
        with_jumps = f", with a jump at {listing(jumps, 3)}" if jumps else ""
        if len(turns) > 2:
            return Shape("goes up and down several times", True)
        if turns:
            verbs = {"max": "rises to a peak", "min": "falls to a trough"}
            legs = ", ".join(f"{verbs[turn.kind]} at {self.at(turn.place)}" for turn in turns)
            last = "falls" if turns[-1].kind == "max" else "rises"
            return Shape(f"{legs}, then {last}{with_jumps}", True)
        if not section.fit.estimate.testable or section.margin.space.periodic:
            return Shape("has no clear peak", False)
        ends = self.middle[np.argsort(section.shown(self.middle))]
        change = section.answers(section.rises(ends[:1], ends[1:]))
        (lower,), (upper,) = change.limits(_ALPHA)
        if not lower * upper > 0 and self._sure_part(ends):
            return Shape(f"changes in part of the range, but not clearly overall{with_jumps}", True)
        if not lower * upper > 0:
            return Shape(f"has no clear overall change{with_jumps}", bool(with_jumps))
        # The share of the whole change that the first half of the range makes.
        halfway = section.place(section.axis.restore([section.shown(ends).mean()]), "x", "nan")
        early = np.diff(section.values(np.append(ends[0], halfway)))[0] / change.values[0]
        manner = with_jumps
        if not (with_jumps or 0.25 <= early <= 0.75):
            manner = ", mostly at first" if early > 0.5 else ", mostly at the end"
        verb, numbers = "rises" if lower > 0 else "falls", np.array([*change.values, lower, upper])
        if ratio := ratio_name(section.fit):
            with np.errstate(over="ignore"):
                size = f"{ratio} {estimate_text(*np.exp(numbers))}"
            return Shape(verb + manner, True, f"{size} from {self.span(*ends)}")
        size = estimate_text(*numbers)
        return Shape(verb + manner, True, f"change {size} from {self.span(*ends)}")

    def features(self) -> list[list[str]]:
        """Return the name and the place of each peak, trough, jump and estimated kink."""
        names = {"max": "peak", "min": "trough"}
        found = [(turn.place, names[turn.kind], self.place(*turn[2:])) for turn in self.turns]
        for u, where, is_estimated in self._placed_breaks:
            if u in self.jumps or is_estimated:
                found.append((u, "jump" if u in self.jumps else "kink", where))
        found.sort(key=lambda feature: self.section.shown(np.array([feature[0]]))[0])
        return [[name, where] for _, name, where in found]

    def _turns(self) -> list[str]:
        section, turns = self.section, self.turns
        periodic = section.margin.space.periodic
        if len(turns) > _MOST_TOLD:
            peaks = sum(kind == "max" for kind, *_ in turns)
            told = [f"It has {peaks} clear peaks and {len(turns) - peaks} troughs."]
            return told + ([] if periodic else self._rises(self.bulk))
        if periodic and not turns:
            return ["It has no clear peak or trough."]
        whole, told = section.term is None and not section.left_out, []
        means = section.fit.spec.link.mean(section.values(section.grid))
        for kind, value, u, lower, upper in turns:
            if self._told_as_a_jump(u):
                continue
            height = f", where it is {rounded(value, np.ptp(means) / 20)}" if whole else ""
            verb = "peaks" if kind == "max" else "has a trough"
            told.append(f"It {verb} at {self.name} = {self.place(u, lower, upper)}{height}.")
            told += [] if self._in_the_middle(u) else self._few_beyond(u)
        kinks = section.kinks[: None if section.kinks.size + len(turns) <= _MOST_TOLD else 0]
        # A seam is no stop, unless the curve turns there.
        ends = self.ends[:0] if periodic and len(turns) % 2 == 0 else self.ends
        stops = np.concatenate([ends, self.gaps.ravel(), kinks, [turn[2] for turn in turns]])
        tails = [
            f"{'below' if end < inner else 'above'} {self.at(u)}"
            for u, inner, end in zip(
                self.bulk, *map(section.shown, (self.bulk, self.ends)), strict=True
            )
            if inner != end
        ]
        thin = [f"Few rows lie {' or '.join(tails)}."] if tails else []
        return told + self._rises(np.unique(np.clip(stops, *self.bulk))) + thin

    def _rises(self, stops: Array) -> list[str]:
        """Tell the change from each stop to the next, without any jump there."""
        section, told = self.section, []
        pairs = np.column_stack(
            [
                stops[:-1],
                np.where(np.isin(stops[1:], self.jumps), section.before(stops[1:]), stops[1:]),
            ]
        )
        pairs = pairs if np.diff(section.shown(self.ends)) > 0 else pairs[::-1, ::-1]
        found = section.answers(section.rises(*pairs.T))
        for ends, rise in zip(
            pairs, np.transpose([found.values, *found.limits(_ALPHA)]), strict=True
        ):
            if (
                np.isfinite(rise).all()
                and self._has_rows(*np.sort(ends))
                and not self._in_a_gap(ends.mean())
            ):
                mostly = self._mostly(ends, len(pairs) == 1) if rise[1] * rise[2] > 0 else ""
                told.append(self._change(ends, rise, f" in all{mostly}"))
                told += self._sure_part(ends) if rise[1] * rise[2] < 0 else []
        return told

    def _sure_part(self, ends: Array) -> list[str]:
        """Where the whole change is unclear, tell any sure one to or from the fit's extremes."""
        section, u = self.section, np.linspace(ends[0], ends[1], 201)
        values = section.values(u)
        inner = np.intersect1d(u[[values.argmin(), values.argmax()]], u[1:-1])
        pairs = [pair for at in inner for pair in ((ends[0], at), (at, ends[1]))]
        if not (pairs := [pair for pair in pairs if self._has_rows(*np.sort(pair))]):
            return []
        found = section.answers(section.rises(*np.transpose(pairs)))
        # The data chose the stretch, so it must pass the test that a peak's flank would.
        excess = found.excess(0, rise_critical_value(section, _ALPHA, found.df))
        if not excess[best := int(excess.argmax())] > section.rounding:
            return []
        table = np.array([found.values, *found.limits(_ALPHA)])
        return [self._change(pairs[best], table[:, best], ", though")]

    def _mostly(self, ends: Array, alone: bool) -> str:
        """Tell the shortest stretch in which the curve makes four fifths of its change."""
        u = np.linspace(ends[0], ends[1], 201)
        values, x = self.section.values(u), self.section.shown(u)
        if np.abs(np.diff(values)).sum() > _UNSTEADY * abs(values[-1] - values[0]):
            return ", though the fit goes both up and down"
        enough = np.triu((values - values[:, None]) / (values[-1] - values[0]) >= 0.8)
        lengths = np.where(enough, np.abs(x - x[:, None]), np.inf)
        first, last = np.unravel_index(lengths.argmin(), lengths.shape)
        alone &= self.section.fit.spec.link.is_identity
        short = alone and lengths.min() < _CONCENTRATED * np.ptp(x) and not self.jumps.size
        if not short:
            return ""
        return f", and the fit makes four fifths of that from {self.span(u[first], u[last])}"

    def _few_beyond(self, u: float) -> list[str]:
        if self.rows is None:
            return [] if self._in_the_middle(u) else ["Few rows lie beyond that."]
        above = self.section.fit.problem.sample.inputs[self.section.margin.key] >= u
        count = min(above.sum(), (~above).sum())
        few = count <= _FEW_ROWS and count < above.size / 10
        noun = "row" if count == 1 else "rows"
        return [f"That rests on the {count} {noun} beyond it."] if few else []

    @cached_property
    def _placed_breaks(self) -> list[tuple[float, str, bool]]:
        """Each kink or jump, its place in words, and whether that place was estimated."""
        section, fit = self.section, self.section.fit
        if not section.kinks.size:
            return []
        known, placed = fit.break_intervals(section.margin, _ALPHA), []
        if "correlated" in fit.noise_symptoms() and not fit.cov_type.correlated:
            known = known * [1, np.nan, np.nan]  # These intervals would be far too short.
        for u in section.kinks:
            rows = known[np.isclose(known[:, 0], u, 0, 1e-9 * np.ptp(section.breaks))]
            placed.append((u, self.place(*rows[0]) if rows.size else self.at(u), bool(rows.size)))
        return placed

    def _breaks(self) -> list[str]:
        section, fit, told, bends = self.section, self.section.fit, [], []
        for u, where, is_estimated in self._placed_breaks if self._few_breaks else ():
            if u in self.jumps:
                (size,) = np.diff(section.values(np.array([section.before(np.array(u)), u])))
                verb, amount = "jumps up" if size > 0 else "drops", rounded(abs(size), abs(size))
                amount += (
                    ""
                    if fit.spec.link.is_identity
                    else f" in {fit.spec.link.label(fit.spec.response)}"
                )
                told.append(f"The fit {verb} by about {amount} at {self.name} = {where}.")
                told += self._few_beyond(u)
            elif is_estimated:
                bends.append(where)
        if bends:
            told.append(f"Its slope changes at {self.name} = {', '.join(bends)}.")
        return told
