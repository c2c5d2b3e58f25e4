"""Arrays as a table, and the formula that smooths each of its columns."""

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


def smooth_formula(table: pd.DataFrame) -> str:
    response, *names = (own if own.isidentifier() else f"Q({own!r})" for own in table)
    smooth = (own.kind in "fiuMm" for own in table.dtypes.iloc[1:])
    terms = (f"s({name})" if own else name for name, own in zip(names, smooth, strict=True))
    return f"{response} ~ {' + '.join(terms)}"
