"""The picture of a curve's difference from its value at a reference, or from another group's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.checks import listing, show
from ...core.errors import InputError
from ...core.types import Array
from ...formula.reader import as_rows
from ...questions.groups import by_group, leading_terms
from ...questions.ratios import ratio_unit
from ...questions.section import Section, held_inputs, one_row, variables
from . import canvas
from .abscissa import Abscissa
from .scene import Scene


def contrast_painters(
    scene: Scene,
    term: str | None,
    reference: Any,
    at: Any,
    exponentiate: bool | None,
    logged: bool | None,
) -> list[Callable[[Any], None]]:
    """Return a function for each panel: one for each spline whose variable the reference sets.

    A reference that names only a group has a panel for each spline that differs between groups.
    """
    fit, design = scene.fit, scene.estimate.design
    terms = leading_terms(fit) if term is None else [design.spline_term(term)]
    names = {t: " and ".join(sorted(variables(fit, *t.keys[:1]))) for t in terms if t.is_curve}
    bare = as_rows(reference) is None
    table = (
        dict.fromkeys(names.values(), reference) if bare else one_row(fit, reference, "reference")
    )
    splined = variables(fit, *(margin.key for margin in design.margins))
    plain = [key for key in design.keys if not variables(fit, key) & splined]
    base = held_inputs(fit, table, plain)
    held = held_inputs(fit, one_row(fit, at), design.keys)
    unused = set(table) - set(names.values()) - variables(fit, *base)
    placed = [curve for curve, name in names.items() if name in table]
    differing_by_group = [
        t for t in names if any(base.keys() & o.keys for o in design.with_interactions(t.name))
    ]
    ratio = fit.spec.link.ratio(scene.response)
    if exponentiate:
        ratio = ratio or "ratio"
    elif exponentiate is not None:
        ratio = None
    unit = ratio_unit(fit.spec.link, scene.response, logged) if ratio else 1.0
    panels = []
    for curve in placed or differing_by_group or list(names)[:1]:
        others = {key: value for key, value in held.items() if key != curve.keys[0]}
        if groups := by_group(fit, curve, others, also=base):
            panels.append((groups, table[names[curve]] if placed else None))
    if unused or not (panels and (placed or base)) or (bare and len(table) > 1):
        raise InputError(
            f"reference is {show(reference)}; give a place on the curve, or a dict of groups and "
            f"places for some of {listing(dict.fromkeys(names.values())) or 'the curves'}."
        )
    painters: list[Callable[[Any], None]] = []
    for groups, place in panels:
        u = np.zeros(0) if place is None else next(iter(groups.values())).place(place, "reference")
        painters.append(partial(draw_contrasts, scene, groups, u, base, ratio, unit))
    return painters


def draw_contrasts(
    scene: Scene,
    groups: dict[str, Section],
    u: Array,
    base: dict[str, Array],
    ratio: str | None,
    unit: float,
    ax: Any,
) -> None:
    first, link = next(iter(groups.values())), scene.fit.spec.link
    along = Abscissa(scene.fit, first.margins, u)
    level = 1.0 if ratio else 0.0
    against = [f"{along.name} = {label}" for label in along.labels(along.shown(u), 5)]
    number = 0
    for name, section in groups.items():
        # A difference between groups takes in their levels, which are other terms.
        section = replace(section, term=None) if base else section
        if not u.size and all(
            np.array_equal(section.held[key], code) for key, code in base.items()
        ):
            continue
        start = replace(section, held=section.held | base).rows(
            np.resize(u if u.size else along.u, along.u.size)
        )
        scale = (lambda values: np.exp(unit * values)) if ratio else None
        difference = section.rows(along.u) - start
        scene.curve(ax, along, difference, 0, name or "fit", number, scale, log_axis=bool(ratio))
        number += 1
    ax.axhline(level, color=canvas.ink(), lw=0.6)
    if u.size:
        x = canvas.shown(along.axis, along.shown(u))
        ax.plot(x, [level], "o", color=canvas.ink(), label="reference", zorder=4)
    if ratio:
        canvas.log_scale(ax, "y")
    scene.finish(ax, along, ratio or f"difference in {link.label(scene.response)}", 0)
    for key, value in base.items():
        levels, first_value = scene.fit.spec.level_labels(key), value.flat[0]
        against.append(f"{key} = {levels[int(first_value)] if levels else f'{first_value:.6g}'}")
    canvas.label(ax, title=f"Against {', '.join(against)}")
