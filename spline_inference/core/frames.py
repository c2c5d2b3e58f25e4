"""Tables and columns of any library, as pandas objects that keep their types."""

import importlib.util
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from .errors import InputError
from .extras import require

# Floats hold every integer up to this one.
EXACT_INTEGERS = 2**53
# The name of an index that was made up, for a table that came with no labels.
POSITIONS = "(position)"


def as_pandas(values: Any) -> Any:
    """Return what has Arrow's interface as a pandas frame or array, and anything else as it is.

    A column becomes an array and no Series, as it has no labels to match.
    """
    if isinstance(values, pd.Series | pd.Index) and isinstance(values.dtype, pd.ArrowDtype):
        array = as_pandas(require("pyarrow", "An Arrow column").array(values))
        return pd.Series(array, getattr(values, "index", None), name=values.name)
    foreign = any(hasattr(type(values), f"__arrow_c_{kind}__") for kind in ("stream", "array"))
    if not foreign or isinstance(values, pd.Series | pd.DataFrame):
        return values
    # A column of plain numbers can be read without pyarrow.
    is_column_without_arrow = not importlib.util.find_spec("pyarrow") and np.ndim(values) == 1
    if is_column_without_arrow and np.asarray(values).dtype.kind in "fiub":
        return np.asarray(values)
    arrow = require("pyarrow", f"Reading a {type(values).__name__}")
    if hasattr(values, "get_columns") and hasattr(values, "to_arrow"):  # A table of polars
        columns = {column.name: _from_polars(column) for column in values.get_columns()}
        return pd.DataFrame(columns, copy=False)
    if hasattr(values, "dtype") and hasattr(values, "to_arrow"):
        if hasattr(values.dtype, "fields"):
            return as_pandas(values.struct.unnest())
        return _from_polars(values)
    streamed = hasattr(values, "__arrow_c_stream__")
    column = arrow.chunked_array(values) if streamed else arrow.array(values)
    if not arrow.types.is_struct(column.type):
        return from_arrow(arrow.table({"": column})).iloc[:, 0].array
    # A reader gives its rows only once, and is then taken from what it gave.
    table = arrow.table(values)
    if not len(table):
        table = arrow.table(column)
    return from_arrow(table)


def _from_polars(column: Any) -> Any:
    """Convert a column by its own method, as older polars streams its dates as integers."""
    arrow = require("pyarrow", "A polars column")
    if type(column.dtype).__name__ == "Object":  # Arrow would be given their addresses.
        return _as_objects(column.to_list())
    try:
        converted = from_arrow(arrow.table({"": column.to_arrow()})).iloc[:, 0].array
    except arrow.ArrowException:  # Arrow has no integers of 128 bits, for one.
        return _as_objects(column.to_list())
    if type(column.dtype).__name__ == "Enum":  # Older polars does not mark it as ordered.
        return converted.set_categories(column.dtype.categories.to_list(), ordered=True)
    return converted


def _as_objects(values: list[Any]) -> Any:
    return pd.Series(values, dtype=object).infer_objects().array


def from_arrow(table: Any) -> pd.DataFrame:
    """Return an Arrow table with its rows numbered from 0, whatever index pandas left in it."""
    arrow = require("pyarrow", "An Arrow table")
    try:
        frame = _converted(arrow, table)
    except arrow.ArrowException:
        # One column of a type that pandas lacks must not keep a model from the others.
        columns = [_column_or_objects(arrow, table.select([at])) for at in range(table.num_columns)]
        frame = pd.concat(columns, axis=1)
    # An unordered dictionary lists its values as they came, unless it was a category of pandas.
    stored = (table.schema.pandas_metadata or {}).get("columns", [])
    chosen = {column["field_name"] for column in stored if column["pandas_type"] == "categorical"}
    for place, (name, column) in enumerate(frame.items()):
        if column.dtype == "category" and not column.cat.ordered and str(name) not in chosen:
            frame.isetitem(
                place, column.cat.reorder_categories(column.cat.categories.sort_values())
            )
    return frame


def _column_or_objects(arrow: Any, table: Any) -> pd.DataFrame:
    try:
        return _converted(arrow, table)
    except arrow.ArrowException:
        return pd.DataFrame({table.column_names[0]: _as_objects(table.column(0).to_pylist())})


