"""Contrasts, against rows built by hand."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference import bs_plus, bspline, rcs  # noqa: F401

GRID = np.array([1.5, 3.0, 5.0, 8.0])


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    x, z, g = rng.uniform(1, 9, 240), rng.normal(size=240), rng.choice(list("abc"), 240)
    y = np.sin(x) * (1 + (g == "b")) + z + rng.normal(0, 0.1 + x / 20)
    return pd.DataFrame({"x": x, "z": z, "g": g, "y": y})


def by_hand(formula, table, first, second, **options):
    info = patsy.dmatrices(formula, table)[1].design_info
    rows = np.subtract(*(patsy.dmatrix(info, setting) for setting in (first, second)))
    return smf.ols(formula, table).fit(**options).t_test(rows)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
@pytest.mark.parametrize(
    "term", ["rcs(x, 4)", "bspline(np.log(x), 3)", "bs_plus(x, [4], 2, flat='right')"]
)
def test_columns_that_cancel_may_be_left_out(table, term, cov_type):
    formula = f"y ~ {term} + z + g"
    fit = si.SplineOLS.from_formula(formula, table).fit(cov_type=cov_type)
    rows = pd.DataFrame({"x": GRID, "z": 0.3, "g": "b"})
    twin = by_hand(formula, table, rows, rows.assign(x=4.0), cov_type=cov_type)
    for exog, reference in ((GRID, 4), ({"x": GRID}, {"x": 4}), (rows, rows.assign(x=4.0))):
        found = fit.get_contrast(exog, reference).summary_frame(alpha=0.1)
        expected = np.column_stack([twin.effect, twin.sd, twin.conf_int(0.1), twin.pvalue])
        assert_allclose(found, expected, rtol=1e-8)


def test_groups_are_compared_along_x(table):
    formula, rows = "y ~ bspline(x, 4) * g + z", pd.DataFrame({"x": GRID, "g": "b"}, list("pqrs"))
    fit = si.SplineOLS.from_formula(formula, table).fit()
    twin = by_hand(formula, table, rows.assign(z=0), rows.assign(z=0, g="a"))
    for reference in ({"g": "a"}, rows.assign(g="a"), rows.assign(g="a")[::-1]):
        found = fit.get_contrast(rows, reference).summary_frame()
        assert_allclose(found.iloc[:, :2].T, [twin.effect, twin.sd], rtol=1e-8)
        assert list(found.index) == list("pqrs")
    with pytest.raises(si.InputError, match="no column 'g'"):
        fit.get_contrast(GRID, 4)


def test_the_band_has_no_width_at_the_reference_and_ratios_are_its_exponential(table):
    found = si.SmoothingSpline(table.y, table.x).fit().get_contrast(GRID, 3)
    plain, band = found.summary_frame(), found.summary_frame(simultaneous=True)
    assert (band.iloc[1, :4] == 0).all() and np.isnan(band.pvalue[1])
    multiplier = ((band.mean_ci_upper - band["mean"]) / band.mean_se).dropna()
    assert_allclose(multiplier, multiplier[0])
    assert 2.2 < multiplier[0] < 2.45  # Bonferroni's for three is 2.41.
    ratios = found.summary_frame(exponentiate=True, logged=True)
    assert_allclose(ratios.iloc[:, [0, 2, 3]], np.exp(plain.iloc[:, [0, 2, 3]]))


def test_a_refit_may_keep_a_variable_that_the_fit_dropped(table):
    table["idle"] = np.random.default_rng(1).normal(size=240)
    model = si.SplineOLS.from_formula("y ~ bspline(x, 5) + z + idle", table)
    fit = model.fit_stepwise(candidates="all", f_enter=2.5).resample(60)
    assert "idle" not in fit.params
    found = fit.get_contrast({"idle": 1}, {"idle": 0}, post_selection=True)
    assert found.estimate[0] == 0 < found.se[0]
    assert fit.get_contrast({"idle": 1}, {"idle": 0}).se[0] == 0


@pytest.mark.parametrize(
    ("exog", "reference", "message"),
    [
        (GRID, [1, 2], "reference has 2 rows"),
        (GRID, {"xx": 2}, "reference names 'xx'"),
        ({"x": GRID}, {"z": 2}, "share none"),
        (GRID, None, "reference is None"),
        (GRID, "low", "holds text"),
    ],
)
def test_bad_sides(table, exog, reference, message):
    fit = si.SplineOLS.from_formula("y ~ rcs(x, 4) + z", table).fit()
    with pytest.raises(si.InputError, match=message):
        fit.get_contrast(exog, reference)


def test_the_plot_draws_the_contrast(table):
    fit = si.SplineOLS.from_formula("y ~ rcs(x, 4) + bspline(z, 1)", table).fit()
    (ax,) = fit.plot(reference={"x": 4}).axes
    x, y = ax.lines[0].get_data()
    found = fit.get_contrast({"x": x}, {"x": 4})
    assert_allclose(y, found.estimate, atol=1e-10)
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(band[band[:, 0] == 4, 1], 0)
    assert_allclose(band[:, 1].max(), found.conf_int().max())
    with pytest.raises(si.InputError, match="places for some of x, z"):
        fit.plot(reference=4)
