"""Curves of a known shape, and the test of one."""

import json

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special
from scipy.interpolate import BSpline

import spline_inference as si
from benchmarks import shapes
from benchmarks.simulate import runs
from spline_inference import bspline  # noqa: F401
from spline_inference.basis.shapes import SHAPES
from spline_inference.cli import main
from tests.samples import visits

DATA = visits(size=300).assign(
    y=lambda d: 2 * special.expit(30 * (d.x - 0.5)) + d.noise,
    dip=lambda d: d.x - 2 * np.exp(-100 * (d.x - 0.6) ** 2) + d.noise,
)
GRID = np.linspace(DATA.x.min(), DATA.x.max(), 1_500)


def assert_has(shape, values):
    for name in [shape] if isinstance(shape, str) else shape:
        order, sign = SHAPES[name]
        assert (sign * np.diff(values, order)).min() >= -1e-10 * np.abs(values).max()


@pytest.mark.filterwarnings("ignore::spline_inference.AssumptionWarning")
@settings(max_examples=12)
@given(
    st.integers(0, 2**16),
    st.sampled_from([*SHAPES, ("increasing", "concave"), ("convex", "decreasing")]),
    st.sampled_from([np.sin, np.abs, np.sign, np.exp, np.zeros_like]),
)
def test_the_shape_holds_whatever_the_data(seed, shape, curve):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rng.integers(6, 150))
    y = curve(2 * x) + rng.normal(0, 10 ** rng.uniform(-2, 0), x.size)
    fit = si.AutoSpline(y, x, shape=shape, noise="independent").fit()
    assert_has(shape, fit.predict(np.linspace(x.min(), x.max(), 500)))
    assert np.isfinite(fit.get_prediction().se_mean).all() and fit.ssr < 1.001 * fit.centered_tss


@pytest.mark.filterwarnings("ignore::spline_inference.AssumptionWarning")
def test_a_given_lam_meets_the_optimality_conditions():
    formula = "dip ~ s(x, knots=12, lam=1e-4, shape='increasing')"
    fit = si.SplineGAM.from_formula(formula, DATA).fit()
    spline = fit.to_bspline()
    basis, fine = BSpline(spline.t, np.eye(spline.c.size), 3), np.linspace(*fit.bounds, 40_001)
    bends = basis((fine[1:] + fine[:-1]) / 2, 2)
    penalty = 1e-4 * bends.T @ bends * (fine[1] - fine[0])
    gradient = penalty @ spline.c - basis(DATA.x).T @ fit.resid
    # The gradient is a sum, with weights of one sign, of the constraints that bind.
    binding = np.diff(np.eye(spline.c.size), axis=0)[np.diff(spline.c) < 1e-10]
    assert len(binding) > 3 and np.diff(spline.c).min() > -1e-12
    assert optimize.nnls(binding.T, gradient)[1] < 1e-6 * np.linalg.norm(gradient)


def test_the_curve_can_be_flat_and_keeps_its_band_there():
    fit = si.AutoSpline(DATA.y, DATA.x, shape="increasing").fit()
    slopes = fit.get_prediction(GRID, 1)
    flat = np.abs(slopes.predicted_mean) < 1e-9
    assert flat.mean() > 0.05 and slopes.se_mean[flat].min() > 0.01
    assert_allclose(fit.get_influence().hat_matrix_diag.sum(), fit.edf)
    ((_, lower, upper),) = fit.crossings(1.0).to_numpy()
    assert 0.48 < lower < 0.5 < upper < 0.52
    assert "held to be increasing" in fit.summary().as_text()


