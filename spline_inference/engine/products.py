"""The cross-products of every term's nodes, which are all that the engine knows of the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from ..core.totals import Totals
from ..core.types import Array, Rows
from ..solve.families.dispersion import DispersionSums
from .layouts import Layout, one_entry_each

Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """X'WX, X'Wy and y'Wy, for the nodes X of every layout and the working response y.

    That response excludes the ordinary terms' fit at the point of the pass, where the deviance is
    `deviance`. `masses` count the rows at each node, by their frequencies but otherwise unweighted.
    Under Laplace's approximation, `skewness` is the part of `xty` that comes from its determinant.

    The cross-product of two layouts is one of the `tables`, or else is found when needed from their
    `rows`. Those are kept if the tables would be larger, and whenever the rows are few.
    """

    tables: dict[Pair, Any]
    rows: dict[int, Any]
    xty: list[Array]
    masses: list[Array]
    yty: float
    deviance: float
    most_scale_df: float
    totals: Totals
    dispersion: DispersionSums
    skewness: list[Array]
    layouts: tuple[Layout, ...] = ()
    # The `WorkingRows` of the pass, which can be met again with another layout.
    working: Any = None
    # A cache of products, which the models on this pass share.
    known: dict[Any, Any] = field(default_factory=dict)

    @property
    def known_of_columns(self) -> dict[Any, Any]:
        """The part of `known` that rests only on the weights, and on no response or layout."""
        return {name: self.known[name] for name in ("grams", "at_rows") if name in self.known}

    def table(self, pair: Pair) -> Any:
        return self.tables[pair] if pair in self.tables else cross(*(self.rows[j] for j in pair))

    def has_table(self, first: int, second: int) -> bool:
        return (min(first, second), max(first, second)) in self.tables

    def times(self, first: int, second: int, columns: Any) -> Any:
        """Return the products of one layout's nodes with some columns at another's."""
        if not self.has_table(first, second):
            return self.rows[first].T @ (self.rows[second] @ columns)
        if first <= second:
            return self.tables[first, second] @ columns
        return self.tables[second, first].T @ columns

    def each_times(self, layouts: Sequence[int], second: int, columns: Any) -> Iterator[Any]:
        """Yield `times` for several layouts, which share the columns' values at the rows."""
        at_rows = None
        for first in layouts:
            if self.has_table(first, second):
                yield self.times(first, second, columns)
            else:
                at_rows = self.rows[second] @ columns if at_rows is None else at_rows
                yield self.rows[first].T @ at_rows

    def sum_of_squares(self, values: Sequence[Array]) -> float:
        """Return the weighted sum of squares of a fit with these values at each layout's nodes."""
        total = np.sum(sum(rows @ values[number] for number, rows in self.rows.items()) ** 2)
        for (j, k), table in self.tables.items():
            if not (j in self.rows and k in self.rows):
                copies = 2 if j < k else 1  # A table above the diagonal stands for its mirror too.
                total += copies * values[j] @ (table @ values[k])
        return float(total)

    def compact(self, keeps_rows: bool = False, blocks: float = 1) -> "CrossProducts":
        """Make the tables that are smaller than the rows of so many `blocks` like this one.

        Its own rows then go, unless it `keeps_rows`.
        """
        thin = {number: rows for number, rows in self.rows.items() if sparse.issparse(rows)}
        cells = sum(
            min(first.shape[1] * second.shape[1], blocks * first.nnz * second.nnz / first.shape[0])
            for first, second in combinations(thin.values(), 2)
        )
        kept = thin if cells > 2 * blocks * sum(rows.nnz for rows in thin.values()) else {}
        pairs = combinations(sorted(thin if keeps_rows else self.rows), 2)
        tables = {pair: self.table(pair) for pair in pairs if not kept.keys() >= set(pair)}
        return replace(self, tables=self.tables | tables, rows=self.rows if keeps_rows else kept)

    def absorb(self, other: "CrossProducts") -> "CrossProducts":
        """Add the products of further rows. The tables are used up, to save their memory."""
        kept, tables = self.rows.keys() & other.rows.keys(), self.tables
        pairs = {*tables, *other.tables, *combinations(range(len(self.xty)), 2)}
        for pair in (pair for pair in pairs if pair in tables or not kept >= set(pair)):
            tables[pair] = self.table(pair) + other.table(pair)
        return CrossProducts(
            tables,
            {j: sparse.vstack([self.rows[j], other.rows[j]], format="csr") for j in sorted(kept)},
            list(map(np.add, self.xty, other.xty)),
            list(map(np.add, self.masses, other.masses)),
            self.yty + other.yty,
            self.deviance + other.deviance,
            self.most_scale_df + other.most_scale_df,
            self.totals.merge(other.totals),
            self.dispersion.merge(other.dispersion),
            list(map(np.add, self.skewness, other.skewness)),
        ).compact()

    def merge(self, other: "CrossProducts") -> "CrossProducts":
        return replace(self, tables=dict(self.tables)).absorb(other)

    def only(self, numbers: Sequence[int]) -> "CrossProducts":
        """Return the products of some layouts, which are numbered afresh in this rising order."""
        new = {number: place for place, number in enumerate(numbers)}
        tables = self.tables.items()
        return replace(
            self,
            tables={(new[j], new[k]): table for (j, k), table in tables if j in new and k in new},
            rows={new[number]: rows for number, rows in self.rows.items() if number in new},
            xty=[self.xty[number] for number in numbers],
            masses=[self.masses[number] for number in numbers],
            skewness=[self.skewness[number] for number in numbers] if self.skewness else [],
            layouts=tuple(self.layouts[number] for number in numbers),
            known={},
        )


def _has_one_entry_each(rows: Rows) -> bool:
    return bool(rows.nnz == rows.shape[0] and (np.diff(rows.indptr) == 1).all())


def cross(first: Any, second: Any) -> Any:
    """Return ``first.T @ second``, which for one entry a row is a table of sums."""
    shape = first.shape[1], second.shape[1]
    if not sparse.issparse(second):
        return first.T @ second
    if not sparse.issparse(first):
        return (second.T @ first).T
    if not (_has_one_entry_each(first) and _has_one_entry_each(second)):
        return Rows(first.T @ second)
    products = first.data * second.data
    if first is second:
        sums = np.bincount(first.indices, products, shape[0])
        return one_entry_each(sums, np.arange(shape[0]), shape[0])
    if shape[0] * shape[1] > 16 * products.size:
        return Rows((products, (first.indices, second.indices)), shape)
    cells = first.indices.astype(np.intp) * shape[1] + second.indices
    return np.bincount(cells, products, shape[0] * shape[1]).reshape(shape)
