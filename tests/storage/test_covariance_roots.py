"""A compact root states the same covariance in fewer bytes."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import spline_inference as si
from benchmarks.storage import three_surfaces
from spline_inference.solve.covariance import ArrowCovariance, RootCovariance
from spline_inference.storage.arrays import packed
from spline_inference.storage.covariance_roots import compact_root, independent_sd


@pytest.mark.parametrize("shape", [(600, 600), (300, 1_000), (900, 400), (3_000, 100)])
def test_the_covariance_is_the_same_in_any_units(shape):
    rng = np.random.default_rng(0)
    plain, units = rng.normal(size=shape), 10 ** rng.uniform(-200, 200, (shape[0], 1))
    plain[7] = 0
    found = compact_root(plain * units) / units
    assert found.shape[1] == min(shape) and not found[7].any()
    assert_allclose(found[:600] @ found.T, plain[:600] @ plain.T, rtol=0, atol=1e-14 * shape[1])


def test_a_square_root_takes_half_the_bytes_and_a_triangle_keeps_its_zeros():
    root = np.random.default_rng(0).normal(size=(600, 600))
    assert len(packed(compact_root(root))) < 0.5 * len(packed(root))
    assert_allclose(compact_root(np.triu(root)), np.triu(root), atol=1e-13)


def test_small_or_infinite_roots_are_left_alone():
    root = np.random.default_rng(0).normal(size=(600, 600))
    assert_array_equal(compact_root(root[:500, :500]), root[:500, :500])
    root[0, 0] = np.nan
    assert_array_equal(compact_root(root), root)


def test_only_unshared_columns_count_as_independent():
    root = sparse.csr_array([[0.0, 0, 0, 0], [3, 4, 1, 0], [0, 0, 1, 0], [0, 0, 0, -2]])
    covariance = ArrowCovariance(RootCovariance(np.ones((4, 1))), root)
    assert_allclose(independent_sd(covariance), [0, 5, 0, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula", ["y ~ bspline(x, 600) + seconds", "y ~ s(x) + s(z) + random_effect(g) + seconds"]
)
def test_a_large_fit_comes_back_the_same(formula, tmp_path):
    rng, group = np.random.default_rng(0), np.arange(24_000) % 8_000
    x, z = rng.uniform(size=(2, group.size))
    # Far from its origin, this column is all but collinear with the intercept.
    data = pd.DataFrame({"x": x, "z": z, "g": group, "seconds": rng.normal(1e8, 1e3, x.size)})
    data["y"] = np.sin(20 * x) + np.cos(15 * z) + rng.normal(rng.normal(size=8_000)[group], 0.3)
    model = si.SplineGAM if "random_effect" in formula else si.SplineOLS
    fit = model.from_formula(formula, data).fit()
    path = fit.save(tmp_path / "fit")
    root = json.loads(path.read_text())["fit"]["estimate"]["unit_covariance"]["root"]
    # In Base64 all the bytes of a float would take more than ten characters.
    assert len(root["packed"]) < 6 * np.prod(root["shape"])
    loaded = si.load(path)
    for each in (loaded, si.load(loaded.save(path))):
        assert_array_equal(each.params, fit.params)
        assert str(each.summary()) == str(fit.summary())
        for derivative in ({"x": 0}, {"x": 2}):
            found, kept = (one.get_prediction(data[:500], derivative) for one in (each, fit))
            assert_array_equal(found.predicted_mean, kept.predicted_mean)
            assert_allclose(found.se_mean, kept.se_mean, rtol=1e-9)


@pytest.mark.slow
def test_a_fine_surface_has_no_more_coefficients_than_products(tmp_path):
    formula, data = three_surfaces()
    fit = si.SplineGAM.from_formula(formula, data).fit()
    assert fit.params.size < 3 * 600
    loaded = si.load(fit.save(tmp_path / "fit.json"))
    before, after = (each.get_prediction(data[:50]).summary_frame() for each in (fit, loaded))
    assert_allclose(after, before, rtol=1e-9)
