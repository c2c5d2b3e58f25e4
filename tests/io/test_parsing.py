import csv
import io

from hypothesis import given
from hypothesis import strategies as st

from spline_inference.io.cells import tidy
from spline_inference.io.parsing import split_rows

ROWS = st.lists(st.lists(st.text('a1,;§"#\n\té', max_size=4), min_size=1, max_size=4), max_size=5)


@given(ROWS, st.sampled_from(",;\t§"), st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
def test_rows_of_any_lengths_come_back_as_they_were_written(rows, delimiter, quoting):
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    for ending in ("", '"open\n'):
        found, is_open = split_rows(file.getvalue() + ending, delimiter)
        assert [list(map(tidy, row)) for row in found] == [list(map(tidy, row)) for row in rows]
        assert is_open == bool(ending)
