"""Turns a table into a formula's inputs, as they were at the fit."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.factors import NEW_LEVEL
from ..basis.points import Points
from ..core.axis import Axis, as_numbers, as_vector
from ..core.checks import Faults, listing, show, suggest
from ..core.errors import InputError
from ..core.frames import as_pandas, index_of
from ..core.sample import missing_key
from ..core.types import Array
from ..inference.prediction import variables_of
from .expression import Expression
from .finite_differences import differentiate
from .missing import filled
from .nested_groups import spelling
from .rowwise import is_rowwise

# Relative steps by order: as short as rounding allows, so that they seldom straddle a kink.
_STEPS = {1: 2e-6, 2: 2e-4, 3: 2e-3}


def as_table(data: Any) -> pd.DataFrame:
    if isinstance(data := as_pandas(data), pd.DataFrame):
        repeated = data.columns[data.columns.duplicated()]
        if repeated.size:
            raise InputError(f"The data repeat the columns {listing(repeated)}; rename them.")
        return data
    if hasattr(data, "to_delayed"):
        raise InputError(
            "Only SplineOLS, SplineGLM and SplineGAM, with options inside the terms, take a Dask "
            "DataFrame; for anything else call .compute() on it."
        )
    if hasattr(data, "collect"):
        raise InputError(f"data is a {type(data).__name__}, which is lazy; call .collect() on it.")
    try:
        if isinstance(data, Mapping):
            data = {name: as_pandas(column) for name, column in data.items()}
            return pd.DataFrame(data, index=[0] if not any(map(np.ndim, data.values())) else None)
        if isinstance(data, np.ndarray) and data.dtype.names:
            return pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        raise InputError(f"The data do not form a table ({error}); give equal columns.") from None
    raise InputError(f"data is {show(data)}; give a DataFrame, or a dict of columns.")


def _is_table_like(given: Any) -> bool:
    """Whether data have named columns, as a DataFrame, a dict or a structured array has."""
    is_structured = getattr(given, "dtype", np.dtype(float)).kind == "V"
    return isinstance(given, pd.DataFrame | Mapping) or is_structured


def as_rows(given: Any) -> pd.DataFrame | None:
    """Return a table, a dict or one row as a table, and None for bare values."""
    given = as_pandas(given)
    if isinstance(given, pd.Series) and given.index.inferred_type == "string" and given.size:
        given = given.to_dict()
    if _is_table_like(given):
        return as_table(given).rename(columns=str)
    return None


def is_labelled(data: Any) -> bool:
    """Whether a table's rows have labels, by which a Series can be matched to them."""
    parts = data.values() if isinstance(data, Mapping) else [data]
    return any(index_of(part) is not None for part in parts)


def column_of(table: pd.DataFrame, name: str, option: str) -> pd.Series:
    names = {str(label): label for label in table}
    if name not in names:
        raise InputError(f"{option} names no column: {name!r}. {suggest(name, names)}")
    return table[names[name]]


def subset_rows(table: pd.DataFrame, subset: Any) -> Any:
    """Return the positions of the chosen rows."""
    if subset is None:
        return slice(None)
    try:
        return np.atleast_1d(pd.Series(np.arange(len(table)), table.index).loc[as_pandas(subset)])
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError):
        raise InputError(
            f"subset is {show(subset)}; give a mask of {len(table)} rows, or labels of the data."
        ) from None


def refuse_recomputing(key: str, where: str) -> InputError:
    return InputError(
        f"{key} depends on a whole column, or on rows that are not in the data, so it cannot be "
        f"found {where}; compute it first, as a column."
    )


def no_complete_row(counts: Mapping[str, int]) -> str:
    """Say why no row can be used, given how many rows have a value of each variable."""
    if not any(counts.values()):
        return "No row is complete, as the data are empty; give some rows."
    if empty := [name for name, count in counts.items() if not count]:
        return (
            f"No row is complete, as there is no value of {listing(empty)}; fill that in, or "
            "leave it out of the model."
        )
    fewest = sorted(counts, key=counts.__getitem__)
    listed = listing(f"{name} ({counts[name]:,})" for name in fewest)
    return (
        f"No row is complete and of positive weight. The counts of values are {listed}; fill in "
        "the data, or leave out a variable that has few."
    )


