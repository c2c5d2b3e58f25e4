"""Parquet files, through pyarrow."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..core.checks import show
from ..core.errors import InputError
from ..core.extras import require
from .body import Block, CellBlock, Table
from .dates import DATE_TYPE
from .header import locate
from .options import ReadOptions
from .sources import Source

BLOCK_ROWS = 1 << 17


def _cells(arrow: Any, name: str, column: Any) -> np.ndarray:
    types = arrow.types
    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return np.array(column.to_numpy(zero_copy_only=False), dtype=float)
    if types.is_timestamp(kind) or types.is_date(kind):
        return np.asarray(column.to_numpy(zero_copy_only=False), dtype=DATE_TYPE)
    if types.is_nested(kind) or types.is_temporal(kind):
        raise InputError(f"Column {show(name)} has type {kind}; store numbers, dates or text.")
    texts = column.cast(arrow.large_string()).fill_null("")
    return np.asarray(texts.to_numpy(zero_copy_only=False), dtype=object)


def open_parquet(
    source: Source, wanted: Sequence[str], options: ReadOptions, notes: list[str]
) -> Table:
    arrow = require("pyarrow", "Reading a Parquet file")
    parquet = require("pyarrow.parquet", "Reading a Parquet file")
    with source.open() as file, source.decoding("a Parquet file"):
        names = parquet.ParquetFile(file).schema_arrow.names
    stored = {name: names[at] for name, at in locate(names, wanted, "the file").items()}

    def blocks() -> Iterator[Block]:
        with source.open() as file, source.decoding("a Parquet file"):
            reader = parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            chosen, done = list(dict.fromkeys(stored.values())), 0
            for batch in reader.iter_batches(BLOCK_ROWS, columns=chosen, use_threads=False):
                columns = {name: _cells(arrow, name, batch[key]) for name, key in stored.items()}
                rows = np.arange(done + 1, done + 1 + len(batch))
                done += len(batch)
                yield CellBlock(rows, done / max(reader.metadata.num_rows, done, 1), columns)

    return Table(blocks, {".": "."})
