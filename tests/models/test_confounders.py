"""Ordinary coefficients beside smooth confounders. All the data are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spline_inference as si
from benchmarks.effects import BEST_PEER, STUDIES, error_of
from spline_inference.engine import exposures


def gam(formula, data, **options):
    return si.SplineGAM.from_formula(formula, data, **options).fit()


def drawn(name, seed=0):
    return STUDIES[name][3](np.random.default_rng(seed))


def notes(fit):
    return " ".join(fit.summary().as_text().split())


def with_a_faint_wave(data):
    """Return the rows with a wave in y that is too faint for a curve to follow."""
    noise = sm.OLS(data.y, np.column_stack([np.vander(data.z, 12), data.x])).fit().resid
    return data.assign(y=0.5 * data.x + 0.2 * np.sin(9 * data.z) + noise)


def test_a_wave_too_faint_to_draw_is_not_credited_to_the_exposure():
    data = with_a_faint_wave(drawn("faint_wave"))
    assert gam("y ~ x + s(z, lam=100)", data).params["x"] > 0.65
    assert gam("y ~ x + s(z)", data).params["x"] == pytest.approx(0.5, abs=0.02)
    median = si.SplineQuantReg.from_formula("y ~ x + s(z)", data).fit()
    assert median.params["x"] == pytest.approx(0.5, abs=0.07)
    assert "The smooths explain part of x" in notes(median)


def test_it_is_close_to_speckman_s_estimator():
    data = drawn("faint_wave", 1)
    left = [gam(f"{name} ~ s(z, adaptive=False)", data).resid for name in ("y", "x")]
    twin, fit = sm.OLS(*left).fit(), gam("y ~ x + s(z)", data)
    assert abs(fit.params["x"] - twin.params.iloc[0]) < 0.25 * twin.bse.iloc[0]
    assert_allclose(fit.bse["x"], twin.bse.iloc[0], rtol=0.05)


@settings(max_examples=5)
@given(st.floats(-3, 3), st.floats(0.01, 100), st.integers(0, 100))
def test_an_added_effect_and_a_change_of_units_come_back(effect, unit, seed):
    data = drawn("faint_wave", seed)
    first = gam("y ~ x + s(z)", data)
    second = gam("y ~ x + s(z)", data.assign(y=data.y + effect * data.x, x=unit * data.x))
    assert abs(unit * second.params["x"] - effect - first.params["x"]) < 0.02 * first.bse["x"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two_of_each", "odds", "series", "clinics"])
def test_contrasts_predictions_and_the_saved_fit_agree_with_the_coefficient(name, tmp_path):
    formula, options, _, _ = STUDIES[name]
    data = drawn(name)
    fit = gam(formula, data, **options)
    row = data.iloc[0].to_dict()
    for form in fit, si.load(fit.save(tmp_path / "fit.json")):
        contrast = form.get_contrast(row | {"x": 1.0}, {"x": 0.0}).summary_frame().iloc[0]
        assert_allclose(contrast.iloc[:2], [fit.params["x"], fit.bse["x"]], rtol=1e-6)
        both = form.predict(pd.DataFrame([row] * 2).assign(x=[0.0, 1.0]), which="linear")
        assert_allclose(np.diff(both), fit.params["x"])
        assert "The smooths explain part of" in notes(form)


def test_an_unrelated_exposure_costs_nothing(monkeypatch):
    data = drawn("unrelated")
    protected = gam("y ~ x + s(z)", data)
    monkeypatch.setattr("spline_inference.selection.additive.protected", lambda fit: (fit, []))
    plain = gam("y ~ x + s(z)", data)
    assert_allclose([protected.params, protected.bse], [plain.params, plain.bse])
    assert "smooths explain" not in notes(protected)


def test_an_exposure_that_is_a_function_of_the_confounder_is_named():
    fit = gam("y ~ x + s(z)", drawn("cutoff"))
    assert "nearly all of x, so its effect rests on their smoothness" in notes(fit)
    assert fit.bse["x"] < 0.35


def test_a_cap_is_noted(monkeypatch):
    monkeypatch.setattr(exposures, "SETTINGS", replace(exposures.SETTINGS, most_exposures=1))
    assert "Some bias may remain in" in notes(gam("y ~ x + v + s(z) + s(w)", drawn("two_of_each")))


def test_a_dask_frame_gives_the_same_even_under_the_name_of_a_column():
    data = drawn("faint_wave")
    x = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=3)
    in_parts = si.SplineGAM.from_formula("y ~ x + s(z)", x).fit()
    assert_allclose(in_parts.params["x"], gam("y ~ x + s(z)", data).params["x"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.SplineWarning")
@pytest.mark.parametrize("name", ["faint_wave", "seasons", "category", "four_visits"])
def test_intervals_cover(name):
    found = pd.DataFrame(error_of(np.random.default_rng(seed), name) for seed in range(100))
    assert found.covers.mean() >= 0.89  # 2.7 standard errors below 0.95
    assert np.sqrt(np.mean(found.error**2)) < 1.25 * BEST_PEER.get(name, np.inf)


def test_unequal_weights_do_not_make_an_unrelated_exposure_seem_related():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.uniform(size=1500), "x": rng.normal(size=1500)})
    weights = np.exp(2 * rng.normal(size=1500))
    data["y"] = data.z + rng.normal(size=1500) / np.sqrt(weights)
    fit = si.SplineGAM.from_formula("y ~ x + s(z)", data, weights=weights).fit()
    curve = fit.predict({"x": 0, "z": np.linspace(0.01, 0.99, 500)})
    assert (np.diff(curve) > 0).all()
    assert all(row.share < 0.05 for row in fit._fit.outcome.details.confounding)
