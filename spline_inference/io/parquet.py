"""Parquet files, through pyarrow."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.checks import show
from ..core.errors import InputError
from ..core.extras import require
from ..core.frames import from_arrow
from .body import CellBlock, FileBlock, OpenTable
from .byte_streams import Source
from .header import locate
from .options import ReadOptions

_BATCH_ROWS = 1 << 17


def _columns(arrow: Any, batch: Any) -> pd.DataFrame:
    for field in batch.schema:
        if arrow.types.is_nested(field.type) or arrow.types.is_time(field.type):
            raise InputError(
                f"Column {show(field.name)} has type {field.type}; store numbers, dates or text."
            )
    metadata = batch.schema.pandas_metadata or {}
    described = metadata.get("columns", [])
    table = arrow.Table.from_batches([batch]).replace_schema_metadata()
    if metadata:
        # The stored index would take a wanted column away, and the types are kept without it.
        # Arrow's types need no description, and pandas cannot read some that it writes.
        kept = [column for column in described if "[pyarrow]" not in str(column["numpy_type"])]
        metadata = metadata | {"index_columns": [], "column_indexes": [], "columns": kept}
        table = table.replace_schema_metadata({b"pandas": json.dumps(metadata)})
    frame = from_arrow(table).set_axis(batch.schema.names, axis=1)
    # Parquet itself keeps only categories of text.
    coded = [column["field_name"] for column in described if column["pandas_type"] == "categorical"]
    return frame.astype({name: "category" for name in coded if name in frame})


def open_parquet(
    source: Source, wanted: Sequence[str], options: ReadOptions, notes: list[str]
) -> OpenTable:
    arrow = require("pyarrow", "Reading a Parquet file")
    parquet = require("pyarrow.parquet", "Reading a Parquet file")
    # pandas teaches pyarrow its periods and intervals only when it first converts one. Until then
    # they are read as the integers that store them.
    arrow.array(pd.array([], dtype="period[D]"))
    with source.open() as file, source.decoding("a Parquet file"):
        names = parquet.ParquetFile(file).schema_arrow.names
    stored = {name: names[at] for name, at in locate(names, wanted, "the file").items()}

    def blocks() -> Iterator[FileBlock]:
        with source.open() as file, source.decoding("a Parquet file"):
            reader = parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            chosen, done = list(dict.fromkeys(stored.values())), 0
            for batch in reader.iter_batches(_BATCH_ROWS, columns=chosen, use_threads=False):
                frame = _columns(arrow, batch)
                columns = {name: frame[key] for name, key in stored.items()}
                rows = np.arange(done + 1, done + 1 + len(batch))
                done += len(batch)
                yield CellBlock(rows, done / max(reader.metadata.num_rows, done, 1), columns)

    return OpenTable(blocks, {".": "."})
