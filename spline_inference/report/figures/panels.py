"""What to draw for each term of a model, as functionals that any refit can answer too."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...basis.design import Design
from ...basis.factors import kronecker
from ...basis.points import Points
from ...basis.products import ProductTerm
from ...basis.terms import Term
from ...core.types import Array, Rows, identity
from ...fitting.effect_tests import row_name
from ...inference.uncertainty import Functional


def term_label(term: Term) -> str:
    """Return a term's name without its options."""
    if term.is_random or term.is_missing_level:
        return term.name
    if term.predictor is not None:
        return term.prefix + term_label(term.plain)
    if isinstance(term, ProductTerm):
        return f"f({', '.join(term.variables)})" + (f" by {term.by.key}" if term.by else "")
    splines = [
        f"f({', '.join(margin.key for margin in spline.margins)})" for spline in term.splines
    ]
    others = [covariate.key for covariate in term.covariates]
    if term.penalised and others:  # It is a whole curve for each level, and no interaction.
        return f"{splines[0]} by {others[0]}"
    return " * ".join(others + splines)


def tested_label(term: Term) -> str:
    """Return that of its test, which may cover its copies in all the levels of an outcome."""
    return term_label(term.plain if row_name(term) == term.plain.name else term)


@dataclass(frozen=True, eq=False)
class TermCurve:
    """The curve that multiplies one column of a spline term's covariates.

    It includes that column's own coefficient, so that it is the whole effect of the column. With
    no covariate it is centred instead, since its level belongs to the intercept.
    """

    term: Term
    column: int

    @classmethod
    def all_of(cls, design: Design, name: str) -> Iterator["TermCurve"]:
        return (cls(term, column) for term in design.named(name) for column in range(term.width))

    @property
    def label(self) -> str:
        names = Term("", tuple(self.term.covariates))
        return names.names[int(np.argsort(names.report_order)[self.column])]

    def at(self, points: Points, centre: Array | None = None) -> Functional:
        """`centre` has the x over which the mean is zero. By default they span the bounds."""

        def rows(design: Design) -> Rows:
            key = self.term.multiplier_key
            found = [
                candidate
                for candidate in design.named(self.term.name)
                if candidate.multiplier_key == key
            ]
            if not found:
                return Rows((points.count, design.size))
            (term,) = found
            ones = Rows(np.ones((points.count, 1)))
            space, column = term.margins[0].space, identity(term.width)[[self.column]]
            curve = design.place(
                term, kronecker([Term("", tuple(term.splines)).rows(points), column])
            )
            alias = design.alias(term)
            if points.by:
                return curve
            if term.penalised and design.additive:
                return curve + ones @ _height(design, term, self.column)
            if not term.covariates:
                x = np.linspace(*space.bounds, 101) if centre is None else centre
                mean = Rows(space.rows(np.clip(x, *space.bounds)).mean(axis=0)[None])
                return curve - ones @ design.place(term, mean)
            if alias is not None and np.count_nonzero(alias[:, self.column]) == 1:
                return curve + ones @ Rows(alias[None, :, self.column])
            if design.constrained_at_bound(term):
                return curve - ones @ design.intercept_rows(term)[[self.column]]
            return curve

        return rows


def _height(design: Design, term: Term, column: int) -> Rows:
    """Return what a smooth's `by` adds: a coefficient, or a group's level among the rest."""
    heights, key = Rows((term.width, design.size)), term.keys[1:]
    for other in design.terms:
        if not key or other.keys != key or other.splines or other.penalised:
            continue
        numeric = other.covariates[0].coding is None
        values = np.ones(1) if numeric else np.arange(float(term.width))
        heights += design.place(other, other.rows(Points.along(key[0], values)))
    if term.width == 1:
        return heights[[column]]
    return heights[[column]] - Rows(heights.mean(axis=0)[None])


def ordinary_terms(design: Design) -> list[Term]:
    """Return the terms of one column or one factor, but for those in a spline's curve."""
    included = {term.multiplier_key for term in design.spline_terms.values()}
    by = [smooth.keys[1:] for smooth in design.terms if smooth.penalised and smooth.is_curve]
    return [
        term
        for term in design.terms
        if not (term.splines or term.is_random or term.penalised)
        and len(term.covariates) == 1
        and (term.covariates[0].coding is not None or term.width == 1)
        and term.multiplier_key not in included
        and term.keys not in by
    ]


def columns_at(term: Term, values: Array) -> Functional:
    """Return the functional for an ordinary term's columns at these values."""

    def rows(design: Design) -> Rows:
        if term.name not in design.term_names:
            return Rows((values.size, design.size))
        return design.term_rows(term.name, Points.along(term.keys[0], values))

    return rows
