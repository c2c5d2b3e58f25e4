"""SplineGLM against statsmodels' GLM on the same basis, and its input and output."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import spline_inference as si
from spline_inference import bspline  # noqa: F401
from spline_inference.cli import main
from spline_inference.solve import reweighting
from tests.samples import outcomes

F, L = sm.families, sm.families.links
DATA, TERMS = outcomes(), " ~ bspline(x, 3) + z + C(g)"
NEW = pd.DataFrame({"x": [1.0, 5, 9], "z": 0.5, "g": ["a", "b", "a"]})
FAMILIES = {
    "logit": ("event", F.Binomial()),
    "probit": ("event", F.Binomial(L.Probit())),
    "cloglog": ("s + f", F.Binomial(L.CLogLog())),
    "pairs": ("s + f", F.Binomial()),
    "poisson": ("count", F.Poisson()),
    "root": ("count", F.Poisson(L.Sqrt())),
    "negative binomial": ("spread", F.NegativeBinomial(alpha=0.4)),
    "gamma": ("size", F.Gamma(L.Log())),
    "inverse gaussian": ("size", F.InverseGaussian(L.Log())),
    "tweedie": ("claim", F.Tweedie(var_power=1.4)),
    "gaussian": ("size", F.Gaussian()),
    "gaussian log": ("size", F.Gaussian(L.Log())),
}
BY_ROW = {
    "plain": {},
    "var_weights": {"var_weights": DATA.w, "offset": DATA.z**2 / 20},
    "freq_weights": {"freq_weights": DATA.copies},
}
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def both(name, by_row, **how):
    response, family = FAMILIES[name]
    ours = si.SplineGLM.from_formula(response + TERMS, DATA, family=family, **by_row).fit(**how)
    stock = smf.glm(response + TERMS, DATA, family=family, **by_row)
    return ours, stock.fit(atol=1e-13, tol_criterion="params", **how)


def assert_same(ours, theirs, names):
    for name in names.split():
        assert_allclose(
            getattr(ours, name), np.asarray(getattr(theirs, name)), 1e-7, 1e-8, err_msg=name
        )


@pytest.mark.parametrize("by_row", BY_ROW)
@pytest.mark.parametrize("name", FAMILIES)
def test_against_statsmodels(name, by_row):
    ours, theirs = both(name, BY_ROW[by_row])
    assert_same(ours, theirs, "params bse pvalues deviance pearson_chi2 scale llf aic bic_llf mu")
    assert_same(ours, theirs, "null_deviance llnull df_resid nobs resid_response")
    # statsmodels multiplies the working residuals of two columns by the trials, twice.
    trials = (DATA.s + DATA.f) ** 2 if FAMILIES[name][0] == "s + f" else 1
    assert_allclose(ours.resid_working, theirs.resid_working / trials, 1e-7, 1e-8)
    assert_same(ours, theirs, "resid_pearson resid_deviance resid_anscombe")
    found, expected = (result.get_prediction(NEW).summary_frame() for result in (ours, theirs))
    assert_allclose(found, expected, 1e-7)
    assert_same(*both(name, BY_ROW[by_row], cov_type="HC0"), "bse")


@pytest.mark.parametrize(
    "how",
    [
        {"scale": "X2"},
        {"scale": "dev"},
        {"scale": 2.5, "use_t": True},
        {"cov_type": "HC1"},
        {"cov_type": "HC3"},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
        {"cov_type": "cluster", "cov_kwds": {"groups": DATA.index.to_numpy() // 7}},
    ],
    ids=lambda how: str(next(iter(how.values()))),
)
@pytest.mark.parametrize("name", ["poisson", "negative binomial"])
def test_scales_and_covariances(name, how):
    assert_same(*both(name, {"exposure": DATA.w}, **how), "params bse pvalues llf")


@pytest.mark.parametrize("family", ["negative_binomial", "gamma"])
def test_frequencies_are_repeated_rows(family):
    formula, data = "I(spread + 1) ~ bspline(x, [3, 7], degree=1)", DATA.assign(k=DATA.index // 9)
    fits = [
        si.SplineGLM.from_formula(formula, table, family=family, **more).fit(
            cov_type="cluster", cov_kwds={"groups": "k"}
        )
        for table, more in [
            (data, {"freq_weights": "copies"}),
            (data.loc[data.index.repeat(data.copies)].reset_index(), {}),
        ]
    ]
    assert_same(*fits, "params bse llf bic")
    assert_allclose(*(result.get_margeff().conf_int() for result in fits), 1e-6)


def test_the_dispersion_is_that_of_maximum_likelihood():
    ours = si.SplineGLM.from_formula("spread" + TERMS, DATA, family="negative_binomial").fit()
    theirs = smf.negativebinomial("spread" + TERMS, DATA).fit(
        np.append(ours.params, 0.5), "newton", disp=0
    )
    assert_allclose([*ours.params, ours.family.alpha], theirs.params, 1e-6)
    assert_allclose([ours.llf, ours.aic], [theirs.llf, theirs.aic])
    at_start = si.SplineGLM(
        DATA.s, DATA.x, "negative_binomial", knots=3, exposure=DATA.s + DATA.f
    ).fit()
    assert "no more than Poisson" in " ".join(at_start.summary().notes)


def test_dobsons_published_counts():
    """Dobson (1990), page 93, as in the example of R's glm."""
    data = pd.DataFrame({"n": [18, 17, 15, 20, 10, 20, 25, 13, 12], "outcome": [1, 2, 3] * 3})
    fit = si.SplineGLM(data.n, data.outcome, "poisson", knots=[2], degree=1).fit()
    assert_allclose([fit.deviance, fit.null_deviance], [5.1291, 10.5814], atol=5e-5)
    assert_allclose(fit.get_contrast([2, 3], 1).estimate, [-0.4543, -0.2930], atol=5e-5)


