import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spline_inference as si
from benchmarks import auto, noise, scenarios, signals
from tests.samples import wave


@pytest.mark.parametrize("size", [400, pytest.param(200_000, marks=pytest.mark.slow)])
def test_it_finds_a_kink_and_a_jump(size):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=size)
    truth = 3 * np.abs(x - 0.3) + (x > 0.7123)
    fit = si.AutoSpline(truth + 0.05 * rng.normal(size=size), x).fit()
    assert list(fit.features.kind) == ["kink", "jump"]
    assert_allclose(fit.features[["x", "size"]], [[0.3, 6], [0.7123, 1]], rtol=0.04)
    assert np.mean((fit.fittedvalues - truth) ** 2) < 30 * 0.05**2 / size
    assert "1 jump and 1 kink" in " ".join(fit.summary().notes)


def test_the_curve_breaks_exactly_at_its_features():
    x = np.linspace(0, 1, 500)
    truth = np.sin(7 * x) + 15 * np.maximum(x - 0.3, 0) - 2 * (x > 0.7)
    fit = si.AutoSpline(truth + 0.03 * np.random.default_rng(0).normal(size=500), x).fit()
    found = fit.features
    assert_allclose(fit.knots[fit.continuity < 2], found.x)
    assert ((found.lower <= [0.3, 0.7]) & (found.upper >= [0.3, 0.7])).all()
    assert (found.upper - found.lower < 0.02).all()
    sides = [
        np.diff(fit.predict(at + np.array([-1e-9, 1e-9]), k))
        for at, k in zip(found.x, (1, 0), strict=True)
    ]
    assert_allclose(np.ravel(sides), found["size"], rtol=1e-6)


def test_data_without_noise_give_their_own_corners():
    x = np.linspace(0, 10, 60)
    found = si.AutoSpline(np.clip(x, 3.03, 7.1), x).fit().features
    assert list(found.kind) == ["kink", "kink"]
    assert_allclose(found[["x", "size"]], [[3.03, 1], [7.1, -1]], atol=1e-5)


def test_the_nile_falls_once_after_1898():
    nile = sm.datasets.nile.load_pandas().data
    ((kind, year, size, lower, upper),) = (
        si.AutoSpline(nile.volume, nile.year).fit().features.values
    )
    assert (kind, year) == ("jump", 1898.5) and 1894 <= lower <= 1898 < upper <= 1903
    assert_allclose(size, nile.volume[28:].mean() - nile.volume[:28].mean())


def test_it_stays_with_the_data_on_the_way_to_a_lone_income():
    engel = sm.datasets.engel.load_pandas().data
    fit = si.AutoSpline(engel.foodexp, engel.income).fit()
    found = fit.get_prediction(np.linspace(400, 4950, 200))
    assert fit.features.empty and fit.noise.kinds == ("unequal",)
    beyond = (found.predicted_mean.max() - engel.foodexp.max()) / np.ptp(engel.foodexp)
    assert (np.diff(found.predicted_mean) > 0).all() and beyond < 0.25
    assert found.conf_int()[-1, 0] < engel.foodexp[engel.income.idxmax()]
    assert found.se_mean[-1] > 20 * found.se_mean[20]


@pytest.mark.parametrize("far", [np.linspace(21, 22, 40), [1000.0]], ids=["gap", "lone"])
def test_it_is_calm_and_unsure_where_there_are_no_rows(far):
    x = np.r_[np.linspace(0, 1, 40), far]
    y = np.sin(4 * x) + np.random.default_rng(1).normal(0, 0.1, x.size)
    found = si.AutoSpline(y, x).fit().get_prediction(np.geomspace(1, far[0], 300))
    assert np.abs(found.predicted_mean).max() < 1.6 and found.se_mean.max() > 1


@pytest.mark.parametrize(
    ("truth", "sd"),
    [
        (2.0 ** np.arange(6), 0.1),
        (10 * np.sin(np.arange(9) * np.pi / 4), 0.2),
        ([0, 3, 4, 3, 0], 0.1),
        ([0, 0.1, 0.5, 5, 9.5, 10, 10.1], 0.1),
    ],
)
def test_it_follows_a_few_clearly_curved_rows(truth, sd):
    y = truth + sd * np.random.default_rng(0).normal(size=len(truth))
    fit = si.AutoSpline(y, np.arange(y.size)).fit()
    assert_allclose(fit.fittedvalues, truth, atol=4 * sd)
    assert fit.df_resid > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    "curve",
    [
        lambda x: np.sin(120 * x),
        lambda x: 3 * np.exp(-(((x - 0.5) / 0.01) ** 2)),
        lambda x: x // 0.2 % 2,
    ],
    ids=["fast wave", "spike", "steps"],
)
def test_a_sharp_signal_is_not_taken_for_noise(curve):
    x = np.linspace(0, 0.999, 300)
    fit = si.AutoSpline(curve(x) + 0.2 * np.random.default_rng(0).normal(size=300), x).fit()
    assert fit.noise.kinds == ("independent",) and np.std(fit.fittedvalues - curve(x)) < 0.13


