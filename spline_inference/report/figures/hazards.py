"""The pictures of a Cox model: hazard ratios, survival curves and residuals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...basis.points import Points
from ...basis.terms import Term
from ...core.types import Array
from ...fitting.survival import SurvivalFit
from ...inference.contrasts import quantile
from ...inference.prediction import at_known
from ...inference.proportional import fitted_term, steady_terms
from ...questions.groups import MOST_GROUPS, by_group, leading_terms
from ..labels import printed_names
from . import canvas
from .abscissa import Abscissa
from .contrast_plots import draw_contrasts
from .directions import Direction
from .fit_plots import Panels
from .panels import term_label

_RATIO = "hazard ratio"
_MOST_RATIOS, _MOST_TERMS, _MEANS = 30, 4, 10


class HazardPanels(Panels):
    """Each curve is a ratio against its variable's median, and the coefficients share a panel."""

    fit: SurvivalFit

    def _whole_curve(self, ax: Any, derivative: int, linear: bool) -> None:
        if derivative:
            super()._whole_curve(ax, derivative, linear)
        else:
            self._term_curves(leading_terms(self.fit)[0], derivative, ax)

    def _term_curves(self, term: Term, derivative: int, ax: Any) -> None:
        groups, time_key = by_group(self.fit, term, {}), self.fit.family.follow_up.time_key
        if not groups and time_key and time_key in self.fit.landmarks():
            # A curve whose effect changes with time is drawn at the median time.
            time = Direction.of(self.fit, time_key)
            found = by_group(self.fit, term, {time_key: np.array([time.typical])})
            label = time.label(time.typical)
            groups = {f"{name}, {label}" if name else label: part for name, part in found.items()}
        if derivative or not groups:
            super()._term_curves(term, derivative, ax)
        elif term.keys[0] == time_key:
            self._over_time(term, ax)
        else:
            median = np.array([Direction.of(self.fit, term.keys[0]).typical])
            draw_contrasts(self, groups, median, {}, _RATIO, 1.0, ax)

    def _over_time(self, term: Term, ax: Any) -> None:
        """Draw the ratio for each level against the first, or for one unit of a number.

        A number that has a curve has no one ratio for a unit, so a high value is set against a low.
        """
        along, by = Abscissa(self.fit, term.margins), Direction.of(self.fit, term.keys[1])
        levels, times = self.fit.spec.level_labels(by.key), along.points()
        pairs = {f"{level} against {levels[0]}": (code, 0) for code, level in enumerate(levels)}
        if by.margins:
            low, high = by.slices[[0, -1]]
            pairs = {f"{by.label(high)} against {by.texts(np.array([low]))[0]}": (high, low)}
        pairs = pairs or {f"one unit of {by.key}": (1, 0)}

        def at(value: float) -> Any:
            inputs = {**times.inputs, by.key: np.full(times.count, float(value))}
            return at_known(Points(inputs, times.count), None)

        names = [name for name, (value, reference) in pairs.items() if value != reference]
        for number, name in enumerate(names[:MOST_GROUPS]):
            value, reference = pairs[name]
            self.curve(ax, along, at(value) - at(reference), 0, name, number, np.exp, True)
        ax.axhline(1, color=canvas.ink(), lw=0.6)
        canvas.log_scale(ax, "y")
        self.finish(ax, along, _RATIO, 0)
        canvas.label(ax, title=term.name)

    def _ordinary_painters(
        self, names: list[str], is_asked_for: bool
    ) -> list[Callable[[Any], None]]:
        design = self.estimate.design
        terms = (t for t in design.terms if t.name in names and not (t.splines or t.penalised))
        positions = np.arange(len(design.names))
        chosen = [place for term in terms for place in positions[design.slices[term.name]]]
        places = np.unique(chosen)
        return [partial(self._ratios, places[:_MOST_RATIOS])] if places.size else []

    def _ratios(self, places: Any, ax: Any) -> None:
        half = quantile(self.alpha, self.estimate.df_student) * self.fit.bse[places]
        heights = -np.arange(places.size)
        with np.errstate(over="ignore"):
            ratios, *limits = np.exp(self.fit.params[places] + np.outer([0, -1, 1], half))
        ax.hlines(heights, *np.clip(limits, 1e-3, 1e3), color="C0")
        ax.plot(ratios.clip(1e-3, 1e3), heights, "D", ms=5, color="C0")
        ax.axvline(1, color=canvas.ink(), lw=0.6)
        names = np.array(printed_names(self.fit.spec, self.estimate.design))[places]
        ax.set_yticks(heights, list(map(canvas.shortened, names)), **canvas.LITERAL)
        ax.set_ylim(0.5 - places.size, 0.5)
        canvas.log_scale(ax, "x")
        canvas.label(ax, _RATIO, title="For one unit, or against the first level")