def test_influence_margins_and_likelihood_ratios():
    formula = "event ~ bspline(x, 3) + z + I(z ** 2) + g"
    ours = si.SplineGLM.from_formula(formula, DATA, family="binomial").fit()
    theirs = smf.glm(formula, DATA, family=F.Binomial()).fit(tol=1e-13)
    assert_same(
        ours.get_influence(),
        theirs.get_influence(),
        "hat_matrix_diag resid_studentized d_params dfbetas",
    )
    assert_allclose(
        ours.get_influence().cooks_distance[0], theirs.get_influence().cooks_distance[0], 1e-6
    )

    inner = DATA[DATA.x.between(0.5, 9.5)]
    steps = {"g[T.b]": ({"g": "b"}, {"g": "a"}, 1)}
    steps |= {v: ({v: inner[v] + 1e-5}, {v: inner[v] - 1e-5}, 2e-5) for v in "xz"}
    found, info = (
        ours.get_margeff(inner).summary_frame(),
        patsy.dmatrices(formula, DATA)[1].design_info,
    )
    for name, (up, down, run) in steps.items():
        tables = [np.asarray(patsy.dmatrix(info, inner.assign(**shift))) for shift in (up, down)]
        means = [theirs.family.fitted(exog @ theirs.params.to_numpy()) for exog in tables]
        gradient = np.subtract(
            *((mu * (1 - mu)) @ exog for mu, exog in zip(means, tables, strict=True))
        )
        gradient /= run * len(inner)
        expected = (
            np.mean(means[0] - means[1]) / run,
            np.sqrt(gradient @ theirs.cov_params() @ gradient),
        )
        assert_allclose(found.loc[name].iloc[:2], expected, 1e-5)

    small = smf.glm("event ~ x + z + I(z ** 2) + g", DATA, family=F.Binomial()).fit()
    ratio = 2 * (theirs.llf - small.llf)
    assert_allclose(ours.compare_lr_test(small), [ratio, stats.chi2.sf(ratio, 5), 5])
    assert_allclose(ours.test_linear().pvalue, stats.chi2.sf(ratio, 5))
    with pytest.raises(si.NotNestedError):
        ours.compare_lr_test(smf.glm("event ~ w", DATA, family=F.Binomial()).fit())
    with pytest.raises(si.NotNestedError, match="family"):
        ours.compare_lr_test(smf.glm("event ~ x", DATA, family=F.Poisson()).fit())
    with pytest.raises(si.InputError, match=r"give what fit\(\) returns"):
        ours.compare_lr_test(small.model)


