"""Text files whose cells are separated by a delimiter or by spaces."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..core.errors import InputError
from .body import FOOTER_ROWS, Body, FileBlock, OpenTable
from .byte_streams import Source
from .cells import Row, used_width
from .encoding import find_encoding
from .header import SEARCHED_ROWS, HeaderRow, find_header, locate
from .numbers import presumed_marks
from .options import WHITESPACE, ReadOptions, delimiter_of
from .parsing import ColumnBlock, split_rows

BLOCK_CHARACTERS = 1 << 21
_FIRST_CHARACTERS = 1 << 15
_LONGEST_LINE = 1 << 24
_DELIMITERS = (",", "\t", ";", "|", WHITESPACE)


def _footer_start(text: str) -> int:
    """Return where the lines begin that could be a footer, if the file ended here."""
    end = len(text.rstrip(' \t\n,;|"'))
    for _ in range(FOOTER_ROWS):
        end = max(text.rfind("\n", 0, end), 0)
    return end + 1 if end else 0


class _Layout(NamedTuple):
    """The first rows of a file, as one delimiter splits them."""

    delimiter: str
    rows: list[Row]
    is_open: bool
    header: HeaderRow

    def merit(self) -> tuple[int, ...]:
        """Return the signs that the delimiter is right, in order of weight."""
        names, matches = self.rows[self.header.place], self.header.matches
        wide = used_width(names) > 1
        tabular = self.header.fits and wide
        # A lone column with decimal commas must not be split at them.
        whole = all(len(row) <= len(names) for row in self.rows[self.header.place :])
        return tabular and matches > 0, matches, tabular, wide, whole


class DelimitedFile:
    """Finds the layout from the first lines, and then gives the rows in blocks."""

    def __init__(
        self, source: Source, wanted: Sequence[str], options: ReadOptions, notes: list[str]
    ) -> None:
        self.source, self.options, self.notes = source, options, notes
        self.encoding = options.encoding or find_encoding(source, notes)
        self.head = self._head()
        self.layout = self._layout(self.head, wanted)
        self.delimiter, place = self.layout.delimiter, self.layout.header.place
        rows = self.layout.rows
        if self.delimiter == WHITESPACE and rows[place][0] == "#":
            rows[place] = rows[place][1:]
        elif self._has_row_names(self.head, rows, place):
            rows[place] = ["", *rows[place]]
        positions = locate(rows[place], wanted, f"the header (row {place + 1})")
        self.body = Body(rows, place, positions, notes)
        self.presumed_marks = presumed_marks(self.body.sample, self.delimiter)

    def _pieces(self) -> Iterator[tuple[str, float, bool]]:
        """Yield whole lines, the share read, and whether they are the last, with any footer."""
        with self.source.open() as file:
            stream = io.TextIOWrapper(file, self.encoding)
            try:
                held = stream.read(_FIRST_CHARACTERS).lstrip("\ufeff")
                done = file.tell()
                while more := stream.read(BLOCK_CHARACTERS):
                    if end := _footer_start(held):
                        yield held[:end], min(done / self.source.size, 1.0), False
                    done = file.tell()
                    held = held[end:] + more
                    if len(held) > _LONGEST_LINE and "\n" not in held[-_LONGEST_LINE:]:
                        raise InputError(
                            f"{self.source.name} has a line of over {_LONGEST_LINE:,} characters; "
                            "give a table with one row on each line."
                        )
            except UnicodeError as error:
                raise InputError(
                    f"{self.source.name} is damaged, or is not {self.encoding} text "
                    f"({getattr(error, 'reason', error)}); name its encoding with --encoding."
                ) from None
        end = _footer_start(held) if len(held) > _FIRST_CHARACTERS else 0
        if end:
            yield held[:end], 1.0, False
        yield held[end:].removesuffix("\n") + "\n", 1.0, True

    def _head(self) -> str:
        count = (self.options.header_row or SEARCHED_ROWS) + 200
        lines: list[str] = []
        for text, _, _ in self._pieces():
            lines += text.split("\n", count)[:-1]
            if len(lines) >= count:
                break
        return "\n".join(lines[:count]) + "\n"

    def _layout(self, head: str, wanted: Sequence[str]) -> _Layout:
        """Return the layout under the delimiter that gives the best header."""
        declared = re.match(r'"?sep=([^"\n\0])"?[,;\t]*\n', head, re.IGNORECASE)
        given = delimiter_of(self.options) or (declared and declared[1])
        if declared:
            head = head[declared.end() - 1 :]
        layouts: list[_Layout] = []
        for delimiter in [given] if given else sorted(_DELIMITERS, key=lambda d: d not in head):
            rows, is_open = split_rows(head, delimiter)
            if found := find_header(rows, wanted, self.options.header_row):
                layouts.append(_Layout(delimiter, rows, is_open, found))
                if found.matches == len(wanted) and all(layouts[-1].merit()):
                    break
        if not layouts:
            if self.options.header_row:
                raise InputError(
                    f"Row {self.options.header_row} is empty or past the end; correct --header-row."
                )
            raise InputError(
                f"{self.source.name} is empty, or opens a quote that is never closed; give a "
                "header row and rows of data."
            )
        if not given:  # The commoner delimiter wins a tie.
            layouts.sort(key=lambda layout: _DELIMITERS.index(layout.delimiter))
        return max(layouts, key=_Layout.merit)

    def _has_row_names(self, head: str, rows: list[Row], place: int) -> bool:
        """Return whether the rows begin with quoted names that have no header, as R writes them."""
        lengths = {len(row) for row in rows[place + 1 :] if row != [""]}
        lines = head.split("\n")[place : place + 2]
        return (
            lengths == {len(rows[place]) + 1}
            and self.delimiter in (WHITESPACE, "\t")
            and all(line.startswith('"') for line in lines)
            and any(used_width(row) == len(row) for row in rows[place + 1 :])
        )

    def _note_line_breaks(self, row_count: int, line_count: int) -> None:
        if row_count < line_count:
            self.notes.append(
                "Some quoted cells span several lines, which count as one row; if rows are "
                "lacking, look for a stray quote."
            )

    def blocks(self) -> Iterator[FileBlock]:
        decimal = self.options.decimal or self.presumed_marks.get(".", ".")
        if decimal == self.delimiter:
            decimal = "."
        first, unfinished = 1, ""
        for piece, share, last in self._pieces():
            text = unfinished + piece
            if first >= self.body.start and not last:
                block = ColumnBlock(text, share, self.delimiter, self.body.positions)
                if block.read(first, len(self.body.header), decimal):
                    self._note_line_breaks(len(block.rows), block.line_count)
                    first, unfinished = first + len(block.rows), ""
                    yield block
                    continue
            if first == 1 and text == self.head:
                rows, is_open = self.layout.rows, self.layout.is_open
            else:
                rows, is_open = split_rows(text, self.delimiter)
            if is_open and (last or len(unfinished) > 8 * BLOCK_CHARACTERS + _FIRST_CHARACTERS):
                raise InputError(
                    f"Row {first + len(rows)} opens a quote that is never closed; close the quote "
                    "or remove it."
                )
            if is_open:
                # The piece may end inside a quoted cell, which the next one completes.
                unfinished = text
                continue
            self._note_line_breaks(len(rows), text.count("\n"))
            yield self.body.block(rows, first, share, last, self.delimiter)
            first, unfinished = first + len(rows), ""


def open_delimited(
    source: Source, wanted: Sequence[str], options: ReadOptions, notes: list[str]
) -> OpenTable:
    file = DelimitedFile(source, wanted, options, notes)
    return OpenTable(file.blocks, file.presumed_marks)
