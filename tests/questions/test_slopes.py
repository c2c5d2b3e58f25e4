"""Slopes of segments, and average slopes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spline_inference as si

COLUMNS = ["start", "end", "slope", "se", "lower", "upper", "pvalue"]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_slopes_are_sums_of_plus_coefficients(indy, cov_type):
    found = (
        si.SplineOLS(indy.speed, indy.x, knots=[20, 33.5], degree=1).fit(cov_type=cov_type).slopes()
    )
    columns = np.maximum(indy.x.to_numpy()[:, None] - [0, 20, 33.5], 0)
    twin = sm.OLS(indy.speed, sm.add_constant(columns)).fit(cov_type=cov_type)
    twin = twin.t_test(np.column_stack([np.zeros(3), np.tri(3)]))
    assert list(found) == COLUMNS
    expected = [
        [1, 20, 33.5],
        [20, 33.5, 61],
        twin.effect,
        twin.sd,
        *twin.conf_int().T,
        twin.pvalue,
    ]
    assert_allclose(found.T, expected, rtol=1e-8)


def test_a_free_knot_costs_the_slopes_what_two_separate_lines_would():
    x = np.arange(40.0)
    y = np.abs(x - 20.5) + np.random.default_rng(0).normal(0, 0.3, 40)
    fit, right = si.SplineOLS(y, x, knots=1, degree=1).fit_free_knots(), x > 20.5
    columns = np.column_stack([x * ~right, x * right, ~right, right])
    twin = sm.OLS(y, columns).fit()
    assert_allclose(fit.slopes()[["slope", "se"]].T, [twin.params[:2], twin.bse[:2]], rtol=1e-4)
    assert "Segments" in fit.summary().as_text()


@pytest.mark.parametrize("response", ["np.log(y)", "np.log10(y)", "np.log2(y / (1 + 1))"])
def test_a_logged_response_gives_percent_changes(response):
    x = np.arange(30.0)
    table = pd.DataFrame(
        {"x": x, "y": 1.05**x * 0.9 ** np.maximum(x - 20, 0) * (1 + 1e-6 * np.sin(9 * x))}
    )
    fit = si.SplineOLS.from_formula(f"{response} ~ bspline(x, [20], 1)", table).fit()
    assert_allclose(fit.slopes().iloc[:, 7:].T, [[5, -5.5]] * 3, atol=1e-3)
    assert fit.average_slope(0, 10).percent_change == pytest.approx(5, abs=1e-3)
    assert_allclose(fit.average_slope(21, 29).percent_conf_int(), -5.5, atol=1e-3)
    arrays = si.SplineOLS(np.log(table.y), x, knots=[20], degree=1).fit()
    assert list(arrays.slopes()) == COLUMNS
    assert_allclose(arrays.slopes(logged=True).percent_change, [5, -5.5], atol=1e-3)
    with pytest.raises(si.NotApplicableError, match="logged=True"):
        _ = arrays.average_slope().percent_change


def test_a_jump_is_in_the_average_slope_and_in_no_segment():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 200)
    model = si.SplineOLS(
        x + 5 * (x > 0.5) + rng.normal(0, 0.05, 200), x, knots=1, degree=1, continuity=-1
    )
    fit = model.fit_free_knots()
    assert_allclose(fit.slopes().slope, 1, atol=0.1)
    assert fit.average_slope().estimate == pytest.approx(6, abs=0.1)


def test_slopes_speak_in_the_raw_column_and_of_the_group_that_is_asked_for(indy):
    indy["late"] = np.arange(55) % 2 == 0
    fit = si.SplineOLS.from_formula("speed ~ bspline(1 / x, [0.1], 1) * late", indy).fit()
    found = fit.slopes(at={"late": True})
    heights = fit.predict({"x": [1, 10, 61], "late": True})
    assert_allclose(
        found[["start", "end", "slope"]].T, [[1, 10], [10, 61], np.diff(heights) / [9, 51]]
    )
    assert fit.average_slope(10, 61, at={"late": True}).se == pytest.approx(found.se[1])
    with pytest.raises(si.InputError, match="depends on late"):
        fit.slopes()


def test_slopes_without_meaning(indy):
    fit = si.SplineOLS(indy.speed, indy.x, knots=2).fit()
    with pytest.raises(si.NotApplicableError, match="no broken line"):
        fit.slopes()
    with pytest.raises(si.InputError, match="a and b are equal"):
        fit.average_slope(3, 3)
    with pytest.raises(si.InputError, match="outside the bounds"):
        fit.average_slope(3, 300, extrapolate="raise")
