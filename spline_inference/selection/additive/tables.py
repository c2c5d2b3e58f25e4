"""One pass over the rows, which leaves the cross-products of every term's nodes.

A curve's x is rounded to its nodes, so two terms meet in one table of sums (Li and Wood, 2020), and
any basis can then be tried without the rows. Each pass takes out what the rounding did to the last
fit. So the rounded columns serve only as instruments, and leave no bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ...basis.design import Design
from ...basis.terms import Term
from ...core.sample import RowSource, Sample
from ...core.totals import Totals
from ...core.types import Array, IntArray, Rows
from ...solve.cells import RESOLUTION, Grid, spread_out
from ...solve.condensed import predictor
from ...solve.families import Family
from ...solve.families.dispersion import DispersionSums
from ...solve.intervals import locate
from ...solve.problem import Problem
from .settings import SETTINGS

# Larger blocks fill the tables faster. A family's working rows take more memory, so it gets half.
_BLOCK_ROWS = 1 << 18
_SURVEYED = 4_096
# Knuth's multiplier, which scatters neighbouring integers.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Direct:
    """Terms whose nodes are their own coefficients."""

    design: Design
    rounds = False

    def rows(self, sample: Sample, correlated: bool) -> Rows:
        if self.design.size == 1 and not self.design.keys:
            return _single(np.ones(len(sample)), np.zeros(len(sample), dtype=int), 1)
        rows = self.design.all_rows(sample.inputs, len(sample))
        rows.eliminate_zeros()
        return rows


@dataclass(frozen=True, eq=False)
class Rounded:
    """A curve's term, with a node at each `x` for each level. The `grid` places its knots."""

    term: Term
    grid: Grid
    x: Array
    rounds: bool

    @cached_property
    def edges(self) -> Array:
        return np.concatenate([self.x[:1], (self.x[1:] + self.x[:-1]) / 2, self.x[-1:]])

    def rows(self, sample: Sample, correlated: bool) -> Rows:
        (margin,), width = self.term.margins, self.term.width
        x, size = margin.space.folded(sample.inputs[margin.key]), self.x.size * width
        levels: Any = 0
        values = np.ones(x.size)
        for own in self.term.covariates:
            given = sample.inputs[own.key]
            levels, values = (0, given) if own.coding is None else (given.astype(int), values)
        if not (correlated and self.rounds):
            return _single(values, locate(x, self.edges).astype(int) * width + levels, size)
        # Whitening takes differences of neighbours, which steps from node to node would swamp.
        left = locate(x, self.x).astype(int)
        share = (x - self.x[left]) / np.diff(self.x)[left]
        nodes = left * width + levels
        return _single(values * (1 - share), nodes, size) + _single(
            values * share, nodes + width, size
        )

    def refined(self, place: float) -> "Rounded":
        """Return the layout with many more nodes on either side of a jump."""
        after = int(self.x.searchsorted(place))
        low, high = self.x[max(after - 2, 0)], self.x[min(after + 1, self.x.size - 1)]
        return replace(self, x=_resolved(np.union1d(self.x, np.linspace(low, high, 32))))


Layout = Direct | Rounded


def _single(values: Any, columns: IntArray, size: int) -> Rows:
    starts = np.arange(values.size + 1, dtype=np.int32)
    return Rows((values, columns.astype(np.int32), starts), shape=(values.size, size))


def _resolved(x: Array) -> Array:
    return np.append(x[:1], x[1:][np.diff(x) > RESOLUTION * np.ptp(x)])


def _thinned(term: Term, x: Array) -> Array:
    """Return the distinct x of the lowest hashes, which depend on no unit, order or split."""
    low, high = term.margins[0].space.bounds

    def hashes(x: Array) -> Any:
        mixed = ((x - low) * (2**32 / (high - low)) + 0.5).astype(np.uint64) * _GOLDEN
        return (mixed ^ (mixed >> np.uint64(32))) * _GOLDEN

    few = np.unique(x[hashes(x) < min(2 * _SURVEYED / x.size, 0.999) * 2.0**64])
    few = few if few.size >= _SURVEYED else np.unique(x)
    return np.asarray(few[np.argsort(hashes(few))[:_SURVEYED]])


def _survey(terms: Sequence[Term], rows: Sample) -> list[Array]:
    margins = (term.margins[0] for term in terms)
    columns = (own.space.folded(rows.inputs[own.key]) for own in margins)
    return list(map(_thinned, terms, columns))


def _merge_surveys(terms: Sequence[Term], first: list[Array], second: list[Array]) -> list[Array]:
    return list(map(_thinned, terms, map(np.append, first, second)))


