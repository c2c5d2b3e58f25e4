"""An interaction in numbers: the effect of one variable, at different values of the other."""

import numpy as np

from ..basis.terms import Term
from ..fitting.fit import Fit
from ..inference.proportional import fitted_term
from ..questions.section import averages_out
from .captions import time_key_of
from .figures.directions import Direction
from .numbers import rounded
from .ordinary_effects import Comparison, contrasts, known_landmarks

_MOST_LEVELS = 3  # Of more, only those with the least and the greatest effect are given.


def _is_determined(fit: Fit, key: str, pair: list[str]) -> bool:
    """Whether the effect of an input depends on no input beyond the pair."""
    terms = (term for term in fit.estimate.design.fixed.terms if key in term.keys)
    return all(set(term.keys) <= set(pair) or averages_out(term, pair) for term in terms)


def _has_a_step(along: Direction, pair: list[str]) -> bool:
    """Whether it makes sense to compare a high value of an input with a low one."""
    is_periodic = any(margin.space.periodic for margin in along.margins)
    has_many_levels = along.is_discrete and along.slices.size != 2
    if is_periodic or has_many_levels or along.key == time_key_of(along.fit):
        return False
    return _is_determined(along.fit, along.key, pair)


def _effects_along(along: Direction, other: Direction) -> list[Comparison]:
    """Return the change from a low value of one input to a high one, at values of the other."""
    low, high = along.slices[[0, -1]]
    values = other.slices if other.is_discrete else other.slices[[0, -1]]
    found = contrasts(
        along.fit,
        {along.key: np.full(values.size, high), other.key: values},
        {along.key: np.full(values.size, low), other.key: values},
        [other.label(value) for value in values],
    )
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
        low, high = along.texts(along.slices[[0, -1]])
        effects[f"{along.key} from {low} to {high}"] = _effects_along(along, other)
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
        " and ".join(direction.label(rows.inputs[direction.key][row]) for direction in directions)
        for row in (heights.argmax(), heights.argmin())
    )
    span = np.ptp(heights)
    size = f", which is about {rounded(span, span)} lower" if fit.spec.link.is_identity else ""
    return f"highest at {highest}, and lowest at {lowest}{size}"
