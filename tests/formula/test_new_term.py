"""The smooth term that CONTRIBUTING.md adds as its example."""

import numpy as np
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.formula.smooths import PENALISED


def seasonal(x, *, period, by=None):
    return {"periodic": True, "bounds": (0, period)}


def test_a_new_term_is_the_smooth_that_it_stands_for(monkeypatch, tmp_path):
    monkeypatch.setitem(PENALISED, "seasonal", seasonal)
    rng = np.random.default_rng(0)
    data = {"hour": rng.uniform(0, 24, 300), "g": ["a", "b"] * 150}
    data["y"] = np.sin(np.pi * data["hour"] / 12) + rng.normal(0, 0.3, 300)
    new, usual = (
        si.SplineGAM.from_formula(f"y ~ {term}", data, eval_env={}).fit()
        for term in (
            "seasonal(hour, period=24, by=g)",
            "s(hour, by=g, periodic=True, bounds=(0, 24))",
        )
    )
    assert_allclose(si.load(new.save(tmp_path / "fit.json")).predict(data), usual.predict(data))
