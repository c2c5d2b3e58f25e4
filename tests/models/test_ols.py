import math
import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate

import spline_inference as si
from tests.samples import B_X, B_Y, wave
from tests.twins import PreciseRegression, plus_design


def fit_b(**options):
    return si.SplineOLS(B_Y, B_X, **{"knots": [5.5], **options}).fit()


def near(found, expected):
    assert_allclose(found, expected, rtol=0, atol=6e-7)


def test_unsorted_rows_keep_their_order():
    fit = si.SplineOLS(B_Y[::-1], B_X[::-1], knots=[5.5]).fit()
    near(fit.predict([4]), 5.190694)
    near(fit.resid, fit_b().resid[::-1])


def test_a_large_offset_costs_nothing():
    x = 1.7e9 + 86_400 * B_X
    near(si.SplineOLS(B_Y, x, knots=[1.7e9 + 86_400 * 5.5]).fit().ssr, 12.990802)


def test_knots_in_a_gap_warn_and_give_nan_there():
    with pytest.warns(si.RankWarning, match="x from 8 to 16"):
        fit = si.SplineOLS(B_Y, np.r_[0:6, 20:26], knots=[8, 10, 12, 14, 16]).fit()
    assert (fit.edf, fit.df_resid) == (8, 4)
    near([fit.ssr, *fit.predict([3, 12])], [10.198413, 3.698413, np.nan])
    assert (
        np.isnan(fit.params).tolist() == np.isnan(fit.bse).tolist() == [0, 0, 0, 0, 1, 0, 0, 0, 0]
    )
    assert np.isnan(fit.integral(0, 25).estimate)
    # Left of the gap the curve is a cubic through six rows; the scale pools both sides.
    powers, area = np.vander(np.arange(6), 4), np.array([5**k / k for k in (4, 3, 2, 1)])
    variance = area @ np.linalg.solve(powers.T @ powers, area) * 10.198413 / 4
    near(fit.integral(0, 5).se, np.sqrt(variance))
    assert "from 8 to 16" in " ".join(fit.summary().notes)


def test_each_rule_past_the_end():
    with pytest.warns(si.ExtrapolationWarning, match="11.5"):
        near(fit_b().predict([5, 11.5]), [6.464466, 14.703980])
    for rule, value in [("linear", 14.765532), ("constant", 14.455232), ("nan", np.nan)]:
        near(fit_b().predict([5, 11.5], extrapolate=rule), [6.464466, value])
    with pytest.raises(si.InputError, match="outside the bounds 0 to 11"):
        fit_b().predict([11.5], extrapolate="raise")


@pytest.mark.filterwarnings("ignore::spline_inference.ExtrapolationWarning")
@pytest.mark.parametrize("rule", ["extend", "linear", "constant"])
@pytest.mark.parametrize("ends", [{}, {"natural": True}, {"periodic": True, "bounds": (0, 11)}])
def test_derivatives_and_integrals_follow_the_rule(rule, ends):
    fit, x = fit_b(knots=[3, 7], **ends), np.array([-2.0, 5, 26])
    for order in (0, 1, 2):
        slope = (fit.predict(x + 1e-5, order, rule) - fit.predict(x - 1e-5, order, rule)) / 2e-5
        assert_allclose(fit.predict(x, order + 1, rule), slope, atol=1e-6)
    grid = np.linspace(-14, 27, 4101)
    area = integrate.simpson(fit.predict(grid, extrapolate=rule), x=grid)
    assert_allclose(fit.integral(27, -14, extrapolate=rule).estimate, -area, rtol=1e-7)


def test_an_integral_prints_its_own_interval_which_a_search_may_have_moved():
    y, x, _ = wave()
    area = (
        si.SplineOLS(y, x, knots=5).fit_backward().resample(20).integral(2, 4, post_selection=True)
    )
    printed = [float(number) for number in re.findall(r"-?\d+\.\d+", str(area))]
    assert_allclose(printed, [area.estimate, area.se, *area.conf_int()], rtol=1e-3)


