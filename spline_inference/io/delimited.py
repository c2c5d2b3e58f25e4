"""Text files whose cells are parted by a delimiter or by spaces."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core.errors import InputError
from .body import FOOTER_ROWS, Body, FileBlock, OpenTable
from .cells import MISSING, Literal, Row, used_width
from .encoding import find_encoding
from .header import SEARCHED_ROWS, HeaderRow, find_header, locate
from .numbers import presumed_marks
from .options import WHITESPACE, ReadOptions, delimiter_of
from .plain import IrregularError, PlainBlock, count_regular_lines
from .sources import Source

BLOCK_CHARACTERS = 1 << 21
_FIRST_CHARACTERS = 1 << 15
_LONGEST_LINE = 1 << 24
_DELIMITERS = (",", "\t", ";", "|", WHITESPACE)
# A line added after a piece of text; an open quote swallows it.
_END = "\ufdd0"


def split_rows(text: str, delimiter: str) -> tuple[list[Row], bool]:
    """Return the complete rows of some lines, and whether a quote is left open after them."""
    if delimiter == WHITESPACE:
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text + _END), delimiter=delimiter, skipinitialspace=True)
    rows: list[Any] = []
    try:
        if '"#' not in text:
            rows.extend(reader)
        lines, start = text.split("\n"), 0
        for row in reader:
            quoted = lines[start].lstrip().startswith('"#')
            rows.append([Literal(row[0]), *row[1:]] if quoted else row)
            start = reader.line_num
    except csv.Error:
        return rows, True
    return rows[:-1], rows[-1] != [_END]


def _footer_start(text: str) -> int:
    """Return where the lines begin that could be a footer, if the file ended here."""
    end = len(text.rstrip(' \t\n,;|"'))
    for _ in range(FOOTER_ROWS):
        end = max(text.rfind("\n", 0, end), 0)
    return end and end + 1


class DelimitedFile:
    """Finds the layout from the first lines, and then gives the rows in blocks."""

    def __init__(
        self, source: Source, wanted: Sequence[str], options: ReadOptions, notes: list[str]
    ) -> None:
        self.source, self.options, self.notes = source, options, notes
        self.encoding, self.errors = find_encoding(source, options.encoding, notes)
        head = self._head()
        self.delimiter, rows, place = self._layout(head, wanted)
        if self.delimiter == WHITESPACE and rows[place][0] == "#":
            rows[place] = rows[place][1:]
        elif self._has_row_names(head, rows, place):
            rows[place] = ["", *rows[place]]
        positions = locate(rows[place], wanted, f"the header (row {place + 1})")
        self.body = Body(rows, place, positions, notes)
        self.presumed_marks = presumed_marks(self.body.sample, self.delimiter)
        self.missing = {form for word in MISSING for form in (word, word.upper(), word.title())}
        self.missing.add("NaN")

    def _pieces(self) -> Iterator[tuple[str, float, bool]]:
        """Yield whole lines, the share read, and whether they are the last, with any footer."""
        with self.source.open() as file:
            stream = io.TextIOWrapper(file, self.encoding, self.errors)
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
        if end := _footer_start(held) if len(held) > _FIRST_CHARACTERS else 0:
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

    def _layout(self, head: str, wanted: Sequence[str]) -> tuple[str, list[Row], int]:
        """Return the delimiter that gives the best header, its rows, and the header's place."""
        declared = re.match(r'"?sep=([^"\n\0])"?[,;\t]*\n', head, re.IGNORECASE)
        given = delimiter_of(self.options) or (declared and declared[1])
        if declared:
            head = head[declared.end() - 1 :]
        layouts: list[tuple[str, list[Row], HeaderRow]] = []
        for delimiter in [given] if given else _DELIMITERS:
            rows = split_rows(head, delimiter)[0]
            if found := find_header(rows, wanted, self.options.header_row):
                layouts.append((delimiter, rows, found))
        if not layouts:
            raise InputError(
                f"Row {self.options.header_row} is empty or past the end; correct --header-row."
                if self.options.header_row
                else f"{self.source.name} is empty, or opens a quote that is never closed; give a "
                "header row and rows of data."
            )

        def merit(layout: tuple[str, list[Row], HeaderRow]) -> tuple[int, ...]:
            _, rows, found = layout
            wide = used_width(rows[found.place]) > 1
            tabular = found.fits and wide
            # A lone column with decimal commas must not be split at them.
            whole = all(len(row) <= len(rows[found.place]) for row in rows[found.place :])
            return tabular and found.matches > 0, found.matches, tabular, wide, whole

        delimiter, rows, found = max(layouts, key=merit)
        return delimiter, rows, found.place

    def _has_row_names(self, head: str, rows: list[Row], place: int) -> bool:
        """Return whether the rows begin with quoted names that have no header, as R writes them."""
        lengths = {len(row) for row in rows[place + 1 :] if row}
        lines = head.split("\n")[place : place + 2]
        return (
            lengths == {len(rows[place]) + 1}
            and self.delimiter in (WHITESPACE, "\t")
            and all(line.startswith('"') for line in lines)
            and any(used_width(row) == len(row) for row in rows[place + 1 :] if row)
        )

    def _plain(self, text: str, first: int, share: float) -> PlainBlock | None:
        data = text.encode("utf-8", "replace")
        count = count_regular_lines(data, self.delimiter, len(self.body.header))
        if not count:
            return None
        rows = np.arange(first, first + count)
        block = PlainBlock(data, rows, share, self.delimiter, self.body.positions, self.missing)
        decimal = self.options.decimal or self.presumed_marks.get(".", ".")
        try:
            block.prepare("." if decimal == self.delimiter else decimal)
        except IrregularError:
            return None
        return block

    def blocks(self) -> Iterator[FileBlock]:
        first, unfinished = 1, ""
        for piece, share, last in self._pieces():
            text = unfinished + piece
            if first >= self.body.start and not last and (plain := self._plain(text, first, share)):
                first, unfinished = first + len(plain.rows), ""
                yield plain
                continue
            rows, is_open = split_rows(text, self.delimiter)
            if is_open and (last or len(unfinished) > 8 * BLOCK_CHARACTERS + _FIRST_CHARACTERS):
                raise InputError(
                    f"Row {first + len(rows)} opens a quote that is never closed, or has a cell of "
                    f"over {csv.field_size_limit():,} characters; close the quote or remove it."
                )
            if is_open:
                # The piece may end inside a quoted cell, which the next one completes.
                unfinished = text
                continue
            if len(rows) < text.count("\n"):
                self.notes.append(
                    "Some quoted cells span several lines, which count as one row; if rows are "
                    "lacking, look for a stray quote."
                )
            yield self.body.block(rows, first, share, last, self.delimiter)
            first, unfinished = first + len(rows), ""


def open_delimited(
    source: Source, wanted: Sequence[str], options: ReadOptions, notes: list[str]
) -> OpenTable:
    file = DelimitedFile(source, wanted, options, notes)
    return OpenTable(file.blocks, file.presumed_marks)
