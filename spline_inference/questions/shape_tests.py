"""Whether the data contradict a shape."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..basis.shapes import Shape
from ..basis.space import SplineSpace
from ..core.checks import generator
from ..core.counted import counted_quantile
from ..core.errors import AssumptionWarning, NotApplicableError, warn
from ..core.types import Array, Rows
from ..fitting.fit import Fit
from ..inference.contrasts import Contrasts, HypothesisTest
from ..inference.linearity import with_curves
from ..inference.shape_tests import differences, lowest_test
from ..solve.estimate import Estimate
from .groups import by_group
from .section import Section


@dataclass(frozen=True)
class ShapeSettings:
    # The fewest for given knots, and the most. A dip between two of them is not seen.
    places: tuple[int, int] = (32, 128)
    # Independent rows in a piece. Two go to its line, and a robust variance needs far more.
    rows_each: tuple[int, int] = (5, 20)
    # The cost of a shape is the chi-square by which it worsens the fit. Above this it is tested.
    cost_to_test: float = 6
    pvalue_to_warn: float = 0.001
    # Where the rows are not in memory there is no test, and a fit warns above this cost.
    cost_to_warn: float = 30


SETTINGS = ShapeSettings()


def _in_pieces(section: Section) -> tuple[Estimate, Array]:
    """Return a fit of separate lines, on stretches chosen without y, and the mean x of each.

    A line's height there is the mean of the true curve, and such means have that curve's shape.
    """
    fit, key = section.fit, section.margin.key
    sample, terms = fit.problem.sample, [term for term in section.terms if term.is_curve]
    x, rows = sample.inputs[key], fit.cov_type.independent_rows(fit.estimate.totals.nobs)
    count = rows / SETTINGS.rows_each[fit.cov_type.robust] / sum(term.width for term in terms)
    # A few counts or outcomes, or a quantile's few rows, are too far from normal for the finest.
    count = int(np.clip(count, 3, SETTINGS.places[fit.spec.link.known_noise]))
    distinct, shares = np.unique(x), np.arange(1, count)
    cuts = counted_quantile(x, sample.frequencies, shares / count)
    after = np.unique(distinct.searchsorted(cuts, "right"))
    after = np.arange(1, distinct.size) if distinct.size <= count else after[after < distinct.size]
    breaks = np.r_[distinct[0], (distinct[after - 1] + distinct[after]) / 2, distinct[-1]]
    space, estimate = SplineSpace(breaks, 1, np.full(after.size, -1)), fit.estimate
    design, piece = with_curves(estimate.design, terms, space), space.locate(x)
    centres = np.bincount(piece, x * sample.full_weights) / np.bincount(piece, sample.full_weights)
    if design.penalised:
        return fit.refit(design), centres
    working = fit.problem.at(estimate.design, estimate.coefficients)
    working = working.with_rows(working.source)
    return fit.cov_type.apply(working.fit(design), working), centres


def _heights(section: Section) -> tuple[Estimate, Array]:
    """Return a fit free of any search or penalty, and the places to compare its heights."""
    fit, path = section.fit, section.fit.outcome.path
    chosen = bool(path and path.chose) and not section.margin.space.pins
    if chosen or any(term.penalised for term in section.terms):
        return _in_pieces(section)
    breaks = section.breaks
    steps = np.linspace(0, breaks.size - 1, np.clip(2 * breaks.size, *SETTINGS.places))
    return fit.estimate, np.interp(steps, np.arange(breaks.size), breaks)


def shape_test(section: Section, shape: Shape, seed: Any = None) -> HypothesisTest:
    if section.margin.space.periodic or any(
        term.margins and not term.is_curve for term in section.terms
    ):
        raise NotApplicableError("A periodic curve or a surface has no shape to test.")
    estimate, u = _heights(section)
    weights = Rows(differences(u, shape))
    found = Contrasts.of(estimate, weights @ section.rows(u)(estimate.design))
    null = f"the curve in {section.margin.key} is {' and '.join(shape)}"
    found = found if estimate.testable else replace(found, root=np.nan * found.root)
    # A robust variance of a few pieces is itself uncertain, and so is an estimated noise.
    robust_df = 2 * SETTINGS.rows_each[1] if section.fit.cov_type.robust else np.inf
    df = min(estimate.df_wald, robust_df, section.fit.noise.df(estimate))
    test = lowest_test(found, df, null, generator(seed))
    caveat = f" They are among the heights at {u.size} places, so a narrower dip may be missed."
    return replace(test, note=test.note and test.note + caveat)


def _reversal(fit: Fit) -> str:
    falls = fit.spec.link.function.deriv(np.array([0.5]))[0] < 0
    if falls:
        return " The shape is on the scale of the link, which turns the mean upside down."
    return ""


def _contradictions(fit: Fit) -> Iterator[str]:
    for name, (shape, cost) in fit.outcome.details.shapes.items():
        term, null = fit.estimate.design.spline_terms[name], " and ".join(shape)
        if not fit.problem.in_memory:
            if cost > SETTINGS.cost_to_warn:
                yield f"the curve in {term.keys[0]} is {null}"
            continue
        sections = by_group(fit, term, {}) if cost > SETTINGS.cost_to_test else {}
        for label, section in sections.items():
            if (test := shape_test(section, shape)).pvalue < SETTINGS.pvalue_to_warn:
                where = f", where {label}" if label else ""
                yield f"{test.null}{where} (p = {test.pvalue:.1g})"


def with_shapes_checked(fit: Fit) -> Fit:
    """Warn of each shape that a fit was given and the data clearly contradict, and note that."""
    details, cautions = fit.outcome.details, []
    for null in _contradictions(fit):
        if details.batched:
            # Batch effects, like a wrong shape, give the rows at one x residuals of the same sign.
            text = (
                f"The data contradict that {null}. Batch effects can look the same, so allow for "
                "any first. If there are none, the fit misleads; drop the shape."
            )
        else:
            text = f"The data contradict that {null}, so the fit misleads; drop the shape."
        cautions.append(text + _reversal(fit))
        warn(cautions[-1], AssumptionWarning)
    if cautions:
        fit.outcome = fit.outcome.with_details(cautions=[*details.cautions, *cautions])
    return fit


def shape_notes(fit: Fit) -> list[str]:
    terms, shapes = fit.estimate.design.spline_terms, fit.outcome.details.shapes
    notes = []
    for name, (shape, _) in shapes.items():
        curve = (
            f"The term {name}"
            if name in fit.outcome.details.terms
            else f"The curve in {terms[name].keys[0]}"
        )
        notes.append(
            f"{curve} is held to be {' and '.join(shape)}. If that is true, its band stays valid "
            f"where it binds. Tests of the term do not assume it.{_reversal(fit)}"
        )
    return notes
