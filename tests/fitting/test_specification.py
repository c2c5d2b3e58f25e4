"""Whatever the rows come from, the searches and options mean the same."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spline_inference as si

formula = si.SplineOLS.from_formula
_rng = np.random.default_rng(0)  # simulated
DATA = pd.DataFrame({"x": _rng.uniform(size=400), "z": _rng.normal(size=400)})
DATA["y"] = np.sin(14 * DATA.x) + 0.1 * _rng.normal(size=400)
DATA["unit"] = np.arange(400) // 8


@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
def test_sure_takes_its_variance_from_the_pool(search):
    placed, given = (
        getattr(formula(f"y ~ z + bspline(x{more})", DATA), search)(criterion="sure")
        for more in ("", ", 19")
    )
    assert_allclose([placed.ssr, placed.sure()], [given.ssr, given.sure()])
    assert_allclose(placed.sure(), placed.sure(formula("y ~ z + bspline(x, 19)", DATA).fit().scale))


@pytest.mark.parametrize("source", [list, iter])
def test_chunks_without_knots_get_a_pool(source):
    chunks = [(DATA.y[start::3], DATA.x[start::3]) for start in range(3)]
    streamed = si.SplineOLS.from_chunks(source(chunks), bounds=(0, 1))
    whole = si.SplineOLS(DATA.y, DATA.x, bounds=(0, 1), placement="uniform")
    for search in ("fit", "fit_backward", "fit_stepwise"):
        assert_allclose(getattr(streamed, search)().params, getattr(whole, search)().params)
    assert streamed.fit_backward().rsquared > 0.95
    assert_allclose(streamed.test_any_knot().statistic, whole.test_any_knot().statistic)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["x", "bspline(x, [])"])
@pytest.mark.parametrize("search", ["fit_backward", "fit_stepwise"])
def test_a_search_with_nothing_to_search_does_not_claim_one(terms, search, tmp_path):
    fit = getattr(formula(f"y ~ {terms}", DATA), search)()
    assert "nothing was searched" in " ".join(fit.summary().notes)
    assert "data chose" not in fit.report(tmp_path / "page.html").read_text()


@pytest.mark.parametrize("terms", ["x", "bspline(x, 3)"])
def test_a_mistyped_option_is_named(terms):
    with pytest.raises(si.InputError, match=r"wieghts.*Did you mean 'weights'"):
        formula(f"y ~ {terms}", DATA, wieghts="z")


@pytest.mark.parametrize(
    "build",
    [
        lambda data: formula("y ~ bspline(x, 8)", data),
        lambda data: formula("y ~ bspline(x, 8)", data, subset=data.z > -1),
        lambda data: formula("y ~ bspline(x, 8)", dd.from_pandas(data, 3, sort=False)),
        lambda data: si.SmoothingSpline.from_formula("y ~ x", data),
    ],
)
def test_cluster_groups_may_name_a_column(build):
    data = DATA.assign(y=DATA.y.mask(DATA.index % 37 == 5)).sample(frac=1, random_state=0)
    named, labelled, complete = (
        build(table).fit(cov_type="cluster", cov_kwds={"groups": groups}).bse
        for table, groups in ((data, "unit"), (data, DATA.unit), (data.dropna(), DATA.unit))
    )
    assert_allclose(named, complete)
    assert_allclose(labelled, complete)
    with pytest.raises(si.InputError, match="Did you mean 'unit'"):
        build(data).fit(cov_type="cluster", cov_kwds={"groups": "units"})


def test_a_pickle_leaves_the_other_columns_behind():
    assert b"confidential" not in pickle.dumps(formula("y ~ x", DATA.assign(note="confidential")))


@pytest.mark.parametrize("rows", [30, 50, 60, 70, 100])
def test_a_short_iterator_serves_the_smaller_pool_of_few_rows(rows):
    y, x = DATA.y[:rows], DATA.x[:rows]
    streamed = si.SplineOLS.from_chunks(iter([(y[:9], x[:9]), (y[9:], x[9:])]), bounds=(0, 1))
    whole = si.SplineOLS(y, x, bounds=(0, 1), placement="uniform")
    assert_allclose(streamed.fit_stepwise().params, whole.fit_stepwise().params)
    assert_allclose(streamed.test_any_knot().statistic, whole.test_any_knot().statistic)
