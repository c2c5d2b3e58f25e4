"""Data and calls that once gave a wrong answer without a word."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference import bspline  # noqa: F401

X = np.linspace(0, 1, 60)
Y = np.sin(6 * X) + np.random.default_rng(0).normal(0, 0.1, 60)
DATA = pd.DataFrame({"x": X, "y": Y, "g": list("abc") * 20})


def model(formula, **options):
    return si.SplineOLS.from_formula(formula, DATA, **options)


@pytest.mark.parametrize("gap", [1e-16, 1e-13, 1e-10, 1e-7, 1e-5])
def test_dierckx_with_near_ties(gap):
    fit = si.DierckxSpline(Y, np.repeat(X[::2], 2) + np.tile([0, gap], 30)).fit()
    assert_allclose(fit.edf, fit.get_influence().hat_matrix_diag.sum())
    assert 4 <= fit.edf < 30


@pytest.mark.parametrize("x", [10 ** (6 * X), -(10 ** (6 * X)), np.r_[X[:-1], 1e3]])
def test_stepwise_sees_every_knot_of_a_skewed_x(x):
    spline = si.SplineOLS(Y, x, knots=5)
    assert_allclose(spline.fit_stepwise(f_enter=0).ssr, spline.fit().ssr, rtol=1e-6)


def test_an_indefinite_covariance_is_repaired_aloud():
    with pytest.warns(si.AssumptionWarning, match="negative variances"):
        fit = si.SplineOLS(Y, X, knots=3).fit(
            cov_type="HAC", cov_kwds={"maxlags": 20, "kernel": "uniform"}
        )
    assert fit.bse.max() < 0.2


@pytest.mark.parametrize("x", ["x - x.mean()", "x / np.std(x)", "x / max(x)"])
def test_statistics_in_a_formula_are_those_of_the_fit(x):
    fit = model(f"y ~ bspline({x}, 2)").fit()
    assert_allclose(fit.predict(DATA[:3]), fit.fittedvalues[:3])


def test_the_slope_just_beside_a_step():
    fit = model("y ~ x + I((x > 0.5) * 1.0)").fit()
    assert_allclose(fit.predict({"x": [0.4, 0.5002]}, 1), fit.params["x"])


def test_cluster_labels_follow_their_index():
    groups = pd.Series(np.arange(60) // 6)
    ordered, shuffled = (
        model("y ~ bspline(x, 2)").fit(cov_type="cluster", cov_kwds={"groups": labels}).bse
        for labels in (groups, groups.sample(frac=1, random_state=0))
    )
    assert_allclose(shuffled, ordered)


@pytest.mark.filterwarnings("ignore:.*rank-deficient")
def test_a_stock_fit_does_not_test_what_it_cannot_estimate():
    fit = smf.ols("y ~ bspline(x, [0.2, 0.501, 0.502, 0.503], degree=1)", DATA).fit()
    assert si.test_knots(fit).F.isna().tolist() == [False, True, True, True]


def test_quantiles_of_a_long_tail():
    values = np.exp(3 * np.random.default_rng(0).normal(size=300))
    law, q = si.smooth_quantiles(values), [0.1, 0.25, 0.5, 0.9]
    assert_allclose(law.ppf(q), np.quantile(values, q), rtol=0.3)
    assert law.support()[0] >= 0


def test_a_closed_curve_with_its_own_parameter():
    t = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    points = np.c_[np.cos(t), np.sin(t)]
    given, even = (
        si.ParametricSpline(points, parameter=p, closed=True, knots=5).fit() for p in (t, "uniform")
    )
    assert_allclose(given.fittedvalues, even.fittedvalues, atol=1e-12)


def test_groups_share_a_free_knot():
    crossed, nested = (
        model(f).fit_free_knots()
        for f in ("y ~ bspline(x, 1, degree=1) * g", "y ~ g + g:bspline(x, 1, degree=1)")
    )
    assert_allclose(crossed.fittedvalues, nested.fittedvalues, atol=1e-6)
    assert_allclose(crossed.knot_conf_int().se, nested.knot_conf_int().se, rtol=1e-5)
    with pytest.raises(si.NotApplicableError, match="uncounted"):
        sm.stats.anova_lm(crossed)


@pytest.mark.parametrize("subset", [[1000], np.ones(3, bool)])
def test_a_bad_subset(subset):
    with pytest.raises(si.InputError, match="subset is"):
        model("y ~ x", subset=subset)


def test_integers_that_a_float_cannot_tell_apart():
    with pytest.raises(si.InputError, match="subtract an origin"):
        si.SplineOLS(Y, np.arange(60) * 1000 + 1_700_000_000_000_000_000)
