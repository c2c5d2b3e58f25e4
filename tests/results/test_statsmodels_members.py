"""The further members of statsmodels' results, against its fits on dense designs made apart."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.graphics import regressionplots
from statsmodels.stats.diagnostic import linear_reset

import spline_inference as si
from tests.samples import mixed, outcomes

DATA = mixed().assign(w=lambda table: 1 + table.c / 3, site=np.arange(120) // 4)
OURS, THEIRS = "y ~ g + z + bs_plus(x, [4], degree=1)", "y ~ g + z + x + np.maximum(x - 4, 0)"
COVARIANCES = [{}, {"cov_type": "HC1"}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}]
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.site}}


def both(weights=None, **how):
    ours = si.SplineOLS.from_formula(OURS, DATA, weights=weights).fit(**how)
    stock = smf.ols(THEIRS, DATA) if weights is None else smf.wls(THEIRS, DATA, weights=weights)
    return ours, stock.fit(**how)


def plain(columns, weights=1.0):
    """statsmodels' score test takes only a smaller fit that has no labels."""
    return sm.WLS(DATA.y.to_numpy(), sm.add_constant(DATA[columns].to_numpy()), weights).fit()


@pytest.mark.parametrize("weights", [None, DATA.w])
def test_numbers(weights):
    ours, theirs = both(weights)
    for name in ("HC0_se", "HC1_se", "normalized_cov_params", "condition_number"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), err_msg=name)
    for name in ("aic", "bic", "hqic"):
        assert_allclose(ours.info_criteria(name, 1), theirs.info_criteria(name, dk_params=1))
    assert ours.info_criteria("aicc") == ours.aicc
    found, expected = (result.t_test_pairwise("g").result_frame for result in (ours, theirs))
    assert list(found.index) == list(expected.index) and list(found) == list(expected)
    assert_allclose(found.astype(float), expected.astype(float))


def test_leverages_in_errors_and_influence():
    ours, theirs = both()
    assert_allclose([ours.HC2_se, ours.HC3_se], [theirs.HC2_se, theirs.HC3_se])
    assert_allclose(ours.get_influence().cov_ratio, theirs.get_influence().cov_ratio)
    points = ours.get_influence().plot_influence().axes[0].collections[0].get_offsets()
    assert_allclose(points[:, 1], theirs.get_influence().resid_studentized_internal)


@pytest.mark.parametrize("how", COVARIANCES)
def test_nested_tests(how):
    ours, theirs = both(DATA.w, **how)
    smaller = plain(["z", "x"], DATA.w.to_numpy())
    restricted = si.SplineOLS.from_formula("y ~ z + x", DATA, weights="w").fit()
    for options in ({}, {"demean": False}, {"use_lr": True}):
        expected = theirs.compare_lm_test(smaller, **options)
        assert_allclose(ours.compare_lm_test(restricted, **options), expected[:3])
    if how:
        with pytest.warns(si.AssumptionWarning, match="likelihood ratio"):
            ours.compare_lr_test(smaller)
    else:
        assert_allclose(ours.compare_lr_test(smaller), theirs.compare_lr_test(smaller)[:3])
    with pytest.raises(si.NotNestedError):
        restricted.compare_lm_test(ours)


def test_a_cluster_of_each_row_gives_the_score_test_of_hc0():
    smaller = plain(["x"])
    singles = both(cov_type="cluster", cov_kwds={"groups": np.arange(120)})[0]
    expected = both(cov_type="HC0")[1].compare_lm_test(smaller)[:3]
    assert_allclose(singles.compare_lm_test(smaller), expected)


def test_pairs_beside_an_interaction_and_of_no_category():
    fit = si.SplineOLS.from_formula("y ~ g * bspline(x, 2)", DATA).fit()
    with pytest.warns(si.AssumptionWarning, match="get_contrast"):
        fit.t_test_pairwise("g")
    with pytest.raises(si.InputError, match="no category"):
        both()[0].t_test_pairwise("z")


@pytest.mark.parametrize("plot", ["plot_ccpr", "plot_regress_exog", "plot_fit"])
def test_statsmodels_plots_draw_the_same_points(plot):
    ours, theirs = (getattr(regressionplots, plot)(result, "z") for result in both())
    for found, expected in zip(ours.axes, theirs.axes, strict=True):
        assert_allclose(found.lines[0].get_xydata(), expected.lines[0].get_xydata(), atol=1e-9)


