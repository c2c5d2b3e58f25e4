"""Restricted cubic splines, flat ends and pinned points."""

import itertools
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize

import spline_inference as si
from spline_inference import bs_plus, bspline, rcs  # noqa: F401

RNG = np.random.default_rng(0)
X = np.sort(RNG.uniform(0.1, 1, 90))
Y = 1 + 3 * np.minimum(X, 0.6) + RNG.normal(0, 0.1, 90)


def test_engel_has_the_values_of_rms():
    fit = si.SplineOLS.from_formula("foodexp ~ rcs(income, 4)", sm.datasets.engel.load().data).fit()
    assert_allclose(fit.knots, [452.3691124, 725.9745837, 987.7781082, 1939.4965644], rtol=1e-9)
    assert fit.ssr == pytest.approx(2631735.65, rel=1e-8)
    test, contrast = fit.test_linear(), fit.get_contrast(2000, 1000)
    assert (test.statistic, test.df_num, test.df_denom) == pytest.approx((17.645755, 2, 231))
    assert_allclose([*contrast.estimate, *contrast.se], [448.116376, 16.322325], rtol=1e-7)


def test_the_columns_are_harrells():
    t = np.array([X[4], *np.quantile(X, [0.275, 0.5, 0.725]), X[-5]])
    cubes, share = np.maximum(X[:, None] - t, 0) ** 3, (t[4] - t[:3]) / (t[4] - t[3])
    bends = cubes[:, :3] - share * cubes[:, [3]] + (share - 1) * cubes[:, [4]]
    columns = np.column_stack([X, bends / np.ptp(t) ** 2])
    assert_allclose(rcs(X), columns, atol=1e-10)
    fit = si.SplineOLS.from_formula("y ~ rcs(x)", {"x": X, "y": Y}).fit()
    twin = sm.OLS(Y, sm.add_constant(columns)).fit()
    assert_allclose([fit.params, fit.bse], [twin.params, twin.bse], rtol=1e-8)


def tied(*runs):
    """Return runs of values, each as (first, last) or as (value, value, copies)."""
    return np.concatenate(
        [np.repeat(np.arange(run[0], run[1] + 1.0), run[2:] or 1) for run in runs]
    )


# What rcspline.eval(x, nk=count, knots.only=TRUE) gives in Hmisc 4.8.0, and so rcs in rms 6.5.0.
KNOTS_OF_RMS = [
    (tied((0, 0, 200), (1, 1001)), 3, [1, 501.5, 901.1]),
    (tied((0, 0, 200), (1, 1001)), 5, [1, 51.95, 351.65, 651.35, 951.05]),
    (tied((0, 0, 10), (1, 190)), 4, [1, 11.4, 96, 180.6]),
    (tied((1, 1001), (2000, 2000, 200)), 4, [50.95, 500.5, 950.05, 1001]),
    (tied((0, 0, 200), (1, 1001), (2000, 2000, 200)), 3, [1, 501, 1001]),
    (tied((0, 0, 200), (1, 1001), (2000, 2000, 200)), 4, [1, 501, 950.1, 1001]),
    (tied((0, 0, 30), (1, 81)), 4, [1, 5.95, 41.5, 77]),
    (tied((1, 61), (100, 100, 20)), 3, [5, 54.1, 61]),
    (tied((0, 0, 200), (1, 1001), (500, 500, 200)), 4, [0, 291, 511, 931]),
    (tied((1, 1001), (500, 500, 2000)), 5, [151, 500, 851]),
    (tied((1, 20), (21, 21, 600), (22, 141)), 5, [21, 30.15, 104.05]),
    (tied((1, 5, 40)), 5, [2, 3, 4]),
    (tied((1, 7, 40)), 4, [1, 3, 5, 7]),
    (tied((1, 7, 40)), 5, [2, 3, 4, 5, 6]),
    (tied((1, 8)) ** 2, 3, [16, 20.5, 25]),
    (tied((1, 9)) ** 2, 5, [10.4, 25, 46.4]),
]


