"""The map from the rows to each term's nodes: discretised values of x, or its coefficients.

A curve's x is rounded to its nodes, so that any basis can be tried without the rows (Li and Wood,
2020). Each pass takes out what the rounding did to the last fit. So the rounded columns serve only
as instruments, and leave no bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol, Self

import numpy as np

from ..basis.design import Design
from ..basis.terms import Term
from ..core.sample import Sample, observed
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


class Layout(Protocol):
    """The map from the rows to a `term`'s nodes. A row has about `entries` non-zero nodes."""

    @property
    def term(self) -> Term: ...

    @property
    def entries(self) -> int: ...

    @property
    def rounds(self) -> bool:
        """Whether x is rounded to the nodes, so that they only approximate the rows."""

    def rows(self, sample: Sample, correlated: bool) -> Any:
        """Return the nodes of some rows, as a sparse or a dense table."""

    def masses(self, nodes: Any, sample: Sample) -> Array:
        """Return the number of those rows at each node, counted by their frequencies."""


def _sparse_masses(nodes: Rows, sample: Sample) -> Any:
    sizes = np.abs(nodes.data)
    if np.ndim(sample.frequencies):
        sizes = sizes * np.repeat(sample.frequencies, np.diff(nodes.indptr))
    return np.bincount(nodes.indices, sizes, nodes.shape[1])


@dataclass(frozen=True, eq=False)
class Direct:
    """Terms whose nodes are their own coefficients."""

    design: Design
    rounds = False
    masses = staticmethod(_sparse_masses)

    @property
    def term(self) -> Term:
        return self.design.terms[0]

    @property
    def entries(self) -> int:
        return sum(min(term.entries, 16) for term in self.design.terms)

    @property
    def size(self) -> int:
        return self.design.size

    def rows(self, sample: Sample, correlated: bool) -> Rows:
        if self.design.size == 1 and not (self.design.keys or self.term.predictor):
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
    entries = 1
    masses = staticmethod(_sparse_masses)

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
                values = covariate.columns(self.centred(sample).inputs[covariate.key])[:, 0]
            else:
                # A level that has no curve has a row of zeros.
                codes = sample.inputs[covariate.key].astype(int)
                levels = covariate.coding.argmax(axis=1)[codes]
                values = covariate.coding.max(axis=1)[codes]
        values = values * (
            observed(sample.inputs, self.term.keys) * self.term.loadings(sample.inputs)
        )
        if not (correlated and self.rounds):
            return one_entry_each(values, locate(x, self._edges).astype(int) * width + levels, size)
        # Whitening takes differences of neighbours, which steps from node to node would swamp.
        left = locate(x, self.x).astype(int)
        share, nodes = (x - self.x[left]) / np.diff(self.x)[left], left * width + levels
        to_the_left = one_entry_each(values * (1 - share), nodes, size)
        return to_the_left + one_entry_each(values * share, nodes + width, size)

    def refined(self, place: float) -> Self:
        """Return the layout with many more nodes on either side of a jump."""
        after = int(self.x.searchsorted(place))
        low, high = self.x[max(after - 2, 0)], self.x[min(after + 1, self.x.size - 1)]
        return replace(self, x=resolved(np.union1d(self.x, np.linspace(low, high, 34))))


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
        return self.term.smoothing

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


def is_free_curve(term: Term) -> bool:
    """Whether it is a smooth in one variable whose form is left to the data."""
    return term.penalised and term.is_curve and term.smoothing.lam is None


def main_curve(terms: Sequence[Term], term: Term) -> Term | None:
    """Return any s(x) beside s(x, by=w) for a number w. It absorbs a shift in w's origin."""
    if not (is_free_curve(term) and term.covariates and term.covariates[0].coding is None):
        return None
    space = term.margins[0].space
    for other in terms:
        if (
            is_free_curve(other)
            and other.keys == term.keys[:1]
            and other.predictor == term.predictor
        ):
            main = other.margins[0].space
            if (main.bounds, main.seam, main.reach) == (space.bounds, space.seam, space.reach):
                return other
    return None


def _subsample(most: int, term: Term, x: Array) -> Array:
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


def _distinct_values(most: int, terms: Sequence[Term], rows: Sample) -> list[Array]:
    margins = (term.margins[0] for term in terms)
    columns = (margin.space.folded(rows.inputs[margin.key]) for margin in margins)
    return list(map(partial(_subsample, most), terms, columns))


def _merged(most: int, terms: Sequence[Term], first: list[Array], second: list[Array]) -> Any:
    return list(map(partial(_subsample, most), terms, map(np.append, first, second)))


def _sums(key: str, rows: Sample) -> Array:
    counts = rows.frequencies * np.ones(len(rows))
    return np.array([counts @ rows.inputs[key], counts.sum()])


def binned_layouts(curves: Sequence[Term], problem: Problem, most: int, exact: int) -> list[Binned]:
    """Return layouts of at `most` so many nodes, unless x has no more than `exact` values.

    It takes a pass.
    """
    if not curves:
        return []
    distinct_values = problem.over_rows(
        partial(_distinct_values, exact + 1, curves), partial(_merged, exact + 1, curves)
    )
    layouts = []
    for term, x in zip(curves, distinct_values, strict=True):
        nodes = max(most // term.width, SETTINGS.nodes_among_many // 4)
        crowd = crowded(x)
        rounds = x.size > max(exact // term.width, nodes)
        x = resolved(np.union1d(x, term.margins[0].space.bounds) if rounds else x)
        places = np.interp(np.linspace(0, 1, nodes + 1), spread_out(x), x) if rounds else x
        origin = 0.0
        if main_curve(curves, term):
            origin = np.divide(*problem.over_rows(partial(_sums, term.covariates[0].key)))
        layouts.append(Binned(term, Grid(x), places, rounds, origin, crowd))
    return layouts
