"""Loads the columns that a call needs, from a file or a built-in data set."""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import datasets
from ..core.checks import listing, suggest
from ..core.errors import InputError
from ..core.progress import progress_bar
from ..formula.partitions import Partitions
from ..io.reading import ReadOptions, read_table, stream_table
from .formulas import Needs
from .options import READING_FLAGS
from .printing import note


def reading_options(options: argparse.Namespace) -> ReadOptions:
    given = {name: getattr(options, name) for name in READING_FLAGS}
    return ReadOptions(**given, missing=tuple(options.missing or ()))


def read(source: str, wanted: list[str], options: ReadOptions, **uses: Any) -> pd.DataFrame:
    if source in datasets.NAMES and not Path(source).is_file():
        return datasets.load(source)
    table, notes = read_table(source, list(dict.fromkeys(wanted)), options, **uses)
    for text in notes:
        note(text)
    return table


def read_like(fit: Any, source: str, needs: Needs, options: ReadOptions) -> pd.DataFrame:
    """Read new data so that each column means what it did in the fit."""
    reader = fit._fit.spec.reader
    bare = [variable for variable in reader.inputs.values() if variable.expression.bare]
    levels = {
        variable.expression.variables[0]: variable.levels for variable in bare if variable.levels
    }
    labels = [*needs.labels, *(name for name, known in levels.items() if isinstance(known[0], str))]
    origins = {variable.expression.variables[0]: variable.axis.origin for variable in bare}
    origins |= {name: ends[0] for name, ends in reader.ranges.items()}
    zones = {name: first.tz for name, first in origins.items() if isinstance(first, pd.Timestamp)}
    zoned = [name for name, zone in zones.items() if zone]
    uses = {
        "categories": [*needs.categories, *levels],
        "labels": labels,
        "quantities": [*needs.quantities, *zones],
    }
    table = read(source, needs.explanatory, options, zoned=zoned, **uses)
    for name, zone in zones.items():
        if name in table and table[name].dtype.kind == "M" and (zone or table[name].dt.tz):
            dates = table[name].dt
            table[name] = (
                dates.tz_convert(zone) if dates.tz else dates.tz_localize(zone, "NaT", "NaT")
            )
            if dates.tz and not zone:
                note(
                    f"Column {name!r} has a time zone, unlike the fit's, and was converted to UTC."
                )
    return table


def count_dropped(table: pd.DataFrame, wanted: list[str], nobs: float) -> None:
    if nobs < len(table):
        incomplete = table.index[table[wanted].isna().any(axis=1)]
        causes = []
        if len(incomplete):
            causes.append(f"{len(incomplete):,} with a missing value (row {listing(incomplete)})")
        if others := len(table) - int(nobs) - len(incomplete):
            causes.append(f"{others:,} with a weight of zero, or where the formula has no value")
        note(f"dropped {len(table) - nobs:,.0f} of {len(table):,} rows: {'; '.join(causes)}.")


def column(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        raise InputError(f"There is no column {name!r}. {suggest(name, table)}")
    return table[name]


class StreamedFile(Partitions):
    """A file that is read in chunks, with a progress bar for each pass."""

    def __init__(self, source: str, wanted: list[str], options: ReadOptions, **uses: Any) -> None:
        super().__init__(self._chunks)
        self._stream = partial(stream_table, source, wanted, options, **uses)
        self._rows = self._passes = 0
        self._notes: list[str] = []

    def _chunks(self) -> Iterator[pd.DataFrame]:
        self._rows, self._passes, self._notes = 0, self._passes + 1, []
        with progress_bar(f"Pass {self._passes} over the file") as advance:
            for table in self._stream(progress=advance, notes=self._notes):
                self._rows += len(table)
                yield table

    def report(self, nobs: float) -> None:
        for text in self._notes:
            note(text)
        if nobs < self._rows:
            note(f"dropped {self._rows - nobs:,.0f} of {self._rows:,} rows (missing, or weight 0).")
