"""Ordinal, multinomial, beta and Box-Cox models, and a spread with its own terms."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import spline_inference as si
from benchmarks.likelihoods import FAMILIES, fitted, one_run, simulated
from spline_inference import bs_plus  # noqa: F401
from spline_inference.sklearn import SplineClassifier

BROKEN = "y ~ bs_plus(x, [0.25, 0.75], degree=1) + w"
TIGHT = {"method": "bfgs", "gtol": 1e-9, "maxiter": 2000, "disp": False}


def rows(family, size=400, seed=0):
    return simulated(family, size, np.random.default_rng(seed))[0]


def columns(data):
    return np.column_stack([data.x, (data.x - 0.25).clip(0), (data.x - 0.75).clip(0), data.w])


def with_constant(table):
    return np.column_stack([np.ones(len(table)), table])


@pytest.mark.filterwarnings("ignore:Maximum Likelihood optimization failed")
class TestAgainstStatsmodels:
    @pytest.mark.parametrize("link", ["logit", "probit"])
    def test_ordinal(self, link):
        data = rows("ordinal")
        fit = si.SplineGLM.from_formula(BROKEN, data, family="ordinal", link=link).fit()
        twin = OrderedModel(data.y.to_numpy(), columns(data), distr=link).fit(**TIGHT)
        assert fit.llf == pytest.approx(twin.llf, abs=1e-7)
        assert_allclose(np.sort(fit.bse.filter(regex="x|w")), np.sort(twin.bse[:4]), 1e-4)
        assert_allclose(fit.predict(data), twin.predict(), atol=1e-5)

    def test_multinomial(self):
        data = rows("multinomial")
        fit = si.SplineGLM.from_formula(BROKEN, data, family="multinomial").fit()
        twin = MNLogit(data.y.to_numpy(), with_constant(columns(data))).fit(disp=False)
        assert fit.llf == pytest.approx(twin.llf, abs=1e-7)
        assert_allclose(np.sort(fit.bse), np.sort(twin.bse.ravel()), 1e-4)

    def test_beta(self):
        data = rows("beta")
        fit = si.SplineGLM.from_formula(BROKEN, data, family="beta", dispersion="x").fit()
        twin = BetaModel(data.y.to_numpy(), with_constant(columns(data)), with_constant(data.x))
        twin = twin.fit(**TIGHT)
        assert fit.llf == pytest.approx(twin.llf, abs=1e-7)
        assert_allclose(np.sort(fit.bse), np.sort(twin.bse), 1e-4)

    def test_an_ordered_model_is_read(self):
        data, names = rows("ordinal"), patsy.EvalEnvironment.capture()
        theirs = OrderedModel.from_formula(BROKEN, data, distr="logit", eval_env=names).fit(**TIGHT)
        read = si.from_statsmodels(theirs)
        ours = si.SplineGLM.from_formula(BROKEN, data, family="ordinal").fit()
        assert_allclose(read.predict(data), theirs.predict(), atol=1e-9)
        frames = (fit.get_contrast({"x": 0.3}, {"x": 0.8}).summary_frame() for fit in (read, ours))
        assert_allclose(*frames, 1e-3, 1e-6)


def test_no_probability_depends_on_the_baseline():
    data = rows("multinomial")
    first, second = (
        si.SplineGAM.from_formula("y ~ s(x) + w", data, family="multinomial", levels=levels).fit()
        for levels in ([0, 1, 2], [2, 0, 1])
    )
    assert_allclose(first.predict(data), second.predict(data)[[0, 1, 2]], atol=1e-8)


def test_the_term_that_breaks_proportional_odds_is_named():
    data = rows("ordinal", 1500)
    data.loc[(data.v > 0.5) & (data.y == 2) & (data.z > 0.4), "y"] = 3
    fit = si.SplineGLM.from_formula("y ~ rcs(x, 6) + w + v", data, family="ordinal").fit()
    pvalues = fit.test_proportional().pvalue
    assert pvalues["v"] < 1e-4 and pvalues["w"] > 0.01
    assert "The effect of v differs" in " ".join(fit.summary().as_text().split())


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_finds_its_curves_and_saves_them(family, tmp_path):
    data, truths = simulated(family, 800, np.random.default_rng(1))
    fit = fitted(family, data, "s(x) + w", "s(x)")
    for label, truth in truths.items():
        found = fit.by_predictor[label].get_prediction(data, which="linear")
        assert np.mean(((found.predicted - truth) / found.se) ** 2) < 4
    assert fit.log_density().sum() == pytest.approx(fit.llf)
    loaded = si.load(fit.save(tmp_path / "fit.json"))
    assert_allclose(loaded.log_density(data), fit.log_density(data))
    assert_allclose(*(f.get_prediction(data[:5]).conf_int() for f in (loaded, fit)))


@pytest.mark.parametrize("family", FAMILIES[:3])
def test_a_search_keeps_the_true_knots(family):
    formula = "y ~ bs_plus(x, [0.25, 0.75], degree=1) + bs_plus(z, [0.5], degree=1) + w"
    fit = si.SplineGLM.from_formula(formula, rows(family, 1500), family=family)
    assert set(fit.fit_backward(alpha=0.001).test_knots().knot) == {0.25, 0.75}


@pytest.mark.parametrize("family", ["gaussian", "box_cox"])
def test_a_spread_stays_level_beyond_the_data(family):
    data = rows(family)
    spread = fitted(family, data, "s(x) + w", "s(x)").by_predictor["dispersion"]
    with pytest.warns(si.ExtrapolationWarning):
        edge, far = spread.predict({"x": [data.x.max(), 50]})
    assert far == pytest.approx(edge)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_outliers_do_not_bend_the_box_cox_power(seed):
    data = rows("box_cox", 300, seed)
    # The first is at the edge, and about six standard deviations out.
    data.loc[[data.x.idxmax(), 0, 1], "y"] *= [1.7, 1.7, 0.6]
    fit = fitted("box_cox", data, "s(x) + w", "s(x)")
    assert fit.converged and fit.edf < 30
    assert (fit.quantiles(q=0.97)[0.97] / fit.predict()).max() < 10


def test_the_box_cox_power_bends_where_the_data_ask():
    rng = np.random.default_rng(2)
    x = rng.uniform(size=4000)
    power = 2 - 4 * x
    y = (1 + power * 0.1 * rng.normal(size=x.size)) ** (1 / power)
    fit = si.SplineGAM.from_formula("y ~ s(x)", {"x": x, "y": y}, family="box_cox").fit()
    assert_allclose(fit.by_predictor["power"].predict({"x": [0.1, 0.9]}), [1.6, -1.6], atol=0.6)


def test_unequal_noise_finds_the_variables_that_it_follows(tmp_path):
    data, rng = rows("gaussian", 3000), np.random.default_rng(5)
    data["sd"] = np.exp(2 * data.z + np.where(data.v > 0.5, 1, 0))
    data = data.assign(y=5 * data.x + data.sd * rng.normal(size=len(data)), g=data.v > 0.5)
    fit = si.SplineOLS.from_formula("y ~ rcs(x, 3) + z + g", data, noise="unequal").fit()
    assert np.abs(np.log(fit.noise.sd(data) / data.sd)).max() < 0.25
    assert_allclose(si.load(fit.save(tmp_path / "fit.json")).noise.sd(data), fit.noise.sd(data))


def test_the_classifier_can_be_multinomial():
    data = rows("multinomial")
    model = SplineClassifier("s(x) + w", family="multinomial").fit(data[["x", "w"]], data.y)
    fit = fitted("multinomial", data, "s(x) + w", None)
    assert_allclose(model.predict_proba(data[["x", "w"]]), fit.predict(data), atol=1e-8)


class TestTheLawOfAnyFit:
    def test_least_squares(self, indy):
        fit = si.SplineOLS(indy.speed, indy.x, knots=2).fit()
        law = stats.norm(fit.fittedvalues, np.sqrt(fit.scale))
        assert_allclose(fit.log_density(), law.logpdf(indy.speed))
        assert_allclose(fit.z_scores(), fit.resid / np.sqrt(fit.scale))
        assert_allclose(fit.quantiles(q=0.9)[0.9], law.ppf(0.9))

    def test_counts_of_trials(self):
        data = rows("gaussian")
        data["s"] = np.random.default_rng(0).binomial(8, data.x)
        data["f"] = 8 - data.s
        fit = si.SplineGLM.from_formula("s + f ~ rcs(x, 3)", data, family="binomial").fit()
        assert_allclose(fit.log_density(data), stats.binom.logpmf(data.s, 8, fit.predict(data)))

    def test_new_shares_need_their_trials(self):
        data = rows("gaussian").assign(n=8)
        data["y"] = np.random.default_rng(0).binomial(8, data.x) / 8
        fit = si.SplineGLM.from_formula("y ~ x", data, family="binomial", weights="n").fit()
        for ask in (fit.log_density, lambda new: fit.get_prediction(new).conf_int(obs=True)):
            with pytest.raises(si.InputError, match="trials"):
                ask(data)
        assert_allclose(fit.log_density(data, weights="n"), fit.log_density())

    def test_an_impossible_value_has_no_score(self):
        fit = fitted("box_cox", rows("box_cox"), "x", None)
        with pytest.warns(si.AssumptionWarning, match="cannot be 0"):
            assert fit.z_scores({"x": 0.5, "y": [0, -1, 1]}).isna().tolist() == [1, 1, 0]

    def test_tweedie(self):
        data, rng = rows("gaussian", 4000), np.random.default_rng(0)
        root = np.exp(data.x / 2)
        data["y"] = rng.gamma(rng.poisson(root), root)  # A mean of exp(x), and a scale of 2.
        fit = si.SplineGLM.from_formula("y ~ x", data, family="tweedie").fit()
        assert stats.kstest(fit.z_scores(), "norm").pvalue > 0.01


class TestBadInput:
    @pytest.mark.parametrize(
        ("family", "y", "remedy"),
        [
            ("ordinal", ["low", "high", "middle"], "levels"),
            ("beta", [0.2, 0.5, 1.0], "binomial"),
            ("box_cox", [2.0, 1.0, 0.0], "true zero"),
        ],
    )
    def test_a_response_that_the_law_cannot_have(self, family, y, remedy):
        with pytest.raises(si.InputError, match=remedy):
            fitted(family, rows("gaussian", 60).assign(y=y * 20), "s(x)", None)

    @pytest.mark.parametrize("family", FAMILIES[:2])
    def test_a_level_with_no_rows(self, family):
        data = rows("ordinal")
        data["y"] = pd.Categorical(data.y, [0, 1, 2, 3, 77], ordered=True)
        with pytest.warns(si.SplineWarning, match="77"):
            assert fitted(family, data, "x", None).levels == (0, 1, 2, 3)

    def test_a_spread_on_tied_values(self):
        data = rows("gaussian").eval("g = z > 0.8")
        data.loc[data.g, "y"] = 1.0
        with pytest.raises(si.InputError, match="tied"):
            fitted("gaussian", data, "g", "g")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.SplineWarning")
@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_cover_and_tests_keep_their_size(family):
    runs = pd.DataFrame([one_run(np.random.default_rng([7, k]), family) for k in range(40)])
    assert runs.filter(like="covers").mean().min() > 0.88
    assert runs.filter(like="rejects").to_numpy(float).mean() < 0.13
