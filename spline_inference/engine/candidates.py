"""The interactions that a model could gain."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ..basis.design import Design
from ..basis.factors import Covariate, Margin
from ..basis.penalty import Smoothing
from ..basis.predictors import Predictor
from ..basis.products import ProductTerm
from ..basis.terms import Term
from ..solve.problem import Problem
from .margins import Source, Variable, variables_of
from .settings import SETTINGS
from .surfaces import Surface

# An interaction, by the rising numbers of its variables.
Candidate = tuple[int, ...]


def interaction_sources(design: Design) -> list[Source]:
    """Return the variables that may interact: those of the splines, and then the ordinary ones.

    A variable with a shape is left out, since an interaction could break that shape.
    """
    found: dict[str, Source] = {}
    terms = [term for term in design.fixed.terms if not term.is_missing_level]
    for term in terms:
        smoothing = Smoothing(grows=True, adaptive=term.smoothing.adaptive, lam=None)
        for margin in term.margins:
            found.setdefault(margin.key, (Term.smooth("", margin, smoothing).margins[0], smoothing))
    for term in terms:
        for covariate in term.covariates:
            if covariate.coding is not None:
                levels = tuple(map(str, range(len(covariate.coding))))
                covariate = Covariate(covariate.key, levels, np.eye(len(levels)))
            found.setdefault(covariate.key, (covariate, term.smoothing))
    shaped = {term.keys[0] for term in terms if term.smoothing.shape}
    return [
        (source, smoothing)
        for key, (source, smoothing) in found.items()
        if key not in shaped and (isinstance(source, Margin) or source.size <= SETTINGS.most_levels)
    ]


def interacting_predictors(design: Design) -> list[Predictor | None]:
    """Return those that may gain interactions: the mean's, or that of each level of an outcome."""
    tags = dict.fromkeys(term.predictor for term in design.terms if term.factors)
    chosen = [tag for tag in tags if tag is None or tag.exchangeable or not tag.number]
    return chosen or [design.terms[0].predictor]


@dataclass(frozen=True, eq=False)
class Pool:
    """The interactions that a design lacks. `columns` has the user's columns behind each input."""

    design: Design
    variables: Sequence[Variable]
    columns: Mapping[str, Collection[str]]
    predictor: Predictor | None = None

    @classmethod
    def of(
        cls,
        design: Design,
        problem: Problem,
        columns: Mapping[str, Collection[str]],
        predictor: Predictor | None = None,
    ) -> "Pool":
        """Of several predictors, it is the pool of one."""
        if predictor is not None:
            probe = Term("", predictor=predictor)
            terms = (term for term in design.terms if term.is_tested_with(probe))
            design = Design(tuple(t for t in terms if t.predictor == predictor or not t.penalised))
        sources = interaction_sources(design)
        variables = variables_of(sources, problem) if len(sources) > 1 else []
        return cls(design, [v for v in variables if v.frequencies.size], columns, predictor)

    @cached_property
    def _sources(self) -> list[set[str]]:
        return [set(self.columns.get(v.key) or [v.key]) for v in self.variables]

    @cached_property
    def _written(self) -> list[set[str]]:
        keys = (term.keys for term in self.design.fixed.terms if len(term.keys) > 1)
        return [{name for key in part for name in self.columns.get(key) or [key]} for part in keys]

    def is_written(self, candidate: Candidate) -> bool:
        """Whether a term of the design has all its variables."""
        names = set().union(*(self._sources[number] for number in candidate))
        return any(names <= written for written in self._written)

    def is_possible(self, candidate: Candidate) -> bool:
        """Whether it is new, its variables come from different columns, and it is not too large."""
        sources = [self._sources[number] for number in candidate]
        variables = (self.variables[number] for number in candidate)
        size = np.prod([1 if v.is_smooth else v.frequencies.size for v in variables])
        are_apart = sum(map(len, sources)) == len(set().union(*sources))
        return bool(are_apart and size <= SETTINGS.most_products) and not self.is_written(candidate)

    @cached_property
    def pairs(self) -> list[Candidate]:
        return list(filter(self.is_possible, combinations(range(len(self.variables)), 2)))

    def name(self, candidate: Candidate) -> str:
        variables = [self.variables[number] for number in candidate]
        smooth = ", ".join(variable.key for variable in variables if variable.is_smooth)
        ordinary = [variable.key for variable in variables if not variable.is_smooth]
        parts = [f"s({smooth})", *ordinary] if smooth else ordinary
        return ":".join(parts)

    def layout(self, candidate: Candidate, odds: float | None = None) -> Surface:
        variables = [self.variables[number] for number in candidate]
        first = np.tile([0, 1], (len(candidate), 1))
        name = (self.predictor.prefix if self.predictor else "") + self.name(candidate)
        term = ProductTerm.of(name, [v.basis(1) for v in variables], first, None, self.predictor)
        return Surface.pure(term, variables, odds)
