"""A formula on a table that comes in parts: a Dask DataFrame, or a file read in chunks."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from ..core.checks import Faults, show
from ..core.chunks import StreamedRows
from ..core.errors import InputError
from ..core.extras import require
from ..core.frames import stacked
from ..core.response import outcomes, read_response
from ..core.sample import Sample, observed, screen
from .builder import FormulaBuilder
from .missing import filled
from .reader import Input, as_table, column_of, no_complete_row, refuse_recomputing
from .scope import mentioned

# Distinct values of each spline's variable that the first pass keeps, for its quantiles.
_SURVEYED_VALUES = 20_000
_FAN_IN = 4


class Partitions:
    """Tables that can be read again and again, in order."""

    def __init__(self, read: Callable[[], Iterable[pd.DataFrame]]) -> None:
        self.read = read

    def fold(
        self, function: Callable[[pd.DataFrame], Any], merge: Callable[[Any, Any], Any]
    ) -> Any:
        """Merge what the function makes of each table. It gives None for one that has nothing."""
        return _merge_all(merge, map(function, self.read()))


class DaskPartitions(Partitions):
    """Each partition is worked on where it lies, and the results merge in a tree."""

    def __init__(self, frame: Any) -> None:
        self._parts = frame.to_delayed()
        super().__init__(self._computed)

    def _computed(self) -> Iterator[pd.DataFrame]:
        return (part.compute() for part in self._parts)

    def fold(
        self, function: Callable[[pd.DataFrame], Any], merge: Callable[[Any, Any], Any]
    ) -> Any:
        delayed = require("dask", "A Dask DataFrame", "dask").delayed
        # Dask must not look inside the function, which may hold the caller's own Dask frames.
        task = delayed(function, pure=False, traverse=False)
        level = [task(part) for part in self._parts]
        step = delayed(partial(_merge_all, merge), pure=False)
        while len(level) > 1:
            level = [
                step(level[start : start + _FAN_IN]) for start in range(0, len(level), _FAN_IN)
            ]
        return level[0].compute()


def _merge_all(merge: Callable[[Any, Any], Any], parts: Iterable[Any]) -> Any:
    present = (part for part in parts if part is not None)
    return reduce(merge, present, next(present, None))


def as_partitions(data: Any) -> Partitions | None:
    if type(data).__module__.startswith("dask") and hasattr(data, "to_delayed"):
        return DaskPartitions(data)
    if callable(data) and not hasattr(data, "__len__"):
        return Partitions(partial(_tables, data))
    if isinstance(data, list | tuple) and data and all(hasattr(part, "columns") for part in data):
        return Partitions(partial(_tables, partial(iter, data)))
    return data if isinstance(data, Partitions) else None


def _tables(read: Callable[[], Iterable[Any]]) -> Iterator[pd.DataFrame]:
    return map(as_table, read())


@dataclass(frozen=True, eq=False)
class _Survey:
    """Thins a table to the rows that decide the design.

    Those are the ends of each variable, a row for each category, and for each spline the distinct
    values with the lowest hashes: an even sample of them, whichever way the table is split.
    """

    formula: str
    scope: Mapping[str, Any]
    weights: str | None
    missing: str
    extras: Mapping[str, str] | None

    def __call__(self, table: pd.DataFrame) -> pd.DataFrame | None:
        if not len(table):
            return None
        builder = FormulaBuilder(self.formula, table, self.scope, extras=self.extras)
        if self.extras is not None and outcomes(builder.endog) is not None:
            raise InputError(
                f"{builder.response.key} holds categories, and one partition need not have both; "
                "say which is a success, as in I(y == 'yes')."
            )
        if counted := [code for code, found in builder.factors.items() if found.counts_ties]:
            raise InputError(
                f"{counted[0]} takes its knots from all the rows at once; on data in partitions, "
                "list them, as in rcs(x, [10, 25, 40])."
            )
        if outside := [*builder.whole_column, *builder.not_in_table()]:
            raise refuse_recomputing(outside[0], "in each partition")
        sample = builder.sample(self.weights, self.missing, may_be_empty=True)
        if not len(sample):
            return None
        splined = {key for factor in builder.factors.values() if factor.kind for key in factor.keys}
        splined |= {key for smooth in builder.penalised.values() for key in smooth.variables}
        rows = [np.zeros(1, dtype=int)]
        for key, variable in builder.inputs.items():
            has_it = np.flatnonzero(observed(sample.inputs, [key]) * np.ones(len(sample)))
            values = sample.inputs[key][has_it]
            if variable.levels is not None:
                rows.append(has_it[np.unique(values, return_index=True)[1]])
            elif values.ndim == 1 and values.size:
                rows.append(has_it[[values.argmin(), values.argmax()]])
            else:
                rows.append(has_it[:1])
            if key in splined:
                # Dates count from each table's own first one, so the hash is of the values given.
                given = pd.Series(builder.values[key]).iloc[
                    slice(None) if sample.used is None else sample.used
                ]
                given = given.astype(float) if given.dtype.kind in "iu" else given
                hashes = pd.util.hash_pandas_object(given, index=False).to_numpy()
                rows.append(np.unique(hashes, return_index=True)[1][:_SURVEYED_VALUES])
        # A smooth with `by` also needs the ends of its variables within each group.
        for call in builder.penalised.values():
            if "by" not in call.keys:
                continue
            by = sample.inputs[call.keys["by"]].reshape(len(sample), -1)[:, 0]
            groups = by if builder.inputs[call.keys["by"]].levels else by != 0
            for key in call.variables:
                grouped = pd.Series(sample.inputs[key]).groupby(groups)
                rows += [grouped.idxmin().to_numpy(), grouped.idxmax().to_numpy()]
        used = table if sample.used is None else table[sample.used]
        return used.iloc[np.unique(np.concatenate(rows))]

    def merge(self, first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame | None:
        return self(stacked([first, second]).reset_index(drop=True))


def _count_values(thin: _Survey, table: pd.DataFrame) -> pd.Series | None:
    if not len(table):
        return None
    builder = FormulaBuilder(thin.formula, table, thin.scope, extras=thin.extras)
    return pd.Series(builder.value_counts(thin.weights))


def survey(
    partitions: Partitions,
    formula: str,
    scope: Mapping[str, Any],
    weights: Any,
    missing: str,
    extras: Mapping[str, Any] | None,
) -> FormulaBuilder:
    """Make the first pass, and return the formula as read on the rows that it kept."""
    for name, given in {"weights": weights, **(extras or {})}.items():
        if not (given is None or isinstance(given, str)):
            raise InputError(f"{name} is {show(given)}; for data in partitions, name a column.")
    # Only the names that the formula mentions travel to the workers.
    named = {name: scope[name] for name in mentioned(formula) if name in scope}
    thin = _Survey(formula, named, weights, missing, extras)
    table = partitions.fold(thin, thin.merge)
    if table is None:
        counts = partitions.fold(partial(_count_values, thin), partial(pd.Series.add, fill_value=0))
        raise InputError(no_complete_row({} if counts is None else counts.to_dict()))
    return FormulaBuilder(formula, table, named, extras=extras)


@dataclass(frozen=True, eq=False)
class _Encoder:
    response: Input
    inputs: dict[str, Input]
    weights: str | None
    extras: Mapping[str, str] | None

    def __call__(self, table: pd.DataFrame) -> Sample:
        columns, rows = {str(name): column for name, column in table.items()}, len(table)
        # The first pass saw every level of the usable rows, so any other is on a row that goes.
        inputs = {
            key: model_input.read(columns, rows, unseen_missing=True)
            for key, model_input in self.inputs.items()
        }
        fills = {
            key: model_input.fill
            for key, model_input in self.inputs.items()
            if not model_input.random
        }
        inputs = filled(inputs, fills, marks_all=True)
        endog, weights = self.response.read(columns, rows), self.weights and columns[self.weights]
        name = self.response.key
        extras = self.extras and {option: columns[column] for option, column in self.extras.items()}
        endog, extras = read_response(endog, name, extras)
        with Faults() as faults:
            sample = screen(name, endog, inputs, weights, table.index, "drop", faults, extras)
        assert sample is not None
        return sample


def _on_rows(encode: _Encoder, function: Callable[[Sample], Any], table: pd.DataFrame) -> Any:
    sample = encode(table) if len(table) else None
    return function(sample) if sample else None


class PartitionedRows(StreamedRows):
    """The rows of a formula, which can also be folded where they lie."""

    def __init__(
        self, partitions: Partitions, builder: FormulaBuilder, weights: str | None
    ) -> None:
        self._partitions = partitions
        self._encode = _Encoder(builder.response, builder.inputs, weights, builder.extras)
        super().__init__(self._samples)

    def _samples(self) -> Iterator[Sample]:
        for table in filter(len, self._partitions.read()):
            yield replace(self._encode(table), index=None, used=None)

    @cached_property
    def used(self) -> pd.Series:
        """Whether each row is used, by its label. It takes a pass."""
        tables = filter(len, self._partitions.read())
        masks = ((self._encode(table).used, table.index) for table in tables)
        return pd.concat(
            [pd.Series(True if mask is None else mask, index) for mask, index in masks]
        )

    def column(self, name: str, option: str) -> pd.Series:
        return stacked(
            column_of(table, name, option).to_frame() for table in self._partitions.read()
        ).iloc[:, 0]

    def fold(self, function: Callable[[Sample], Any], merge: Callable[[Any, Any], Any]) -> Any:
        return self._partitions.fold(partial(_on_rows, self._encode, function), merge)
