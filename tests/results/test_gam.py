"""The tests, questions, plots and files of an additive fit."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import spline_inference as si
from benchmarks import gam
from benchmarks.simulate import runs
from spline_inference.cli import main
from tests.samples import visits

DATA = visits().assign(
    y=lambda d: d.y + 3 * np.maximum(d.v - 0.5, 0) + 2 * (d.g == "b") * (d.z > 0.6)
)
FORMULA = "y ~ s(x) + s(z, by=g) + bs_plus(v, [0.25, 0.5], degree=1) + random_effect(site)"


@pytest.fixture(scope="module")
def fit():
    return si.SplineGAM.from_formula(FORMULA, DATA).fit()


def test_knots_are_tested_beside_smooths(fit):
    knots = fit.test_knots()
    assert knots.pvalue[0] > 0.05 and knots.pvalue[1] < 1e-4
    assert_allclose(knots.F[1], fit.tvalues["v[0.5]^1"] ** 2)
    assert_allclose(fit.test_linear("v").statistic, fit.f_test("v[0.25]^1, v[0.5]^1").fvalue)
    assert fit.test_continuity(0.5, 0, "v").pvalue > 0.05
    assert fit.test_linear("x").pvalue < 1e-9 and fit.test_order("v").pvalue < 1e-4
    of_terms = fit.test_terms().pvalue.drop("s(z, by=g): differences")
    assert_allclose(fit.wald_test_terms().table.pvalue[1:], of_terms)


def test_the_order_test_is_that_of_least_squares_where_a_smooth_is_a_line():
    data, term = DATA.assign(z=DATA.z > 0.5).astype({"z": float}), "bspline(x, 4)"
    ours = si.SplineGAM.from_formula(f"y ~ {term} + s(z, lam=1e9)", data).fit().test_order("x")
    twin = si.SplineOLS.from_formula(f"y ~ {term} + z", data).fit().test_order()
    assert_allclose([ours.statistic, ours.df_num], [twin.statistic, twin.df_num], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The fit has a jump in z")
def test_questions_by_term(fit):
    turns = fit.extrema("x")
    assert (turns.lower < [0.25, 0.75]).all() and (turns.upper > [0.25, 0.75]).all()
    assert fit.features[["by", "kind"]].values.tolist() == [["b", "jump"]]
    assert [len(fit.slopes("z", at={"g": group})) for group in "ab"] == [1, 2]
    apart = fit.get_contrast({"z": [0.3, 0.8], "g": "b"}, {"g": "a"})
    assert (np.abs(apart.estimate - [0, 2]) < 3 * apart.se).all() and (apart.se < 0.1).all()
    grid = np.linspace(0.1, 0.5, 2001)
    held = {"g": "b", "x": 0.5, "v": 0.5}
    area = integrate.simpson(fit.predict({"z": grid, **held}), x=grid)
    assert_allclose(fit.integral(0.1, 0.5, at=held).estimate, area)
    with pytest.raises(si.InputError, match="share alone"):
        fit.crossings(2, "x", at={"v": 0.5})
    assert_allclose(fit.predict(DATA, term="x").mean(), 0, atol=1e-10)
    assert list(fit.get_margeff().summary_frame().index) == ["g[T.b]", "g[T.c]", "v", "x", "z"]


def test_a_new_group_has_no_effect_but_a_wider_interval(fit):
    old, new = DATA[:3], DATA[:3].assign(site=-1)
    effects = fit.random_effects["random_effect(site)"][old.site].to_numpy()
    assert_allclose(fit.predict(old) - fit.predict(new), effects)
    assert_allclose(fit.predict(old.drop(columns="site")), fit.predict(new))
    assert_allclose(fit.predict(old.astype({"site": str})), fit.predict(old))
    found = fit.get_prediction(new)
    assert_allclose(found.se_obs**2 - found.se_mean**2, fit.variance_components.variance.sum())


def test_a_robust_covariance_says_which_tests_ignore_it(fit):
    robust = fit.get_robustcov_results("HC3")
    for ask in (robust.test_terms, robust.wald_test_terms, lambda: robust.fvalue):
        with pytest.warns(si.AssumptionWarning, match="no HC3 form"):
            ask()
    assert "no HC3 form" in robust.test_linear("x").note
    assert "no HC3 form" in robust.summary().as_text()
    assert robust.test_knots().F[1] != fit.test_knots().F[1]


def test_an_effect_of_whole_groups_is_tested_as_their_means_would_be():
    rng, group = np.random.default_rng(0), np.arange(120) % 6
    data = {"y": rng.normal(size=6)[group] + rng.normal(size=120), "g": group, "w": group % 2}
    fit = si.SplineGAM.from_formula("y ~ w + random_effect(g)", data).fit()
    means = data["y"].reshape(-1, 6).mean(axis=0)
    twin = stats.ttest_ind(means[1::2], means[::2])
    pvalues = fit.pvalues["w"], fit.t_test("w").pvalue, fit.test_terms().pvalue["w"]
    assert_allclose(pvalues, twin.pvalue, rtol=0.01)
    assert_allclose(fit.conf_int().loc["w"], twin.confidence_interval(), rtol=0.01)
    for options in ({"cov_type": "HC3"}, {"cov_type": "cluster", "groups": "g"}):
        assert_allclose(fit.get_robustcov_results(**options).bse["w"], fit.bse["w"], rtol=0.05)


def test_the_summary_warns_of_concurvity(fit):
    text = fit.summary().as_text()
    assert "Concurvity" not in text and "B0[" not in text and "Variance components" in text
    twinned = DATA.assign(z=np.sin(3 * DATA.x) + DATA.z / 20)
    found = si.SplineGAM.from_formula("y ~ s(x) + s(z) + s(v)", twinned).fit()
    assert "Concurvity" in found.summary().as_text()
    assert found.concurvity["s(z)"] > 0.9 > 0.2 > found.concurvity["s(v)"]


@pytest.mark.slow
def test_plots_and_the_report(fit, tmp_path):
    axes = fit.plot().axes
    titles = [ax.get_title() for ax in axes]
    (z, first), (_, second) = (line.get_data() for line in axes[2].lines[:2])
    assert_allclose(second - first, fit.get_contrast({"z": z, "g": "b"}, {"g": "a"}).estimate)
    assert titles == ["f(v)", "f(x)", "f(z) by g", "random_effect(site)"]
    page = fit.report(tmp_path / "fit.html").read_text()
    assert page.count("The fit jumps up") == 1 and "the groups&#39; " in page


def test_a_surface_is_masked_far_from_the_rows():
    found = si.SplineGAM.from_formula("y ~ s(x, z)", DATA[DATA.x + DATA.z < 1]).fit()
    corners = np.vstack(
        [outline.vertices for outline in found.plot().axes[0].collections[0].get_paths()]
    )
    assert 1 < corners.sum(axis=1).max() < 1.2
    assert_allclose(found.model.exog @ found.params, found.fittedvalues, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "family"),
    [(FORMULA, "gaussian"), ("count ~ s(x, z) + random_effect(many, v)", "negative_binomial")],
)
def test_a_saved_fit_gives_the_same_answers(formula, family, tmp_path):
    data = visits(size=1_200).assign(many=np.arange(1_200) % 600)
    fit = si.SplineGAM.from_formula(formula, data, family=family).fit()
    loaded, new = si.load(fit.save(tmp_path / "fit.json")), data[:5].assign(site=[0, 1, 2, 3, -1])
    assert loaded.summary().as_text() == fit.summary().as_text()
    assert_allclose(*(result.get_prediction(new).summary_frame() for result in (loaded, fit)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "terms"),
    [
        (
            ["y ~ s(x, by=g) + random_effect(site)"],
            ["g", "s(x, by=g)", "s(x, by=g): differences", "random_effect(site)"],
        ),
        (["count ~ x", "--family", "poisson", "--stream"], ["s(x)"]),
        (["y ~ s(x) + v", "--noise", "heavy"], ["v", "s(x)"]),
    ],
)
def test_the_command(call, terms, tmp_path, capsys):
    DATA.to_csv(path := str(tmp_path / "visits.csv"), index=False)
    assert main([path, *call, "--json", "--predict", path]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["method"] == "gam" and list(found["terms"]) == terms
    assert len(found["predictions"]) == len(DATA)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_size_of_test_terms_under_concurvity(family):
    # 400 runs put three standard errors at 3.3 points.
    assert 0.017 < runs(gam.idle_term, 400, family, 0.9).rejects.mean() < 0.083


def test_only_the_penalised_terms_of_an_additive_model_have_records():
    """Summaries and tests tell such a term from the whole of a smoother by its record."""
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 150))
    data = {"x": x, "z": z, "y": np.sqrt(x) + rng.normal(0, 0.1, 150)}
    for model, names, is_smoother in [
        (si.SplineGAM.from_formula("y ~ s(x) + bspline(z, 2)", data), ["s(x)"], False),
        (si.SplineGAM.from_formula("y ~ 0 + s(x)", data), ["s(x)"], False),
        (si.SplineGAM.from_formula("y ~ bspline(x, 2)", data), [], False),
        (si.SplineQuantReg.from_formula("y ~ s(x)", data), ["s(x)"], False),
        (si.AutoSpline.from_formula("y ~ x", data), [], True),
        (si.SmoothingSpline.from_formula("y ~ x", data), [], True),
    ]:
        fit = model.fit()._fit
        assert list(fit.outcome.details.terms) == names
        assert fit.estimate.design.is_smoother == is_smoother
