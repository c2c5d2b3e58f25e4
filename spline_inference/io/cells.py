"""The text of a cell, and what it looks like."""

import re
import unicodedata

# In a column of words, "none" and a dash can be levels, so they are missing only elsewhere.
ALWAYS_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "<na>", "#n/a", "#na", "\\n", "?", "."}
)
MISSING = ALWAYS_MISSING | {"none", "nil", "missing", "-", "--", "---", "..", "\u2013", "\u2014"}

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\x1a\ufeff\u200b\u200e\u200f]")
_FIGURE = re.compile(r"[-+\u2212(<>~$€£¥\s]*[.,]?\d")

# This invisible mark goes before a # that is data, as quotes or a workbook show, and no comment.
LITERAL = "\u200b"

# A workbook's numbers stay floats, because no decimal mark applies to them.
Cell = str | float
Row = list[Cell]


def tidy(cell: Cell) -> str:
    """Return a cell's text without what a user cannot see."""
    if not isinstance(cell, str):
        return repr(float(cell)).removesuffix(".0")
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).strip()


def is_figure(text: str) -> bool:
    """Return whether text begins as a number or a date does."""
    return bool(_FIGURE.match(text))


def is_word(text: str) -> bool:
    return text.casefold() not in MISSING and not is_figure(text)


def filled(row: Row) -> list[str]:
    """Return the cells of a row that are not empty."""
    return [text for text in map(tidy, row) if text]


def used_width(row: Row) -> int:
    """Return the length of a row without the empty cells at its end."""
    width = len(row)
    while width and not tidy(row[width - 1]):
        width -= 1
    return width
