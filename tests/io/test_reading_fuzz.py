"""Every input gives a table or one of the package's own errors."""

import functools
import io
from unittest import mock

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spline_inference.core.errors import SplineError
from spline_inference.io import delimited
from spline_inference.io.reading import ReadOptions, read_table

CELLS = st.sampled_from(
    [
        *("", " ", "1", "2.5", "1,234", "1.234", "1e999", "9" * 30, "NA", "True", "a", "x", "é"),
        *('"', '"a\nb"', "#", "# a", "\0", "Total", "(m)", "\ufdd0", "\u0663", "45000", "-"),
        *("2024-01-31", "0001-01-01", "03/04/24", "Jan 2024", "9999-12-31 23:59-05", "20240131"),
    ]
) | st.text(max_size=4)
OPTIONS = st.just(ReadOptions()) | st.builds(
    ReadOptions,
    encoding=st.sampled_from([None, "utf-16", "ascii", "idna", "utf-7", "nonsense"]),
    delimiter=st.sampled_from([None, "whitespace", "tab", ",", ".", "§", "\\", "1"]),
    decimal=st.sampled_from([None, ".", ","]),
    date_order=st.sampled_from([None, "dmy", "ymd"]),
    header_row=st.sampled_from([None, 1, 2]),
    missing=st.sampled_from([(), ("1", "inf")]),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "table"


def check(path, content, options, categories=()):
    path.write_bytes(content)
    try:
        frame, _ = read_table(str(path), ["x", "date"], options, categories)
    except SplineError:
        return
    assert list(frame) == ["x", "date"]
    assert frame.index.is_unique and frame.index.is_monotonic_increasing
    assert all(dtype.kind in "fMO" for dtype in frame.dtypes)


@given(st.sampled_from([b"", b"x,date\n", b"\xff\xfe", b"PAR1"]), st.binary(), OPTIONS)
def test_any_bytes(path, start, rest, options):
    check(path, start + rest, options)


@settings(max_examples=150)
@given(
    st.lists(st.lists(CELLS, min_size=2, max_size=2) | st.lists(CELLS, max_size=3), max_size=4),
    st.sampled_from([1, 40]),
    st.sampled_from(",;\t "),
    OPTIONS,
    st.sampled_from([(), ("x",)]),
)
def test_any_cells(path, rows, repeats, delimiter, options, categories):
    lines = [["x", "date"], *(row for row in rows for _ in range(repeats))]
    content = "\n".join(map(delimiter.join, lines)).encode()
    with mock.patch.multiple(delimited, BLOCK_CHARACTERS=200, _FIRST_CHARACTERS=50):
        check(path, content, options, categories)


@functools.cache
def saved(method):
    file = io.BytesIO()
    getattr(pd.DataFrame({"x": [1.5, 2], "date": ["a", "b"]}), method)(file)
    return file.getvalue()


@given(st.sampled_from(["to_excel", "to_parquet"]), st.floats(0, 1), st.binary(max_size=8))
def test_damaged_files(path, method, share, damage):
    content = saved(method)
    at = int(share * len(content))
    check(path, content[:at], ReadOptions())
    check(path, content[:at] + damage + content[at + len(damage) :], ReadOptions())
