"""Telling the rows of data from the titles, units, comments and totals around them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..core.checks import show
from ..core.errors import InputError
from .cells import Literal, Row, filled, is_figure, is_word, tidy, used_width

FOOTER_ROWS = 30
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|totale|sum|summe|gesamt|итого|合计|合計):?", re.I)
_SUMMARY = re.compile(r"(?:total|sum|mean|average|avg|median|min|max|count|std|sd)\b.*", re.I)


class FileBlock(Protocol):
    """Consecutive rows of the wanted columns."""

    rows: np.ndarray
    share: float

    def cells(self, name: str) -> Any:
        """Return a column as objects, or as a Series if the file stores its type."""

    def numbers(self, name: str, decimal: str | None) -> np.ndarray | None:
        """Return a column quickly if it holds plain numbers only, and otherwise None.

        With no decimal mark, the numbers must be whole.
        """


@dataclass
class CellBlock:
    """A block whose cells are all at hand."""

    rows: np.ndarray
    share: float
    columns: dict[str, Any]

    def cells(self, name: str) -> Any:
        return self.columns[name]

    def numbers(self, name: str, decimal: str | None) -> None:
        return None


@dataclass
class OpenTable:
    """An opened file. `blocks` starts from the top at each call, so a column can look ahead."""

    blocks: Callable[[], Iterator[FileBlock]]
    presumed_marks: dict[str, str]
    # The date that a spreadsheet counts as day 0.
    epoch: str = "1899-12-30"


class Body:
    """The rows below a header."""

    def __init__(
        self, rows: list[Row], place: int, positions: dict[str, int], notes: list[str]
    ) -> None:
        self.header = rows[place]
        self.width = used_width(self.header)
        self.positions = positions
        self.notes = notes
        self.start = place + 2
        self.sample = [row for row in rows[place + 1 : place + 201] if used_width(row)]
        if any(map(used_width, rows[:place])):
            notes.append(f"The header is row {place + 1}; the rows above it were skipped.")
        if place + 1 < len(rows) and self._is_units(rows[place + 1]):
            notes.append(f"Row {self.start} holds units or labels, and was skipped.")
            self.start += 1

    def _column(self, position: int) -> list[str]:
        return filled([row[position] for row in self.sample if position < len(row)])

    def _holds_figures(self, position: int) -> bool:
        texts = self._column(position)
        figures = sum(any(map(str.isdigit, text)) for text in texts)
        return figures > 0 and 2 * figures >= len(texts)

    def _is_units(self, row: Row) -> bool:
        texts = [tidy(cell) for cell in row]
        if any(is_figure(text) and not text.startswith("1/") for text in texts):
            return False
        labels = [
            text for at, text in enumerate(texts) if is_word(text) and self._holds_figures(at)
        ]
        if set(filled(row)) == {"-"}:
            return self.width > 1
        # One bare word could be a faulty value, which must be reported.
        return len(labels) > 1 or any(text[0] in "([" for text in labels)

    def _is_footer(self, row: Row) -> bool:
        texts = filled(row)
        if texts[0] == "```":
            return True
        position = [tidy(cell) for cell in row].index(texts[0])
        if _TOTAL.fullmatch(texts[0]) and self._column(position).count(texts[0]) <= 1:
            return True
        if self.width == 1:
            return False
        if re.fullmatch(r"\(?\d+ rows?\b.*", texts[0]) and len(texts) == 1:
            return True
        if not is_word(texts[0]):
            return False
        if self._holds_figures(position) and not any(map(is_word, self._column(position)[:1])):
            remark = len(row) != len(self.header) and not any(map(is_figure, texts))
            if _SUMMARY.fullmatch(texts[0]) or remark or (len(texts) == 1 and position == 0):
                return True
        return len(row) == 1

    def _is_comment(self, row: Row) -> bool:
        first = row[0]
        if not isinstance(first, str) or not first.startswith("#"):
            return False
        if isinstance(first, Literal):  # A spreadsheet quotes a comment that holds a comma.
            return used_width(row) == 1 < self.width and first.startswith("# ")
        return first == "#" or first.startswith("# ") or len(row) == 1 < self.width

    def _note_once(self, start: str, rest: str) -> None:
        if not any(note.startswith(start) for note in self.notes):
            self.notes.append(start + rest)

    def block(
        self, rows: list[Row], first: int, share: float, last: bool, delimiter: str | None = None
    ) -> CellBlock:
        """Return the wanted cells of the rows of data among these, the first being row `first`."""
        kept = []
        for number, row in enumerate(rows, first):
            if number < self.start or not used_width(row):
                continue
            if self._is_comment(row):
                self._note_once("Comments were skipped", f", the first in row {number}.")
                if used_width(row) == self.width > 1:
                    remedy = f", such as row {number}; if they are data, quote their first cells."
                    self._note_once("Some rows that start with # have every cell", remedy)
            else:
                kept.append((number, row))
        for _ in range(FOOTER_ROWS if last else 0):
            if not (kept and self._is_footer(kept[-1][1])):
                break
            number, row = kept.pop()
            self.notes.append(f"Row {number}, {show(filled(row)[0])}, was skipped as a footer.")
        if delimiter is not None:
            for number, row in kept:
                if len(row) != len(self.header):
                    self._check_length(number, row, delimiter)
        columns = {
            name: np.array([row[at] if at < len(row) else "" for _, row in kept], dtype=object)
            for name, at in self.positions.items()
        }
        return CellBlock(np.array([number for number, _ in kept], dtype=np.int64), share, columns)

    def _check_length(self, number: int, row: Row, delimiter: str) -> None:
        start = f"Row {number} has {len(row)} cells, {show(row)}, and the header {self.width}; "
        if len(row) > len(self.header) and used_width(row) > self.width:
            raise InputError(
                f"{start}put quotes around a value that holds {delimiter!r}, or give --delimiter "
                "or --header-row."
            )
        if len(row) < self.width:
            if delimiter == " ":
                raise InputError(
                    f"{start}write NA for a missing value and put quotes around a name with "
                    "spaces, or give --delimiter."
                )
            self._note_once("Short rows end in missing values", f"; the first is row {number}.")
