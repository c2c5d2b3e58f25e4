"""Values from the caller, and transforms that look at other rows."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.stats import rankdata, zscore

import spline_inference as si
from tests.samples import mixed

ols = si.SplineOLS.from_formula
DATA = mixed()
NAMES = {"zscore": zscore, "rankdata": rankdata, "pd": pd, "own": lambda v: v / np.max(v)}
REMEMBERED = ["I(x - x.iloc[0])", "I(x / x.max())", "I((x - np.mean(x)) / x.std())", "center(x)"]
REMEMBERED += ["I(1.0 * (x > x.median()))", "np.clip(x, None, x.quantile(0.9))"]
RECOMPUTED = ["zscore(x)", "x.rank()", "rankdata(x)", "np.cumsum(z)", "z.shift(1)", "own(x)"]
RECOMPUTED += ["pd.qcut(x, 3, labels=False)", "z.rolling(3).mean()", "np.gradient(z)"]
RECOMPUTED += ["z.groupby(g).transform('mean')"]


@pytest.mark.parametrize("term", ["s", "I(2 * s)", "np.exp(s)", "I(s * x)", "bspline(s, 2)", "s:g"])
def test_a_callers_series_is_matched_by_its_labels(term):
    shuffled = DATA.sort_values("x")
    fit = ols(f"y ~ x + {term}", shuffled, eval_env={"s": DATA.z}).fit()
    twin = ols(f"y ~ x + {term}", shuffled.assign(s=shuffled.z)).fit()
    assert_allclose(fit.params, twin.params, rtol=1e-9)


@pytest.mark.parametrize("term", ["s", "I(s + x)", "np.exp(s)"])
def test_a_series_with_other_labels_is_refused(term):
    other = DATA.z.set_axis(DATA.index + 60)
    with pytest.raises(si.InputError, match="index of s does not match"):
        ols(f"y ~ {term}", DATA, eval_env={"s": other})


@pytest.mark.parametrize("kind", [list, tuple, np.array, pd.Series])
@pytest.mark.parametrize("term", ["s", "np.tanh(s)"])
def test_new_data_come_before_a_callers_values(kind, term):
    fit = ols(f"y ~ x + {term}", DATA, eval_env={"s": kind(DATA.z)}).fit()
    assert_allclose(fit.predict(DATA.assign(s=0.0)), fit.params.iloc[0] + fit.params.x * DATA.x)


@pytest.mark.parametrize("term", REMEMBERED)
def test_a_statistic_is_remembered(term):
    fit = ols(f"y ~ {term}", DATA).fit()
    assert_allclose(fit.predict(DATA.iloc[5:8]), fit.fittedvalues.iloc[5:8])


@pytest.mark.parametrize("term", RECOMPUTED)
def test_a_transform_of_all_rows_fits_but_is_not_recomputed(term):
    fit = ols(f"y ~ {term}", DATA, eval_env=NAMES).fit()
    names = patsy.EvalEnvironment([NAMES, {"np": np}])
    twin = sm.OLS(*patsy.dmatrices(f"y ~ {term}", DATA, names)).fit()
    assert_allclose(fit.params, twin.params, rtol=1e-8)
    with pytest.raises(si.InputError, match="other rows"):
        fit.predict(DATA.head(5))


@pytest.mark.parametrize("term", REMEMBERED + RECOMPUTED)
def test_partitions_do_not_each_have_their_own_transform(term):
    with pytest.raises(si.InputError, match=r"other rows|whole column"):
        ols(f"y ~ {term}", dd.from_pandas(DATA, 3), eval_env=NAMES).fit()


def test_q_takes_a_variable_and_patsy_may_give_the_names():
    data, name = DATA.rename(columns={"x": "my col"}), "my col"  # noqa: F841
    for names in [{"name": "my col"}, patsy.EvalEnvironment.capture()]:
        fit = ols("y ~ Q(name)", data, eval_env=names).fit()
        assert_allclose(fit.params, smf.ols("y ~ x", DATA).fit().params)


def test_weights_follow_a_subset_of_repeated_labels():
    data = DATA.set_axis(np.arange(120) // 2)
    kept = DATA[DATA.z > 0]
    fit = ols("y ~ x", data, subset=data.z > 0, weights=data.x).fit()
    assert_allclose(fit.params, smf.wls("y ~ x", kept, weights=kept.x).fit().params)


def test_groups_follow_the_complete_rows_of_partitions():
    data = DATA.assign(y=DATA.y.mask(DATA.index == 5))
    fit = ols("y ~ x", dd.from_pandas(data, 3)).fit(cov_type="cluster", cov_kwds={"groups": data.c})
    twin = smf.ols("y ~ x", data).fit(cov_type="cluster", cov_kwds={"groups": data.dropna().c})
    assert_allclose(fit.bse, twin.bse)


def test_groups_may_be_two_names():
    named = ols("y ~ x", DATA).fit(cov_type="cluster", cov_kwds={"groups": ["c", "g"]})
    given = ols("y ~ x", DATA).fit(cov_type="cluster", cov_kwds={"groups": DATA[["c", "g"]]})
    assert_allclose(named.bse, given.bse)
