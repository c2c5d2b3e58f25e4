import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import make_lsq_spline

import spline_inference as si
from spline_inference.solve.banded import BandedFactor
from spline_inference.solve.intervals import group_by_interval
from tests.samples import mixed


@given(st.integers(1, 5), st.integers(0, 90), st.integers(0, 99))
def test_banded_qr_matches_dense_least_squares(width, extra, seed):
    rng, size = np.random.default_rng(seed), width + extra
    first = np.repeat(np.arange(extra + 1), width + 1)
    values, y = rng.normal(size=(first.size, width)), rng.normal(size=first.size)
    dense = np.zeros((first.size, size))
    np.put_along_axis(dense, first[:, None] + np.arange(width), values, axis=1)
    coefficients, ssr = np.linalg.lstsq(dense, y)[:2]
    factor = BandedFactor.of(first, values, y, size)
    assert_allclose(factor.coefficients, coefficients, atol=1e-9)
    assert_allclose(factor.ssr, ssr[0])


def test_grouping_puts_a_knot_in_the_interval_on_its_right():
    breaks = np.r_[0, np.sort(np.random.default_rng(0).uniform(size=9)), 1]
    near = np.r_[breaks, np.nextafter(breaks[1:], -1), np.nextafter(breaks[:-1], 2)]
    x = np.r_[near, np.random.default_rng(1).uniform(size=9000)]
    order, edges = group_by_interval(x, breaks)
    expected = np.searchsorted(breaks[1:-1], x[order], side="right")
    assert (np.repeat(np.arange(10), np.diff(edges)) == expected).all()


@pytest.mark.parametrize("size", [300, 3_000, 60_000, 1_200_000])
def test_every_size_of_interval_matches_scipy(size):
    rng = np.random.default_rng(size)
    x, weights = rng.beta(1, 2, size), rng.uniform(0.5, 2, size)
    y = np.sin(9 * x) + rng.normal(size=size)
    fit = si.SplineOLS(y, x, knots=7, weights=weights).fit()
    order, spline = np.argsort(x), fit.to_bspline()
    twin = make_lsq_spline(x[order], y[order], spline.t, w=np.sqrt(weights[order]))
    assert_allclose(fit.params, twin.c, atol=1e-10)
    assert_allclose(fit.ssr, np.sum(weights * (y - twin(x)) ** 2), rtol=1e-11)


def test_hundreds_of_levels_beside_a_spline():
    data = mixed(1_200).assign(g=np.arange(1_200) % 320)
    fit = si.SplineOLS.from_formula("y ~ bspline(x, [2, 4], degree=1) + C(g)", data).fit_backward()
    twin = smf.ols("y ~ bs(x, knots=[4], degree=1) + C(g)", data).fit()
    assert_allclose(fit.fittedvalues, twin.fittedvalues)
