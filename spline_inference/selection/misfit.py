"""Warnings for a curve that the data chose, where it plainly misses them or follows their noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..basis.placement import count_distinct
from ..core.errors import AssumptionWarning
from ..inference.nested import lack_of_fit_test
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .procedure import Outcome


@dataclass(frozen=True)
class MisfitSettings:
    most_levels: int = 1_000  # With more distinct x, ties are rounding and not replicates.
    significance: float = 1e-3  # Of the lack of fit, so that chance seldom warns.
    missed_share: float = 0.05  # Of the variation in y: a smaller miss does not show in a plot.
    design_effect: float = 1.5  # Of batches: this much variance widens an interval by a fifth.
    swing: float = 0.3  # Of the range of y: no peak between two rows goes this far beyond it.


SETTINGS = MisfitSettings()


def with_misfits(outcome: Outcome, problem: Problem, remedy: str) -> Outcome:
    """Return the outcome with a warning and a note for each."""
    found = (check(outcome.estimate, problem) for check in (_missed_means, _swing))
    notes = [f"{cause}; {remedy}, or use AutoSpline." for cause in found if cause]
    path = outcome.path and replace(outcome.path, notes=outcome.path.notes + notes)
    return replace(outcome, path=path, warnings=(*outcome.warnings, *map(AssumptionWarning, notes)))


def with_batches(outcome: Outcome, key: str, effect: float) -> Outcome:
    """Return the outcome with a caution, if rows at tied x surely have a large design effect."""
    if not effect > SETTINGS.design_effect:
        return outcome
    caution = (
        f"Rows that share a value of {key} miss the fit together, as batches would, with at least "
        f"{effect:.1f} times the variance of independent rows. So the fit may follow that noise, "
        "and its intervals may be too narrow; use SplineGAM with random_effect(batch), or with a "
        "term that those rows have in common."
    )
    outcome = outcome.with_details(cautions=[*outcome.details.get("cautions", ()), caution])
    return replace(outcome, warnings=(*outcome.warnings, AssumptionWarning(caution)))


def replicates_effect(estimate: Estimate, problem: Problem) -> float:
    """Return a lower limit for the design effect round a curve that is free to follow the truth."""
    if problem.noise.correlated or not _replicated_levels(problem):
        return 1.0
    test = lack_of_fit_test(estimate, problem)
    if test.df_num < 1:  # The curve passes through the means, so they cannot tell.
        return 1.0
    return float(
        test.statistic / special.fdtri(test.df_num, test.df_denom, 1 - SETTINGS.significance)
    )


def _replicated_levels(problem: Problem) -> int:
    """Return the number of distinct x if many are repeated, and else zero."""
    levels = count_distinct(problem.sample.x, SETTINGS.most_levels)
    return levels if levels < SETTINGS.most_levels and problem.totals.nobs >= 1.5 * levels else 0


def _missed_means(estimate: Estimate, problem: Problem) -> str | None:
    if not (levels := _replicated_levels(problem)):
        return None
    totals, missed = estimate.totals, estimate.deviance - problem.pooled().pure_error
    # Replicates that agree exactly leave no test, and no doubt.
    sure = not lack_of_fit_test(estimate, problem).pvalue > SETTINGS.significance
    if not (sure and missed > SETTINGS.missed_share * totals.centered_tss + totals.floor):
        return None
    return (
        f"The curve misses the means of the replicates at the {levels} distinct x, by "
        f"{missed / totals.centered_tss:.0%} of the variation in y, as the rule stopped at "
        f"{estimate.edf:.3g} degrees of freedom"
    )


def _swing(estimate: Estimate, problem: Problem) -> str | None:
    (margin,), y, x = estimate.design.margins, problem.sample.endog, problem.sample.x
    breaks = margin.space.breaks
    grid = np.interp(np.arange(8 * breaks.size - 7) / 8, np.arange(breaks.size), breaks)
    grid = np.clip(grid, x.min(), x.max())
    values, low, high = margin.space.rows(grid) @ estimate.coefficients, y.min(), y.max()
    beyond = np.maximum(low - values, values - high)
    if not beyond.max() > SETTINGS.swing * (high - low) > 0:
        return None
    (place,), value = margin.axis.labels(grid[[beyond.argmax()]], 4), values[beyond.argmax()]
    return (
        f"The curve swings to {value:.4g} near {margin.key} = {place}, where no row holds it, "
        f"although y runs only from {low:.4g} to {high:.4g}"
    )
