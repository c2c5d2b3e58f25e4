"""In every model, a term's test has one meaning, and a row of frequency k acts as k rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import spline_inference as si
from spline_inference import rcs  # noqa: F401  (statsmodels' formulas name it)

pytestmark = pytest.mark.filterwarnings("ignore::spline_inference.AssumptionWarning")

ORDINARY = [
    "x * g + z",
    "x * z * g",
    "g + x:g + z",
    "0 + g + x",
    "g * h + x",
    "rcs(x, 4) * g",
    "g + rcs(x, 3):g",
    "rcs(x, 4) * z + g",
    "rcs(x, 4) + z + x:z",
    "bs_plus(x, 1, degree=1) * g * h",
    "bspline(x, 1, degree=2) * rcs(z, 3)",
    "bs_nodes(x, z, 1, 1, degree=1) * h",
    "bs_nodes(x, z, 1, 1, degree=1) + bs_nodes(x, w, 1, 1, degree=1) + z",
]
PENALISED = [
    "s(x) + z * g",
    "s(x, by=g) + z",
    "s(x) + s(x, by=h) + g",
    "z + s(x, z)",
    "rcs(x, 3) * g + s(w) + random_effect(site)",
]


def slow(*cases):
    values = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*value, marks=pytest.mark.slow) for value in values]


def table(seed, rows=240):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(rows, 3)), columns=list("xzw"))
    data["g"], data["h"] = rng.choice(list("abc"), rows), rng.choice(list("uv"), rows)
    data["site"] = rng.integers(20, size=rows)
    eta = 0.6 * np.sin(4 * data.x) + 0.3 * data.z + 0.4 * (data.g == "b") * data.x
    data["y"] = eta + rng.normal(0, 0.7, rows) + rng.normal(0, 0.3, 20)[data.site]
    data["events"], data["yes"] = rng.poisson(np.exp(1 + eta)), rng.binomial(1, expit(eta))
    data["amount"], data["k"] = rng.gamma(4, np.exp(eta) / 4), rng.integers(0, 4, rows)
    return data


MODELS = {
    "least squares": lambda right, d: si.SplineOLS.from_formula(f"y ~ {right}", d).fit(),
    "robust": lambda right, d: si.SplineOLS.from_formula(f"y ~ {right}", d).fit(cov_type="HC1"),
    "counts": lambda right, d: si.SplineGLM.from_formula(
        f"events ~ {right}", d, family="poisson"
    ).fit(),
    "additive": lambda right, d: si.SplineGAM.from_formula(f"y ~ {right}", d).fit(),
    "additive counts": lambda right, d: si.SplineGAM.from_formula(
        f"events ~ {right}", d, family="poisson"
    ).fit(),
    "median": lambda right, d: si.SplineQuantReg.from_formula(f"y ~ {right}", d).fit(0.5),
}
# Each example is two fits, and a simpler one would say no more, so none is shrunk.
few = settings(max_examples=3, phases=[Phase.generate])
shifts, factors = st.floats(-300, 300), st.floats(0.01, 100)


@st.composite
def recodings(draw):
    """Return a table, and the same with other origins, units and baselines."""
    data = table(draw(st.integers(0, 99)))
    other = data.assign(**{name: (data[name] + draw(shifts)) * draw(factors) for name in "xzw"})
    other["g"] = pd.Categorical(data.g, draw(st.permutations("abc")))
    other["h"] = pd.Categorical(data.h, draw(st.permutations("uv")))
    return data, other


def assert_same_tests(first, second, rtol):
    first, second = (fit.test_terms()[["statistic", "df"]] for fit in (first, second))
    assert first.notna().all(axis=None)
    assert_allclose(second, first, rtol=rtol, atol=rtol)


@pytest.mark.parametrize("right", ORDINARY)
@pytest.mark.parametrize("model", ["least squares", *slow("robust", "counts", "additive")])
@few
@given(recodings())
def test_tests_ignore_origins_units_and_baselines(model, right, tables):
    assert_same_tests(*(MODELS[model](right, data) for data in tables), rtol=1e-4)


@pytest.mark.parametrize("right", ["x * z * w", ORDINARY[-1]])
@pytest.mark.parametrize("options", [{}, {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}])
def test_a_sandwich_keeps_its_digits_far_from_the_origins(right, options):
    data = table(3)
    tables = data, data.assign(x=data.x - 300, w=data.w + 200)
    models = (si.SplineOLS.from_formula(f"y ~ {right}", rows) for rows in tables)
    assert_same_tests(*(m.fit(**{"cov_type": "HC1", **options}) for m in models), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("right", [right for right in ORDINARY if right != "g * h + x"])
@few
@given(recodings())
def test_so_do_those_of_a_median_where_it_is_unique(right, tables):
    assert_same_tests(*(MODELS["median"](right, data) for data in tables), rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("right", PENALISED)
@pytest.mark.parametrize("model", ["additive", *slow("additive counts", "median")])
@few
@given(recodings())
def test_so_do_those_beside_smooths(model, right, tables):
    assert_same_tests(*(MODELS[model](right, data) for data in tables), rtol=1e-3)


@pytest.mark.parametrize("right", ["rcs(x, 4) * g", "rcs(x, 4) + z + x:z"])
@few
@given(recodings())
def test_so_do_those_of_a_statsmodels_fit(right, tables):
    fits = (si.from_statsmodels(smf.ols(f"y ~ {right}", data).fit()) for data in tables)
    assert_same_tests(*fits, rtol=1e-4)


@pytest.mark.parametrize("right", ["s(x) + s(x, by=z)", "s(x) + z + x:z"])
@few
@given(recodings())
def test_so_do_those_of_a_multiplier_at_a_given_scale(right, tables):
    # The fit itself moves a little with the origin of z, and its residual variance with it.
    models = (si.SplineGAM.from_formula(f"y ~ {right}", data) for data in tables)
    assert_same_tests(*(model.fit(scale=0.6) for model in models), rtol=0.01)


@pytest.mark.parametrize(
    ("right", "name", "without"),
    [
        ("rcs(x, 4) * g", "g", "rcs(x, 4)"),
        ("g + rcs(x, 4):g", "g", "rcs(x, 4)"),
        ("x * z * g", "x:z", "(x + z) * g"),
        ("0 + g + x", "g", "x"),
        ("h + rcs(x, 4) + C(h, Sum):rcs(x, 4)", "h", "rcs(x, 4)"),
        ("rcs(x, 4) + z + x:z", "rcs(x, 4)", "z"),
        ("rcs(x, 3) * rcs(z, 3)", "rcs(z, 3)", "rcs(x, 3)"),
        ("z + bs_nodes(x, z, [.5], [], degree=1)", "z", "bs_plus(x, [.5], degree=1)"),
    ],
)
@pytest.mark.parametrize("model", ["least squares", "additive"])
def test_a_row_is_the_f_test_against_the_model_without_that_effect(model, right, name, without):
    data = table(0)
    large, small = (MODELS["least squares"](terms, data) for terms in (right, without))
    df = large.edf - small.edf
    statistic = (small.ssr - large.ssr) / df / large.scale
    row = MODELS[model](right, data).test_terms().loc[name]
    expected = [statistic, stats.f.sf(statistic, df, large.df_resid), df]
    assert_allclose(row[["statistic", "pvalue", "df"]], expected, rtol=1e-6)


@pytest.mark.parametrize("right", ["rcs(x, 4) * g + z", "x * h"])
def test_an_additive_model_without_smooths_has_the_table_of_the_plain_one(right):
    plain, additive = (MODELS[model](right, table(1)) for model in ("counts", "additive counts"))
    pd.testing.assert_frame_equal(additive.test_terms(), plain.test_terms())


def groups(seed, crossing):
    """Two groups on different stretches of one curve. Any `crossing` leaves their means alike."""
    rng, g = np.random.default_rng(seed), np.repeat([0, 1], 150)
    x = rng.uniform(size=300) if crossing else rng.beta(2 + 2 * g, 4 - 2 * g)
    y = 3 * x**2 + crossing * (g - 0.5) * np.cos(2 * np.pi * x) + rng.normal(0, 0.3, 300)
    return {"x": x, "g": np.array(["a", "b"])[g], "y": y}


def test_the_baseline_does_not_matter_where_groups_have_few_values_of_x():
    data = table(5, 150).assign(x=lambda d: np.round(25 * d.x**3))
    orders = (data.assign(g=pd.Categorical(data.g, list(order))) for order in ("abc", "cab"))
    assert_same_tests(*(MODELS["additive"]("s(x, by=g)", each) for each in orders), rtol=1e-4)


def test_a_group_is_tested_with_its_smooths(tmp_path):
    fit = MODELS["additive"]("s(x, by=g)", groups(0, crossing=0.5))
    assert fit.test_terms().pvalue["g"] < 1e-6
    loaded = si.load(fit.save(tmp_path / "fit.json"))
    pd.testing.assert_frame_equal(loaded.test_terms(), fit.test_terms())
    assert MODELS["additive"]("s(x, by=g)", groups(0, crossing=0)).test_terms().pvalue["g"] > 0.01


@pytest.mark.slow
def test_groups_that_share_a_curve_have_uniform_p_values():
    fits = (MODELS["additive"]("s(x, by=g)", groups(seed, crossing=0)) for seed in range(400))
    pvalues = np.array([fit.test_terms().pvalue["g"] for fit in fits])
    assert np.mean(pvalues < 0.05) < 0.08 and stats.kstest(pvalues, "uniform").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("right", ["rcs(x, 3) + g + z", "rcs(x, 3) * g + z", "s(x) + g + z"])
@pytest.mark.parametrize("level", ["a", "c"])
@pytest.mark.parametrize(("response", "family"), [("events", "poisson"), ("yes", "binomial")])
def test_a_category_with_no_events_is_tested_by_deviance(response, family, level, right, tmp_path):
    data = table(2)
    data[response] *= data.g != level
    with pytest.warns(si.SeparationWarning):
        fit = si.SplineGAM.from_formula(f"{response} ~ {right}", data, family=family).fit()
    for each in fit, si.load(fit.save(tmp_path / "fit.json")):
        assert each.test_terms().pvalue["g"] < 1e-12
    assert fit.test_terms().pvalue["z"] == pytest.approx(fit.pvalues["z"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "right"),
    [
        (si.SplineGLM, "rcs(x, 4) * h + z"),
        (si.SplineGLM, "bspline(x, 2) + bs_plus(z, 1, degree=1)"),
        (si.SplineGAM, "s(x) + s(z) + g"),
        (si.SplineGAM, "s(x, by=h) + random_effect(site)"),
        (si.SplineGAM, "s(x, z, knots=2) + s(w, lam=0.01)"),
    ],
)
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("events", "poisson"),
        *slow(("y", "gaussian"), ("yes", "binomial"), ("amount", "gamma")),
        *slow(("events", "negative_binomial")),
    ],
)
@few
@given(st.integers(0, 99))
def test_a_row_of_frequency_k_acts_as_k_rows(response, family, kind, right, seed):
    data, formula = table(seed, 150), f"{response} ~ {right}"
    short = kind.from_formula(formula, data, family=family, freq_weights="k").fit()
    long = kind.from_formula(formula, data.loc[data.index.repeat(data.k)], family=family).fit()
    new = data[data.k > 0][:20]
    for answer in (
        lambda fit: [fit.edf, fit.scale, fit.df_resid, fit.aic],
        lambda fit: fit.get_margeff().margeff,
        lambda fit: fit.get_prediction(new).summary_frame().iloc[:, :4],
        lambda fit: fit.test_terms().to_numpy(),
    ):
        assert_allclose(answer(short), answer(long), rtol=1e-3, atol=1e-3)


def test_gaussian_frequencies_take_the_same_steps_as_their_rows():
    data, formula = table(82, 150), "y ~ s(x, z, knots=2) + s(w, lam=0.01)"
    short = si.SplineGAM.from_formula(formula, data, freq_weights="k").fit()
    long = si.SplineGAM.from_formula(formula, data.loc[data.index.repeat(data.k)]).fit()
    assert_allclose(short.edf, long.edf, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "method", "options"),
    [
        ("bspline(x, degree=1) + z", "fit_backward", {}),
        ("bspline(x, 1, degree=1) + z", "fit_free_knots", {"restarts": 1}),
        ("rcs(x, 4) + z", "fit", {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}),
    ],
)
def test_so_it_does_in_searches_and_in_the_other_tests(right, method, options):
    data, formula = table(3, 150), f"events ~ {right}"
    short, long = (
        getattr(si.SplineGLM.from_formula(formula, rows, family="poisson", **how), method)(
            **options
        )
        for rows, how in [(data, {"freq_weights": "k"}), (data.loc[data.index.repeat(data.k)], {})]
    )
    for answer in (
        lambda fit: [*fit.params, *fit.bse, fit.pseudo_rsquared()],
        lambda fit: np.log(fit.test_terms().pvalue),
        lambda fit: fit.test_linear().numbers,
        lambda fit: fit.test_shape("increasing").statistic,
    ):
        assert_allclose(answer(short), answer(long), rtol=1e-4)
