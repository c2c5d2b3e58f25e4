"""Finding the header row, the wanted columns in it, and any units below it."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ..core.checks import Faults, listing, show, suggest
from .cells import (
    MISSING,
    Row,
    column_texts,
    filled,
    has_digit,
    is_figure,
    is_word,
    mostly,
    tidy,
    used_width,
)
from .dates import begins_with_month

SEARCHED_ROWS = 500
_BRACKETS = re.compile(r"[()\[\]]")
_WORD_BREAKS = re.compile(r"[-\s_.]+")
# Units that begin as a number does: 1/s, 10^3/uL, 1000 t, '000, $000s, (0-10), (2015 = 100).
_UNIT_WITH_FIGURE = re.compile(
    r"[(\[$€£¥' ]*(1/[^\d\s]|10[\^*⁰¹²³⁴-⁹⁻]|(1[,. ]?)?000 ?[^\W\d_eE]|[$€£¥']000\)?$|\d+ ?= ?\w)"
    r"|\(\d+(-\d+\)| ?[^\W\d_eE])|0/1$"
)


class HeaderRow(NamedTuple):
    """A row that may be the header. The fields are in order of weight."""

    matches: int
    fits: bool
    words: int
    earliness: int

    @property
    def place(self) -> int:
        return -self.earliness


def fold(name: str) -> str:
    """Return a name without its letter case and its way of parting words."""
    text = unicodedata.normalize("NFKC", name).casefold().strip("'\"")
    text = _BRACKETS.sub(" ", text.removeprefix("#")).strip()
    return _WORD_BREAKS.sub("_", text)


def find_header(rows: list[Row], wanted: Sequence[str], given: int | None) -> HeaderRow | None:
    """Return the row that names most of the wanted columns, or None if no row can."""
    folded = {fold(name) for name in wanted}
    places = [place for place, row in enumerate(rows) if used_width(row)]
    shapes = [(len(rows[place]), used_width(rows[place])) for place in places]
    candidates = []
    for order, place in enumerate(places):
        if (place + 1 != given) if given else order >= SEARCHED_ROWS:
            continue
        length, width = shapes[order]
        below = shapes[order + 1 : order + 21]
        alike = sum(other[0] == length or other[1] == width for other in below)
        names = filled(rows[place])
        matches = len(folded.intersection(map(fold, names)))
        fits = alike > 0 and 2 * alike >= len(below)
        candidates.append(HeaderRow(matches, fits, sum(map(is_word, names)), -place))
    return max(candidates, default=None)


def locate(header: Row, wanted: Sequence[str], where: str) -> dict[str, int]:
    """Return the position of each wanted column. `where` describes the header, for messages."""
    names = [tidy(cell) for cell in header]
    known = [name for name in names if name]
    positions = {}
    with Faults() as faults:
        for name in wanted:
            found = [place for place, other in enumerate(names) if other == tidy(name)] or [
                place for place, other in enumerate(names) if other and fold(other) == fold(name)
            ]
            if len(found) == 1:
                positions[name] = found[0]
            elif found:
                twins = listing(f"{show(names[place])} (column {place + 1})" for place in found)
                faults.add(f"{show(name)} fits several columns in {where}: {twins}; rename one.")
            elif not any(map(is_word, known)):
                faults.add(
                    f"There are no column names in {where}, only {listing(map(show, known))}; "
                    "add a header row, or point to it with --header-row."
                )
            else:
                lone = len(known) == 1
                remedy = " If the header is misread, give --delimiter or --header-row." * lone
                near = suggest(name, [other[:80] for other in known])
                faults.add(f"There is no column {show(name)} in {where}. {near}{remedy}")
    return positions


def _is_value(text: str) -> bool:
    """Return whether text is meant as a number or a date, though it may be a faulty one."""
    return (is_figure(text) or begins_with_month(text)) and not _UNIT_WITH_FIGURE.match(text)


def is_units(row: Row, later: list[Row], width: int) -> bool:
    """Return whether a row below a header of `width` cells describes the `later` rows."""
    texts = [tidy(cell) for cell in row]
    if any(map(_is_value, texts)):
        return False
    if set(filled(row)) == {"-"}:
        return width > 1
    words = {at: text for at, text in enumerate(texts) if text.casefold() not in MISSING}
    units, labels = [], []
    for position, word in words.items():
        column = [text for text in column_texts(later, position) if text.casefold() not in MISSING]
        if mostly(_is_value, column):
            units.append(word)
        elif mostly(has_digit, column) and not has_digit(word):  # Such as "code" above A1 and B2.
            labels.append(word)
    if len(units + labels) > 1 or any(word[0] in "([" for word in units + labels):
        return True
    if not units:
        return False
    # One bare word could be a faulty value, which must be reported if its row has other data.
    is_symbol = not any(map(str.isalnum, units[0]))
    return is_symbol or len(words) == 1 < width
