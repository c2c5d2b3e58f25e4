"""Builds the rows and the design of a formula, without evaluating its splines."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..basis.design import Design
from ..basis.factors import NEW_LEVEL, Covariate, SplineFactor
from ..basis.nodes import without_repeats
from ..basis.terms import Term
from ..core.axis import Axis, as_vector
from ..core.checks import Faults, is_integer, show, suggest
from ..core.errors import InputError
from ..core.frames import POSITIONS, as_pandas, matched
from ..core.limits import MAX_COEFFICIENTS, MAX_RANDOM_LEVELS
from ..core.response import read_response
from ..core.sample import Sample, observed, screen
from ..core.types import Array
from .expression import Expression
from .levels import is_categorical, levels_of
from .missing import filled, with_stand_ins, without_gaps
from .random_effects import group_labels, outer_terms
from .reader import (
    FormulaReader,
    Input,
    as_table,
    column_of,
    is_labelled,
    no_complete_row,
    subset_rows,
)
from .rowwise import counts_rows, learn
from .smooths import (
    PENALISED,
    SMOOTH_VARIABLES,
    Penalised,
    check_calls,
    warn_of_numeric_groups,
    without_repeated_intercepts,
)
from .splines import VARIABLES, Variable, spline_factor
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


class FormulaBuilder:
    """Reads a formula against some rows of a table. `values` holds what each input gave there.

    `whole_column` lists the parts of the formula that no share of the rows could give. Splines
    that are `known` from another fit, by their tidied code, keep their knots. A model with a
    family has `extras`: its offset and the like, each as values or as a column's name.
    """

    # Places in a column that the curve is held to, and so must reach.
    _pinned: Mapping[str, list[Any]] = {}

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
                key = _key(expression) if len(codes) == 1 else " + ".join(codes)
                self.response = Input(key, expression, Axis())
            for code in dict.fromkeys(
                factor.code for term in self.terms for factor in term.factors
            ):
                with faults.gathering():
                    self._read(code)
        self.penalised = without_repeated_intercepts(self.terms, self.penalised)
        check_calls(self.terms, self.penalised)

    @property
    def _labels(self) -> pd.Index:
        index = self.table.index
        return index.rename(None) if index.name == POSITIONS else index

    def _learn(self, code: str) -> tuple[Expression, Any]:
        expression = Expression.of(code, self.columns, self.scope, option=False)
        expression, values = learn(expression, self.columns, self._index, self._chosen)
        if expression.transforms or not expression.rowwise:
            self.whole_column.append(code)
        return expression, as_pandas(values)

    def _constant(self, code: str) -> Any:
        expression = Expression.of(code, self.columns, self.scope, option=True)
        value = expression.evaluate(self.columns)
        if expression.variables and counts_rows(expression, self.columns, value, len(self.table)):
            self.whole_column.append(code)
        return value

    def _read(self, code: str) -> None:
        ours = {"rcs": TERMS["rcs"], **PENALISED}
        named = {name: self.scope.get(name) for name in ours}
        theirs = [
            name
            for name, function in named.items()
            if callable(function) and function is not ours[name]
        ]
        kind, args, kwargs = split_call(code, theirs)
        if kind in PENALISED:
            for outer in outer_terms(code) if kind == "random_effect" else ():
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
        given, keys = _bound(PENALISED[kind], code, args, kwargs), {}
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
        coded = _bound(TERMS[kind], code, args, kwargs)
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
        key = categorical or _key(expression)
        if np.ndim(values) == 1 and (categorical or (not numeric and is_categorical(values))):
            found = Input(
                key,
                expression,
                Axis(),
                levels_of(values, key, levels, most),
                most > MAX_COEFFICIENTS,
            )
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

    def pair(self, model: str) -> tuple[pd.Series, pd.Series]:
        """Return y and x, for a model that takes nothing else."""
        factors, inputs = list(self.factors.values()), list(self.inputs.values())
        if len(factors) != 1 or self.penalised or factors[0].kind or len(self.terms) != 2:
            raise InputError(
                f"{model} with these options takes a formula of the form 'y ~ x'; for spline terms "
                "or several variables use SplineOLS, with each spline's options inside its term. "
                "Only 'y ~ x' takes through."
            )

        def labelled(key: str, values: Any) -> Any:
            if np.shape(values)[1:] == (2,) and key == self.response.key:
                return pd.DataFrame(np.asarray(values), self._labels)
            return pd.Series(pd.Series(as_vector(values, key)).array, self._labels, name=key)

        endog, exog = (
            labelled(self.response.key, self.endog),
            labelled(inputs[0].key, self.values[inputs[0].key]),
        )
        self.inputs[inputs[0].key] = replace(inputs[0], axis=Axis.of(exog, "x"), levels=None)
        return endog, exog

    def transformed_points(self, points: Any) -> Any:
        """Return (x, y) pairs with each x, which is in the user's column, as the one input."""
        (model_input,), table = self.inputs.values(), np.array(points, dtype=object)
        expression = model_input.expression
        if expression.bare or len(expression.variables) != 1 or table.shape[-1:] != (2,):
            return points
        (name,), (x, y) = expression.variables, table.reshape(-1, 2).T.tolist()
        with np.errstate(all="ignore"):
            u = model_input.read({name: pd.Series(x)}, len(x))
        if not np.isfinite(u).all():
            raise InputError(
                f"through is {show(points)}; give points at which {model_input.key} exists."
            )
        self._pinned = {name: x}
        return list(zip(model_input.axis.restore(u), y, strict=True))

    def by_row(self, given: Any, name: str) -> Any:
        if isinstance(given, str):
            return column_of(self.table, given, name)
        return matched(given, self._index, self._chosen, name)

    def extra_columns(self) -> dict[str, Any] | None:
        return (
            None
            if self.extras is None
            else {name: self.by_row(option, name) for name, option in self.extras.items()}
        )

    def value_counts(self, weights: Any) -> dict[str, int]:
        """Return how many rows have a value of the response, of each input and of each option."""
        columns = {self.response.key: self.endog, **self.values, **(self.extra_columns() or {})}
        columns["weights"] = self.by_row(weights, "weights")
        return {
            name: len(pd.DataFrame(column).dropna())
            for name, column in columns.items()
            if np.ndim(column)
        }

    def sample(self, weights: Any, missing: str, may_be_empty: bool = False) -> Sample:
        """Return the usable rows. Levels that none of them has are forgotten."""
        rows, endog, extras = len(self.table), None, None
        inputs: dict[str, Array | None] = dict.fromkeys(self.inputs)
        # The inputs that a row may lack. A group's label is none of them.
        predictors = [
            k
            for k, model_input in self.inputs.items()
            if missing == "indicator" and not model_input.random
        ]
        with Faults() as faults:
            with faults.gathering():
                endog, extras = read_response(self.endog, self.response.key, self.extra_columns())
            for key, model_input in self.inputs.items():
                with faults.gathering():
                    inputs[key] = model_input.encode(self.values[key], rows)
            weights = self.by_row(weights, "weights")
            if missing == "indicator":
                inputs, missing = filled(inputs, dict.fromkeys(predictors, 0.0)), "drop"
            sample = screen(
                self.response.key, endog, inputs, weights, self._labels, missing, faults, extras
            )
            if sample is not None and not len(sample) and not may_be_empty:
                faults.add(no_complete_row(self.value_counts(weights)))
        assert sample is not None
        fixed = {f.keys[0] for f in self.factors.values() if f.options.get("levels") is not None}
        renumbered = dict(sample.inputs)
        for key, model_input in self.inputs.items():
            if model_input.levels is not None and key not in fixed:
                numbers = sample.inputs[key].astype(int)
                counts = observed(sample.inputs, [key]) * np.ones(numbers.size)
                present = np.bincount(numbers, counts, len(model_input.levels)) > 0
                self.inputs[key] = replace(
                    model_input, levels=tuple(itertools.compress(model_input.levels, present))
                )
                renumbered[key] = np.maximum(np.cumsum(present) - 1.0, 0)[numbers]
        sample, fills = with_stand_ins(replace(sample, inputs=renumbered), predictors)
        for key, fill in fills.items():
            if fill is None and not may_be_empty:
                raise InputError(
                    f"{key} is missing in every usable row; leave it out of the model."
                )
            self.inputs[key] = replace(self.inputs[key], fill=fill)
        for key, model_input in self.inputs.items():
            if model_input.random and missing == "indicator":
                # A new row that has no label is predicted as one of a new group.
                self.inputs[key] = replace(model_input, fill=NEW_LEVEL)
        return sample

    def reader(self, used: Any) -> FormulaReader:
        units, ranges = {}, {}
        for model_input in self.inputs.values():
            for name in [] if model_input.expression.bare else model_input.expression.variables:
                column = as_pandas(self.columns[name])
                if column.dtype.kind in "fiu":
                    sd = float(pd.Series(np.ravel(column.astype(float))).std())
                    units[name] = sd if 0 < sd < np.inf else 1.0
                if column.dtype.kind in "fiuMm" and column.ndim == 1:
                    used_values = pd.Series(column)[slice(None) if used is None else used]
                    ends = [used_values.min(), used_values.max(), *self._pinned.get(name, ())]
                    ranges[name] = min(ends), max(ends)
        return FormulaReader(self.inputs, units, ranges)

    def not_in_table(self) -> dict[str, Array]:
        """Return the inputs, on all the rows, that the table's own columns could not give again."""
        names = set(map(str, self.table))
        return {
            key: model_input.encode(self.values[key], len(self.table), unseen_missing=True).copy()
            for key, model_input in self.inputs.items()
            if not (
                model_input.expression.rowwise
                and names.issuperset(model_input.expression.variables)
            )
        }

    def design(self, inputs: Mapping[str, Array], frequencies: Any = 1.0) -> Design:
        """Return the design, with counts of knots placed on these values and their frequencies."""
        built: dict[str, SplineFactor | Covariate] = {}
        with Faults() as faults:
            for code, factor in self.factors.items():
                with faults.gathering():
                    built[code] = self._build(code, factor, inputs, frequencies)
            faults.raise_any()
            for term in self._ordinary:
                size = math.prod(built[factor.code].size for factor in term.factors)
                faults.require(
                    size <= MAX_COEFFICIENTS,
                    f"{term.name()} has {size:,} coefficients, and the limit is "
                    f"{MAX_COEFFICIENTS:,}; use fewer knots or levels.",
                )
        penalised = (smooth.term(self.inputs, inputs) for smooth in self.penalised.values())
        design = Design((*without_repeats(self._coded_terms(built)), *penalised))
        smooths = [code for code, call in self.penalised.items() if call.kind == "s"]
        warn_of_numeric_groups(design, smooths, inputs)
        with Faults() as faults:
            design.check_size(faults)
            faults.require(
                design.penalised or design.names,
                "The formula gives no columns; add a term or an intercept.",
            )
        return design

    @property
    def _ordinary(self) -> list[patsy.Term]:
        """The terms without a penalty. A smooth has mean zero, so it brings one for its level."""
        terms = [t for t in self.terms if not any(f.code in self.penalised for f in t.factors)]
        alone = [self.factors[t.factors[0].code].keys for t in terms if len(t.factors) == 1]
        codes = {factor.keys[0]: code for code, factor in self.factors.items() if not factor.kind}
        categories = any(self.inputs[keys[0]].levels for keys in alone)
        for by in (call.keys.get("by") for call in self.penalised.values() if call.variables):
            if by is not None and [by] not in alone:
                terms.append(patsy.Term([patsy.EvalFactor(codes[by])]))
            elif by is None and not categories:
                terms.insert(0, patsy.INTERCEPT)
        return list(dict.fromkeys(terms)) or [patsy.INTERCEPT]

    def _build(
        self, code: str, factor: Factor, inputs: Mapping[str, Array], frequencies: Any
    ) -> SplineFactor | Covariate:
        if factor.kind is not None and (spline := self._known.get(tidy(code))) is not None:
            pairs = zip(spline.margins, factor.keys, strict=True)
            return replace(
                spline, label=code, margins=tuple(replace(m, key=key) for m, key in pairs)
            )
        if factor.kind is not None:
            variables = [
                Variable(key, self.inputs[key].axis, *without_gaps(inputs, key, frequencies))
                for key in factor.keys
            ]
            return spline_factor(factor.kind, code, variables, factor.options)
        (key,) = factor.keys
        levels, values = self.inputs[key].levels, inputs[key]
        width = len(levels) if levels is not None else values.shape[1] if values.ndim == 2 else 0
        return Covariate(key, tuple(f"{code}[{column}]" for column in range(width)) or (code,))

    def _coded_terms(self, built: Mapping[str, SplineFactor | Covariate]) -> list[Term]:
        """Let patsy code the categories, on a single row in which each spline is just a number."""
        stand_in: dict[str, Any] = {}
        for code, factor in self.factors.items():
            levels = self.inputs[factor.keys[0]].levels
            contrast = factor.options.get("contrast")
            stand_in[code] = (
                [1.0] if levels is None else patsy.builtins.C(list(levels[:1]), contrast, levels)
            )
        terms = [
            patsy.Term([patsy.LookupFactor(f.code) for f in term.factors])
            for term in self._ordinary
        ]
        try:
            (info,) = patsy.design_matrix_builders([terms], lambda: iter([stand_in]), 0)
        except (patsy.PatsyError, ValueError, TypeError) as error:
            raise InputError(f"The categories cannot be coded ({error}); check C(...).") from None
        coded = []
        for term, subterms in info.term_codings.items():
            for subterm in (subterm for subterm in subterms if subterm.num_columns):
                factors = [built[factor.name()] for factor in subterm.factors]
                for place, factor in enumerate(subterm.factors):
                    if contrast := subterm.contrast_matrices.get(factor):
                        names = tuple(factor.name() + suffix for suffix in contrast.column_suffixes)
                        key = self.factors[factor.name()].keys[0]
                        factors[place] = Covariate(key, names, np.asarray(contrast.matrix, float))
                coded.append(Term(term.name(), tuple(factors)))
        return coded


class _Code(str):
    """An argument as it was written, as opposed to a default value."""


def _bound(term: Any, code: str, args: list[str], kwargs: dict[str, str]) -> dict[str, Any]:
    return bind(term, code, map(_Code, args), {k: _Code(v) for k, v in kwargs.items()})


def _key(expression: Expression) -> str:
    return expression.variables[0] if expression.bare else expression.code
