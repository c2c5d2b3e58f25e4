"""SplineGAM's fits, against dense twins, MixedLM and their own defining properties."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize
from scipy.interpolate import BSpline

import spline_inference as si
from benchmarks.additive import ADDITIVE, BEST_PEER, respond
from benchmarks.gam import error_and_coverage
from tests.samples import batches, visits

DATA = visits()
KNOTS = [0.2, 0.4, 0.6, 0.8]


def fit(formula, data=DATA, **options):
    return si.SplineGAM.from_formula(formula, data, **options).fit()


def basis_and_penalty(x):
    """Return cubic B-splines of mean zero, and the integrals of their second derivatives."""
    spline = BSpline(np.r_[[x.min()] * 4, KNOTS, [x.max()] * 4], np.eye(8), 3)
    breaks = np.unique(spline.t)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    halves = np.diff(breaks)[:, None] / 2
    bends = spline((breaks[:-1, None] + halves * (1 + nodes)).ravel(), 2)
    centred = linalg.null_space(spline(x).mean(axis=0)[None])
    root = np.sqrt(halves * weights).reshape(-1, 1) * bends @ centred
    return spline(x) @ centred, root.T @ root


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_a_given_lam_against_a_dense_twin(response, family):
    found = fit(
        f"{response} ~ s(x, knots=KNOTS, lam=0.01) + s(z, knots=KNOTS, lam=0.3) + v",
        family=family,
        eval_env={"KNOTS": KNOTS},
    )
    (first, rough_x), (second, rough_z) = map(basis_and_penalty, (DATA.x, DATA.z))
    table, y = np.column_stack([DATA.v**0, DATA.v, first, second]), DATA[response].to_numpy()
    penalty = linalg.block_diag(np.zeros((2, 2)), 0.01 * rough_x, 0.3 * rough_z)
    eta = np.log(y.mean() + 0 * y)
    for _ in range(30):
        weights = np.exp(eta) if family == "poisson" else 1 + 0 * y
        working = eta + y / weights - 1 if family == "poisson" else y
        inverse = np.linalg.inv(table.T @ (weights[:, None] * table) + penalty)
        eta = table @ inverse @ table.T @ (weights * working)
    variances = np.einsum("ij,jk,ik->i", table, inverse, table)
    edf = weights @ variances
    scale = 1 if family == "poisson" else np.sum((y - eta) ** 2) / (y.size - edf)
    ours = found.get_prediction(which="linear")
    assert_allclose(ours.predicted_mean, eta, atol=1e-8)
    assert_allclose([found.edf, *ours.se_mean], [edf, *np.sqrt(scale * variances)], rtol=1e-8)


def test_a_random_intercept_against_mixedlm():
    ours = fit("y ~ x + g + random_effect(site)")
    theirs = smf.mixedlm("y ~ x + g", DATA, groups="site").fit(method="powell")
    variances = [theirs.cov_re.iloc[0, 0], theirs.scale]
    assert_allclose(ours.variance_components.variance, variances, rtol=1e-4)
    assert_allclose(ours.params[theirs.fe_params.index], theirs.fe_params, atol=1e-4)
    effects = pd.concat(theirs.random_effects).to_numpy()
    assert_allclose(ours.random_effects["random_effect(site)"], effects, atol=1e-4)
    assert_allclose(ours.fittedvalues, theirs.fittedvalues, atol=1e-4)


def test_crossed_effects_and_slopes_maximise_the_dense_restricted_likelihood():
    data = DATA[:150].assign(x=DATA.x - DATA.x.mean())
    data["y"] += data.x * (data.site % 3) + (data.g == "a")
    ours = fit("y ~ x + random_effect(site) + random_effect(site, x) + random_effect(g)", data)
    sites, table = pd.get_dummies(data.site).to_numpy(float), sm.add_constant(data.x.to_numpy())
    parts = [sites, sites * table[:, 1:], pd.get_dummies(data.g).to_numpy(float), np.eye(150)]
    contrasts = linalg.null_space(table.T)
    products, y = [contrasts.T @ part @ part.T @ contrasts for part in parts], data.y @ contrasts

    def reml(logs):
        covariance = np.tensordot(np.exp(logs), products, 1)
        return np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)

    best = optimize.minimize(reml, np.zeros(4))
    assert_allclose(ours.variance_components.variance, np.exp(best.x), rtol=2e-3)


def test_many_groups_stay_sparse_and_agree_with_the_balanced_formulas():
    rng, group = np.random.default_rng(0), np.arange(24_000) % 6_000
    y = rng.normal(size=6_000)[group] + rng.normal(size=group.size)
    found = fit("y ~ random_effect(g)", {"y": y, "g": group})
    table = y.reshape(4, -1)
    within, between = table.var(axis=0, ddof=1).mean(), table.mean(axis=0).var(ddof=1)
    assert_allclose(found.variance_components.variance, [between - within / 4, within], rtol=1e-5)
    assert_allclose(found.bse["Intercept"], np.sqrt(between / 6_000), rtol=1e-5)
    assert "Variance components" in found.summary().as_text()


def test_without_a_penalty_it_is_least_squares():
    formula = "y ~ bspline(x, 3) + g"
    assert_allclose(fit(formula).bse, si.SplineOLS.from_formula(formula, DATA).fit().bse)


def test_a_kink_and_a_jump_are_found_among_smooth_terms():
    formula, _, draw = ADDITIVE["kink_and_step"]
    found = fit(formula, draw(np.random.default_rng(0))[0]).features
    assert found[["term", "kind"]].values.tolist() == [["s(x0)", "kink"], ["s(x1)", "jump"]]
    assert (found.lower <= [0.6, 0.35]).all() and (found.upper >= [0.6, 0.35]).all()
    assert_allclose(found["size"], [8, 2], rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fine_detail", "count_spike", "surface", "groups", "gamma"])
def test_the_error_is_near_the_best_peer_s(name):
    error, coverage = np.mean([error_and_coverage(name, seed) for seed in range(3)], axis=0)
    assert error < 1.5 * BEST_PEER[name] and coverage > 0.88


def test_idle_terms_shrink_away():
    formula, _, draw = ADDITIVE["mostly_null"]
    terms = fit(formula, draw(np.random.default_rng(0))[0]).test_terms()
    assert (terms.pvalue[:3] < 1e-9).all() and terms.edf[3:].sum() < 1.5


@pytest.mark.slow
def test_rounding_to_nodes_leaves_no_trace_at_a_jump():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 30_000))
    truth = 3 * (x > 0.377) + np.sin(9 * z)
    found = fit("y ~ s(x) + s(z)", {"x": x, "z": z, "y": truth + rng.normal(0, 0.1, x.size)})
    assert found.features.kind.tolist() == ["jump"]
    assert np.mean((found.fittedvalues - truth) ** 2) < 0.01 * 50 / x.size


def test_a_periodic_term_joins_up():
    found = fit("y ~ s(x, periodic=True, bounds=(0, 1))")
    for derivative in range(3):
        ends = found.predict([0, 1 - 1e-12], derivative)
        assert_allclose(*ends, rtol=1e-6)
    assert found.test_terms().pvalue.iloc[0] < 1e-9


def test_a_varying_coefficient():
    found = fit("y ~ s(x, by=v)", DATA.assign(y=DATA.v * 3 * DATA.x**2 + DATA.noise / 10))
    slopes = found.predict({"x": [0.2, 0.8], "v": 1.0}, {"v": 1})
    assert_allclose(slopes, [0.12, 1.92], atol=0.06)


@settings(max_examples=4)
@given(st.integers(0, 2**16), st.floats(1e-6, 1e6), st.sampled_from(["gaussian", "poisson"]))
@pytest.mark.slow
def test_units_and_the_order_of_terms_and_rows_do_not_matter(seed, unit, family):
    data = visits(seed, 200).assign(y=lambda d: d.y if family == "gaussian" else d["count"])
    size = unit if family == "gaussian" else 1
    other = data.assign(x=(data.x + 3) * unit, z=data.z / unit, y=data.y * size)[::-1]
    first = fit("y ~ s(x) + s(z) + random_effect(site)", data, family=family)
    second = fit("y ~ random_effect(site) + s(z) + s(x)", other, family=family)
    assert_allclose(second.fittedvalues[::-1] / size, first.fittedvalues, atol=1e-5)
    assert_allclose(second.test_terms().pvalue[::-1], first.test_terms().pvalue, atol=1e-5)


def test_counts_that_vary_too_much_do_not_make_a_curve_rough():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=500)
    found = fit(
        "y ~ s(x)", {"x": x, "y": respond(rng, "negative_binomial", 3 + x)}, family="poisson"
    )
    assert found.edf < 4 and found.features.empty


@pytest.mark.parametrize("seed", range(6))
def test_batches_are_named_and_fake_no_jump(seed):
    with pytest.warns(si.AssumptionWarning, match="share a value of x"):
        found = fit("y ~ s(x)", batches(seed, 0.4))
    assert found.features.empty
    assert any("random_effect(batch)" in note for note in found.summary().notes)


@pytest.mark.parametrize(("terms", "spread"), [("s(x)", 0), ("s(x) + random_effect(batch)", 0.4)])
def test_ties_that_the_model_explains_still_show_a_jump(terms, spread):
    data = batches(0, spread).assign(y=lambda table: table.y + 3 * (table.x > 0.5))
    with warnings.catch_warnings(action="error"):
        (place,) = fit(f"y ~ {terms}", data).features.x
    assert abs(place - 0.5) < 0.02


def test_a_curve_through_the_means_of_a_few_doses_is_no_sign_of_batches():
    x = np.repeat(np.arange(5), 20)
    data = pd.DataFrame({"x": x, "y": 10.0 * (x == 2) + 0.01 * np.cos(np.arange(x.size))})
    assert "batch" not in " ".join(fit("y ~ s(x)", data).summary().notes)


def test_separation_along_a_smooth_is_named_and_still_significant():
    with pytest.warns(si.SeparationWarning, match=r"s\(x\)"):
        found = fit("I(x > 0.5) ~ s(x) + s(z)", family="binomial")
    assert found.test_terms().pvalue["s(x)"] < 1e-20 < found.test_terms().pvalue["s(z)"]


def test_separation_by_terms_that_can_stand_in_for_each_other_is_named():
    apart = DATA[np.abs(DATA.x - 0.5) > 0.2].assign(twin=lambda table: table.x + 0.2 * table.v)
    with pytest.warns(si.SeparationWarning, match="terms together"):
        fit("I(x > 0.5) ~ s(x) + s(twin)", apart, family="binomial")


@pytest.mark.slow
def test_each_kind_of_noise_is_found_and_used():
    rng, x, z = np.random.default_rng(0), np.linspace(0, 1, 400), DATA.z
    truth = np.sin(6 * x) + z

    def both(errors, noise):
        data = {"x": x, "z": z, "y": truth + errors}
        fits = [fit("y ~ s(x) + s(z)", data, noise=kind) for kind in (noise, "independent")]
        ours, plain = (np.mean((result.fittedvalues - truth) ** 2) for result in fits)
        assert ours < 0.8 * plain
        return fits[0].noise

    series = sm.tsa.arma_generate_sample([1, -0.7], [1], 400, 0.2, rng.standard_normal, burnin=50)
    assert both(series, "correlated").rho == pytest.approx(0.7, abs=0.1)
    assert both(0.1 * rng.standard_t(1.5, 400), "heavy").tail_df < 3
    assert "unequal" in both(0.05 * np.exp(2 * truth) * rng.normal(size=400), "unequal").kinds


def assert_alike(found, whole, data):
    ours, theirs = (result.get_prediction(data, which="linear") for result in (found, whole))
    assert (np.abs(ours.predicted_mean - theirs.predicted_mean) < 0.1 * theirs.se_mean).all()
    assert_allclose(ours.se_mean, theirs.se_mean, rtol=0.05)


def test_chunks_give_the_fit_in_memory():
    data = visits(1, 6_000).sort_values("x")
    parts = [data[start : start + 1_700] for start in range(0, 6_000, 1_700)]
    chunks = [(part.y, part[["x", "z", "g"]]) for part in parts]
    whole = si.SplineGAM(data.y, data[["x", "z", "g"]]).fit()
    assert_alike(si.SplineGAM.from_chunks(chunks).fit(), whole, data)
    formula, groups = "y ~ s(x, by=g)", [group for _, group in data.groupby("g")]
    assert_alike(fit(formula, groups), fit(formula, data), data)
    with pytest.raises(si.InputError, match="several passes"):
        si.SplineGAM.from_chunks(iter(chunks))


@pytest.mark.slow
@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_a_dask_cluster_gives_the_fit_in_memory(response, family):
    import dask.dataframe as dd
    from dask.distributed import Client

    data = visits(2, 20_000).sort_values("site", ignore_index=True)
    formula = f"{response} ~ s(x, by=g) + s(z) + s(v) + random_effect(site)"
    with (
        warnings.catch_warnings(action="ignore"),
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None),
    ):
        found = fit(formula, dd.from_pandas(data, 5), family=family)
        assert "s(z)" in found.summary().as_text()
    assert_alike(found, fit(formula, data, family=family), data)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(0 * x)", r"s\(0 \* x\).*constant"),
        ("s(g)", r"s\(g\).*categories"),
        ("s(x) + s(x, knots=5)", "the same term"),
        ("s(x) + C(v)", "as many coefficients as there are rows"),
        ("s(x, by=C(v > v.max() - 1e-9))", "fewer than two values"),
        ("s(x):g", "by=g"),
        ("s(x, lam=-1)", "lam"),
        ("s(x, x)", "the same"),
        ("s(x) + (1 | site)", "lme4"),
        ("te(x, z)", "surface"),
        ("g + random_effect(g)", "both fixed"),
        ("s(x) + random_effect(v)", "a group for each row"),
        ("random_effect(x > 2)", "single group"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(si.InputError, match=message):
        fit(f"y ~ {terms}")


def test_few_values_few_rows_and_an_empty_level():
    two = DATA.assign(x=DATA.x > 0.5).astype({"x": float})
    assert_allclose(
        fit("y ~ s(x)", two).fittedvalues, two.groupby("x").y.transform("mean"), atol=0.02
    )
    assert fit("y ~ s(x) + s(z) + s(v)", DATA[:10]).df_resid > 2
    spare = DATA.assign(g=pd.Categorical(DATA.g, list("abcd")))
    assert_allclose(fit("y ~ s(x, by=g)", spare).params, fit("y ~ s(x, by=g)").params)


def test_other_models_point_here_and_a_caller_s_own_s_keeps_its_meaning():
    with pytest.raises(si.InputError, match="SplineGAM"):
        si.SplineOLS.from_formula("y ~ s(x)", DATA)
    assert fit("y ~ s(x)", eval_env={"s": np.sqrt}).edf == 2
    assert fit("y ~ s(s)", DATA.rename(columns={"x": "s"})).edf > 4


def test_unequal_weights_alone_make_no_concurvity():
    x = np.tile(np.linspace(0, 1, 20), 10)
    data = {"x": x, "g": np.repeat(list("abcdefghij"), 20), "y": x + np.sin(np.arange(200.0))}
    fit = si.SplineGAM.from_formula("y ~ s(x) + g", data, weights=np.exp(-12 * x)).fit()
    assert fit.concurvity["s(x)"] < 1e-3
