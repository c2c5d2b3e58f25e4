"""What an additive fit must warn of: batches, caps, distant rows and separated outcomes."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...basis.group_functions import InterceptAndSlope
from ...core.checks import listing
from ...core.errors import AssumptionWarning, BoundaryWarning, SeparationWarning
from ...core.sample import Sample
from ...core.types import Array, dense
from ...engine.fit import AdditiveFit
from ...engine.layouts import Binned
from ...engine.margins import SplineVariable
from ...engine.settings import SETTINGS
from ...engine.smoothness import is_capped
from ...solve.condensed import predictor
from ...solve.families import Binomial, Family

# On the scale of the link: a smooth whose standard error is mostly above this has no weights left.
_SEPARATED_SE = 3
# The deviance is measured in rows at even odds. Binary outcomes count as separated if it is under
# this share of the rarer outcome, and either it is under this many rows or no row is misclassified.
_SEPARATED_SHARE, _SEPARATED_ROWS = 0.1, 5
# A curve allows for milder batches too, but they hardly move a test.
_NOTABLE_DESIGN_EFFECT = 1.5


def batch_warnings(fit: AdditiveFit) -> list[AssumptionWarning]:
    effects: dict[str, float] = {}
    grouping: dict[str, None] = {}
    for average in (average for term in fit.terms for average in term.averages):
        if average.design_effect > _NOTABLE_DESIGN_EFFECT:
            key = average.level.term.keys[0]
            effects[key] = max(average.design_effect, effects.get(key, 1))
            # A random effect needs groups of several rows.
            if 2 * average.level.present.x.size <= fit.products.totals.nobs:
                grouping[key] = None
    if not effects:
        return []
    # Arithmetic in a random effect would be read as nesting, unless it stands in I().
    labels = (key if re.fullmatch(r"[\w.]+(\(.*\))?", key) else f"I({key})" for key in grouping)
    by_value = " + ".join(f"random_effect({label})" for label in labels)
    otherwise = by_value or "look for outliers or repeated rows, as few rows share a value"
    return [
        AssumptionWarning(
            f"The residuals are correlated among rows that share a value of {listing(effects, 8)}, "
            f"as in batches, with up to {max(effects.values()):.1f} times the variance of "
            "independent rows. The curves and their bands allow for that, but the tests and any "
            "other terms do not. In SplineGAM, add random_effect(batch) if a column names the "
            f"batches, and else {otherwise}."
        )
    ]


def cap_warnings(fit: AdditiveFit) -> list[BoundaryWarning]:
    warnings = []
    for term in (term for term in fit.terms if term.space is not None):
        if any(is_capped(average.leader) for average in term.averages):
            warnings.append(
                f"The curve in {term.term.keys[0]} has reached its cap on knots, so finer detail "
                "is smoothed over. If it is following a series' noise, give noise=; else fit parts "
                "of the range separately, or use SmoothingSpline."
            )
        if any(len(average.breaks) >= SETTINGS.most_breaks for average in term.averages):
            warnings.append(
                f"The curve in {term.term.keys[0]} has reached the cap of {SETTINGS.most_breaks} "
                "kinks and jumps, so any others are rounded off; fit parts of the range separately."
            )
    return list(map(BoundaryWarning, warnings))


def correlation_warnings(fit: AdditiveFit) -> list[BoundaryWarning]:
    warnings = []
    for term in fit.random:
        prior = term.group_prior
        if isinstance(term.term.factors[-1], InterceptAndSlope) and prior.at_zero.sum() == 1:
            warnings.append(
                f"In {term.term.name} the correlation of the intercepts and the slopes has run to "
                f"{np.sign(prior.covariance[0, 1]):+.0f}, which is a singular fit: the groups "
                "differ in only one way that the data can show. The other terms are still valid, "
                "but do not report that correlation; "
                "a random intercept alone may be enough."
            )
    return list(map(BoundaryWarning, warnings))


def unresolved(fit: AdditiveFit) -> Iterator[str]:
    """Describe each variable whose distant rows leave a smooth no room to follow the others."""
    for term in fit.smooths:
        variables = term.surface.variables if term.surface else ()
        levels = [v.level for v in variables if isinstance(v, SplineVariable)] or term.levels[:1]
        for layout in (level.layout for level in levels if isinstance(level.layout, Binned)):
            (margin,), crowd = layout.term.margins, layout.crowd
            space = margin.space
            if crowd is not None:
                yield (
                    f"Most of {margin.key} lies from {crowd[0]:.6g} to {crowd[1]:.6g}, which is "
                    f"too narrow to resolve in its range of {space.bounds[0]:.6g} to "
                    f"{space.bounds[1]:.6g}; drop the distant rows, or take logarithms."
                )


class Separation(NamedTuple):
    """The smooths in which Wald's test has lost its power, and the warnings that say so."""

    names: list[str]
    warnings: list[SeparationWarning]


def separation_of(fit: AdditiveFit) -> Separation:
    names = _separated_smooths(fit)
    texts = [
        f"The outcomes are all but separated in {name}: only its penalty keeps it finite, so its "
        "height and its intervals there mean little. Its test of no effect is by deviance."
        for name in names
    ]
    if not names and _all_separated(fit):
        names = [term.term.name for term in fit.smooths if fit.edf_of(term) > 0]
        among = f", {listing(names, 8)} among them," if names else ""
        texts.append(
            f"The terms together{among} all but separate the outcomes: only the penalties keep the "
            "fit finite, so its heights, intervals and tests mean little, though it may classify "
            "well. Use fewer terms."
        )
    return Separation(names, list(map(SeparationWarning, texts)))


def _separated_smooths(fit: AdditiveFit) -> list[str]:
    """Return the smooths that drive the means to a bound, where the working weights vanish."""
    if not (isinstance(loss := fit.problem.loss, Family) and loss.can_separate):
        return []
    model, names = fit.model, []
    for term in fit.smooths:
        columns, mass = term.block.columns.values, fit.products.masses[term.number]
        rows = model.slices[term.block]
        # A surface's nodes are functions with a mean square of about one.
        shares = np.full(mass.size, 1 / len(term.levels)) if term.surface else mass / mass.sum()
        squares = dense(columns.T @ (sparse.diags_array(shares) @ columns))
        roots = model.posterior.dense_root[rows], model.posterior.sparse_root[rows]
        variance = sum(np.sum(squares * dense(root @ root.T)) for root in roots)
        if model.posterior.scale * variance * term.levels[0].multiplier ** 2 > _SEPARATED_SE**2:
            names.append(term.term.name)
    return names


def _all_separated(fit: AdditiveFit) -> bool:
    """Whether the terms jointly separate binary outcomes, even if no single term does."""
    family = fit.problem.loss
    # A row at even odds adds 2 log 2 to the deviance.
    uncertain_rows = fit.estimate.deviance / (2 * np.log(2))
    if not (isinstance(family, Binomial) and fit.smooths):
        return False
    if uncertain_rows >= _SEPARATED_SHARE * fit.problem.totals.weight / 2:
        return False

    def tally(rows: Sample) -> Array:
        y, mean = rows.endog, family.mean(rows, predictor(fit.design, fit.coefficients, rows))
        return np.array([y == 0, y == 1, y % 1 > 0, np.abs(y - mean) > 0.5]) @ rows.full_weights

    noes, yeses, between, misclassified = fit.problem.over_rows(tally)
    few_uncertain = uncertain_rows < _SEPARATED_SHARE * min(noes, yeses)
    return bool(
        few_uncertain and not between and (uncertain_rows < _SEPARATED_ROWS or not misclassified)
    )