def test_periodic_fit_matches_a_constrained_twin():
    y, x, _ = wave()
    fit = si.SplineOLS(y, x, knots=[2, 5, 6], bounds=(0, 10), periodic=True).fit()
    free = si.SplineOLS(y, x, knots=[2, 5, 6], bounds=(0, 10)).fit()
    basis = free.to_bspline()
    basis.c = np.eye(7)
    joins = np.array([basis(0, order) - basis(10, order) for order in range(3)])
    twin = sm.OLS(y, basis(x) @ np.linalg.svd(joins)[2][3:].T).fit()
    assert_allclose(fit.fittedvalues, twin.fittedvalues)
    assert_allclose(fit.to_bspline()(x + 20), twin.fittedvalues)
    assert_allclose(free.compare_f_test(fit)[2], 3)
    assert fit.test_order().df_num == 4


def test_missing_values():
    x = np.where(B_X == 3, np.nan, B_X)
    fit = si.SplineOLS(pd.Series(B_Y), pd.Series(x), knots=[5.5], missing="drop").fit()
    assert fit.nobs == 11 and 3 not in fit.resid.index
    near(fit.get_prediction([4, np.nan]).summary_frame()["mean"], [4.889379, np.nan])
    assert np.isnan(fit_b(degree=0).predict([np.nan, None])).all()


def test_weights_are_inverse_variances_and_zero_does_not_count():
    near(fit_b(weights=np.tile([1, 4], 6)).predict([4]), 5.621464)
    padded = si.SplineOLS(
        np.r_[B_Y, np.inf], np.r_[B_X, 50], knots=1, weights=np.r_[[1] * 12, 0]
    ).fit()
    assert (padded.nobs, padded.bounds) == (12, (0, 11))
    assert_allclose([padded.llf, *padded.bse], [fit_b().llf, *fit_b().bse])


def test_later_changes_to_the_inputs_do_not_reach_the_fit():
    knots, y, x = np.array([5.5]), B_Y.copy(), B_X.copy()
    model = si.SplineOLS(y, x, knots=knots)
    knots[0], y[:], x[:] = 2, 0, 1
    fit = model.fit()
    fit.knots[0] = fit.params[0] = fit.fittedvalues[0] = 3
    near(fit.predict([4]), 5.190694)
    near(fit.resid, fit_b().resid)


def test_natural_rank_in_anova():
    table = sm.stats.anova_lm(fit_b(knots=[11 / 3, 22 / 3], natural=True))
    near(table.loc["x", ["df", "F"]], [3, 46.917379])


def test_models_that_are_not_nested_are_refused():
    with pytest.raises(si.NotNestedError, match="not nested"):
        fit_b(knots=[3, 8]).compare_f_test(fit_b())
    with pytest.raises(si.InputError, match="different data"):
        fit_b().compare_f_test(si.SplineOLS(B_Y + 1, B_X).fit())


@pytest.mark.parametrize(
    "x",
    [
        pd.date_range("2024-03-01", periods=12),
        pd.date_range("2024-03-01", periods=12, tz="Asia/Tokyo"),
        pd.date_range("2024-03-01", periods=12).to_numpy().astype("M8[D]"),
        list(pd.date_range("2024-03-01", periods=12).date),
        pd.period_range("2024-03-01", periods=12, freq="D"),
        pd.to_timedelta(B_X, unit="D"),
    ],
)
def test_dates_and_durations_count_in_days(x):
    fit = si.SplineOLS(B_Y, x, knots=1).fit()
    assert fit.knots[0] - fit.bounds[0] == pd.Timedelta(days=5.5)
    near(fit.predict(x[4:5], 1), fit_b().predict([4], 1))
    near(fit.integral(x[1], x[4]).estimate, fit_b().integral(1, 4).estimate)
    again = si.SplineOLS(B_Y, x, knots=fit.knots, continuity=fit.continuity, bounds=fit.bounds)
    near(again.fit().test_continuity(fit.knots[0], 3).statistic, fit_b().test_knots().F[0])
    assert fit.test_knots().knot[0] == fit.pieces().right[0] == fit.knots[0]
    assert "days" in fit.summary().as_text()
    with pytest.raises(si.InputError, match="they are numbers"):
        fit.predict([4.0])


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_degree_nineteen(unit):
    x = np.linspace(-1, 1, 400)
    y = np.cos(19 * np.arccos(x)) + 1e-6 * np.random.default_rng(0).normal(size=400)
    fit = si.SplineOLS(y, x * unit, knots=2, degree=19).fit()
    assert 0.8e-12 < fit.scale < 1.2e-12
    assert (fit.test_knots().F < 8).all() and (fit.test_knots().se > 0).all()
    twin, table = PreciseRegression(y, x * unit, fit.knots, 19), fit.test_knots()
    twin.sweep(0), twin.sweep(1)
    assert_allclose(table.F, [twin.f(0), twin.f(1)], rtol=1e-3)
    assert_allclose(
        table.se / math.factorial(19), [twin.coefficient(k)[1] for k in (0, 1)], rtol=1e-6
    )
    assert fit.model.fit_backward().knots.size == 0


