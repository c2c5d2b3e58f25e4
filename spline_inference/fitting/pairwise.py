"""The differences among the levels of a category, as weights on the reported coefficients."""

import numpy as np

from ..core.checks import listing, show
from ..core.errors import AssumptionWarning, InputError, warn
from ..core.types import Array
from .fit import Fit


def pairwise_contrasts(
    fit: Fit, name: str, labels: list | None
) -> tuple[list[str], Array, str, Array]:
    """Return each pair's label and weights, the term's full name, and its coding."""
    design = fit.estimate.design
    terms = {
        candidate.name: candidate
        for candidate in design.terms
        if len(candidate.keys) == 1
        and fit.spec.levels(candidate.keys[0])
        and not candidate.is_random
    }
    if (term := terms.get(design.find(name))) is None:
        raise InputError(
            f"term_name is {show(name)}, which is no category; choose from "
            f"{listing(terms) or 'none'}, or compare places on a curve with get_contrast."
        )
    levels, coding = fit.spec.levels(term.keys[0]), np.asarray(term.covariates[0].coding)
    if len(labels := list(levels) if labels is None else labels) != len(levels):
        raise InputError(f"factor_labels has {len(labels)} names; give {len(levels)}.")
    # A smooth has mean zero, so beside it the main effect is an average difference.
    if others := [t.name for t in design.with_interactions(term.name) if not t.penalised][1:]:
        warn(
            f"{term.name} also enters {listing(others)}, so these differences hold only where "
            "that is zero; use get_contrast to compare the levels at a place.",
            AssumptionWarning,
        )
    first, second = np.triu_indices(len(levels), 1)
    weights = np.zeros((first.size, len(design.names)))
    weights[:, design.slices[term.name]] = coding[second] - coding[first]
    pairs = [f"{labels[high]}-{labels[low]}" for low, high in zip(first, second, strict=True)]
    return pairs, weights, term.name, coding