def test_the_forms_of_a_binomial_response():
    def params(y, **more):
        return si.SplineGLM(y, DATA.x, "binomial", knots=2, **more).fit().params

    words, trials = DATA.event.map({0: "no", 1: "yes"}), DATA.s + DATA.f
    for y in (DATA.event > 0, words, words.astype("category"), words.to_list()):
        assert_allclose(params(y), params(DATA.event))
    assert_allclose(params(DATA[["s", "f"]]), params(DATA.s / trials, var_weights=trials))
    pair = si.SplineGLM.from_formula("s + f ~ x", DATA, family="binomial", knots=2).fit()
    assert_allclose(pair.params, params(DATA[["s", "f"]].to_numpy()))
    named = si.SplineGLM.from_formula("y ~ x", DATA.assign(y=words), family="binomial").fit()
    assert "y counts as 1 where it is 'yes'" in str(named.summary())


def test_rates_ratios_and_percent_changes():
    fit = si.SplineGLM(DATA["count"], DATA.x, "poisson", knots=[5], degree=1, exposure=DATA.w).fit()
    assert_allclose(fit.predict(DATA.x) * DATA.w, fit.fittedvalues)
    assert_allclose(fit.predict(DATA, exposure="w"), fit.predict())
    assert_allclose(
        fit.get_prediction([2], exposure=3).conf_int(), 3 * fit.get_prediction([2]).conf_int()
    )
    rates = fit.predict([2, 3])
    assert_allclose(fit.slopes().percent_change[0], 100 * (rates[1] / rates[0] - 1))
    assert_allclose(
        fit.get_contrast(3, 2).summary_frame(exponentiate=True)["mean"], rates[1] / rates[0]
    )
    pinned = si.SplineGLM(
        DATA["count"], DATA.x, "poisson", knots=2, through=[(0, 2)], exposure=DATA.w
    ).fit()
    assert_allclose(pinned.predict([0]), 2)
    assert_allclose(pinned.fittedvalues, pinned.predict(DATA.x, exposure=DATA.w))
    assert_allclose(pinned.deviance, np.sum(pinned.resid_deviance**2))


@pytest.mark.parametrize(
    ("y", "family", "more", "message"),
    [
        (DATA["count"] - 1, "poisson", {}, "negative value -1"),
        (DATA.event * 1.5, "binomial", {}, "1.5, and a proportion"),
        (DATA["count"], "poisson", {"exposure": DATA.event}, "exposure is 0"),
        (DATA.event, "binomial", {"exposure": DATA.w}, "log link"),
        (0 * DATA.event, "poisson", {}, "0 in every row"),
        (0 * DATA.event + 1, "binomial", {}, "1 in every row"),
        (DATA.claim, "gamma", {}, "tweedie"),
        (DATA[["s", "f"]] - 1, "binomial", {}, "count -1"),
        (DATA[["s", "f"]], "poisson", {}, "two columns"),
        (DATA.copies.astype(str), "binomial", {}, "exactly two"),
        (DATA.event, "binomial", {"freq_weights": DATA.w}, "whole numbers"),
        (DATA.event, "binomial", {"offset": DATA.w.mask(DATA.index == 3)}, "offset is missing"),
        (DATA.event, "binomial", {"through": [(0, 0)]}, "only nears"),
        (DATA["count"], "poisson", {"offset": 100 * DATA.w}, "logarithm"),
        (DATA["count"], "quasipoisson", {}, "X2"),
        (DATA.event, "bernoulli", {}, "family"),
        (DATA.event, F.Poisson, {}, "Poisson[(][)]"),
    ],
    ids=range(17),
)
def test_bad_input(y, family, more, message):
    with pytest.raises(si.InputError, match=message):
        si.SplineGLM(y, DATA.x, family, **more)


