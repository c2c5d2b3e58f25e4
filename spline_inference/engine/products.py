"""One pass over the working rows, which leaves the cross-products of every term's nodes."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..core.sample import RowSource, Sample
from ..core.totals import Totals
from ..core.types import Array, Rows
from ..solve.condensed import predictor
from ..solve.families import Family
from ..solve.families.dispersion import DispersionSums
from ..solve.families.family import Linearised
from ..solve.problem import Problem
from .layouts import Binned, Layout, one_entry_each

# Larger blocks fill the tables faster. A family's working rows take more memory, so it gets half.
_BLOCK_ROWS = 1 << 18
# Of a row's observed information over its weight. Rows that follow their family seldom reach it.
_MOST_INFORMATION_RATIO = 4


class Point(NamedTuple):
    """A fit, by its `values` at the nodes of each layout.

    `curves` has, by the number of each layout that rounds, its design and its coefficients. An
    `integral` makes the working rows that integrate the random effects out.
    """

    values: Sequence[Array]
    curves: Mapping[int, tuple[Design, Array]]
    integral: Any = None


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """The products of the whitened nodes with each other, and with the working response.

    That lacks the ordinary terms of the point at which it was made, whose `deviance` this is.
    `masses` are the nodes' rows, counted by their frequencies but otherwise unweighted. Under
    Laplace's approximation, `skewness` is the part of `xty` that its determinant gives.

    Two layouts meet in one of the `tables`. While those would be larger than each row's node
    numbers, the `rows` are kept in their place.
    """

    tables: dict[tuple[int, int], Any]
    rows: list[Rows]
    xty: list[Array]
    masses: list[Array]
    yty: float
    deviance: float
    most_scale_df: float
    totals: Totals
    dispersion: DispersionSums
    skewness: list[Array]
    # What the models on this pass have worked out.
    known: dict[Any, Any] = field(default_factory=dict)

    def times(self, first: int, second: int, columns: Any) -> Any:
        """Return the products of one layout's nodes with some columns at another's."""
        if self.rows and first != second:
            return self.rows[first].T @ (self.rows[second] @ columns)
        if first <= second:
            return self.tables[first, second] @ columns
        return self.tables[second, first].T @ columns

    def each_times(self, layouts: Sequence[int], second: int, columns: Any) -> Iterator[Any]:
        """Yield `times` for several layouts, which share the columns' values at the rows."""
        at_rows = self.rows[second] @ columns if self.rows else None
        for first in layouts:
            if at_rows is None or first == second:
                yield self.times(first, second, columns)
            else:
                yield self.rows[first].T @ at_rows

    def sum_of_squares(self, values: Sequence[Array]) -> float:
        """Return that over the whitened rows, of a fit with these values at each layout's nodes."""
        if self.rows:
            return float(np.sum(sum(map(operator.matmul, self.rows, values)) ** 2))
        pairs = self.tables.items()
        return float(
            sum((1 + (j < k)) * values[j] @ (table @ values[k]) for (j, k), table in pairs)
        )

    def _tabulated(self) -> "CrossProducts":
        pairs = combinations(range(len(self.rows)), 2)
        tables = {(j, k): _cross(self.rows[j], self.rows[k]) for j, k in pairs}
        return replace(self, tables=self.tables | tables, rows=[])

    def compact(self) -> "CrossProducts":
        cells = sum(
            min(first.shape[1] * second.shape[1], first.nnz * second.nnz / first.shape[0])
            for first, second in combinations(self.rows, 2)
        )
        return self._tabulated() if cells <= 2 * sum(rows.nnz for rows in self.rows) else self

    def merge(self, other: "CrossProducts") -> "CrossProducts":
        if bool(self.rows) != bool(other.rows):
            return self._tabulated().merge(other._tabulated())
        return CrossProducts(
            {key: table + other.tables[key] for key, table in self.tables.items()},
            [sparse.vstack(pair, format="csr") for pair in zip(self.rows, other.rows, strict=True)],
            list(map(np.add, self.xty, other.xty)),
            list(map(np.add, self.masses, other.masses)),
            self.yty + other.yty,
            self.deviance + other.deviance,
            self.most_scale_df + other.most_scale_df,
            self.totals.merge(other.totals),
            self.dispersion.merge(other.dispersion),
            list(map(np.add, self.skewness, other.skewness)),
        ).compact()


def _has_one_entry_each(rows: Rows) -> bool:
    return bool(rows.nnz == rows.shape[0] and (np.diff(rows.indptr) == 1).all())


