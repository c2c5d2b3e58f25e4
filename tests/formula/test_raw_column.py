"""A spline in a transform answers in the raw column, and its ends may lie within the data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

import spline_inference as si

ols = si.SplineOLS.from_formula
T = np.arange(1.0, 97)
DATA = pd.DataFrame({"t": T, "y": 10 * np.sin(np.pi * T / 6) + T / 9 + np.cos(T**2)})
SEASON = "[3, 6, 9], periodic=True, bounds=(0, 12)"
TRANSFORMS = ["t / 10", "np.log(t)", "-t", "np.sqrt(t)", "center(t)", "np.abs(t - 20)", "t % 12"]


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_integrals_and_slopes_are_those_of_the_predictions(transform):
    fit = ols(f"y ~ bspline({transform}, 3)", DATA).fit()
    grid = np.linspace(13, 22, 20_001)
    curve = np.asarray(fit.predict({"t": grid}))
    assert_allclose(fit.integral(13, 22).estimate, trapezoid(curve, grid), rtol=1e-6)
    slopes = fit.predict({"t": grid[1000:3000:500]}, derivative=1)
    assert_allclose(slopes, np.gradient(curve, grid)[1000:3000:500], rtol=1e-4)


@pytest.mark.parametrize("transform", TRANSFORMS[:5])
def test_a_plot_is_along_the_raw_column(transform):
    axes = ols(f"y ~ bspline({transform}, 3)", DATA).fit().plot(fig=Figure()).axes[0]
    assert axes.get_xlabel() == "t"
    assert_allclose(axes.dataLim.intervalx, [1, 96], rtol=1e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("wrap", ["t % 12", "np.mod(t, 12)", "t - 12 * np.floor(t / 12)"])
def test_a_wrap_has_no_slope_of_its_own(wrap, order):
    fit, twin = (ols(f"y ~ bspline({variable}, {SEASON})", DATA).fit() for variable in (wrap, "t"))
    at = {"t": [12 - 1e-9, 12, 12 + 1e-9, 24, 30]}
    assert_allclose(fit.predict(at, derivative=order), twin.predict(at, derivative=order), 1e-4)


@pytest.mark.parametrize("others", ["", "+ t", "+ cr(t, df=4, constraints='center')"])
def test_periodic_data_may_span_several_periods(others):
    theirs = f"y ~ cc(t, knots=[3, 6, 9], lower_bound=0, upper_bound=12) {others} - 1"
    fit = ols(f"y ~ bspline(t, {SEASON}) {others}", DATA).fit()
    assert_allclose(fit.fittedvalues, smf.ols(theirs, DATA).fit().fittedvalues, atol=1e-8)


def test_a_natural_spline_is_harrells_restricted_cubic():
    x = np.arange(1.0, 21)
    data = {"x": x, "y": np.sin(x / 3)}
    fit = ols("y ~ bspline(x, [8, 13], natural=True, bounds=(3, 18))", data).fit()
    assert_allclose(fit.ssr, 0.189513335301)  # R: lm(y ~ rcs(x, c(3, 8, 13, 18)))
    assert_allclose(fit.predict([1, 2, 19, 20], derivative=2), 0, atol=1e-12)


ENDS = [{"natural": True, "bounds": (20, 80)}, {"periodic": True, "bounds": (0, 12)}]


@pytest.mark.slow
@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("method", ["fit", "fit_backward", "fit_stepwise", "fit_free_knots"])
def test_searches_count_the_rows_beyond_the_bounds(ends, method):
    fit = getattr(si.SplineOLS(DATA.y, DATA.t, knots=4, **ends), method)()
    assert_allclose(fit.ssr, np.sum((DATA.y - fit.predict(T)) ** 2))
    again = si.SplineOLS(DATA.y, T, knots=fit.knots, continuity=fit.continuity, **ends).fit()
    assert_allclose(fit.ssr, again.ssr)
    band = fit.resample(20).get_prediction([2, 90], post_selection=True)
    assert np.all((band.se_mean > 0) & (band.se_mean < DATA.y.std()))


@pytest.mark.parametrize("ends", ENDS)
def test_chunks_may_reach_beyond_the_bounds(ends):
    options = {"knots": 3, "placement": "uniform", **ends}
    chunks = [(DATA.y[rows], T[rows]) for rows in np.split(np.arange(96), 4)]
    fit = si.SplineOLS.from_chunks(chunks, **options).fit()
    assert_allclose(fit.params, si.SplineOLS(DATA.y, T, **options).fit().params)


def test_the_control_polygon_is_drawn_along_the_raw_column():
    fit = ols("y ~ bspline(np.log(t), 3)", DATA).fit()
    (ax,) = fit.plot(control_polygon=True, fig=Figure()).axes
    assert_allclose(ax.lines[0].get_xdata(), np.exp(fit.control_polygon().x), rtol=1e-4)
