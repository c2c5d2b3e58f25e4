"""The picture of a curve's difference from its value at a reference."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.points import Points
from ..core.checks import listing, show
from ..core.errors import InputError
from ..core.types import Array, Rows
from ..formula.reader import as_rows
from ..inference.uncertainty import Functional
from ..questions.section import Section, variables
from . import canvas
from .abscissa import Abscissa
from .panels import TermCurve
from .plots import Scene

# For some points, the functionals that are drawn, by the names of their curves.
Curves = dict[str, Callable[[Points], Functional]]


def contrast_painters(
    scene: Scene, term: str | None, reference: Any, exponentiate: bool | None
) -> list[Callable[[Any], None]]:
    """Return a function for each panel: one for each spline whose variable the reference sets."""
    fit, design = scene.fit, scene.estimate.design
    terms = design.spline_terms.values() if term is None else [design.spline_term(term)]
    terms = [own for own in terms if len(own.margins) == 1]
    names = [" and ".join(sorted(variables(fit, own.margins[0].key))) for own in terms]
    table = as_rows(reference)
    places = dict.fromkeys(names[:1], reference) if table is None else dict(table.items())
    if not places or places.keys() - set(names) or (table is None and len(set(names)) > 1):
        raise InputError(
            f"reference is {show(reference)}; give a place on the curve, or a dict of places for "
            f"some of {listing(dict.fromkeys(names)) or 'the curves'}. To compare groups, "
            "use get_contrast."
        )
    ratio = fit.spec.link.ratio(scene.response)
    ratio = (ratio or "ratio") if exponentiate or (ratio and exponentiate is None) else None
    painters: list[Callable[[Any], None]] = []
    for own, name in zip(terms, names, strict=True):
        if name in places:
            (margin,) = own.margins
            u = Section(fit, margin, own.name, {}, False).place(places[name], "reference")
            curves: Curves = {"fit": lambda points: lambda design: design.known_rows(points)}
            if own.covariates or term is not None:
                found = TermCurve.all_of(design, own.name)
                curves = {one.label if own.covariates else "fit": one.at for one in found}
            painters.append(partial(_draw, scene, margin, curves, u, ratio))
    return painters


def _less(first: Functional, second: Functional, design: Design) -> Rows:
    return first(design) - second(design)


def _draw(
    scene: Scene, margin: Margin, curves: Curves, u: Array, ratio: str | None, ax: Any
) -> None:
    along = Abscissa(scene.fit, [margin], u)
    points = along.points()
    start = replace(points, inputs={margin.key: np.repeat(u, points.count)})
    for number, (name, at) in enumerate(curves.items()):
        rows = partial(_less, at(points), at(start))
        scene.curve(ax, along, rows, 0, name, number, np.exp if ratio else None)
    x, level = along.shown(u), 1.0 if ratio else 0.0
    ax.axhline(level, color=canvas.ink(), lw=0.6)
    ax.plot(
        canvas.shown(along.axis, x), [level], "o", color=canvas.ink(), label="reference", zorder=4
    )
    if ratio:
        canvas.log_scale(ax, "y")
    what = ratio or f"difference in {scene.fit.spec.link.label(scene.response)}"
    scene.finish(ax, along, what, 0)
    canvas.label(ax, title=f"Against {along.name} = {along.labels(x, 5)[0]}")