def _cross(first: Rows, second: Rows) -> Any:
    """Return ``first.T @ second``, which for one entry a row is a table of sums."""
    shape = first.shape[1], second.shape[1]
    if not (_has_one_entry_each(first) and _has_one_entry_each(second)):
        return Rows(first.T @ second)
    products = first.data * second.data
    if first is second:
        sums = np.bincount(first.indices, products, shape[0])
        return one_entry_each(sums, np.arange(shape[0]), shape[0])
    if shape[0] * shape[1] > 4 * products.size:
        return Rows((products, (first.indices, second.indices)), shape)
    cells = first.indices.astype(np.intp) * shape[1] + second.indices
    return np.bincount(cells, products, shape[0] * shape[1]).reshape(shape)


def _masses(rows: Rows, sample: Sample) -> Any:
    sizes = np.abs(rows.data)
    if np.ndim(sample.frequencies):
        sizes = sizes * np.repeat(sample.frequencies, np.diff(rows.indptr))
    return np.bincount(rows.indices, sizes, rows.shape[1])


def _tempered(working: Linearised, information_ratio: Array) -> Linearised:
    """Return working rows with the same scores, and more weight where that is far too little.

    Under a link that is not canonical, an outlier has far more than its expected information. A
    curve would then promise itself a gain that is not there, and overshoot.
    """
    factors = np.maximum(information_ratio / _MOST_INFORMATION_RATIO, 1)
    return working._replace(
        weights=working.weights * factors, residuals=working.residuals / factors
    )


def at_rows(
    layouts: Sequence[Any], point: Point, sample: Sample, correlated: bool
) -> tuple[list[Rows], Array, Array]:
    """Return each layout's nodes, the predictor, and what the penalised terms' nodes give of it."""
    nodes = [layout.rows(sample, correlated) for layout in layouts]
    eta, at_nodes = nodes[0] @ point.values[0], np.zeros(len(sample))
    for number in range(1, len(point.values)):
        term = nodes[number] @ point.values[number]
        at_nodes += term
        if number in point.curves:
            term = predictor(*point.curves[number], layouts[number].centred(sample))
        eta += term
    return nodes, eta, at_nodes


def working_rows(
    layouts: Sequence[Any],
    point: Point,
    family: Family,
    sample: Sample,
    nodes: list[Rows],
    eta: Array,
) -> tuple[Sample, float, Array | None]:
    """Return a family's working rows, their deviance, and any skewness in their scores."""
    skewness = None
    if point.integral is None:
        working = family.linearised(sample, eta)
    else:
        working, skewness = point.integral.linearised(family, sample, eta, nodes)
    if any(isinstance(layout, Binned) for layout in layouts):
        working = _tempered(working, family.information_ratio(sample, eta))
    rows = replace(sample, endog=eta + working.residuals, weights=working.weights)
    return rows, float(working.deviance), skewness


def _of_block(
    layouts: Sequence[Any], point: Point, loss: Any, with_dispersion: bool, block: Any
) -> CrossProducts:
    sample, deviance, dispersion, skewness = block.sample, 0.0, DispersionSums(), []
    nodes, eta, at_nodes = at_rows(layouts, point, sample, block.noise.correlated)
    if with_dispersion:
        dispersion = DispersionSums.of(loss, sample, loss.mean(sample, eta))
    most_scale_df = np.inf
    if isinstance(loss, Family):
        most_scale_df = loss.most_scale_df(sample)
        sample, deviance, scores = working_rows(layouts, point, loss, sample, nodes, eta)
        block = block._replace(sample=sample)
        skewness = [] if scores is None else [scores @ rows for rows in nodes]
    response = block.whiten(sample.endog - eta + at_nodes)
    masses = [_masses(rows, sample) for rows in nodes]
    whitened = [block.whiten(nodes.pop(0)) for _ in layouts]
    tables = {(number, number): _cross(rows, rows) for number, rows in enumerate(whitened)}
    xty, yty = [response @ rows for rows in whitened], float(response @ response)
    sums = yty, deviance, most_scale_df, Totals.of(sample), dispersion, skewness
    return CrossProducts(tables, whitened, xty, masses, *sums).compact()


def _of_source(of_block: Any, noise: Any, size: int, source: RowSource) -> CrossProducts:
    return reduce(CrossProducts.merge, map(of_block, noise.blocks(source, size)))


def pass_over(
    problem: Problem, layouts: Sequence[Layout], point: Point, with_dispersion: bool = False
) -> CrossProducts:
    """Pass over the working rows at a point."""
    of_block = partial(_of_block, layouts, point, problem.loss, with_dispersion)
    size = _BLOCK_ROWS // (2 if isinstance(problem.loss, Family) else 1)
    with np.errstate(over="ignore", invalid="ignore"):
        of_source = partial(_of_source, of_block, problem.noise, size)
        products: CrossProducts = problem.over_source(of_source, CrossProducts.merge)
    return replace(products, totals=problem.totals) if problem.noise.correlated else products
