"""The course of one curve in sentences: its levels, slopes or turns, and its breaks."""

from itertools import pairwise

import numpy as np

from ..core.types import Array
from ..questions.slopes import percent, segment_slopes, slope_limits
from .course import Course
from .figures.abscissa import Abscissa
from .numbers import YEAR, estimate_text, rounded

_ALPHA = 0.05
# Knots, turns or breaks that are described one by one. More are left to the picture.
_MOST_TOLD = 5
_FEW_ROWS = 10  # Beyond a jump, if they are also under a tenth of all the rows.
_BOUNDLESS = 1e6  # A ratio whose limits differ by more than this factor says nothing.
_HUGE = 10_000  # A ratio beyond this percentage, either way, is given as a factor.
# Where four fifths of a change come within this share of its stretch, that is worth saying.
_CONCENTRATED = 0.6


def sentences(course: Course) -> list[str]:
    """Return the sentences that stand under a curve's panel."""
    section, gaps = course.section, []
    if course.gaps.size:
        spans = " or ".join(f"from {course.span(*gap)}" for gap in course.gaps)
        gaps = [f"There are no rows {spans}, so the curve is a guess there."]
    if not section.fit.estimate.testable:
        return gaps
    has_few_pieces = section.edges.size - 2 <= _MOST_TOLD
    has_plain_slopes = section.raw is None or _is_logarithmic(course)
    if has_few_pieces and _pieces_have_degree(course, 0):
        body = _levels(course)
    elif has_few_pieces and _pieces_have_degree(course, 1) and has_plain_slopes:
        body = _slopes(course)
    else:
        body = _turns(course)
    return [*body, *_breaks(course), *gaps]


def _pieces_have_degree(course: Course, degree: int) -> bool:
    """Whether the fitted curve is a polynomial of at most this degree between its knots."""
    section = course.section
    places = np.linspace(section.edges[:-1], section.before(section.edges[1:]), 7, axis=1)
    heights = section.values(places).reshape(places.shape)
    return bool((np.abs(np.diff(heights, degree + 1)) <= 1e4 * section.rounding).all())


def _is_logarithmic(course: Course) -> bool:
    """Whether the spline's variable rises with the logarithm of the user's column."""
    along = Abscissa(course.section.fit, [course.section.margin])
    return along.logarithmic and bool(along.u[0] < along.u[-1])


def _levels(course: Course) -> list[str]:
    """Describe a step function. A term's heights are centred, so only a whole fit has levels."""
    section, edges = course.section, np.clip(course.section.edges, *course.ends)
    if section.term is not None or section.left_out:
        return []
    found = section.answers(section.rows((edges[1:] + edges[:-1]) / 2))
    means, *limits = section.fit.spec.link.mean(np.array([found.values, *found.limits(_ALPHA)]))
    estimates = np.column_stack([means, *np.sort(limits, axis=0)])
    parts = [
        f"{estimate_text(*estimate)} from {course.span(*ends)}"
        for ends, estimate in zip(pairwise(edges), estimates, strict=True)
        if course.has_rows(*ends)
    ]
    return [f"It is level at {', and at '.join(parts)}."] if parts else []


def _slope_step(course: Course) -> tuple[Array | float, str]:
    """Return a natural step of the variable over which to give a slope, and its words."""
    section = course.section
    if _is_logarithmic(course):
        x = section.shown(section.edges)
        return np.diff(x) / np.diff(np.log2(x)), f" for each doubling of {course.name}"
    width = np.ptp(section.shown(course.ends))
    if section.axis.kind != "number":
        return (YEAR, " a year") if width > 2 * YEAR else (1.0, " a day")
    if width < 0.5:
        step = 10 ** np.floor(np.log10(width))
        return step, f" for each {step:g} of {course.name}"
    return 1.0, f" for each unit of {course.name}"


def _slopes(course: Course) -> list[str]:
    """Describe a broken line."""
    section, spec = course.section, course.section.fit.spec
    found = segment_slopes(section)[1]
    slopes = np.array([found.values, *slope_limits(section, found, _ALPHA)])
    is_bounded = [not np.isinf(slope).any() for slope in slopes.T]
    step, per = _slope_step(course)
    slopes, suffix, subject = slopes * step, "", "it"
    if log_unit := spec.link.is_identity and spec.link.log_unit(spec.response):
        slopes, suffix, subject = percent(slopes, log_unit), "%", "the response itself"
    told = []
    for number, ends in enumerate(pairwise(np.clip(section.edges, *course.ends))):
        if is_bounded[number] and course.has_rows(*ends):
            told.append(_change(course, ends, slopes[:, number], per, suffix, subject))
            subject = "it"
        elif not is_bounded[number] and (ends[0] < ends[1] or course.has_rows(*ends)):
            told.append(f"From {course.span(*ends)} {_unbounded(*slopes[1:, number])}.")
    return told


