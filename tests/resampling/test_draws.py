"""The responses that refits are given, and what the refits make of them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.resampling.draws import plan_draws
from tests.resampling.test_pilot import pilot_of
from tests.samples import wave

Y, X, WEIGHTS = wave(size=60)


def planned(results):
    """Return the pilot's values, the way to draw around them, and the fit that sets the scale."""
    fit, pilot = results._fit, pilot_of(results)
    span, rng = fit.procedure.span(fit.start), np.random.default_rng(0)
    draw = plan_draws(fit.problem, pilot, fit.estimate.design, span, fit.cov_type, rng)
    smooth = si.AutoSpline(Y, X, weights=WEIGHTS).fit()
    truth = pilot.at_rows(pilot.coefficients)
    assert_allclose(truth, smooth.fittedvalues, atol=1e-5)
    return truth, lambda rng: draw(pilot.coefficients, rng), smooth


def test_normal_draws_have_the_scale_of_the_pilot():
    truth, draw, smooth = planned(si.GeDS(Y, X, weights=WEIGHTS).fit())
    expected = np.random.default_rng(1).normal(truth, np.sqrt(smooth.scale / WEIGHTS))
    assert_allclose(draw(np.random.default_rng(1)).sample.endog, expected, atol=1e-6)


def test_wild_draws_make_up_for_what_the_pilot_used():
    model = si.SplineOLS(Y, X, knots=6, weights=WEIGHTS)
    truth, draw, smooth = planned(model.fit_backward(cov_type="HC1"))
    errors = draw(np.random.default_rng(1)).sample.endog - truth
    assert_allclose(errors**2, (Y - truth) ** 2 * Y.size / smooth.df_resid, rtol=1e-6)


def test_compressed_draws_leave_the_residual_sum_of_whole_ones():
    model, rng = si.SplineOLS(Y, X, knots=2, weights=WEIGHTS), np.random.default_rng(1)
    truth, draw, smooth = planned(model.fit_backward())
    bias = si.SplineOLS(truth, X, knots=2, weights=WEIGHTS).fit().ssr
    sums = [draw(rng).fit(model._spec.design).deviance for _ in range(400)]
    assert_allclose(np.mean(sums), bias + (Y.size - 6) * smooth.scale, rtol=0.03)


@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
def test_refits_on_compressed_rows_choose_their_own_knots(search):
    model = si.SplineOLS(Y, X, knots=9, degree=1, weights=WEIGHTS)
    refits, pool = getattr(model, search)().resample(20).refits, model.fit().knots
    kinks = []
    for design, coefficients in refits.groups:
        left, at, right = (
            design.rows_at({"x": pool + step}, 9) @ coefficients for step in (-0.01, 0, 0.01)
        )
        kinks += map(tuple, np.abs(left - 2 * at + right).T > 1e-9)
    assert len(kinks) == 20 and len(set(kinks)) > 2
