import pandas as pd
import pytest

from spline_inference.core.errors import InputError
from spline_inference.io.reading import read_table

NAMES = ["date", "city", "price", "sales"]
ROWS = [[f"2023-01-{day:02}", "East", day / 4, day**2] for day in range(1, 9)]


@pytest.fixture(params=["csv", "xlsx"])
def read(request, tmp_path):
    def read(above, below=()):
        rows = [*(line.split(",") for line in above), *ROWS, *below]
        table, path = pd.DataFrame(rows, columns=NAMES), tmp_path / f"table.{request.param}"
        (table.to_csv if request.param == "csv" else table.to_excel)(path, index=False)
        return read_table(str(path), NAMES)

    return read


@pytest.mark.parametrize(
    "lines",
    [
        [",,$,-"],
        [",,,kg"],
        ["-,-,%,-"],
        [",name,€,"],
        ["yyyy-mm-dd,,°C,m2"],
        [",,1/s,10^3/µL"],
        [",,$000,1000 t"],
        [",,(0-10),[-]"],
        [",,,", ",,USD,n/a"],
        ["TS,,V,mm", ",,Avg,Tot"],
    ],
)
def test_rows_of_units_are_skipped_with_a_note(read, lines):
    frame, notes = read(lines)
    assert list(frame["sales"]) == [row[3] for row in ROWS]
    assert f"Row {len(lines) + 1} holds units or labels, and was skipped." in notes


def test_a_footer_is_found_below_units(read):
    frame, _ = read(["day,,$,kg"], [["Mean", "", 1.125, 25.5]])
    assert len(frame) == len(ROWS)


@pytest.mark.parametrize("line", [",East,oops,", ",,5 kg,3 m", ",,<0.5,<1", "1/31/2023,,oops,lost"])
def test_a_faulty_first_row_is_not_taken_for_units(read, line):
    with pytest.raises(InputError, match="in row 2"):
        read([line])


def test_a_first_row_of_codes_is_data(tmp_path):
    (tmp_path / "table").write_text("site,plot,y\nA1,B1,\nA2,B2,3\nA3,B3,4\n")
    assert list(read_table(str(tmp_path / "table"), ["site"])[0]["site"]) == ["A1", "A2", "A3"]


@pytest.mark.parametrize("total", ["6,Total,60", "6,Total,", ",Sum:,60"])
def test_a_total_is_skipped_wherever_its_label_stands(total, tmp_path):
    (path := tmp_path / "table.csv").write_text(f"x,g,y\n1,a,10\n2,b,20\n3,a,30\n{total}\n")
    assert read_table(str(path), ["x", "y"])[0]["x"].tolist() == [1, 2, 3]
