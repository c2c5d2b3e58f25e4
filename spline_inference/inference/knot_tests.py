"""Smith's tests: whether a knot can go, and whether a derivative jumps there."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.jumps import PlusColumns
from ..core.checks import Faults, listing, show
from ..core.errors import NotApplicableError
from ..core.types import IntArray
from ..solve.estimate import Estimate
from .contrasts import Contrasts, HypothesisTest

# Gives the coefficients of a spline's knotted columns, and which of them belong to each column.
Estimator = Callable[[PlusColumns], tuple[Contrasts, IntArray]]


def knot_table(
    splines: list[PlusColumns],
    estimator: Estimator,
    test: Callable[[Contrasts], HypothesisTest],
) -> pd.DataFrame:
    """Return a row for each knot of a curve, and for each column of a node."""
    records = []
    for plus in (plus for plus in splines if plus.knotted.size):
        contrasts, members = estimator(plus)
        columns, se, factorials = plus.knotted, contrasts.se, plus.factorials
        nodes = len(plus.spline.margins) > 1
        owners = columns if nodes else plus.knots[columns, 0]
        for group in np.split(np.arange(columns.size), np.flatnonzero(np.diff(owners)) + 1):
            column, first = columns[group[0]], members[group[0], 0]
            outcome = test(contrasts.take(members[group].ravel()))
            jump = factorials[column] * np.array([contrasts.values[first], se[first]])
            found = outcome.statistic, int(outcome.df_num), outcome.pvalue
            powers = tuple(plus.powers[column].tolist())
            records.append((plus.name, plus.place(column), *jump, *found, powers))
    names = ["term", "knot", "jump", "se", "F", "df", "pvalue", "powers"]
    has_nodes = any(len(plus.spline.margins) > 1 for plus in splines)
    return pd.DataFrame(records, columns=names)[names if has_nodes else names[:-1]]


def knot_tests(estimate: Estimate, term: str | None) -> pd.DataFrame:
    """Test the knots of one term, or of all the terms that are not penalised."""

    def estimator(plus: PlusColumns) -> tuple[Contrasts, IntArray]:
        rows, members = plus.rows(plus.knotted)
        return Contrasts.of(estimate, rows), members

    splines = PlusColumns.all_of(estimate.design, term)
    tested = [plus for plus in splines if not plus.terms[0].penalised]
    if splines and not tested:
        splines[0].terms[0].require_unpenalised("A test of one knot")
    return knot_table(tested, estimator, lambda contrasts: contrasts.test(estimate))


def continuity_test(
    estimate: Estimate,
    knot: Any,
    derivative: Any,
    term: str | None,
    refit: Callable[[Design], Estimate],
) -> HypothesisTest:
    """Test one jump, in a larger spline if the fitted one forbids it."""
    chosen = estimate.design.spline_term(term)
    chosen.require_unpenalised("A test of one jump")
    if len(chosen.margins) > 1:
        raise NotApplicableError(
            f"The term {chosen.name!r} has nodes in two variables; test_knots() tests each of them."
        )
    spline, (margin,) = chosen.splines[0], chosen.margins
    space = margin.space
    with Faults() as faults:
        faults.integer("derivative", derivative, 0, space.degree)
        with faults.gathering():
            number = margin.find_knot(margin.axis.to_floats([knot], "knot")[0])
            faults.require(
                number is not None,
                f"knot is {show(knot)}, which is not a knot of this fit; its knots are "
                f"{listing(margin.knot_labels, 12) or 'none'}.",
            )
    assert number is not None
    if space.continuity[number] >= derivative:
        continuity = np.where(
            np.arange(space.knots.size) == number, derivative - 1, space.continuity
        )
        larger = spline.with_spaces([replace(space, continuity=continuity)])
        estimate, spline = refit(estimate.design.with_spline(chosen.name, spline, larger)), larger
    plus = PlusColumns(estimate.design, chosen.name, spline)
    column = np.flatnonzero((plus.knots[:, 0] == number) & (plus.powers[:, 0] == derivative))
    subject = f"derivative {derivative}" if derivative else "the curve"
    null = f"{subject} does not jump at {margin.key} = {margin.knot_labels[number]}"
    return Contrasts.of(estimate, plus.rows(column)[0]).test(estimate, null)
