"""Arrays as a table, and the formula that smooths each of its columns."""

import keyword
import re
from typing import Any

import pandas as pd

from ..core.errors import InputError
from ..core.frames import as_pandas, index_of, widened
from ..core.sample import name_of
from .expression import identifier


def with_response(endog: Any, exog: Any) -> pd.DataFrame:
    """Return y and then the variables, which arrays leave to be named."""
    try:
        table, response = pd.DataFrame(as_pandas(exog)).copy(deep=False), name_of(endog, "y")
        if isinstance(table.columns, pd.RangeIndex):
            table.columns = (
                ["x"] if table.shape[1] == 1 else [f"x{number}" for number in table.columns]
            )
        labelled = index_of(exog) is not None and index_of(endog) is not None
        if labelled and not table.index.equals(index_of(endog)):
            raise ValueError("their indexes differ")
        table.insert(0, response, pd.Series(as_pandas(endog)).array)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"endog and exog do not form a table ({error}); give equal rows."
        ) from None
    return with_inferred_types(table.rename(columns=str))


def with_inferred_types(table: pd.DataFrame) -> pd.DataFrame:
    """Give numbers, dates and truth values their types, where they are held as objects."""
    table = table.infer_objects()
    for place, (_, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.ArrowDtype):
            table.isetitem(place, as_pandas(column))
        elif column.dtype == object and pd.api.types.infer_dtype(column) == "date":
            table.isetitem(place, pd.to_datetime(column))
        elif column.dtype == object:
            table.isetitem(place, widened(column))
    return table


def is_bare(name: str) -> bool:
    """Return whether a formula can hold this name without Q."""
    # patsy's tokeniser splits a name at a combining mark, although Python allows that.
    is_word = name.isidentifier() and re.fullmatch(r"\w+", name) is not None
    return is_word and not keyword.iskeyword(identifier(name))


def quoted(name: str) -> str:
    """Return a column's name as a formula must have it."""
    return name if is_bare(name) else f"Q({name!r})"


def column_term(name: str, column: pd.Series, fewest: int = 0) -> str:
    """Return a smooth for a number or a date with enough values, and else the column itself."""
    smooths = column.dtype.kind in "fiuMm" and (not fewest or column.nunique() >= fewest)
    return f"s({quoted(name)})" if smooths else quoted(name)


def smooth_formula(table: pd.DataFrame) -> str:
    terms = (column_term(name, column) for name, column in table.iloc[:, 1:].items())
    return f"{quoted(table.columns[0])} ~ {' + '.join(terms)}"
