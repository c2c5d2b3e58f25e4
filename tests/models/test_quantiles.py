import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import spline_inference as si


@given(st.lists(st.integers(-5, 5) | st.floats(-1e6, 1e6, width=32), min_size=5, max_size=120))
def test_the_quantile_function_always_rises(values):
    assume(np.ptp(values) > 1e-3)
    assert (np.diff(si.smooth_quantiles(values).ppf(np.linspace(0, 1, 500))) >= 0).all()


@pytest.mark.parametrize("law", [stats.norm(3, 2), stats.expon(), stats.beta(0.5, 0.5)])
def test_it_recovers_a_distribution(law):
    fit, q = si.smooth_quantiles(law.rvs(5000, random_state=0)), np.linspace(0.02, 0.98, 25)
    assert_allclose(law.cdf(fit.ppf(q)), q, atol=0.025)
    assert_allclose(fit.cdf(fit.ppf(q)), q, atol=1e-12)
    x = fit.ppf(q)
    assert_allclose(fit.pdf(x), (fit.cdf(x + 1e-7) - fit.cdf(x - 1e-7)) / 2e-7, rtol=1e-4)
    assert_allclose([fit.mean(), fit.std()], [law.mean(), law.std()], rtol=0.04)
    assert stats.kstest(fit.rvs(2000, seed=1), fit.cdf).pvalue > 0.01
    assert_allclose(fit.cdf([-99, np.nan, 99]), [0, np.nan, 1])
    assert fit.pdf(99) == 0 and fit.rvs() == fit.rvs()
    assert "pvalue" not in fit.selection.steps and "Quantile" in fit.summary().as_text()


def test_a_constant_sample_is_refused():
    with pytest.raises(si.InputError, match="not all equal"):
        si.smooth_quantiles([2] * 9)
