"""Builds the rows and the design of a formula, without evaluating its splines at the rows."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..basis.design import Design
from ..basis.factors import NEW_LEVEL, Covariate, SplineFactor
from ..basis.nodes import without_repeats
from ..core.axis import Axis, as_vector
from ..core.checks import Faults, show
from ..core.errors import InputError
from ..core.frames import POSITIONS, as_pandas, matched
from ..core.limits import MAX_COEFFICIENTS
from ..core.response import read_response
from ..core.sample import Sample, observed, screen
from ..core.types import Array
from .contrast_coding import coded_terms
from .evaluation import EvaluatedFormula, Factor
from .missing import filled, with_stand_ins, without_gaps
from .reader import (
    FormulaReader,
    column_of,
    no_complete_row,
)
from .smooths import (
    Penalised,
    warn_of_numeric_groups,
)
from .splines import Variable, spline_factor
from .syntax import tidy


class FormulaBuilder(EvaluatedFormula):
    """Makes the usable rows, the design and the reader of new data from an evaluated formula."""

    # Places in a column that the curve is held to, and so must reach.
    _pinned: Mapping[str, list[Any]] = {}

    @property
    def _labels(self) -> pd.Index:
        index = self.table.index
        return index.rename(None) if index.name == POSITIONS else index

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
        """Return an option's value in each row, given a column's name or the values."""
        if isinstance(given, str):
            return column_of(self.table, given, name)
        return matched(given, self._index, self._chosen, name)

    def extra_columns(self) -> dict[str, Any] | None:
        if self.extras is None:
            return None
        return {name: self.by_row(option, name) for name, option in self.extras.items()}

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
        sample = self._without_unused_levels(sample)
        sample, fills = with_stand_ins(sample, predictors)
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

    def _without_unused_levels(self, sample: Sample) -> Sample:
        """Drop the levels that no row has, unless C() lists them, and renumber the rest."""
        listed = {f.keys[0] for f in self.factors.values() if f.options.get("levels") is not None}
        renumbered = dict(sample.inputs)
        for key, model_input in self.inputs.items():
            if model_input.levels is not None and key not in listed:
                numbers = sample.inputs[key].astype(int)
                counts = observed(sample.inputs, [key]) * np.ones(numbers.size)
                present = np.bincount(numbers, counts, len(model_input.levels)) > 0
                self.inputs[key] = replace(
                    model_input, levels=tuple(itertools.compress(model_input.levels, present))
                )
                renumbered[key] = np.maximum(np.cumsum(present) - 1.0, 0)[numbers]
        return replace(sample, inputs=renumbered)

    def reader(self, used: Any) -> FormulaReader:
        """Return the reader of new data, with the scale and range of each transformed column."""
        units, ranges = {}, {}
        for model_input in self.inputs.values():
            if model_input.expression.bare:
                continue
            for name in model_input.expression.variables:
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
            for term in self._unpenalised_terms:
                size = math.prod(built[factor.code].size for factor in term.factors)
                faults.require(
                    size <= MAX_COEFFICIENTS,
                    f"{term.name()} has {size:,} coefficients, and the limit is "
                    f"{MAX_COEFFICIENTS:,}; use fewer knots or levels.",
                )
        penalised = (smooth.term(self.inputs, inputs) for smooth in self.penalised.values())
        ordinary = coded_terms(self._unpenalised_terms, self.factors, self.inputs, built)
        design = Design((*without_repeats(ordinary), *penalised))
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
    def _unpenalised_terms(self) -> list[patsy.Term]:
        """The terms without a penalty, with those that the smooths imply.

        A smooth has mean zero, so it needs an intercept, or the main effect of its `by`.
        """
        terms = [t for t in self.terms if not any(f.code in self.penalised for f in t.factors)]
        main_effects = [self.factors[t.factors[0].code].keys for t in terms if len(t.factors) == 1]
        codes = {factor.keys[0]: code for code, factor in self.factors.items() if not factor.kind}
        has_category = any(self.inputs[keys[0]].levels for keys in main_effects)
        for call in (call for call in self.penalised.values() if call.variables):
            by = call.keys.get("by")
            if by is not None and [by] not in main_effects and not self._has_its_main_effect(call):
                terms.append(patsy.Term([patsy.EvalFactor(codes[by])]))
            elif by is None and not has_category:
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
        if levels is not None:
            width = len(levels)
        elif values.ndim == 2:
            width = values.shape[1]
        else:
            width = 0  # A plain number, whose name has no index.
        return Covariate(key, tuple(f"{code}[{column}]" for column in range(width)) or (code,))

    def _has_its_main_effect(self, call: Penalised) -> bool:
        """Whether a smooth of x stands beside time_varying(x), and so holds its average effect."""
        smooths = (other for other in self.penalised.values() if "by" not in other.keys)
        has_smooth = any(other.variables == [call.keys["by"]] for other in smooths)
        return call.kind == "time_varying" and has_smooth
