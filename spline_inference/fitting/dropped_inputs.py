"""Inputs that a search dropped from a fit, and that its refits may still need."""

from dataclasses import replace
from typing import Any

from ..basis.design import Design
from ..basis.points import Points
from ..core.checks import listing
from ..core.errors import InputError
from ..formula.reader import FormulaReader
from .fit import Fit


def with_dropped_inputs(fit: Fit, points: Points, exog: Any, derivative: Any) -> Points:
    """Add the variables that the search dropped, if they are given: a refit may keep them."""
    reader, refits = fit.spec.reader, fit.refits
    if refits is None or exog is None or not isinstance(reader, FormulaReader):
        return points
    dropped = [
        term for term in refits.pilot.design.terms if not set(term.keys) <= set(points.inputs)
    ]
    given = [term for term in dropped if reader.is_given(exog, term.keys)]
    if len(given) < len(dropped) and refits.mean_row is None:
        raise InputError(
            f"The refits need {listing(term.name for term in dropped)}; add their columns."
        )
    if not given:
        return points
    wider = fit.spec.points(exog, derivative, Design((*fit.estimate.design.terms, *given)))[0]
    return replace(wider, extrapolate=points.extrapolate)