def rounded(terms: Sequence[Term], problem: Problem) -> list[Rounded]:
    """Return the layouts of some curves. It takes a pass."""
    layouts, (exact, most, fewest) = [], SETTINGS.nodes
    survey = partial(_survey, terms), partial(_merge_surveys, terms)
    for term, x in zip(terms, problem.over_rows(*survey) if terms else [], strict=True):
        count = max(min(most, exact // term.width), fewest)
        rounds, x = x.size > max(exact // term.width, count), np.sort(x)
        if rounds:
            x = _resolved(np.union1d(x, term.margins[0].space.bounds))
            nodes = np.interp(np.linspace(0, 1, count + 1), spread_out(x), x)
        else:
            nodes = x = _resolved(x)
        layouts.append(Rounded(term, Grid(x), nodes, rounds))
    return layouts


class Point(NamedTuple):
    """A fit, and its `values` at the nodes of each layout. The first layout's are left out."""

    design: Design
    coefficients: Array
    values: Sequence[Array]


@dataclass(frozen=True, eq=False)
class Tables:
    """The products of the whitened nodes with each other, and with the working response.

    That lacks the ordinary terms of the point at which it was made, whose `deviance` this is.
    `masses` are the nodes' rows, counted by their frequencies but otherwise unweighted.
    """

    pairs: dict[tuple[int, int], Any]
    pulls: list[Array]
    masses: list[Array]
    total: float
    deviance: float
    totals: Totals
    dispersion: DispersionSums

    def between(self, first: int, second: int) -> Any:
        return self.pairs[first, second] if first <= second else self.pairs[second, first].T

    def merge(self, other: "Tables") -> "Tables":
        return Tables(
            {key: own + other.pairs[key] for key, own in self.pairs.items()},
            list(map(np.add, self.pulls, other.pulls)),
            list(map(np.add, self.masses, other.masses)),
            self.total + other.total,
            self.deviance + other.deviance,
            self.totals.merge(other.totals),
            self.dispersion.merge(other.dispersion),
        )


def _cross(first: Rows, second: Rows, singles: bool) -> Any:
    """Return ``first.T @ second``, which for one entry a row is a table of sums."""
    shape = first.shape[1], second.shape[1]
    if not singles:
        return Rows(first.T @ second)
    products = first.data * second.data
    if first is second:
        return _single(
            np.bincount(first.indices, products, shape[0]), np.arange(shape[0]), shape[0]
        )
    if shape[0] * shape[1] > 4 * products.size:
        return Rows((products, (first.indices, second.indices)), shape)
    cells = first.indices.astype(np.intp) * shape[1] + second.indices
    return np.bincount(cells, products, shape[0] * shape[1]).reshape(shape)


def _masses(rows: Rows, sample: Sample) -> Any:
    sizes = np.abs(rows.data)
    if np.ndim(sample.frequencies):
        sizes = sizes * np.repeat(sample.frequencies, np.diff(rows.indptr))
    return np.bincount(rows.indices, sizes, rows.shape[1])


def _tables(
    layouts: Sequence[Layout],
    point: Point,
    loss: Any,
    noise: Any,
    with_dispersion: bool,
    source: RowSource,
) -> Tables:
    def of(block: Any) -> Tables:
        sample, deviance = block.sample, 0.0
        dispersion = DispersionSums()
        eta = predictor(point.design, point.coefficients, sample)
        if with_dispersion:
            dispersion = DispersionSums.of(loss, sample, loss.mean(sample, eta))
        if isinstance(loss, Family):
            found = loss.linearised(sample, eta)
            sample = replace(sample, endog=eta + found.residuals, weights=found.weights)
            block, deviance = block._replace(sample=sample), float(found.deviance)
        plain = [own.rows(sample, noise.correlated) for own in layouts]
        fitted = sum(rows @ own for rows, own in zip(plain[1:], point.values, strict=False))
        response = block.whiten(sample.endog - eta + fitted)
        masses = [_masses(rows, sample) for rows in plain]
        white = [block.whiten(plain.pop(0)) for _ in layouts]
        single = [own.nnz == own.shape[0] and (np.diff(own.indptr) == 1).all() for own in white]
        pairs = {
            (j, k): _cross(white[j], white[k], single[j] and single[k])
            for k in range(len(white))
            for j in range(k + 1)
        }
        pulls, total = [own.T @ response for own in white], float(response @ response)
        return Tables(pairs, pulls, masses, total, deviance, Totals.of(sample), dispersion)

    size = _BLOCK_ROWS // (2 if isinstance(loss, Family) else 1)
    return reduce(Tables.merge, map(of, noise.blocks(source, size)))


def tabulate(
    problem: Problem, layouts: Sequence[Layout], point: Point, with_dispersion: bool = False
) -> Tables:
    """Pass over the working rows at a point."""
    of = partial(_tables, layouts, point, problem.loss, problem.noise, with_dispersion)
    with np.errstate(over="ignore", invalid="ignore"):
        tables = problem.over_source(of, Tables.merge)
    return replace(tables, totals=problem.totals) if problem.noise.correlated else tables
