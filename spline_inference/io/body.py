"""Telling the rows of data from the titles, units, comments and totals around them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..core.checks import show
from ..core.errors import InputError
from .cells import LITERAL, MISSING, Row, filled, is_figure, is_word, tidy, used_width
from .dates import begins_with_month

FOOTER_ROWS = 30
# Data loggers write a row of units, and then one of statistics such as Avg and Max.
_UNIT_ROWS = 2
# Units that begin as a number does: 1/s, 10^3/uL, 1000 t, '000, $000s, (0-10), (2015 = 100).
_UNIT_WITH_FIGURE = re.compile(
    r"[(\[$€£¥' ]*(1/[^\d\s]|10[\^*⁰¹²³⁴-⁹⁻]|(1[,. ]?)?000 ?[^\W\d_eE]|[$€£¥']000\)?$|\d+ ?= ?\w)"
    r"|\(\d+(-\d+\)| ?[^\W\d_eE])|0/1$"
)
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


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))


def _mostly(holds: Callable[[str], bool], texts: list[str]) -> bool:
    """Return whether there are texts, and something holds for at least half of them."""
    return bool(texts) and 2 * sum(map(holds, texts)) >= len(texts)


def _column_texts(rows: list[Row], position: int) -> list[str]:
    """Return the cells of a column that are not empty."""
    return filled([row[position] for row in rows if position < len(row)])


def _is_value(text: str) -> bool:
    """Return whether text is meant as a number or a date, though it may be a faulty one."""
    return (is_figure(text) or begins_with_month(text)) and not _UNIT_WITH_FIGURE.match(text)


def _is_units(row: Row, later: list[Row], width: int) -> bool:
    """Return whether a row below a header of `width` cells describes the `later` rows."""
    texts = [tidy(cell) for cell in row]
    if any(map(_is_value, texts)):
        return False
    if set(filled(row)) == {"-"}:
        return width > 1
    words = {at: text for at, text in enumerate(texts) if text.casefold() not in MISSING}
    units, labels = [], []
    for position, word in words.items():
        column = [text for text in _column_texts(later, position) if text.casefold() not in MISSING]
        if _mostly(_is_value, column):
            units.append(word)
        elif _mostly(_has_digit, column) and not _has_digit(word):  # As "code" above A1, B2.
            labels.append(word)
    if len(units + labels) > 1 or any(word[0] in "([" for word in units + labels):
        return True
    # One bare word could be a faulty value, which must be reported if its row has other data.
    is_alone = len(words) == 1 < width
    return any(is_alone or not any(map(str.isalnum, unit)) for unit in units)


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
        if any(map(used_width, rows[:place])):
            notes.append(f"The header is row {place + 1}; the rows above it were skipped.")
        below = enumerate(rows[place + 1 : place + 201], self.start)
        numbered = [(number, row) for number, row in below if used_width(row)]
        self.sample = [row for _, row in numbered]
        leading = [(number, row) for number, row in numbered if not self._is_comment(row)]
        for number, row in leading[:_UNIT_ROWS]:
            later = [other for later_number, other in leading if later_number > number]
            if not _is_units(row, later, self.width):
                break
            notes.append(f"Row {number} holds units or labels, and was skipped.")
            self.start, self.sample = number + 1, later

    def _is_footer(self, row: Row) -> bool:
        texts = filled(row)
        if texts[0] == "```":
            return True
        cells = [tidy(cell) for cell in row]
        # The label of a total stands in a column of words, which may follow columns of numbers.
        label = next((text for text in texts if not is_figure(text)), texts[0])
        is_rare = _column_texts(self.sample, cells.index(label)).count(label) <= 1
        if _TOTAL.fullmatch(label) and is_rare:
            return True
        position = cells.index(texts[0])
        column = _column_texts(self.sample, position)
        if self.width == 1:
            return False
        if re.fullmatch(r"\(?\d+ rows?\b.*", texts[0]) and len(texts) == 1:
            return True
        if not is_word(texts[0]):
            return False
        if _mostly(_has_digit, column) and not is_word(column[0]):
            remark = len(row) != len(self.header) and not any(map(is_figure, texts))
            if _SUMMARY.fullmatch(texts[0]) or remark or (len(texts) == 1 and position == 0):
                return True
        return len(row) == 1

    def _is_comment(self, row: Row) -> bool:
        first = row[0]
        if not isinstance(first, str) or not first.startswith(("#", LITERAL)):
            return False
        if first.startswith(LITERAL):  # A spreadsheet quotes a comment that holds a comma.
            return used_width(row) == 1 < self.width and first.startswith(f"{LITERAL}# ")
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
            if number < self.start or not any(map(tidy, row)):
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
        cells = show([tidy(cell) for cell in row])
        start = f"Row {number} has {len(row)} cells, {cells}, and the header {self.width}; "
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