def assert_equal_fits(fit):
    stock = fit.to_statsmodels()
    for name in ("params", "bse", "pvalues", "df_resid", "scale"):
        assert_allclose(getattr(stock, name), getattr(fit, name), 1e-6, 1e-12, err_msg=name)
    return stock


@pytest.mark.parametrize("how", [*COVARIANCES, CLUSTERS])
def test_to_statsmodels_under_each_covariance(how):
    stock = assert_equal_fits(both(DATA.w, **how)[0])
    assert isinstance(stock.model, sm.WLS) and stock.params.index[-1] == "x[4]^1"


def test_to_statsmodels_after_a_search_under_noise_and_in_a_stock_tool():
    assert_equal_fits(si.SplineOLS(DATA.y, DATA.x, knots=1, degree=1).fit_free_knots(restarts=0))
    for noise in ("unequal", si.Correlated(rho=0.4)):
        assert_equal_fits(si.SplineOLS(DATA.y, DATA.x, knots=2, noise=noise).fit())
    ours, theirs = both()
    found, expected = (
        linear_reset(result, use_f=True) for result in (ours.to_statsmodels(), theirs)
    )
    assert_allclose(found.pvalue, expected.pvalue)


@pytest.mark.parametrize(
    ("response", "options", "how"),
    [
        ("s + f", {"family": "binomial"}, {"scale": "X2"}),
        ("spread", {"family": "negative_binomial", "exposure": "w"}, {"cov_type": "HC0"}),
        ("size", {"family": "gamma", "var_weights": "w", "freq_weights": "copies"}, {}),
    ],
)
def test_to_statsmodels_with_a_family(response, options, how):
    model = si.SplineGLM.from_formula(f"{response} ~ bspline(x, 2) + g", outcomes(), **options)
    assert_allclose(assert_equal_fits(fit := model.fit(**how)).deviance, fit.deviance)


def test_criteria_with_a_family():
    model = si.SplineGLM.from_formula("spread ~ bspline(x, 2)", outcomes(), family="poisson")
    stock = model.fit().to_statsmodels()
    for name in ("aic", "bic"):
        expected = stock.info_criteria(name, dk_params=1)
        assert_allclose(model.fit().info_criteria(name, dk_params=1), expected)
    expected = stock.info_criteria("qaic", scale=2.5)
    assert_allclose(model.fit(scale="X2").info_criteria("qaic", 2.5), expected)


def test_terms_of_a_model_without_penalties():
    ours, theirs = both()
    found, expected = ours.test_terms(), sm.stats.anova_lm(theirs, typ=2)
    assert found.edf.tolist() == [2, 1, 2]
    assert_allclose(found.statistic[:2], expected.F[:2])
    smaller = smf.ols("y ~ g + z", DATA).fit()
    assert_allclose(found.iloc[2, 1:], theirs.compare_f_test(smaller))


def test_what_is_only_for_least_squares_names_its_stand_in(indy):
    rates = si.SplineGLM(indy.speed, indy.x, "gamma").fit()
    with pytest.raises(si.NotApplicableError, match="compare_lr_test"):
        sm.stats.anova_lm(rates, rates)
    with pytest.raises(si.NotApplicableError, match="SplineOLS"):
        si.SplineGAM(indy.speed, indy.x).fit_free_knots()
    assert not hasattr(rates, "ssr")


def test_the_summary_counts_the_rows_that_were_left_out(indy, tmp_path):
    data = indy.assign(speed=indy.speed.mask(indy.x < 4))
    models = (
        si.SplineOLS.from_formula("speed ~ rcs(x, 3)", data),
        si.SplineOLS(data.speed, data.x, missing="drop"),
    )
    for model in models:
        assert "3 of 55 rows" in str(
            si.load(model.fit().save(tmp_path / "fit.json")).summary().notes
        )


def test_a_name_from_r_is_explained_and_a_term_is_found_by_its_column(indy):
    with pytest.raises(si.InputError, match=r'Write Q\("top.speed"\)'):
        si.SplineOLS.from_formula("top.speed ~ x", indy.rename(columns={"speed": "top.speed"}))
    fit = si.SplineOLS.from_formula("speed ~ rcs(np.log(x), 3) + year", indy).fit()
    assert fit.test_linear("x") == fit.test_linear("rcs")
