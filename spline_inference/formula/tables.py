"""Arrays as a table, and the formula that smooths each of its columns."""

import keyword
from typing import Any

import pandas as pd

from ..core.errors import InputError
from ..core.frames import as_pandas, index_of
from ..core.sample import name_of


def with_response(endog: Any, exog: Any) -> pd.DataFrame:
    """Return y and then the variables, which arrays leave to be named."""
    try:
        table, response = pd.DataFrame(as_pandas(exog)).copy(deep=False), name_of(endog, "y")
        if isinstance(table.columns, pd.RangeIndex):
            table.columns = ["x"] if table.shape[1] == 1 else [f"x{own}" for own in table.columns]
        labelled = index_of(exog) is not None and index_of(endog) is not None
        if labelled and not table.index.equals(index_of(endog)):
            raise ValueError("their indexes differ")
        table.insert(0, response, pd.Series(as_pandas(endog)).array)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"endog and exog do not form a table ({error}); give equal rows."
        ) from None
    return table.rename(columns=str)


def is_bare(name: str) -> bool:
    """Return whether a formula can hold this name without Q."""
    return name.isidentifier() and not keyword.iskeyword(name)


def _quoted(name: str) -> str:
    return name if is_bare(name) else f"Q({name!r})"


def column_terms(table: pd.DataFrame, fewest: int = 0) -> str:
    """Return a term for each column: a smooth for a number or a date with enough values."""

    def smooths(column: pd.Series) -> bool:
        return column.dtype.kind in "fiuMm" and (not fewest or column.nunique() >= fewest)

    named = ((_quoted(str(name)), column) for name, column in table.items())
    return " + ".join(f"s({name})" if smooths(column) else name for name, column in named)


def smooth_formula(table: pd.DataFrame) -> str:
    return f"{_quoted(table.columns[0])} ~ {column_terms(table.iloc[:, 1:])}"
