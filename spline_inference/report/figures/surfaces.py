"""The pictures of a term in several variables: maps, and slices with bands."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from ...basis.jumps import PlusColumns
from ...basis.points import Points
from ...basis.products import ProductTerm
from ...basis.terms import Term
from ...core.extras import require
from ...core.sample import Sample, observed
from ...core.types import Array, BoolArray
from ...fitting.fit import Fit
from ...questions.groups import MOST_GROUPS
from ...questions.section import variables
from . import canvas
from .directions import Direction
from .panels import term_label
from .scene import Scene
from .slices import draw_slices

Painter = Callable[[Any], None]
_SIDE = 90
# A smooth is drawn up to this share of the square's side from the nearest row.
REACH = 0.1
_MOST_MARKS = 5_000


def _places(rows: Sample, term: Term, column: int, sides: Sequence[Direction]) -> list[Array]:
    """Return where the rows of one column of a term's `by` lie on its map."""
    has_them = observed(rows.inputs, [side.key for side in sides])
    chosen = term.multipliers(Points(rows.inputs, len(rows)))[:, column] * has_them != 0
    values = [rows.inputs[side.key][chosen] for side in sides]
    return [
        s.margins[0].space.folded(x) if s.margins else x for s, x in zip(sides, values, strict=True)
    ]


def _far_from_rows(fit: Fit, term: Term, column: int, sides: Sequence[Direction]) -> BoolArray:
    """Mark the cells of the picture that no row is near, if the rows can be read."""
    if not fit.has_rows:
        return np.zeros((_SIDE, _SIDE), dtype=bool)
    counts, ends = np.zeros((_SIDE, _SIDE)), [side.ends for side in sides]
    for rows in fit.problem.source.blocks():
        x, z = _places(rows, term, column, sides)
        counts += np.histogram2d(x, z, _SIDE, ends)[0].T
    # Rows on a coarse grid still fill it.
    steps = [np.diff(np.flatnonzero(counts.any(axis=axis))) for axis in (0, 1)]
    half_cell = np.linalg.norm([np.median(step) if step.size else 0 for step in steps]) / 2
    reach = max(REACH * _SIDE, float(half_cell) + 1)
    return np.asarray(ndimage.distance_transform_edt(counts == 0) > reach)


def _draw_nodes(fit: Fit, term: Term, ax: Any) -> None:
    plus = PlusColumns(fit.estimate.design, term.name, term.splines[0])
    # A node with no knot in one variable is drawn on that variable's lower bound.
    nodes = np.unique(plus.knots[plus.knotted], axis=0) + 1
    pairs = zip(term.margins, nodes.T, strict=True)
    spots = [canvas.shown(margin.axis, margin.space.breaks[indices]) for margin, indices in pairs]
    ax.plot(*spots, "o", color="white", markeredgecolor="black", clip_on=False, label="nodes")
    canvas.legend(ax)


def _heights(fit: Fit, term: Term, column: int, points: Points) -> Array:
    """Return the surface that multiplies one column of a term's covariates."""
    design = fit.estimate.design
    if term.penalised:
        parts = (term.rows(block) for block in design.blocks(points))
        return np.concatenate([fit.estimate.values(design.place(term, rows)) for rows in parts])
    rows = Term("", tuple(term.splines)).rows(points)
    heights = fit.estimate.values(design.place(term, term.expand([rows]))[column :: term.width])
    return heights if term.covariates else heights - np.nanmean(heights)


def _map_heights(
    fit: Fit, term: Term, column: int, sides: Sequence[Direction], held: Mapping[str, float]
) -> Any:
    meshes = np.meshgrid(*(np.linspace(*side.ends, _SIDE) for side in sides))
    inputs = {key: np.full(_SIDE**2, value) for key, value in held.items()}
    inputs |= {side.key: mesh.ravel() for side, mesh in zip(sides, meshes, strict=True)}
    heights = _heights(fit, term, column, Points(inputs, _SIDE**2)).reshape(_SIDE, _SIDE)
    if term.penalised:
        return np.ma.masked_array(heights, _far_from_rows(fit, term, column, sides))
    return heights


