import numpy as np
from numpy.testing import assert_allclose
from scipy.special import expit

import spline_inference as si
from tests.samples import wave

Y, X, WEIGHTS = wave()


def test_the_curve_has_the_mean_and_variance_of_the_mixture():
    fit, new = si.AutoSpline(Y, X, weights=WEIGHTS, noise="independent").fit(), np.linspace(1, 9, 9)
    members = fit._fit.outcome.state.tried[1:]
    weights, fits = [own.weight for own in members], [own.fit.estimate for own in members]
    rows = fits[0].design.rows_at({"x": new}, new.size)
    means = np.array([rows @ own.coefficients for own in fits])
    variances = np.array([fit.scale * own.bread.variances(rows) for own in fits])
    mean, found = np.dot(weights, means), fit.get_prediction(new)
    assert np.count_nonzero(weights) > 1
    assert_allclose(found.predicted_mean, mean)
    assert_allclose(found.se_mean**2, np.dot(weights, variances + (means - mean) ** 2))

    adaptive = np.array(
        [expit((members[at].fit.score - members[at + 1].fit.score + 3) / 2) for at in (0, 2)]
    )
    within, scale = np.c_[1 - adaptive, adaptive], fit._fit.outcome.state.curves.curve.scale
    risks = np.sum(
        within * np.reshape([own.deviance / scale + 3 * own.edf for own in fits], (2, 2)), 1
    )
    third = expit((risks[0] - risks[1]) / 8)
    odds = np.ravel(within * [[1 - third], [third]])
    odds *= odds >= 0.02
    assert_allclose(weights, odds / odds.sum())


def test_a_constant_is_the_mean_with_the_band_of_a_line():
    y = np.random.default_rng(3).normal(size=X.size)  # simulated
    fit, line = si.AutoSpline(y, X, noise="independent").fit(), si.SplineOLS(y, X, degree=1).fit()
    assert fit.edf == 1
    assert_allclose(fit.fittedvalues, y.mean())
    assert (fit.get_prediction().se_mean > 0.99 * line.get_prediction().se_mean).all()


def test_the_band_of_a_line_allows_for_a_bend():
    x = np.linspace(0, 1, 100)
    y = 3 * x + np.random.default_rng(1).normal(size=100)
    auto, line = si.AutoSpline(y, x).fit(), si.SplineOLS(y, x, degree=1).fit()
    np.testing.assert_allclose(auto.fittedvalues, line.fittedvalues)
    ratios = auto.get_prediction().se_mean / line.get_prediction().se_mean
    assert ((ratios > 1.03) & (ratios < 1.5)).all()
