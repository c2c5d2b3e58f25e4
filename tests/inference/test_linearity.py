"""The test of a straight line."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from patsy import cr
from scipy import stats

import spline_inference as si
from spline_inference import bs_plus, bspline, rcs  # noqa: F401


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    x, z, g = rng.uniform(size=60), rng.normal(size=60), np.arange(60) % 2
    return pd.DataFrame({"x": x, "z": z, "g": g, "y": x * x + z + rng.normal(0, 0.2, 60)})


@pytest.mark.parametrize(
    ("right", "line"),
    [
        ("bspline(x, 2) + z", "x + z"),
        ("bs_plus(x, 2, 1, -1) + z", "x + z"),
        ("rcs(x, 4) * C(g) + z", "x * C(g) + z"),
        ("rcs(x, 4):z + z", "x:z + z"),
        ("bspline(x, 2, periodic=True) + z", "z"),
        ("bs_plus(x, 2, 2, flat='left') + z", "z"),
        ("bs_plus(x, 2, 2) + z - 1", "x + z - 1"),
    ],
)
def test_given_knots_are_compared_with_the_line(table, right, line):
    test = si.SplineOLS.from_formula(f"y ~ {right}", table).fit().test_linear()
    twin = smf.ols(f"y ~ {right}", table).fit().compare_f_test(smf.ols(f"y ~ {line}", table).fit())
    assert (test.statistic, test.pvalue, test.df_num) == pytest.approx(twin, rel=1e-8)


def test_it_follows_the_covariance(table):
    formula = "y ~ rcs(x, 4) + z"
    test = si.SplineOLS.from_formula(formula, table).fit(cov_type="HC3").test_linear()
    twin = smf.ols(formula, table).fit(cov_type="HC3").f_test(np.eye(5)[2:4])
    assert test.statistic == pytest.approx(twin.fvalue, rel=1e-8)


@pytest.mark.parametrize("kind", ["HAC", "cluster"])
@pytest.mark.slow
def test_its_pvalue_under_correlation_is_that_of_a_plain_simulation(kind):
    rng, x, groups = np.random.default_rng(3), np.linspace(0, 1, 100), np.arange(100) // 4
    exog, keywords = np.vander(x, 4), {"maxlags": 4} if kind == "HAC" else {"groups": groups}
    apart = np.abs(np.subtract.outer(*[np.arange(100) if kind == "HAC" else groups] * 2))
    root = np.linalg.cholesky(
        0.4**apart if kind == "HAC" else 0.4 * (apart == 0) + 0.6 * np.eye(100)
    )
    fits = (
        sm.OLS(root @ errors, exog).fit(cov_type=kind, cov_kwds=keywords)
        for errors in rng.normal(size=(600, 100))
    )
    null = np.array([null_fit.f_test(np.eye(4)[:2]).fvalue for null_fit in fits])
    tests = [
        si.SplineOLS(root @ errors, x).fit(cov_type=kind, cov_kwds=keywords).test_linear()
        for errors in rng.normal(size=(30, 100))
    ]
    misses = [test.pvalue - np.mean(null >= test.statistic) for test in tests]
    assert np.abs(misses).mean() < 0.03
    assert "larger than F's own" in str(tests[0])


def test_a_chosen_curve_is_tested_in_splines_that_do_not_depend_on_it(table):
    x, y = table.x.to_numpy(), (table.y - table.z).to_numpy()
    bases = [cr(x, knots=np.quantile(x, np.arange(1, n) / n)) for n in (2, 4, 8, 16)]
    fits = [sm.OLS(y, np.asarray(basis)).fit() for basis in (sm.add_constant(x), *bases)]
    pvalues = [larger.compare_f_test(smaller)[1] for smaller, larger in pairwise(fits)]
    twin = stats.chi2.sf(stats.chi2.isf(pvalues, [3, 2, 1, 1]).sum(), 7)
    searched = si.SplineOLS(y, x, degree=1).fit_backward()
    steps = si.SplineOLS(y, x, knots=3, degree=0).fit()
    for fit in (
        searched,
        steps,
        si.SmoothingSpline(y, x).fit(),
        si.AutoSpline(y, x, noise="independent").fit(),
    ):
        assert fit.test_linear().pvalue == pytest.approx(twin, rel=1e-8)
        assert "Linearity" in fit.summary().as_text()
    given = si.SplineOLS(y, x, knots=searched.knots, degree=1).fit().test_linear()
    assert searched.test_linear(post_selection=False).statistic == pytest.approx(given.statistic)


def test_rows_read_once_are_tested_in_the_pool(table):
    rows, options = (
        (table.y - table.z, table.x),
        {"knots": 3, "bounds": (0, 1), "placement": "uniform"},
    )
    test = si.SplineOLS.from_chunks(iter([rows]), **options).fit_backward().test_linear()
    assert test.statistic == pytest.approx(
        si.SplineOLS(*rows, **options).fit().test_linear().statistic
    )


def test_questions_without_meaning(table):
    with pytest.raises(si.NotApplicableError, match="can only be a line"):
        si.SplineOLS(table.y, table.x, degree=1).fit().test_linear()
    with pytest.raises(si.NotApplicableError, match="surface"):
        si.SplineOLS.from_formula("y ~ bs_nodes(x, z, 1, 1, 1)", table).fit().test_linear()
    with pytest.raises(si.InputError, match="name one spline term"):
        si.SplineOLS.from_formula("y ~ rcs(x, 3) + rcs(z, 3)", table).fit().test_linear()


def test_a_bend_does_not_hide_itself_as_correlation():
    rng, x = np.random.default_rng(3), np.linspace(0, 1, 80)
    y = 0.8 * np.sin(14 * x) + 0.4 * rng.normal(size=x.size)
    line = si.SplineOLS(y, x, knots=3, degree=1, noise="correlated").fit_backward(f_remove=1e6)
    assert line.noise.rho > 0.5 and line.test_linear().pvalue < 1e-6
