"""Mixed models, against published values, dense twins and their defining properties."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import spline_inference as si
from benchmarks.mixed import knot_covered, sd_covered, subjects

SLOPES = "random_effect(g, x, correlated=True)"
CURVES = "s(x, by=g, random=True)"
DATA = subjects(np.random.default_rng(0), 24, slope_sd=0.8)  # simulated
DATA = DATA.assign(site=DATA.g // 4 + 1, plot=DATA.g % 4 + 1, w=np.sin(DATA.g))


def gam(formula, data=DATA, **options):
    return si.SplineGAM.from_formula(formula, data, **options).fit()


def wheeze():
    """Return the Ohio children's wheeze at four ages (Fitzmaurice and Laird, 1993)."""
    # The children with each of the 16 histories, by whether the mother smokes.
    counts = [237, 10, 15, 4, 16, 2, 7, 3, 24, 3, 3, 2, 6, 2, 5, 11]
    counts += [118, 6, 8, 2, 11, 1, 6, 4, 7, 3, 3, 1, 4, 2, 4, 7]
    cells = np.repeat(np.arange(32), counts)
    child, visit = np.divmod(np.arange(4 * cells.size), 4)
    columns = {"resp": cells[child] >> (3 - visit) & 1, "smoke": cells[child] // 16}
    return pd.DataFrame(columns | {"age": visit - 2, "id": child})


def test_binary_outcomes_with_four_visits_have_lme4_s_values():
    fit = gam("resp ~ age + smoke + random_effect(id)", wheeze(), family="binomial")
    assert_allclose(fit.params[:3], [-3.10137, -0.175632, 0.398529], rtol=0.01)
    assert_allclose(fit.variance_components.sd, 2.16477, rtol=0.015)


def test_davies_s_dyestuff_has_the_published_variances():
    yields = [1545, 1440, 1440, 1520, 1580, 1540, 1555, 1490, 1560, 1495, 1595, 1550, 1605, 1510]
    yields += [1560, 1445, 1440, 1595, 1465, 1545, 1595, 1630, 1515, 1635, 1625, 1520, 1455, 1450]
    yields += [1480, 1445]
    fit = gam("y ~ random_effect(g)", {"y": yields, "g": np.arange(30) // 5})
    table = fit.variance_components
    assert_allclose(table.variance, [1764.05, 2451.25], rtol=1e-4)
    exact = np.sqrt(24 * 2451.25 / stats.chi2.ppf([0.975, 0.025], 24))
    assert_allclose(table.loc["Residual", ["lower", "upper"]], exact, rtol=1e-3)


def test_counts_against_brute_force_quadrature():
    data = subjects(np.random.default_rng(1), 150, "poisson").groupby("g").head(3)
    y, x = data.y.to_numpy().reshape(-1, 3, 1), data.x.to_numpy().reshape(-1, 3, 1)
    nodes, weights = hermegauss(120)

    def minus_loglike(parameters):
        eta = parameters[0] + parameters[1] * x + parameters[2] * nodes
        return -special.logsumexp(np.sum(y * eta - np.exp(eta), axis=1), 1, weights).sum()

    twin = optimize.minimize(minus_loglike, [0, 0.5, 1]).x
    fit = gam("y ~ x + random_effect(g)", data, family="poisson")
    errors = np.sqrt(np.linalg.inv(approx_hess(twin, minus_loglike)).diagonal())
    ours = [*fit.params[:2], fit.variance_components.sd.iloc[0]]
    assert np.abs((ours - twin) / errors).max() < 0.1  # REML adds a little to the sd.
    assert_allclose(fit.bse[:2], errors[:2], rtol=0.02)


def test_correlated_effects_against_the_dense_restricted_likelihood():
    fit, lines = gam(f"y ~ x + {SLOPES}"), np.column_stack([np.ones(240), DATA.x])
    columns, y = linalg.block_diag(*lines.reshape(24, 10, 2)), DATA.y.to_numpy()
    contrasts = linalg.null_space(lines.T)

    def covariances(parameters):
        root = np.array([[parameters[0], 0], parameters[1:3]])
        effects = np.kron(np.eye(24), root @ root.T)
        return effects, columns @ effects @ columns.T + parameters[3] ** 2 * np.eye(240)

    def reml(parameters):
        covariance, z = contrasts.T @ covariances(parameters)[1] @ contrasts, y @ contrasts
        return np.linalg.slogdet(covariance)[1] + z @ np.linalg.solve(covariance, z)

    best = optimize.minimize(reml, [1, 0, 1, 1]).x
    effects = covariances(best)[0]
    assert_allclose(fit.cov_re[SLOPES], effects[:2, :2], rtol=1e-3)
    # Henderson's equations give the effects and their errors.
    both = np.hstack([lines, columns]) / best[3]
    inverse = np.linalg.inv(both.T @ both + linalg.block_diag(0, 0, np.linalg.inv(effects)))
    solution, errors = inverse @ both.T @ y / best[3], np.sqrt(inverse.diagonal())
    assert_allclose(fit.random_effects[SLOPES], solution[2:].reshape(-1, 2), atol=1e-3)
    assert_allclose(fit.random_effects_se[SLOPES], errors[2:].reshape(-1, 2), rtol=1e-3)
    assert_allclose([fit.params[:2], fit.bse[:2]], [solution[:2], errors[:2]], rtol=1e-3)
    new = fit.get_prediction({"x": [0.5], "g": [-1]})
    spread = [1, 0.5] @ effects[:2, :2] @ [1, 0.5] + best[3] ** 2
    assert_allclose(new.se_obs**2 - new.se_mean**2, spread, rtol=1e-3)


@settings(max_examples=6)
@given(st.sampled_from([SLOPES, CURVES]), st.floats(-3_000, 3_000), st.floats(0.1, 100))
def test_the_origin_and_the_unit_of_x_change_nothing(term, origin, unit):
    first = gam(f"y ~ x + {term}")
    second = gam(f"y ~ x + {term}", DATA.assign(x=origin + unit * DATA.x))
    assert_allclose(second.fittedvalues, first.fittedvalues, atol=2e-3)
    assert_allclose(unit * second.bse["x"], first.bse["x"], rtol=2e-3)


def test_a_balanced_study_has_the_t_test_of_the_subjects_slopes():
    data = DATA.assign(x=np.tile(np.arange(10.0), 24), y=DATA.y + DATA.w * (DATA.index % 10))
    slopes = np.polyfit(np.arange(10), data.y.to_numpy().reshape(24, 10).T, 1)[0]
    exact, fit = stats.ttest_1samp(slopes, 0), gam(f"y ~ x + {SLOPES}", data)
    contrast, average = fit.get_contrast({"x": 1}, {"x": 0}), fit.get_margeff()
    for limits in fit.conf_int().loc["x"], contrast.conf_int()[0], average.conf_int()[0]:
        assert_allclose(limits, exact.confidence_interval(), rtol=5e-3)
    assert_allclose(fit.pvalues["x"], exact.pvalue, rtol=1e-4)


def test_nested_groups_beside_a_correlated_slope_add_only_the_inner_ones():
    slopes = "random_effect(site, x, correlated=True)"
    with warnings.catch_warnings(action="ignore", category=si.BoundaryWarning):
        fit = gam(f"y ~ x + random_effect(site / plot) + {slopes}")
    assert set(fit.random_effects) == {"random_effect(site / plot)", slopes}


def test_labels_of_two_types_and_curves_through_two_rows_are_refused():
    with pytest.raises(si.InputError, match="both as numbers and as text"):
        gam("y ~ random_effect(g)", DATA.assign(g=[*DATA.g[:-1], "23"]))
    with pytest.raises(si.InputError, match="a line for every two rows"):
        gam(f"y ~ x + {CURVES}", DATA.groupby("g").head(2))


def test_a_question_about_one_term_says_that_it_leaves_a_subject_out():
    with pytest.warns(si.AssumptionWarning, match="population's curve"):
        gam(f"y ~ s(x) + {CURVES}").extrema("x", at={"g": 3})


def test_nested_groups_are_two_terms_and_no_division():
    nested = gam("y ~ x + random_effect(site / plot)")
    spelt_out = gam("y ~ x + random_effect(site) + random_effect(g)")
    assert_allclose(nested.variance_components, spelt_out.variance_components, rtol=1e-6)
    assert nested.random_effects["random_effect(site / plot)"].index[4] == "2/1"


def test_subjects_curves_follow_their_own_bends():
    rng, (g, x) = np.random.default_rng(2), np.divmod(np.arange(40 * 15), 15)
    truth = x / 5 + rng.normal(size=40)[g] * np.sin(x / 2.5) + rng.normal(size=40)[g]
    data = pd.DataFrame({"y": rng.normal(truth, 0.3), "x": x, "g": g})
    fit = gam(f"y ~ s(x) + {CURVES}", data)
    band = fit.get_prediction().summary_frame()
    assert np.mean((band["mean"] - truth) ** 2) < 0.45 * 0.3**2
    assert 0.92 < np.mean((band.mean_ci_lower < truth) & (truth < band.mean_ci_upper)) < 0.995
    assert_allclose(fit.variance_components.sd["Residual"], 0.3, rtol=0.1)


@pytest.mark.parametrize("term", [SLOPES, CURVES])
def test_the_plot_has_each_subject_round_the_mean(term, tmp_path):
    data = DATA.assign(x=DATA.x + 2)
    fit = gam(f"y ~ np.log(x) + {term}", data)
    *subject_lines, mean = fit.plot(term=term).axes[0].lines
    x = mean.get_xdata()
    assert len(subject_lines) == 24
    assert_allclose(mean.get_ydata(), fit.predict({"x": x}))
    first = fit.predict({"x": x, "g": np.zeros(x.size)}).to_numpy()
    assert min(np.nanmax(np.abs(line.get_ydata() - first)) for line in subject_lines) < 1e-9
    assert len(si.load(fit.save(tmp_path / "fit.json")).plot(term=term).axes[0].lines) == 25


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("random_effect(site * plot)", r"site \* plot is arithmetic on group labels"),
        ("random_effect(site + plot)", "arithmetic on group labels"),
        ("random_effect(g / site)", r"holds just one of random_effect\(g / site\)"),
        ("random_effect(g > -1)", r"random_effect\(g > -1\).*single group"),
        ("random_effect(g, w, correlated=True)", "w is constant within each group"),
        ("s(w, by=g, random=True)", "w is constant within each group"),
        ("random_effect(g, correlated=True)", "correlated needs a slope"),
        (f"random_effect(g) + {SLOPES}", "both give each group an intercept"),
        ("s(x, random=True)", "random needs the groups"),
    ],
)
def test_terms_that_the_rows_cannot_support_are_refused(term, message):
    with pytest.raises(si.InputError, match=message):
        gam(f"y ~ x + {term}")


@pytest.mark.parametrize(
    ("terms", "change", "message"),
    [
        (SLOPES, {"y": DATA.w * (1 + DATA.x) + np.cos(99 * DATA.x) / 9}, r"has run to \+1"),
        ("random_effect(g) + random_effect(g, w)", {}, "w is constant within each group"),
        ("random_effect(g) + random_effect(g, x)", {"x": DATA.x + 2010}, "centre x"),
        ("random_effect(g)", {"y": DATA.w}, "response is constant within each group"),
    ],
)
def test_doubtful_terms_fit_with_a_warning(terms, change, message):
    with pytest.warns(si.SplineWarning) as caught:
        fit = gam(f"y ~ x + {terms}", DATA.assign(**change))
    assert any(re.search(message, str(warning.message)) for warning in caught)
    assert re.search(message, " ".join(fit.summary().as_text().split()))


def test_a_group_with_one_row_is_shrunk_and_noted():
    fit = gam("y ~ x + random_effect(g)", DATA[9:])
    errors = fit.random_effects_se["random_effect(g)"]
    assert errors.idxmax() == 0 and errors.max() < fit.variance_components.sd.iloc[0]
    assert "1 of the 24 groups has one row" in " ".join(fit.summary().as_text().split())


BENT = DATA.assign(y=DATA.y + 5 * np.maximum(DATA.x - 0.2, 0))


def test_a_free_knot_is_where_the_mixed_model_fits_best(tmp_path):
    fit = si.SplineOLS.from_formula(f"y ~ bs_plus(x, 1, degree=1) + {SLOPES}", BENT)
    fit = fit.fit_free_knots()
    lines = np.column_stack([np.ones(240), BENT.x]).reshape(24, 10, 2)
    blocks = lines @ fit.cov_re[SLOPES].to_numpy() @ lines.transpose(0, 2, 1)
    covariance = linalg.block_diag(*blocks) + fit.scale * np.eye(240)
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))

    def squares(knot):
        columns = np.column_stack([np.ones(240), BENT.x, np.maximum(BENT.x - knot, 0)])
        return np.linalg.lstsq(whitener @ columns, whitener @ BENT.y, rcond=None)[1][0]

    row = fit.knot_conf_int().iloc[0]
    assert row.knot == pytest.approx(min(np.linspace(-0.5, 0.7, 601), key=squares), abs=0.004)
    assert row.lower < 0.2 < row.upper
    loaded = si.load(fit.save(tmp_path / "fit.json"))
    pd.testing.assert_frame_equal(loaded.knot_conf_int(), fit.knot_conf_int())


