"""Numbers as people write them, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable

from .cells import Cell, Row, tidy

_PLAIN = re.compile(r"-?\d+\.?\d*", re.ASCII)
_CURRENCY = re.compile(r"^([-+(]?)[$€£¥] ?| ?[$€£¥]$")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    if group == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # Lakhs and crores.
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d+|[dD][-+]\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}
# Only these are folded: full compatibility folding would turn a squared ten into 102.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2013\u2019\xa0\u202f\u2009", "--'   "
)


def to_ascii(text: str) -> str:
    """Replace typographic signs and spaces, and the digits of other scripts."""
    if text.isascii():
        return text
    return re.sub(r"\d", lambda digit: str(unicodedata.digit(digit[0])), text.translate(_TO_ASCII))


def parse_number(cell: Cell, decimal: str) -> float:
    """Return the finite number that a cell spells with this decimal mark, or else NaN."""
    if isinstance(cell, str) and decimal == "." and _PLAIN.fullmatch(cell):
        cell = float(cell)
    elif isinstance(cell, str):
        pattern = _PATTERNS[decimal]
        if not pattern.fullmatch(cell):
            cell = _CURRENCY.sub(r"\1", to_ascii(cell).removeprefix("'"))
            if cell.startswith("(") and cell.endswith(")"):
                cell = "-" + cell[1:-1]
            elif cell.endswith("-"):
                cell = "-" + cell[:-1]
            if not pattern.fullmatch(cell):
                return math.nan
        cell = float(cell.translate(_TO_PYTHON[decimal]))
    return cell if math.isfinite(cell) else math.nan


def marks_shown(rows: Iterable[Row]) -> set[str]:
    """Return the decimal marks of those cells that can be read in only one way."""
    marks = set()
    for text in {tidy(cell) for row in rows for cell in row if isinstance(cell, str)}:
        possible = [mark for mark in ".," if not math.isnan(parse_number(text, mark))]
        if len(possible) == 1:
            marks.add(possible[0])
    return marks


def presumed_marks(rows: Iterable[Row], delimiter: str | None) -> dict[str, str]:
    """Return the decimal mark to use for a column all like 1.234, or all like 1,234.

    The keys are the mark that the column shows, and a missing key leaves it ambiguous.
    The rows are a sample with every column. A workbook has no delimiter.
    """
    shown = marks_shown(rows)
    if shown == {","}:
        return {".": ",", ",": ","} if delimiter in (";", None) else {",": ","}
    if delimiter == ";":
        return {".": "."} if shown == {"."} else {}
    return {".": ".", ",": "."} if shown == {"."} else {".": "."}
