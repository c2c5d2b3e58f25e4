"""The average of a term's forms, and the prior that weighs them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.basis.penalty import Smoothing
from spline_inference.engine import forms
from spline_inference.engine.forms import Odds

from .conftest import started

X = np.linspace(0, 1, 80)
NOISE = np.random.default_rng(0).normal(size=80)


def test_the_fit_and_its_covariance_are_those_of_the_mixture():
    data = {"x": X, "y": np.sin(5 * X) + 0.5 * NOISE, "w": 1 + X}
    fit = started("y ~ s(x)", data).searched()
    (average,), scale = fit.terms[0].averages, fit.terms[0].averages[0].leader.posterior.scale
    assert np.count_nonzero(average.weights) > 2
    mean = average.weights @ [form.values for form in average.forms]
    assert_allclose(fit.values[1], mean, atol=0.01 * np.sqrt(scale))

    rows, variance = average.space.rows(X), 0
    for form, weight in zip(average.forms, average.band_weights, strict=True):
        if weight:
            within = np.sum((rows @ form.mean_and_root(average.space)[1]) ** 2, axis=1)
            variance += weight * (scale * within + (form.values - mean) ** 2)
    results = si.SplineGAM.from_formula("y ~ s(x)", data, weights="w").fit()
    ratios = results.get_prediction(data, term="s(x)").se_mean ** 2 / variance
    # The rest is the error of the smoothness.
    assert ratios.min() > 0.95 and ratios.max() < 1.5


@pytest.mark.slow
def test_a_bend_enters_gradually_and_a_plain_line_is_exact():
    fits = [
        si.AutoSpline(3 * X + size * (X - 0.5) ** 2 + NOISE, X, noise="independent").fit()
        for size in np.linspace(0, 6, 61)
    ]
    assert_allclose(fits[0].fittedvalues, np.polyval(np.polyfit(X, 3 * X + NOISE, 1), X), atol=1e-8)
    assert fits[-1].edf > 2.7
    moves = np.diff([fit.fittedvalues for fit in fits], axis=0)
    assert np.abs(moves / fits[-1].get_prediction().se_mean).max() < 0.5


@pytest.mark.parametrize("adaptive", [True, False])
def test_the_odds_of_the_kinds_add_up(adaptive):
    kinds = [forms.PARABOLA, forms.EVEN, forms.EVEN_THIRD]
    kinds += [forms.ADAPTIVE, forms.ADAPTIVE_THIRD] if adaptive else []
    odds, smoothing = Odds(effect=4, bends=3, breaks=0.1), Smoothing(True, adaptive, None)
    line, bends = odds.of(forms.LINE, smoothing), sum(odds.of(kind, smoothing) for kind in kinds)
    assert_allclose([line + bends, bends / line], [4, 3])