@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
def test_a_search_tells_a_bend_within_subjects_from_differences_between_them(search):
    rng = np.random.default_rng(3)
    entry = np.repeat(np.linspace(0, 8, 30), 8)
    x, g = entry + np.tile(np.linspace(0, 2, 8), 30), np.arange(240) // 8
    y = 2 * np.maximum(x - 4, 0) + 4 * rng.normal(size=30)[g] + rng.normal(0, 0.2, 240)
    formula = "y ~ bs_plus(x, [2, 4, 6, 8], degree=1) + random_effect(g)"
    model = si.SplineOLS.from_formula(formula, {"y": y, "x": x, "g": g})
    fit = getattr(model, search)()
    assert fit.test_knots().knot.tolist() == [4]
    assert_allclose(fit.variance_components.sd["Residual"], 0.2, rtol=0.15)
    with pytest.raises(si.InputError, match="population's curve"):
        fit.resample(20).get_prediction({"x": [1], "g": [0]}, post_selection=True).conf_int()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.SplineWarning")
@pytest.mark.parametrize(
    ("cell", "arguments"),
    [(sd_covered, (10, "gaussian", 0.8)), (sd_covered, (50, "binomial", 0)), (knot_covered, ())],
)
def test_intervals_cover(cell, arguments):
    covered = [cell(np.random.default_rng(seed), *arguments)["covers"] for seed in range(100)]
    assert np.mean(covered) >= 0.89  # 2.7 standard errors below 0.95
