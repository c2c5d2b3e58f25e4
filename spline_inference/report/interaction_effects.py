"""An interaction in numbers: the effect of one variable, at different values of the other."""

import numpy as np

from ..basis.terms import Term
from ..core.types import Array
from ..fitting.fit import Fit
from ..inference.proportional import fitted_term
from ..questions.section import averages_out
from .captions import is_idle, time_key_of
from .figures.directions import Direction
from .numbers import place_text, rounded
from .ordinary_effects import Comparison, contrasts, known_landmarks

_MOST_LEVELS = 3  # Of more, only those with the least and the greatest effect are given.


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


def _has_a_step(along: Direction, pair: list[str]) -> bool:
    """Whether it makes sense to compare a high value of an input with a low one."""
    is_periodic = any(margin.space.periodic for margin in along.margins)
    has_many_levels = along.is_discrete and along.slices.size != 2
    if is_periodic or has_many_levels or along.key == time_key_of(along.fit):
        return False
    return set(_further_inputs(along.fit, along.key, pair)) <= known_landmarks(along.fit).keys()


def _effects_along(along: Direction, other: Direction, held: list[Direction]) -> list[Comparison]:
    """Return the change from a low value of one input to a high one, at values of the other."""
    low, high = along.slices[[0, -1]]
    values = other.slices if other.is_discrete else other.slices[[0, -1]]
    inputs = {direction.key: np.full(values.size, direction.typical) for direction in held}
    inputs[other.key] = values
    at_high, at_low = (inputs | {along.key: np.full(values.size, x)} for x in (high, low))
    found = contrasts(along.fit, at_high, at_low, _labels(other, values))
    if len(found) <= _MOST_LEVELS:
        return found
    found.sort(key=lambda comparison: comparison.estimate[0])
    return [found[0], found[-1]]


def changing_effects(fit: Fit, term: Term) -> dict[str, list[Comparison]]:
    """Return those of a term in two inputs, by the step that they are for.

    The steps run from the 10% to the 90% quantile.
    """
    keys = list(dict.fromkeys(term.keys))
    if len(keys) != 2 or not set(keys) <= known_landmarks(fit).keys():
        return {}
    first, second = (Direction.of(fit, key) for key in keys)
    pairs = [(first, second), (second, first)]
    pairs = [(along, other) for along, other in pairs if _has_a_step(along, keys)]
    # A number says more than two groups, where there is the choice.
    pairs = [pair for pair in pairs if not pair[0].is_discrete] or pairs
    effects = {}
    for along, other in pairs:
        name, (low, high) = _in_users_units(along, along.slices[[0, -1]])
        held = [Direction.of(fit, key) for key in _further_inputs(fit, along.key, keys)]
        places = ", ".join(_labels(d, np.array([d.typical]))[0] for d in held)
        step = f"{name} from {low} to {high}" + (f" (at {places})" if held else "")
        effects[step] = _effects_along(along, other, held)
    return effects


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
