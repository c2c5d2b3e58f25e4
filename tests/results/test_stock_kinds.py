"""Each kind of statsmodels fit is read as statsmodels reads it, or is refused by name."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.discrete import conditional_models, truncated_model
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.miscmodels.tmodel import TLinearModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.regression.rolling import RollingOLS

import spline_inference as si
from spline_inference import bs_plus  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")

# In statsmodels 0.14 some models do not see the caller's names.
SCOPE = {"eval_env": patsy.EvalEnvironment.capture()} if sm.__version__.startswith("0.14") else {}
F, L = sm.families, sm.families.links
RIGHT = " ~ z + bs_plus(x, [5], degree=1)"
KNOT, ROWS = 3, 150
WITHOUT_Z = np.array([0, 50.0, 0, 0])
QUIET = {"disp": False}
AR1 = 0.5 ** np.abs(np.subtract.outer(np.arange(ROWS), np.arange(ROWS)))


def simulated():
    rng = np.random.default_rng(0)
    x, group = rng.uniform(1, 9, ROWS), np.arange(ROWS) // 5
    eta = 1 - 0.3 * np.abs(x - 5)
    columns = {
        "x": x,
        "z": rng.normal(size=ROWS),
        "idle": rng.normal(0, 0.3, ROWS),
        "group": group,
        "y": eta + rng.normal(size=30)[group] + rng.normal(size=ROWS),
        "n": rng.negative_binomial(2, 2 / (2 + 2 * np.exp(eta))),
        "s": 1 * (rng.logistic(size=ROWS) < eta),
        "grade": rng.integers(0, 3, ROWS),
        "share": rng.beta(2, 3, ROWS),
        "t": rng.uniform(0.5, 2, ROWS),
        "f": np.where(x > 5, 9, 1),
    }
    return pd.DataFrame(columns)


DATA = simulated()


def model(kind, response, **options):
    return kind.from_formula(response + RIGHT, data=DATA, **options)


def counts(**options):
    return model(sm.GLM, "n", family=F.Poisson(), **options)


def gee(response, **options):
    return model(sm.GEE, response, groups="group", **options, **SCOPE)


def without_data(results):
    results.remove_data()
    return results


class Labelled(sm.OLS):
    label = "changes nothing"


class Doubled(sm.OLS):
    def predict(self, params, exog=None):
        return 2 * super().predict(params, exog)


class Penalised(PenalizedMixin, sm.Poisson):
    pass


CURVES = {
    "OLS": lambda: model(sm.OLS, "y").fit(),
    "subclass": lambda: model(Labelled, "y").fit(),
    "robust": lambda: model(sm.OLS, "y").fit().get_robustcov_results("cluster", groups=DATA.group),
    "refit": lambda: model(sm.OLS, "y").fit_regularized(alpha=WITHOUT_Z, refit=True),
    "WLS": lambda: model(sm.WLS, "y", weights=DATA.t).fit(),
    "zero weights": lambda: model(sm.WLS, "y", weights=DATA.grade).fit(),
    "GLS": lambda: model(sm.GLS, "y", sigma=AR1).fit(),
    "GLSAR": lambda: model(sm.GLSAR, "y", rho=1).iterative_fit(),
    "offset": lambda: counts(offset=DATA.idle, exposure=DATA.t).fit(),
    "frequencies": lambda: counts(freq_weights=DATA.f * DATA.share).fit(use_t=True),
    "trials": lambda: model(sm.GLM, "n + f", family=F.Binomial(L.CLogLog())).fit(),
    "constrained": lambda: counts().fit_constrained("z = 0.1"),
    "GLM refit": lambda: counts().fit_regularized(alpha=WITHOUT_Z, refit=True),
    "GEE": lambda: gee("n", family=F.Poisson(), exposure=DATA.t).fit(),
    "constrained GEE": lambda: gee("y", constraint=(np.eye(4)[1:2], np.array([0.1]))).fit(),
    "Logit": lambda: model(sm.Logit, "s").fit(**QUIET),
    "constrained Logit": lambda: model(sm.Logit, "s").fit_constrained("z = 0.1", **QUIET),
    "Probit": lambda: model(sm.Probit, "s", offset=DATA.idle).fit(**QUIET),
    "Poisson": lambda: model(sm.Poisson, "n", exposure=DATA.t).fit(**QUIET),
    "NegativeBinomial": lambda: model(sm.NegativeBinomial, "n").fit(**QUIET),
    "NegativeBinomialP": lambda: model(sm.NegativeBinomialP, "n", p=1).fit(**QUIET),
    "GeneralizedPoisson": lambda: model(sm.GeneralizedPoisson, "n").fit(**QUIET),
    "BetaModel": lambda: model(BetaModel, "share", **SCOPE).fit(**QUIET),
    "MixedLM": lambda: model(sm.MixedLM, "y", groups="group", **SCOPE).fit(),
    "QuantReg": lambda: model(sm.QuantReg, "y").fit(),
    "RLM": lambda: model(sm.RLM, "y").fit(),
}
KNOTS_ONLY = {
    "ZeroInflatedPoisson": lambda: model(sm.ZeroInflatedPoisson, "n").fit(**QUIET),
    "ZeroInflatedNegativeBinomialP": lambda: model(sm.ZeroInflatedNegativeBinomialP, "n").fit(
        maxiter=200, **QUIET
    ),
    "ZeroInflatedGeneralizedPoisson": lambda: model(sm.ZeroInflatedGeneralizedPoisson, "n").fit(
        maxiter=200, **QUIET
    ),
    "TruncatedLFPoisson": lambda: model(truncated_model.TruncatedLFPoisson, "n").fit(**QUIET),
    "TruncatedLFNegativeBinomialP": lambda: model(
        truncated_model.TruncatedLFNegativeBinomialP, "n"
    ).fit(**QUIET),
    "OrderedModel": lambda: model(OrderedModel, "grade", **SCOPE).fit(method="bfgs", **QUIET),
    "TLinearModel": lambda: model(TLinearModel, "y", fix_df=5).fit(method="bfgs", **QUIET),
    "ConditionalLogit": lambda: conditional_models.ConditionalLogit.from_formula(
        f"s{RIGHT} - 1", DATA, groups="group", **SCOPE
    ).fit(),
    "ConditionalPoisson": lambda: conditional_models.ConditionalPoisson.from_formula(
        f"n{RIGHT} - 1", DATA, groups="group", **SCOPE
    ).fit(),
    "Doubled": lambda: model(Doubled, "y").fit(),
}
REFUSED = {
    "MNLogit": lambda: model(sm.MNLogit, "grade").fit(**QUIET),
    "HurdleCountModel": lambda: model(truncated_model.HurdleCountModel, "n").fit(**QUIET),
    "RollingOLS": lambda: RollingOLS.from_formula("y ~ x", DATA, window=50).fit(),
    "OrdinalGEE": lambda: smf.ordinal_gee("grade ~ x", "group", DATA).fit(),
    "NominalGEE": lambda: smf.nominal_gee("grade ~ x", "group", DATA).fit(),
    "Penalised": lambda: model(Penalised, "n").fit(**QUIET),
    "OLS is regularised": lambda: model(sm.OLS, "y").fit_regularized(alpha=0.01),
    "Logit is regularised": lambda: model(sm.Logit, "s").fit_regularized(alpha=1, **QUIET),
    "remove_data": lambda: without_data(model(sm.OLS, "y").fit()),
}


@pytest.mark.parametrize("name", CURVES)
def test_predictions_errors_and_tests_are_the_fits(name):
    stock = CURVES[name]()
    ours, new = si.from_statsmodels(stock), DATA[:5]
    assert_allclose(ours.predict(new), stock.predict(new))
    assert_allclose(ours.predict(), stock.predict())
    exog, covariance = stock.model.exog[:5], np.asarray(stock.cov_params())[:4, :4]
    errors = np.sqrt(np.diag(exog @ covariance @ exog.T))
    assert_allclose(ours.get_prediction(new, which="linear").se_mean, errors)
    pvalue = np.asarray(stock.pvalues)[KNOT]
    found = si.test_knots(stock).pvalue[0], ours.test_knots().pvalue[0]
    assert_allclose([*found, ours.test_linear().pvalue], pvalue, 1e-6)


@pytest.mark.parametrize("name", ["OLS", "refit", "WLS", "frequencies", "trials"])
def test_intervals_at_the_rows_are_the_fits(name):
    stock = CURVES[name]()
    found = si.from_statsmodels(stock).get_prediction().summary_frame()
    assert_allclose(found, stock.get_prediction().summary_frame())


@pytest.mark.parametrize("name", KNOTS_ONLY)
def test_a_mean_that_is_no_inverse_link_leaves_the_knot_tests(name):
    stock = KNOTS_ONLY[name]()
    place = [column.startswith("bs_plus") for column in stock.model.exog_names].index(True) + 1
    assert_allclose(si.test_knots(stock).pvalue, np.asarray(stock.pvalues)[place], 1e-6)
    if name != "OrderedModel":
        with pytest.raises(si.NotApplicableError, match=name):
            si.from_statsmodels(stock)


@pytest.mark.parametrize("name", REFUSED)
def test_other_kinds_are_refused_by_name(name):
    stock, larger = REFUSED[name](), si.SplineOLS.from_formula("y" + RIGHT, DATA).fit()
    for call in si.test_knots, si.from_statsmodels, larger.compare_f_test:
        with pytest.raises(si.SplineError, match=name):
            call(stock)


@pytest.mark.parametrize("name", ["refit", "GLM refit", "constrained", "constrained GEE"])
def test_a_term_that_is_fixed_has_no_test(name):
    pvalues = si.from_statsmodels(CURVES[name]()).test_terms().pvalue
    assert np.isnan(pvalues["z"]) and pvalues.drop("z").notna().all()


def test_a_knot_that_the_lasso_dropped_has_no_test():
    formula = "y ~ bs_plus(x, [3, 5], degree=1)"
    stock = smf.ols(formula, DATA).fit_regularized(alpha=np.array([0, 0, 50.0, 0]), refit=True)
    ours, pvalue = si.from_statsmodels(stock), np.asarray(stock.pvalues)[3]
    for table in si.test_knots(stock), ours.test_knots():
        assert_allclose(table.pvalue, [np.nan, pvalue])
    assert ours.test_linear().pvalue == pytest.approx(pvalue)


@pytest.mark.parametrize("options", [{"freq_weights": DATA.f}, {"exposure": DATA.t}])
def test_marginal_effects_count_frequencies_and_offsets(options):
    twin = si.SplineGLM.from_formula("n" + RIGHT, DATA, family="poisson", **options).fit()
    found = si.from_statsmodels(counts(**options).fit()).get_margeff()
    assert_allclose(found.summary_frame(), twin.get_margeff().summary_frame(), 1e-4)
