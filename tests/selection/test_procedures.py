"""Resampling runs the very procedure that the model ran, on other responses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.selection.procedure import Warm
from tests.models.test_contract import WEIGHTS, X, Y, fit_with  # noqa: F401
from tests.models.test_parametric import eight

GRID = np.linspace(X.min(), X.max(), 60)
# Simulated. Its knots, degree and smoothness all differ from those of Y.
OTHER = np.abs(X - 7.3) + 0.2 * np.random.default_rng(1).normal(size=X.size) / np.sqrt(WEIGHTS)
COVARIANCES = [{}, {"cov_type": "HC3"}]


def run_again(results, y, warm):
    """Return the curve on the grid that a fit's own procedure gives for a response."""
    fit = results._fit
    start = Warm(fit.problem, fit.outcome) if warm else None
    rng = np.random.default_rng(0)
    found = fit.procedure.run(fit.problem.with_endog(y), fit.start, rng=rng, warm=start).estimate
    design, coefficients = found.design, found.coefficients
    if warm:
        design, coefficients = fit.procedure.compact(found, start)
    return design.rows_at({"x": GRID}, GRID.size) @ coefficients


@pytest.mark.slow
@pytest.mark.parametrize("covariance", COVARIANCES)
def test_run_again_it_gives_a_fresh_fit(fit_with, covariance):  # noqa: F811
    fit, fresh = (fit_with(y, X, weights=WEIGHTS, covariance=covariance) for y in (Y, OTHER))
    assert_allclose(run_again(fit, Y, warm=False), fit.predict(GRID), atol=1e-9)
    assert_allclose(run_again(fit, OTHER, warm=False), fresh.predict(GRID), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("covariance", COVARIANCES)
def test_the_shortcuts_of_a_refit_keep_the_fit(fit_with, covariance):  # noqa: F811
    fit, fresh = (fit_with(y, X, weights=WEIGHTS, covariance=covariance) for y in (Y, OTHER))
    kind = fit.selection and fit.selection.path.kind
    # These stop early or keep fewer knots, which moves the curve by a sliver of the noise of 0.2.
    slack = {"free": 0.01, "auto": 0.01, "smoothness": 1e-3, "target": 1e-4}.get(kind, 1e-8)
    assert_allclose(run_again(fit, Y, warm=True), fit.predict(GRID), atol=slack)
    if kind != "auto":
        assert_allclose(run_again(fit, OTHER, warm=True), fresh.predict(GRID), atol=slack)


@pytest.mark.slow
def test_a_refit_of_the_average_moves_its_jump():
    x, rng = np.linspace(X.min(), X.max(), 300), np.random.default_rng(0)
    y, other = (2.0 * (x > at) + 0.1 * rng.normal(size=x.size) for at in (4, 4.7))
    fit, fresh = (si.AutoSpline(response, x).fit() for response in (y, other))
    assert_allclose(run_again(fit, other, warm=True), fresh.predict(GRID), atol=0.03)


def test_a_given_target_moves_with_the_noise_in_a_refit():
    fit = si.DierckxSpline(Y, X).fit(s=4)
    assert_allclose(run_again(fit, 3 * Y, warm=True), 3 * fit.predict(GRID), atol=1e-3)


def test_one_coordinate_of_a_curve_is_redrawn():
    points, t = np.array(eight(80)[0]), np.linspace(0, 1, 80)
    fit = si.ParametricSpline(points, parameter=t).fit_backward().by_axis[1]._fit
    points[:, 1] += 3 * np.maximum(t - 0.83, 0)
    fresh = si.ParametricSpline(points, parameter=t).fit_backward().by_axis[1]
    found = fit.procedure.run(fit.problem.with_endog(points[:, 1]), fit.start, rng=None)
    assert fresh.knots.tolist() != fit.estimate.design.margins[0].space.knots.tolist()
    assert_allclose(found.estimate.coefficients, fresh.params)


@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
def test_a_refit_in_the_pool_has_the_covariance_of_the_fit(search):
    results = getattr(si.SplineOLS(Y, X, knots=8), search)()
    fit = results._fit
    warm = Warm(fit.problem, fit.outcome)
    found = fit.procedure.run(fit.problem.with_endog(Y), fit.start, rng=None, warm=warm).estimate
    assert_allclose([found.deviance, found.edf], [results.ssr, results.edf])
    rows = found.design.rows_at({"x": GRID}, GRID.size)
    assert_allclose(found.se(rows), results.get_prediction(GRID).se_mean)
