"""An interaction in numbers: the effect of one variable, at different values of the other."""

from typing import Any

import numpy as np

from ..basis.terms import Term
from ..core.sample import observed
from ..core.types import Array
from ..fitting.fit import Fit
from ..inference.proportional import fitted_term
from ..noise.checks import MOST_ROWS
from ..questions.section import averages_out
from .captions import is_idle, time_key_of
from .figures.directions import Direction
from .figures.surfaces import REACH
from .numbers import place_text, rounded
from .ordinary_effects import Comparison, contrasts, known_landmarks

_MOST_LEVELS = 3  # Of more, only those with the least and the greatest effect are given.
# The quantiles between which an input is changed. The second pair serves if the first lacks rows.
_STEPS = ([0.1, 0.9], [0.25, 0.75])


def _in_users_units(direction: Direction, values: Array) -> tuple[str, list[str]]:
    """Return the name of an input's column and some of its values, undoing any transform."""
    if not direction.margins:
        return direction.key, direction.texts(values)
    along = direction.abscissa
    shown = along.shown(values)
    if along.axis.kind != "number":
        return along.name, along.axis.labels(shown)
    precision = np.ptp(along.shown(direction.slices)) / 10
    return along.name, [place_text(x, min(precision, abs(x) or precision)) for x in shown]


def _labels(direction: Direction, values: Array) -> list[str]:
    name, texts = _in_users_units(direction, values)
    return [f"{name} = {text}" for text in texts]


def _further_inputs(fit: Fit, key: str, pair: list[str]) -> list[str]:
    """Return the inputs beyond a pair on which the effect of one of them depends."""
    terms = (term for term in fit.estimate.design.fixed.terms if key in term.keys)
    terms = (t for t in terms if not (averages_out(t, pair) or is_idle(fit, t.name)))
    return sorted({other for term in terms for other in term.keys} - set(pair))


def _is_periodic(direction: Direction) -> bool:
    return any(margin.space.periodic for margin in direction.margins)


def _has_a_step(along: Direction, pair: list[str]) -> bool:
    """Whether it makes sense to compare a high value of an input with a low one."""
    has_many_levels = along.is_discrete and along.slices.size != 2
    if _is_periodic(along) or has_many_levels or along.key == time_key_of(along.fit):
        return False
    return set(_further_inputs(along.fit, along.key, pair)) <= known_landmarks(along.fit).keys()


def _quantiles(direction: Direction, values: Array, levels: Any) -> Array:
    """Return some of an input's values. Under time_varying, `values` are those of episodes."""
    if time_key_of(direction.fit):
        return np.asarray(np.quantile(direction.fit.values_of(direction.key), levels))
    return np.asarray(np.quantile(values, levels, method="nearest"))


def _places(along: Direction, other: Direction) -> tuple[Array, Array]:
    """Return a low and a high value of one input, and the values of the other that have both.

    A fit that lacks its rows gets the outer slices of each. There may be no such values.
    """
    ends = along.slices[[0, -1]]
    values = other.slices if other.is_discrete else other.slices[[0, -1]]
    if not along.fit.problem.in_memory:
        return ends, values
    rows = along.fit.problem.thinned(MOST_ROWS)
    has_both = observed(rows.inputs, [along.key, other.key]) * np.ones(len(rows)) > 0
    x, z = rows.inputs[along.key][has_both], rows.inputs[other.key][has_both]
    if not x.size:
        return ends, values[:0]
    if not other.is_discrete:
        levels = np.linspace(0, 1, 13) if _is_periodic(other) else np.linspace(0.1, 0.9, 9)
        values = np.unique(_quantiles(other, z, levels))
    # As on a map, a place has rows if one is within this share of each range.
    is_near_z = np.abs(z - values[:, None]) <= (0 if other.is_discrete else REACH * np.ptp(z))
    for step in _STEPS:
        if not along.is_discrete:
            ends = _quantiles(along, x, step)
        is_near_x = np.abs(x - ends[:, None]) <= REACH * np.ptp(x)
        has_rows = (is_near_z[:, None] & is_near_x).any(axis=2).all(axis=1)
        if has_rows.sum() > 1 and ends[0] < ends[1]:
            return ends, values[has_rows]
    return ends, values[:0]


def _effects_along(along: Direction, other: Direction) -> dict[str, list[Comparison]]:
    """Return the change from a low value of one input to a high one, at values of the other."""
    fit, (ends, values) = along.fit, _places(along, other)
    if not values.size:
        return {}
    held = [Direction.of(fit, k) for k in _further_inputs(fit, along.key, [along.key, other.key])]
    inputs = {direction.key: np.full(values.size, direction.typical) for direction in held}
    inputs[other.key] = values
    at_low, at_high = (inputs | {along.key: np.full(values.size, x)} for x in ends)
    found = contrasts(fit, at_high, at_low, _labels(other, values))
    if len(found) > (_MOST_LEVELS if other.is_discrete else 2):
        order = np.argsort([comparison.estimate[0] for comparison in found], kind="stable")
        found = [found[place] for place in sorted(order[[0, -1]])]
    name, (low, high) = _in_users_units(along, ends)
    places = ", ".join(_labels(d, np.array([d.typical]))[0] for d in held)
    return {f"{name} from {low} to {high}" + (f" (at {places})" if held else ""): found}


def changing_effects(fit: Fit, term: Term) -> dict[str, list[Comparison]]:
    """Return those of a term in two inputs, by the step that they are for.

    Each is given where it is least and where it is greatest.
    """
    keys = list(dict.fromkeys(term.keys))
    if len(keys) != 2 or not set(keys) <= known_landmarks(fit).keys():
        return {}
    first, second = (Direction.of(fit, key) for key in keys)
    pairs = [(first, second), (second, first)]
    pairs = [(along, other) for along, other in pairs if _has_a_step(along, keys)]
    # A number says more than two groups, where there is the choice.
    pairs = [pair for pair in pairs if not pair[0].is_discrete] or pairs
    return {step: found for pair in pairs for step, found in _effects_along(*pair).items()}


def extremes(fit: Fit, term: Term) -> str:
    """Say at which rows a surface is highest and lowest."""
    # Beside a curve or a missing value, or in one of several predictors, its heights mean little.
    others = (t for t in fit.estimate.design.terms if t is not term)
    is_alone = not any(set(t.keys) & set(term.keys) for t in others)
    is_whole = is_alone and len(term.margins) == len(term.keys) and fit.estimate.loss.width == 1
    if not (is_whole and fit.problem.in_memory):
        return ""
    rows = fit.problem.sample
    heights = fitted_term(fit.estimate, term, rows)
    directions = [Direction.of(fit, key) for key in term.keys]
    highest, lowest = (
        " and ".join(_labels(d, rows.inputs[d.key][[row]])[0] for d in directions)
        for row in (heights.argmax(), heights.argmin())
    )
    span = np.ptp(heights)
    size = f", which is about {rounded(span, span)} lower" if fit.spec.link.is_identity else ""
    return f"highest at {highest}, and lowest at {lowest}{size}"