def _converted(arrow: Any, table: Any) -> pd.DataFrame:
    # A missing value must not turn long integers into floats, which would merge them.
    nullable = {arrow.int64(): pd.Int64Dtype(), arrow.uint64(): pd.UInt64Dtype()}
    for place, field in enumerate(table.schema):
        if arrow.types.is_dictionary(field.type):  # pandas takes only signed codes.
            signed = arrow.dictionary(arrow.int32(), field.type.value_type, field.type.ordered)
            table = table.set_column(place, field.name, table.column(place).cast(signed))
    frame = table.to_pandas(date_as_object=False, types_mapper=nullable.get)
    frame.index = pd.RangeIndex(len(frame))
    for place in np.flatnonzero(frame.dtypes.isin(nullable.values())).tolist():
        frame.isetitem(place, widened(frame.iloc[:, place]))
    return frame


def widened(column: Any) -> Any:
    """Return numbers in NumPy's 64 bits, so that arithmetic neither wraps nor rounds early."""
    column = as_pandas(column)
    if isinstance(column, pd.Series) and column.dtype == object:
        kind = pd.api.types.infer_dtype(column)
        if kind in ("decimal", "floating", "mixed-integer-float"):
            return column.mask(column.isna(), np.nan).astype(float)
        column = column.convert_dtypes() if kind == "integer" else column
    kind = getattr(getattr(column, "dtype", None), "kind", "O")
    if kind not in "fiu":
        return column
    if kind == "f" or (np.any(pd.isna(column)) and fits_in_floats(column)):
        return column.astype(float)
    too_long = np.any(pd.isna(column)) or (np.size(column) and column.max() >= 2**63)
    return column if too_long else column.astype(np.int64)


def fits_in_floats(integers: Any) -> bool:
    return not np.any(abs(integers.astype(float)) > EXACT_INTEGERS - 1)


def index_of(values: Any) -> pd.Index | None:
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def is_unlabelled(index: pd.Index) -> bool:
    return bool(index.equals(pd.RangeIndex(len(index))))


def in_step(values: Any, index: pd.Index) -> Any:
    """Return values by position if the rows have no labels of their own to be matched by."""
    by_position = index.name == POSITIONS and index_of(values) is not None
    return values.set_axis(index) if by_position and len(values) == len(index) else values


def has_rows(values: Any, index: pd.Index) -> bool:
    """Whether a pandas object's labels say which of its rows goes with each of these."""
    return values.index.equals(index) or (values.index.is_unique and index.isin(values.index).all())


def aligned(values: Any, index: pd.Index, name: str) -> Any:
    if not has_rows(values, index):
        raise InputError(
            f"The index of {name} does not match that of the data, so it is unclear which rows "
            "belong together; align them, or use .to_numpy() to match by position."
        )
    return values if values.index.equals(index) else values.loc[index]


def matched(values: Any, index: pd.Index, chosen: Any, name: str) -> Any:
    """Return an option's values on the `chosen` rows of an index: by label if it has labels."""
    values = in_step(as_pandas(values), index)
    labels = index_of(values)
    wanted = index[chosen]
    if labels is not None and not labels.equals(index):
        if has_rows(values, wanted) or not is_unlabelled(labels):
            return aligned(values, wanted, name)
        values = values.to_numpy()
    if np.ndim(values) and len(values) == len(index) and not isinstance(chosen, slice):
        return (
            values.iloc[chosen] if index_of(values) is not None else np.asanyarray(values)[chosen]
        )
    return values


def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Return tables end to end. A category stays one although its levels differ among them."""
    tables = list(tables)
    whole = pd.concat(tables)
    for name in whole:
        parts = [table[name] for table in tables if table[name].notna().any()]
        if {str(part.dtype) for part in parts} == {"category"} and whole[name].dtype != "category":
            levels = union_categoricals([part[:0] for part in parts], ignore_order=True).categories
            values = np.concatenate([table[name].astype(object) for table in tables])
            whole[name] = pd.Categorical(values, levels, parts[0].cat.ordered)
    return whole
