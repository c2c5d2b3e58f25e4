"""Ichida's choice of the number of equal intervals, from the sequence of S_e."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.placement import count_distinct
from ..basis.space import SplineSpace
from ..core.types import Array
from ..inference.contrasts import f_tail
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .misfit import with_misfits
from .procedure import Outcome, Procedure, SearchPath, Warm
from .rule import near_noise


@dataclass(frozen=True)
class IchidaSettings:
    significance: float = 0.05  # The paper reads the sequence by eye; this is the usual level.
    most_intervals: int = 1_000  # Each count takes a pass over the rows.
    least_limit: int = 8  # Counts stop at half the distinct x, but few x may try this many.
    single_steps: int = 24  # From here on counts grow by a share, as neighbours fit alike.
    # How far to look past a choice of n intervals, as a n + b. A pause in S_e is short once it is
    # near the noise, and before that can last until the knots resolve a fast wave.
    look_ahead_at_noise: tuple[int, int] = (2, 8)
    look_ahead: tuple[int, int] = (8, 200)


SETTINGS = IchidaSettings()


@dataclass(frozen=True)
class EqualIntervals(Procedure):
    """Fits this many intervals, or the first count that no later one beats significantly."""

    intervals: int | None = None

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        if self.intervals is not None:
            return Outcome(_fit(problem, design, self.intervals))
        distinct = count_distinct(problem.sample.x, 2 * SETTINGS.most_intervals)
        limit = max(distinct // 2, min(distinct - 3, SETTINGS.least_limit), 1)
        sigma2 = problem.rough_scale(design)
        counts, deviances, df = [], np.zeros(0), np.zeros(0)
        count, chosen, totals = 1, 0, problem.totals
        while count <= limit:
            fit = _fit(problem, design, count)
            counts.append(count)
            deviances = np.append(deviances, max(fit.deviance, totals.floor))
            df = np.append(df, fit.df_resid)
            while _beaten(deviances[chosen:], df[chosen:]):
                chosen += 1
            at_noise = near_noise(fit.deviance, fit.edf, sigma2, totals)
            times, more = SETTINGS.look_ahead_at_noise if at_noise else SETTINGS.look_ahead
            if count >= times * counts[chosen] + more:
                break
            count += 1 + count // SETTINGS.single_steps
        explanation = "The choice is the first count that no later one beats by an F test at "
        explanation += f"{SETTINGS.significance:g}."
        path = SearchPath("ichida", "Ichida's sequence of S_e", "number of intervals", explanation)
        for count, sse, df_resid in zip(counts, deviances, df, strict=True):
            decision = "chosen" if count == counts[chosen] else ""
            path.add(
                intervals=count, sse=sse, s_e=problem.loss.scale(sse, df_resid), decision=decision
            )
        outcome = Outcome(_fit(problem, design, counts[chosen]), path)
        return outcome if warm else with_misfits(outcome, problem, "give intervals")


def _fit(problem: Problem, design: Design, intervals: int) -> Estimate:
    space = design.margins[0].space
    even = SplineSpace.smoothest(np.linspace(*space.bounds, intervals + 1), 3, natural=True)
    return problem.fit(design.with_space(replace(even, reach=space.reach)))


def _beaten(deviances: Array, df: Array) -> bool:
    later = (df < df[0]) & (df > 0)
    gained = df[0] - df[later]
    statistic = (deviances[0] - deviances[later]) / gained / (deviances[later] / df[later])
    return bool((f_tail(statistic, gained, df[later]) < SETTINGS.significance).any())