def test_the_forms_of_the_curve_agree():
    y, x, _ = wave()
    fit = si.SplineOLS(y, x, knots=[3, 6], continuity=[2, 0]).fit()
    columns = [(3, 3), (6, 1), (6, 2), (6, 3)]
    assert_allclose(plus_design(x, columns, 3) @ fit.plus_params(), fit.fittedvalues, atol=1e-10)
    assert_allclose(fit.to_bspline()(x), fit.fittedvalues, atol=1e-12)
    piece = fit.pieces().iloc[1]
    assert_allclose(np.polynomial.polynomial.polyval(4 - piece.left, piece[2:]), fit.predict([4]))
    line = si.SplineOLS(y, x, knots=[3, 6], degree=1).fit()
    assert_allclose(line.predict(line.control_polygon().x), line.control_polygon().y)


def test_criteria_follow_their_definitions():
    y, x, weights = wave(size=4000)
    fit = si.SplineOLS(y, np.round(x, 2), knots=8, weights=weights).fit()
    assert_allclose(fit.gcv, fit.ssr / 4000 / (1 - 12 / 4000) ** 2)
    assert_allclose(fit.sure(0.5), fit.ssr / 4000 + 12 / 4000 - 0.5)
    assert_allclose((fit.ssr / 4000 - fit.sure()) / (1 - 24 / 4000), 0.04, rtol=0.05)


def test_one_error_lists_every_fault():
    with pytest.raises(si.InputError) as caught:
        si.SplineOLS(
            [1, np.nan, 3, np.inf], np.arange(6), knots=[3, 2, 2, 9], continuity=5, weights=[-1] * 6
        )
    for text in [
        "lengths",
        "NaN",
        "infinite",
        "negative",
        "increasing",
        "repeat",
        "include 9",
        "has 5",
    ]:
        assert sum(text in fault for fault in caught.value.faults) == 1, text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exog": [*range(11), "n/a"]}, "'n/a' at position 11"),
        ({"exog": np.ones(12)}, "constant at 1"),
        ({"exog": B_X % 3}, "only 3 distinct"),
        ({"exog": np.ones((12, 2))}, r"shape \(12, 2\)"),
        ({"exog": [], "endog": []}, "no usable rows"),
        ({"exog": pd.Series(B_X), "endog": pd.Series(B_Y)[::-1]}, "indexes"),
        ({"endog": np.ma.masked_less(B_Y, 2)}, "missing"),
        ({"endog": B_Y * 1j}, "complex"),
        ({"weights": np.zeros(12)}, "no usable rows"),
        ({"knots": 5.5}, r"write \[5.5\]"),
        ({"knots": True}, "lone value"),
        ({"knots": -1}, "count of knots is -1"),
        ({"knots": 10**9}, "5,000"),
        ({"knots": [np.nan]}, "finite"),
        ({"degree": 20}, "0 to 19"),
        ({"degree": 2.5}, "degree is 2.5"),
        ({"knots": 2, "continuity": [1]}, "1 values for 2 knots"),
        ({"bounds": (1, 11)}, "outside the bounds"),
        ({"bounds": (11, 0)}, "the lower first"),
        ({"natural": True, "degree": 2}, "needs a cubic"),
        ({"natural": True, "periodic": True}, "choose one"),
        ({"placement": "even"}, "'uniform'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(si.InputError, match=message):
        si.SplineOLS(**{"endog": B_Y, "exog": B_X, **change})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.model.fit(cov_type="HC9"), "'HC3'"),
        (lambda fit: fit.model.fit(cov_type="cluster"), "needs cov_kwds"),
        (lambda fit: fit.model.fit(cov_type="HAC", cov_kwds={"maxlag": 2}), "mean 'maxlags'"),
        (lambda fit: fit.model.fit_backward(alpha=0.05, f_remove=4), "only one"),
        (lambda fit: fit.predict([1], derivative=-1), "derivative is -1"),
        (lambda fit: fit.predict([np.inf]), "infinite"),
        (lambda fit: fit.test_continuity(4, 1), "its knots are 5.5"),
        (lambda fit: fit.t_test("slope = 0"), "use the names B0"),
        (lambda fit: fit.conf_int(95), "alpha is 95"),
        (lambda fit: fit.integral(0, np.nan), "b is nan"),
    ],
)
def test_bad_calls_are_named(call, message):
    with pytest.raises(si.InputError, match=message):
        call(fit_b())


