"""The formula of a Cox model, with its times, its status and its strata."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..basis.design import Design
from ..basis.factors import Covariate
from ..basis.terms import Level, Term
from ..core.axis import as_numbers, as_vector
from ..core.checks import listing, show
from ..core.errors import InputError
from ..core.frames import as_pandas
from ..core.types import Array
from .builder import FormulaBuilder
from .smooths import Penalised, time_varying
from .syntax import describe
from .terms import bind


def as_times(values: Any, name: str) -> Array:
    """Return numbers as they are, and durations in days."""
    kind = pd.Series(as_vector(values := as_pandas(values), name)).infer_objects().dtype.kind
    if kind == "M":
        raise InputError(f"{name} holds dates; give the time since each row's origin instead.")
    if kind == "m":
        return np.asarray(
            pd.to_timedelta(as_vector(values, name)) / pd.Timedelta(days=1), dtype=float
        )
    return as_numbers(values, name)


def read_status(values: Any, name: str) -> Array:
    """Return 1 for an event and 0 for a censored row, and refuse any other code."""
    column = pd.Series(as_vector(as_pandas(values), name)).astype(object)
    codes = column.dropna().unique().tolist()
    if set(codes) <= {0, 1}:
        return np.where(column.isna(), np.nan, column.isin([1]))
    codes = sorted(codes, key=str)
    example = f'status="{name} == {codes[-1]!r}"' if name != "status values" else "a comparison"
    if set(codes) == {1, 2}:
        raise InputError(
            f"{name} has the values 1 and 2, and either could be the event. Say which, with "
            f"{example}; in R's survival package it is 2."
        )
    raise InputError(
        f"{name} has the values {listing(map(show, codes))}; give 1 or True for an event and 0 or "
        f"False for a censored row, as with {example}."
    )


def stratum_labels(columns: list[Any]) -> pd.Series:
    """Return each row's stratum: its one label, or a tuple of several. It is None if one lacks."""
    table = pd.DataFrame(dict(enumerate(np.asarray(column, object) for column in columns)))
    labels = table[0] if len(columns) == 1 else pd.MultiIndex.from_frame(table).to_flat_index()
    return pd.Series(labels, dtype=object).where(table.notna().all(axis=1), None)


class SurvivalBuilder(FormulaBuilder):
    """`strata` has the label of each code. `time_key` is the input of time, if a term uses it."""

    def __init__(
        self, formula: str, data: Any, scope: Mapping[str, Any], subset: Any, **columns: Any
    ) -> None:
        self._time_code = describe(formula, False).lhs_termlist[0].factors[0].code
        self.time_key: str | None = None
        super().__init__(formula, data, scope, subset)
        self.endog = as_times(self.endog, self.response.key)
        self.strata_columns: tuple[str, ...] = ()
        self.strata: tuple[Any, ...] = ()
        self._numbers: dict[str, Any] = {"status": self._status(columns["status"])}
        if (entry := columns["entry"]) is not None:
            self._numbers["entry"] = as_times(self.by_row(entry, "entry"), "entry")
        if (offset := columns["offset"]) is not None:
            self._numbers["offset"] = self.by_row(offset, "offset")
        if columns["strata"] is not None:
            self._numbers["stratum"] = self._strata(columns["strata"])
        self._refuse_the_time_as_a_predictor()

    def _status(self, given: Any) -> Array:
        if given is None:
            return np.ones(len(self.table))
        if isinstance(given, str) and given not in self.columns and not given.isidentifier():
            expression, values = self._learn(given)
            # A comparison with a missing value is False, which would make it an outcome.
            is_missing = pd.DataFrame({n: self.columns[n] for n in expression.variables}).isna()
            status = read_status(values, given)
            return np.where(is_missing.any(axis=1), np.nan, status) if is_missing.size else status
        name = given if isinstance(given, str) else "status values"
        return read_status(self.by_row(given, "status"), name)

    def _strata(self, given: Any) -> Array:
        names = [given] if isinstance(given, str) else given
        are_names = isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)
        if are_names and (isinstance(given, str) or len(names) != len(self.table)):
            self.strata_columns = tuple(names)
        columns = [self.by_row(name, "strata") for name in self.strata_columns]
        labels = stratum_labels(columns or [as_vector(self.by_row(given, "strata"), "strata")])
        codes, levels = pd.factorize(labels)
        self.strata = tuple(levels.tolist())
        return np.where(codes < 0, np.nan, codes)

    def _refuse_the_time_as_a_predictor(self) -> None:
        times = set(self.response.expression.variables)
        written = [factor.keys for factor in self.factors.values()]
        written += [[*c.keys.values()] for c in self.penalised.values() if c.kind != "time_varying"]
        for key in (key for keys in written for key in keys):
            if times and times <= set(self.inputs[key].expression.variables):
                raise InputError(
                    f"{key} depends on the time at which a row ends, and so foretells its outcome; "
                    "for an effect that changes with time, write time_varying(x)."
                )

    def extra_columns(self) -> dict[str, Any]:
        return dict(self._numbers)

    def _penalised(self, kind: str, code: str, args: list[str], kwargs: dict) -> Penalised:
        if kind != "time_varying":
            return super()._penalised(kind, code, args, kwargs)
        options = {"by": bind(time_varying, code, args, kwargs)["x"], "adaptive": "False"}
        call = super()._penalised("s", code, [self._time_code], options)
        self.time_key = call.keys["x"]
        return call._replace(kind=kind)

    @property
    def _unpenalised_terms(self) -> list[patsy.Term]:
        return list(dict.fromkeys([patsy.INTERCEPT, *super()._unpenalised_terms]))

    def design(self, inputs: Mapping[str, Array], frequencies: Any = 1.0) -> Design:
        terms = super().design(inputs, frequencies).terms
        return Design(tuple(self._for_a_hazard(term, inputs) for term in terms))

    def _for_a_hazard(self, term: Term, inputs: Mapping[str, Array]) -> Term:
        """Leave to the baseline the constant, and the change with time of a typical row.

        A smooth is held level beyond the data. Its slope at an end rests on a few rows, and carried
        on, it would multiply a hazard without limit.
        """
        if not term.factors:
            return Level(term.name)
        call = self.penalised.get(term.name)
        if call is None or call.is_random:
            return term
        (spline,), multipliers = term.splines, term.covariates
        margins = tuple(replace(m, levels_off=not m.space.periodic) for m in spline.margins)
        if call.kind == "time_varying":
            multipliers = [_from_a_typical_value(multipliers[0], inputs[multipliers[0].key])]
        return replace(term, factors=(replace(spline, margins=margins), *multipliers))


def _from_a_typical_value(by: Covariate, values: Array) -> Covariate:
    """Return a number less its median, or the levels of a category but for the commonest.

    What all rows share of a curve in time belongs to the baseline. Left in, it would be most of
    the term, and would hide the differences between the rows.
    """
    if by.coding is None:
        return replace(by, origin=float(np.median(values)))
    others = np.delete(np.arange(by.size), np.bincount(values.astype(int)).argmax())
    return Covariate(by.key, tuple(by.names[level] for level in others), np.eye(by.size)[:, others])
