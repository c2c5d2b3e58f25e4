"""The formula that an estimator uses when it is given none."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import AssumptionWarning, warn
from ..core.types import Array
from ..fitting.family_options import STACKED_FAMILIES, family_name_of, read_family
from ..formula.from_arrays import column_term, quoted
from ..formula.levels import is_categorical


def default_terms(table: pd.DataFrame, y: Array, family: Any, min_distinct: int) -> str:
    """Return the terms for the columns that can tell something of new rows."""
    terms = []
    for names in _variables(table.loc[:, table.nunique() > 1]):
        if len(names) == 1:
            code, values = quoted(names[0]), table[names[0]]
        else:
            # The number of the column that is 1. A row with none is a level too, perhaps a new one.
            columns = ", ".join(map(quoted, names))
            code = f"np.column_stack([{columns}]) @ np.arange(1, {len(names) + 1})"
            values = table[names].astype(float) @ np.arange(1, len(names) + 1)
        distinct = values.nunique()
        is_category = len(names) > 1 or is_categorical(values)
        if is_category and distinct >= min_distinct and _holds_numbers_as_text(values):
            warn(
                f"{names[0]} holds numbers as text, so each of its {distinct:,} values is taken "
                "for a category. For a curve, convert it with pandas.to_numeric; if they are "
                'codes, with astype("category").',
                AssumptionWarning,
            )
        if is_category and distinct == len(values):
            continue  # It only labels the rows.
        # A number with two values has levels too, as when an indicator has been scaled.
        has_levels = is_category or distinct == 2 < len(values)
        # A random effect would drop the rows that have no label.
        if has_levels and values.notna().all() and _has_undetermined_level(values, y, family):
            terms.append(f"random_effect({code})")
        else:
            terms += [column_term(name, table[name], min_distinct) for name in names]
    return " + ".join(terms) or "1"


def _holds_numbers_as_text(column: pd.Series) -> bool:
    is_text = pd.api.types.infer_dtype(column) == "string"
    return bool(is_text and pd.to_numeric(column, errors="coerce").notna().all())


def _variables(table: pd.DataFrame) -> list[list[str]]:
    """Group the columns: each alone, but for neighbours that are the one-hot code of a category."""
    groups: list[list[str]] = []
    has_one = None  # The rows that have a 1 in the last group, if that is of indicators.
    for name, column in table.items():
        is_indicator = column.dtype.kind in "fiub" and ((column == 0) | (column == 1)).all()
        ones = column.to_numpy(bool) if is_indicator else None
        if ones is None or has_one is None or (ones & has_one).any():
            groups.append([name])
            has_one = ones
        else:
            groups[-1].append(name)
            has_one = has_one | ones
    return groups


def _has_undetermined_level(column: pd.Series, y: Array, family: Any) -> bool:
    """Whether a level's free coefficient would be infinite, or would just repeat one row."""
    levels = pd.Series(y).groupby(pd.factorize(column)[0]).agg(["size", "min", "max", "nunique"])
    undetermined, name = levels["size"] == 1, family_name_of(family)
    if name == "multinomial":
        return bool((levels["nunique"] < np.unique(y).size).any())
    if name == "ordinal":
        edges: Any = y.min(), y.max()
    elif name in STACKED_FAMILIES:
        edges = ()
    else:
        edges = read_family(family).edges
    for edge in edges:
        undetermined |= (levels["min"] == edge) & (levels["max"] == edge)
    return bool(undetermined.any())
