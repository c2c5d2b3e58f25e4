"""An interaction in numbers: the effect of one variable, at different values of the other."""

import numpy as np

from ..basis.terms import Term
from ..fitting.fit import Fit
from ..questions.section import averages_out
from .figures.directions import Direction
from .ordinary_effects import Comparison, contrasts, known_landmarks

_MOST_LEVELS = 3  # Of more, only those with the least and the greatest effect are given.


def _is_determined(fit: Fit, key: str, pair: list[str]) -> bool:
    """Whether the effect of an input depends on no input beyond the pair."""
    terms = (term for term in fit.estimate.design.fixed.terms if key in term.keys)
    return all(set(term.keys) <= set(pair) or averages_out(term, pair) for term in terms)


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

    The steps run from the 10% to the 90% quantile. A periodic input has no such step.
    """
    keys = list(dict.fromkeys(term.keys))
    if len(keys) != 2 or not set(keys) <= known_landmarks(fit).keys():
        return {}
    first, second = (Direction.of(fit, key) for key in keys)
    effects = {}
    for along, other in (first, second), (second, first):
        is_periodic = any(margin.space.periodic for margin in along.margins)
        if along.is_discrete or is_periodic or not _is_determined(fit, along.key, keys):
            continue
        low, high = along.texts(along.slices[[0, -1]])
        effects[f"{along.key} from {low} to {high}"] = _effects_along(along, other)
    return effects