@pytest.mark.parametrize(("y", "knots"), [(B_X**2, 1), (B_Y, 8), (B_X * 0, 1), (B_X * 0 + 3, 1)])
def test_nothing_left_to_test_with(y, knots):
    model = si.SplineOLS(y, B_X, knots=knots)
    with pytest.warns(si.PerfectFitWarning):
        fits = [
            model.fit(),
            model.fit(cov_type="HC3"),
            model.fit_backward(),
            model.fit_reduced_order(),
        ]
    for fit in fits:
        assert np.isnan([fit.fvalue, *fit.pvalues, *fit.test_knots().F]).all()
        assert "undefined" in fit.summary().as_text()
        assert_allclose(fit.fittedvalues, y, atol=1e-9)


def test_remove_data_keeps_the_summary_and_spares_the_model():
    model = si.SplineOLS(*wave(size=5000)[:2], knots=3)
    fit = model.fit(cov_type="HC1")
    text = model.fit(cov_type="HC1").summary().as_text()
    fit.remove_data()
    assert len(pickle.dumps(fit)) < 20_000
    assert pickle.loads(pickle.dumps(fit)).summary().as_text() == text
    with pytest.raises(si.RowsUnavailableError, match="remove_data"):
        _ = fit.resid
    assert model.fit().resid.size == 5000


@pytest.mark.slow
def test_no_dense_design_is_built():
    y, x, _ = wave(size=200_000)
    tracemalloc.start()
    fit = si.SplineOLS(y, x, knots=150).fit(cov_type="HC3")
    fit.summary(), fit.get_prediction(), fit.get_influence().cooks_distance, sm.stats.anova_lm(fit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000 * 154 * 8 / 6
    assert_allclose(fit.model.exog[:3] @ fit.params, fit.fittedvalues[:3])


@pytest.mark.parametrize("term", ["bspline(x, degree=1)", "bs_plus(x, degree=1)"])
def test_a_term_without_knots_gets_a_pool(term):
    rng = np.random.default_rng(0)
    data = {"x": np.linspace(0, 10, 101), "z": rng.normal(size=101)}
    data["y"] = np.abs(data["x"] - 4) + data["z"] + rng.normal(0, 0.1, 101)
    model = si.SplineOLS.from_formula(f"y ~ {term} + z", data)
    assert model.fit().knots.size == 0
    assert model.test_any_knot().pvalue < 0.001
    assert_allclose(model.fit_stepwise().knots, [4])
    assert_allclose(model.fit_backward().knots, [4])
    closed = si.SplineOLS.from_formula("y ~ bspline(x, knots=[]) + z", data)
    assert closed.fit_stepwise().knots.size == 0
