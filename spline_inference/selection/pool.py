"""The candidates of a search, what each needs before it, and the model that a subset makes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..basis.design import Design
from ..basis.factors import SplineFactor, kronecker
from ..basis.jumps import PlusColumns
from ..basis.space import SplineSpace
from ..core.axis import Axis
from ..core.checks import show
from ..core.errors import InputError, NotApplicableError
from ..core.types import Array, BoolArray, IntArray, Rows
from ..solve.embedding import embed_space
from .groups import Groups, product_rows
from .procedure import SearchPath
from .rule import Rule


@dataclass(frozen=True, eq=False)
class Candidate:
    """Some "+" columns of one spline, or with no spline a whole term without its knots."""

    term: str
    label: str
    knot: Any = np.nan
    plus: PlusColumns | None = None
    columns: tuple[int, ...] = ()
    name: str = ""

    @property
    def knotted(self) -> bool:
        return self.plus is not None and bool((self.plus.knots[self.columns[0]] >= 0).any())

    def answers_to(self, item: Any) -> bool:
        """Whether a name, a knot or a node stands for this candidate."""
        if isinstance(item, str) and item in (self.name, self.label):
            return True
        margins = () if self.plus is None else self.plus.spline.margins
        places = item if isinstance(item, tuple | list) else [item]
        if self.plus is None or isinstance(item, str) or len(places) != len(margins):
            return False
        numbers = []
        for margin, place in zip(margins, places, strict=True):
            if not pd.isna(place) and Axis.of([place], "keep").kind != margin.axis.kind:
                return False
            found = margin.find_knot(margin.axis.to_floats([place], "keep")[0])
            numbers.append(-1 if pd.isna(place) else found)
        return bool(numbers == self.plus.knots[self.columns[0]].tolist())


class Pool:
    """A design whose knots and nodes, or with `everything` all but its constant, may leave."""

    def __init__(self, design: Design, everything: bool = False) -> None:
        self.design, self.everything = design, everything
        splines = PlusColumns.all_of(design)
        self.splines = [plus for plus in splines if not plus.spline.margins[0].fixed_knots]
        self.candidates: list[Candidate] = []
        pairs: list[tuple[int, int]] = []
        for plus in self.splines:
            found = _spline_candidates(plus, everything and not plus.in_product)
            first = len(self.candidates)
            pairs += [(first + later, first + earlier) for later, earlier in _order(plus, found)]
            self.candidates += found
        # A product's polynomial enters and leaves whole, as an ordinary term does.
        if everything:
            whole = (term.name for term in design.terms if term.factors and len(term.splines) != 1)
            for name in dict.fromkeys(whole):
                pairs += [(knot, len(self)) for knot in self._numbers(name)]
                self.candidates.append(Candidate(name, name, name=name))
        self._later, self._earlier = np.array(pairs, dtype=int).reshape(-1, 2).T

    def __len__(self) -> int:
        return len(self.candidates)

    def _numbers(self, name: str) -> list[int]:
        """Return the numbers of a term's candidates."""
        return [at for at, candidate in enumerate(self.candidates) if candidate.term == name]

    @cached_property
    def labels(self) -> list[str]:
        alone = len(self.design.spline_terms) == 1 and (
            self.design.one_spline or not self.design.spline_term(None).covariates
        )
        return [c.label if alone and not self.everything else c.name for c in self.candidates]

    @property
    def needs(self) -> IntArray:
        """A table with 1 where the candidate of the row needs that of the column."""
        table = np.zeros((len(self), len(self)), dtype=int)
        table[self._later, self._earlier] = 1
        return table

    def may_leave(self, inside: BoolArray) -> IntArray:
        free = inside.copy()
        free[self._earlier[inside[self._later]]] = False
        return np.flatnonzero(free)

    def may_enter(self, inside: BoolArray) -> IntArray:
        free = ~inside
        free[self._later[~inside[self._earlier]]] = False
        return np.flatnonzero(free)

    def start_path(self, kind: str, method: str, explanation: str, rule: Rule) -> SearchPath:
        if len(self):
            chose, notes = "terms" if self.everything else "knots", [*rule.notes]
        else:
            chose, notes = "", ["The model has no knots, so nothing was searched."]
        return SearchPath(kind, method, chose, explanation, notes=notes, threshold=rule.threshold)

    def describe(self, chosen: int | None, statistic: float, pvalue: float) -> dict[str, Any]:
        """Return what a step's record says about a candidate, or about none."""
        candidate = Candidate("", "") if chosen is None else self.candidates[chosen]
        return {
            "term": candidate.term,
            "knot": candidate.knot,
            "F": float(statistic),
            "pvalue": float(pvalue),
        }

    def chosen_by(self, keep: Iterable[Any]) -> BoolArray:
        """Return the candidates that a list of knots, nodes, columns and terms names."""
        inside = np.zeros(len(self), dtype=bool)
        for item in keep:
            named = [candidate.answers_to(item) for candidate in self.candidates]
            if not any(named) and not isinstance(item, str):
                raise InputError(f"keep holds {show(item)}, which is not a knot of this model.")
            if not any(named) and item not in self.design.names:
                term = self.design.find(item)
                named = [candidate.term == term for candidate in self.candidates]
            inside |= np.array(named, dtype=bool)
        while not inside[needed := self._earlier[inside[self._later]]].all():
            inside[needed] = True
        return inside

    def columns(self) -> tuple[Array, Groups]:
        """Return the candidates' columns as coefficient vectors, and which belong to each."""
        for name in self.design.spline_terms:
            splines = [plus for plus in self.splines if plus.name == name and plus.in_product]
            if sum(not _polynomials(plus).shape[0] for plus in splines) > 1:
                raise NotApplicableError(
                    f"{name} has no column until two of its splines have a knot, so no knot can "
                    "enter alone; use fit_backward."
                )

        def in_product(plus: PlusColumns) -> Rows:
            return plus.vectors_in_spline(plus.knotted, local=plus.spline.style != "plus")

        vectors, groups = self._grouped(self._vectors, in_product)
        return vectors.toarray().T, groups

    def jumps(self) -> tuple[Rows, Groups]:
        """Return rows that are zero once the knots have left, and which belong to each knot."""

        def alone(plus: PlusColumns, columns: IntArray) -> tuple[Rows, IntArray]:
            return plus.rows(columns, local=self.design.constrained_at_bound(plus.terms[0]))

        return self._grouped(alone, lambda plus: plus.rows_in_spline(plus.knotted))

    def _grouped(
        self,
        alone: Callable[[PlusColumns, IntArray], tuple[Rows, IntArray]],
        in_product: Callable[[PlusColumns], Rows],
    ) -> tuple[Rows, Groups]:
        """Stack the rows that these functions give for a spline, alone or in a product."""
        design, parts, start = self.design, [Rows((0, self.design.size))], 0
        members: dict[int, IntArray] = {}
        for name in dict.fromkeys(candidate.term for candidate in self.candidates):
            splines = [plus for plus in self.splines if plus.name == name]
            numbers = self._numbers(name)
            if not splines:
                terms = design.named(name)
                rows = sparse.vstack([design.place(term, term.expand([])) for term in terms])
                groups = [np.arange(rows.shape[0])]
            elif len(splines) == 1:
                columns = [self.candidates[at].columns for at in numbers]
                rows, by_column = alone(splines[0], np.concatenate(columns))
                groups = np.split(by_column, np.cumsum(list(map(len, columns)))[:-1])
            else:
                factors = list(map(_polynomials, splines)), list(map(in_product, splines))
                rows, polynomial, groups = product_rows(design, name, *factors)
                if self.everything:
                    groups.append(polynomial)
                else:
                    # It is in every model, so it is no candidate's.
                    kept = np.setdiff1d(np.arange(rows.shape[0]), polynomial)
                    rows, groups = rows[kept], [kept.searchsorted(group) for group in groups]
            members |= {
                at: start + group.ravel() for at, group in zip(numbers, groups, strict=True)
            }
            parts.append(rows)
            start += rows.shape[0]
        return sparse.vstack(parts, format="csr"), Groups([members[at] for at in range(len(self))])

    def _vectors(self, plus: PlusColumns, columns: IntArray) -> tuple[Rows, IntArray]:
        term = plus.terms[0]
        # Powers may start from the lower bound wherever that cannot change what is chosen.
        local = plus.spline.style != "plus" or (
            self.design.constrained_at_bound(term)
            and len(term.margins) > 1
            and not (self.everything and term.covariates)
        )
        polynomial = self._has_polynomial(plus)
        vectors, groups = plus.vectors(columns, local, polynomial)
        return self._from_lower_bound(plus, vectors) if polynomial else vectors, groups

    def _from_lower_bound(self, plus: PlusColumns, vectors: Rows) -> Rows:
        """Hand each column's value at the lower bound to the terms that it is aliased with."""
        if self.design.one_spline:
            return vectors
        for term in plus.terms:
            start = self.design.starts[self.design.terms.index(term)]
            levels = self.design.place(
                term, term.expand([Rows(np.ones((1, term.margins[0].size)))])
            )
            handed = Rows(np.asarray(self.design.alias(term)).T) - levels
            vectors = vectors + vectors[:, start : start + term.width] @ handed
        return vectors

    def _has_polynomial(self, plus: PlusColumns) -> bool:
        """Whether every model of the search has the whole polynomial of a spline of one x."""
        term, spline = plus.terms[0], plus.spline
        constant = self.design.one_spline or all(
            self.design.alias(t) is not None for t in plus.terms
        )
        whole = (
            spline.style != "plus"
            or spline.kept.ravel()[1 : spline.margins[0].space.degree + 1].all()
        )
        return bool(len(term.margins) == 1 and constant and whole and not self.everything)

    def without_candidates(self) -> Design:
        return self.design_for(np.zeros(len(self), dtype=bool))

    def design_for(self, inside: BoolArray) -> Design:
        gone = [c for c, stays in zip(self.candidates, inside, strict=True) if not stays]
        design = self.design
        for plus in self.splines:
            columns = [column for c in gone if c.plus is plus for column in c.columns]
            if columns:
                design = design.with_spline(plus.name, plus.spline, _without(plus, columns))
        dropped = {candidate.term for candidate in gone if candidate.plus is None}
        return Design(tuple(term for term in design.terms if term.name not in dropped))


