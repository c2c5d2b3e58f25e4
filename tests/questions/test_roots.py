"""Peaks and crossings, against Fieller's intervals and a fine grid."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import spline_inference as si

X = np.linspace(0, 1, 120)


def noisy(truth, sd=0.1, seed=0):
    return truth + np.random.default_rng(seed).normal(0, sd, X.size)


def fieller(fit, first, second, level=0.0):
    """Return the t at which (first + t second) @ params = level is just not rejected."""
    (a, b), t = (
        np.array([first, second]) @ fit.params - [level, 0],
        stats.t.ppf(0.975, fit.df_resid),
    )
    v = np.array([first, second]) @ fit.cov_params() @ np.array([first, second]).T * t**2
    return [-a / b, *np.sort(np.roots([b * b - v[1, 1], 2 * (a * b - v[0, 1]), a * a - v[0, 0]]))]


def test_a_parabolas_peak_and_a_lines_crossing_have_fiellers_intervals():
    y = noisy(-3 * (X - 0.7) ** 2)
    (peak,) = si.SplineOLS(y, X, degree=2).fit().extrema().itertuples(index=False)
    twin = sm.OLS(y, np.vander(X, 3, True)).fit()
    assert_allclose(peak[:3], fieller(twin, [0, 1, 0], [0, 0, 2]), atol=1e-7)
    assert peak[3:] == ("max", pytest.approx(twin.predict([1, peak.x, peak.x**2])[0]))
    found = si.SplineOLS(y, X, degree=1).fit().crossings(-0.8)
    twin = sm.OLS(y, np.vander(X, 2, True)).fit()
    assert_allclose(found.iloc[0], fieller(twin, [1, 0], [0, 1], -0.8), atol=1e-7)


@given(st.integers(0, 5), st.integers(0, 6), st.integers(0, 99), st.floats(-0.9, 0.9))
def test_crossings_are_the_sign_changes_on_a_grid(degree, knots, seed, level):
    fit = si.SplineOLS(noisy(np.sin(14 * X), seed=seed), X, knots=knots, degree=degree).fit()
    grid = np.linspace(0, 1, 20_001)
    changes = grid[1:][np.diff(fit.predict(grid) > level)]
    found = fit.crossings(level)
    assert_allclose(found.x, changes, atol=1e-4)
    assert ((found.lower <= found.x) & (found.x <= found.upper)).all()


def test_wiggles_are_no_peaks():
    fit = si.SplineOLS(noisy(np.sin(10 * X), 0.3), X, knots=30).fit()
    assert np.sum(np.diff(fit.predict(X, 1) > 0)) > 8
    found = fit.extrema()
    assert list(found.kind) == ["max", "min", "max"]
    assert_allclose(found.x, np.pi / 20 * np.array([1, 3, 5]), atol=0.06)
    none = si.SplineOLS(noisy(X, 0.3), X, knots=30).fit()
    for empty, columns in ((none.extrema(), list(found)), (none.crossings(9), list(found)[:3])):
        assert empty.empty and list(empty) == columns


def test_an_interval_may_reach_a_bound():
    (found,) = si.SplineOLS(noisy(X, 0.5), X, degree=1).fit().crossings(0.95).itertuples()
    assert found.lower < found.x < found.upper == 1


def test_a_peak_at_a_kink_has_the_interval_of_its_knot():
    y = noisy(-2 * np.abs(X - 0.4))
    model = si.SplineOLS(y, X, knots=[0.4], degree=1)
    assert_allclose(model.fit().extrema().iloc[0, :3].astype(float), 0.4, atol=1e-7)
    free = model.fit_free_knots()
    expected = free.knot_conf_int()[["knot", "lower", "upper"]]
    assert_allclose(free.extrema().iloc[:, :3], expected, atol=1e-7)


def test_steps():
    fit = si.SplineOLS(noisy(1.0 * (abs(X - 0.5) < 0.2)), X, knots=[0.3, 0.7], degree=0).fit()
    assert_allclose(fit.extrema().iloc[:, :3], [[0.5, 0.3, 0.7]], atol=1e-7)
    assert_allclose(fit.crossings(0.5), [[0.3] * 3, [0.7] * 3], atol=1e-7)
    auto = si.AutoSpline(noisy(1.0 * (X > 0.5), 0.3), X).fit()
    assert_allclose(auto.crossings(0.5), auto.features[["x", "lower", "upper"]], atol=1e-7)


def test_a_plateau_is_met_once_and_a_pinned_point_exactly():
    fit = si.SplineOLS(
        noisy(np.minimum(X, 0.5)), X, knots=[0.5], degree=1, flat="right", through=[(0, 0)]
    ).fit()
    assert_allclose(fit.crossings(fit.predict(0.8)[0]).x, [0.5])
    assert_allclose(fit.crossings(0), 0, atol=1e-7)
    assert len(fit.crossings(0)) == 1 and fit.extrema().empty


def test_a_turn_on_the_corner_of_the_seam_warns():
    y = noisy(np.cos(2 * np.pi * X), 0.1)
    fit = si.SplineOLS(y, X, knots=1, degree=1, periodic=True).fit_free_knots(restarts=1)
    assert "fixed at the bounds" in " ".join(fit.summary().notes)
    with pytest.warns(si.AssumptionWarning, match="where the bounds meet"):
        fit.extrema()


def test_a_periodic_peak_may_lie_across_the_seam():
    fit = si.SplineOLS(noisy(np.cos(2 * np.pi * X), 0.3), X, knots=3, periodic=True).fit()
    peak = fit.extrema().set_index("kind").loc["max"]
    assert len(fit.extrema()) == len(fit.crossings(0)) == 2
    assert peak.lower < round(peak.x) < peak.upper < peak.lower + 0.1


def test_other_variables_and_transforms():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"dose": np.exp(4 * X), "z": rng.normal(size=X.size)})
    table["y"] = noisy(np.sin(3 * X)) + table.z
    fit = si.SplineOLS.from_formula("y ~ rcs(np.log(dose), 4) + z", table).fit()
    (peak,) = fit.extrema(at={"z": 1}).itertuples()
    assert peak.lower < np.exp(4 * np.pi / 6) < peak.upper
    assert fit.predict({"dose": peak.x, "z": 1}).item() == pytest.approx(peak.value)
    assert fit.predict({"dose": peak.x, "z": 1}, 1).item() == pytest.approx(0, abs=1e-8)
    limits = fit.crossings(1.5, at={"z": 1}).iloc[0]
    band = fit.get_prediction({"dose": limits[["lower", "upper"]], "z": 1}).conf_int()
    assert_allclose([band[0, 1], band[1, 0]], 1.5, atol=1e-6)
    halfway = fit.crossings(0.5, reference=1).iloc[0]
    assert fit.get_contrast(halfway.upper, 1).conf_int()[0, 0] == pytest.approx(0.5, abs=1e-6)
    assert_allclose(fit.predict(fit.crossings(0.5, "rcs").x.to_numpy(), term="rcs"), 0.5)
    with pytest.raises(si.InputError, match="depends on z"):
        fit.crossings(0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fit",
    [
        lambda y, x: si.SplineOLS(y, x, knots=8).fit_backward(),
        lambda y, x: si.SplineOLS(y, x, knots=2, degree=2).fit_free_knots(restarts=0),
        lambda y, x: si.SplineOLS(y, x, knots=3, noise="correlated").fit(cov_type="HC3"),
        *(
            lambda y, x, kind=kind: kind(y, x).fit()
            for kind in (
                si.AutoSpline,
                si.SmoothingSpline,
                si.DierckxSpline,
                si.IchidaSpline,
                si.GeDS,
            )
        ),
    ],
)
def test_every_model_answers_over_dates_after_selection_and_when_loaded(fit, tmp_path):
    days = pd.date_range("2020-01-01", periods=X.size)
    fit = fit(noisy(np.sin(np.pi * X), 0.05), days).resample(20)
    loaded = si.load(fit.save(tmp_path / "fit.json"))
    for after in (False, True):
        peaks, halves = fit.extrema(post_selection=after), fit.crossings(0.5, post_selection=after)
        assert len(peaks) == 1 and abs(peaks.x[0] - days[60]).days < 12
        assert_allclose((halves.x - days[0]).dt.days, [20, 99], atol=3)
        assert (halves.lower < halves.x).all() and (halves.x < halves.upper).all()
        pd.testing.assert_frame_equal(
            loaded.extrema(post_selection=after), peaks, check_dtype=False
        )
        rise = loaded.get_contrast(days[60], days[10], post_selection=after)
        slope = fit.average_slope(days[10], days[60], post_selection=after)
        assert_allclose([rise.estimate[0], rise.se[0]], [50 * slope.estimate, 50 * slope.se])
    assert loaded.test_linear() == fit.test_linear() and fit.test_linear().pvalue < 1e-6
