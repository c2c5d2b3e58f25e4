"""Surfaces and the search for interactions, against a dense twin and their defining properties."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import spline_inference as si
from benchmarks import interactions as benchmark
from benchmarks.additive import respond

pytestmark = pytest.mark.filterwarnings("ignore::spline_inference.ExtrapolationWarning")
ADDITIVE = "y ~ s(x) + s(z) + s(w)"


def saddle(data):
    return np.sin(4 * data.x) + 4 * (data.x - 0.5) * (data.z - 0.5)


def simulate(truth=saddle, rows=400, seed=0, sd=0.3, family="gaussian"):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(rows, 4)), columns=list("xzwv"))
    data["g"] = rng.choice(list("abc"), rows)
    return data.assign(y=respond(rng, family, np.asarray(truth(data)), sd))


def search(data, formula=ADDITIVE, most="auto", **options):
    return si.SplineGAM.from_formula(formula, data, **options).fit(interactions=most)


def found(fit):
    return {frozenset(variables) for variables in fit.interactions.variables}


def error(fit, truth):
    new = simulate(truth, 1_000, seed=99)
    return np.sqrt(np.mean((fit.predict(new) - truth(new)) ** 2))


DATA, XZ = simulate(), frozenset("xz")


@pytest.fixture(scope="module")
def fit():
    return search(DATA)


def test_a_plain_product_is_fitted_as_by_least_squares():
    data = simulate(lambda d: d.x + d.z + 3 * d.x * d.z, sd=0.05)
    ours = search(data, "y ~ x + z").get_prediction(data)
    twin = si.SplineOLS.from_formula("y ~ x * z", data).fit().get_prediction(data)
    assert_allclose(ours.predicted_mean, twin.predicted_mean, atol=0.1 * twin.se_mean.mean())
    assert_allclose(ours.se_mean, twin.se_mean, rtol=0.02)


def test_a_surface_is_the_posterior_mean_of_its_dense_design():
    fit = si.SplineGAM.from_formula("y ~ s(x, z, w)", DATA).fit()
    estimate = fit._fit.estimate
    design = estimate.design.rows_at(fit._fit.problem.sample.inputs, len(DATA)).toarray()
    hat = design @ estimate.root @ estimate.root.T @ design.T
    assert_allclose(hat @ DATA.y, fit.fittedvalues, atol=1e-6)
    assert_allclose(np.trace(hat), fit.edf, rtol=1e-6)


def test_the_pair_is_found_and_the_fit_improves(fit):
    assert found(fit) == {XZ}
    assert error(fit, saddle) < 0.3 * error(search(DATA, most=None), saddle)


@pytest.mark.parametrize(
    ("formula", "truth", "expected"),
    [
        ("y ~ s(x) + s(w) + g", lambda d: np.sin(5 * d.x) * (d.g == "b"), "xg"),
        ("y ~ s(x) + w + g", lambda d: 2 * d.w * (d.g == "b"), "wg"),
        (ADDITIVE, lambda d: np.cos(2 * np.pi * d.x) * np.cos(2 * np.pi * d.w), "xw"),
        (ADDITIVE, lambda d: 16 * (d.x - 0.5) * (d.z - 0.5) * (d.w - 0.5), "xzw"),
    ],
    ids=["a smooth and a category", "two ordinary terms", "no main effects", "three"],
)
def test_each_kind_of_interaction_is_found(formula, truth, expected):
    fit = search(simulate(truth), formula)
    assert frozenset(fit.interactions.variables[0]) == frozenset(expected)
    assert error(fit, truth) < 0.12


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma"])
def test_families(family):
    data = simulate(lambda d: 1.5 * saddle(d), 1_000, family=family)
    assert XZ in found(search(data, family=family))


def test_a_count_limits_the_search():
    data = simulate(lambda d: saddle(d) + 3 * d.w * (d.g == "b"))
    assert len(found(search(data, ADDITIVE + " + g"))) == 2
    assert len(found(search(data, ADDITIVE + " + g", most=1))) == 1


def test_random_effects_stay_out_of_the_interactions():
    site = np.arange(len(DATA)) % 20
    data = DATA.assign(site=site, y=DATA.y + np.random.default_rng(1).normal(size=20)[site])
    assert found(search(data, ADDITIVE + " + random_effect(site)")) == {XZ}


def test_an_interaction_has_no_main_effect(fit):
    written = search(DATA, "y ~ s(x) + s(z) + s(x, z)", most=None)
    for model in (fit, written):
        places = [{"x": 0.2}, {"x": 0.7}, {"z": 0.1}, {"z": 0.9}]
        values = np.array([model.predict(DATA.assign(**at), term="s(x, z)") for at in places])
        # What is left is the one constant that centres the term over the rows.
        assert values.std(axis=1).min() > 0.1 and np.ptp(values.mean(axis=1)) < 1e-9


def test_a_written_surface_leaves_a_sum_to_its_curves():
    data = simulate(lambda d: np.sin(6 * d.x) + np.exp(2 * d.z) / 2)
    fit, wave = search(data, "y ~ s(x) + s(z) + s(x, z)", most=None), np.sin(6 * data.x)
    assert fit.test_terms().pvalue["s(x, z)"] > 0.05
    assert np.std(fit.predict(data, term="s(x)") - wave) < 0.06


def test_four_variables_need_few_functions():
    def ridge(d):
        return np.sin(d.x + d.z + d.w + d.v)

    fit = search(simulate(ridge, sd=0.1), "y ~ s(x, z, w, v)", most=None)
    assert fit.params.size < 5**4 and error(fit, ridge) < 0.04


def test_a_jump_across_a_surface_is_placed():
    data = simulate(lambda d: np.where(d.x > 0.6, 2 * d.z, np.sin(6 * d.z)), 800)
    fit = search(data)
    (jump,) = fit.surface_features.itertuples()
    with pytest.warns(si.AssumptionWarning, match="a jump in x, which an average"):
        fit.get_margeff()
    assert (jump.variable, jump.kind) == ("x", "jump") and abs(jump.x - 0.6) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_round_bump_gets_no_kink(seed):
    data = simulate(
        lambda d: 2 * np.exp(-8 * ((d.x - 0.5) ** 2 + (d.z - 0.5) ** 2)), 600, seed, 0.2
    )
    assert search(data).surface_features.empty


def test_derivatives_are_those_of_the_predictions(fit):
    rows = DATA.head(20)
    above, below = (fit.predict(rows.assign(z=rows.z + step)) for step in (1e-6, -1e-6))
    assert_allclose(fit.predict(rows, derivative={"z": 1}), (above - below) / 2e-6, atol=1e-5)


def test_a_missing_pair_is_tested_and_named():
    additive = search(DATA, most=None)
    table = additive.test_interactions()
    assert table.variables[0] == ("x", "z") and table.adjusted[0] < 1e-6 < table.adjusted[1]
    summary = " ".join(str(additive.summary()).split())
    assert "x with z" in summary and "noise=" not in summary


def test_an_admitted_term_pays_for_each_candidate():
    data = simulate(sd=1)
    alone, among_three = search(data, "y ~ s(x) + s(z)"), search(data)
    pvalues = [model.test_terms().pvalue["s(x, z)"] for model in (alone, among_three)]
    assert_allclose(pvalues[1] / pvalues[0], 3, rtol=0.25)
    assert len(among_three.test_interactions()) == 2


def test_importance_is_the_share_of_each_terms_variance(fit):
    shares = fit.importance()
    variances = pd.Series({name: fit.predict(DATA, term=name).var() for name in shares.index})
    assert_allclose(shares, variances / variances.sum(), atol=1e-9)


def test_importance_depends_on_no_origin():
    first, second = (
        search(d, "y ~ x * z + g * w", most=None) for d in (DATA, DATA.eval("z = z + 9"))
    )
    pd.testing.assert_series_equal(first.importance(), second.importance(), atol=1e-8)


def test_a_contrast_by_term_is_that_of_the_main_effect(fit):
    low, high = (fit.predict(DATA.assign(x=x)).mean() for x in (0.2, 0.7))
    assert_allclose(fit.get_contrast(0.7, 0.2, term="x").estimate, high - low)
    low, high = fit.predict({"x": [0.2, 0.7], "z": 0.9, "w": 0.5})
    assert_allclose(fit.get_contrast(0.7, 0.2, term="x", at={"z": 0.9}).estimate, high - low)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.sampled_from([-1e4, -1, 1e-3]), st.floats(-100, 100), st.permutations("xzw"))
def test_units_and_order_change_nothing(fit, factor, shift, order):
    data = DATA.assign(z=shift + factor * DATA.z)
    other = search(data[::-1], "y ~ " + " + ".join(f"s({name})" for name in order))
    assert_allclose(other.predict(data), fit.fittedvalues, atol=2e-3)


@pytest.mark.parametrize("split", [lambda d: [d[:150], d[150:]], lambda d: dd.from_pandas(d, 3)])
def test_rows_in_parts_give_the_same_fit(fit, split):
    assert_allclose(search(split(DATA)).predict(DATA), fit.fittedvalues, atol=5e-3)


def test_a_saved_fit_answers_alike(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = si.load(tmp_path / "fit.json")
    assert str(loaded.summary()) == str(fit.summary())
    pd.testing.assert_frame_equal(loaded.test_interactions(), fit.test_interactions())
    pd.testing.assert_frame_equal(loaded.interactions, fit.interactions)


def test_pictures(fit):
    surface, slices, _ = sorted(fit.plot(term=("x", "z")).axes, key=lambda ax: not ax.get_title())
    assert len(surface.collections[-1].get_offsets()) == len(DATA) and len(slices.lines) == 3
    (ax,) = fit.plot(term="x", at={"z": [0.1, 0.9], "w": 0.5}).axes
    x, drawn = ax.lines[-1].get_data()
    assert_allclose(drawn, fit.predict({"x": x, "z": 0.9, "w": 0.5}), atol=1e-9)
    assert len(fit.plot_importance().axes[0].patches) == 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.SplineWarning")
@pytest.mark.parametrize("case", ["more pairs than rows", "duplicates", "thin band"])
def test_awkward_columns_give_no_wild_prediction(case):
    rng = np.random.default_rng(0)
    data, new = DATA.drop(columns="g"), simulate(seed=1).drop(columns=["g", "y"])
    if case == "duplicates":
        data = data.assign(w=data.x, v=1 - 2 * data.z)
    elif case == "thin band":
        data = data.assign(z=data.x + rng.normal(0, 0.005, len(data)))
    else:
        idle = pd.DataFrame(rng.uniform(size=(len(data), 5)), columns=list("abcde"))
        data, new = data.join(idle).head(30), new.join(idle)
    fit = si.SplineGAM(data.y, data.drop(columns="y")).fit(interactions="auto")
    assert np.abs(fit.predict(new) - data.y.mean()).max() < np.ptp(data.y)


def test_refusals():
    wide = pd.DataFrame(np.random.default_rng(0).uniform(size=(50, 101))).add_prefix("x")
    with pytest.raises(si.InputError, match="101 variables, and the limit for interactions is 100"):
        si.SplineGAM(DATA.y[:50], wide).fit(interactions="auto")
    with pytest.raises(si.InputError, match='give "auto"'):
        search(DATA, most="all")
    with pytest.raises(si.InputError, match="the limit is 4"):
        search(DATA.assign(u=DATA.y), "y ~ s(x, z, w, v, u)")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.SplineWarning")
def test_sums_of_curves_seldom_get_an_interaction():
    streams = np.random.default_rng(7).spawn(80)
    runs = pd.DataFrame([benchmark.any_admitted(rng, 4, 0.7, "gaussian") for rng in streams])
    tests = pd.DataFrame([benchmark.rejections(rng, 0.7, "gaussian") for rng in streams])
    # At a true rate of 5%, more than 10 of 80 has a chance of 0.002.
    assert special.bdtrc(10, 80, 0.05) < 0.003
    assert runs.sum().max() <= 10 and tests.sum().max() <= 10


@pytest.mark.slow
@pytest.mark.parametrize("name", benchmark.SURFACES)
def test_error_and_coverage(name):
    *case, best = benchmark.SURFACES[name]
    errors, values, slopes = np.transpose(
        [benchmark.error_and_coverage(*case, s) for s in range(3)]
    )
    assert np.median(errors) < 2 * best and values.mean() > 0.9 and slopes.mean() > 0.88


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["unequal", "auto"])
def test_an_estimated_noise_does_not_hide_strong_interactions(noise):
    def floored(data):
        return np.maximum(8 * data.x - 4 * data.z + 2 * (data.g == "a") - 1, 0)

    data = simulate(floored, sd=0.05)
    fit = search(data, "y ~ s(x) + s(z) + g", noise=noise)
    assert {XZ, frozenset("xg"), frozenset("zg")} <= found(fit)
    assert error(fit, floored) < 0.12


@pytest.mark.slow
def test_one_category_may_stand_in_two_interactions_under_a_noise():
    def slopes_by_group(data):
        return 6 * (data.g == "a") * (data.x + data.z - 1)

    fit = search(simulate(slopes_by_group, rows=200), "y ~ s(x) + s(z) + g", noise="heavy")
    assert found(fit) == {frozenset("xg"), frozenset("zg")}
