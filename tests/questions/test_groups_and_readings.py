"""Differences between groups' curves, significant regions, and calibration."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spline_inference as si

_rng = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": _rng.uniform(1, 7, 600), "z": _rng.normal(size=600), "g": ["a", "b"] * 300}
)
DATA["gap"] = np.where(DATA.g == "b", np.sin(DATA.x), 0)
DATA["noise"] = _rng.normal(0, 0.3, 600)
DATA["y"] = DATA.x + DATA.z + DATA.gap + DATA.noise
GROUPS = {"at": {"g": "b"}, "reference": {"g": "a"}}


@pytest.fixture(scope="module", params=["rcs(x, 7) * g + z", "s(x, by=g) + z"])
def fit(request, tmp_path_factory):
    fit = si.SplineGAM.from_formula(f"y ~ {request.param}", DATA).fit()
    return si.load(fit.save(tmp_path_factory.mktemp("fit") / "fit.json"))


def gaps(fit, x):
    return fit.get_contrast({"x": x, "g": "b"}, {"g": "a"})


@pytest.mark.slow
def test_every_question_takes_a_reference_group(fit):
    found = fit.crossings(**GROUPS)
    assert_allclose(found.x, [np.pi, 2 * np.pi], atol=0.2)
    assert_allclose(gaps(fit, found.lower).pvalues, 0.05, 1e-4)
    turns = fit.extrema(**GROUPS)
    assert turns.kind.iloc[-1] == "min" and turns.value.iloc[-1] == pytest.approx(-1, abs=0.15)
    x = np.linspace(2, 5, 3001)
    heights = gaps(fit, x).estimate
    assert fit.integral(2, 5, **GROUPS).estimate == pytest.approx(np.trapezoid(heights, x))
    assert fit.average_slope(2, 5, **GROUPS).estimate == pytest.approx(
        (heights[-1] - heights[0]) / 3
    )


def test_regions_end_where_the_simultaneous_band_meets_zero(fit):
    regions = fit.significant_regions(reference={"g": "a"})
    assert regions.sign.tolist()[:2] == [1, -1] and 2.7 < regions.end[0] < np.pi < regions.start[1]
    x = np.append(regions.end[0], np.linspace(DATA.x.min(), DATA.x.max(), 300))
    band = gaps(fit, x).summary_frame(simultaneous=True)
    assert band.pvalue[0] == pytest.approx(0.05, abs=0.01)


def test_a_rise_is_in_the_users_column():
    fit = si.SplineOLS.from_formula("y ~ rcs(I(1 / x), 3) + z", DATA).fit()
    regions = fit.significant_regions(derivative=1)
    assert regions.sign.iloc[-1] == 1 and regions.end.iloc[-1] == pytest.approx(DATA.x.max())


def test_a_difference_that_depends_on_another_column_needs_it():
    fit = si.SplineOLS.from_formula("y ~ (rcs(x, 4) + z) * g", DATA).fit()
    with pytest.raises(si.InputError, match="depends on z"):
        fit.significant_regions(**GROUPS)


def test_curves_are_alike_if_they_differ_only_in_level():
    def tests(y):
        return si.SplineGAM.from_formula("y ~ s(x, by=g)", DATA.assign(y=y)).fit().test_terms()

    shifted = tests(np.sin(DATA.x) + (DATA.g == "a") + DATA.noise).pvalue
    assert shifted["g"] < 1e-9 and shifted["s(x, by=g): differences"] > 0.05
    assert tests(DATA.x + DATA.gap / 3 + DATA.noise).pvalue["s(x, by=g): differences"] < 1e-4


@pytest.mark.parametrize("replicates", [1, 4])
def test_calibrating_a_line_gives_fiellers_limits(replicates):
    x, y = DATA.x[:20], (3 - 2 * DATA.x + DATA.noise)[:20]
    fit = si.SplineOLS(y, x, knots=0, degree=1).fit()
    line, reading, t = stats.linregress(x, y), -4.0, stats.t.isf(0.025, 18)
    # (reading - mean y - slope d)^2 = t^2 s^2 (1 / m + 1 / n + d^2 / Sxx), for d = x - mean x.
    gap, allowed = reading - y.mean(), t**2 * fit.scale
    quadratic = line.slope**2 - allowed / (20 * np.var(x)), -2 * gap * line.slope
    limits = np.roots([*quadratic, gap**2 - allowed * (1 / replicates + 1 / 20)])
    expected = x.mean() + np.array([gap / line.slope, *np.sort(limits)])
    found = fit.inverse_predict(reading, replicates=replicates)
    assert_allclose(found[["x", "lower", "upper"]].iloc[0], expected, 1e-6)


def test_thousands_of_readings_keep_their_labels():
    fit = si.SplineGLM.from_formula(
        "np.exp(y / 9) ~ rcs(np.log(x), 3) + z", DATA, family="gamma"
    ).fit()
    x = np.linspace(DATA.x.min(), DATA.x.max(), 5000)
    readings = fit.predict(pd.DataFrame({"x": x, "z": 1.0}, index=np.arange(5000) + 7))
    found = fit.inverse_predict(readings, at={"z": 1})
    assert found.index.equals(readings.index)
    assert_allclose(found.x, x, 1e-8)
    ends = fit.get_prediction({"x": found.lower[2000:2003], "z": 1}).conf_int(obs=True)
    assert_allclose(ends[:, 1], readings[2000:2003], 1e-6)


def test_readings_with_no_solution_or_with_two_are_told():
    fit = si.SplineOLS((DATA.x - 3) ** 2 + DATA.noise, DATA.x, knots=0, degree=2).fit()
    with (
        pytest.warns(si.ExtrapolationWarning, match="99"),
        pytest.warns(si.AssumptionWarning, match="two or more"),
    ):
        found = fit.inverse_predict([9, 1, 99, np.nan])
    assert found.solutions.tolist() == [1, 2, 0, 0] and found.x.isna().tolist() == [0, 1, 1, 1]
    assert found.lower[1] < 2 and found.upper[1] > 4