@pytest.mark.parametrize("name", shapes.SHAPED)
def test_the_error_is_near_scam_s(name):
    error, covered = np.mean([shapes.error_and_coverage("SplineGAM", name, s) for s in range(5)], 0)
    assert error < 1.5 * shapes.SHAPED[name][-1] and covered > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("I(y > 1 + 3 * (v - 0.5))", {"family": "binomial"}),
        ("np.round(np.exp(y))", {"family": "negative_binomial"}),
        ("y", {"noise": ["correlated", "unequal", "heavy"]}),
    ],
)
def test_families_noise_and_groups(response, options):
    formula = f"{response} ~ s(x, by=g, shape='increasing') + s(z) + random_effect(site)"
    fit = si.SplineGAM.from_formula(formula, DATA, **options).fit()
    for level in "abc":
        curve = fit.predict({"x": GRID, "z": 0.5, "g": level}, which="linear")
        assert_has("increasing", curve)
        assert np.ptp(curve) > 1.2 and fit.converged


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        lambda: si.AutoSpline(DATA.dip, DATA.x, shape="increasing"),
        lambda: si.AutoSpline(-DATA.y, DATA.x, shape="increasing"),
        lambda: si.SplineQuantReg.from_formula("dip ~ s(x, shape='increasing')", DATA),
        lambda: si.SplineGAM.from_formula("y ~ s(x, shape='convex') + s(z)", DATA),
        lambda: si.SplineGAM.from_formula("dip ~ s(x, shape='increasing')", [DATA[:99], DATA[99:]]),
    ],
)
def test_a_contradicted_shape_warns_and_the_saved_fit_remembers(model, tmp_path):
    with pytest.warns(si.AssumptionWarning, match="contradict"):
        fit = model().fit()
    assert "contradict" in si.load(fit.save(tmp_path / "fit.json")).summary().as_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "fitted",
    [
        lambda y: si.SplineOLS(DATA[y], DATA.x, knots=25).fit(cov_type="HC3"),
        lambda y: si.SplineOLS(DATA[y], DATA.x, knots=9).fit_backward(),
        lambda y: si.SmoothingSpline(DATA[y], DATA.x, noise="correlated").fit(),
        lambda y: si.SplineGLM(np.exp(DATA[y]), DATA.x, "gamma", knots=9).fit_backward(),
        lambda y: si.SplineGAM.from_formula(f"{y} ~ s(x) + s(z) + g", DATA).fit(),
        lambda y: si.SplineQuantReg.from_formula(f"{y} ~ s(x)", DATA).fit(),
        lambda y: si.from_statsmodels(smf.ols(f"{y} ~ bspline(x, 25)", DATA).fit()),
    ],
)
def test_any_fit_tells_a_dip_from_a_steep_rise(fitted):
    rise, dip = fitted("y"), fitted("dip")
    assert rise.test_shape("increasing", "x").pvalue > 0.05
    assert dip.test_shape("increasing", "x").pvalue < 1e-3
    assert rise.test_shape("convex", "x").pvalue < 0.01


def test_means_of_a_convex_curve_are_convex_however_precise():
    x = np.random.default_rng(0).lognormal(size=200)
    fit = si.SmoothingSpline(np.abs(x - 1) + 1e-4 * DATA.noise[:200], x).fit()
    assert fit.test_shape("convex").pvalue > 0.05 > 1e-9 > fit.test_shape("concave").pvalue


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x, shape=('increasing', 'decreasing'))", "contradict each other"),
        ("s(x, shape='up')", "shape"),
        ("s(x, shape='increasing', periodic=True)", "periodic"),
        ("s(x, z, shape='convex')", "surface"),
    ],
)
def test_bad_shapes(term, message):
    with pytest.raises(si.InputError, match=message):
        si.SplineGAM.from_formula(f"y ~ {term}", DATA)


@pytest.mark.parametrize("more", [[], ["--family", "gaussian"], ["--quantiles", "0.5"]])
def test_the_command(more, tmp_path, capsys):
    DATA.sort_values("x").to_csv(path := str(tmp_path / "rise.csv"), index=False)
    assert main([path, "y ~ x", "--shape", "increasing", *more, "--json", "--predict", path]) == 0
    rows = json.loads(capsys.readouterr().out)["predictions"]
    assert_has("increasing", [row.get("mean", row.get("q0.5")) for row in rows])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["knots", "smoother"])
def test_the_size_on_a_flat_curve(model):
    # 400 runs put three standard errors at 3.3 points.
    assert 0.017 < runs(shapes.rejects_a_rise, 400, "flat", model).rejects.mean() < 0.083


@pytest.mark.parametrize("fit", [si.SmoothingSpline, lambda y, x: si.SplineOLS(y, x, knots=100)])
def test_a_narrow_dip_in_a_steep_rise_is_seen(fit):
    x = np.arange(400.0)
    y = x - 12 * ((x >= 200) & (x < 205)) + np.random.default_rng(0).normal(size=400)
    test = fit(y, x).fit().test_shape("increasing")
    assert test.pvalue < 0.001 and "narrower dip" in str(test)
