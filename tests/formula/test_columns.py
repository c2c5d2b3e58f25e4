"""Columns of every type and library give the fit of their values."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spline_inference as si
from tests.samples import mixed

ols = si.SplineOLS.from_formula
DATA = mixed()
FRAMES = {
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "arrow in pandas": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "nullable": pd.DataFrame.convert_dtypes,
}


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint64", "int64", "UInt8", "float16"])
@pytest.mark.parametrize("term", ["bs_plus(age - 40, [10], 1)", "I(age ** 2)", "I(age ** 11)"])
def test_small_types_do_the_arithmetic_of_floats(dtype, term):
    data = DATA.assign(age=np.arange(120) % 62 + 18.0)
    fit, twin = (ols(f"y ~ {term}", table).fit() for table in (data.astype({"age": dtype}), data))
    assert_allclose(fit.fittedvalues, twin.fittedvalues)


@pytest.mark.parametrize("bounds", [(0, 0.3), (0.7, 1.1)])
def test_single_precision_may_round_past_a_bound(bounds):
    x = np.linspace(*bounds, 20)
    fit = si.SplineOLS(x + np.cos(99 * x) / 1e4, x.astype("float32"), knots=1, bounds=bounds).fit()
    assert_allclose(fit.fittedvalues, x, atol=1e-3)


@pytest.mark.parametrize("convert", FRAMES.values(), ids=FRAMES)
def test_frames_of_other_libraries(convert):
    fit = ols("y ~ g * bspline(x, [3, 6]) + z", convert(DATA)).fit()
    twin = smf.ols("y ~ g * bs(x, knots=[3, 6]) + z", DATA).fit()
    assert_allclose(fit.predict(convert(DATA.head(9))), twin.fittedvalues[:9])


@pytest.mark.parametrize("convert", [pl.Series, pa.array, lambda t: t.dt.tz_convert("UTC")])
def test_zoned_times_keep_their_moment(convert):
    times = pd.Series(pd.date_range("2024-01-10", periods=48, freq="h", tz="Asia/Tokyo"))
    hours = np.arange(48.0) + np.cos(np.arange(48)) / 1e3
    for fitted, new in [(times, convert(times[20:21])), (convert(times), times[20:21])]:
        assert_allclose(si.SplineOLS(hours, fitted, degree=1).fit().predict(new), [20], atol=0.01)


def test_a_dictionary_is_a_category():
    coded = pd.arrays.ArrowExtensionArray(pa.array(list(DATA.g)).dictionary_encode())
    assert_allclose(ols("y ~ g", DATA.assign(g=coded)).fit().ssr, smf.ols("y ~ g", DATA).fit().ssr)


def test_partitions_may_each_know_only_some_levels():
    parts = dd.from_pandas(DATA.sort_values("c").reset_index(drop=True), 7)
    fit = ols("y ~ x + c", parts.assign(c=parts.c.astype("category"))).fit()
    assert_allclose(
        fit.params.sort_values(), smf.ols("y ~ x + C(c)", DATA).fit().params.sort_values()
    )


def test_periods_are_dates_even_as_a_category():
    months = pd.Series(pd.period_range("2015-01", periods=120, freq="M"))
    fit = ols("y ~ bspline(t, 2)", DATA.assign(t=months.astype("category"))).fit()
    assert_allclose(fit.ssr, ols("y ~ bspline(t, 2)", DATA.assign(t=months)).fit().ssr)


def test_a_row_of_a_frame_is_one_point():
    fit = si.SplineOLS(DATA.y, DATA.x, knots=1).fit()
    assert_allclose(np.atleast_1d(fit.predict(DATA[["x", "y"]].iloc[3])), [fit.fittedvalues[3]])


@pytest.mark.parametrize(
    "terms",
    [
        "0 + cr(x, df=4)",
        "0 + one + x",
        "0 + I(x / 10) + I(1 - x / 10) + z",
        "0 + g + x",
        "0 + x + z",
        "C(g, [[1, 0], [0, 1], [-1, -1]])",
    ],
)
def test_a_constant_is_found_as_statsmodels_finds_it(terms):
    fit, twin = (of(f"y ~ {terms}", DATA.assign(one=2.0)).fit() for of in (ols, smf.ols))
    for name in ("params", "rsquared", "rsquared_adj", "fvalue", "df_model"):
        assert_allclose(getattr(fit, name), getattr(twin, name), err_msg=name)


@pytest.mark.parametrize("convert", [pd.DataFrame, lambda data: dd.from_pandas(data, 3)])
@pytest.mark.parametrize("spelling", ["A", "a.", "\uff41", "a "])
def test_levels_spelt_nearly_alike_get_a_note(spelling, convert):
    data = DATA.assign(g=["a"] * 50 + [spelling] * 2 + ["b"] * 68)
    with pytest.warns(si.AssumptionWarning, match="nearly alike"):
        fit = ols("y ~ x + g", convert(data)).fit()
    (note,) = [note for note in fit.summary().notes if "nearly alike" in note]
    assert "'a' (50 rows)" in note and f"{spelling!r} (2 rows)" in note and fit.params.size == 4


@pytest.mark.parametrize(
    "unlabelled", [pl.from_pandas, lambda data: {name: data[name].to_numpy() for name in data}]
)
def test_a_series_goes_by_position_with_a_table_that_has_no_labels(unlabelled):
    data = DATA[["y", "x", "z"]].sort_values("y")
    names = {"u": data.z**2, "other": data}
    options = {"weights": 1 + data.x, "eval_env": names}
    cluster = {"cov_type": "cluster", "cov_kwds": {"groups": data.x.round()}}
    found, expected = (
        ols("y ~ bspline(x, 2) + u + other.z", table, **options).fit(**cluster)
        for table in (unlabelled(data), data)
    )
    assert_allclose([found.params, found.bse], [expected.params, expected.bse])
    assert found.resid.index.name is None


def test_an_arrow_reader_is_read_once():
    table = pa.table(DATA[["y", "x"]])
    assert_allclose(ols("y ~ x", table.to_reader()).fit().params, ols("y ~ x", DATA).fit().params)


@pytest.mark.parametrize("term", ["I(small.u - small.v)", "I(kept['u'] - kept['v'])"])
def test_the_callers_small_integers_do_not_wrap(term, tmp_path):
    whole = pd.DataFrame({"u": DATA.x.round(), "v": 5.0})
    small = whole.astype("uint8")
    names = {"small": small, "kept": {name: small[name].to_numpy() for name in small}}
    fit = ols(f"y ~ {term}", DATA, eval_env=names).fit()
    assert_allclose(fit.params, ols("y ~ I(u - v)", DATA.join(whole[["u", "v"]])).fit().params)
    assert "ndarray" not in fit.save(tmp_path / "fit.json").read_text()


def test_parts_of_a_time_are_read_in_the_zone_of_the_fit():
    data = DATA.assign(t=pd.date_range("2020", periods=len(DATA), freq="5h", tz="Asia/Tokyo"))
    fit = ols("y ~ x + I(t.dt.hour)", data).fit()
    assert_allclose(fit.predict(data.assign(t=data.t.dt.tz_convert("UTC"))), fit.fittedvalues)


def test_a_condition_that_never_holds_is_named():
    with pytest.warns(si.AssumptionWarning, match=r"I\(x > 99\) is False in every row"):
        ols("y ~ x + I(x > 99)", DATA)