def _unbounded(lower: float, upper: float) -> str:
    """Describe a segment whose slope rests on the place of a knot that the data leave open."""
    if lower <= 0 <= upper:
        return "the rows do not fix the change, as they do not place the knot"
    return f"it {'rises' if lower > 0 else 'falls'}, but the rows do not fix how steeply"


def _change(
    course: Course,
    ends: tuple[float, float] | Array,
    estimate: Array,
    tail: str,
    suffix: str = "",
    subject: str = "it",
) -> str:
    """Return a sentence on a change with its limits. Under a log or logit link it is in percent."""
    spec, start = course.section.fit.spec, f"From {course.span(*ends)}"
    rises, falls = "rises", "falls"
    if spec.link.is_log:
        estimate, suffix, subject = percent(estimate, 1.0), "%", "it"
    elif spec.link.is_logit:
        estimate, suffix, subject = percent(estimate, 1.0), "%", "the odds"
        rises, falls = "rise", "fall"
    elif not spec.link.is_identity:
        subject = spec.link.label(spec.response)
    value, lower, upper = estimate
    if suffix:
        is_boundless = upper > _BOUNDLESS * (100 + lower)
        if lower * upper > 0 and (is_boundless or max(100 + lower, 1e4 / (100 + upper)) > _HUGE):
            factor = 1 + lower / 100 if lower > 0 else 100 / max(100 + upper, 1 / _BOUNDLESS)
            least = rounded(min(factor, _BOUNDLESS), factor)
            return f"{start} {subject} {rises if lower > 0 else falls} at least {least}-fold{tail}."
        if is_boundless:
            return f"{start} the rows do not fix the change."
    if value == 0:
        return f"{start} {'it is' if lower == upper else 'the fit is held'} level."
    if lower > 0:
        return f"{start} {subject} {rises} by {estimate_text(value, lower, upper, suffix)}{tail}."
    if upper < 0:
        size = estimate_text(-value, -upper, -lower, suffix)
        return f"{start} {subject} {falls} by {size}{tail}."
    change = "change in the odds" if spec.link.is_logit else "change"
    size = estimate_text(value, lower, upper, suffix)
    return f"{start} there is no clear {change}: the estimate is {size}{tail}."


def _turns(course: Course) -> list[str]:
    """Describe any other curve by its peaks and troughs, and the changes between them."""
    section, turns = course.section, course.turns
    is_periodic = section.margin.space.periodic
    if len(turns) > _MOST_TOLD:
        peaks = sum(turn.kind == "max" for turn in turns)
        counts = f"It has {peaks} clear peaks and {len(turns) - peaks} troughs."
        return [counts] if is_periodic else [counts, *_rises(course, course.bulk)]
    if is_periodic and not turns:
        return ["It has no clear peak or trough."]
    stops = [*course.gaps.ravel(), *(turn.place for turn in turns)]
    if section.kinks.size + len(turns) <= _MOST_TOLD:
        stops += list(section.kinks)
    # The seam of a periodic curve is no stop, unless the curve turns there.
    if not is_periodic or len(turns) % 2:
        stops += list(course.ends)
    rises = _rises(course, np.unique(np.clip(stops, *course.bulk)))
    return [*_peaks(course), *rises, *_thin_tails(course)]


def _peaks(course: Course) -> list[str]:
    section, told = course.section, []
    is_whole_fit = section.term is None and not section.left_out
    precision = np.ptp(section.fit.spec.link.mean(section.values(section.grid))) / 20
    for turn in course.turns:
        if course.is_at_a_jump(turn.place) and section.kinks.size <= _MOST_TOLD:
            continue  # The sentence on the jump covers it.
        height = f", where it is {rounded(turn.value, precision)}" if is_whole_fit else ""
        verb = "peaks" if turn.kind == "max" else "has a trough"
        where = course.place(turn.place, turn.lower, turn.upper)
        told.append(f"It {verb} at {course.name} = {where}{height}.")
        if not course.in_the_middle(turn.place):
            told += _few_beyond(course, turn.place)
    return told


def _thin_tails(course: Course) -> list[str]:
    bulk, ends = course.section.shown(course.bulk), course.section.shown(course.ends)
    tails = [
        f"{'below' if end < inner else 'above'} {course.at(u)}"
        for u, inner, end in zip(course.bulk, bulk, ends, strict=True)
        if inner != end
    ]
    return [f"Few rows lie {' or '.join(tails)}."] if tails else []


