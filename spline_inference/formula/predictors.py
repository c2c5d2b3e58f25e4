"""The formulas of a model of several predictors, read on one set of rows."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..basis.design import Design
from ..basis.penalty import Smoothing
from ..basis.predictors import Predictor
from ..basis.terms import Term
from ..core.axis import as_vector
from ..core.checks import Faults, listing, show
from ..core.errors import InputError
from ..core.sample import Sample
from ..core.types import Array
from .builder import FormulaBuilder
from .levels import is_categorical
from .smooths import check_dialect
from .syntax import describe

# Each level of an unordered outcome has a copy of every term, and each ordered one a threshold.
MOST_LEVELS = {"multinomial": 20, "ordinal": 100}


def _ordered_levels(values: Any, name: str, family: str) -> list[Any]:
    categories = pd.Categorical(vector := as_vector(values, name))
    levels = categories.categories.tolist()
    is_text = is_categorical(vector) and not set(levels) <= {False, True}
    if family == "ordinal" and is_text and not categories.ordered:
        raise InputError(
            f"{name} has the levels {listing(map(show, levels))}, and nothing says their order; "
            "list them from the lowest in levels= (on the command line, --levels), or make the "
            "column an ordered Categorical."
        )
    if all(isinstance(level, float) and level.is_integer() for level in levels):
        return list(map(int, levels))
    return levels


def read_levels(values: Any, name: str, family: str, given: Any) -> tuple[Any, ...]:
    """Return the levels of an outcome: those `given`, or else those in the data."""
    if given is None:
        levels = _ordered_levels(values, name, family)
    else:
        levels = list(given) if np.iterable(given) and not isinstance(given, str) else []
        seen = pd.Series(as_vector(values, name)).dropna().unique().tolist()
        with Faults() as faults:
            faults.require(
                len(set(levels)) == len(levels) > 0,
                f"levels is {show(given)}; give a list with each level of {name} once.",
            )
            faults.raise_any()
            unlisted = [show(level) for level in seen if level not in levels]
            faults.require(
                not unlisted, f"levels lacks {listing(unlisted)}, which {name} has; add it."
            )
    if len(levels) > MOST_LEVELS[family]:
        raise InputError(
            f"{name} has {len(levels):,} levels, and the limit for the {family} family is "
            f"{MOST_LEVELS[family]}; merge some, or for a measurement use another family."
        )
    return tuple(levels)


def _in_predictor(term: Term, predictor: Predictor) -> Term:
    """Return a term in a predictor. The unpenalised copies of a term share its name and knots."""
    shares_name = predictor.exchangeable and not term.penalised
    name = term.name if shares_name else predictor.prefix + term.name
    return replace(term, name=name, predictor=predictor)


def _held_level(design: Design) -> Design:
    """Return the design with its splines held level beyond the data.

    A slope at an end rests on a few rows. Carried on, it would take a spread to zero or infinity.
    """
    for name, term in design.spline_terms.items():
        for spline in term.splines:
            margins = tuple(replace(m, levels_off=not m.space.periodic) for m in spline.margins)
            design = design.with_spline(name, spline, replace(spline, margins=margins))
    return design


def _optional_curves(design: Design) -> Design:
    """Return a constant, and an even curve in each variable that has a smooth curve in a design."""
    curves = (term for term in design.terms if term.penalised and term.is_curve)
    margins = {term.margins[0].key: term.margins[0] for term in curves}
    smoothing = Smoothing(grows=True, adaptive=False, lam=None)
    smooths = (Term.smooth(f"s({key})", margin, smoothing) for key, margin in margins.items())
    return Design((Term("Intercept"), *smooths))


def _penalised_last(terms: Iterable[Term]) -> Design:
    return Design(tuple(sorted(terms, key=lambda term: term.penalised)))


def with_spread(mean: Design, spread: Design, labels: Sequence[str]) -> Design:
    """Return the design of a mean, a spread and any further predictors of the shape."""
    terms = [_in_predictor(term, Predictor(0)) for term in mean.terms]
    for number, label in enumerate(labels[1:], 1):
        design = _held_level(spread if number == 1 else _optional_curves(mean))
        predictor = Predictor(number, label, optional=number > 1)
        terms += [_in_predictor(term, predictor) for term in design.terms]
    return _penalised_last(terms)


def with_thresholds(design: Design, labels: Sequence[str]) -> Design:
    """Return the design with a threshold between each two levels, in place of its intercept."""
    thresholds = [
        Term(f"{lower}/{upper}", predictor=Predictor(number, sign=-1.0))
        for number, (lower, upper) in enumerate(pairwise(labels))
    ]
    return _penalised_last([*(term for term in design.terms if term.factors), *thresholds])


def for_each_level(design: Design, labels: Sequence[str], y: Array) -> Design:
    """Return the design with a copy of each term for each level of an unordered outcome.

    A term with no penalty needs no copy for the first level, which is the baseline. A penalised
    one has it, so that the prior treats all the levels alike. The copies are in an order that
    the outcomes alone decide. No probability then depends on the choice of the baseline.
    """
    if shaped := [term.name for term in design.terms if term.penalised and term.smoothing.shape]:
        raise InputError(f"{shaped[0]} has a shape, which unordered levels cannot; drop that.")
    predictors = [
        Predictor(number, label, exchangeable=True) for number, label in enumerate(labels)
    ]
    _, first_rows, counts = np.unique(y, return_index=True, return_counts=True)
    by_size = [predictors[number] for number in np.lexsort([first_rows, -counts])]
    penalised = by_size if len(labels) > 2 else predictors[1:]
    terms = []
    for name in design.term_names:
        named = design.named(name)
        copies = penalised if named[0].penalised else predictors[1:]
        terms += [_in_predictor(term, predictor) for predictor in copies for term in named]
    return _penalised_last(terms)


class PredictorsBuilder(FormulaBuilder):
    """Reads the terms of any `spread` too, and numbers the levels of an outcome."""

    spread: FormulaBuilder | None = None
    # An ordinal model's thresholds stand for an intercept, whatever its formula says.
    needs_intercept = False

    def read_spread(self, terms: Any, data: Any, subset: Any) -> None:
        if not (isinstance(terms, str) and (right := terms.strip().removeprefix("~").strip())):
            raise InputError(f'dispersion is {show(terms)}; give terms, such as "s(x) + g".')
        if "~" in right.partition("(")[0]:
            raise InputError(f"dispersion is {show(terms)}; give only what follows the ~.")
        with Faults() as faults, faults.gathering("In dispersion: "):
            check_dialect(describe(f"y ~ {right}", False).rhs_termlist)
            self.spread = spread = FormulaBuilder(f"I(0) ~ {right}", data, self.scope, subset)
        for key, variable in spread.inputs.items():
            if self.inputs.setdefault(key, variable).levels != variable.levels:
                raise InputError(
                    f"{key} is used both as numbers and as categories; write C({key})."
                )
        self.values |= spread.values
        spread.inputs = self.inputs

    def read_outcome(self, family: str, given: Any) -> None:
        if np.ndim(self.endog) != 1:
            raise InputError(f"{self.response.key} has several columns; give one, of the levels.")
        levels = read_levels(self.endog, self.response.key, family, given)
        self.response = replace(self.response, levels=levels)
        self.endog = self.response.encode(self.endog, len(self.table))

    def without_empty_levels(self, rows: Sample) -> tuple[Sample, tuple[str, ...]]:
        """Return the rows with the levels that they have numbered afresh, and any note of that."""
        levels, name = self.response.levels or (), self.response.key
        present, numbers = np.unique(rows.endog.astype(int), return_inverse=True)
        if present.size < 2:
            raise InputError(f"{name} is {show(levels[present[0]])} in every row; give two levels.")
        self.response = replace(self.response, levels=tuple(levels[k] for k in present))
        empty = [show(level) for number, level in enumerate(levels) if number not in present]
        note = (
            f"No row has the level {listing(empty)} of {name}, so the model leaves it out, and "
            "gives it no probability. Remove it from the levels, or merge it with another."
        )
        return replace(rows, endog=numbers.astype(float)), (note,) if empty else ()

    @property
    def _unpenalised_terms(self) -> list[patsy.Term]:
        intercept = [patsy.INTERCEPT] if self.needs_intercept else []
        return list(dict.fromkeys([*intercept, *super()._unpenalised_terms]))
