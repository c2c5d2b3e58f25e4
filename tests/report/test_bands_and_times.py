"""Bands that run off the axes, and times with a zone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import spline_inference as si

dates = pytest.importorskip("matplotlib.dates")
Figure = pytest.importorskip("matplotlib.figure").Figure


@pytest.fixture(scope="module", params=["binomial", "poisson"])
def thin(request):
    """A flat curve with two rows far from the rest, where its band is wide."""
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(0, 10, 1_500), [55, 60])
    data = {"x": x, "y": np.append(rng.binomial(1, expit(-2), 1_500), [1, 0])}
    data["y"] = data["y"] if request.param == "binomial" else np.append(data["y"][:-2], [0, 1])
    return si.SplineGLM.from_formula("y ~ bspline(x, [5], 2)", data, family=request.param).fit()


def band_at(ax, x):
    (band,) = (shape for shape in ax.collections if "interval" in shape.get_label())
    corners = np.vstack([path.vertices for path in band.get_paths()])
    heights = corners[corners[:, 0] == x, 1]
    return heights.min(), heights.max()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"which": "linear"},
        {"derivative": 1, "which": "linear"},
        {"reference": 5},
        {"reference": 5, "exponentiate": False},
    ],
)
def test_a_band_is_true_wherever_it_is_in_view(thin, options):
    (ax,) = thin.plot(fig=Figure(), **options).axes
    x = ax.lines[0].get_xdata()
    if "reference" in options:
        table = thin.get_contrast(x, 5).summary_frame(exponentiate="exponentiate" not in options)
    else:
        table = thin.get_prediction({"x": x}, **options).summary_frame()
    true, drawn = table[["mean_ci_lower", "mean_ci_upper"]], [band_at(ax, place) for place in x]
    assert_allclose(np.clip(drawn, *ax.get_ylim()), np.clip(true, *ax.get_ylim()), 1e-6, 1e-9)


@pytest.mark.parametrize("options", [{}, {"reference": 5}, {"which": "linear"}])
def test_a_band_without_events_runs_off_the_axes(options):
    x = np.linspace(0, 10, 300)
    y = np.random.default_rng(0).poisson(5 * (x < 8))
    with pytest.warns(si.SeparationWarning):
        fit = si.SplineGLM(y, x, "poisson", knots=[4, 8], degree=1).fit()
    figure = fit.plot(fig=Figure(), **options)
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert np.isfinite(ax.get_ylim()).all()
    lower, upper = band_at(ax, 10)
    assert upper > ax.get_ylim()[1] and (lower == 0 or lower < ax.get_ylim()[0])


def daily(zone):
    """A day that peaks at noon. In New York the clocks go back during it."""
    times = pd.Series(pd.date_range("2024-11-03", periods=96, freq="15min", tz=zone))
    noon, rng = pd.Timestamp("2024-11-03 12:00", tz=zone), np.random.default_rng(0)
    hours, z = (times - noon) / pd.Timedelta(hours=1), rng.uniform(size=96)
    return pd.DataFrame({"t": times, "z": z, "y": 150 - hours**2 + rng.normal(size=96)}), noon


PLOTS = {
    "curve": (si.SplineOLS, "bspline(t, 1)", "plot", 0, "x"),
    "term": (si.SplineOLS, "bspline(t, 1) + z", "plot", 0, "x"),
    "plain term": (si.SplineOLS, "bspline(z, 1) + t", "plot", 1, "x"),
    "surface": (si.SplineOLS, "bs_nodes(t, z, 1, 1, 2)", "plot", 0, "x"),
    "surface's side": (si.SplineOLS, "bs_nodes(z, t, 1, 1, 2)", "plot", 0, "y"),
    "residuals": (si.SplineOLS, "bspline(t, 1)", "plot_diagnostics", 0, "x"),
    "quantiles": (si.SplineQuantReg, "bspline(t, 1)", "plot", 0, "x"),
}


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["Asia/Kolkata", "America/New_York", None])
@pytest.mark.parametrize("plot", PLOTS)
def test_times_are_drawn_where_matplotlib_puts_them_and_labelled_in_their_zone(plot, zone):
    (model, terms, method, panel, side), (data, noon) = PLOTS[plot], daily(zone)
    fit = model.from_formula(f"y ~ {terms}", data).fit()
    ax = getattr(fit, method)(fig=Figure()).axes[panel]
    ends = dates.date2num([data.t.min(), data.t.max()])
    assert_allclose(getattr(ax.dataLim, f"interval{side}"), ends, rtol=0, atol=1e-6)
    axis = getattr(ax, f"{side}axis")
    ticks = axis.get_major_locator()()
    labels = dict(zip(ticks, axis.get_major_formatter().format_ticks(ticks), strict=True))
    assert labels[dates.date2num(noon)] == "12:00"
