"""How each term meets the rows: through a curve's values at nodes, or its own coefficients.

A curve's x is rounded to its nodes, so that any basis can be tried without the rows (Li and Wood,
2020). Each pass takes out what the rounding did to the last fit. So the rounded columns serve only
as instruments, and leave no bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..basis.design import Design
from ..basis.terms import Term
from ..core.sample import Sample
from ..core.types import Array, IntArray, Rows
from ..solve.intervals import locate
from ..solve.problem import Problem
from .grid import Grid, crowded, resolved, spread_out
from .settings import SETTINGS

# Knuth's multiplier, which scatters neighbouring integers.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def one_entry_each(values: Any, columns: IntArray, size: int) -> Rows:
    starts = np.arange(values.size + 1, dtype=np.int32)
    return Rows((values, columns.astype(np.int32), starts), shape=(values.size, size))


@dataclass(frozen=True, eq=False)
class Direct:
    """Terms whose nodes are their own coefficients."""

    design: Design
    rounds = False

    @property
    def term(self) -> Term:
        return self.design.terms[0]

    def rows(self, sample: Sample, correlated: bool) -> Rows:
        if self.design.size == 1 and not self.design.keys:
            return one_entry_each(np.ones(len(sample)), np.zeros(len(sample), dtype=int), 1)
        rows = self.design.all_rows(sample.inputs, len(sample))
        rows.eliminate_zeros()
        return rows


@dataclass(frozen=True, eq=False)
class Binned:
    """A curve's term, with a node at each `x` for each level. The `grid` places its knots.

    A number that multiplies the curve is measured from `origin`. `crowd` has the ends of any
    stretch that holds most of the values, too close together to be told apart.
    """

    term: Term
    grid: Grid
    x: Array
    rounds: bool
    origin: float = 0.0
    crowd: Array | None = None

    @cached_property
    def _edges(self) -> Array:
        return np.concatenate([self.x[:1], (self.x[1:] + self.x[:-1]) / 2, self.x[-1:]])

    def centred(self, sample: Sample) -> Sample:
        if not self.origin:
            return sample
        key = self.term.covariates[0].key
        return replace(sample, inputs={**sample.inputs, key: sample.inputs[key] - self.origin})

    def rows(self, sample: Sample, correlated: bool) -> Rows:
        (margin,), width = self.term.margins, self.term.width
        x, size = margin.space.folded(sample.inputs[margin.key]), self.x.size * width
        levels: Any = 0
        values = np.ones(x.size)
        for covariate in self.term.covariates:
            if covariate.coding is None:
                values = self.centred(sample).inputs[covariate.key]
            else:
                levels = sample.inputs[covariate.key].astype(int)
        if not (correlated and self.rounds):
            return one_entry_each(values, locate(x, self._edges).astype(int) * width + levels, size)
        # Whitening takes differences of neighbours, which steps from node to node would swamp.
        left = locate(x, self.x).astype(int)
        share, nodes = (x - self.x[left]) / np.diff(self.x)[left], left * width + levels
        to_the_left = one_entry_each(values * (1 - share), nodes, size)
        return to_the_left + one_entry_each(values * share, nodes + width, size)

    def refined(self, place: float) -> "Binned":
        """Return the layout with many more nodes on either side of a jump."""
        after = int(self.x.searchsorted(place))
        low, high = self.x[max(after - 2, 0)], self.x[min(after + 1, self.x.size - 1)]
        return replace(self, x=resolved(np.union1d(self.x, np.linspace(low, high, 34))))


Layout = Direct | Binned


@dataclass(frozen=True, eq=False)
class TermLevel:
    """One `level` of a term, such as one group's curve, with the `mass` of rows at each node.

    `multiplier` is the mean size of any number that multiplies it.
    """

    layout: Any
    level: int
    mass: Array
    multiplier: float = 1.0

    @property
    def term(self) -> Term:
        term: Term = self.layout.term
        return term

    @property
    def smoothing(self) -> Any:
        return self.term.splines[0].smoothing

    @property
    def nodes(self) -> slice:
        """Its nodes among the layout's, and its coefficients among the term's."""
        return slice(self.level, None, self.term.width)

    @cached_property
    def shares(self) -> Array:
        return np.asarray(self.mass / self.mass.sum())

    @cached_property
    def present(self) -> Grid:
        """A curve's nodes that have rows."""
        return Grid(self.layout.x[self.mass > 0])


