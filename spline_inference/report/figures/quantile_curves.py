"""Several quantile curves in one picture."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...basis.factors import NEW_LEVEL, Margin
from ...basis.points import Points
from ...basis.space import SplineSpace
from ...core.axis import Axis
from ...core.types import Array
from ...fitting.fit import Fit
from ...inference.prediction import at
from . import canvas
from .abscissa import Abscissa
from .scene import Scene

_MOST_GROUPS = 6  # That get a panel of their own.


def _sections(fit: Fit) -> Iterator[tuple[list[Margin], dict[str, Any], dict[str, int]]]:
    """Yield for each panel its variable, the values of the others, and any group that it shows."""
    design = fit.estimate.design
    details = fit.outcome.details
    inputs = fit.spec.inputs
    coded = [key for key in design.keys if fit.spec.levels(key)]
    held = {**details.held, **dict.fromkeys(coded, 0), **dict.fromkeys(design.groups, NEW_LEVEL)}
    split = [key for key in coded if key not in design.groups][:1]
    groups = [{key: code} for key in split for code in range(len(fit.spec.levels(key)))]
    for key, ends in details.ranges.items():
        margins = [margin for margin in design.margins if margin.key == key]
        if key in coded or (not margins and (design.margins or ends[0] == ends[1])):
            continue
        line = Margin(key, SplineSpace.smoothest(ends, 1), inputs[key].axis if inputs else Axis())
        for group in groups[:_MOST_GROUPS] or [{}]:
            yield margins or [line], held | group, group


def _draw(
    scenes: list[Scene], margins: list[Margin], held: dict[str, Any], group: dict[str, int], ax: Any
) -> None:
    first, along = scenes[0], Abscissa(scenes[0].fit, margins)
    key, size, design = along.margin.key, along.u.size, first.estimate.design
    inputs: dict[str, Array] = {
        name: np.repeat(np.array([value], dtype=float), size, axis=0)
        for name, value in held.items()
    }
    others = set(design.keys) - {key, *group, *design.groups}
    if first.sample is not None and not others:
        in_group = np.all(
            [first.sample.inputs[name] == code for name, code in group.items()] or [True], 0
        )
        rows = first.sample.take(np.flatnonzero(np.broadcast_to(in_group, len(first.sample))))
        canvas.cloud(ax, along.shown(rows.inputs[key]), rows.endog, along.axis, alpha=0.25)
    rows_at = at(Points(inputs | {key: along.u}, size), None)
    for count, scene in enumerate(scenes):
        scene.curve(ax, along, rows_at, 0, f"q = {scene.fit.outcome.details.q:g}", count)
    first.finish(ax, along, first.response, 0)
    title = [f"{name} = {first.fit.spec.level_labels(name)[code]}" for name, code in group.items()]
    if others:
        title.append("others at typical values")
    canvas.label(ax, title=", ".join(title))


def painters_by_key(
    fits: list[Fit], alpha: float, data: bool
) -> dict[str, list[Callable[[Any], None]]]:
    """Return a function for each panel, by its variable. Other numbers stand at their medians."""
    scenes = [
        Scene(fit, alpha, data, False, False, not fit.estimate.design.penalised) for fit in fits
    ]
    found: dict[str, list[Callable[[Any], None]]] = {}
    for margins, held, group in _sections(fits[0]):
        painter = partial(_draw, scenes[::-1], margins, held, group)
        found.setdefault(margins[0].key, []).append(painter)
    return found


def painters(fits: list[Fit], alpha: float, data: bool) -> list[Callable[[Any], None]]:
    return [paint for some in painters_by_key(fits, alpha, data).values() for paint in some]
