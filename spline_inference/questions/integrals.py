"""The integral of a fitted curve, between limits as the user gives them."""

from typing import Any

import numpy as np

from ..basis import functionals
from ..basis.curve import Curve
from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.points import Points
from ..core.checks import Faults, show
from ..core.errors import InputError, NotApplicableError
from ..core.types import Array, Rows
from ..fitting.fit import Fit
from ..formula.raw_column import RawColumn
from ..inference.drift import Evaluation, PointFunctional
from ..inference.prediction import check_reach
from ..inference.uncertainty import Functional
from .section import Section

# A drift is no polynomial, but a Gauss rule of this degree gives its variance to five digits.
_DRIFT_DEGREE = 31


def limits_of(margin: Margin, raw: RawColumn | None, a: Any, b: Any, extrapolate: str) -> Array:
    """Return two limits as floats in the user's column, by default its ends."""
    axis, ends = (raw.axis, raw.ends) if raw else (margin.axis, margin.space.ends)
    limits = np.array([np.nan, np.nan] if ends is None else ends)
    with Faults() as faults:
        faults.choice("extrapolate", extrapolate, functionals.EXTRAPOLATIONS)
        for place, (side, limit) in enumerate(zip("ab", (a, b), strict=True)):
            with faults.gathering():
                value = limits[[place]] if limit is None else axis.to_floats(limit, side)
                usable = len(value) == 1 and np.isfinite(value[0])
                if faults.require(usable, f"{side} is {show(limit)}; give one finite limit."):
                    limits[place] = value[0]
    return limits


def integral_of(fit: Fit, term: str | None, a: Any, b: Any, extrapolate: str) -> Functional:
    estimate, fitted = fit.estimate, Curve.of(fit.estimate.design, term)
    margin, name = fitted.margin, estimate.design.spline_term(term).name
    if term is None and estimate.design.keys != [margin.key]:
        raise NotApplicableError(
            f"The model depends on more than {margin.key}; pass term= to integrate one term."
        )
    raw = RawColumn.of(fit.spec.reader, margin)
    nodes = start, stop = limits_of(margin, raw, a, b, extrapolate)
    if raw is not None:
        coefficients = fitted.coefficients @ estimate.coefficients
        nodes, weights = raw.quadrature(
            lambda u: functionals.evaluate(margin.space, u, 0, extrapolate).dot(coefficients),
            start,
            stop,
        )
    check_reach([margin], {margin.key: np.array([nodes.min(), nodes.max()])}, extrapolate)

    def rows(design: Design) -> Rows:
        curve = Curve.of(design, term and name)
        space = curve.margin.space
        if raw is None:
            return functionals.integral(space, start, stop, extrapolate) @ curve.coefficients
        return (
            Rows(functionals.weighted_sum(space, nodes, weights, extrapolate)[None])
            @ curve.coefficients
        )

    if raw is None:
        nodes, weights = _drift_rule([margin], start, stop)
    # The curve is the one that multiplies any covariate.
    inputs = {
        covariate.key: np.full(len(nodes), float(covariate.coding is None))
        for covariate in estimate.design.spline_terms[name].covariates
    }
    points = Points(inputs | {margin.key: nodes}, len(nodes), extrapolate=extrapolate)
    return PointFunctional(rows, (Evaluation(points, name, weights=Rows(weights[None])),))


def _drift_rule(margins: list[Margin], start: float, stop: float) -> tuple[Array, Array]:
    ends = np.ravel([margin.space.domain for margin in margins])
    return functionals.gauss_rule(ends, start, stop, _DRIFT_DEGREE)


def integral_along(section: Section, a: Any, b: Any, extrapolate: str) -> Functional:
    """Return the integral of a curve for which other inputs are held."""
    margin, raw = section.margin, RawColumn.of(section.fit.spec.reader, section.margin)
    if section.left_out:
        raise InputError(f"The curve's level depends on {section.left_out[0]}; add that to at.")
    start, stop = limits_of(margin, raw, a, b, extrapolate)
    ends = np.array([start, stop])
    check_reach([margin], {margin.key: ends if raw is None else raw.transformed(ends)}, extrapolate)

    if raw is None:
        nodes, weights = _drift_rule(section.margins, start, stop)
    else:
        nodes, weights = raw.quadrature(section.values, start, stop)
    heights, total = section.rows(nodes, 0, extrapolate), Rows(weights[None])

    def rows(design: Design) -> Rows:
        if raw is not None:
            return total @ heights(design)
        spaces = [other.space for other in design.margins if other.key == margin.key]
        cuts = np.concatenate([functionals.joins(space, start, stop) for space in spaces])
        places, shares = functionals.gauss_rule(cuts, start, stop, section.degree)
        return Rows(shares[None]) @ section.rows(places, 0, extrapolate)(design)

    evaluations = (evaluation._replace(weights=total) for evaluation in heights.evaluations)
    return PointFunctional(rows, tuple(evaluations))
