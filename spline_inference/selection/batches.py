"""Rows from one batch share an x and an error, so they say less than their number suggests."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from ..core.checks import listing
from ..core.errors import AssumptionWarning
from ..core.types import Array
from ..inference.nested import lack_of_fit_test
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .misfit import replicated_levels
from .procedure import Outcome


@dataclass(frozen=True)
class BatchSettings:
    significance: float = 1e-3  # Of the design effect, so that chance seldom warns.
    design_effect: float = 1.5  # This much variance widens an interval by a fifth.
    # A curve may have taken batches in if it has this many turns, each of this share of its range,
    turns: tuple[int, float] = (2, 0.1)
    # while each x has this many rows on average, and this share of a degree of freedom.
    followed: tuple[float, float] = (3, 0.2)


SETTINGS = BatchSettings()


class Replicates(NamedTuple):
    """A curve in a variable whose values repeat.

    It has these `heights` at them, and `effect` is a lower limit for the design effect round it.
    """

    key: str
    heights: Array
    rows: float
    edf: float
    effect: float
    periodic: bool = False

    @classmethod
    def of(cls, estimate: Estimate, problem: Problem) -> list["Replicates"]:
        """Return any of a lone curve. It is free to bend, so its lack of fit is the batches'."""
        if problem.noise.correlated or not replicated_levels(problem):
            return []
        (margin,), test = estimate.design.margins, lack_of_fit_test(estimate, problem)
        heights = margin.space.rows(np.unique(problem.sample.x)) @ estimate.coefficients
        critical = special.fdtri(test.df_num, test.df_denom, 1 - SETTINGS.significance)
        # A curve through the means leaves them nothing to tell.
        effect = test.statistic / critical if test.df_num >= 1 and test.statistic > 0 else 0.0
        return [cls(margin.key, heights, problem.totals.nobs, estimate.edf - 1, effect)]

    @property
    def are_followed(self) -> bool:
        if self.periodic:  # A season is meant to turn.
            return False
        (count, share), (rows, edf), own = SETTINGS.turns, SETTINGS.followed, self.heights
        turns = (signal.find_peaks(sign * own, prominence=share * np.ptp(own)) for sign in (1, -1))
        supple = self.rows >= rows * own.size and self.edf >= edf * own.size
        return supple and sum(places.size for places, _ in turns) >= count


def with_batches(outcome: Outcome, replicates: list[Replicates]) -> Outcome:
    """Return the outcome with a warning if batches plainly show, or a note if they could hide."""
    worst = max(replicates, key=lambda own: own.effect, default=None)
    followed = [own.key for own in replicates if own.are_followed]
    if worst and worst.effect > SETTINGS.design_effect:
        caution = (
            f"Rows that share a value of {worst.key} miss the fit together, as batches would, with "
            f"at least {worst.effect:.1f} times the variance of independent rows. So the fit may "
            "follow that noise, and its intervals may be too narrow; use SplineGAM with "
            "random_effect(batch), or with a term that those rows have in common."
        )
        outcome = replace(outcome, warnings=(*outcome.warnings, AssumptionWarning(caution)))
        outcome = outcome.with_details(batched=True)
    elif followed and not outcome.estimate.design.groups:
        caution = (
            f"The fit follows the means at the repeated values of {listing(followed)} up and down. "
            "If the rows at one value come in batches, such as litters or subjects, those turns "
            "may be noise; use SplineGAM with random_effect(batch)."
        )
    else:
        return outcome
    return outcome.with_details(cautions=[*outcome.details.get("cautions", ()), caution])