@pytest.mark.parametrize("how", [{}, {"cov_type": "HC0"}, {"scale": "X2"}])
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ bspline(x, [2, 4, 7], degree=1) + z"])
def test_separation_is_named_and_never_confident(formula, how):
    options = {"knots": [2, 4, 7], "degree": 1} if formula == "y ~ x" else {}
    model = si.SplineGLM.from_formula(
        formula, DATA.assign(y=DATA.event * (DATA.x < 7)), family="binomial", **options
    )
    with pytest.warns(si.SeparationWarning, match=r"separated in x from 7 to 9\.9"):
        fit = model.fit(**how)
    huge = fit.params.abs() > 15
    assert huge.any() and (fit.pvalues[huge] > 0.9).all() and (fit.bse[~huge] < 3).all()
    assert fit.predict(NEW).iloc[2] < 1e-9 and "separated" in str(fit.summary())


@pytest.mark.slow
def test_a_steep_dose_response_is_neither_overdispersed_nor_unclear(tmp_path):
    x = np.linspace(-25, 8, 30)
    events = np.round(200 / (1 + np.exp(-x)))
    data = pd.DataFrame({"x": x, "s": events, "f": 200 - events})
    fit = si.SplineGLM.from_formula("s + f ~ bspline(x, degree=1)", data, family="binomial").fit()
    assert fit._fit.family_statistics()["overdispersion"] > 0.9
    page = fit.report(tmp_path / "page.html").read_text()
    assert "the probability of s against x" in page and "the odds rise by" in page


def test_other_cautions():
    with pytest.warns(si.SeparationWarning, match="no events for x from 4 to 5, so"):
        si.SplineGLM(DATA["count"] * ~DATA.x.between(4, 5), DATA.x, "poisson", knots=[4, 5]).fit()
    with pytest.warns(si.SeparationWarning, match="separated in 'g'"):
        si.SplineGLM.from_formula(
            "I(count * (g == 'a')) ~ g + bspline(x, 1)", DATA, family="poisson"
        ).fit()
    with pytest.warns(si.ConvergenceWarning, match="1 iterations"):
        assert not si.SplineGLM(DATA.event, DATA.x, "binomial").fit(maxiter=1).converged
    for y, scale, note in [
        ("spread", None, "times as much"),
        ("size", None, "no whole number"),
        ("spread", "X2", ""),
        ("count", None, ""),
    ]:
        notes = " ".join(
            si.SplineGLM.from_formula(y + TERMS, DATA, family="poisson")
            .fit(scale=scale)
            .summary()
            .notes
        )
        assert note in notes and ('scale="X2"' in notes) == bool(note)


@pytest.mark.parametrize(
    "name", ["logit", "pairs", "poisson", "negative binomial", "gamma", "tweedie"]
)
def test_quantile_residuals_are_normal_under_the_model(name):
    response, family = FAMILIES[name]
    fit = si.SplineGLM.from_formula(response + TERMS, outcomes(3_000), family=family).fit()
    assert stats.kstest(fit.resid_quantile(), "norm").pvalue > 0.01


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0.1, 8), st.floats(-2, 9))
def test_the_scores_vanish_however_steep_the_counts(seed, steepness, level):
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, 60)
    y = 1 + rng.poisson(np.exp(level + steepness * np.sin(9 * x)))
    fit = si.SplineGLM(y, x, "poisson", knots=2).fit()
    assert fit.converged
    assert_allclose(fit.model.exog.T @ fit.resid_response / y.sum(), 0, atol=1e-9)


