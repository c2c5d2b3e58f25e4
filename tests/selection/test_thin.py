"""Robust searches, where few rows lie beside a candidate."""

import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.tsa.stattools import acf

import spline_inference as si
from benchmarks import after_selection

NILE = sm.datasets.nile.load().data


@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
@pytest.mark.parametrize("cov_type", ["HC0", "HC3", "HAC"])
def test_a_lone_row_is_judged_by_the_plain_variance(search, cov_type):
    x, y = np.arange(80.0), np.random.default_rng(0).normal(size=80)
    y[0] = 1.5
    stock = sm.OLS(y, np.column_stack([np.ones(80), x > 0.5])).fit()
    assert stock.get_robustcov_results("HC0").tvalues[1] ** 2 > 100
    fit = getattr(si.SplineOLS(y, x, knots=[0.5], degree=0), search)(cov_type=cov_type)
    column = (x > 0.5) - np.mean(x > 0.5)
    both = max(acf(stock.resid)[1], 0) * acf(column)[1] * (cov_type == "HAC")
    assert fit.selection.steps.F[0] == pytest.approx(
        stock.tvalues[1] ** 2 * (1 - both) / (1 + both)
    )
    assert not fit.knots.size


def test_the_nile_has_one_step_under_hac():
    model = si.SplineOLS(NILE.volume, NILE.year, degree=0)
    test = model.test_any_knot(cov_type="HAC")
    assert test.pvalue < 0.01 and 1898 < test.knot < 1899
    assert model.fit_backward(cov_type="HAC").knots.size == 1


def test_a_criterion_says_that_it_is_not_robust():
    fit = si.SplineOLS(NILE.volume, NILE.year, degree=0).fit_backward(
        criterion="bic", cov_type="HAC"
    )
    assert "BIC has no robust form" in " ".join(fit.summary().notes)


@pytest.mark.slow
def test_size_and_power_under_hac():
    size, power = (
        after_selection.runs(after_selection.step_under_hac, count, step).rejects.mean()
        for count, step in ((150, 0), (30, 2))
    )
    assert size <= 0.1 and power >= 0.9
