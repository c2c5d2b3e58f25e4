"""Pictures of a whole distribution along one variable: centiles, or level probabilities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...basis.factors import NEW_LEVEL
from ...basis.points import Points
from ...core.axis import Axis
from ...core.checks import listing, show
from ...core.errors import InputError
from ...core.sample import Sample, observed
from ...core.types import Array
from ...fitting.fit import Fit
from ...formula.reader import FormulaReader
from ...questions.derived import DerivedPrediction
from ...questions.distribution import Distribution
from ...questions.section import held_inputs, one_row, variables
from ...solve.likelihoods import Categorical
from ..numbers import place
from . import canvas
from .directions import Direction, name_levels

CENTILES = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
# More bands than this hide each other.
_MOST_BANDS = 6
_PLACES = 201
# Of a panel's height.
_LINE_HEIGHT = 0.03


@dataclass(frozen=True, eq=False)
class Sweep:
    """Points `along` one column, shown at `x`. The inputs of the others are `held`.

    `caption` says where those stand.
    """

    fit: Fit
    along: Direction
    x: Array
    points: Points
    held: dict[str, Array]
    caption: str

    @classmethod
    def of(cls, fit: Fit, variable: str | None, at: Any) -> "Sweep":
        design, table = fit.estimate.design, one_row(fit, at)
        along = Direction.of(fit, _key_of(fit, variable, set(table)))
        moving = [
            key for key in design.fixed_keys if variables(fit, key) & variables(fit, along.key)
        ]
        x, inputs = _moving_inputs(along, moving)
        others = [key for key in design.keys if key not in moving]
        held = held_inputs(fit, table, others)
        texts = [f"{name} = {place(value)}" for name, (value,) in dict(table).items()]
        for key in (key for key in others if key not in held):
            if key in design.groups:
                held[key] = np.array([NEW_LEVEL])
            else:
                direction = Direction.of(fit, key)
                held[key] = np.array([direction.typical])
                texts.append(direction.label(direction.typical))
        inputs |= {key: np.repeat(value, x.size, axis=0) for key, value in held.items()}
        return cls(fit, along, x, Points(inputs, x.size), held, ", ".join(texts))

    @property
    def places(self) -> Any:
        return self.x if self.along.is_discrete else canvas.shown(self.along.abscissa.axis, self.x)

    @property
    def rows(self) -> Sample | None:
        """The observations that the picture describes, if only categories are held."""
        fit = self.fit
        fixed = [key for key in self.held if key not in fit.estimate.design.groups]
        if not (fit.has_rows and fit.problem.in_memory and all(map(fit.spec.levels, fixed))):
            return None
        rows = fit.spec.observed
        if np.any(rows.offset):
            return None
        alike = (rows.inputs[key] == self.held[key] for key in fixed)
        has_x = observed(rows.inputs, [self.along.key]) * np.ones(len(rows)) > 0
        return rows.take(np.all([has_x, *alike], axis=0))

    def shown(self, rows: Sample) -> Array:
        values = rows.inputs[self.along.key]
        return values if self.along.is_discrete else self.along.abscissa.shown(values)

    def finish(self, ax: Any, height: str) -> None:
        if self.along.is_discrete:
            name_levels(ax, self.along.texts(self.x))
            canvas.label(ax, self.along.key)
        else:
            canvas.name_axis(ax, self.along.abscissa.axis, self.along.abscissa.name)
        canvas.label(ax, y=height)
        if self.caption:
            canvas.footnote(ax, f"At {self.caption}")


def _key_of(fit: Fit, variable: str | None, given: set[str]) -> str:
    """Return the input to draw along: that of a column, or else of the first spline."""
    design = fit.estimate.design
    keys = [margin.key for margin in design.margins] + design.fixed_keys
    keys = [key for key in keys if not variables(fit, key) & given]
    if variable is not None:
        keys = [key for key in keys if variable == key or variables(fit, key) == {variable}]
    if not keys:
        raise InputError(
            f"variable is {show(variable)}; give one of the model's columns that at leaves free: "
            f"{listing(sorted(set(fit.spec.column_names) - given), 12)}."
        )
    return keys[0]


def _moving_inputs(along: Direction, moving: list[str]) -> tuple[Array, dict[str, Array]]:
    """Return the places along a column, and there every input that comes from it."""
    if along.is_discrete:
        return along.slices, {along.key: along.slices}
    abscissa, reader = along.abscissa, along.fit.spec.reader
    u = np.union1d(abscissa.u, np.linspace(abscissa.u.min(), abscissa.u.max(), _PLACES))
    x = abscissa.shown(u) if abscissa.name != along.key else u
    if moving == [along.key] or not isinstance(reader, FormulaReader):
        return x, {along.key: u}
    if variables(along.fit, *moving) != {abscissa.name}:
        raise InputError(
            f"{listing(moving)} change together, so no plot can hold some; use predict."
        )
    table = pd.DataFrame({abscissa.name: abscissa.axis.restore(x)})
    return x, reader.read_inputs(table, moving) | {along.key: u}


def draw_centiles(ax: Any, sweep: Sweep, levels: list[float], data: bool) -> None:
    distribution, places = Distribution(sweep.fit, sweep.points), sweep.places
    curves = [distribution.quantile(level) for level in levels]
    if data and (rows := sweep.rows) is not None:
        axis = Axis() if sweep.along.is_discrete else sweep.along.abscissa.axis
        canvas.cloud(ax, sweep.shown(rows), rows.endog, axis, alpha=0.25)
    for lower, upper in list(zip(curves, curves[::-1], strict=True))[: len(curves) // 2]:
        ax.fill_between(places, lower, upper, color="C0", alpha=0.12, lw=0)
    marker = "D" if sweep.along.is_discrete else None
    widest = int(np.nanargmax(curves[-1] - curves[0]))
    # The names go at the end where the curves are further apart.
    end = -1 if widest >= sweep.x.size / 2 else 0
    last_named, line_height = -np.inf, _LINE_HEIGHT * np.ptp(ax.get_ylim())
    for level, curve in zip(levels, curves, strict=True):
        ax.plot(places, curve, color="C0", lw=2 if level == 0.5 else 0.9, marker=marker)
        # A name that would run into the one below it, or into the top one, is left out.
        is_crowded = min(curve[end] - last_named, curves[-1][end] - curve[end]) < line_height
        if is_crowded and level not in (levels[0], levels[-1]):
            continue
        last_named = curve[end]
        is_right = sweep.x[end] == sweep.x.max()
        look = {"ha": "left" if is_right else "right", "va": "center", "fontsize": "x-small"}
        offset = {"xytext": (3 if is_right else -3, 0), "textcoords": "offset points"}
        ax.annotate(f"{100 * level:g}", (places[end], curve[end]), color="C0", **look, **offset)
    if isinstance(likelihood := distribution.likelihood, Categorical):
        ax.set_yticks(range(len(likelihood.levels)), map(str, likelihood.levels), **canvas.LITERAL)
    sweep.finish(ax, f"centiles of {sweep.fit.spec.response}")


def draw_probabilities(ax: Any, sweep: Sweep, alpha: float) -> None:
    distribution, places = Distribution(sweep.fit, sweep.points), sweep.places
    assert isinstance(distribution.likelihood, Categorical)
    levels, index = distribution.likelihood.levels, pd.RangeIndex(sweep.x.size)
    found = DerivedPrediction._of(distribution, sweep.fit.uncertainty(False), index, levels, None)
    limits = found.conf_int(alpha=alpha).reshape(sweep.x.size, len(levels), 2)
    for number, (level, chances) in enumerate(zip(levels, distribution.chances(), strict=True)):
        color, style = f"C{number}", canvas.LINE_STYLES[number % len(canvas.LINE_STYLES)]
        if sweep.along.is_discrete:
            beside = places + 0.4 * ((number + 0.5) / len(levels) - 0.5)
            ax.vlines(beside, *limits[:, number].T, color=color)
            ax.plot(beside, chances, "D", ms=5, color=color, label=str(level))
            continue
        ax.plot(places, chances, color=color, linestyle=style, label=str(level))
        if len(levels) <= _MOST_BANDS:
            ax.fill_between(places, *limits[:, number].T, color=color, alpha=0.18, lw=0)
    ax.set_ylim(0, min(1.0, 1.1 * ax.get_ylim()[1]))
    sweep.finish(ax, f"probability of {sweep.fit.spec.response}")
    canvas.legend(ax)
