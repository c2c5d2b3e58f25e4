"""Curves along one variable, with the others held: slices of a term, or of the whole fit."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from ...basis.design import Design
from ...basis.factors import NEW_LEVEL
from ...basis.points import Points
from ...basis.terms import Term
from ...core.checks import listing, show
from ...core.errors import InputError
from ...core.types import Array, Rows
from ...formula.reader import FormulaReader, as_rows
from ...inference import prediction
from ...inference.uncertainty import Functional
from ...questions.groups import MOST_GROUPS
from ...questions.section import held_inputs, one_row, variables
from ..family_notes import mean_name
from ..numbers import place
from . import canvas
from .directions import Direction, name_levels
from .scene import CENTRED, Scene

# More bands than this hide each other, so more curves go without.
_MOST_BANDS = 6


def _draw_levels(
    scene: Scene,
    ax: Any,
    along: Direction,
    curves: Mapping[str, Functional],
    scale: Callable[[Array], Array] | None = None,
) -> None:
    """Draw the value of each curve at each level, side by side and with its interval."""
    places = np.arange(along.slices.size)
    for number, (name, functional) in enumerate(curves.items()):
        values, *limits = map(scale or np.asarray, scene.band(functional, False))
        x = places + 0.4 * ((number + 0.5) / len(curves) - 0.5)
        ax.vlines(x, *limits, color=f"C{number}")
        ax.plot(x, values, "D", ms=5, color=f"C{number}", ls=":", label=name)
    name_levels(ax, along.texts(along.slices))
    ax.set_xlim(-0.5, places.size - 0.5)
    canvas.label(ax, along.key)
    canvas.legend(ax)


def _sum_of(terms: Sequence[Term], points: Points) -> Functional:
    def rows(design: Design) -> Rows:
        names = dict.fromkeys(term.name for term in terms)
        return sum(
            (design.term_rows(name, points) for name in names), Rows((points.count, design.size))
        )

    return rows


def draw_slices(
    scene: Scene,
    directions: Sequence[Direction],
    terms: Sequence[Term],
    held: Mapping[str, float],
    title: str,
    derivative: int,
    ax: Any,
) -> None:
    """Draw the sum of some terms along the first direction, at a few values of the others."""
    along, *others = directions
    # With two other variables, each keeps only its ends.
    choices = [d.slices if d.is_discrete or len(others) == 1 else d.slices[[0, -1]] for d in others]
    first = along.points(derivative)
    curves = {}
    for values in islice(product(*choices), MOST_GROUPS):
        fixed = dict(zip((other.key for other in others), values, strict=True)) | dict(held)
        inputs = {key: np.full(first.count, value) for key, value in fixed.items()}
        points = Points({**inputs, **first.inputs}, first.count, first.by, first.slopes)
        curves[", ".join(map(Direction.label, others, values))] = _sum_of(terms, points)
    _draw_curves(scene, ax, along, curves, scene.predictor + CENTRED, derivative)
    count = math.prod(choice.size for choice in choices)
    if count > len(curves):
        title += f", {len(curves)} of {count}"
    canvas.label(ax, title=title)


def _draw_curves(
    scene: Scene,
    ax: Any,
    along: Direction,
    curves: Mapping[str, Functional],
    height: str,
    derivative: int,
    scale: Callable[[Array], Array] | None = None,
) -> None:
    if along.is_discrete:
        _draw_levels(scene, ax, along, curves, scale)
        canvas.label(ax, y=height)
        return
    banded = len(curves) <= _MOST_BANDS
    for number, (name, functional) in enumerate(curves.items()):
        scene.curve(ax, along.abscissa, functional, derivative, name, number, scale, banded=banded)
    scene.finish(ax, along.abscissa, height, derivative)


def _along(scene: Scene, term: Any, given: Any) -> Direction:
    """Return the one input of a term, or the one behind a column, that `at` leaves free."""
    fit, design = scene.fit, scene.estimate.design
    keys = [margin.key for margin in design.margins] + design.fixed_keys
    if isinstance(term, str) and term in fit.spec.column_names:
        keys = [key for key in keys if variables(fit, key) == {term}][:1]
    else:
        keys = design.fixed_keys if term is None else design.named(design.find(term))[0].keys
        keys = [key for key in keys if not variables(fit, key) <= set(given)] or keys
    if len(keys) != 1:
        raise InputError(
            f"term is {show(term)}, and at needs one variable to draw along; give one of "
            f"{listing(sorted(variables(fit, *(keys or design.fixed_keys))), 12)}."
        )
    return Direction.of(fit, keys[0])


def draw_prediction(
    scene: Scene, term: Any, at: Any, derivative: int, linear: bool, ax: Any
) -> None:
    """Draw the whole fit along one variable, for each row of `at`. The rest are typical."""
    fit, design, reader = scene.fit, scene.estimate.design, scene.fit.spec.reader
    table = pd.DataFrame(index=[0]) if isinstance(at, Mapping) and not at else as_rows(at)
    if table is None or not 0 < len(table) <= MOST_GROUPS or not isinstance(reader, FormulaReader):
        raise InputError(
            f"at is {show(at)}; give a formula's other columns one value or up to {MOST_GROUPS}, "
            "as in {'z': [1, 2]}."
        )
    one_row(fit, dict.fromkeys(at, 0) if isinstance(at, Mapping) and at else None)
    along = _along(scene, term, table)
    if derivative and along.is_discrete:
        raise InputError(f"{along.key} has levels, and so no derivative; drop that.")
    if held_too := variables(fit, along.key) & set(table):
        if len(held_too) == table.shape[1]:
            raise InputError(f"at holds only {min(held_too)}, which is drawn along; name others.")
        table = table.drop(columns=list(held_too))
    first = along.points(derivative)
    others = [key for key in design.keys if key != along.key]
    if tied := [key for key in others if variables(fit, key) & variables(fit, along.key)]:
        raise InputError(
            f"{tied[0]} changes with {along.key}, so at cannot hold it; use get_prediction."
        )
    unset = [key for key in others if not variables(fit, key) <= set(table)]
    usual = [Direction.of(fit, key) for key in unset if key not in design.groups]
    typical = {key: np.array([NEW_LEVEL]) for key in unset}
    typical |= {direction.key: np.array([direction.typical]) for direction in usual}
    curves = {}
    for number in range(len(table)):
        row = table.iloc[[number]]
        held = typical | held_inputs(fit, row, others)
        inputs = {key: np.repeat(value, first.count, axis=0) for key, value in held.items()}
        points = Points({**inputs, **first.inputs}, first.count, first.by, first.slopes)
        name = ", ".join(f"{name} = {place(value) or 'missing'}" for name, (value,) in row.items())
        curves[name or "fit"] = prediction.at(points, None)
    if derivative or linear:
        height, scale = scene.predictor, None
    else:
        height, scale = mean_name(fit), fit.spec.link.function.inverse
    _draw_curves(scene, ax, along, curves, height, derivative, scale)
    if usual:
        canvas.footnote(ax, "At " + ", ".join(d.label(d.typical) for d in usual))
