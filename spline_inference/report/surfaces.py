"""The picture of a term in two variables."""

from typing import Any

import numpy as np
from scipy import ndimage

from ..basis.jumps import PlusColumns
from ..basis.points import Points
from ..basis.terms import Term
from ..core.types import BoolArray
from ..fitting.fit import Fit
from . import canvas
from .panels import TermCurve, term_label

_SIDE = 90
# A smooth is drawn up to this share of the square's side from the nearest row.
_REACH = 0.1


def _far_from_rows(fit: Fit, term: Term, column: int) -> BoolArray:
    """Mark the cells of the picture that no row is near, if the rows can be read."""
    if not fit.has_rows:
        return np.zeros((_SIDE, _SIDE), dtype=bool)
    counts, bounds = np.zeros((_SIDE, _SIDE)), [own.space.bounds for own in term.margins]
    for rows in fit.problem.source.blocks():
        own = term.multipliers(Points(rows.inputs, len(rows)))[:, column] != 0
        x, z = (m.space.folded(rows.inputs[m.key][own]) for m in term.margins)
        counts += np.histogram2d(x, z, _SIDE, bounds)[0].T
    return np.asarray(ndimage.distance_transform_edt(counts == 0) > _REACH * _SIDE)


def _draw_nodes(fit: Fit, term: Term, ax: Any) -> None:
    plus = PlusColumns(fit.estimate.design, term.name, term.splines[0])
    # A node with no knot in one variable is drawn on that variable's lower bound.
    nodes = np.unique(plus.knots[plus.knotted], axis=0) + 1
    pairs = zip(term.margins, nodes.T, strict=True)
    spots = [canvas.shown(margin.axis, margin.space.breaks[own]) for margin, own in pairs]
    ax.plot(*spots, "o", color="white", markeredgecolor="black", clip_on=False, label="nodes")
    canvas.legend(ax)


def draw_surface(fit: Fit, term: Term, column: int, ax: Any) -> None:
    """Draw the surface that multiplies one column of a term's covariates."""
    (first, second), title = term.margins, term_label(term)
    x, z = (np.linspace(*margin.space.bounds, _SIDE) for margin in term.margins)
    mesh = dict(zip((first.key, second.key), map(np.ravel, np.meshgrid(x, z)), strict=True))
    rows = Term("", tuple(term.splines)).rows(Points(mesh, _SIDE**2))
    rows = fit.estimate.design.place(term, term.expand([rows]))[column :: term.width]
    heights: Any = fit.estimate.values(rows).reshape(_SIDE, _SIDE)
    if term.penalised:
        heights = np.ma.masked_array(heights, _far_from_rows(fit, term, column))
        title += f", {TermCurve(term, column).label}" * (term.width > 1)
    elif not term.covariates:
        heights = heights - np.nanmean(heights)
    places = [canvas.shown(first.axis, x), canvas.shown(second.axis, z)]
    bar = ax.figure.colorbar(ax.contourf(*places, heights, 14), ax=ax)
    bar.set_label(f"{fit.spec.link.label(fit.spec.response)}, centred", **canvas.LITERAL)
    if len(term.splines) == 1 and not term.penalised:
        _draw_nodes(fit, term, ax)
    canvas.name_axis(ax, first.axis, first.key)
    canvas.name_axis(ax, second.axis, second.key, "y")
    canvas.label(ax, title=title)
