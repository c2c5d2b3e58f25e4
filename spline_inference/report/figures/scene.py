"""What every picture of a fit needs: its rows, and curves with their bands."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.checks import generator
from ...core.types import Array
from ...fitting.fit import Fit
from ...inference.answers import Answers
from ...inference.uncertainty import Functional, simultaneous_multiplier
from . import canvas
from .abscissa import Abscissa
from .bands import draw_band

_MOST_KNOTS = 100
# Ends the label of a height whose level is arbitrary. A derivative has no such level.
CENTRED = ", centred"


class Scene:
    """A fit as the plots see it. `sample` is None where the data are not to be drawn."""

    def __init__(
        self,
        fit: Fit,
        alpha: float,
        data: bool,
        post_selection: bool,
        simultaneous: bool,
        knots: bool,
    ) -> None:
        self.fit, self.estimate, self.response = fit, fit.estimate, fit.spec.response
        self.predictor = fit.spec.link.label(self.response)
        self.alpha, self.simultaneous, self.shows_knots = alpha, simultaneous, knots
        self.uncertainty = fit.uncertainty(post_selection)
        shown = data and fit.problem.in_memory and fit.spec.link.shows_rows
        self.sample = fit.spec.observed if shown else None
        self.band_label = (
            f"{100 * (1 - alpha):g}% {'simultaneous band' if simultaneous else 'interval'}"
        )
        if post_selection and fit.refits:
            self.band_label += ", after selection"

    def band(self, functional: Functional, simultaneous: bool) -> tuple[Array, Array, Array]:
        """Return values, and their lower and upper limits."""
        estimate, uncertainty, multiplier = self.estimate, self.uncertainty, None
        df = estimate.df_resid if estimate.use_t else None
        if simultaneous:
            multiplier = simultaneous_multiplier(
                uncertainty, functional, self.alpha, df, generator(None)
            )
        found = replace(Answers.of(estimate, uncertainty, functional), df=df)
        lower, upper = found.limits(self.alpha, multiplier)
        return found.values, lower, upper

    def curve(
        self,
        ax: Any,
        along: Abscissa,
        functional: Functional,
        derivative: int,
        name: str,
        number: int = 0,
        scale: Callable[[Array], Array] | None = None,
        log_axis: bool = False,
        banded: bool = True,
    ) -> Array:
        values, *limits = self.band(functional, self.simultaneous)
        with np.errstate(over="ignore"):
            drawn: Array = np.array([*map(scale or np.asarray, (values, *limits))])
        middle, band = drawn[0], drawn[1:]
        places, color = canvas.shown(along.axis, along.x), f"C{number}"
        style = canvas.LINE_STYLES[number % len(canvas.LINE_STYLES)]
        ax.plot(places, middle, color=color, linestyle=style, label=name, zorder=3)
        band_label = None if number else self.band_label
        curve_first = bool(self.fit.family) or not self.fit.spec.link.is_identity
        if banded:
            draw_band(
                ax, places, middle, band, curve_first, log_axis, color=color, label=band_label
            )
        if derivative and not number:
            ax.axhline(0, color=canvas.ink(), lw=0.6)
        if derivative == 1 and name == "fit":
            lower, upper = self.band(functional, True)[1:]
            for where, text, hatch, color in (
                (lower > 0, "rising", "//", "C0"),
                (upper < 0, "falling", "\\\\", "C1"),
            ):
                if where.any():
                    look = {"facecolor": "none", "edgecolor": color, "hatch": hatch, "lw": 0}
                    ax.fill_between(places, 0, values, where, label=f"significantly {text}", **look)
        return values

    def finish(self, ax: Any, along: Abscissa, y: str, derivative: int) -> None:
        knots = along.knots
        if along.logarithmic:
            canvas.log_scale(ax)
        if 0 < knots.size <= _MOST_KNOTS and self.shows_knots:
            look = {"color": "C1", "markersize": 6 if knots.size < 25 else 3, "clip_on": False}
            places, foot = canvas.shown(along.axis, knots), ax.get_xaxis_transform()
            ax.plot(places, np.zeros(knots.size), "^", transform=foot, label="knots", **look)
        canvas.name_axis(ax, along.axis, along.name)
        if derivative:
            measure = "slope" if derivative == 1 else f"derivative {derivative}"
            y = f"{measure} of {y.removesuffix(CENTRED)}"
        canvas.label(ax, y=y)
        canvas.legend(ax)

    def control_polygon(self, ax: Any, polygon: Any) -> None:
        along = Abscissa(self.fit, self.estimate.design.margins)
        x = canvas.shown(along.axis, along.shown(along.margin.axis.to_floats(polygon.x, "x")))
        ax.plot(x, polygon.y, "s--", color="C1", ms=4, lw=1, label="control polygon")
