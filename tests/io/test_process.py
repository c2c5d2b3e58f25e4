"""Reading neither depends on the state of the process nor changes it."""

import io
import subprocess
import sys
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest

from spline_inference.cli import main
from spline_inference.io.reading import read_table

_PRINT_COLUMNS = """
import sys
from spline_inference.io.reading import read_table
for name, column in read_table(sys.argv[1], sys.argv[2:])[0].items():
    print(name, column.iloc[0])
"""


def test_parquet_keeps_pandas_types_in_a_fresh_process(tmp_path):
    import pyarrow

    coded = pd.ArrowDtype(pyarrow.dictionary(pyarrow.int8(), pyarrow.string()))
    columns = {
        "quarter": pd.period_range("2010Q1", periods=2, freq="Q"),
        "band": pd.interval_range(0, 2),
        "time": pd.date_range("2020", periods=2, tz="Asia/Tokyo"),
        "flag": pd.array([True, None]),
        "share": pd.array([0.5, None], "double[pyarrow]"),
        "level": pd.array(["a", "b"], coded),
    }
    months = pd.period_range("2010-01", periods=2, freq="M", name="month")
    table = pd.DataFrame(columns, months)
    table.to_parquet(tmp_path / "table")
    call = [sys.executable, "-c", _PRINT_COLUMNS, tmp_path / "table", "month", *columns]
    printed = subprocess.run(call, capture_output=True, text=True, check=True).stdout
    expected = [f"{name} {column.iloc[0]}" for name, column in table.reset_index().items()]
    assert printed.splitlines() == expected


@pytest.fixture
def unstyled(tmp_path):
    """Return a workbook without styles, of which openpyxl warns."""
    file, path = io.BytesIO(), tmp_path / "table.xlsx"
    book = openpyxl.Workbook()
    for row in [("x", "y"), *enumerate([3, 1, 4, 1, 5, 9, 2, 6])]:
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as styled, zipfile.ZipFile(path, "w") as bare:
        for name in styled.namelist():
            bare.writestr(name, "<styleSheet/>" if "styles" in name else styled.read(name))
    return str(path)


@pytest.mark.filterwarnings("ignore:Workbook contains no")
def test_a_workbook_is_read_under_the_callers_warning_filters(unstyled, monkeypatch):
    load, seen = openpyxl.load_workbook, []

    def watched(*arguments, **options):
        seen.append(list(warnings.filters))
        return load(*arguments, **options)

    monkeypatch.setattr(openpyxl, "load_workbook", watched)
    before = list(warnings.filters)
    read_table(unstyled, ["y"])
    assert seen == [before]


@pytest.mark.filterwarnings("always")
def test_the_command_hides_warnings_about_styles(unstyled, capsys):
    with pytest.warns(UserWarning, match="Workbook contains no"):
        openpyxl.load_workbook(unstyled)
    assert main([unstyled, "y ~ x", "--method", "fixed", "--knots", "0", "--degree", "1"]) == 0
    assert "Workbook" not in capsys.readouterr().err
