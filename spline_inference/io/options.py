"""What a user can tell the reader about a file."""

import io
from dataclasses import dataclass

from ..core.checks import Faults, show

WHITESPACE = " "
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "whitespace": WHITESPACE, "space": WHITESPACE}


@dataclass(frozen=True)
class ReadOptions:
    """Each field is a command-line flag. What is left out is found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    missing: tuple[str, ...] = ()


def delimiter_of(options: ReadOptions) -> str | None:
    """Return the delimiter that was asked for, as a character."""
    if options.delimiter is None:
        return None
    return _NAMED_DELIMITERS.get(options.delimiter.lower(), options.delimiter)


def check_options(options: ReadOptions) -> None:
    with Faults() as faults:
        if options.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), options.encoding).read()
            except (LookupError, ValueError):
                faults.add(
                    f"--encoding is {show(options.encoding)}, which is not a text encoding; "
                    "give one such as utf-8, utf-16 or cp1252."
                )
        if (delimiter := delimiter_of(options)) is not None:
            faults.require(
                len(delimiter) == 1 and delimiter not in '"\r\n\0',
                f"--delimiter is {show(options.delimiter)}; give one character that is not a "
                "quote or a line end, or tab, or whitespace.",
            )
        if options.decimal is not None:
            faults.choice("--decimal", options.decimal, (".", ","))
        if options.date_order is not None:
            faults.choice("--date-order", options.date_order, ("dmy", "mdy", "ymd"))
        if options.header_row is not None:
            faults.integer("--header-row", options.header_row, 1, 1_000_000)