def draw_survival(ax: Any, curves: dict[str, pd.DataFrame], time: str, alpha: float) -> None:
    for number, (name, curve) in enumerate(curves.items()):
        color, style = f"C{number}", canvas.LINE_STYLES[number % len(canvas.LINE_STYLES)]
        ax.step(curve.time, curve.survival, where="post", color=color, linestyle=style, label=name)
        band = None if number else f"{100 * (1 - alpha):g}% interval"
        look = {"step": "post", "color": color, "alpha": 0.2, "lw": 0, "label": band}
        ax.fill_between(curve.time, curve.lower, curve.upper, **look)
    ax.set_ylim(0, 1.02)
    canvas.label(ax, time, "probability of survival")
    canvas.legend(ax)


def _with_means(ax: Any, x: Array, y: Array) -> None:
    """Draw points, and the means of neighbours with bars of two standard errors."""
    canvas.cloud(ax, x, y)
    groups = np.array_split(np.argsort(x, kind="stable"), min(_MEANS, max(x.size // 10, 1)))
    table = np.array([[x[g].mean(), y[g].mean(), y[g].std() / np.sqrt(g.size)] for g in groups])
    ax.errorbar(table[:, 0], table[:, 1], 2 * table[:, 2], fmt="o-", ms=4, color="C0", zorder=3)
    ax.axhline(0, color=canvas.ink(), lw=0.6)


def residual_painters(fit: SurvivalFit) -> list[Callable[[Any], None]]:
    """Return two panels against the predictor, and one for each of the least proportional terms."""
    problem, tests = fit.problem, fit.proportional_tests()
    # A row's later episodes depend on how long it lasted, so its first one stands for it.
    firsts = ... if problem.origins is None else problem.origins.searchsorted(range(problem.count))
    predictor = fit.predictor[firsts]

    def against_the_fit(residuals: Array, name: str, ax: Any) -> None:
        _with_means(ax, predictor, residuals)
        canvas.label(ax, "log hazard ratio against the average row", f"{name} residual")

    def against_time(term: Term, ax: Any) -> None:
        values, sets = fitted_term(fit.estimate, term, problem.sample), fit.hazards.sets
        if not values.any():
            values = problem.sample.inputs[term.keys[0]]
        residuals = fit.from_risk_sets(values[:, None])[:, 0]
        _with_means(ax, sets.times[sets.slots], residuals / (residuals.std() or 1))
        label = term_label(term) if term.splines else term.name
        title = f"{label}, p = {tests.pvalue[term.name]:.2g}"
        canvas.label(ax, fit.spec.response, "Schoenfeld residual, in sd", title)

    steady = steady_terms(fit.estimate.design, fit.family.follow_up.time_key)
    terms = {term.name: term for term in steady if term.name in tests.index}
    least_proportional = sorted(terms, key=tests.pvalue.get)[:_MOST_TERMS]
    return [
        partial(against_the_fit, fit.residuals, "martingale"),
        partial(against_the_fit, fit.deviance_residuals, "deviance"),
        *(partial(against_time, terms[name]) for name in least_proportional),
    ]
