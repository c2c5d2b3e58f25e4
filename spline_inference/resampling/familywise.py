"""The threshold at which a search keeps a false knot with a given chance."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.checks import Faults, generator
from ..inference.sandwich import ErrorModel
from ..selection.rule import Rule
from .null import critical_value


def familywise_rule(
    simulate: Callable[[int, np.random.Generator], Any],
    alpha: float | None,
    draws: int | None,
    seed: Any,
    errors: ErrorModel,
    **conflicting: Any,
) -> Rule:
    """Return the rule whose F threshold keeps a false knot with chance alpha."""
    alpha = 0.05 if alpha is None else alpha
    if draws is None:
        draws = int(np.ceil((25 if errors.robust else 100) / alpha)) - 1
    with Faults() as faults:
        for name, value in conflicting.items():
            faults.at_most_one(familywise=True, **{name: value})
        faults.integer("draws", draws, int(np.ceil(1 / alpha)) - 1, 10**7)
    threshold = critical_value(simulate(draws, generator(seed)), alpha)
    note = (
        f"The familywise threshold is F = {threshold:.4g}: with no true knot, it keeps one with "
        f"chance {alpha:g} (from {draws:,} simulations)."
    )
    return Rule("F", threshold, notes=(note,))
