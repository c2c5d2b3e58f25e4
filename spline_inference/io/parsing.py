"""Lines of text as cells, through pandas' C parser.

pandas pads a short row and cuts a long one with no warning. So each line is given one more cell,
`_END`, and the place where that lands shows how many cells the row had.
"""

import functools
import io
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from .cells import LITERAL, MISSING, Row
from .options import WHITESPACE

_END = "\x1a"
# The parser takes only a delimiter of one byte, so this stands in for a longer one.
_STAND_IN = "\x1f"
_MISSING = {"NaN"} | {form for word in MISSING for form in (word, word.upper(), word.title())}


def _encoded(text: str, delimiter: str) -> bytes:
    # Neither NUL nor `_END` can be seen in a cell, and both have a meaning for the parser.
    data = text.encode("utf-8", "replace").replace(b"\0", b"").replace(_END.encode(), b"")
    return data.replace(b"\t", b" ") if delimiter == WHITESPACE else data


def _parse(data: bytes, **settings: Any) -> pd.DataFrame:
    return pd.read_csv(
        io.BytesIO(data),
        header=None,
        skipinitialspace=True,
        keep_default_na=False,
        low_memory=False,
        **settings,
    )


def split_rows(text: str, delimiter: str) -> tuple[list[Row], bool]:
    """Return the complete rows of some lines, and whether a quote is left open after them."""
    separator = delimiter if delimiter.isascii() else _STAND_IN
    line_end = separator + _END + separator
    # This cell closes a quote that is open, and otherwise comes back as it is.
    last_cell = 'end"'
    marked = text.replace('"#', f'"{LITERAL}#').replace(delimiter, separator)
    data = _encoded(marked, delimiter).replace(b"\n", line_end.encode()) + last_cell.encode()
    # Told that the delimiter ends a line, the parser gives all the cells as one column, so that
    # the rows may have any lengths.
    column = _parse(
        data,
        sep="\0",
        lineterminator=separator,
        names=["cell"],
        dtype=object,
        na_filter=False,
        skip_blank_lines=delimiter == WHITESPACE,
    )["cell"].to_numpy()
    ends = np.flatnonzero(column == _END).tolist()
    cells = column.tolist()
    if len(ends) < text.count("\n") or separator != delimiter:
        # Line ends and delimiters within quotes are part of their cell.
        cells = [cell.replace(line_end, "\n").replace(separator, delimiter) for cell in cells]
    rows = [cells[start + 1 : end] or [""] for start, end in itertools.pairwise([-1, *ends])]
    return rows, cells[-1] != last_cell


@functools.cache
def _exact_floats() -> dict[str, str]:
    """Older pandas drops late digits unless told not to, and newer pandas deprecates the option."""
    probe = ["0.00000000000000000123", "0.00012345678901234567", "0.30000000000000004"]
    parsed = _parse("\n".join(probe).encode())[0]
    return {} if list(parsed) == list(map(float, probe)) else {"float_precision": "round_trip"}


class ColumnBlock:
    """Lines that are parsed straight into the wanted columns, which is quickest."""

    def __init__(self, text: str, share: float, delimiter: str, positions: dict[str, int]) -> None:
        self.share, self.delimiter, self.positions = share, delimiter, positions
        self.line_end = f"{delimiter}{_END}\n"
        lines = _encoded(text, delimiter)
        self.data = lines.replace(b"\n", self.line_end.encode())
        self.line_count = (len(self.data) - len(lines)) // 2  # Each line has gained two bytes.
        self.rows = np.arange(0)
        self.parsed: dict[str, pd.DataFrame] = {}

    def _parse_values(self, decimal: str, *others: int, **settings: Any) -> pd.DataFrame:
        """Parse the wanted columns, and any others, with numbers as numbers."""
        positions = list({*self.positions.values(), *others})
        settings |= {"decimal": decimal, "na_values": _MISSING, **_exact_floats()}
        self.parsed[decimal] = _parse(self.data, sep=self.delimiter, usecols=positions, **settings)
        return self.parsed[decimal]

    def read(self, first: int, width: int, decimal: str) -> bool:
        """Parse the rows, numbered from `first`, and return whether all are data of this width."""
        # Padding very many short rows to a great width would fill the memory.
        if not self.delimiter.isascii() or len(self.data) < width * self.line_count:
            return False
        empty_or_comment = rf'\n[ \t"{re.escape(self.delimiter)}]*+[#{_END}]'
        if re.search(empty_or_comment.encode(), b"\n" + self.data):
            return False
        try:
            ends = self._parse_values(decimal, width, dtype={width: "category"})[width]
        except (KeyError, ValueError, OverflowError):  # The first row is short, or a quote is open.
            return False
        self.rows = np.arange(first, first + len(ends))
        return bool((ends == _END).all())

    def cells(self, name: str) -> np.ndarray:
        position = self.positions[name]
        column = next(iter(self.parsed.values()))[position]
        if pd.api.types.infer_dtype(column) != "string" or column.hasnans:
            as_text = {"usecols": [position], "dtype": object, "na_filter": False}
            column = _parse(self.data, sep=self.delimiter, **as_text)[position]
        if len(self.rows) < self.line_count:
            column = column.str.replace(self.line_end, "\n")
        return column.to_numpy(object)

    def numbers(self, name: str, decimal: str | None) -> np.ndarray | None:
        if decimal == self.delimiter:
            return None
        mark = decimal or next(iter(self.parsed))
        frame = self.parsed[mark] if mark in self.parsed else self._parse_values(mark)
        column = frame[self.positions[name]]
        if column.dtype.kind not in ("fiu" if decimal else "iu") or np.isinf(column).any():
            return None
        return column.to_numpy(float, copy=True)
