import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.miscmodels.tmodel import TLinearModel

import spline_inference as si
from benchmarks import scenarios
from benchmarks.noise import line_under_tails
from spline_inference.noise.tails import Student

X = np.linspace(0, 1, 400)
TRUTH = np.sin(6 * X)
MODELS = {
    "ols": lambda y, noise: si.SplineOLS(y, X, knots=4, noise=noise).fit(),
    "smooth": lambda y, noise: si.SmoothingSpline(y, X, noise=noise).fit(),
    "auto": lambda y, noise: si.AutoSpline(y, X, noise=noise).fit(),
}


def normal(seed=0):
    return np.random.default_rng(seed).normal(size=X.size)  # simulated


@pytest.mark.parametrize("count", [300, 30_000])
def test_students_law_is_fitted_by_maximum_likelihood(count):
    errors = 3 * np.random.default_rng(0).standard_t(4, count)
    found, (df, _, scale) = Student.fit(errors, 1e-9), stats.t.fit(errors, floc=0)
    assert_allclose([found.df, found.scale], [df, scale], rtol=5e-3)
    assert_allclose(found.loglike(errors), stats.t.logpdf(errors, found.df, 0, found.scale).sum())


@pytest.mark.parametrize("edf", [0, 40])
def test_pseudo_observations_divide_psi_by_its_mean_slope_over_the_fits_doubt(edf):
    errors, law = np.clip(normal(), -2.5, 2.5), Student(3, 0.8)
    reach = 2 * np.sqrt(np.mean(errors**2) * edf / (X.size - edf))
    moved = errors[:, None] + reach * np.linspace(-0.999, 0.999, 1_000)
    slopes = 4 * (3 - (moved / 0.8) ** 2) / (3 + (moved / 0.8) ** 2) ** 2
    pseudo, weights = law.working(errors, edf)
    assert_allclose(pseudo, 4 * errors / (3 + (errors / 0.8) ** 2) / slopes.mean(), rtol=1e-5)
    assert (weights == 1).all()


def test_heavy_tails_give_the_t_regression():
    y = TRUTH + 0.2 * np.random.default_rng(0).standard_t(3, X.size)
    fit = MODELS["ols"](y, "heavy")
    twin = TLinearModel(y, fit.model.exog).fit(np.r_[fit.params, 3, 0.2], "bfgs", disp=False)
    assert np.abs((fit.params - twin.params[:-2]) / fit.bse).max() < 0.05
    assert_allclose(fit.bse, twin.bse[:-2], rtol=0.15)
    assert_allclose([fit.noise.tail_df, *fit.noise.sd([0.5])], twin.params[-2:], rtol=0.03)
    assert_allclose(fit.llf, twin.llf, atol=0.1)
    assert_allclose(fit.resid, y - fit.predict(X))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("size", [10, 1e9])
def test_outliers_of_any_size_are_found_and_move_nothing(model, size):
    wild = (np.arange(X.size) % 9 == 0) | (np.abs(X - 0.5) < 0.01)
    fit = MODELS[model](pd.Series(TRUTH + 0.1 * normal() + size * wild), "heavy")
    assert np.abs(fit.fittedvalues - TRUTH).max() < 0.08
    assert fit.noise.outliers.tolist() == wild.tolist()


@pytest.mark.parametrize("run", [slice(15, 21), slice(-4, None)], ids=["inside", "at an end"])
def test_a_run_of_outliers_does_not_trap_the_fit(run):
    x, wild = np.arange(25.0), np.zeros(25, dtype=bool)
    wild[run] = True
    y = x + normal()[:25] + 40 * wild
    fit = si.SplineOLS(y, x, knots=[], degree=1, noise="heavy").fit()
    assert np.abs(fit.fittedvalues - x).max() < 1.5 and fit.noise.outliers[wild].all()


@pytest.mark.parametrize(("step", "noted"), [(16, True), (4, False)])
def test_a_variance_from_few_rows_gets_a_note(step, noted):
    fit = si.SplineOLS((10**X * normal())[::step], X[::step], knots=[], noise="unequal").fit()
    assert ("intervals are too short" in " ".join(fit.summary().notes)) == noted


