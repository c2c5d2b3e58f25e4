"""A report's first paragraph: what was fitted, and as many of the clear effects as fit."""

from itertools import zip_longest
from typing import Any

from ..core.checks import listing
from ..fitting.fit import Fit
from .captions import time_key_of
from .noise_notes import has_searched_interactions
from .overview import Overview

MOST_WORDS = 120


def first_sentence(results: Any, fit: Fit) -> str:
    """Say what was fitted to how many rows, and for least squares how well."""
    count = len(set(fit.estimate.design.fixed_keys) - {time_key_of(fit)})
    noun = "variable" if count == 1 else "variables"
    start = f"This model fits {fit.spec.response} on {count} {noun}, in {fit.spec.nobs:,} rows"
    if fit.estimate.loss.is_hazard:
        return f"{start} with {fit.family_statistics()['events']:,.0f} events."
    has_rsquared = not (fit.family or fit.noise.kinds) and hasattr(results, "rsquared")
    if has_rsquared and fit.estimate.testable and results.rsquared >= 0:
        share = "over 99%" if results.rsquared > 0.99 else f"{results.rsquared:.0%}"
        return f"{start}, and explains {share} of its variation."
    return f"{start}."


def _interactions_sentence(overviews: list[Overview]) -> str:
    names = list(dict.fromkeys(name for part in overviews for name in part.chosen_interactions()))
    if not names:
        has_searched = any(has_searched_interactions(part.fit) for part in overviews)
        return "The search admitted no interaction." if has_searched else ""
    noun = "interaction" if len(names) == 1 else "interactions"
    return f"The search chose the {noun} {listing(names, 3)}, so those effects are averages."


def opening(first: str, overviews: list[Overview], last: str) -> str:
    """Return as many of the headlines as fit between a first sentence and a last.

    Several predictors take turns, so that each has its largest effect there.
    """
    last = f"{_interactions_sentence(overviews)} {last}".strip()
    sentences, room = [first], MOST_WORDS - len(f"{first} {last}".split())
    for turn in zip_longest(*(part.headlines() for part in overviews)):
        for headline in filter(None, turn):
            if len(headline.split()) <= room:
                sentences.append(headline)
                room -= len(headline.split())
    return " ".join([*sentences, last]).strip()