def draw_map(
    scene: Scene,
    term: Term,
    column: int,
    sides: Sequence[Direction],
    heights: Any,
    extent: Any,
    title: str,
    ax: Any,
) -> None:
    """Draw some heights, in colours that suit all those in `extent`."""
    fit, grids = scene.fit, [np.linspace(*side.ends, _SIDE) for side in sides]
    locator = require("matplotlib.ticker", "Plotting").MaxNLocator(15)
    style = {"levels": locator.tick_values(np.nanmin(extent), np.nanmax(extent))}
    if isinstance(term, ProductTerm) and term.is_pure:
        largest = np.abs(extent).max() or 1.0
        style |= {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    places = [canvas.shown(side.axis, x) for side, x in zip(sides, grids, strict=True)]
    bar = ax.figure.colorbar(ax.contourf(*places, heights, **style), ax=ax)
    bar.set_label(f"{scene.predictor}, centred", **canvas.LITERAL)
    if term.penalised and scene.sample is not None:
        step = -(-len(scene.sample) // _MOST_MARKS)
        spots = _places(scene.sample.take(slice(None, None, step)), term, column, sides)
        marks = [canvas.shown(side.axis, x) for side, x in zip(sides, spots, strict=True)]
        size = np.clip(1_500 / max(spots[0].size, 1), 1, 8)
        ax.scatter(*marks, s=size, color="black", alpha=0.4, lw=0, clip_on=False)
    if len(term.splines) == 1 and not term.penalised:
        _draw_nodes(fit, term, ax)
    canvas.name_axis(ax, sides[0].axis, sides[0].key)
    canvas.name_axis(ax, sides[1].axis, sides[1].key, "y")
    canvas.label(ax, title=title)


def _directions(fit: Fit, term: Term, order: Sequence[str]) -> list[Direction]:
    """Return the term's variables, with those first that are best drawn along."""
    keys = term.variables if isinstance(term, ProductTerm) else [m.key for m in term.margins]
    keys = sorted(keys, key=lambda key: [name not in variables(fit, key) for name in order])
    directions = [Direction.of(fit, key) for key in keys]
    return sorted(directions, key=lambda d: (d.is_discrete, d.is_discrete and -d.slices.size))


def _with_simpler(fit: Fit, term: Term) -> list[Term]:
    """Return a term, and those in some of its variables alone."""
    terms = fit.estimate.design.fixed.terms
    return [other for other in terms if other.factors and set(other.keys) <= set(term.keys)]


def _held_for_maps(held: dict[str, float], further: Sequence[Direction]) -> dict[str, dict]:
    """Return the inputs of each map by its title: a few values of one, and the rest typical."""
    first, *others = further
    held = held | {other.key: other.typical for other in others}
    rest = "".join(f", {other.label(other.typical)}" for other in others)
    return {first.label(x) + rest: held | {first.key: x} for x in first.slices[:MOST_GROUPS]}


def surface_painters(
    scene: Scene, term: Term, in_detail: bool, derivative: int, order: Sequence[str] = ()
) -> list[Painter]:
    """Return one panel for each column of a term's `by`: a map, or else slices of the term.

    In detail there are slices too, of the term with its main effects, and a term in more than two
    variables has maps at a few values of the third. Columns that `order` names come in that order.
    """
    fit = scene.fit
    painters: list[Painter] = []
    if any(covariate.input_columns > 1 for covariate in term.covariates) and term.penalised:
        return []
    directions = _directions(fit, term, order)
    sides, further = directions[:2], directions[2:]
    has_map = not (any(side.is_discrete for side in sides) or (derivative and term.penalised))
    by = []
    if term.penalised:
        drawn_keys = [direction.key for direction in directions]
        by = [covariate for covariate in term.covariates if covariate.key not in drawn_keys]
    # A category has no derivative to draw along.
    has_slices = not (derivative and directions[0].is_discrete)
    for column in range(min(term.width, MOST_GROUPS) if term.penalised else 1):
        held = {c.key: 1.0 if c.coding is None else float(column) for c in by}
        title = term_label(term)
        if by and term.width > 1:
            title += f", {by[0].names[column]}"
        if has_map and (in_detail or not further):
            places = _held_for_maps(held, further) if further else {title: held}
            maps = {name: _map_heights(fit, term, column, sides, at) for name, at in places.items()}
            extent = np.concatenate([np.ma.compressed(heights) for heights in maps.values()])
            painters += [
                partial(draw_map, scene, term, column, sides, heights, extent, name)
                for name, heights in maps.items()
            ]
        elif has_slices:
            painters.append(
                partial(draw_slices, scene, directions, [term], held, title, derivative)
            )
        if in_detail and term.penalised and has_slices:
            terms = _with_simpler(fit, term)
            if has_map or len(terms) > 1:
                if len(terms) > 1:
                    title += ", with its main effects"
                painters.append(
                    partial(draw_slices, scene, directions, terms, held, title, derivative)
                )
    return painters
