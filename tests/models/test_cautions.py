"""Models that would mislead without a word, and sizes that the arithmetic cannot hold."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spline_inference as si

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.uniform(0.1, 1, (200, 2)), columns=["x", "z"])
DATA["y"] = 2 * DATA.x**2 + DATA.z + RNG.normal(0, 0.2, 200)
DATA["g"], DATA["month"] = np.arange(200) % 2 * 1.0, np.arange(200) % 12 + 1


@pytest.mark.parametrize("model", [si.SplineGAM, si.SplineQuantReg])
@pytest.mark.parametrize(
    ("shape", "other"),
    [
        ("increasing", "s(x, z)"),
        ("increasing", "x"),
        ("increasing", "x:z"),
        ("increasing", "s(z, by=x)"),
        ("increasing", "s(x, by=C(g))"),
        ("increasing", "s(x, by=z, shape='increasing')"),
        ("convex", "np.log(x)"),
        ("convex", "I(x > 0.5)"),
        ("convex", "rcs(x, 3):z"),
    ],
)
def test_a_term_that_can_undo_a_shape_is_named(model, shape, other):
    with pytest.warns(si.AssumptionWarning, match=f"held to be {shape}. Its variable also enters"):
        model.from_formula(f"y ~ s(x, shape='{shape}') + {other}", DATA)


def test_so_it_is_in_the_summary():
    with pytest.warns(si.AssumptionWarning):
        fit = si.SplineGAM.from_formula("y ~ s(x, shape='increasing') + x:z", DATA).fit()
    assert "need not have that shape" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize(
    ("shape", "other", "order"),
    [("convex", "x * z", 2), ("increasing", "s(x, by=C(g), shape='increasing') + s(z)", 1)],
)
def test_terms_that_keep_a_shape_pass(shape, other, order):
    fit = si.SplineGAM.from_formula(f"y ~ s(x, shape='{shape}') + {other}", DATA).fit()
    grid = pd.DataFrame({"x": np.linspace(0.15, 0.95, 40), "z": 0.5, "g": 1.0})
    assert np.diff(fit.predict(grid), order).min() > -1e-8


@pytest.mark.parametrize(
    "build",
    [
        lambda: si.SplineGAM.from_formula("y ~ s(month, periodic=True)", DATA),
        lambda: si.SplineGAM.from_formula("y ~ s(x, month, periodic=(False, True))", DATA),
        lambda: si.SplineQuantReg.from_formula("y ~ s(month, periodic=True)", DATA),
        lambda: si.SplineGLM.from_formula("y ~ bspline(month, 3, periodic=True) + z", DATA),
        lambda: si.SplineOLS(DATA.y, DATA.month, knots=3, periodic=True),
        lambda: si.SplineOLS(DATA.y[:12], DATA.month[:12], knots=3, periodic=True),
    ],
)
def test_months_with_no_bounds_get_the_bounds_that_they_need(build):
    with pytest.warns(si.AssumptionWarning, match=r"1 and 12 are taken for the same.*\(1, 13\)"):
        build()


def test_so_do_half_hours_but_not_angles_that_go_round_once():
    with pytest.warns(si.AssumptionWarning, match=r"bounds=\(0, 24\)"):
        si.SplineOLS(DATA.y, np.arange(200) % 48 / 2, knots=3, periodic=True)
    assert si.SplineOLS(DATA.y, np.linspace(0, 2 * np.pi, 200), knots=3, periodic=True).nobs == 200


def test_the_summary_of_an_additive_model_gives_the_period():
    fit = si.SplineGAM.from_formula("y ~ s(month, periodic=True, bounds=(1, 13)) + x", DATA).fit()
    assert "1 and 13 are the same point" in str(fit.summary())


def test_a_by_of_two_numbers_is_queried_unless_the_main_curve_is_there():
    with pytest.warns(si.AssumptionWarning, match=r"write by=C\(g\)"):
        si.SplineGAM.from_formula("y ~ s(x, by=g)", DATA)
    assert si.SplineGAM.from_formula("y ~ s(x) + s(x, by=g)", DATA).nobs == 200


FITS = {
    "given knots": lambda data: si.SplineOLS(data.y, data.x, knots=3).fit(),
    "smoother": lambda data: si.SmoothingSpline(data.y, data.x).fit(),
    "automatic": lambda data: si.AutoSpline(data.y, data.x, noise="independent").fit(),
    "additive": lambda data: si.SplineGAM.from_formula("y ~ s(x)", data).fit(),
    "median": lambda data: si.SplineQuantReg.from_formula("y ~ s(x)", data).fit(0.5),
    "chunks": lambda data: si.SplineOLS.from_chunks([(data.y, data.x)], bounds=(0, 1)).fit(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_a_response_is_fitted_in_any_units_or_refused(name):
    usual = FITS[name](DATA).predict([0.5] if name not in ("additive", "median") else DATA[:1])
    for unit in 1e-95, 1e95:
        fit = FITS[name](DATA.assign(y=DATA.y * unit))
        found = fit.predict([0.5] if name not in ("additive", "median") else DATA[:1])
        assert_allclose(found / unit, usual, rtol=1e-3)
    for unit in 1e-300, 1e-160, -1e160, 1e300:
        with pytest.raises(si.InputError, match="change its units"):
            FITS[name](DATA.assign(y=DATA.y * unit))


def test_too_many_coefficients_name_only_what_the_model_has():
    rows = np.arange(5_400)
    data = {"x": RNG.uniform(size=5_400), "y": np.sin(rows), "g": pd.Categorical(rows % 270)}
    with pytest.raises(si.InputError, match=r"5,000; use fewer terms, or fewer levels in by\.$"):
        si.SplineGAM.from_formula("y ~ s(x, by=g)", data).fit()


@pytest.mark.slow
@pytest.mark.parametrize("right", ["C(g) * x", "0 + C(g) + x", "C(g, Sum) + x", "s(x, by=C(g))"])
def test_whole_number_levels_print_without_a_decimal(right):
    fit = si.SplineGAM.from_formula(f"y ~ {right} + z", DATA.assign(g=DATA.g + 5)).fit()
    assert ".0]" not in str(fit.summary()) and any(".0]" in name for name in fit.params.index)
    text = si.SplineGAM.from_formula(f"y ~ {right} + z", DATA.assign(g=DATA.g.astype(str))).fit()
    assert ".0]" in str(text.summary())