def test_chunks_partitions_and_condensed_rows_give_the_same_fit(monkeypatch):
    dask, data = pytest.importorskip("dask.dataframe"), outcomes(6_000)
    options, parts = {"knots": [2, 4, 6, 8], "bounds": (0, 10)}, [data[:2_000], data[2_000:]]
    whole = si.SplineGLM(data["count"], data.x, "poisson", exposure=data.w, **options)
    fit, search = whole.fit(cov_type="HC0"), whole.fit_backward()
    chunks = [(part["count"], part.x, {"exposure": part.w}) for part in parts]
    formula = "count ~ bspline(x, [2, 4, 6, 8], bounds=(0, 10))"
    monkeypatch.setattr(reweighting, "SETTINGS", replace(reweighting.SETTINGS, least_condensed=0))
    for model in (
        whole,
        si.SplineGLM.from_chunks(chunks, family="poisson", **options),
        si.SplineGLM.from_formula(
            formula, dask.from_pandas(data, 2), family="poisson", exposure="w"
        ),
    ):
        found = model.fit(cov_type="HC0")
        assert_same(found, fit, "deviance pearson_chi2 llf null_deviance")
        assert_allclose(
            found.get_prediction(NEW).conf_int(), fit.get_prediction(NEW).conf_int(), 1e-8
        )
        steps = model.fit_backward().selection
        assert_allclose(steps.tests, search.selection.tests, 2e-3, 2e-3)
        assert_allclose(steps.steps.deviance, search.selection.steps.deviance, atol=0.5)
    with pytest.raises(si.InputError, match="iterator"):
        si.SplineGLM.from_chunks(iter(chunks), family="poisson", **options)


def test_condensed_rows_keep_their_digits_with_large_counts(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=6_000)
    model = si.SplineGLM(rng.poisson(np.exp(9 + 3 * x)), x, "poisson", knots=4, degree=1)
    exact = model.fit_backward().selection.tests
    monkeypatch.setattr(reweighting, "SETTINGS", replace(reweighting.SETTINGS, least_condensed=0))
    assert_allclose(model.fit_backward().selection.tests, exact, 2e-3, 2e-3)


@pytest.mark.slow
def test_saved_pickled_and_stripped_fits(tmp_path):
    model = si.SplineGLM.from_formula(
        "spread ~ bspline(x, 1, degree=1) + g", DATA, family="negative_binomial", exposure="w"
    )
    fit = model.fit_free_knots(restarts=1).resample(20)

    def answers(result):
        frame = result.get_prediction(NEW, post_selection=True).summary_frame()
        return (
            str(result.summary()),
            frame.round(10).to_string(),
            result.knot_conf_int().to_string(),
            result.family.alpha,
        )

    expected, others = (
        answers(fit),
        [si.load(fit.save(tmp_path / "fit.json")), pickle.loads(pickle.dumps(fit))],
    )
    fit.remove_data()
    assert all(answers(result) == expected for result in [fit, *others])
    assert "negative binomial" in others[0].report(tmp_path / "page.html").read_text()


def test_plots_pool_the_outcomes():
    fit = si.SplineGLM(DATA.event, DATA.x, "binomial", knots=2).fit()
    (ax,) = fit.plot().axes
    (points,) = [
        artist.get_offsets() for artist in ax.collections if artist.get_label() == "pooled rows"
    ]
    assert 5 <= len(points) <= 30 and ax.get_ylabel() == "probability of event"
    assert_allclose(points.mean(axis=0), DATA[["x", "event"]].mean(), 0.01)
    assert fit.plot_diagnostics().axes[0].get_ylabel() == "quantile residual"


def test_the_command_line(tmp_path, capsys):
    DATA.assign(y=DATA.event.map({0: "no", 1: "yes"})).to_csv(
        path := tmp_path / "a.csv", index=False
    )
    options = "--family poisson --exposure w --offset z --knots 2 --scale X2 --json"
    assert main([str(path), "count ~ x", *options.split()]) == 0
    fit = si.SplineGLM(
        DATA["count"], DATA.x, "poisson", knots=2, exposure=DATA.w, offset=DATA.z
    ).fit(scale="X2")
    assert_allclose(list(json.loads(capsys.readouterr().out)["bse"].values()), fit.bse)
    assert main([str(path), "count ~ x", *options.split(), "--predict", str(path)]) == 0
    means = [row["mean"] for row in json.loads(capsys.readouterr().out)["predictions"]]
    assert_allclose(means, fit.mu)
    assert main([str(path), "y ~ x", "--family", "binomial"]) == 0
    assert main([str(path), "s + f ~ rcs(x, 3)", "--family", "binomial"]) == 0
    assert "Additive" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main([str(path), "count ~ x", "--exposure", "w"])
