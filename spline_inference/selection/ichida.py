"""Ichida's choice of the number of equal intervals, from the sequence of S_e."""

import numpy as np

from ..basis.design import Design
from ..basis.space import SplineSpace
from ..inference.contrasts import f_tail
from ..solve.problem import Problem
from .path import SearchPath
from .rule import noise_floor

_SIGNIFICANCE = 0.05
_MOST_INTERVALS = 1_000


def with_intervals(design: Design, count: int) -> Design:
    breaks = np.linspace(*design.margins[0].space.bounds, count + 1)
    return design.with_space(SplineSpace.smoothest(breaks, 3, natural=True))


def choose_intervals(
    problem: Problem, design: Design, distinct: int, sigma2: float
) -> tuple[int, SearchPath]:
    """Return the first count that no later one beats significantly.

    S_e falls with pauses, so the search looks well past its choice, and on until S_e is near
    the noise level `sigma2`.
    """
    nobs, floor = problem.totals.nobs, noise_floor(problem.totals)
    limit = max(1, min(max(distinct // 2, min(distinct - 3, 8)), _MOST_INTERVALS))
    counts, ssr, df = [], np.zeros(0), np.zeros(0)
    count, chosen = 1, 0
    while count <= limit:
        solution = problem.solve(with_intervals(design, count))
        counts.append(count)
        ssr, df = np.append(ssr, max(solution.ssr, floor)), np.append(df, nobs - solution.rank)
        while _beaten(ssr[chosen:], df[chosen:]):
            chosen += 1
        at_noise = ssr[-1] <= max(df[-1] * sigma2 * (1 + 4 / nobs**0.5), floor)
        if count >= (2 if at_noise else 8) * counts[chosen] + (8 if at_noise else 200):
            break
        count += 1 + count // 24
    path = SearchPath(
        "ichida",
        "Ichida's sequence of S_e",
        "number of intervals",
        f"The choice is the first count that no later one beats by an F test at {_SIGNIFICANCE:g}.",
    )
    for place, count in enumerate(counts):
        s_e = ssr[place] / df[place] if df[place] else np.nan
        path.add(intervals=count, sse=ssr[place], s_e=s_e, decision="chosen" * (place == chosen))
    return counts[chosen], path


def _beaten(ssr: np.ndarray, df: np.ndarray) -> bool:
    later = (df < df[0]) & (df > 0)
    gained = df[0] - df[later]
    statistic = (ssr[0] - ssr[later]) / gained / (ssr[later] / df[later])
    return bool((f_tail(statistic, gained, df[later]) < _SIGNIFICANCE).any())
