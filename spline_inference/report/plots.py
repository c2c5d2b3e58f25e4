"""The picture of a fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..basis.points import Points
from ..basis.terms import Term
from ..core.axis import Axis
from ..core.checks import generator
from ..core.counted import counted_quantile
from ..core.types import Array
from ..fitting.fit import Fit
from ..inference.answers import Answers
from ..inference.prediction import at
from ..inference.uncertainty import Functional, simultaneous_multiplier
from ..questions.groups import MOST_GROUPS
from . import canvas
from .abscissa import Abscissa
from .bands import draw_band
from .families import mean_name
from .panels import TermCurve, ordinary_terms, own_columns, term_label
from .pooled import draw_pooled
from .subjects import SubjectCurves
from .surfaces import draw_surface

_MOST_KNOTS = 100
_AXIS_LETTERS = 45  # As many as fit side by side below a panel.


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
        self.band_label += ", after selection" * bool(post_selection and fit.refits)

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

    @property
    def _has_partial_residuals(self) -> bool:
        return self.sample is not None and bool(self.fit.spec.link.is_identity or self.fit.family)

    def painters(
        self, term: str | None, derivative: int, linear: bool = False
    ) -> list[Callable[[Any], None]]:
        """Return a function for each panel, which draws it on some axes."""
        design = self.estimate.design
        if term is None and design.margins and len(design.keys) == 1:
            return [partial(self._whole_curve, derivative=derivative, linear=linear)]
        names = design.term_names if term is None else [design.find(term)]
        painters: list[Callable[[Any], None]] = []
        for name, own in design.spline_terms.items():
            if name in names and len(own.margins) <= 2 and own.report_order.size:
                if len(own.margins) == 1:
                    painters.append(partial(self._term_curves, own, derivative))
                else:
                    columns = range(min(own.width, MOST_GROUPS) if own.penalised else 1)
                    painters += [partial(draw_surface, self.fit, own, at) for at in columns]
        plain = [] if derivative else [own for own in ordinary_terms(design) if own.name in names]
        # Without the rows, the range of a numeric column is not known.
        plain = [own for own in plain if self.sample or own.covariates[0].coding is not None]
        painters += [partial(self._ordinary, own) for own in plain]
        random = (own for own in design.terms if own.is_random and own.name in names)
        return painters + [partial(self._random, own) for own in random if not derivative]

    def _cloud(
        self, ax: Any, x: Array, y: Array, axis: Axis, rows: Any = ..., **style: Any
    ) -> None:
        outliers = self.fit.outliers[rows]
        canvas.cloud(ax, x[~outliers], y[~outliers], axis, **style)
        canvas.mark_outliers(ax, x[outliers], y[outliers], axis)

    def _partial_residuals(
        self,
        ax: Any,
        x: Array,
        curve: Array,
        axis: Axis,
        rows: Any = ...,
        divisor: Any = 1.0,
        **style: Any,
    ) -> None:
        if self.fit.family:
            draw_pooled(ax, self.fit, x, axis, curve, rows, divisor, **style)
        else:
            self._cloud(ax, x, curve + self.fit.residuals[rows] / divisor, axis, rows, **style)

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
        draw_band(ax, places, middle, band, curve_first, log_axis, color=color, label=band_label)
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
        canvas.label(
            ax, y=(y, f"slope of {y}", f"derivative {derivative} of {y}")[min(derivative, 2)]
        )
        canvas.legend(ax)

    def control_polygon(self, ax: Any, polygon: Any) -> None:
        along = Abscissa(self.fit, self.estimate.design.margins)
        x = canvas.shown(along.axis, along.shown(along.margin.axis.to_floats(polygon.x, "x")))
        ax.plot(x, polygon.y, "s--", color="C1", ms=4, lw=1, label="control polygon")

    def _whole_curve(self, ax: Any, derivative: int, linear: bool) -> None:
        along, link = Abscissa(self.fit, self.estimate.design.margins), self.fit.spec.link
        on_link = bool(derivative or (linear and not link.is_identity))
        rows, scale = at(along.points(derivative), None), None if on_link else link.function.inverse
        if self.sample is not None and not derivative:
            x = along.shown(self.sample.inputs[along.margin.key])
            if self.fit.family and on_link:
                values = self.estimate.values(rows(self.estimate.design))
                draw_pooled(ax, self.fit, x, along.axis, np.interp(x, along.x, values))
            elif self.fit.family:
                draw_pooled(ax, self.fit, x, along.axis, None)
            elif not on_link:
                self._cloud(ax, x, self.sample.endog, along.axis)
        self.curve(ax, along, rows, derivative, "fit", 0, scale)
        self.finish(ax, along, self.predictor if on_link else mean_name(self.fit), derivative)
        if not (link.has_level or derivative):
            canvas.label(ax, title="The level is arbitrary; pass reference=")

    def _term_curves(self, term: Term, derivative: int, ax: Any) -> None:
        along = Abscissa(self.fit, term.margins)
        curves = list(TermCurve.all_of(self.estimate.design, term.name))
        grid, centre = along.points(derivative), None
        if self.fit.problem.in_memory:
            # Centred on a long and empty stretch, the band would claim to know that stretch.
            fitted = self.fit.problem.sample.inputs[along.margin.key]
            centre = counted_quantile(
                fitted, self.fit.observation_counts, np.linspace(0.005, 0.995, 100)
            )
        for number, curve in enumerate(curves):
            name = curve.label if term.covariates else "fit"
            values = self.curve(ax, along, curve.at(grid, centre), derivative, name, number)
            if self.sample is not None and self._has_partial_residuals and not derivative:
                points = Points(self.sample.inputs, len(self.sample))
                multiplier = curve.term.multipliers(points)[:, curve.column]
                # Where the multiplier is small, a row says little about this curve.
                size = np.abs(multiplier)
                rows = (size > 0) & (size >= np.median(size))
                own = along.shown(self.sample.inputs[along.margin.key][rows])
                color = {"color": f"C{number}"} if len(curves) > 1 else {}
                heights = np.interp(own, along.x, values)
                self._partial_residuals(
                    ax, own, heights, along.axis, rows, multiplier[rows], **color
                )
        effect = " * ".join(own.key for own in term.covariates) * (
            not term.penalised or term.width == 1
        )
        canvas.label(ax, title=term_label(term))
        self.finish(
            ax, along, f"effect of {effect}" if effect else f"{self.predictor}, centred", derivative
        )

    def _ordinary(self, term: Term, ax: Any) -> None:
        (key,), coding = term.keys, term.covariates[0].coding
        data = None if self.sample is None else self.sample.inputs[key]
        axis = Axis()
        if coding is None and data is not None:
            axis = self.fit.spec.inputs[key].axis
            mean = np.average(data, weights=self.fit.observation_counts * np.ones(data.size))
            x = np.linspace(data.min(), data.max(), 41)
            values, lower, upper = self.band(own_columns(term, x - mean), False)
            places = canvas.shown(axis, x)
            ax.plot(places, values, color="C0")
            draw_band(ax, places, values, np.array([lower, upper]), color="C0")
        else:
            levels = self.fit.spec.level_labels(key)
            x = np.arange(float(len(levels)))
            values, lower, upper = self.band(own_columns(term, x), False)
            ax.errorbar(
                x, values, np.abs([lower, upper] - values), fmt="D", color="C0", capsize=4, zorder=3
            )
            names = levels[:30]
            crowded = len(names) * max(map(len, names)) > _AXIS_LETTERS
            slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
            ax.set_xticks(x[:30], names, **slant, **canvas.LITERAL)
        if data is not None and self._has_partial_residuals:
            self._partial_residuals(ax, data, np.interp(data, x, values), axis)
        canvas.name_axis(ax, axis, key)
        canvas.label(ax, y=f"effect on {self.predictor}", title=term.name)

    def _subjects(self, curves: SubjectCurves, ax: Any) -> None:
        term, deviations = curves.term, curves.deviations()
        axis, groups = self.fit.spec.inputs[term.keys[1]].axis, term.factors[0].size
        places, (mean, *limits) = canvas.shown(axis, curves.x), self.band(curves.mean, False)
        opacity = np.clip(15 / len(deviations), 0.2, 0.6)
        lines = ax.plot(places, (mean + deviations).T, color=canvas.ink(), alpha=opacity, lw=0.6)
        some = f"{len(deviations):,} of " if len(deviations) < groups else ""
        lines[0].set_label(f"{some}{groups:,} groups")
        ax.plot(places, mean, color="C0", lw=2, label="mean", zorder=3)
        draw_band(ax, places, mean, np.array(limits), color="C0")
        canvas.name_axis(ax, axis, term.keys[1])
        canvas.label(ax, y=self.predictor, title=term.name)
        canvas.legend(ax)

    def _random(self, term: Term, ax: Any) -> None:
        if curves := SubjectCurves.of(self.fit, term):
            self._subjects(curves, ax)
            return
        # Of an intercept and a slope, these are the slopes.
        effects = self.fit.params[self.estimate.design.slices[term.name]]
        effects = np.sort(effects[-term.factors[0].size :])
        quantiles = special.ndtri((np.arange(effects.size) + 0.5) / effects.size)
        canvas.cloud(ax, quantiles, effects)
        ax.plot(quantiles, effects.mean() + effects.std() * quantiles, color="C0")
        canvas.label(ax, "normal quantile", f"effect on {self.predictor}", term.name)
