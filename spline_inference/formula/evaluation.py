"""Evaluates the response, the variables and the options of a formula on a table."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import patsy

from ..basis.factors import SplineFactor
from ..core.axis import Axis
from ..core.checks import Faults, is_integer, suggest
from ..core.errors import InputError
from ..core.frames import POSITIONS, as_pandas
from ..core.limits import MAX_COEFFICIENTS, MAX_RANDOM_LEVELS
from .expression import Expression
from .levels import is_categorical, levels_of
from .random_effects import group_labels, outer_terms
from .reader import (
    Input,
    as_table,
    is_labelled,
    subset_rows,
)
from .rowwise import counts_rows, learn
from .smooths import (
    PENALISED,
    SMOOTH_VARIABLES,
    Penalised,
    check_calls,
    without_repeated_intercepts,
)
from .splines import VARIABLES
from .syntax import describe, split_call, tidy
from .terms import TERMS, bind


@dataclass
class Factor:
    """A factor of the formula: a spline term of some `kind`, or else an ordinary input."""

    keys: list[str]
    kind: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def counts_ties(self) -> bool:
        """Whether its knots go at quantiles of all the rows, and not of the distinct values."""
        return self.kind == "rcs" and is_integer(self.options["knots"])


class EvaluatedFormula:
    """Reads a formula against some rows of a table. `values` holds what each input gave there.

    `whole_column` lists the parts of the formula that need all the rows at once, as a mean does.
    Splines that are `known` from another fit, by their tidied code, keep their knots. A model with
    a family has `extras`: its offset and the like, each as values or as a column's name.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        scope: Mapping[str, Any],
        subset: Any = None,
        known: Mapping[str, SplineFactor] | None = None,
        extras: Mapping[str, Any] | None = None,
    ) -> None:
        self._known, self.extras = known or {}, extras
        table = as_table(data) if is_labelled(data) else as_table(data).rename_axis(POSITIONS)
        self._index, self._chosen = table.index, subset_rows(table, subset)
        description = describe(formula, extras is not None)
        self.formula, self.terms = formula, description.rhs_termlist
        self.table, self.scope = table.iloc[self._chosen], scope
        self.columns = {str(name): column for name, column in self.table.items()}
        self.inputs: dict[str, Input] = {}
        self.values: dict[str, Any] = {}
        self.factors: dict[str, Factor] = {}
        self.penalised: dict[str, Penalised] = {}
        self.whole_column: list[str] = []
        with Faults() as faults:
            with faults.gathering():
                codes = [term.factors[0].code for term in description.lhs_termlist]
                code = codes[0] if len(codes) == 1 else f"np.column_stack([{', '.join(codes)}])"
                expression, self.endog = self._learn(code)
                key = _input_key(expression) if len(codes) == 1 else " + ".join(codes)
                self.response = Input(key, expression, Axis())
            factor_codes = (factor.code for term in self.terms for factor in term.factors)
            for code in dict.fromkeys(factor_codes):
                with faults.gathering():
                    self._read(code)
        self.penalised = without_repeated_intercepts(self.terms, self.penalised)
        check_calls(self.terms, self.penalised)

    def _learn(self, code: str) -> tuple[Expression, Any]:
        """Evaluate code on the rows, and learn the state of any transform such as ``center``."""
        expression = Expression.of(code, self.columns, self.scope, option=False)
        expression, values = learn(expression, self.columns, self._index, self._chosen)
        if expression.transforms or not expression.rowwise:
            self.whole_column.append(code)
        return expression, as_pandas(values)

    def _constant(self, code: str) -> Any:
        """Evaluate an option of a term, such as its knots."""
        expression = Expression.of(code, self.columns, self.scope, option=True)
        value = expression.evaluate(self.columns)
        if expression.variables and counts_rows(expression, self.columns, value, len(self.table)):
            self.whole_column.append(code)
        return value

    def _read(self, code: str) -> None:
        """Read one factor. A function of the user's that has a term's name takes precedence."""
        our_functions = {"rcs": TERMS["rcs"], **PENALISED}
        named = {name: self.scope.get(name) for name in our_functions}
        shadowed = [
            name
            for name, function in named.items()
            if callable(function) and function is not our_functions[name]
        ]
        kind, args, kwargs = split_call(code, shadowed)
        if kind in PENALISED:
            if kind == "random_effect":
                for outer in outer_terms(code):
                    self._read(outer)
            self.penalised[code] = self._penalised(kind, code, args, kwargs)
        else:
            self.factors[code] = self._factor(kind, code, args, kwargs)

    def _penalised(self, kind: str, code: str, args: list[str], kwargs: dict) -> Penalised:
        if kind == "time_varying":
            raise InputError(f"{code} is a term of SplinePHReg; elsewhere write s(time, by=x).")
        if kind == "s" and len(args) > len(SMOOTH_VARIABLES):
            raise InputError(
                f"{code} has {len(args)} variables, and the limit is {len(SMOOTH_VARIABLES)}; give "
                'each its own s(), and call fit(interactions="auto").'
            )
        given, keys = _bound_arguments(PENALISED[kind], code, args, kwargs), {}
        with Faults() as faults, faults.gathering(f"In {code}: "):
            random = self._constants({"random": given.pop("random", False)})["random"]
            if faults.flag("random", random) and random:
                faults.require(
                    given["by"] not in (None, "None"), "random needs the groups; add by."
                )
                given["g"] = given.pop("by")
            roles = "g", *SMOOTH_VARIABLES, "by"
            for name in (role for role in roles if given.get(role) not in (None, "None")):
                keys[name] = self._variable(name, given.pop(name))
            options = self._constants(given)
        return Penalised(kind, code, keys, options)

    def _variable(self, role: str, code: str) -> str:
        """Read one input of a penalised term. Its `by` is also a factor of its own."""
        kind, args, kwargs = split_call(code)
        if role == "g":
            inner = args[0] if kind == "C" and args else code
            return self._input(group_labels(inner), f"groups of {inner}", most=MAX_RANDOM_LEVELS)
        if role != "by":
            key = code if kind == "C" else self._input(code, numeric=True)
            if kind == "C" or is_categorical(self.values[key]):
                raise InputError(
                    f"{key} holds categories; give numbers. For a curve in each, use by=."
                )
            return key
        code = patsy.EvalFactor(code).code
        return self.factors.setdefault(code, self._factor(kind, code, args, kwargs)).keys[0]

    def _constants(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return {k: self._constant(v) if isinstance(v, _Code) else v for k, v in given.items()}

    def _factor(self, kind: str | None, code: str, args: list[str], kwargs: dict) -> Factor:
        if kind is None:
            return Factor([self._input(code)])
        if kind == "C":
            given = dict(zip(("data", "contrast", "levels"), args, strict=False)) | kwargs
            if (
                "data" not in given
                or len(args) > 3
                or given.keys() - {"data", "contrast", "levels"}
            ):
                raise InputError(f"In {code}: the arguments are data, contrast and levels.")
            inner = given.pop("data")
            options = {name: self._constant(value) for name, value in given.items()}
            return Factor([self._input(inner, code, options.get("levels"))], options=options)
        coded = _bound_arguments(TERMS[kind], code, args, kwargs)
        with Faults() as faults, faults.gathering(f"In {code}: "):
            keys = [self._input(coded.pop(name), numeric=True) for name in VARIABLES[kind]]
            if (spline := self._known.get(tidy(code))) is not None:
                for key, margin in zip(keys, spline.margins, strict=True):
                    self.inputs[key] = replace(self.inputs[key], axis=margin.axis)
                return Factor(keys, kind)
            options = self._constants(coded)
        return Factor(keys, kind, options)

    def _input(
        self,
        code: str,
        categorical: str | None = None,
        levels: Any = None,
        numeric: bool = False,
        most: int = MAX_COEFFICIENTS,
    ) -> str:
        """Evaluate an expression and note how to encode it. `categorical` is the key of a C()."""
        expression, values = self._learn(code)
        key = categorical or _input_key(expression)
        if np.ndim(values) == 1 and (categorical or (not numeric and is_categorical(values))):
            is_random = most > MAX_COEFFICIENTS  # Only a random effect may have so many levels.
            found = Input(key, expression, Axis(), levels_of(values, key, levels, most), is_random)
        elif np.ndim(values) == 2 and not (numeric or categorical):
            found = Input(key, expression, Axis())
        elif callable(values):
            raise InputError(f"There is no column {code!r}. {suggest(code, self.columns)}")
        else:
            found = Input(key, expression, Axis.of(values, key))
        if self.inputs.setdefault(key, found).levels != found.levels:
            raise InputError(f"{key} is used both as numbers and as categories; write C({key}).")
        self.values[key] = values
        return key


class _Code(str):
    """An argument as it was written, as opposed to a default value."""


def _bound_arguments(
    term: Any, code: str, args: list[str], kwargs: dict[str, str]
) -> dict[str, Any]:
    return bind(term, code, map(_Code, args), {k: _Code(v) for k, v in kwargs.items()})


def _input_key(expression: Expression) -> str:
    return expression.variables[0] if expression.bare else expression.code
