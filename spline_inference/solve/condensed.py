"""Shortcuts for many rows along one x: a few rows that nearly stand for them, and quick values."""

import numpy as np
from scipy import special
from statsmodels.genmod.families import links

from ..basis.design import Design
from ..basis.points import Points
from ..basis.products import ProductTerm
from ..basis.space import SplineSpace
from ..core.sample import RowSource, Sample, observed
from ..core.types import Array
from .families import Family, Poisson
from .intervals import locate

# In each interval. The error falls with their square, and leaves a test about three digits.
NODES = 64
# Below these rows the shortcuts save nothing, and above this degree powers lose digits.
_MANY_ROWS, _HIGHEST_DEGREE = 4_096, 5


def _is_plain_curve(design: Design) -> bool:
    """Whether it is one spline, with any intercept, and all the rows within its bounds."""
    alone = len(design.margins) == 1 and not any(term.covariates for term in design.terms)
    return alone and design.margins[0].space.reach is None


def predictor(design: Design, coefficients: Array, rows: Sample) -> Array:
    """Return the linear predictor at some rows, by Horner's rule where that serves."""
    values, quick = np.zeros(len(rows)), len(rows) >= _MANY_ROWS
    for term, start in zip(design.terms, design.starts, strict=False):
        term_coefficients = coefficients[start : start + term.size]
        spaces = [margin.space for margin in term.margins]
        if not term.factors:
            values += term_coefficients * term.loadings(rows.inputs)
        elif isinstance(term, ProductTerm):
            parts = rows.blocks(Design((term,)).block_rows)
            values += np.concatenate(
                [term.table(Points(p.inputs, len(p))) @ term_coefficients for p in parts]
            )
        elif quick and len(term.keys) == len(spaces) == 1 and _suits_horner(spaces[0]):
            curve = _horner(spaces[0], term_coefficients, rows.inputs[term.keys[0]])
            if term.predictor:
                curve = curve * term.loadings(rows.inputs)
            if term.penalised:
                curve = curve * observed(rows.inputs, term.keys)
            values += curve
        else:
            alone = Design((term,))
            parts = (
                alone.rows_at(part.inputs, len(part)) for part in rows.blocks(alone.block_rows)
            )
            values += np.concatenate([part @ term_coefficients for part in parts])
    return values


def _suits_horner(space: SplineSpace) -> bool:
    within = space.domain == space.bounds
    return type(space) is SplineSpace and within and space.degree <= _HIGHEST_DEGREE


def _horner(space: SplineSpace, coefficients: Array, x: Array) -> Array:
    interval, starts = locate(x, space.breaks).astype(np.intp), space.breaks[:-1]
    run, values = x - starts.take(interval), np.zeros(x.size)
    for power in range(space.degree, -1, -1):
        slopes = space.local(starts, power).dot(coefficients)
        values *= run
        values += (slopes / special.factorial(power)).take(interval)
    return values


def condensed(source: RowSource, family: Family, design: Design) -> Sample | None:
    """Return weighted rows on a grid, or None if the model does not allow them.

    A deviance is linear in y, up to a constant, and smooth in x between the knots. So each row
    can be shared between the two nodes beside it. An exposure becomes part of the weight.
    """
    if not _is_plain_curve(design):
        return None
    (margin,), breaks = design.margins, design.margins[0].space.breaks
    size, sums = NODES * (breaks.size - 1), np.zeros((2, NODES * (breaks.size - 1)))
    for rows in source.blocks():
        weights, x = rows.full_weights, rows.inputs[margin.key]
        if "offset" in rows.extras and not (
            isinstance(family, Poisson) and isinstance(family.link, links.Log)
        ):
            return None
        interval = locate(x, breaks).astype(np.intp)
        place = (x - breaks.take(interval)) * ((NODES - 1) / np.diff(breaks)).take(interval)
        left = np.minimum(place.astype(np.intp), NODES - 2)
        share, left = np.clip(place - left, 0, 1), left + NODES * interval
        for total, values in zip(
            sums, (weights * np.exp(rows.offset), weights * rows.endog), strict=True
        ):
            right = np.bincount(left, values * share, size)
            total += np.bincount(left, values, size) - right + np.roll(right, 1)
    nodes = np.linspace(breaks[:-1], np.nextafter(breaks[1:], -np.inf), NODES, axis=1).ravel()
    used = sums[0] > 1e-12 * sums[0].max()
    y = family.possible(sums[1, used] / sums[0, used])
    return Sample(y, {margin.key: nodes[used]}, sums[0, used])
