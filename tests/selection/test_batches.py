"""Rows that share an x and an error."""

import warnings

import numpy as np
import pandas as pd
import pytest

import spline_inference as si
from tests.samples import batches


@pytest.mark.slow
@pytest.mark.parametrize("how", [{}, {"noise": "independent"}, {"shape": "concave"}], ids=str)
def test_autospline_warns_of_batches_and_not_of_plain_replicates(how, tmp_path):
    batched, plain = (batches(0, spread) for spread in (0.3, 0))
    with pytest.warns(si.AssumptionWarning, match="share a value of x"):
        fit = si.AutoSpline(batched.y, batched.x, **how).fit()
    assert "random_effect" in " ".join(si.load(fit.save(tmp_path / "fit.json")).summary().notes)
    quiet = si.AutoSpline(plain.y, plain.x, **how).fit()
    assert "random_effect" not in " ".join(quiet.summary().notes)


@pytest.mark.parametrize(
    ("model", "terms", "spread", "noted"),
    [
        (si.AutoSpline, "x", 1, True),
        (si.SplineGAM, "s(x)", 1, True),
        (si.SplineGAM, "s(x) + random_effect(litter)", 1, False),
        (si.SplineGAM, "s(x)", 0, False),
    ],
)
def test_a_curve_that_takes_a_few_batches_in_gets_a_note(model, terms, spread, noted):
    rng, litter = np.random.default_rng(0), np.repeat(np.arange(14), 12)
    y = 0.2 * litter + spread * rng.normal(size=14)[litter] + 0.4 * rng.normal(size=litter.size)
    data = pd.DataFrame({"x": litter * 1.0, "litter": litter, "y": y})
    with warnings.catch_warnings(action="ignore", category=si.AssumptionWarning):
        notes = model.from_formula(f"y ~ {terms}", data).fit().summary().notes
    assert ("random_effect(batch)" in " ".join(notes)) == noted


def test_batches_do_not_contradict_a_true_shape():
    data = batches(0, 0.5)
    with pytest.warns(si.AssumptionWarning) as caught:
        si.AutoSpline(data.y, data.x, shape="concave").fit()
    assert ["share a value" in str(warning.message) for warning in caught] == [True]


def test_the_smoothness_and_the_band_are_those_of_a_model_of_the_batches():
    data, grid = batches(1, 0.5), {"x": np.linspace(0.1, 0.9, 9)}
    with pytest.warns(si.AssumptionWarning, match="share a value of x"):
        alone = si.SplineGAM.from_formula("y ~ s(x)", data).fit()
    modelled = si.SplineGAM.from_formula("y ~ s(x) + random_effect(batch)", data).fit()
    first, second = (fit.get_prediction(grid) for fit in (alone, modelled))
    assert alone.features.empty and alone.edf < 5
    assert np.abs((first.predicted_mean - second.predicted_mean) / second.se_mean).max() < 1
    assert np.mean(first.se_mean / second.se_mean) == pytest.approx(1, abs=0.25)


def test_a_season_is_not_taken_for_batches():
    month = np.arange(120) % 12
    y = np.sin(np.pi * month / 6) + 0.2 * np.random.default_rng(0).normal(size=120)
    formula = "y ~ s(month, periodic=True, bounds=(0, 12))"
    notes = si.SplineGAM.from_formula(formula, {"y": y, "month": month}).fit().summary().notes
    assert "batch" not in " ".join(notes)
