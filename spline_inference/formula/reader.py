"""Turns a table into a formula's inputs, as they were at the fit."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.points import Points
from ..core.axis import Axis, as_numbers, as_vector
from ..core.checks import Faults, listing, show, suggest
from ..core.errors import InputError
from ..core.sample import index_of
from ..core.types import Array
from ..inference.prediction import variables_of
from .expression import Expression

# Relative steps by order: as short as rounding allows, so that they seldom straddle a kink.
_STEPS = {1: 2e-6, 2: 2e-4, 3: 2e-3}


def as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        repeated = data.columns[data.columns.duplicated()]
        if repeated.size:
            raise InputError(f"The data repeat the columns {listing(repeated)}; rename them.")
        return data
    if hasattr(data, "to_delayed"):
        raise InputError(
            "Only SplineOLS, with its options inside the terms, takes a Dask DataFrame; for "
            "anything else call .compute() on it."
        )
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame(data, index=[0] if not any(map(np.ndim, data.values())) else None)
        if isinstance(data, np.ndarray) and data.dtype.names:
            return pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise InputError(f"The data do not form a table ({error}); give equal columns.") from None
    raise InputError(f"data is {show(data)}; give a DataFrame, or a dict of columns.")


def column_of(table: pd.DataFrame, name: str, option: str) -> pd.Series:
    names = {str(own): own for own in table}
    if name not in names:
        raise InputError(f"{option} names no column: {name!r}. {suggest(name, names)}")
    return table[names[name]]


def take_subset(table: pd.DataFrame, subset: Any, weights: Any) -> tuple[pd.DataFrame, Any]:
    """Return the chosen rows, and their share of any weights given by position."""
    if subset is None:
        return table, weights
    try:
        rows = np.atleast_1d(pd.Series(np.arange(len(table)), table.index).loc[subset])
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError):
        raise InputError(
            f"subset is {show(subset)}; give a mask of {len(table)} rows, or labels of the data."
        ) from None
    by_position = np.ndim(weights) and len(weights) == len(table) and index_of(weights) is None
    return table.iloc[rows], np.asarray(weights)[rows] if by_position else weights


@dataclass(frozen=True, eq=False)
class Input:
    """An expression and how its values become floats: by an axis, or as numbers of levels."""

    key: str
    expression: Expression
    axis: Axis
    levels: tuple[Any, ...] | None = None

    def encode(self, values: Any, rows: int, unseen_missing: bool = False) -> Array:
        if np.ndim(values) == 0:
            values = np.repeat(values, rows)
        if self.levels is not None:
            return self._level_numbers(pd.Series(as_vector(values, self.key)), unseen_missing)
        if np.ndim(values) == 2 and np.shape(values)[1] > 1:
            return as_numbers(np.ravel(values), self.key).reshape(np.shape(values))
        return self.axis.to_floats(values, self.key)

    def _level_numbers(self, values: pd.Series, unseen_missing: bool) -> Array:
        codes, seen = pd.factorize(values)
        numbers = {level: float(number) for number, level in enumerate(self.levels or ())}
        unseen = [show(level) for level in seen if level not in numbers]
        if unseen and not unseen_missing:
            raise InputError(
                f"{self.key} has the category {listing(unseen)}, which the fit has not seen; "
                f"its levels are {listing(map(show, numbers), 12)}."
            )
        return np.array([*(numbers.get(level, np.nan) for level in seen), np.nan])[codes]

    def read(self, table: Mapping[str, Any], rows: int, unseen_missing: bool = False) -> Array:
        return self.encode(self.expression.evaluate(table), rows, unseen_missing)

    def slope(
        self,
        table: Mapping[str, Any],
        rows: int,
        by: tuple[str, ...],
        units: Mapping[str, float],
        share: float,
    ) -> Array:
        """Return a derivative by central differences of fourth order."""
        if not by:
            return self.read(table, rows)
        x = as_numbers(table[by[0]], by[0])
        # The step shrinks near zero, where logarithms and roots bend fastest.
        step = share * np.where(
            x == 0, units[by[0]], np.clip(np.abs(x), 1e-6 * units[by[0]], units[by[0]])
        )
        step = (x + step) - x
        moved = (pd.Series(x + k * step, index_of(table[by[0]])) for k in (-2, -1, 1, 2))
        far_left, left, right, far_right = (
            self.slope({**table, by[0]: own}, rows, by[1:], units, share) for own in moved
        )
        return np.asarray((8 * (right - left) - (far_right - far_left)).T / (12 * step)).T


@dataclass(frozen=True, eq=False)
class FormulaReader:
    """A formula's inputs by key. `units` has the sd of each variable inside a function."""

    inputs: dict[str, Input]
    units: dict[str, float]

    def _variables(self, keys: list[str], numeric: bool = False) -> list[str]:
        inputs = (
            self.inputs[key] for key in keys if not numeric or self.inputs[key].levels is None
        )
        return list(dict.fromkeys(name for own in inputs for name in own.expression.variables))

    def variables_of(self, derivative: Any, scope: Design) -> tuple[str, ...]:
        own = self._variables([margin.key for margin in scope.margins]) or self._variables(
            scope.keys, True
        )
        known = self._variables(list(self.inputs), numeric=True)
        return variables_of(derivative, known, own[0] if len(own) == 1 else None)

    def read(self, exog: Any, derivative: Any, scope: Design) -> tuple[Points, pd.Index | None]:
        by = self.variables_of(derivative, scope)
        table, index, ones = self._table(exog, scope)
        keys, rows = [key for key in scope.keys if key not in ones], len(table)
        columns = {str(name): column for name, column in table.items()}
        inputs = {key: np.ones(rows) for key in ones}
        with Faults() as faults:
            for name in self._variables(keys):
                faults.require(
                    name in columns,
                    f"The new data have no column {name!r}. {suggest(name, columns)}",
                )
            faults.raise_any()
            for key in keys:
                with faults.gathering():
                    inputs[key] = self.inputs[key].read(columns, rows)
        slopes = {}
        for key in keys:
            own = self.inputs[key]
            inner = sorted(name for name in by if name in own.expression.variables)
            if own.levels is None and not own.expression.bare and inner:
                self._check_differentiable(key, inner)
                orders = (itertools.combinations(inner, size + 1) for size in range(len(inner)))
                for variables in set(itertools.chain(*orders)):
                    slopes[key, variables] = own.slope(
                        columns, rows, variables, self.units, _STEPS[len(variables)]
                    )
        return Points(inputs, rows, by, slopes), index

    def _check_differentiable(self, key: str, variables: list[str]) -> None:
        if len(variables) > 3 or not set(variables) <= self.units.keys():
            raise InputError(
                f"{key} is differentiated numerically, which works up to order 3 and for numbers "
                f"only; this asks for {listing(variables)}. Make {key} a column of its own."
            )

    def _table(self, exog: Any, scope: Design) -> tuple[pd.DataFrame, pd.Index | None, list[str]]:
        """Return the new data as a table, their labels, and the inputs that stand at 1."""
        needed = self._variables(scope.keys)
        if isinstance(exog, pd.Series) and needed and set(needed) <= set(exog.index):
            exog = exog.to_dict()
        if (
            isinstance(exog, pd.DataFrame | Mapping)
            or getattr(exog, "dtype", np.dtype(float)).kind == "V"
        ):
            table = as_table(exog)
            return table, table.index, []
        ones = []
        if len(needed) > 1 and len(scope.term_names) == 1 and len(scope.margins) == 1:
            # Bare values for one term give the curve that multiplies its covariates.
            ones = [c.key for c in scope.terms[0].covariates if c.coding is None and c.size == 1]
            needed = self._variables([key for key in scope.keys if key not in ones])
        if len(needed) > 1:
            raise InputError(f"exog is {show(exog)}; give a DataFrame with {listing(needed, 12)}.")
        values = as_vector(exog, "exog")
        return pd.DataFrame(dict.fromkeys(needed or [""], values)), index_of(exog), ones
