"""Warnings for a method whose own rule has chosen a curve that is plainly absurd."""

from dataclasses import dataclass, replace

import numpy as np

from ..basis.placement import count_distinct
from ..core.errors import AssumptionWarning
from ..inference.nested import lack_of_fit_test
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .procedure import Outcome


@dataclass(frozen=True)
class MisfitSettings:
    most_levels: int = 1_000  # With more distinct x, ties are rounding and not replicates.
    least_rows: float = 1.5  # For each distinct x, so that a third of the df are pure error.
    significance: float = 1e-3  # The level of the lack-of-fit test, so that chance seldom warns.
    missed_share: float = 0.05  # A smaller share of the variation in y does not show in a plot.
    overshoot: float = 0.3  # No true peak leaves the range of y by this share of that range.


SETTINGS = MisfitSettings()


def with_misfits(outcome: Outcome, problem: Problem, remedy: str) -> Outcome:
    """Return the outcome with a warning and a note for each."""
    found = (check(outcome.estimate, problem) for check in (_lack_of_fit, _overshoot))
    notes = [f"{cause}; {remedy}, or use AutoSpline." for cause in found if cause]
    path = outcome.path and replace(outcome.path, notes=outcome.path.notes + notes)
    return replace(outcome, path=path, warnings=(*outcome.warnings, *map(AssumptionWarning, notes)))


def replicated_levels(problem: Problem) -> int:
    """Return the number of distinct x if many are repeated, and else zero."""
    levels = count_distinct(problem.sample.x, SETTINGS.most_levels)
    repeated = problem.totals.nobs >= SETTINGS.least_rows * levels
    return levels if repeated and levels < SETTINGS.most_levels else 0


def _lack_of_fit(estimate: Estimate, problem: Problem) -> str | None:
    if not (levels := replicated_levels(problem)):
        return None
    totals, lack_of_fit = estimate.totals, estimate.deviance - problem.pooled().pure_error
    # If the replicates agree exactly, the p-value is NaN, and any lack of fit counts.
    is_significant = not lack_of_fit_test(estimate, problem).pvalue > SETTINGS.significance
    if not (
        is_significant and lack_of_fit > SETTINGS.missed_share * totals.centered_tss + totals.floor
    ):
        return None
    return (
        f"The curve misses the means of the replicates at the {levels} distinct x, by "
        f"{lack_of_fit / totals.centered_tss:.0%} of the variation in y, as the rule stopped at "
        f"{estimate.edf:.3g} degrees of freedom"
    )


def _overshoot(estimate: Estimate, problem: Problem) -> str | None:
    (margin,), y, x = estimate.design.margins, problem.sample.endog, problem.sample.x
    breaks = margin.space.breaks
    grid = np.interp(np.arange(8 * breaks.size - 7) / 8, np.arange(breaks.size), breaks)
    grid = np.clip(grid, x.min(), x.max())
    values, low, high = margin.space.rows(grid) @ estimate.coefficients, y.min(), y.max()
    beyond = np.maximum(low - values, values - high)
    if not beyond.max() > SETTINGS.overshoot * (high - low) > 0:
        return None
    (place,), value = margin.axis.labels(grid[[beyond.argmax()]], 4), values[beyond.argmax()]
    return (
        f"The curve swings to {value:.4g} near {margin.key} = {place}, where no row holds it, "
        f"although y runs only from {low:.4g} to {high:.4g}"
    )
