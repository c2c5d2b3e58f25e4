"""Finding the header row, and the wanted columns in it."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from ..core.checks import Faults, listing, show, suggest
from .cells import Row, filled, is_word, tidy, used_width

SEARCHED_ROWS = 500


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
    """Return a name without its letter case or its word separators."""
    text = unicodedata.normalize("NFKC", name).casefold().strip("'\"")
    text = re.sub(r"[()\[\]]", " ", text.removeprefix("#")).strip()
    return re.sub(r"[-\s_.]+", "_", text)


def find_header(rows: list[Row], wanted: Sequence[str], given: int | None) -> HeaderRow | None:
    """Return the row that names most of the wanted columns, or None if no row can."""
    folded = {fold(name) for name in wanted}
    places = [place for place, row in enumerate(rows) if used_width(row)]
    shapes = [(len(rows[place]), used_width(rows[place])) for place in places]
    candidates = []
    for order, place in enumerate(places):
        is_candidate = place + 1 == given if given else order < SEARCHED_ROWS
        if not is_candidate:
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
                duplicates = listing(
                    f"{show(names[place])} (column {place + 1})" for place in found
                )
                faults.add(
                    f"{show(name)} fits several columns in {where}: {duplicates}; rename one."
                )
            elif not any(map(is_word, known)):
                faults.add(
                    f"There are no column names in {where}, only {listing(map(show, known))}; "
                    "add a header row, or point to it with --header-row."
                )
            else:
                remedy = ""
                if len(known) == 1:
                    remedy = " If the header is misread, give --delimiter or --header-row."
                if any(other.startswith(f"{name}.") for other in known):
                    remedy += " In a formula, put a name with a dot in backticks."
                near = suggest(name, [other[:80] for other in known])
                faults.add(f"There is no column {show(name)} in {where}. {near}{remedy}")
    return positions