def _is_curve(term: Term) -> bool:
    smoothing = term.splines[0].smoothing if len(term.margins) == 1 else None
    return bool(smoothing and smoothing.lam is None)


def main_curve(terms: Sequence[Term], term: Term) -> Term | None:
    """Return any s(x) beside s(x, by=w) for a number w. It can hold what w's origin moves."""
    if not (_is_curve(term) and term.covariates and term.covariates[0].coding is None):
        return None
    space = term.margins[0].space
    for other in terms:
        if _is_curve(other) and other.keys == term.keys[:1]:
            main = other.margins[0].space
            if (main.bounds, main.seam, main.reach) == (space.bounds, space.seam, space.reach):
                return other
    return None


def _thinned(most: int, term: Term, x: Array) -> Array:
    """Return the distinct x of the lowest hashes, which depend on no unit, order or split."""
    low, high = term.margins[0].space.bounds

    def hashes(x: Array) -> Any:
        distances = np.abs(x - (low + high) / 2) * (2**24 / (high - low))
        mixed = (distances + 0.3).astype(np.uint64) * _GOLDEN
        return (mixed ^ (mixed >> np.uint64(32))) * _GOLDEN

    few = np.unique(x[hashes(x) < min(2 * most / x.size, 0.999) * 2.0**64])
    few = few if few.size >= most else np.unique(x)
    if few.size <= most:
        return few
    scattered = hashes(few)
    return np.asarray(few[scattered <= np.partition(scattered, most - 1)[most - 1]])


def _survey(most: int, terms: Sequence[Term], rows: Sample) -> list[Array]:
    margins = (term.margins[0] for term in terms)
    columns = (margin.space.folded(rows.inputs[margin.key]) for margin in margins)
    return list(map(partial(_thinned, most), terms, columns))


def _merged(most: int, terms: Sequence[Term], first: list[Array], second: list[Array]) -> Any:
    return list(map(partial(_thinned, most), terms, map(np.append, first, second)))


def _sums(key: str, rows: Sample) -> Array:
    counts = rows.frequencies * np.ones(len(rows))
    return np.array([counts @ rows.inputs[key], counts.sum()])


def layouts_of(design: Design, problem: Problem) -> tuple[Layout, ...]:
    """Return the layout of the ordinary terms, and then each penalised term's. It takes a pass."""
    terms = [term for term in design.terms if term.penalised]
    layouts: dict[Term, Layout] = {term: Direct(Design((term,))) for term in terms}
    curves = list(filter(_is_curve, terms))
    # Two curves meet in a table with a cell for each pair of their nodes.
    (alone, among_many), count = SETTINGS.nodes, max(len(curves), 1)
    budget = max(alone // count**2, among_many)
    exact = max(2 * budget, 4 * among_many)
    survey = partial(_survey, exact + 1, curves), partial(_merged, exact + 1, curves)
    for term, x in zip(curves, problem.over_rows(*survey) if curves else [], strict=True):
        nodes = max(budget // term.width, among_many // 4)
        crowd = crowded(x)
        rounds = x.size > max(exact // term.width, nodes)
        x = resolved(np.union1d(x, term.margins[0].space.bounds) if rounds else x)
        places = np.interp(np.linspace(0, 1, nodes + 1), spread_out(x), x) if rounds else x
        origin = 0.0
        if main_curve(terms, term):
            origin = np.divide(*problem.over_rows(partial(_sums, term.covariates[0].key)))
        layouts[term] = Binned(term, Grid(x), places, rounds, origin, crowd)
    ordinary = Design(tuple(term for term in design.terms if not term.penalised))
    return Direct(ordinary), *layouts.values()
