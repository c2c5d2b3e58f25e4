"""The panels of a fit of several predictors: its terms, and its quantile residuals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...core.axis import Axis
from ...core.checks import Faults, generator
from ...core.errors import NotApplicableError
from ...core.sample import observed
from ...core.types import Array
from ...fitting.predictor_fits import PredictorFit
from ...fitting.stacked import StackedFit
from ...inference.prediction import MAX_DERIVATIVE
from ...solve.likelihoods import Ordinal
from . import canvas
from .diagnostic_plots import draw_normal_quantiles
from .fit_plots import Panels

Painter = Callable[[Any], None]
_MOST_VARIABLES = 4


def shown_predictors(fit: StackedFit) -> list[PredictorFit]:
    """Return those that differ. All the thresholds of an ordinal fit share their terms."""
    if isinstance(fit.likelihood, Ordinal):
        return [fit.main]
    return [part for part in fit.by_predictor.values() if part.estimate.design.keys]


def term_painters(
    fit: StackedFit,
    derivative: int,
    alpha: float = 0.05,
    data: bool = True,
    post_selection: bool = False,
    simultaneous: bool = False,
) -> list[Painter]:
    with Faults() as faults:
        faults.integer("derivative", derivative, 0, MAX_DERIVATIVE)
        faults.probability("alpha", alpha)
    painters = []
    for part in shown_predictors(fit):
        shows_knots = not part.estimate.design.fixed.penalised
        scene = Panels(part, alpha, data, post_selection, simultaneous, shows_knots)
        painters += scene.painters(None, derivative)
    if not painters:
        raise NotApplicableError("There is no term here that a plot can show; use get_prediction.")
    return painters


def _along(x: Array, axis: Axis, name: str, residuals: Array, ax: Any) -> None:
    """Draw the residuals, with their local mean and two local standard deviations round it."""
    canvas.cloud(ax, x, residuals, axis)
    for height in (-2, 0, 2):
        ax.axhline(height, color=canvas.ink(), lw=0.6, linestyle=":" if height else "-")
    if x.size >= 40:
        groups = np.array_split(np.argsort(x, kind="stable"), min(x.size // 20, 12))
        moments = [
            (x[rows].mean(), residuals[rows].mean(), residuals[rows].std()) for rows in groups
        ]
        centres, means, sds = np.transpose(moments)
        ax.plot(canvas.shown(axis, centres), means, color="C0")
        ax.plot(
            canvas.shown(axis, centres),
            np.transpose([means - 2 * sds, means + 2 * sds]),
            "--",
            color="C0",
        )
    canvas.name_axis(ax, axis, name)
    canvas.label(ax, y="quantile residual", title=f"Residuals along {name}")


def quantile_residual_painters(fit: StackedFit) -> list[Painter]:
    rows, residuals = fit.problem.given_rows, fit.quantile_residuals(generator(None))
    painters: list[Painter] = [
        partial(draw_normal_quantiles, residuals=residuals, kind="quantile residual"),
        partial(_along, fit.predictors[fit.main.number], Axis(), "the linear predictor", residuals),
    ]
    axes = {margin.key: margin.axis for margin in fit.estimate.design.margins}
    for key, axis in list(axes.items())[:_MOST_VARIABLES]:
        has_it = observed(rows.inputs, [key]) * np.ones(len(rows)) > 0
        painters.append(partial(_along, rows.inputs[key][has_it], axis, key, residuals[has_it]))
    return painters