def _rises(course: Course, stops: Array) -> list[str]:
    """Describe the change from each stop to the next, without any jump there."""
    section, told = course.section, []
    before_jumps = np.where(np.isin(stops, course.jumps), section.before(stops), stops)
    stretches = np.column_stack([stops[:-1], before_jumps[1:]])
    if not np.diff(section.shown(course.ends)) > 0:  # A transform such as 1 / x turns the order.
        stretches = stretches[::-1, ::-1]
    found = section.answers(section.rises(*stretches.T))
    changes = np.column_stack([found.values, *found.limits(_ALPHA)])
    for ends, change in zip(stretches, changes, strict=True):
        has_rows = course.has_rows(*np.sort(ends)) and not course.in_a_gap(ends.mean())
        if not (has_rows and np.isfinite(change).all()):
            continue
        _, lower, upper = change
        if lower * upper > 0:
            told.append(_change(course, ends, change, _manner(course, ends, len(stretches) == 1)))
            told += _only_with_the_ends(course, ends) if len(stretches) == 1 else []
        elif lower * upper < 0 and len(stretches) > 1 and not np.ptp(np.clip(ends, *course.middle)):
            continue  # An unclear change among the outer rows is not worth a sentence.
        elif lower * upper < 0:
            told += _unclear_rise(course, ends, change)
        else:
            told.append(_change(course, ends, change, ""))
    return told


def _only_with_the_ends(course: Course, ends: Array) -> list[str]:
    """Say if a clear change is no longer so without the outer rows, as the opening sees it."""
    inner = np.clip(ends, *course.middle)
    if np.array_equal(inner, ends) or not np.ptp(inner) > 0 or course.jumps.size:
        return []
    _, lower, upper = course.change(inner)
    if not lower * upper < 0:
        return []
    return [f"That rests on the outer rows: from {course.span(*inner)} the change is not clear."]


def _unclear_rise(course: Course, ends: Array, change: Array) -> list[str]:
    """Describe a stretch whose whole change is unclear. A few rows at an end may be the cause."""
    inner = np.clip(ends, *course.middle)
    has_tails = np.ptp(inner) > 0 and not np.array_equal(inner, ends)
    if has_tails:
        _, lower, upper = inner_change = course.change(inner)
        if lower * upper > 0:
            return [_change(course, inner, inner_change, "")]
    told = [_change(course, ends, change, "")]
    if part := course.clear_stretch(ends) or (has_tails and course.clear_stretch(inner)):
        told.append(_change(course, *part, ", though"))
    return told


def _manner(course: Course, ends: Array, is_only_stretch: bool) -> str:
    """Say if a change is far from monotone, or if four fifths of it come in a short stretch."""
    section, u = course.section, np.linspace(ends[0], ends[1], 201)
    values, x = section.values(u), section.shown(u)
    whole = values[-1] - values[0]
    if unsteady := course.unsteadiness(ends):
        return unsteady
    if not (is_only_stretch and section.fit.spec.link.is_identity) or course.jumps.size:
        return ""
    is_enough = np.triu((values - values[:, None]) / whole >= 0.8)
    lengths = np.where(is_enough, np.abs(x - x[:, None]), np.inf)
    if not lengths.min() < _CONCENTRATED * np.ptp(x):
        return ""
    first, last = np.unravel_index(lengths.argmin(), lengths.shape)
    return f", and four fifths of that come from {course.span(u[first], u[last])}"


def _few_beyond(course: Course, u: float) -> list[str]:
    if course.rows is None:
        return [] if course.in_the_middle(u) else ["Few rows lie beyond that."]
    is_above = course.section.fit.values_of(course.section.margin.key) >= u
    count = min(is_above.sum(), (~is_above).sum())
    if count > _FEW_ROWS or count >= is_above.size / 10:
        return []
    return [f"That rests on the {count} {'row' if count == 1 else 'rows'} beyond it."]


def _breaks(course: Course) -> list[str]:
    section, spec, told, bends = course.section, course.section.fit.spec, [], []
    if section.kinks.size > _MOST_TOLD:
        return []
    scale = "" if spec.link.is_identity else f" in {spec.link.label(spec.response)}"
    for u, where, is_estimated in course.placed_breaks:
        if u in course.jumps:
            size = course.jump_size(u)
            verb, amount = "jumps up" if size > 0 else "drops", rounded(abs(size), abs(size))
            told.append(f"The fit {verb} by about {amount}{scale} at {course.name} = {where}.")
            told += _few_beyond(course, u)
        elif is_estimated:
            bends.append(where)
    if bends:
        told.append(f"Its slope changes at {course.name} = {', '.join(bends)}.")
    return told
