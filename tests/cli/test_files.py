"""What a file holds is what is fitted."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900, to_excel

import spline_inference as si
from spline_inference.cli import main
from tests.samples import mixed

DATA = mixed(60)
LINE = ("--method", "fixed", "--degree", "1")
LONG = [2**62, 2**62 + 1, 2**62 + 2]


@pytest.fixture
def fitted(capsys, tmp_path, monkeypatch):
    """Fit the file called "table", and return the JSON, or None, and the notes."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main(["table", *arguments, "--json"])
        out, notes = capsys.readouterr()
        return None if status else json.loads(out), notes

    return run


def relabelled(levels):
    return DATA.g.map(dict(zip("abc", levels, strict=True)))


def workbook(rows, epoch=CALENDAR_WINDOWS_1900):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in rows:
        book.active.append(row)
    book.save("table")


@pytest.mark.parametrize("stream", [[], ["--stream"]])
@pytest.mark.parametrize("levels", [["3.1", "3.10", "3.9"], ["007", "07", "7"], LONG])
def test_labels_that_look_like_numbers_stay_apart(fitted, levels, stream):
    DATA.assign(g=relabelled(levels)).to_csv("table", index=False)
    found, _ = fitted("y ~ x + C(g)", *stream)
    assert_allclose(found["ssr"], smf.ols("y ~ x + g", DATA).fit().ssr)


STORED = {
    "ordered": pd.Categorical(relabelled(["low", "mid", "high"]), ["low", "mid", "high"], True),
    "integer categories": pd.Categorical(relabelled([30, 10, 20])),
    "the text NA": relabelled(["EU", "NA", "null"]),
    "digits as text": relabelled(["1", "1.0", "01"]),
    "long integers": relabelled(LONG),
    "periods": relabelled(pd.period_range("2020Q1", periods=3, freq="Q")),
}


@pytest.mark.parametrize("stream", [[], ["--stream"]])
@pytest.mark.parametrize("kind", STORED)
def test_parquets_types_are_trusted(fitted, kind, stream):
    data = DATA.assign(g=STORED[kind])
    data.to_parquet("table", row_group_size=7)
    found, _ = fitted("y ~ C(g, Poly)", *stream)
    twin = si.SplineOLS.from_formula("y ~ C(g, Poly)", data).fit()
    assert_allclose(list(found["params"].values()), twin.params)
    assert_allclose(found["ssr"], smf.ols("y ~ g", DATA).fit().ssr)


@pytest.mark.parametrize("moment", ["2020-01-10 00:00", "2020-01-09T15:00Z", "2020-01-09 16:00+01"])
def test_new_times_are_in_the_zone_of_the_fit(fitted, moment, tmp_path):
    days = pd.date_range("2020-01-01", periods=60, tz="Asia/Tokyo")
    pd.DataFrame({"t": days, "y": 24.0 * np.arange(60) + DATA.z / 1e3}).to_parquet("table")
    (tmp_path / "new").write_text(f"t\n{moment}\n")
    found, _ = fitted("y ~ t", *LINE, "--predict", "new")
    assert_allclose(found["predictions"][0]["mean"], 216, atol=0.01)


@pytest.mark.parametrize("epoch", [CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900])
def test_day_numbers_count_from_the_workbooks_epoch(fitted, epoch):
    days = [to_excel(day, epoch) for day in pd.date_range("2020-01-01", periods=60)]
    workbook([["date", "y"], *zip(days, DATA.y, strict=True)], epoch)
    assert fitted("y ~ date", *LINE)[0]["bounds"][0].startswith("2020-01-01")


@pytest.mark.parametrize("first", [2, 40])
def test_formulas_that_were_never_calculated_are_named(fitted, first):
    rows = enumerate(DATA[["x", "y"]].to_numpy(), 2)
    workbook([["x", "y"], *([x, y if row < first else f"=A{row}*2"] for row, (x, y) in rows)])
    found, notes = fitted("y ~ x", *LINE)
    assert found is None and f"never calculated, the first in row {first}" in notes


def test_a_quoted_hash_is_data(fitted):
    data = DATA.assign(g=relabelled(["# 1", "#2", "other"]))[["g", "x", "y"]]
    data.to_csv("table", index=False, quoting=1)
    assert_allclose(fitted("y ~ x + g")[0]["ssr"], smf.ols("y ~ x + g", DATA).fit().ssr)


@pytest.mark.parametrize(
    "formula",
    [
        "yield ~ bspline(lambda, 2) + class",
        "yield ~ bspline(lambda, knots=2) + C(class)",
        "I(yield * 1) ~ class + bspline(lambda if True else 0, 2)",
    ],
)
def test_keywords_are_names(fitted, formula):
    DATA.rename(columns={"y": "yield", "x": "lambda", "g": "class"}).to_csv("table", index=False)
    twin = si.SplineOLS.from_formula("y ~ bspline(x, 2) + g", DATA).fit()
    assert_allclose(fitted(formula)[0]["ssr"], twin.ssr)


@pytest.mark.parametrize("name", ["mean", "mean_se", "obs_ci_lower"])
def test_a_column_is_not_lost_to_a_prediction_of_its_name(fitted, name):
    DATA.rename(columns={"x": name}).to_csv("table", index=False)
    first = fitted(f"y ~ {name}", *LINE, "--predict", "table")[0]["predictions"][0]
    assert len(first) == 7 and first[f"{name} (given)"] == pytest.approx(DATA.x[0])


@pytest.mark.filterwarnings("default")
def test_levels_spelt_nearly_alike_get_a_note(fitted):
    DATA.assign(g=["north"] * 30 + ["North"] * 3 + ["south"] * 27).to_csv("table", index=False)
    assert "'North' (3 rows) and 'north' (30 rows)" in fitted("y ~ x + g")[1]


@pytest.mark.parametrize("term", ["I(code == '010')", "C(code, Treatment('010'))"])
def test_codes_named_in_quotes_are_text(fitted, term):
    data = DATA[["y", "x"]].assign(code=["007", "010", "100"] * 20)
    data.to_csv("table", index=False)
    assert_allclose(fitted(f"y ~ x + {term}")[0]["ssr"], smf.ols(f"y ~ x + {term}", data).fit().ssr)


def test_new_times_as_text_serve_a_part_of_a_stored_time(fitted):
    data = DATA[["y"]].assign(t=pd.date_range("2020", periods=60, freq="5h", tz="Asia/Tokyo"))
    data.to_parquet("table")
    data.to_csv("new")
    found = fitted("y ~ I(t.dt.hour)", *LINE, "--predict", "new")[0]["predictions"]
    expected = smf.ols("y ~ I(t.dt.hour)", data).fit().fittedvalues
    assert_allclose([row["mean"] for row in found], expected)