@pytest.mark.parametrize("size", [10, 15, 20])
def test_a_blunder_among_few_rows_is_set_aside(size):
    x = np.linspace(0, 10, size)
    y = x**2 + np.random.default_rng(4).normal(0, 0.5, size)
    fit = si.AutoSpline(np.where(x == x[size // 2], 9999, y), x).fit()
    assert fit.noise.outliers[size // 2] and np.abs(fit.fittedvalues - x**2).max() < 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 13, 39])
def test_a_peak_is_not_taken_for_a_wander_that_swells(seed):
    rng = np.random.default_rng(seed)
    data = si.datasets.load("titanium").iloc[np.sort(rng.choice(49, 44, replace=False))]
    y = data.heat + 0.01 * (0, 1, 3)[seed % 3] * rng.normal(size=44)
    assert np.abs(si.AutoSpline(y, data.temperature).fit().resid).max() < 0.15


def test_a_yes_or_no_response_has_no_outliers():
    x = np.linspace(0, 1, 300)
    y = np.random.default_rng(0).binomial(1, 0.02 + 0.1 * x)
    fit = si.AutoSpline(y, x).fit()
    assert fit.noise.kinds == ("independent",)
    assert_allclose(fit.fittedvalues.mean(), y.mean())


def test_a_wide_gap_does_not_make_a_staircase():
    x = np.linspace(0, 10, 60)
    y = 2 * x + np.random.default_rng(0).normal(0, 0.2, 60)
    fit = si.AutoSpline(y, x + 1000 * (x > 5)).fit()
    assert np.std(fit.fittedvalues - 2 * x) < 0.1
    assert_allclose(fit.predict([2.0], derivative=1), 2, rtol=0.15)


def test_an_outlier_is_no_jump():
    x = np.linspace(0, 10, 60)
    y = np.abs(x - 4) + np.random.default_rng(0).normal(0, 0.2, 60) + 1000 * (x == x[30])
    assert not (si.AutoSpline(y, x).fit().features["size"].abs() > 5).any()


def test_a_missing_value_code_in_x_is_refused():
    with pytest.raises(si.InputError, match=r"0 to 58.*1e\+12.*drop the distant"):
        si.AutoSpline(np.sin(np.arange(60) / 9), np.r_[0:59, 1e12]).fit()


def test_a_smooth_curve_has_no_features():
    assert si.AutoSpline(*wave(size=500)[:2]).fit().features.empty


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::spline_inference.PerfectFitWarning")
@settings(max_examples=60)
@given(
    st.integers(5, 25),
    st.integers(0, 10**6),
    st.sampled_from([1, 3, 12]),
    st.sampled_from([0, 0.01, 1]),
)
def test_few_rows_with_ties_and_gaps(size, seed, digits, noise):
    rng = np.random.default_rng(seed)
    x = np.round(np.r_[0, 1, rng.uniform(size=size - 2) ** 3], digits)
    y = np.sin(5 * x) + noise * rng.normal(size=size)
    fit = si.AutoSpline(y, x).fit()
    assert fit.ssr <= fit.centered_tss * (1 + 1e-9) and fit.df_resid > 0
    assert np.abs(fit.predict(np.linspace(0, 1, 50))).max() < 30 * (1 + np.abs(y).max())
    assert "The curve is" in " ".join(fit.summary().notes)


@pytest.mark.slow
def test_accuracy_on_the_nine_signals():
    ratios = [
        auto.median_error("AutoSpline", signals, name) / best
        for name, best in signals.BEST_KNOWN.items()
    ]
    assert max(ratios) <= 1.25 and np.exp(np.mean(np.log(ratios))) <= 0.7


@pytest.mark.slow
def test_lines_and_coverage():
    assert auto.plain_share(3, 100, 150) >= 0.9
    assert 0.93 <= auto.coverage("f2", range(60)) <= 0.97


@pytest.mark.slow
@pytest.mark.parametrize(("name", "best"), scenarios.BEST_PEER.items())
def test_accuracy_under_awkward_noise(name, best):
    errors, covered = np.transpose([noise.error_and_coverage(name, seed) for seed in range(20)])
    assert np.median(errors) <= 1.5 * best and covered.mean() >= 0.9


@pytest.mark.slow
def test_a_line_seldom_gets_a_false_feature():
    cases = [(name, 100, seed) for name in scenarios.UNDER_A_LINE for seed in range(25)]
    assert np.mean([noise.has_false_feature(*case) for case in cases]) <= 0.05
