"""Finds, by trying an expression on a few rows, whether its value depends on other rows."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError, silenced
from ..core.frames import aligned, as_pandas, has_rows, in_step, index_of, is_unlabelled, matched
from ..core.types import IntArray
from .expression import Expression, same_values
from .safety import is_plain

_SAMPLED_ROWS = 200
# If an expression has at most this many of the caller's arrays, each subset is tried as columns.
_MOST_CHOICES = 4


def take(values: Any, rows: Any) -> Any:
    return values.iloc[rows] if index_of(values) is not None else np.asarray(values)[rows]


def _trials(columns: list[Any], count: int) -> Iterator[IntArray]:
    """Yield a shuffled sample, then single rows: the first, the last, the extreme and the missing.

    Each single row comes twice, since some functions treat one value as a scalar.
    """
    yield np.random.default_rng(0).permutation(count)[: min(_SAMPLED_ROWS, (count + 1) // 2)]
    rows = {0, count // 2, count - 1}
    for column in (np.asarray(values) for values in columns if np.ndim(values) == 1):
        absent = np.asarray(pd.isna(column))
        rows |= {int(absent.argmax()), count - 1 - int(absent[::-1].argmax())}
        if column.dtype.kind in "fiu" and not absent.all():
            rows |= {int(np.nanargmin(column)), int(np.nanargmax(column))}
    yield from (np.array([row, row]) for row in sorted(rows))


def is_rowwise(expression: Expression, data: Mapping[str, Any], values: Any, count: int) -> bool:
    """Whether these values, found on all the rows, come again on a few of them."""
    if expression.bare or is_plain(expression) or np.ndim(values) == 0 or not count:
        return True
    if len(values) != count:
        return False
    with silenced():
        for rows in _trials([data[name] for name in expression.variables], count):
            try:
                found = expression.evaluate({n: take(data[n], rows) for n in expression.variables})
            except InputError:
                return False
            if not same_values(take(values, rows), found):
                return False
    return True


def counts_rows(expression: Expression, data: Mapping[str, Any], value: Any, count: int) -> bool:
    """Whether an option, such as knots at quantiles, changes when some rows come twice."""
    rows = np.concatenate([np.arange(count), np.arange(count // 3)])
    again = expression.evaluate({name: take(data[name], rows) for name in expression.variables})
    return not same_values(value, again)


def _as_column(value: Any, name: str, whole: pd.Index, chosen: Any) -> Any:
    """Return a caller's variable on the chosen rows, or None if it has no value for each."""
    value, index = in_step(as_pandas(value), whole), whole[chosen]
    if isinstance(value, pd.Series):
        if value.index.equals(whole):
            return value.iloc[chosen]
        fits = has_rows(value, index) or len(value) in (len(whole), len(index))
        return aligned(value, index, name) if fits else None
    kinds = np.ndarray | list | tuple | range | pd.Index | pd.api.extensions.ExtensionArray
    count = len(value) if isinstance(value, kinds) and getattr(value, "shape", None) != () else -1
    if count not in (len(whole), len(index)) or not count:
        return None
    rows = matched(np.arange(len(value)), whole, chosen, name)
    if isinstance(value, np.ndarray) or np.ndim(value[0]):
        return np.asanyarray(value)[rows]
    return pd.Series(value).iloc[rows].set_axis(index)


def learn(
    expression: Expression, data: dict[str, Any], whole: pd.Index, chosen: Any
) -> tuple[Expression, Any]:
    """Return the expression as fitted on the chosen rows of a table, and its values there.

    A variable of the caller's may be a column or a constant, such as a table to look up in. As
    few count as columns as make the expression rowwise, and those are added to `data`.
    """
    index, columns, refusal = whole[chosen], {}, None
    for name, value in expression.captured.items():
        try:
            columns[name] = _as_column(value, name, whole, chosen)
        except InputError as error:
            refusal = error
    names = [name for name, column in columns.items() if column is not None]
    sizes = range(len(names) + 1) if len(names) <= _MOST_CHOICES else [0, len(names)]
    for choice in itertools.chain(*(itertools.combinations(names, size) for size in sizes)):
        given = data | {name: columns[name] for name in choice}
        captured = {
            name: captured_value
            for name, captured_value in expression.captured.items()
            if name not in choice
        }
        trial = replace(
            expression, variables=[*expression.variables, *choice], captured=captured, transforms={}
        )
        try:
            values = as_pandas(trial.evaluate(given, index))
        except InputError:
            if len(choice) == len(names) and refusal is None:
                raise
            continue
        if is_rowwise(trial, given, values, len(index)):
            data |= given
            return trial, values
    if refusal is not None:
        raise refusal
    data |= given
    return replace(trial, rowwise=False), _in_order(trial, values, index)


def _in_order(expression: Expression, values: Any, index: pd.Index) -> Any:
    """Return a result by its labels, as a function may have sorted the rows."""
    if (labels := index_of(values)) is None or labels.equals(index):
        return values
    if expression.variables and len(labels) == len(index) and is_unlabelled(labels):
        if not has_rows(values, index):
            return values.set_axis(index)
        raise InputError(
            f"{expression.code} returns rows numbered afresh, so it is unclear which rows belong "
            "together; return an array, or keep the index of the data."
        )
    return aligned(values, index, expression.code)
