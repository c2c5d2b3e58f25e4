"""Excel workbooks, through openpyxl."""

import datetime
import itertools
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..core.checks import show, suggest
from ..core.errors import InputError
from ..core.extras import require
from ..core.frames import EXACT_INTEGERS
from .body import Body, OpenTable
from .byte_streams import Source
from .cells import LITERAL, Cell, Row, used_width
from .header import SEARCHED_ROWS, find_header, fold, locate
from .numbers import presumed_marks
from .options import ReadOptions

_LARGEST_UNPACKED = 2_000_000_000
_MOST_ROWS = 1_048_576


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if type(value) is float or (type(value) is int and abs(value) < EXACT_INTEGERS):
        return float(value)
    return LITERAL + value if str(value).startswith("#") else str(value)


def _rows(sheet: Any, count: int) -> list[Row]:
    # Some programs record a wrong size for the sheet, which would cut it short.
    sheet.reset_dimensions()
    values = itertools.islice(sheet.iter_rows(values_only=True), count)
    return [list(map(_cell, row)) for row in values]


def _sheets(book: Any, given: str | None) -> list[Any]:
    """Return the sheets to search, with the hidden ones last."""
    sheets = book.worksheets
    if given is None:
        return sorted(sheets, key=lambda sheet: sheet.sheet_state != "visible")
    found = (
        [sheet for sheet in sheets if sheet.title == given]
        or [sheet for sheet in sheets if fold(sheet.title) == fold(given)]
        or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == given]
    )
    if not found:
        near = suggest(given, [sheet.title for sheet in sheets])
        raise InputError(f"--sheet is {show(given)}, and there is no such sheet. {near}")
    return found


def _check_archive(source: Source, file: Any) -> None:
    with zipfile.ZipFile(file) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError(
                f"{source.name} is a zip archive and not an xlsx workbook; unpack it, or save the "
                "table as xlsx or CSV."
            )
        if sum(item.file_size for item in archive.infolist()) > _LARGEST_UNPACKED:
            raise InputError(f"{source.name} unpacks to over 2 GB; save it as CSV or Parquet.")


def _check_calculated(source: Source, title: str, rows: list[Row], body: Body, kept: Any) -> None:
    """Refuse formulas without values. Programs that write workbooks store none, or zeros."""
    data = rows[body.start - 1 :]
    if not any(row[at] in ("", 0.0) for row in data for at in body.positions.values()):
        return
    read = set(kept.tolist())
    with _opened(source, data_only=False) as book:
        book[title].reset_dimensions()
        written = list(
            book[title].iter_rows(min_row=body.start, max_row=len(rows), values_only=True)
        )
        for name, at in body.positions.items():
            formulas = [
                (number, row[at], str(cells[at]))
                for number, (row, cells) in enumerate(zip(data, written, strict=False), body.start)
                if at < len(cells)
                and cells[at] != row[at]
                and _is_formula(cells[at])
                and (number in read or not used_width(row))
            ]
            zeros = all(value == 0 for _, value, _ in formulas) and _asks_to_calculate(source)
            # A formula that can give empty text has been calculated as that.
            lacking = [
                n for n, value, code in formulas if zeros or (value == "" and '""' not in code)
            ]
            if lacking:
                raise InputError(
                    f"Column {show(name)} has {len(lacking):,} formulas that were never "
                    f"calculated, the first in row {lacking[0]}; open the workbook in a "
                    "spreadsheet program and save it."
                )


def _asks_to_calculate(source: Source) -> bool:
    """Whether the writer marked its values as stand-ins, which tells them from true zeros."""
    with source.open() as file, zipfile.ZipFile(file) as archive:
        return re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")) is not None


def _is_formula(value: Any) -> bool:
    return str(getattr(value, "text", value)).startswith("=")


@contextmanager
def _opened(source: Source, data_only: bool) -> Iterator[Any]:
    with source.open() as file, source.decoding("an xlsx workbook"):
        _check_archive(source, file)
        openpyxl = require("openpyxl", "Reading a workbook")
        yield openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)


def open_workbook(
    source: Source, wanted: Sequence[str], options: ReadOptions, notes: list[str]
) -> OpenTable:
    with _opened(source, data_only=True) as book:
        headed = []
        for sheet in _sheets(book, options.sheet):
            head = _rows(sheet, (options.header_row or SEARCHED_ROWS) + 20)
            if found := find_header(head, wanted, options.header_row):
                headed.append((sheet, found))
        if not headed:
            raise InputError(
                f"{source.name} is empty where the header should be; check the workbook, --sheet "
                "and --header-row."
            )
        sheet, found = max(headed, key=lambda pair: (pair[1].matches, pair[1].words > 1))
        rows = _rows(sheet, _MOST_ROWS)
    where = f"sheet {show(sheet.title)}"
    if len(book.worksheets) > 1:
        notes.append(f"Read {where}, one of {len(book.worksheets)}; --sheet names another.")
    positions = locate(rows[found.place], wanted, f"the header (row {found.place + 1} of {where})")
    # A sheet stores no empty cells at the end of a row, so a short row means nothing.
    for row in rows:
        row += [""] * (len(rows[found.place]) - len(row))
    body = Body(rows, found.place, positions, notes)
    block = body.block(rows, 1, 1.0, last=True)
    _check_calculated(source, sheet.title, rows, body, block.rows)
    return OpenTable(
        lambda: iter([block]), presumed_marks(body.sample, None), str(book.epoch.date())
    )
