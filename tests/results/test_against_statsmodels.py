import numpy as np
import pytest
import statsmodels.api as sm
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats import diagnostic, stattools

import spline_inference as si
from tests.samples import wave
from tests.twins import bspline_basis

SIZE = 150
GROUPS = np.random.default_rng(5).integers(40, size=SIZE)
COVARIANCES = [
    {},
    {"cov_type": "HC0"},
    {"cov_type": "HC1", "use_t": True},
    {"cov_type": "HC2"},
    {"cov_type": "HC3"},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "use_correction": True}},
    {"cov_type": "cluster", "cov_kwds": {"groups": GROUPS}},
    {"cov_type": "cluster", "cov_kwds": {"groups": GROUPS}, "use_t": True},
]


def close(found, expected):
    expected = np.asarray(expected, dtype=float)
    assert_allclose(found, expected, rtol=1e-8, atol=1e-11 * np.abs(expected).max())


class Case:
    def __init__(self, seed, covariance):
        rng = np.random.default_rng(seed)
        self.y, self.x, self.weights = wave(seed, SIZE)
        self.degree, count = int(rng.integers(0, 5)), int(rng.integers(1, 4))
        self.knots = np.linspace(0, 10, count + 2)[1:-1] + rng.uniform(-0.5, 0.5, count)
        self.continuity = rng.integers(-1, self.degree, count)
        self.basis = bspline_basis(self.knots, self.degree, self.continuity, (0, 10))
        self.covariance = covariance
        self.fit = self.ours(knots=self.knots, continuity=self.continuity)
        self.twin = self.dense(self.basis(self.x))

    def ours(self, **options):
        model = si.SplineOLS(
            self.y, self.x, degree=self.degree, bounds=(0, 10), weights=self.weights, **options
        )
        return model.fit(**self.covariance)

    def dense(self, design):
        return sm.WLS(self.y, design, weights=self.weights).fit(**self.covariance)

    def with_continuity(self, continuity):
        basis = bspline_basis(self.knots, self.degree, continuity, (0, 10))
        return basis, self.dense(basis(self.x))


def jump(basis, knot, derivative):
    return basis(knot, derivative) - basis(np.nextafter(knot, 0), derivative)


@pytest.fixture(params=range(27))
def case(request):
    return Case(request.param, COVARIANCES[request.param % len(COVARIANCES)])


def test_statistics(case):
    names = "params bse tvalues pvalues nobs ssr scale df_model df_resid rsquared rsquared_adj llf"
    for name in f"{names} aic bic fittedvalues resid wresid ess mse_model cov_HC3".split():
        close(getattr(case.fit, name), getattr(case.twin, name))
    close(case.fit.conf_int(0.1), case.twin.conf_int(0.1))
    close(case.fit.cov_params(), case.twin.cov_params())
    close(case.fit.aicc, case.twin.info_criteria("aicc"))
    close(case.fit.model.exog, case.twin.model.exog)


def test_hypotheses_about_coefficients(case):
    size = len(case.twin.params)
    hypothesis = (np.random.default_rng(0).normal(size=(2, size)), np.array([0.1, -0.2]))
    for name, options in [("t_test", {}), ("f_test", {}), ("wald_test", {"scalar": True})]:
        found, expected = (getattr(f, name)(hypothesis, **options) for f in (case.fit, case.twin))
        close(found.statistic, expected.statistic)
        close(found.pvalue, expected.pvalue)
    overall = case.twin.f_test(np.diff(np.eye(size), axis=0))
    close(case.fit.fvalue, overall.fvalue)
    assert_allclose(case.fit.f_pvalue, overall.pvalue, rtol=1e-6)
    close(
        case.fit.wald_test_terms().statistic, overall.fvalue * (1 if case.fit.use_t else size - 1)
    )


def test_values_derivatives_and_integrals(case):
    x = np.linspace(0, 10, 7)
    close(case.fit.get_prediction().summary_frame(), case.twin.get_prediction().summary_frame())
    for order in range(case.degree + 1):
        expected = case.twin.get_prediction(case.basis(x, order), weights=1).summary_frame(0.1)
        found = case.fit.get_prediction(x, order).summary_frame(alpha=0.1)
        close(found.iloc[:, : 4 if order else 6], expected.iloc[:, : 4 if order else 6])
    found, expected = case.fit.integral(1, 8), case.twin.t_test(case.basis.integrate(1, 8))
    close([found.estimate, found.se], [expected.effect.item(), expected.sd.item()])
    close(found.conf_int(), expected.conf_int()[0])