def _spline_candidates(plus: PlusColumns, everything: bool) -> list[Candidate]:
    spline, space = plus.spline, plus.spline.margins[0].space
    names = spline.all_names if len(spline.margins) > 1 else spline.margins[0].plus_names()
    others = [
        factor.label if isinstance(factor, SplineFactor) else factor.key
        for factor in plus.terms[0].factors
        if factor is not spline
    ]

    def candidate(columns: Iterable[int], label: str, name: str) -> Candidate:
        columns = tuple(columns)
        full = ":".join([*others, name])
        return Candidate(plus.name, label, plus.place(columns[0]), plus, columns, full)

    found = []
    polynomial = np.flatnonzero(plus.kept & (plus.knots < 0).all(axis=1) & plus.powers.any(axis=1))
    if everything and spline.style == "plus":
        found += [
            candidate([column], names[column], names[column]) for column in polynomial.tolist()
        ]
    elif everything and polynomial.size and not (space.periodic or space.pins):
        polynomial = polynomial[:1] if space.natural else polynomial
        label = f"polynomial in {spline.margins[0].key}"
        found.append(candidate(polynomial, label, label))
    for column in plus.knotted.tolist():
        label = names[column]
        if len(spline.margins) == 1 and plus.powers[column, 0] == spline.margins[0].space.degree:
            label = spline.margins[0].knot_labels[plus.knots[column, 0]]
        found.append(candidate([column], label, names[column]))
    return found


