import io
import sys

import numpy as np
import pandas as pd
import pytest

from spline_inference.core.errors import InputError
from spline_inference.io.reading import ReadOptions, read_table

PLAIN = "x,y\n1,2.5\n2,-1234.5\n3,4\n"
MARKERS = ("-999", "Lost")


@pytest.fixture
def read(tmp_path):
    def read(content, wanted="x y", categories=(), **options):
        path = tmp_path / "table.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(str(path), wanted.split(), ReadOptions(**options), categories)

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be")),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\n") + "\x1a",
        PLAIN.replace("\n", ",\n") + ",,\n",
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " | "),
        PLAIN.strip(),
        PLAIN.replace("y\n", "y\n-,-\n"),
        f"```csv\n{PLAIN}```\n",
        f"y by x\nx,2024,a,b\n\n{PLAIN}Total,-1228\nSource: a survey\n",
        "  x    y\n  1  2.5 \n  2\t-1234.5\n# a comment\n 3 4\n",
        "# x y\n1 2.5e0\n2 -1.2345D+03\n3 4\n",
        '"x" "y"\n"1" 1 2.5\n"2" 2 -1234.5\n"3" 3 4\n',
        "sep=;\nx;y\n1;2,5\n2;-1.234,5\n3;4\n",
        "x;y\n1;2,5\n2;\u22121\xa0234,5\n3;\uff14\n",
        '"X ", "Y"\n1,$2.50\n\n2,"(1,234.5)"\n3,+4\n',
        "x,y\ns,m/s\n1,2.5\n2,1234.5-\n3,4\n",
        "x,y\n1,2.5,\n2,-1234.5,\n3,4,\n",
        'z,x,z,y\n"a\nb",1,#REF!,2.5\n5",2,,-1234.5\n,3,,4\n',
    ],
)
def test_every_spelling_gives_the_same_numbers(read, content):
    frame, _ = read(content)
    assert frame.to_dict("list") == {"x": [1, 2, 3], "y": [2.5, -1234.5, 4]}
    assert list(frame.dtypes) == [float, float]


def test_rows_keep_their_numbers_and_their_missing_values(read):
    frame, notes = read("Title\n\nx,y,z\n1,NA,a\n\n,,b\n3,-999.0,c\n4,lost,d\n", missing=MARKERS)
    assert list(frame.index) == [4, 6, 7, 8]
    np.testing.assert_equal(frame.to_numpy().T, [[1, np.nan, 3, 4], [np.nan] * 4])
    assert "The header is row 3" in notes[0]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x,y\n1,1.234\n2,2.345\n", {}, [1.234, 2.345]),
        ("x\ty\n1\t1.234\n2\t2.345\n", {}, [1.234, 2.345]),
        ("x;y\n1,5;1.234\n2;2.345\n", {}, [1234, 2345]),
        ("x;y\n1;1,234\n2;2,345\n", {"decimal": ","}, [1.234, 2.345]),
        ("x;y\n1;1,234\n2;2,345\n", {"decimal": "."}, [1234, 2345]),
        ("y\n1,5\n2\n", {}, [1.5, 2]),
        ("Y,y\n1,2\n", {}, [2]),
        ("y:x\n1:2\n", {"delimiter": ":"}, [1]),
        ("y\n1\ny\n2\n", {"header_row": 3}, [2]),
    ],
)
def test_conventions(read, content, options, expected):
    assert list(read(content, "y", **options)[0]["y"]) == expected


@pytest.mark.parametrize(
    "cells",
    [
        "2024-01-31|2024-02-01",
        "31/01/2024|01/02/2024",
        "1/31/24|2/1/24",
        "31.01.2024|1.2.2024",
        "2024/1/31|2024/2/1",
        "31-Jan-24|Thu, 1 Feb 2024",
        "January 31st, 2024|Feb 2024",
        "2024-01-31T01:00:00+01:00|1/31/2024 7:00 PM -0500",
        "1/31/2024 12:00 AM|2024-02-01 00:00:00.000Z",
        "20240131|20240201",
        "45322|45323",
    ],
)
def test_dates(read, cells):
    frame, _ = read("date;y\n" + "".join(f"{cell};1\n" for cell in cells.split("|")), "date")
    assert list(frame["date"]) == [pd.Timestamp(2024, 1, 31), pd.Timestamp(2024, 2, 1)]


def test_the_flag_settles_the_order_of_dates(read):
    assert read("x\n03/04/2024\n", "x", date_order="mdy")[0]["x"][2] == pd.Timestamp(2024, 3, 4)


