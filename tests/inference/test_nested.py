import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.inference.nested import sequential_sums
from tests.models.test_smoothing import Dense, tied
from tests.results.test_against_statsmodels import close
from tests.samples import wave
from tests.twins import line_f, plus_design


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_a_comparison_tests_the_extra_columns(cov_type):
    y, x, weights = wave()
    larger, smaller = (
        si.SplineOLS(y, x, knots=knots, degree=2, weights=weights).fit(cov_type=cov_type)
        for knots in ([3, 5, 7], [3])
    )
    design = plus_design(x, [(3, 2), (5, 2), (7, 2)], 2)
    twin = sm.WLS(y, design, weights).fit(cov_type=cov_type).f_test(np.eye(6)[4:])
    for restricted in (smaller, sm.WLS(y, design[:, :4], weights).fit()):
        assert_allclose(larger.compare_f_test(restricted), [twin.fvalue, twin.pvalue, 2], rtol=1e-6)


@pytest.mark.parametrize("lam", [0.3, 300])
def test_a_smoother_against_a_line(lam):
    y, x, weights = tied()
    twin = Dense(y, x, weights, lam)
    rows = np.sqrt(weights)[:, None] * twin.design
    expected = line_f(y, x, weights, weights @ twin.resid**2, rows @ twin.bread @ rows.T)
    found = si.SmoothingSpline(y, x, weights=weights).fit(lam=lam).test_order()
    # The traces of the hat matrix's powers come from numerical derivatives of the edf.
    assert_allclose([found.statistic, found.pvalue, found.df_num], expected, rtol=1e-5)


def test_sequential_sums_are_the_drops_in_the_residual_sum():
    y, x, z = wave()
    data = pd.DataFrame({"y": y, "x": x, "z": z})
    spec = si.SplineOLS.from_formula("y ~ z + bspline(x, [4], degree=1)", data)._spec
    design = np.c_[np.ones(x.size), z, x, np.maximum(x - 4, 0)]
    sums = [y @ y, *(sm.OLS(y, design[:, :count]).fit().ssr for count in (1, 2, 4))]
    found = list(sequential_sums(spec.problem, spec.design).values())
    close(found, np.c_[[1, 1, 2], -np.diff(sums)])


def test_lack_of_fit_compares_with_the_group_means():
    y, x, weights = wave()
    x = np.round(x)
    fit = si.SplineOLS(y, x, knots=1, weights=weights).fit()
    means = sm.WLS(y, pd.get_dummies(x).to_numpy(float), weights=weights).fit()
    test = fit.test_lack_of_fit()
    close([test.statistic, test.pvalue, test.df_num], tuple(means.compare_f_test(fit)))
    with pytest.raises(si.NotApplicableError, match="No x is repeated"):
        si.SplineOLS(*wave()[:2]).fit().test_lack_of_fit()