def _order(plus: PlusColumns, candidates: list[Candidate]) -> Iterable[tuple[int, int]]:
    """Yield each candidate with one that must be in the model for it to be there."""
    knots, powers = plus.knots.tolist(), plus.powers.tolist()
    by_label = {
        (*knots[c.columns[0]], *powers[c.columns[0]]): place for place, c in enumerate(candidates)
    }
    margins = len(plus.spline.margins)
    for label, place in by_label.items():
        for axis in range(margins):
            # Continuity falls one derivative at a time. In a node, a power of the other
            # variable needs the lower powers, or the choice would depend on that one's origin.
            if label[axis] >= 0:
                step = 1
            elif margins > 1:
                step = -1
            else:
                continue
            at = margins + axis
            needed = (*label[:at], label[at] + step, *label[at + 1 :])
            if needed in by_label:
                yield place, by_label[needed]
        if place and plus.spline.style != "plus" and not candidates[0].knotted:
            yield place, 0


def _polynomials(plus: PlusColumns) -> Rows:
    """Return the columns that a spline has without its knots, in its B-splines, one a row."""
    bare = _without(plus, plus.knotted.tolist()) if plus.knotted.size else plus.spline
    pairs = zip(bare.margins, plus.spline.margins, strict=True)
    embedding = kronecker(embed_space(few.space, many.space) for few, many in pairs)
    return Rows((embedding @ bare.restriction(False)).T)


def _without(plus: PlusColumns, columns: list[int]) -> SplineFactor:
    spline = plus.spline
    if spline.style == "plus":
        kept = spline.kept.copy()
        kept.flat[columns] = False
        return replace(spline, kept=kept).without_unused_knots()
    space, knots = spline.margins[0].space, plus.knots[columns, 0]
    if (knots < 0).any():
        return spline.with_spaces(
            [replace(SplineSpace.smoothest(space.bounds, 0), reach=space.reach)]
        )
    raised = space.continuity + np.bincount(knots, minlength=space.knots.size)
    return spline.with_spaces([space.with_continuity(raised)])