@dataclass(frozen=True, eq=False)
class Input:
    """An expression and how its values become floats: by an axis, or as numbers of levels."""

    key: str
    expression: Expression
    axis: Axis
    levels: tuple[Any, ...] | None = None
    # Whether it is the group of a random effect, which may be one that the fit has not seen.
    random: bool = False
    # In a model that keeps the rows which lack it, the value that stands in there.
    fill: float | None = None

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
        if self.random:
            # One new label can turn a column of numbers into text, and the rest are still known.
            spelt = {spelling(level): number for level, number in numbers.items()}
            found = (numbers.get(label, spelt.get(spelling(label), NEW_LEVEL)) for label in seen)
            return np.array([*found, np.nan])[codes]
        unseen = [show(level) for level in seen if level not in numbers]
        if unseen and not unseen_missing:
            raise InputError(
                f"{self.key} has the category {listing(unseen)}, which the fit has not seen; "
                f"its levels are {listing(map(show, numbers), 12)}. Merge rare levels, or fit it "
                "as a random_effect, which predicts a new level at zero."
            )
        return np.array([*(numbers.get(level, np.nan) for level in seen), np.nan])[codes]

    def read(self, table: Mapping[str, Any], rows: int, unseen_missing: bool = False) -> Array:
        """Return the values on other rows than those fitted."""
        expression = self.expression
        values = expression.evaluate(table) if expression.rowwise else None
        if values is None or not is_rowwise(expression, table, values, rows):
            raise refuse_recomputing(self.key, "for other rows")
        return self.encode(values, rows, unseen_missing)

    def slope(
        self,
        table: Mapping[str, Any],
        rows: int,
        by: tuple[str, ...],
        units: Mapping[str, float],
        share: float,
    ) -> Array:
        """Differentiate by each column of `by` in turn, with a step of `share` of its scale."""
        if not self.expression.rowwise:
            raise refuse_recomputing(self.key, "between the rows, as a derivative needs")
        if not by:
            return self.encode(self.expression.evaluate(table), rows)
        x, unit, index = as_numbers(table[by[0]], by[0]), units[by[0]], index_of(table[by[0]])

        def moved(to: Array) -> Array:
            return self.slope({**table, by[0]: pd.Series(to, index)}, rows, by[1:], units, share)

        # The step shrinks near zero, where logarithms and roots bend fastest.
        step = share * np.where(x == 0, unit, np.clip(np.abs(x), 1e-6 * unit, unit))
        return differentiate(moved, x, step)


