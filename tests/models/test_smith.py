"""The printed results of Smith (1982) on the Indy 500 data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from benchmarks.signals import sample
from tests.twins import PreciseRegression


def model(indy, degree):
    return si.SplineOLS(indy.speed, indy.x, knots=[7.5, 33.5], degree=degree, bounds=(0, 62))


def to_digits(found, printed, digits):
    assert_allclose(found, printed, rtol=0, atol=0.6 * 10.0**-digits)


def test_a_cubic_loses_both_knots(indy):
    fit = model(indy, 3).fit_backward(f_remove=8)
    steps, tests = fit.selection.steps, fit.selection.tests
    to_digits(steps.sse, [385.29008218, 387.83908771, 396.52533411], 8)
    to_digits(steps.mse, [7.86306290, 7.75678175, 7.77500655], 8)
    to_digits(tests, [[1.41909767, 0.32417463], [1.11982607, np.nan]], 8)
    assert list(steps.decision) == ["drop 33.5", "drop 7.5", "end"]
    to_digits(fit.params, [74.74373319, 110.79327327, 113.63057381, 161.44053672], 8)
    to_digits(fit.bse, [1.567531, 3.105715, 3.168052, 1.538074], 6)


def test_a_broken_line_keeps_the_second_war(indy):
    fit = model(indy, 1).fit_backward(f_remove=8)
    to_digits(fit.selection.steps.sse, [453.46808846, 503.34322235], 8)
    to_digits(fit.selection.tests, [[5.60928518, 16.27042823], [np.nan, 9.83428353]], 8)
    assert list(fit.selection.steps.decision) == ["drop 7.5", "end"]
    to_digits(fit.params, [78.150963, 115.820358, 157.041277], 6)
    to_digits(fit.bse, [1.128546, 0.915531, 1.140981], 6)


def test_order_reduction_stops_at_a_broken_line(indy):
    fit = model(indy, 3).fit_reduced_order(f_remove=4)
    steps = fit.selection.steps
    to_digits(steps.sse_smoothest, [385.29008218, 376.65994630, 453.46808846, 6070.37277252], 8)
    to_digits(steps.sse[:3], [348.34966208, 368.45371260, 328.52409313], 8)
    to_digits(steps.F[:3], [1.27322583, 3.69172563, 285.46925596], 8)
    assert list(steps.decision[:3]) == ["reduce", "reduce", "stop"]
    to_digits(fit.params, [73.616759, 88.495776, 114.979617, 157.478462], 6)
    to_digits(fit.bse, [2.198884, 1.117240, 0.946553, 1.109014], 6)
    test = model(indy, 3).fit().test_order()
    assert (test.df_num, test.df_denom) == (3, 47)


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "count"), [(3, 39), (7, 30)])
def test_every_step_of_the_hard_case_matches_eighty_digits(degree, count):
    x, y, _ = sample("ww", 1)
    spline = si.SplineOLS(y, x, knots=count, degree=degree, placement="uniform")
    knots, selection = spline.fit().knots, spline.fit_backward().selection
    twin = PreciseRegression(y, x, knots, degree)
    for knot in range(count):
        twin.sweep(knot)
    assert len(selection.tests) > count - 6
    for step, tests in zip(selection.steps.itertuples(), selection.tests.to_numpy(), strict=False):
        inside = sorted(knot for knot in twin.inside if knot >= 0)
        assert_allclose(tests[inside], [twin.f(knot) for knot in inside], rtol=1e-6)
        assert step.knot == knots[min(inside, key=twin.f)]
        twin.sweep(min(inside, key=twin.f))
