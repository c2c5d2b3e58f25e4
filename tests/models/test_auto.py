import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spline_inference as si
from benchmarks import auto, signals
from tests.samples import wave


@pytest.mark.parametrize("size", [400, 200_000])
def test_it_finds_a_kink_and_a_jump(size):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=size)
    truth = 3 * np.abs(x - 0.3) + (x > 0.7123)
    fit = si.AutoSpline(truth + 0.05 * rng.normal(size=size), x).fit()
    assert list(fit.features.kind) == ["kink", "jump"]
    assert_allclose(fit.features[["x", "size"]], [[0.3, 6], [0.7123, 1]], rtol=0.04)
    assert np.mean((fit.fittedvalues - truth) ** 2) < 30 * 0.05**2 / size
    assert "1 jump and 1 kink" in " ".join(fit.summary().notes)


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
    assert max(ratios) <= 1.25 and np.exp(np.mean(np.log(ratios))) <= 0.85


@pytest.mark.slow
def test_lines_and_coverage():
    assert auto.plain_share(3, 100, 150) >= 0.9
    assert 0.93 <= auto.coverage("f2", range(60)) <= 0.97
