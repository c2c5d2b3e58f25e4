import numpy as np
import pandas as pd
import pytest

from spline_inference.core.errors import InputError
from spline_inference.io import delimited, parquet
from spline_inference.io.reading import read_table, stream_table

COUNT = 3000


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 4000)
    monkeypatch.setattr(delimited, "_FIRST_CHARACTERS", 1000)
    monkeypatch.setattr(parquet, "_BATCH_ROWS", 500)


@pytest.fixture
def write(tmp_path):
    def write(usual, changes):
        lines = [changes.get(row, usual) for row in range(2, COUNT + 2)]
        (tmp_path / "table").write_text("\n".join(["x;y", *lines]), encoding="utf-8")
        return str(tmp_path / "table")

    return write


@pytest.mark.parametrize(
    "settings",
    [{}, {"sep": ";", "decimal": ","}, {"sep": " ", "na_rep": "NA"}, {"quoting": 1}, None],
)
def test_chunks_hold_the_exact_values(tmp_path, settings):
    generator = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "x": generator.normal(size=COUNT) * 1e-3,
            "n": np.arange(COUNT),
            "t": pd.date_range("2020-01-01", periods=COUNT, freq="7h", unit="us"),
            "g": generator.choice(["a", "b c", "d\ne,f"], COUNT, p=[0.6, 0.39, 0.01]),
        }
    )
    table.loc[::97, "x"] = np.nan
    path, shares = str(tmp_path / "table"), []
    if settings is None:
        table.to_parquet(path)
    else:
        table.to_csv(path, index=False, **settings)
    chunks = list(stream_table(path, list(table), progress=shares.append))
    assert len(chunks) > 5
    assert shares == sorted(shares) and shares[-1] == 1
    table.index = np.arange(COUNT) + (1 if settings is None else 2)
    expected = table if settings is None else table.astype({"n": float, "g": object})
    pd.testing.assert_frame_equal(pd.concat(chunks), expected, check_exact=True)


@pytest.mark.parametrize(
    ("usual", "late", "first"),
    [
        ("1;1,234", "1;2,5", 1.234),
        ("1;1,234", "1;1,234.5", 1234),
        ("1;03/04/2024", "1;04/13/2024", pd.Timestamp(2024, 3, 4)),
    ],
)
def test_a_late_row_settles_the_first_chunk(write, usual, late, first):
    assert next(stream_table(write(usual, {2500: late}), ["y"]))["y"][2] == first


def test_a_late_row_settles_the_type(write):
    assert next(stream_table(write("1;2", {2500: "1;b"}), ["y"], categories=["y"]))["y"][2] == "2"
    assert next(stream_table(write("1;", {2500: "1;2024-01-01"}), ["y"]))["y"].dtype.kind == "M"


@pytest.mark.parametrize(
    ("usual", "late"),
    [
        ("1;2.5", "1;2,5"),
        ("1;2,5", "1;2.5"),
        ("1;2.5", "1;oops"),
        ("1;2.5", "1;inf"),
        ("1;2.5", "1;2;5"),
        ("1;2.5", '1;"2'),
        ("1;a", "1;2"),
        ("1;13/04/2024", "1;04/13/2024"),
        ("1;2024-01-01", "1;2024-02-30"),
    ],
)
def test_a_late_contradiction_names_its_row(write, usual, late):
    with pytest.raises(InputError, match=r"[Rr]ow 2500\b"):
        list(stream_table(write(usual, {1000: "", 2500: late}), ["x", "y"]))


def test_empty_rows_comments_and_totals_far_down(write):
    frame, _ = read_table(write("1;2", {900: ";", 1800: "# a; b", COUNT + 1: "Total;9"}), ["y"])
    assert set(range(2, COUNT + 2)) - set(frame.index) == {900, 1800, COUNT + 1}


@pytest.mark.parametrize("wanted", [["x"], ["y"], ["x", "y"]])
def test_whole_chunks_of_short_rows_end_in_missing_values(write, wanted):
    frame, notes = read_table(write("1;2", dict.fromkeys(range(500, 2900), "123")), wanted)
    expected = pd.Series({"x": 123, "y": np.nan}, name=2500)[wanted]
    pd.testing.assert_series_equal(frame.loc[2500], expected)
    assert notes == ["Short rows end in missing values; the first is row 500."]


def test_line_breaks_in_cells_far_down_do_not_count_as_rows(write):
    frame, notes = read_table(write("1;a", {1500: '1;"b\nc"', 1501: "2;d"}), ["x", "y"])
    assert list(frame["y"].loc[1500:1501]) == ["b\nc", "d"]
    assert "span several lines" in notes[0]
