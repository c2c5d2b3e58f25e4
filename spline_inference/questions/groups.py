"""The curves that one spline makes with its interactions: one for each group."""

from itertools import islice, product
from typing import Any

import numpy as np

from ..basis.factors import MissingLevel
from ..basis.terms import Term
from ..core.types import Array
from ..fitting.fit import Fit
from .section import Section, averages_out

# More curves than this can be told apart in neither a plot nor a summary.
MOST_GROUPS = 12


def leading_terms(fit: Fit) -> list[Term]:
    """Return the splines in one variable, but for those that interact with another of them."""
    design = fit.estimate.design
    curves = [term for term in design.spline_terms.values() if term.is_curve]
    interacting = {
        t.name
        for curve in curves
        for t in design.with_interactions(curve.name)
        if t.name != curve.name
    }
    return [term for term in curves if term.name not in interacting]


def by_group(
    fit: Fit, term: Term, held: dict[str, Array], post_selection: bool = False, also: Any = ()
) -> dict[str, Section]:
    """Return the curve, by its label, at each level of the categories that are not `held`.

    A number that multiplies the term stands at one, and one that changes it at its median, or at
    each of two values. The groups of the inputs in `also` are told apart even if they are parallel.
    """
    design, (margin,) = fit.estimate.design, term.margins
    # A pure interaction with a number is averaged over, and one with a category has its curves.
    levelled = [key for key in design.keys if fit.spec.levels(key)]
    known, choices = [margin.key, *held, *levelled], {}
    terms = [t for t in design.with_interactions(term.name) if not averages_out(t, known)]
    if any(other.key != margin.key and other.key not in held for t in terms for other in t.margins):
        return {}
    covariates = (
        covariate
        for t in design.terms
        for covariate in t.covariates
        if t in terms or covariate.key in also
    )
    for covariate in covariates:
        if isinstance(covariate, MissingLevel):
            continue
        if covariate.key == margin.key or covariate.key in held:
            continue
        if covariate.coding is not None:
            levels = enumerate(fit.spec.level_labels(covariate.key))
            choices[covariate.key] = [
                (f"{covariate.key} = {name}", np.array([code])) for code, name in levels
            ]
        else:
            values = [1] if covariate.key in term.keys else fit.typical().get(covariate.key, [0])
            shape = (1, covariate.size) if covariate.size > 1 else 1
            choices[covariate.key] = [
                (f"{covariate.key} = {x:.6g}", np.full(shape, x)) for x in values
            ]
    found = {}
    for group in islice(product(*choices.values()), MOST_GROUPS):
        inputs = {key: value.astype(float) for key, (_, value) in zip(choices, group, strict=True)}
        label = ", ".join(name for name, _ in group)
        found[label] = Section(fit, margin, term.name, held | inputs, post_selection)
    return found
