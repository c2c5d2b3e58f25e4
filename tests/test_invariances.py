"""Over random formulas and column types, three things must not change a fit."""

import json
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spline_inference as si
from spline_inference.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::spline_inference.SplineWarning")

SIZE = 90
NUMBERS = ["float64", "float32", "int64", "uint8", "int8", "Int16", "Float64"]
LEVELS = [["b", "a", "c"], ["3.1", "3.10", "3.9"], [2**62, 2**62 + 1, 5], [True, False, True]]
ROWWISE = ["{}", "np.log({})", "I({} - 60)", "I({} ** 3)", "I({} % 7)", "np.minimum({}, 50)"]
LOOKING = ["center({})", "I({0} / {0}.max())", "{}.rank()", "np.cumsum({})", "I({0} - {0}.iloc[0])"]
SPLINES = ["{}", "bspline({}, 1)", "bs_plus({}, 1, degree=1)", "bspline({}, 2, natural=True)"]


@st.composite
def cases(draw):
    """Return a formula, a table, and whether no row of it depends on another."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    table = pd.DataFrame({name: rng.integers(1, 120, SIZE) for name in "uv"})
    table = table.astype({name: draw(st.sampled_from(NUMBERS)) for name in "uv"})
    table["g"] = pd.Series(draw(st.sampled_from(LEVELS)))[rng.integers(0, 3, SIZE)].to_numpy()
    if draw(st.booleans()):
        table["g"] = pd.Categorical(table.g, table.g.unique(), ordered=draw(st.booleans()))
    zone = draw(st.sampled_from([None, "UTC", "Asia/Tokyo", "America/New_York"]))
    table["t"] = pd.date_range("2021-02-01", periods=SIZE, freq="31h", tz=zone)
    table["y"] = np.where(rng.uniform(size=SIZE) < 0.05, np.nan, rng.normal(size=SIZE))
    transforms = [draw(st.sampled_from(ROWWISE * 2 + LOOKING)) for _ in "uv"]
    terms = [
        draw(st.sampled_from(SPLINES)).format(transform.format(name))
        for transform, name in zip(transforms, "uv", strict=True)
    ]
    formula = f"y ~ {terms[0]} {draw(st.sampled_from('+*'))} C(g) + {terms[1]}"
    formula += draw(st.sampled_from(["", " + bspline(t, 1)", " - 1"]))
    return formula, table, set(transforms) <= set(ROWWISE)


def fit_of(formula, table):
    return si.SplineOLS.from_formula(formula, table).fit()


def agrees(find, expected, rowwise):
    """Only a formula that looks at other rows may be refused, and then by our own error."""
    try:
        found = find()
    except si.SplineError:
        assert not rowwise
    else:
        assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


def full_rank_fit(formula, table):
    fit = fit_of(formula, table)
    if fit.params.isna().any():
        reject()
    return fit


def from_file(formula, path):
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as notes:
        if main([str(path), formula, "--json"]):
            raise si.InputError(notes.getvalue())
    return json.loads(out.getvalue())["ssr"]


@pytest.mark.slow
@given(cases(), st.lists(st.integers(0, SIZE - 1), min_size=1, max_size=5))
def test_some_rows_are_predicted_as_among_all(case, rows):
    formula, table, rowwise = case
    fit, complete = full_rank_fit(formula, table), table.dropna()
    some = complete.iloc[np.array(rows) % len(complete)]
    agrees(lambda: fit.predict(some), fit.fittedvalues[some.index], rowwise)


@pytest.mark.slow
@settings(max_examples=25)
@given(cases())
def test_every_container_gives_one_fit(case):
    formula, table, rowwise = case
    ssr = full_rank_fit(formula, table).ssr
    agrees(lambda: fit_of(formula, pl.from_pandas(table)).ssr, ssr, True)
    agrees(lambda: fit_of(formula, dd.from_pandas(table, 3)).ssr, ssr, rowwise)
    with TemporaryDirectory() as folder:
        table.to_parquet(parquet := Path(folder, "table.parquet"))
        table.to_csv(text := Path(folder, "table.csv"), index=False)
        agrees(lambda: from_file(formula, parquet), ssr, True)
        agrees(lambda: from_file(formula, text), ssr, True)


@pytest.mark.slow
@given(cases())
def test_a_loaded_fit_predicts_as_the_saved_one(case):
    formula, table, rowwise = case
    fit = full_rank_fit(formula, table)
    with TemporaryDirectory() as folder:
        loaded = si.load(fit.save(Path(folder, "fit.json")), trusted=not rowwise)
    agrees(lambda: loaded.predict(table.dropna()), fit.fittedvalues, rowwise)
