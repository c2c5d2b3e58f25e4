"""Reading the columns that a formula needs from a text, xlsx or Parquet file."""

from collections.abc import Callable, Collection, Iterator, Sequence

import pandas as pd

from ..core.checks import Faults
from ..core.errors import InputError
from ..core.frames import stacked
from .byte_streams import Source
from .columns import Column, Uses
from .delimited import open_delimited
from .options import ReadOptions, check_options
from .parquet import open_parquet
from .workbook import open_workbook

__all__ = ["ReadOptions", "read_table", "stream_table"]

_OPENERS = {"text": open_delimited, "xlsx": open_workbook, "parquet": open_parquet}
_NO_OPTIONS = ReadOptions()


def read_table(
    source: str,
    wanted: Sequence[str],
    options: ReadOptions = _NO_OPTIONS,
    categories: Collection[str] = (),
    **uses: Collection[str],
) -> tuple[pd.DataFrame, list[str]]:
    """Read some columns of a table.

    Parameters
    ----------
    source : str
        A path, or "-" for standard input.
    wanted : sequence of str
        The names of the columns.
    options : ReadOptions
        What the user has said about the file.
    categories : collection of str
        The columns that may mix numbers and words.
    **uses : collection of str
        The other fields of `Uses`.

    Returns
    -------
    frame : DataFrame
        Floats, dates, text or the types stored, indexed by the row number in the file.
    notes : list of str
        What was guessed or skipped, to show to the user.
    """
    notes: list[str] = []
    frame = stacked(stream_table(source, wanted, options, categories, None, notes=notes, **uses))
    return frame, notes


def stream_table(
    source: str,
    wanted: Sequence[str],
    options: ReadOptions = _NO_OPTIONS,
    categories: Collection[str] = (),
    progress: Callable[[float], None] | None = None,
    *,
    notes: list[str] | None = None,
    **uses: Collection[str],
) -> Iterator[pd.DataFrame]:
    """Yield the rows of `read_table` in chunks, none of them empty.

    `progress` is called with the share of the file read. `notes`, if given, receives the
    notes, and is complete after the last chunk.
    """
    check_options(options)
    wanted = list(dict.fromkeys(wanted))
    if not wanted:
        raise InputError("No column is asked for; name at least one in the formula.")
    notes = [] if notes is None else notes
    file = Source(source)
    kind = file.format()
    if options.sheet is not None and kind != "xlsx":
        notes.append("--sheet was ignored, because the file is not a workbook.")
    table = _OPENERS[kind](file, wanted, options, notes)
    columns = [Column(name, table, options, Uses(categories, **uses), notes) for name in wanted]
    count = 0
    for block in table.blocks():
        if len(block.rows):
            converted = {}
            with Faults() as faults:
                for column in columns:
                    with faults.gathering():
                        converted[column.name] = column.convert(block)
            count += len(block.rows)
            yield pd.DataFrame(converted)
        notes[:] = dict.fromkeys(notes)
        if progress is not None:
            progress(block.share)
    if not count:
        raise InputError(f"{file.name} has column names and no rows of data; check the export.")