@dataclass(frozen=True, eq=False)
class FormulaReader:
    """A formula's inputs by key.

    For the variables inside functions, `units` has the sd and `ranges` the least and the greatest.
    """

    inputs: dict[str, Input]
    units: dict[str, float]
    ranges: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    # Kept only by a model that reads new values of it.
    response: Input | None = None

    @property
    def fills(self) -> dict[str, float | None]:
        return {key: variable.fill for key, variable in self.inputs.items()}

    def variables(self, keys: list[str], numeric: bool = False) -> list[str]:
        """Return the columns behind some inputs, or behind only the `numeric` ones."""
        if numeric:
            keys = [key for key in keys if self.inputs[key].levels is None]
        names = (name for key in keys for name in self.inputs[key].expression.variables)
        return list(dict.fromkeys(names))

    def is_given(self, exog: Any, keys: list[str]) -> bool:
        """Whether new data have all the columns behind some inputs."""
        exog = as_pandas(exog)
        names = (
            exog.keys() if hasattr(exog, "keys") else getattr(exog, "dtype", np.dtype(int)).names
        )
        return set(self.variables(keys)) <= set(map(str, [] if names is None else names))

    def variables_of(self, derivative: Any, scope: Design) -> tuple[str, ...]:
        """Return the columns by which to differentiate, each as often as its order."""
        in_splines = self.variables([margin.key for margin in scope.margins])
        candidates = in_splines or self.variables(scope.keys, numeric=True)
        known = self.variables(list(self.inputs), numeric=True)
        return variables_of(derivative, known, candidates[0] if len(candidates) == 1 else None)

    def read(
        self, exog: Any, derivative: Any, scope: Design, known: Mapping[str, Array] | None = None
    ) -> tuple[Points, pd.Index | None]:
        """Return the points. `known` has any inputs that are at hand for these rows."""
        by = self.variables_of(derivative, scope)
        table, index, ones = self._table(as_pandas(exog), scope)
        keys, rows = [key for key in scope.keys if key not in ones], len(table)
        columns = {
            str(name): self._in_fitted_zone(str(name), column) for name, column in table.items()
        }
        inputs, wanted = {key: np.ones(rows) for key in ones}, [*keys, *map(missing_key, keys)]
        inputs |= {key: values for key, values in (known or {}).items() if key in wanted}
        absent = [key for key in scope.groups if not set(self.variables([key])) <= set(columns)]
        inputs = {key: np.full(rows, NEW_LEVEL) for key in absent} | inputs
        needed = [key for key in keys if key not in inputs or set(by) & set(self.variables([key]))]
        with Faults() as faults:
            for name in self.variables(needed):
                faults.require(
                    name in columns,
                    f"The new data have no column {name!r}. {suggest(name, columns)}",
                )
            faults.raise_any()
            for key in (key for key in keys if key not in inputs):
                with faults.gathering():
                    inputs[key] = self.inputs[key].read(columns, rows)
            faults.raise_any()
            widths = {c.key: c.input_columns for term in scope.terms for c in term.covariates}
            for key, values in inputs.items():
                faults.require(
                    values.size == rows * widths.get(key, 1),
                    f"{key} has shape {values.shape} on the new data, and not {widths.get(key, 1)} "
                    f"columns of {rows} rows; compute it first, as columns.",
                )
        slopes = self._transform_derivatives(keys, by, columns, rows)
        inputs = filled(inputs, self.fills)
        for (key, _), values in slopes.items():
            if missing_key(key) in inputs:
                values[inputs[missing_key(key)] > 0] = 0
        return Points(inputs, rows, by, slopes), index

    def _transform_derivatives(
        self, keys: list[str], by: tuple[str, ...], columns: Mapping[str, Any], rows: int
    ) -> dict[tuple[str, tuple[str, ...]], Array]:
        """Return each derivative of a transformed input that the chain rule needs."""
        slopes = {}
        for key in keys:
            model_input = self.inputs[key]
            inner = sorted(name for name in by if name in model_input.expression.variables)
            if model_input.levels is None and not model_input.expression.bare and inner:
                self._check_differentiable(key, inner)
                orders = (itertools.combinations(inner, size + 1) for size in range(len(inner)))
                for variables in set(itertools.chain(*orders)):
                    slopes[key, variables] = model_input.slope(
                        columns, rows, variables, self.units, _STEPS[len(variables)]
                    )
        return slopes

    def read_inputs(self, table: pd.DataFrame, keys: list[str]) -> dict[str, Array]:
        columns = {name: self._in_fitted_zone(name, column) for name, column in table.items()}
        return filled({key: self.inputs[key].read(columns, len(table)) for key in keys}, self.fills)

    def read_response(self, table: pd.DataFrame) -> Array:
        assert self.response is not None
        with Faults() as faults:
            for name in self.response.expression.variables:
                faults.require(name in table, f"The new data need the response, {name!r}; add it.")
        return self.response.read(dict(table.items()), len(table))

    def _in_fitted_zone(self, name: str, column: pd.Series) -> pd.Series:
        """Return times in the fit's zone, so that a part such as ``.dt.month`` means the same."""
        zone = getattr(self.ranges.get(name, [None])[0], "tz", None)
        if zone is None or getattr((times := as_pandas(column)).dtype, "tz", None) is None:
            return column
        return times.dt.tz_convert(zone)

    def _check_differentiable(self, key: str, variables: list[str]) -> None:
        if len(variables) > len(_STEPS) or not set(variables) <= self.units.keys():
            raise InputError(
                f"{key} is differentiated numerically, which works up to order 3 and for numbers "
                f"only; this asks for {listing(variables)}. Make {key} a column of its own."
            )

    def _table(self, exog: Any, scope: Design) -> tuple[pd.DataFrame, pd.Index | None, list[str]]:
        """Return the new data as a table, their labels, and the inputs that stand at 1."""
        needed = self.variables(scope.keys)
        if isinstance(exog, pd.Series) and needed and set(needed) <= set(exog.index):
            exog = exog.to_dict()
        if _is_table_like(exog):
            table = as_table(exog)
            return table, table.index, []
        ones, fixed = [], scope.fixed_keys
        needed = self.variables(fixed) or needed
        if len(needed) > 1 and len(scope.term_names) == 1 and scope.terms[0].is_curve:
            # Bare values for one term give the curve that multiplies its covariates.
            ones = [c.key for c in scope.terms[0].covariates if c.coding is None and c.size == 1]
            needed = self.variables([key for key in scope.keys if key not in ones])
        if len(needed) > 1:
            raise InputError(f"exog is {show(exog)}; give a DataFrame with {listing(needed, 12)}.")
        values = as_vector(exog, "exog")
        return pd.DataFrame(dict.fromkeys(needed or [""], values)), index_of(exog), ones