@pytest.mark.parametrize(("x", "count", "knots"), KNOTS_OF_RMS)
def test_ties_give_the_knots_of_rms(x, count, knots):
    values, copies = np.unique(x, return_counts=True)
    for rows, frequencies in ((x, None), (values, copies)):
        data = {"x": rows, "y": np.arange(rows.size) % 3 + 1}
        told = pytest.warns(si.SplineWarning, match=f"{len(knots)} knots and not {count}")
        with nullcontext() if len(knots) == count else told:
            model = si.SplineGLM.from_formula(
                f"y ~ rcs(x, {count})", data, family="poisson", freq_weights=frequencies
            )
        assert_allclose(model.fit().knots, knots)


@pytest.mark.parametrize(
    ("x", "knots"),
    [(tied((1, 3, 40)), [1, 2, 3]), (tied((1, 20), (21, 21, 2000), (22, 41)), [5, 21, 37])],
)
def test_ties_that_rms_refuses_still_get_their_knots(x, knots):
    data = {"x": x, "y": np.sin(np.arange(x.size))}
    assert_allclose(si.SplineOLS.from_formula("y ~ rcs(x, 3)", data).fit().knots, knots)


@pytest.mark.parametrize("knots", [2, [0.2, 0.5], [0.5, 0.2, 0.9], "5", 200])
def test_bad_knots(knots):
    with pytest.raises(si.InputError, match="knots"):
        rcs(X, knots)


def test_a_callers_own_rcs_keeps_its_meaning():
    names, table = {"rcs": np.sqrt}, pd.DataFrame({"x": X, "y": Y, "rcs": X**2})
    fit = si.SplineOLS.from_formula("y ~ rcs(x)", table[["x", "y"]], eval_env=names).fit()
    assert_allclose(fit.params, np.polyfit(np.sqrt(X), Y, 1)[::-1])
    fit = si.SplineOLS.from_formula("y ~ rcs", table).fit()
    assert_allclose(fit.params, np.polyfit(X**2, Y, 1)[::-1])


PINS = list(
    itertools.product([None, "left", "right", "both"], [None, [(0, 1)], [(0, 1), (1, 2.8)]])
)[1:]


def assert_pinned(fit, flat, through):
    ends = {None: [], "left": [0], "right": [1], "both": [0, 1]}[flat]
    assert_allclose(fit.predict(np.array(fit.bounds)[ends], 1), 0, atol=1e-8)
    for x, y in through or ():
        found = fit.get_prediction(x)
        assert_allclose([*found.predicted_mean, *found.se_mean], [y, 0], atol=1e-7)
    assert_allclose(fit.resid, Y - fit.predict(X), atol=1e-9)
    assert fit.ssr == pytest.approx(fit.resid @ fit.resid)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(("flat", "through"), PINS)
def test_pins_are_restricted_least_squares(flat, through, degree, tmp_path):
    options = {"knots": [0.3, 0.6, 0.8], "degree": degree, "bounds": (0, 1)}
    fit = si.SplineOLS(Y, X, flat=flat, through=through, **options).fit()
    free = si.SplineOLS(Y, X, **options).fit()
    basis = free.to_bspline()
    basis.c = np.eye(basis.c.size)
    pins = [(basis(end, 1), 0) for end in {"left": [0], "right": [1], "both": [0, 1]}.get(flat, [])]
    rows, values = map(
        np.array, zip(*pins, *((basis(x), y) for x, y in through or ()), strict=True)
    )
    gain = free.cov_params() @ rows.T @ np.linalg.inv(rows @ free.cov_params() @ rows.T)
    assert_allclose(
        fit.fittedvalues, basis(X) @ (free.params - gain @ (rows @ free.params - values))
    )
    assert fit.df_resid == free.df_resid + len(rows)
    assert_pinned(fit, flat, through)
    loaded = si.load(fit.save(tmp_path / "fit.json"))
    assert_allclose(loaded.predict(X), fit.fittedvalues)


