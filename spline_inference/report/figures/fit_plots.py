"""The picture of a fit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ...basis.points import Points
from ...basis.products import ProductTerm
from ...basis.terms import Term
from ...core.axis import Axis
from ...core.counted import counted_quantile
from ...core.sample import observed
from ...core.types import Array, identity
from ...inference.prediction import at
from ...inference.uncertainty import Functional
from ..family_notes import mean_name
from ..ordinary_effects import has_two_values, known_landmarks
from . import canvas
from .abscissa import Abscissa
from .bands import draw_band
from .directions import name_levels
from .panels import TermCurve, columns_at, ordinary_terms, term_label
from .pooled import draw_pooled
from .scene import CENTRED, Scene
from .subjects import SubjectCurves
from .surfaces import surface_painters


class Panels(Scene):
    """The panels of `plot`: one for the whole curve, or else one for each term."""

    @property
    def _has_partial_residuals(self) -> bool:
        return self.sample is not None and bool(self.fit.spec.link.is_identity or self.fit.family)

    def painters(
        self, term: Any, derivative: int, linear: bool = False, in_detail: bool = False
    ) -> list[Callable[[Any], None]]:
        """Return a function for each panel, which draws it on some axes."""
        design = self.estimate.design
        levels = [candidate for candidate in design.terms if candidate.is_missing_level]
        if term is None and design.margins and len(design.keys) == 1 and not levels:
            return [partial(self._whole_curve, derivative=derivative, linear=linear)]
        names = design.term_names if term is None else [design.find(term)]
        order = term if isinstance(term, tuple | list) else ()
        painters: list[Callable[[Any], None]] = []
        surfaces: list[Callable[[Any], None]] = []
        for drawn in {
            t.name: t for t in design.terms if t.name in names and t.report_order.size
        }.values():
            if drawn.is_curve:
                painters.append(partial(self._term_curves, drawn, derivative))
            elif isinstance(drawn, ProductTerm):
                surfaces += surface_painters(self, drawn, in_detail, derivative, order)
            elif len(drawn.margins) == 2:
                painters += surface_painters(self, drawn, in_detail, derivative, order)
        if not derivative:
            painters += self._ordinary_painters(names, is_asked_for=term is not None)
        painters += surfaces
        if (levels := [level for level in levels if level.name in names]) and not derivative:
            painters.append(partial(self._missing_levels, levels))
        random = (effect for effect in design.terms if effect.is_random and effect.name in names)
        return painters + [partial(self._random, effect) for effect in random if not derivative]

    def _ordinary_painters(
        self, names: list[str], is_asked_for: bool
    ) -> list[Callable[[Any], None]]:
        plain = [term for term in ordinary_terms(self.estimate.design) if term.name in names]
        if self.sample is None:
            # With no points a column's panel is a bare line, so it is drawn only on request.
            ranges = known_landmarks(self.fit) if is_asked_for else {}
            plain = [t for t in plain if t.covariates[0].coding is not None or t.keys[0] in ranges]
        return [partial(self._ordinary, term) for term in plain]

    def _with(self, keys: list[str]) -> Any:
        """Mark the rows that have some inputs."""
        sample = self.fit.problem.sample
        return observed(sample.inputs, keys) * np.ones(len(sample)) > 0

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
            has_x, counts = self._with([along.margin.key]), self.fit.observation_counts
            fitted = self.fit.problem.sample.inputs[along.margin.key][has_x]
            counts = counts[has_x] if np.ndim(counts) else counts
            centre = counted_quantile(fitted, counts, np.linspace(0.005, 0.995, 100))
        for number, curve in enumerate(curves):
            name = curve.label if term.covariates else "fit"
            values = self.curve(ax, along, curve.at(grid, centre), derivative, name, number)
            if self.sample is not None and self._has_partial_residuals and not derivative:
                points = Points(self.sample.inputs, len(self.sample))
                multiplier = curve.term.multipliers(points)[:, curve.column]
                # Where the multiplier is small, a row says little about this curve.
                size = np.abs(multiplier)
                rows = (size > 0) & (size >= np.median(size)) & self._with(term.keys)
                x = along.shown(self.sample.inputs[along.margin.key][rows])
                color = {"color": f"C{number}"} if len(curves) > 1 else {}
                heights = np.interp(x, along.x, values)
                self._partial_residuals(ax, x, heights, along.axis, rows, multiplier[rows], **color)
        effect = ""
        if not term.penalised or term.width == 1:
            effect = " * ".join(covariate.key for covariate in term.covariates)
        canvas.label(ax, title=term_label(term))
        self.finish(
            ax, along, f"effect of {effect}" if effect else self.predictor + CENTRED, derivative
        )

    def _levels(self, ax: Any, functional: Functional, names: list[str]) -> Array:
        """Draw some named values with their intervals, and return them."""
        values, *limits = self.band(functional, False)
        look = {"fmt": "D", "color": "C0", "capsize": 4, "zorder": 3}
        ax.errorbar(np.arange(values.size), values, np.abs(limits - values), **look)
        name_levels(ax, names)
        return values

    def _missing_levels(self, terms: list[Term], ax: Any) -> None:
        design = self.estimate.design
        rows = identity(design.size)[[design.columns_of(term).start for term in terms]]
        self._levels(ax, lambda _: rows, [term.keys[0] for term in terms])
        ax.axhline(0, color=canvas.ink(), lw=0.6)
        ax.set_xlim(-0.5, len(terms) - 0.5)
        canvas.label(ax, y=f"effect on {self.predictor}", title="Missing, against the average")

    def _ordinary(self, term: Term, ax: Any) -> None:
        (key,), axis = term.keys, Axis()
        rows: Any = None if self.sample is None else self._with([key])
        data = None if self.sample is None else self.sample.inputs[key][rows]
        if term.covariates[0].coding is not None:
            levels = self.fit.spec.level_labels(key)
            x = np.arange(float(len(levels)))
            values = self._levels(ax, columns_at(term, x), levels)
            ax.set_xlim(-0.5, x.size - 0.5)
        elif has_two_values(self.fit, key):
            # Two values are two groups, with nothing between them.
            pair = np.unique(known_landmarks(self.fit)[key] if data is None else data)
            labels = self.fit.spec.inputs[key].axis.labels(pair)
            x, values = np.arange(2.0), self._levels(ax, columns_at(term, pair - pair[0]), labels)
            data = None if data is None else 1.0 * (data == pair[1])
            ax.set_xlim(-0.5, 1.5)
        else:
            axis = self.fit.spec.inputs[key].axis
            if data is None:
                low, _, centre, _, high = known_landmarks(self.fit)[key]
            else:
                counts = (self.fit.observation_counts * np.ones(rows.size))[rows]
                low, centre, high = data.min(), np.average(data, weights=counts), data.max()
            x = np.linspace(low, high, 41)
            values, *limits = self.band(columns_at(term, x - centre), False)
            ax.plot(canvas.shown(axis, x), values, color="C0")
            draw_band(ax, canvas.shown(axis, x), values, np.array(limits), color="C0")
        if data is not None and self._has_partial_residuals:
            self._partial_residuals(ax, data, np.interp(data, x, values), axis, rows)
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
