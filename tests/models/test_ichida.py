import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import spline_inference as si
from tests.samples import wave


def test_the_rounded_sine():
    x = np.arange(41.0)
    fit = si.IchidaSpline(np.round(np.sin(np.radians(x)), 4), x).fit()
    s_e = fit.selection.steps.set_index("intervals").s_e
    printed = [4.49815e-5, 5.46367e-8, 1.42116e-9, 1.05804e-9, 1.05728e-9]
    assert [float(f"{value:.5e}") for value in s_e[[1, 4, 10, 12, 14]]] == printed
    assert 11 <= fit.knots.size + 1 <= 14


def test_it_looks_past_the_pauses_of_powells_peak():
    x, chosen, sequences = np.arange(0.005, 1, 0.01), [], []
    for seed in range(9):
        y = 1 / (0.01 + (x - 0.3) ** 2) + np.random.default_rng(seed).normal(0, 2, 100)
        fit = si.IchidaSpline(y, x, bounds=(0, 1)).fit()
        chosen.append(fit.knots.size + 1)
        sequences.append(fit.selection.steps.s_e[[3, 4, 6, 7]])
    assert min(chosen) >= 10 and np.median(chosen) <= 14
    assert_allclose(np.median(sequences, axis=0), [127, 128, 13, 26], rtol=0.1)


def test_params_are_the_ordinates():
    y, x, weights = wave()
    fit = si.IchidaSpline(y, x, weights=weights).fit(intervals=6)
    ends = np.linspace(x.min(), x.max(), 7)
    twin = sm.WLS(y, CubicSpline(ends, np.eye(7), bc_type="natural")(x), weights=weights).fit()
    assert_allclose([fit.params, fit.bse], [twin.params, twin.bse])
    assert_allclose(fit.predict(ends), fit.params)
    assert fit.selection is None


def test_a_long_pause_before_a_fast_wave():
    x = np.linspace(0, 1, 1000)
    y = np.sin(120 * x) + 0.2 * np.random.default_rng(0).normal(size=1000)
    assert si.IchidaSpline(y, x).fit().scale < 0.05