def test_categories(read):
    content = "a,b,Wind Speed\n1,1,None\n2,5+,TRUE\n3,2, true\n4,2,NA\n"
    frame, _ = read(content, "a b wind_speed", categories=["a", "b"])
    assert list(frame["a"]) == [1.0, 2.0, 3.0, 4.0]
    assert list(frame["b"]) == ["1", "5+", "2", "2"]
    assert list(frame["wind_speed"].fillna("")) == ["None", "True", "True", ""]


def test_a_level_in_the_last_row_is_not_a_footer(read):
    frame, _ = read("x,y\nGood,1\nPoor,2\nAverage,3\n")
    assert list(frame["x"]) == ["Good", "Poor", "Average"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,y\n03/04/2024,1\n", {}, "'03/04/2024' in row 2.*--date-order dmy for 2024-04-03"),
        ("x,y\n13/04/2024,1\n04/13/2024,1\n", {}, "row 3, which contradicts"),
        ("x;y\n1;1,234\n", {}, "'1,234' in row 2.*--decimal . for 1234 or --decimal , for 1.234"),
        ("x;y\n1;1.234\n", {}, "ambiguous"),
        ("x;y\n1;1.5\n2;2,5\n3;3,5\n", {}, "'1.5' in row 2, which contradicts"),
        ("x,y\n1,oops\n2,3\n", {}, "'oops' in row 2.*--missing"),
        ("x,y\n1,2\n2,3\noops,3\n", {}, "'oops' in row 4"),
        ("x,y\n1,a\n2,b\n3,4\n", {}, r"'4' in row 4.*C\(y\)"),
        ("x,y\n1,2 kg\n2,3 kg\n", {}, "'2 kg' in row 2.*unit"),
        ("x,y\n1,1\n2,inf\n", {}, "row 3, which is not a finite"),
        ("x,y\n1,2\n2,3,5\n3,4\n", {}, "Row 3 has 3 cells"),
        ("x y z\n1 2 3\n1 3\n1 2 3\n", {}, "Row 3 has 2 cells"),
        ('x,y\n1,2\n2,"3\n3,4\n', {}, "Row 3 opens a quote"),
        ("x,y,y\n1,2,3\n", {}, "several columns"),
        ("x,yy\n1,2\n", {}, "Did you mean 'yy'"),
        ("1,2\n3,4\n", {}, "no column names"),
        ("x,y\n", {}, "no rows"),
        ("", {}, "empty"),
        (" \n\n", {}, "empty"),
        (bytes(range(256)), {}, "binary"),
        (b"PK\x03\x04 cut", {}, "damaged"),
        (b"PAR1\x15\x04 cut", {}, "damaged"),
        (b"x,y\n\xff,1\n", {"encoding": "utf-8"}, "--encoding"),
        (PLAIN, {"encoding": "hex", "delimiter": "ab", "header_row": 0}, "3 faults"),
        (PLAIN, {"header_row": 9}, "--header-row"),
    ],
)
def test_faults_name_their_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="directory"):
        read_table(str(tmp_path), ["x"])
    with pytest.raises(InputError, match="does not exist"):
        read_table(str(tmp_path / "absent.csv"), ["x"])


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(PLAIN.encode("utf-16"))))
    assert list(read_table("-", ["y"])[0]["y"]) == [2.5, -1234.5, 4]


def test_a_workbook(read):
    file, days = io.BytesIO(), pd.date_range("2024-01-01", periods=3)
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="About")
        table = pd.DataFrame({"X": days, "y": [1.234, "2,5", None]})
        table.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
    frame, notes = read(file.getvalue())
    assert list(frame.index) == [4, 5, 6]
    assert list(frame["x"]) == list(days)
    np.testing.assert_equal(frame["y"].to_numpy(), [1.234, 2.5, np.nan])
    assert "'Data'" in notes[0]
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        read(file.getvalue(), sheet="Date")


def test_parquet(read):
    times = pd.date_range("2024-01-01 01:00", periods=2, tz="Europe/Paris")
    columns = {"x": pd.array([1, None]), "Y": times, "g": pd.Categorical(["a", "b"])}
    frame, _ = read(pd.DataFrame({**columns, "b": [True, False]}).to_parquet(), "x y g b")
    assert list(frame.loc[1]) == [1.0, times[0], "a", True]
    assert np.isnan(frame["x"][2])
