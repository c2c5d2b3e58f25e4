"""The columns that belong to each candidate of a search, which in a product depend on the rest.

In a product of splines, a knot of one multiplies every column of the others. So the column for a
pair of knots belongs to both, and is in the model only while both are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..core.types import BoolArray, IntArray, Rows


@dataclass(frozen=True, eq=False)
class Groups:
    """`members` has the numbers of each candidate's columns."""

    members: Sequence[IntArray]

    @cached_property
    def sizes(self) -> IntArray:
        return np.array([columns.size for columns in self.members], dtype=int)

    @cached_property
    def firsts(self) -> IntArray:
        """Each candidate's first column, or -1 if it has none."""
        return np.array([columns[0] if columns.size else -1 for columns in self.members], dtype=int)

    @cached_property
    def _columns(self) -> IntArray:
        return np.concatenate([np.zeros(0, dtype=int), *self.members])

    @cached_property
    def _overlap(self) -> bool:
        return np.unique(self._columns).size < self._columns.size

    def given(self, inside: BoolArray) -> "Groups":
        """Return the columns that each candidate would bring to this model, or take from it."""
        if not self._overlap:
            return self
        absent_owners = np.bincount(self._columns, np.repeat(~inside, self.sizes))
        return Groups(
            [
                columns[absent_owners[columns] == (0 if is_inside else 1)]
                for columns, is_inside in zip(self.members, inside, strict=True)
            ]
        )

    def with_columns(self, candidates: IntArray) -> IntArray:
        """Return the given candidates that have at least one column."""
        return candidates[self.sizes[candidates] > 0]


def product_rows(
    design: Design, name: str, polynomials: Sequence[Rows], knots: Sequence[Rows]
) -> tuple[Rows, IntArray, list[IntArray]]:
    """Multiply out the splines of a term, given a row for each polynomial and knot of each.

    Returns the products, the numbers of those that involve no knot, and of those that involve each
    knot in turn.
    """
    factors = [sparse.vstack(pair, format="csr") for pair in zip(polynomials, knots, strict=True)]
    parts, numbers, start = [], [], 0
    for term in design.named(name):
        parts.append(design.place(term, term.expand(factors)))
        shape = [*(factor.shape[0] for factor in factors), term.width]
        numbers.append(start + np.arange(math.prod(shape)).reshape(shape))
        start += numbers[-1].size
    table = np.concatenate(numbers, axis=-1)
    counts = [rows.shape[0] for rows in polynomials]
    without_knots = table[tuple(slice(count) for count in counts)].ravel()
    by_knot = [
        table.take(place, axis).ravel()
        for axis, count in enumerate(counts)
        for place in range(count, table.shape[axis])
    ]
    return sparse.vstack(parts, format="csr"), without_knots, by_knot
