"""A smaller fit is compared only if it differs from the larger in nothing but its columns."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import spline_inference as si
from spline_inference import bs_plus  # noqa: F401

from ..results.test_stock_kinds import AR1, DATA, QUIET, RIGHT, F, L

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")

LINE = "y ~ x"
WITHOUT_IDLE = np.array([0, 0, 50.0])


def ols(formula="y" + RIGHT, **options):
    return si.SplineOLS.from_formula(formula, DATA, **options).fit()


def glm(formula, family, **options):
    return si.SplineGLM.from_formula(formula, DATA, family=family, **options).fit()


def comparisons(fit):
    return fit.compare_f_test, fit.compare_lr_test, fit.compare_lm_test


LINES = {
    "OLS": lambda: smf.ols(LINE, DATA).fit(),
    "repeated column": lambda: smf.ols("y ~ x + I(2 * x)", DATA).fit(),
    "refit": lambda: smf.ols("y ~ x + idle", DATA).fit_regularized(alpha=WITHOUT_IDLE, refit=True),
    "constrained": lambda: smf.glm("y ~ x + idle", DATA).fit_constrained("idle = 0"),
    "GLS": lambda: smf.gls(LINE, DATA).fit(),
    "GLM": lambda: smf.glm(LINE, DATA).fit(scale=3.0),
    "GEE": lambda: smf.gee(LINE, "group", DATA).fit(),
    "SplineGLM": lambda: glm("y ~ bspline(x, 0, degree=1)", "gaussian"),
    "SplineOLS": lambda: ols("y ~ bspline(x, 0, degree=1)"),
}


@pytest.mark.parametrize("name", LINES)
def test_a_line_by_least_squares_is_one_model_however_it_was_made(name):
    larger, line = ols(), smf.ols(LINE, DATA).fit()
    twin, smaller = smf.ols("y" + RIGHT, DATA).fit(), LINES[name]()
    assert_allclose(larger.compare_f_test(smaller), twin.compare_f_test(line))
    assert_allclose(larger.compare_lr_test(smaller), twin.compare_lr_test(line))
    assert larger.compare_lm_test(smaller)[0] == pytest.approx(
        len(DATA) * (1 - twin.ssr / line.ssr)
    )
    assert_allclose(glm("y" + RIGHT, "gaussian").compare_f_test(smaller), twin.compare_f_test(line))


NO_LINES = {
    "offsets": lambda: smf.glm(LINE, DATA, offset=DATA.idle).fit(),
    "different offsets": lambda: glm("y ~ bspline(x, 0, degree=1)", "gaussian", offset="idle"),
    "family or link": lambda: smf.glm(LINE, DATA, family=F.Gaussian(L.Log())).fit(),
    "GLS fit has correlated": lambda: smf.gls(LINE, DATA, sigma=AR1).fit(),
    "GLSAR": lambda: smf.glsar(LINE, DATA, rho=1).iterative_fit(),
    "weights": lambda: smf.gls(LINE, DATA, sigma=DATA.t.to_numpy()).fit(),
    "other values than zero": lambda: smf.glm("y ~ x + z", DATA).fit_constrained("z = 1"),
    "QuantReg": lambda: smf.quantreg(LINE, DATA).fit(),
    "RLM": lambda: smf.rlm(LINE, DATA).fit(),
    "MixedLM": lambda: smf.mixedlm(LINE, DATA, groups="group").fit(),
    "GEE": lambda: smf.gee(LINE, "group", DATA, cov_struct=sm.cov_struct.Exchangeable()).fit(),
    "of GEE": lambda: smf.gee("y ~ x + z", "group", DATA).fit_regularized(0.01),
    "quantile": lambda: si.SplineQuantReg.from_formula("y ~ bspline(x, 0, 1)", DATA).fit(q=0.5),
    "free knots": lambda: si.SplineOLS(DATA.y, DATA.x, knots=1, degree=1).fit_free_knots(),
    "penalised": lambda: si.SplineGAM.from_formula("y ~ s(x, shape='concave')", DATA).fit(),
}


@pytest.mark.parametrize("cause", NO_LINES)
def test_what_is_not_least_squares_on_fewer_columns_is_refused(cause):
    smaller = NO_LINES[cause]()
    for compare in comparisons(ols()):
        with pytest.raises(si.SplineError, match=cause):
            compare(smaller)


def test_a_diagonal_covariance_is_weights():
    larger = ols(weights=1 / DATA.t)
    smaller = smf.gls(LINE, DATA, sigma=DATA.t.to_numpy()).fit()
    assert_allclose(larger.compare_f_test(smaller), larger.to_statsmodels().compare_f_test(smaller))


def test_a_loaded_fit_has_no_rows_to_compare(tmp_path):
    LINES["SplineOLS"]().save(tmp_path / "line.json")
    with pytest.raises(si.RowsUnavailableError):
        ols().compare_f_test(si.load(tmp_path / "line.json"))


def poisson(formula):
    return smf.glm(formula, DATA, family=F.Poisson())


def fixed_alpha(alpha):
    return smf.glm("n ~ x", DATA, family=F.NegativeBinomial(alpha=alpha)).fit()


NB = "negative_binomial"
# The larger fit's response and family, the smaller fit, and the degrees of freedom between them.
LIKELIHOODS = {
    "Logit": ("s", "binomial", lambda: smf.logit("s ~ x", DATA).fit(**QUIET), 2),
    "Probit": ("s", F.Binomial(L.CDFLink()), lambda: smf.probit("s ~ x", DATA).fit(**QUIET), 2),
    "Poisson": ("n", "poisson", lambda: smf.poisson("n ~ x", DATA).fit(**QUIET), 2),
    "constrained": ("n", "poisson", lambda: poisson("n ~ x + z").fit_constrained("z = 0.1"), 2),
    "NB2": ("n", NB, lambda: smf.negativebinomial("n ~ x", DATA).fit(**QUIET), 2),
    "NBP": ("n", NB, lambda: sm.NegativeBinomialP.from_formula("n ~ x", DATA).fit(**QUIET), 2),
    "ours": ("n", NB, lambda: glm("n ~ bspline(x, 0, 1)", NB), 2),
    "exported": ("n", NB, lambda: glm("n ~ bspline(x, 0, 1)", NB).to_statsmodels(), 2),
    "alpha fixed too": ("n", NB, lambda: fixed_alpha(2.0), 3),
    "same alpha": ("n", F.NegativeBinomial(alpha=2.0), lambda: fixed_alpha(2.0), 2),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_the_ratio_is_that_of_the_likelihoods(name):
    response, family, fit_smaller, df = LIKELIHOODS[name]
    larger, smaller = glm(response + RIGHT, family), fit_smaller()
    ratio = 2 * (larger.llf - smaller.llf)
    assert_allclose(larger.compare_lr_test(smaller), [ratio, stats.chi2.sf(ratio, df), df], 1e-6)


def test_a_constraint_may_not_keep_a_term_that_the_larger_fit_lacks():
    smaller = poisson("n ~ x + idle").fit_constrained("idle = 0.5")
    with pytest.raises(si.NotNestedError, match="constraints"):
        glm("n" + RIGHT, "poisson").compare_lr_test(smaller)


@pytest.mark.parametrize(
    ("response", "first", "second"),
    [
        ("t", F.Tweedie(L.Power(0.5), 1.5), F.Tweedie(L.Power(-1), 1.5)),
        ("s", F.Binomial(L.Probit()), F.Binomial(L.Probit(stats.t(2)))),
        ("s", F.Binomial(L.CDFLink(stats.t(5))), F.Binomial(L.CDFLink(stats.t(2)))),
        (
            "n",
            F.NegativeBinomial(L.NegativeBinomial(1), 1),
            F.NegativeBinomial(L.NegativeBinomial(0.5), 1),
        ),
    ],
)
def test_links_of_one_class_may_differ(response, first, second):
    with pytest.raises(si.NotNestedError, match="family or link"):
        glm(response + RIGHT, first).compare_lr_test(glm(f"{response} ~ bspline(x, 0, 1)", second))
