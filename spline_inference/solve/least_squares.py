"""Least squares on sparse rows, with the rank taken from the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from ..basis.design import Design
from ..core.types import Array, BoolArray, IntArray, Rows
from .banded import BandedFactor, triangle

# A direction this much weaker than the strongest is rounding error, not information.
RANK_TOLERANCE = 1e-12
_WIDEST_BAND = 48


@dataclass(frozen=True, eq=False)
class Reduced:
    """Rows that stand for the data: the residual sum is ``|response - rows c|^2 + remainder``."""

    rows: Rows
    response: Array
    remainder: float


@dataclass(frozen=True, eq=False)
class NullSpace:
    """The directions in which the data leave the coefficients free.

    They are orthonormal once each coefficient is measured in its `units`.
    """

    directions: Array
    units: Array

    def estimable(self, rows: Rows) -> BoolArray:
        if not self.directions.size:
            return np.ones(rows.shape[0], dtype=bool)
        scaled = rows @ sparse.diags_array(self.units)
        loose = np.abs(scaled @ self.directions).max(axis=1)
        return np.asarray(loose <= 1e-8 * abs(scaled).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Solution:
    """A least-squares fit.

    The columns of `root` are the coefficients of an orthonormal basis of the fitted space,
    and `effects` are the response's coordinates in it.
    """

    reduced: Reduced
    root: Array
    effects: Array
    ssr: float
    null: NullSpace

    @property
    def rank(self) -> int:
        return self.root.shape[1]

    @cached_property
    def coefficients(self) -> Array:
        return self.root @ self.effects

    @cached_property
    def orthonormal(self) -> Array:
        """That basis on the reduced rows."""
        return np.asarray(self.reduced.rows @ self.root)

    def effects_of(self, response: Array, remainder: float) -> tuple[Array, float]:
        """Return the effects and the residual sum for another response on the same rows."""
        if np.array_equal(response, self.reduced.response) and remainder == self.reduced.remainder:
            return self.effects, self.ssr
        effects = response @ self.orthonormal
        return effects, remainder + float(np.sum((response - self.orthonormal @ effects) ** 2))


def as_band(rows: Rows, widest: int) -> tuple[IntArray, Array | None]:
    """Return each row's first column, and its entries from there unless some reach too far."""
    rows = rows.copy()
    rows.sum_duplicates()
    rows.eliminate_zeros()
    lengths = np.diff(rows.indptr)
    first = np.zeros(lengths.size, dtype=int)
    first[lengths > 0] = rows.indices[rows.indptr[:-1][lengths > 0]]
    owners = np.repeat(np.arange(lengths.size), lengths)
    offsets = rows.indices - first[owners]
    if offsets.max(initial=0) >= widest:
        return first, None
    values = np.zeros((lengths.size, offsets.max(initial=0) + 1))
    values[owners, offsets] = rows.data
    return first, values


def reduce_rows(rows: Rows, response: Array) -> Array:
    """Return the triangular factor of ``[rows, response]``."""
    size = rows.shape[1]
    first, values = as_band(rows, _WIDEST_BAND)
    factor = np.zeros((size + 1, size + 1))
    if values is not None:
        order = np.argsort(first, kind="stable")
        banded = BandedFactor.of(first[order], values[order], response[order], size)
        factor[:size, :size] = banded.dense()[:, :size]
        factor[:, size] = np.append(banded.effects, np.sqrt(banded.ssr))
        return factor
    step = max(size, 512)
    for start in range(0, first.size, step):
        block = np.column_stack([rows[start : start + step].toarray(), response[start:][:step]])
        factor = stack_onto(factor, block)
    return factor


def stack_onto(factor: Array, block: Array) -> Array:
    """Return the triangular factor of a triangular factor with more rows below it."""
    return np.asarray(lapack.dtpqrt(0, min(16, len(factor)), factor, block)[0])


def shrink(rows: Rows, response: Array) -> Array:
    """Return a few dense rows equivalent to ``[rows, response]``, factoring only live columns."""
    live = np.unique(rows.indices)
    shrunk = np.zeros((live.size + 1, rows.shape[1] + 1))
    dense = np.empty((rows.shape[0], live.size + 1), order="F")
    dense[:, :-1], dense[:, -1] = rows[:, live].toarray(), response
    shrunk[:, np.append(live, -1)] = triangle(dense)
    return shrunk


def column_units(design: Design, rows: Rows) -> Array:
    """Return a unit for each coefficient that makes the rank independent of the covariates' units.

    A term's B-splines share one unit: scaling each alone would blow up one that no data reach.
    """
    norms = np.sqrt(np.bincount(rows.indices, rows.data**2, design.size))
    units = np.empty(design.size)
    for term, start in zip(design.terms, design.starts, strict=False):
        largest = norms[start : start + term.size].reshape(-1, term.width).max(axis=0)
        own = 1 / np.where(largest > 0, largest, 1.0)
        units[start : start + term.size] = np.tile(own, term.size // term.width)
    return units


def solve(design: Design, reduced: Reduced) -> Solution:
    """Fit a design to rows that stand for the data."""
    units = column_units(design, reduced.rows)
    basis = sparse.diags_array(units) @ design.restriction
    size = basis.shape[1]
    factor = reduce_rows(reduced.rows @ basis, reduced.response)
    upper, effects = factor[:size, :size], factor[:size, size]
    ssr = reduced.remainder + factor[size, size] ** 2
    inverse, singular = lapack.dtrtri(upper)
    if not singular and np.abs(inverse).max() * size < 1 / RANK_TOLERANCE:
        null = NullSpace(np.zeros((design.size, 0)), units)
        return Solution(reduced, basis @ inverse, effects, float(ssr), null)

    left, strengths, right = linalg.svd(upper)
    rank = int(np.sum(strengths > RANK_TOLERANCE * max(strengths[0], 1)))
    effects = left.T @ effects
    return Solution(
        reduced,
        basis @ (right[:rank].T / strengths[:rank]),
        effects[:rank],
        float(ssr + effects[rank:] @ effects[rank:]),
        NullSpace(design.restriction @ right[rank:].T, units),
    )
