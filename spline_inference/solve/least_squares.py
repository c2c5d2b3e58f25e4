"""Least squares by QR, and the one rule for its rank."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..basis.design import Design
from ..core.totals import Totals
from ..core.types import Array, Rows, scaled_rows
from .banded import BandedFactor, as_band, triangle
from .covariance import RootCovariance
from .estimate import Estimate, NullSpace

# A direction this much weaker than the strongest is rounding error, not information.
RANK_TOLERANCE = 1e-12
# A search that places knots itself asks for more, so that its fit keeps half of its digits.
SUPPORT_TOLERANCE = 1e-8
WIDEST_BAND = 48
# Rows made dense at a time. A square matrix of the largest model takes 200 MB, so few are held.
DENSE_ROWS = 512


@dataclass(frozen=True, eq=False)
class Reduced:
    """Rows that stand for the data: the residual sum is ``|response - rows c|^2 + remainder``."""

    rows: Rows
    response: Array
    remainder: float


def reduce_rows(rows: Rows, response: Array) -> Array:
    """Return the triangular factor of ``[rows, response]``."""
    size = rows.shape[1]
    # For one small block, finding the band would cost more than it saves.
    small = rows.shape[0] <= DENSE_ROWS and size <= WIDEST_BAND
    first, values = (np.zeros(0, int), None) if small else as_band(rows, WIDEST_BAND)
    factor = np.zeros((size + 1, size + 1), order="F")
    if values is not None and size:
        order = np.argsort(first, kind="stable")
        banded = BandedFactor.of(first[order], values[order], response[order], size)
        factor[:size, :size] = banded.dense()[:, :size]
        factor[:, size] = np.append(banded.effects, np.sqrt(banded.ssr))
        return factor
    for start in range(0, rows.shape[0], DENSE_ROWS):
        block = slice(start, start + DENSE_ROWS)
        factor = stack_onto(factor, np.column_stack([rows[block].toarray(), response[block]]))
    return factor


def stack_onto(factor: Array, block: Array) -> Array:
    """Return the triangular factor of `factor`, which is overwritten, with more rows below it."""
    return np.asarray(lapack.dtpqrt(0, min(16, len(factor)), factor, block, overwrite_a=True)[0])


def shrink(rows: Rows, response: Array) -> Array:
    """Return a few dense rows equivalent to ``[rows, response]``, skipping columns of zeros."""
    nonzero = np.unique(rows.indices[rows.data != 0])
    shrunk = np.zeros((min(nonzero.size + 1, rows.shape[0]), rows.shape[1] + 1), order="F")
    dense = np.empty((rows.shape[0], nonzero.size + 1), order="F")
    dense[:, :-1], dense[:, -1] = rows[:, nonzero].toarray(), response
    shrunk[:, np.append(nonzero, -1)] = triangle(dense)[: len(shrunk)]
    return shrunk


def column_units(design: Design, rows: Rows) -> Array:
    """Return a unit for each coefficient that makes the rank independent of the covariates' units.

    A term's B-splines share one unit: scaling each alone would blow up one that no data reach.
    """
    norms = np.sqrt(np.bincount(rows.indices, rows.data**2, design.size))
    units = np.empty(design.size)
    for term, start in zip(design.terms, design.starts, strict=False):
        largest = norms[start : start + term.size].reshape(-1, term.width).max(axis=0)
        term_units = 1 / np.where(largest > 0, largest, 1.0)
        units[start : start + term.size] = np.tile(term_units, term.size // term.width)
    return units


def solve(design: Design, reduced: Reduced, totals: Totals) -> Estimate:
    """Fit a design to rows that stand for the data."""
    units = column_units(design, reduced.rows)
    basis = scaled_rows(units, design.restriction)
    size = basis.shape[1]
    factor = reduce_rows(reduced.rows @ basis, reduced.response)
    upper, effects = factor[:size, :size], factor[:size, size].copy()
    ssr = reduced.remainder + factor[size, size] ** 2
    inverse, singular = lapack.dtrtri(upper) if size else (upper, 0)
    null_directions = np.zeros((size, 0))
    largest = np.maximum(inverse.max(initial=0), -inverse.min(initial=0))
    if singular or not largest * size < 1 / RANK_TOLERANCE:
        left, singular_values, right = linalg.svd(upper)
        rank = int(np.sum(singular_values > RANK_TOLERANCE * max(singular_values[0], 1)))
        effects, lost = np.split(left.T @ effects, [rank])
        inverse, null_directions = right[:rank].T / singular_values[:rank], right[rank:].T
        ssr = ssr + lost @ lost
    del factor, upper
    root = np.empty((design.size, inverse.shape[1]))
    for start in range(0, root.shape[1], DENSE_ROWS):
        root[:, start : start + DENSE_ROWS] = basis @ inverse[:, start : start + DENSE_ROWS]
    null = NullSpace(design.restriction @ null_directions, units)
    bread = RootCovariance(root)
    return Estimate(design, root @ effects, bread, float(ssr), effects.size, totals, null, effects)


def is_supported(pivots: Array, sizes: Any) -> bool:
    """Whether the pivots of a triangular factor all stand out against their columns' sizes."""
    return bool((np.abs(pivots) > SUPPORT_TOLERANCE * sizes).all())


def project_out(table: Array, size: int) -> tuple[Array, Array, Array]:
    """Regress the other columns of a dense table on its first `size`.

    Returns the pivots, the coefficients for the last column, and what is left of them all.
    """
    if not size:
        return np.zeros(0), np.zeros(0), table
    packed, reflectors = lapack.dgeqrf(table[:, :size])[:2]
    rest = lapack.dormqr("L", "T", packed, reflectors, table[:, size:], 64 * table.shape[1])[0]
    return np.diag(packed), lapack.dtrtrs(packed[:size], rest[:size, -1])[0], rest[size:]


def added_gains(groups: Array, residuals: Array, shortest: Any) -> Array:
    """Return the fall in the residual sum as each group's columns enter in turn (Gram-Schmidt).

    `groups` runs over turns, groups and rows, is orthogonal to the model, and is overwritten.
    The gain is NaN where a column adds no more than the length `shortest`.
    """
    gains, shortest = np.empty(groups.shape[:2]), np.broadcast_to(shortest, len(groups))
    for turn, columns in enumerate(groups):
        lengths = np.sqrt(np.einsum("ij,ij->i", columns, columns))
        usable, later = lengths > shortest[turn], groups[turn + 1 :]
        columns /= np.where(usable, lengths, np.inf)[:, None]
        gains[turn] = np.where(usable, (columns @ residuals) ** 2, np.nan)
        later -= np.einsum("kij,ij->ki", later, columns)[:, :, None] * columns
    return gains
