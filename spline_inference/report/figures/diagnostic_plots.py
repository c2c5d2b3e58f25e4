"""Pictures of the residuals."""

from typing import Any

import numpy as np
from scipy import special
from statsmodels.tsa.stattools import acf

from ...core.axis import Axis
from ...core.types import Array
from ...fitting.fit import Fit
from ...inference.influence import Influence
from . import canvas


def draw_diagnostics(axes: list[Any], fit: Fit, influence: Influence) -> None:
    fitted = fit.fitted
    if fit.estimate.design.margins:
        margin = fit.estimate.design.margins[0]
        x, axis, name = fit.problem.sample.inputs[margin.key], margin.axis, margin.key
    else:
        x, axis, name = np.arange(float(fitted.size)), Axis(), "row"
    residuals, leverage = influence.resid_studentized_internal, influence.hat_matrix_diag
    kind, plain, studentised = "studentised residual", influence.resid, residuals
    if fit.family:
        kind = "quantile residual"
        residuals = plain = fit.whitened.at_rows(fit.estimate).residuals
    against_x, against_fit, normal, scale, against_leverage, lags = axes
    outliers = fit.outliers
    for ax, places, heights, x_axis in (
        (against_x, x, residuals, axis),
        (against_fit, fitted, residuals, Axis()),
        (scale, fitted, np.sqrt(np.abs(residuals)), Axis()),
    ):
        canvas.cloud(ax, places[~outliers], heights[~outliers], x_axis)
        canvas.mark_outliers(ax, places[outliers], heights[outliers], x_axis)
        _trend(ax, places[~outliers], heights[~outliers], x_axis)
    for ax in (against_x, against_fit, against_leverage, lags):
        ax.axhline(0, color=canvas.ink(), lw=0.6)
    canvas.name_axis(against_x, axis, name)
    canvas.label(against_x, y=kind, title="Residuals against x")
    canvas.label(against_fit, "fitted value", kind, "Residuals against the fit")
    canvas.label(scale, "fitted value", "root of |residual|", "Scale and location")

    draw_normal_quantiles(normal, residuals, kind)

    # An outlier that was set aside has no influence to show.
    canvas.cloud(against_leverage, leverage[~outliers], studentised[~outliers])
    limits = against_leverage.get_ylim()
    places = np.linspace(0, min(1.05 * leverage.max(), 0.999), 100)[1:]
    # Cook's distance is r^2 h / (p (1 - h)), where p is the sum of the leverages h.
    for distance, style in ((0.5, "--"), (1, ":")):
        edge = np.sqrt(distance * leverage.sum() * (1 - places) / places)
        against_leverage.plot(places, edge, style, color="C1", label=f"Cook's distance {distance}")
        against_leverage.plot(places, -edge, style, color="C1")
    against_leverage.set_ylim(1.8 * limits[0], 1.2 * limits[1])
    canvas.legend(against_leverage)
    title = "Influence, without outliers" if outliers.any() else "Leverage and influence"
    canvas.label(against_leverage, "leverage", "studentised residual", title)

    if np.isfinite(residuals).sum() > 3:
        order = getattr(fit.problem.noise, "order", np.arange(outliers.size))
        along = (fit.checks() or {}).get("order")
        if along == name:
            order = np.argsort(x)
        order = order[~outliers[order]]
        correlations = acf(plain[order], nlags=min(30, residuals.size // 3))[1:]
        lags.vlines(np.arange(1, correlations.size + 1), 0, correlations, color="C0", lw=2)
        white_noise_limit = 1.96 / np.sqrt(residuals.size)
        lags.axhspan(-white_noise_limit, white_noise_limit, color="C0", alpha=0.2, lw=0)
    lags.xaxis.get_major_locator().set_params(integer=True)
    canvas.label(lags, "lag, in rows", "correlation", "Autocorrelation")


def draw_normal_quantiles(ax: Any, residuals: Array, kind: str) -> None:
    ordered = np.sort(residuals[np.isfinite(residuals)])
    # Of many rows, keep every one in the tails and thin out the middle.
    ranks = np.unique((special.ndtr(np.linspace(-6, 6, 4_000)) * ordered.size).astype(int))
    ranks = ranks[ranks < ordered.size]
    canvas.cloud(ax, special.ndtri((ranks + 0.5) / max(ordered.size, 1)), ordered[ranks])
    ax.axline((0, 0), slope=1, color="C0")
    canvas.label(ax, "normal quantile", kind, "Normal Q-Q")


def _trend(ax: Any, x: Array, y: Array, axis: Axis) -> None:
    """Draw the means of groups of neighbours."""
    order = np.argsort(x)
    order = order[np.isfinite(y[order])]
    if order.size >= 20:
        groups = np.array_split(order, min(order.size // 10, 15))
        centres, means = np.array([(x[group].mean(), y[group].mean()) for group in groups]).T
        ax.plot(canvas.shown(axis, centres), means, color="C0")
