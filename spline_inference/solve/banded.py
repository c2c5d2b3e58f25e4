"""Least squares with a banded design, by QR in time linear in the number of columns."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from ..basis.space import LocalRows
from ..core.types import Array, BoolArray, IntArray, Rows

# Columns eliminated by one LAPACK call: large enough to hide Python, small enough for one thread.
_PANEL = 32


@lru_cache(maxsize=16)
def _upper(width: int) -> BoolArray:
    return ~np.tri(width, k=-1, dtype=bool)


def triangle(matrix: Array) -> Array:
    """Return R of a QR factorisation, square even if rows are few. May overwrite the matrix."""
    count, width = matrix.shape
    factor = np.zeros((width, width))
    if count:
        packed = lapack.dgeqrf(matrix, 32 * width, overwrite_a=True)[0]
        np.copyto(factor[:count], packed[:width], where=_upper(width)[:count])
    return factor


def as_band(rows: Rows, widest: int) -> tuple[IntArray, Array | None]:
    """Return each row's first column, and its entries from there unless some reach too far."""
    rows = rows.copy()
    rows.sum_duplicates()
    rows.eliminate_zeros()
    lengths = np.diff(rows.indptr)
    first = np.zeros(lengths.size, dtype=int)
    first[lengths > 0] = rows.indices[rows.indptr[:-1][lengths > 0]]
    if lengths.max(initial=0) > widest:
        return first, None
    owners = np.repeat(np.arange(lengths.size), lengths)
    offsets = rows.indices - first[owners]
    if offsets.max(initial=0) >= widest:
        return first, None
    values = np.zeros((lengths.size, offsets.max(initial=0) + 1))
    values[owners, offsets] = rows.data
    return first, values


@dataclass(frozen=True, eq=False)
class BandedFactor:
    """R and Q'y of a QR factorisation; ``band[i, j]`` is ``R[i, i + j]``."""

    band: Array
    effects: Array
    ssr: float

    @classmethod
    def of(cls, first: IntArray, values: Array, response: Array, size: int) -> "BandedFactor":
        """Factor rows whose entries `values` start at the columns `first`, in rising order."""
        width, step = values.shape[1], min(_PANEL, max(size, 1))
        reach = step + width - 1
        starts = np.arange(0, size, step)
        edges = np.append(np.searchsorted(first, starts), first.size)
        diagonals = np.arange(step)[:, None], np.arange(step)[:, None] + np.arange(width)
        rows = np.empty((starts.size, step, width + 1))
        carried = np.zeros((width, width))
        for panel, start in enumerate(starts):
            chosen = slice(edges[panel], edges[panel + 1])
            count = chosen.stop - chosen.start
            # Zero rows first: a column with no entries then takes one of them as its row of R.
            front = np.zeros((step + width + count, reach + 1), order="F")
            front[step : step + width, : width - 1] = carried[:, :-1]
            front[step : step + width, -1] = carried[:, -1]
            places = np.arange(step + width, len(front))[:, None]
            front[places, first[chosen, None] - start + np.arange(width)] = values[chosen]
            front[step + width :, -1] = response[chosen]
            factor = triangle(front)
            rows[panel, :, :-1], rows[panel, :, -1] = factor[diagonals], factor[:step, -1]
            carried = factor[step:, step:]
        rows = rows.reshape(-1, width + 1)
        ssr = np.sum(carried[:, -1] ** 2) + np.sum(rows[size:, -1] ** 2)
        return cls(np.ascontiguousarray(rows[:size, :-1]), rows[:size, -1], float(ssr))

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """Solve with R, or with its transpose."""
        # Read as LAPACK's lower band storage, the band is the transpose of R.
        answer, failed = lapack.dtbtrs(self.band.T, right, "L", "N" if transposed else "T")
        return np.full(right.shape, np.inf) if failed else answer

    @cached_property
    def coefficients(self) -> Array:
        return self.solve(self.effects)

    @property
    def log_determinant(self) -> float:
        """The log determinant of R'R."""
        return float(2 * np.log(np.abs(self.band[:, 0])).sum())

    def to_sparse(self) -> Rows:
        size, width = self.band.shape
        columns = np.minimum(np.arange(size)[:, None] + np.arange(width), size - 1)
        return LocalRows(columns, self.band).to_sparse(size)

    def dense(self, start: int = 0, stop: int | None = None) -> Array:
        """Return rows of R from their first column on, with `width - 1` columns to spare."""
        band = self.band[start:stop]
        count, width = band.shape
        factor = np.zeros((count, count + width - 1))
        factor[np.arange(count)[:, None], np.arange(count)[:, None] + np.arange(width)] = band
        return factor

    @cached_property
    def inverse_band(self) -> Array:
        """The same band of the inverse of R'R, panel by panel from the end (Takahashi)."""
        size, width = self.band.shape
        band, corner = np.empty((size, width)), np.zeros((width - 1, width - 1))
        for stop in range(size, 0, -2 * _PANEL):
            start = max(stop - 2 * _PANEL, 0)
            rows, count = self.dense(start, stop), stop - start
            inverse = lapack.dtrtri(rows[:, :count])[0]
            carry = np.vstack([-inverse @ rows[:, count:], np.eye(width - 1)])
            block = carry @ corner @ carry.T
            block[:count, :count] += inverse @ inverse.T
            places = np.arange(count)[:, None]
            band[start:stop] = block[places, places + np.arange(width)]
            corner = block[: width - 1, : width - 1]
        return band

    def variances(self, first: IntArray, values: Array) -> Array:
        """Return r (R'R)^-1 r' for rows r that start at `first` and lie within the band."""
        total, last = np.zeros(first.size), len(self.band) - 1
        for place in range(values.shape[1]):
            band_rows = np.minimum(first + place, last)
            covariances = self.inverse_band[band_rows, : values.shape[1] - place]
            # Each covariance off the diagonal counts twice, and the variance once.
            paired = (
                2 * np.einsum("ij,ij->i", covariances, values[:, place:])
                - covariances[:, 0] * values[:, place]
            )
            total += values[:, place] * paired
        return total


def reduce_band(rows: Rows, response: Array) -> BandedFactor:
    """Factor sparse rows in any order, in a band as wide as they need."""
    first, values = as_band(rows, rows.shape[1])
    assert values is not None
    order = np.argsort(first, kind="stable")
    return BandedFactor.of(first[order], values[order], response[order], rows.shape[1])
