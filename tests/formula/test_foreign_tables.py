"""Tables of polars and Arrow, awkward names, and tables with no complete row."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import spline_inference as si
from tests.samples import mixed

ols = si.SplineOLS.from_formula
DATA = mixed()
# The values come in the reverse of their alphabetical order.
WORDS = DATA.assign(ill=np.where(DATA.z > 0, "yes", "no")).sort_values(
    ["ill", "g"], ascending=False
)


def logistic(table):
    return si.SplineGLM.from_formula("ill ~ x + g", table, family="binomial").fit().params


@pytest.mark.parametrize(
    "encode",
    [
        lambda words: pl.Series(words, dtype=pl.Categorical),
        lambda words: pa.array(words).dictionary_encode(),
    ],
)
@pytest.mark.parametrize("join", [dict, pl.DataFrame])
def test_an_unordered_dictionary_is_read_as_its_text(encode, join):
    table = {name: encode(list(WORDS[name])) for name in ("ill", "g")} | {"x": WORDS.x.to_numpy()}
    pd.testing.assert_series_equal(logistic(join(table)), logistic(WORDS))


def test_an_order_that_the_user_chose_is_kept():
    orders = {"ill": ["yes", "no"], "g": ["b", "c", "a"]}
    chosen = WORDS.astype({name: pd.CategoricalDtype(order) for name, order in orders.items()})
    enums = pl.from_pandas(WORDS).cast({name: pl.Enum(order) for name, order in orders.items()})
    for table in (enums, pa.Table.from_pandas(chosen)):
        pd.testing.assert_series_equal(logistic(table), logistic(chosen))


@pytest.mark.parametrize("convert", [pa.Table.from_pandas, pl.from_pandas])
@pytest.mark.parametrize("labels", [[0, 1, 2, 3], [2, 0, 3, 1], [7, 8, 9, 10]])
def test_options_go_by_position_with_new_rows_that_have_no_labels(convert, labels):
    new, values = convert(DATA.iloc[[3, 0, 2, 1]]), np.array([1.0, 10, 100, 1000])
    series = pd.Series(values, labels)
    counts = si.SplineGLM.from_formula("c ~ x", DATA, family="poisson").fit()
    assert_allclose(counts.predict(new, exposure=series), counts.predict(new) * values)
    line = ols("y ~ x", DATA).fit()
    found, expected = (line.get_prediction(new, weights=given) for given in (series, values))
    assert_allclose(found.conf_int(obs=True), expected.conf_int(obs=True))


@pytest.mark.parametrize("kind", ["Int128", "UInt128", "Object", "Binary", "Null"])
def test_an_unused_polars_column_may_have_any_type(kind):
    if not hasattr(pl, kind):
        pytest.skip(f"This polars has no {kind}.")
    value = {"Object": object(), "Binary": b"a", "Null": None}.get(kind, 1)
    unused = pl.Series("unused", [value] * len(DATA), dtype=getattr(pl, kind))
    table = pl.from_pandas(DATA).with_columns(unused)
    assert_allclose(ols("y ~ x", table).fit().params, ols("y ~ x", DATA).fit().params)


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="This polars has no Int128.")
def test_integers_of_128_bits_are_numbers():
    table = pl.from_pandas(DATA).cast({"c": pl.Int128})
    assert_allclose(ols("y ~ c", table).fit().params, ols("y ~ c", DATA).fit().params)


@pytest.mark.parametrize(
    "unused",
    [
        pa.UnionArray.from_sparse(pa.array([0] * 120, pa.int8()), [pa.array(range(120))]),
        pa.array(range(120), pa.time64("ns")),
        pa.array([[1, 2]] * 120),
    ],
)
def test_an_unused_arrow_column_may_have_any_type(unused):
    table = pa.Table.from_pandas(DATA).append_column("unused", unused)
    assert_allclose(ols("y ~ x + g", table).fit().params, ols("y ~ x + g", DATA).fit().params)


# A micro sign, an ohm sign, a ligature, an ordinal and a wide letter: Python respells each.
@pytest.mark.parametrize("name", ["dose_\u00b5g", "k\u2126", "\ufb01t", "n\u00ba", "\uff5a"])
@pytest.mark.parametrize("term", ["{}", "bspline({}, 2)", "np.log({} + 1)", "rcs(Q('{}'), 3)"])
def test_a_name_means_the_column_as_it_is_written(name, term, tmp_path):
    data = DATA.rename(columns={"x": name})  # The wide z is then beside a plain one.
    fit = ols(f"y ~ {term.format(name)} + z", data).fit()
    expected = ols(f"y ~ {term.format('x')} + z", DATA).fit().fittedvalues
    assert_allclose(si.load(fit.save(tmp_path / "fit.json")).predict(data), expected)


def test_a_name_is_also_found_in_pythons_spelling(tmp_path):
    data, names = DATA.rename(columns={"x": "\u03bcg"}), {"\u03bc": 2}
    formula, expected = "y ~ I(\u00b5g ** \u00b5)", ols("y ~ I(x ** 2)", DATA).fit().fittedvalues
    for table in (data, dd.from_pandas(data, 2)):
        fit = ols(formula, table, eval_env=names).fit()
        assert_allclose(si.load(fit.save(tmp_path / "fit.json")).predict(data), expected)


@pytest.mark.parametrize("split", [lambda data: data, lambda data: [data[:60], data[60:]]])
@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"z": np.nan}, "no value of z;"),
        ({"z": None}, "no value of z;"),
        ({"y": np.nan, "z": np.nan}, "no value of y, z;"),
        ({"w": np.nan}, "no value of weights;"),
        ({"z": DATA.z[:5], "x": DATA.x[5:]}, r"z \(5\), x \(115\)"),
    ],
)
def test_the_variables_that_leave_no_complete_row_are_named(split, changes, told):
    with pytest.raises(si.InputError, match=told):
        ols("y ~ x + z", split(DATA.assign(w=1.0).assign(**changes)), weights="w")