def test_knots_continuity_and_order(case):
    for row, level in zip(case.fit.test_knots().itertuples(), case.continuity, strict=True):
        jumps = np.array([jump(case.basis, row.knot, k) for k in range(level + 1, case.degree + 1)])
        expected, lowest = case.twin.f_test(jumps), case.twin.t_test(jumps[0])
        close([row.F, row.df], [expected.fvalue, len(jumps)])
        assert_allclose(row.pvalue, expected.pvalue, rtol=1e-6)
        close([row.jump, row.se], [lowest.effect.item(), lowest.sd.item()])
    for derivative in range(case.degree + 1):
        lowered = [min(case.continuity[0], derivative - 1), *case.continuity[1:]]
        basis, twin = case.with_continuity(lowered)
        expected = twin.f_test(jump(basis, case.knots[0], derivative))
        close(case.fit.test_continuity(case.knots[0], derivative).statistic, expected.fvalue)
    if case.degree:
        basis, twin = case.with_continuity(np.minimum(case.continuity, case.degree - 2))
        expected = twin.f_test(basis(np.r_[0, case.knots], case.degree))
        close(case.fit.test_order().statistic, expected.fvalue)


def test_comparison_is_the_test_of_the_missing_knot(case):
    smaller = case.ours(knots=case.knots[1:], continuity=case.continuity[1:])
    row = case.fit.test_knots().iloc[0]
    assert_allclose(case.fit.compare_f_test(smaller), [row.F, row.pvalue, row.df], rtol=1e-6)


def test_diagnostics_in_the_summary():
    y, x, weights = wave(size=40_000)
    fit = si.SplineOLS(y, x, knots=1, weights=weights).fit()
    shown = dict(fit.summary().parts[-1].rows)
    jarque_bera, _, skew, kurtosis = stattools.jarque_bera(fit.wresid)
    pagan = diagnostic.het_breuschpagan(fit.wresid, sm.add_constant(fit.fittedvalues))[0]
    names = ["Durbin-Watson", "Jarque-Bera (JB)", "Skew", "Kurtosis", "Breusch-Pagan"]
    expected = [stattools.durbin_watson(fit.wresid), jarque_bera, skew, kurtosis, pagan]
    assert_allclose([float(shown[name]) for name in names], expected, atol=6e-4)


def test_statsmodels_functions_accept_the_results(indy):
    small, large = (si.SplineOLS(indy.speed, indy.x, knots=k, degree=1).fit() for k in ([], [33.5]))
    close(sm.stats.anova_lm(small, large).F.iloc[1], 9.83428353)
    close(sm.stats.anova_lm(large).loc["x", ["df", "F"]], [2, large.fvalue])
    assert "B1[x=33.5]" in summary_col([small, large], stars=True).as_text()
    drawn = sm.graphics.influence_plot(large).axes[0].collections[0].get_offsets()
    close(drawn[:, 0].sum(), 3)
    assert len(sm.qqplot(large.resid, line="s").axes[0].lines[0].get_xdata()) == 55
    plt.close("all")
    twin = sm.OLS(indy.speed, large.model.exog).fit()
    close(diagnostic.acorr_ljungbox(large.resid, 3), diagnostic.acorr_ljungbox(twin.resid, 3))
    close(large.compare_f_test(sm.OLS(indy.speed, sm.add_constant(indy.x)).fit())[0], 9.83428353)
    close(large.t_test("B2[x=61] - B0[x=1] = 0").effect, np.ptp(large.params))


@pytest.mark.slow
def test_size_and_coverage_by_simulation():
    rng, x, runs = np.random.default_rng(0), np.linspace(0, 1, 40), 2000
    hits = np.zeros(5)
    for _ in range(runs):
        fit = si.SplineOLS(x**2 + rng.normal(size=x.size), x, knots=[0.4]).fit()
        slope, area = fit.get_prediction([0.5], 1).conf_int()[0], fit.integral().conf_int()
        tests = [
            fit.test_knots().pvalue[0],
            fit.test_order().pvalue,
            fit.test_continuity(0.4, 1).pvalue,
        ]
        hits += [*np.less(tests, 0.05), not slope[0] < 1 < slope[1], not area[0] < 1 / 3 < area[1]]
    assert_allclose(hits / runs, 0.05, atol=0.015)