def test_an_outlier_has_a_large_residual_and_no_influence():
    fit = MODELS["ols"](TRUTH + 0.1 * normal() + 50 * (X[7] == X), "heavy")
    influence = fit.get_influence()
    assert influence.resid_studentized_external[7] > 100 and influence.cooks_distance[0][7] < 1e-3


@pytest.mark.parametrize("model", MODELS)
def test_an_unequal_variance_is_followed(model):
    sd = 0.05 * 20**X
    fit = MODELS[model](TRUTH + sd * normal(), "unequal")
    assert_allclose(fit.noise.sd(X), sd, rtol=0.2)
    low, high = fit.get_prediction(X).conf_int(obs=True).T
    assert_allclose((high - low) / 2, 1.96 * sd, rtol=0.3)


def test_with_several_variables_it_follows_the_mean():
    data = pd.DataFrame({"x": X, "z": normal(1)})
    mean = 4 + TRUTH + 0.8 * data.z
    data["y"] = mean + 0.01 * np.exp(mean / 2) * normal()
    fit = si.SplineOLS.from_formula("y ~ bspline(x, 4) + z", data, noise="unequal").fit()
    assert np.median(np.abs(fit.noise.sd(data) / (0.01 * np.exp(mean / 2)) - 1)) < 0.1
    twin = sm.WLS(data.y, fit.model.exog, fit.noise.sd() ** -2).fit()
    # The weights are those of the last round's mean.
    assert_allclose([fit.params, fit.bse], [twin.params, twin.bse], rtol=1e-4)
    assert_allclose(fit.llf, twin.llf, rtol=1e-4)


@pytest.mark.parametrize("law", [stats.t(3), stats.expon(-1)], ids=["heavy", "skewed"])
def test_a_prediction_interval_follows_the_tails(law):
    x = np.linspace(0, 1, 8_000)
    fit = si.SplineOLS(law.rvs(x.size, random_state=0), x, degree=1, noise="auto").fit()
    assert_allclose(fit.get_prediction([0.5]).conf_int(obs=True)[0], law.interval(0.95), rtol=0.1)


@pytest.mark.parametrize("model", MODELS)
def test_skew_does_not_pull_the_curve_to_the_mode(model):
    errors = np.random.default_rng(0).lognormal(size=X.size)
    fit = MODELS[model](TRUTH + 0.3 * (errors - errors.mean()) + 999 * (X[50] == X), "auto")
    assert abs(np.mean(fit.fittedvalues - TRUTH)) < 0.03  # The mode is 0.4 lower.
    assert fit.noise.outliers[50] and "skewed" in repr(fit.noise)


def test_lone_outliers_do_not_hide_a_correlation():
    errors = scenarios.autoregressive(np.random.default_rng(0), X.size, 0.7)
    wild = np.arange(X.size) % 23 == 5
    fit = MODELS["ols"](TRUTH + 0.2 * errors + 5 * wild, "auto")
    assert fit.noise.kinds == ("correlated", "heavy") and abs(fit.noise.rho - 0.7) < 0.1
    assert fit.noise.outliers[wild].all() and fit.noise.outliers.sum() <= wild.sum() + 1


def covered(seed, kind):
    rng, x = np.random.default_rng(seed), X[::4]
    errors = {
        "heavy": rng.standard_t(2.5, x.size),
        "unequal": 10**x * rng.normal(size=x.size),
        "correlated": scenarios.autoregressive(rng, x.size, 0.6),
    }[kind]
    fit = si.SplineOLS(errors, x, knots=3, noise=kind).fit()
    low, high = fit.get_prediction().conf_int().T
    return np.mean(low * high < 0), np.mean(fit.test_knots().pvalue < 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["heavy", "unequal", "correlated"])
def test_coverage_and_size(kind):
    coverage, size = np.mean([covered(seed, kind) for seed in range(1_000, 1_300)], axis=0)
    assert 0.92 <= coverage <= 0.98 and 0.02 <= size <= 0.08


@pytest.mark.slow
def test_blunders_among_few_rows_make_no_bend():
    found = [line_under_tails("5% of blunders", 40, 3, seed) for seed in range(500)]
    size, coverage = np.mean(found, axis=0)
    assert 0.02 <= size <= 0.08 and 0.92 <= coverage <= 0.98
