"""Simulated cases that a smoother can get badly wrong without a word."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spline_inference as si
from benchmarks import scenarios


def gam(formula, data, **options):
    return si.SplineGAM.from_formula(formula, data, **options).fit()


@pytest.mark.filterwarnings("ignore::spline_inference.AssumptionWarning")
def test_signs_units_and_orders_change_nothing():
    data, terms = sm.datasets.star98.load().data, ["s(LOWINC)", "s(PERHISP)", "s(AVSALK)"]
    data["y"] = data.NABOVE / (data.NABOVE + data.NBELOW)
    first = gam("y ~ " + " + ".join(terms), data).get_prediction(data)
    other = data.assign(LOWINC=-data.LOWINC, AVSALK=1e3 * data.AVSALK + 7)
    second = gam("y ~ " + " + ".join(terms[::-1]), other.sample(frac=1, random_state=0))
    assert np.abs((second.predict(other) - first.predicted_mean) / first.se_mean).max() < 0.01


def test_the_origin_of_a_multiplier_changes_nothing():
    rng = np.random.default_rng(3)
    t, w = rng.uniform(size=300), rng.normal(50, 4, 300)
    y = 0.1 * (w - 50) * t + np.cos(5 * t) + rng.normal(0, 0.3, 300)
    fits = (gam("y ~ s(t) + s(t, by=w)", {"y": y, "t": t, "w": w - shift}) for shift in (0, 50))
    assert_allclose(*(fit.fittedvalues for fit in fits), atol=1e-4)


def test_one_curve_is_the_same_in_both_models():
    x = np.linspace(0, 1, 150)
    data = {"x": x, "y": np.cos(3 * x) + (x > 0.3) + np.random.default_rng(0).normal(0, 0.2, 150)}
    alone, additive = si.AutoSpline(data["y"], x, noise="independent").fit(), gam("y ~ s(x)", data)
    assert list(alone.features.kind) == list(additive.features.kind) == ["jump"]
    assert_allclose(alone.fittedvalues, additive.fittedvalues, atol=1e-8)


def test_many_terms_on_few_rows_leave_the_noise_alone():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.uniform(size=(50, 20))).add_prefix("x")
    formula = "y ~ " + " + ".join(f"s({name})" for name in data)
    fit = gam(formula, data.assign(y=2 * np.sin(6 * data.x0) + rng.normal(size=50)))
    assert 0.7 < np.sqrt(fit.scale) < 1.4 and fit.edf < 12


@pytest.mark.slow
def test_many_clear_peaks_are_not_correlated_noise():
    rng, x = np.random.default_rng(2), np.linspace(0, 1, 4_000)
    places, heights = rng.uniform(size=50), rng.uniform(1, 5, 50)
    truth = np.exp(-(((x[:, None] - places) / 0.002) ** 2)) @ heights
    fit = si.AutoSpline(truth + rng.normal(0, 0.1, x.size), x).fit()
    assert fit.noise.rho == 0 and np.std(fit.fittedvalues - truth) < 0.06


def test_precise_replicates_get_no_false_kink():
    x, grid = np.repeat(np.linspace(0, 5, 25), 4), np.linspace(0, 5, 301)
    fit = si.AutoSpline(np.tanh(x - 2) + np.random.default_rng(0).normal(0, 1e-5, 100), x).fit()
    assert fit.features.empty and np.abs(fit.predict(grid) - np.tanh(grid - 2)).max() < 2e-4


def test_a_distant_row_of_little_weight_does_not_pull_the_curve_down():
    x = np.append(np.linspace(0, 1, 60), 5)
    y = np.sqrt(x + 0.1) + np.random.default_rng(0).normal(0, 0.02, 61)
    fit = si.AutoSpline(y, x, weights=np.where(x < 5, 1, 1e-8), noise="independent").fit()
    assert fit.predict([5])[0] > fit.predict([1])[0]


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_a_few_claims_are_not_followed_one_by_one(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(size=(300, 2)), columns=["age", "power"])
    data["y"] = np.append(rng.gamma(2, 500, 5), np.zeros(295))
    fit = gam("y ~ s(age) + s(power)", data, family="tweedie")
    assert fit.edf < 4 and np.median(fit.fittedvalues) > data.y.mean() / 10


def test_the_quantiles_of_an_exact_line_are_that_line():
    x = np.random.default_rng(0).uniform(0, 5, 200)
    with pytest.warns(si.PerfectFitWarning):
        fit = si.SplineQuantReg.from_formula("y ~ s(x)", {"x": x, "y": 3 - x}).fit(q=[0.2, 0.8])
    assert fit.by_quantile[0.8].edf < 4
    assert_allclose(fit.predict({"x": [1.0]}), 2, atol=1e-6)


def test_a_few_huge_amounts_do_not_throw_a_gamma_fit():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=4_000)
    y = np.exp(np.sin(5 * x)) * rng.gamma(4, 1 / 4, x.size)
    y[np.argsort(x)[[3, 1_500]]] *= 300
    fit = gam("y ~ s(x)", {"x": x, "y": y}, family="gamma")
    errors = fit.predict({"x": x}, which="linear") - np.sin(5 * x)
    assert fit.converged and np.median(np.abs(errors)) < 0.06


def test_a_tiny_response_has_the_same_curve():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=200)
    y = rng.normal(np.sin(6 * x), 0.3)
    plain, tiny = (gam("y ~ s(x)", {"x": x, "y": unit * y}) for unit in (1, 1e-135))
    assert_allclose(1e135 * tiny.fittedvalues, plain.fittedvalues, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "seed"), [(50, 5_006), (300, 5_104)])
def test_a_skewed_error_near_an_end_is_no_jump(rows, seed):
    even, noise = scenarios.UNDER_A_LINE["lognormal"]
    x, y, _ = scenarios.draw(rows, even, lambda x: 2 * x, noise, seed)
    assert si.AutoSpline(y, x).fit().features.empty
    assert si.AutoSpline(y + 4 * (x > 0.5), x).fit().features.x.between(0.45, 0.55).any()


def test_a_distant_x_is_named():
    x = np.append(np.linspace(0, 1, 200), 1e9)
    with pytest.warns(si.AssumptionWarning, match="too narrow to resolve"):
        gam("y ~ s(x)", {"x": x, "y": np.sin(6 * x) + 0.1 * np.cos(1e3 * x)})


@pytest.mark.slow
def test_a_curve_that_reaches_its_cap_on_knots_says_so():
    x = np.linspace(0, 1, 4_000, endpoint=False)
    y = np.sin(2 * np.pi * 100 * x) + np.random.default_rng(0).normal(0, 0.01, x.size)
    with pytest.warns(si.BoundaryWarning, match="cap on knots"):
        gam("y ~ s(x, periodic=True, bounds=(0, 1), adaptive=False)", {"x": x, "y": y})


@pytest.mark.slow
def test_a_band_beyond_the_data_covers_curves_from_the_prior():
    """The slope of each curve is a Brownian motion, and the last fifth of it is not seen."""
    x, covered = np.linspace(0, 1.25, 250), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        truth = 0.01 * rng.normal(size=250).cumsum().cumsum()
        fit = gam("y ~ s(x)", {"x": x[:200], "y": truth[:200] + rng.normal(0, 0.1, 200)})
        with pytest.warns(si.ExtrapolationWarning):
            ((low, high),) = fit.get_prediction({"x": x[-1:]}).conf_int()
        covered.append(low < truth[-1] < high)
    assert np.mean(covered) >= 0.8


def test_a_stall_is_not_taken_for_a_growing_variance():
    fit = si.AutoSpline.from_formula("cl ~ alpha", si.datasets.load("naca0012")).fit()
    ((kind, angle),) = fit.features[["kind", "x"]].values
    assert kind == "jump" and 17.24 < angle < 18.02