@pytest.mark.slow
@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise", "fit_free_knots"])
@pytest.mark.parametrize(
    ("flat", "through", "degree"),
    [
        ("right", None, 1),
        ("right", [(0, 1)], 1),
        (None, [(0, 1), (1, 2.8)], 1),
        ("both", [(0, 1)], 3),
    ],
)
@pytest.mark.filterwarnings("ignore:A knot ran into the bound")
def test_searches_keep_the_pins(search, flat, through, degree):
    knots = 2 if search == "fit_free_knots" else 8
    model = si.SplineOLS(Y, X, knots=knots, degree=degree, flat=flat, through=through)
    fit = getattr(model, search)(**{"restarts": 1} if knots == 2 else {}).resample(20)
    assert_pinned(fit, flat, through)
    assert (fit.scale < 0.03 and "Segments" in fit.summary().as_text()) or degree == 3
    if through:
        assert fit.get_prediction(0, post_selection=True).se_mean[0] < 1e-7
    assert model.test_any_knot(draws=99).pvalue == 0.01


def test_a_search_may_leave_nothing_to_estimate():
    y = 1 + np.random.default_rng(3).normal(0, 0.1, 90)
    fit = si.SplineOLS(y, X, knots=3, degree=1, flat="right", through=[(0, 1)]).fit_backward()
    assert fit.edf == 0 and fit.ssr == pytest.approx(np.sum((y - 1) ** 2))
    assert "Through" in fit.summary().as_text()


def test_a_plateau_starts_where_nonlinear_least_squares_puts_it():
    fit = si.SplineOLS(Y, X, knots=1, degree=1, flat="right").fit_free_knots()
    best, covariance = optimize.curve_fit(
        lambda x, a, b, t: a + b * np.minimum(x, t), X, Y, [1, 3, 0.6]
    )
    found = fit.knot_conf_int(method="delta")
    assert_allclose([*found.knot, *found.se], [best[2], covariance[2, 2] ** 0.5], rtol=1e-4)
    assert_allclose(
        fit.slopes()[["slope", "se"]], [[best[1], covariance[1, 1] ** 0.5], [0, 0]], 1e-4, 1e-12
    )
    assert np.isnan(fit.slopes().pvalue[1])


@pytest.mark.slow
@pytest.mark.parametrize("term", ["bspline", "bs_plus"])
@pytest.mark.parametrize("flat", ["left", "right", "both"])
@pytest.mark.parametrize("more", ["", "- 1"])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.filterwarnings("ignore:The data do not place the knot", "ignore:A knot ran into")
def test_flat_terms_agree_with_statsmodels(term, flat, more, degree):
    formula, table = (
        f"y ~ {term}(x, 2, {degree}, flat={flat!r}) {more}",
        pd.DataFrame({"x": X, "y": Y}),
    )
    model, twin = si.SplineOLS.from_formula(formula, table), smf.ols(formula, table).fit()
    assert_allclose([model.fit().params, model.fit().bse], [twin.params, twin.bse], rtol=1e-7)
    assert_allclose(si.test_knots(twin).F, model.fit().test_knots().F, rtol=1e-7)
    assert model.fit_free_knots(restarts=0).ssr <= twin.ssr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flat": "top"}, "flat is 'top'"),
        ({"flat": "left", "natural": True}, "neither natural"),
        ({"through": [1, 2, 3]}, "pairs"),
        ({"through": [(0, np.nan)]}, "finite"),
        ({"through": [(0, 1), (0, 2)]}, "No such spline"),
        ({"through": [(5, 1)], "bounds": (0, 1)}, "leaves the bounds"),
    ],
)
def test_bad_pins(options, message):
    with pytest.raises(si.InputError, match=message):
        si.SplineOLS(Y, X, **options)
