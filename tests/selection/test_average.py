import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from tests.samples import wave

Y, X, WEIGHTS = wave()


@pytest.fixture(scope="module")
def fit():
    return si.AutoSpline(Y, X, weights=WEIGHTS).fit()


def test_the_curve_has_the_mean_and_variance_of_the_mixture(fit):
    average, new = fit._fit.outcome.state, np.linspace(1, 9, 9)
    centre = np.average(Y, weights=WEIGHTS)
    unit, weights, means, variances = np.average((Y - centre) ** 2, weights=WEIGHTS), [], [], []
    for weight, member in average.members:
        rows = member.space.rows((new - X.min()) / np.ptp(X)).toarray()
        weights.append(weight)
        means.append(centre + np.sqrt(unit) * rows @ member.fit.coefficients)
        variances.append(fit.scale / WEIGHTS.mean() * np.sum((rows @ member.fit.root) ** 2, axis=1))
    mean, found = np.dot(weights, means), fit.get_prediction(new)
    assert len(weights) > 1
    assert_allclose(found.predicted_mean, mean)
    assert_allclose(found.se_mean**2, np.dot(weights, variances + (means - mean) ** 2))


def test_weights_fall_exponentially_with_mallows_risk(fit):
    average = fit._fit.outcome.state
    risks = np.array(
        [
            own.fit.deviance / average.variance
            + 2 * (own.fit.edf + own.charge)
            + 3 * own.swing(average.cells)
            for own in average.tried
        ]
    )
    odds = np.exp(-risks / 10)
    odds *= odds >= 0.02 * odds.max()
    assert_allclose(average.weights, odds / odds.sum())
