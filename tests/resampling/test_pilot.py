import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from benchmarks.scenarios import autoregressive
from spline_inference.resampling.pilot import _ridged, _share, find_pilot
from tests.samples import wave
from tests.twins import plus_design

Y, X, WEIGHTS = wave()
KINKED = Y - np.sin(X) + np.abs(X - 5)
CUBIC = Y - np.sin(X) + (X - 5) ** 3 / 20 - np.maximum(X - 5, 0) ** 3 / 5


def pilot_of(results):
    fit = results._fit
    return find_pilot(
        fit.problem, fit.estimate, fit.start, fit.cov_type, fit.procedure.from_pool, False
    )


def test_the_truths_scatter_as_autosplines_curve_does():
    pilot = pilot_of(si.SplineOLS(KINKED, X, degree=1, weights=WEIGHTS).fit_backward())
    twin = si.AutoSpline(KINKED, X, weights=WEIGHTS).fit().get_prediction()
    truths = pilot.at_rows(pilot.truths(4_000, np.random.default_rng(0)))
    assert_allclose(truths.mean(axis=1), twin.predicted_mean, atol=1e-6)
    assert_allclose(truths.std(axis=1), twin.se_mean, rtol=0.07)


def test_the_pilot_does_not_follow_correlated_errors():
    x = np.linspace(0, 1, 200)
    y = x + 0.3 * autoregressive(np.random.default_rng(0), 200, 0.6)
    pilot = pilot_of(si.SplineOLS(y, x, degree=1).fit_backward())
    assert pilot.rows.noise.correlated and pilot.smooth.edf < 5 < si.SmoothingSpline(y, x).fit().edf


@pytest.mark.parametrize(
    ("y", "degree", "from_pool", "share"),
    [
        (KINKED, 1, False, 0.7),
        (CUBIC, 3, True, 0.4),
        (CUBIC, 3, False, 0),
        # One knot cannot follow a wave, and so loses by BIC.
        (Y, 1, True, 0),
    ],
)
def test_the_share_of_the_fit_in_the_pilot(y, degree, from_pool, share):
    fit = si.SplineOLS(y, X, knots=[5], degree=degree, weights=WEIGHTS).fit()
    problem, rich = fit._fit.problem, si.SplineOLS(y, X, knots=15)._spec.design
    assert _share(problem, fit._estimate, _ridged(problem, rich, np.inf), from_pool) == share


@pytest.mark.parametrize("most", [np.inf, 6])
def test_the_ridge_has_the_least_gcv_within_its_limit(most):
    knots = np.linspace(0, 10, 22)[1:-1]
    spec = si.SplineOLS(Y, X, knots=knots, degree=1, bounds=(0, 10), weights=WEIGHTS)._spec
    found, roots = _ridged(spec.problem, spec.design, most), np.sqrt(WEIGHTS)
    rows, y = roots[:, None] * plus_design(X, [(knot, 1) for knot in knots], 1), roots * Y
    unit = np.median(np.sqrt(np.diag(np.linalg.inv(rows.T @ rows))[2:]))
    penalty, fits = np.diag([0, 0] + [unit**-2] * knots.size), []
    for lam in 10 ** np.arange(-3, 8, 0.25):
        hat = rows @ np.linalg.solve(rows.T @ rows + lam * penalty, rows.T)
        fits.append((np.sum((y - hat @ y) ** 2), np.trace(hat)))
    allowed = [(ssr / (y.size - edf) ** 2, ssr, edf) for ssr, edf in fits if edf <= most]
    assert_allclose([found.deviance, found.edf], min(allowed)[1:], rtol=1e-6)
