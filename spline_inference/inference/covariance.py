"""What a covariance of the coefficients can do, and its usual form."""

from dataclasses import dataclass

import numpy as np

from ..core.types import Array, Rows
from ..solve.banded import BandedFactor
from ..solve.least_squares import as_band


class Covariance:
    """A covariance of working coefficients, which is only ever seen through functionals."""

    def variances(self, rows: Rows) -> Array:
        raise NotImplementedError

    def between(self, rows: Rows, others: Rows) -> Array:
        raise NotImplementedError

    def scaled(self, factor: float) -> "Covariance":
        raise NotImplementedError

    def root_of(self, rows: Rows) -> Array:
        """Return B such that B B' is the covariance of the functionals."""
        return matrix_root(self.between(rows, rows))


@dataclass(frozen=True, eq=False)
class RootCovariance(Covariance):
    """``root @ root.T``. The root keeps the digits that forming the product would lose."""

    root: Array

    def variances(self, rows: Rows) -> Array:
        step = max(16, (1 << 17) // max(self.root.shape[1], 1))
        if rows.shape[0] > step:
            starts = range(0, rows.shape[0], step)
            return np.concatenate([self.variances(rows[start : start + step]) for start in starts])
        root = self.root_of(rows)
        return np.asarray(np.einsum("ij,ij->i", root, root))

    def between(self, rows: Rows, others: Rows) -> Array:
        return np.asarray(others @ (self.root @ self.root_of(rows).T)).T

    def scaled(self, factor: float) -> "RootCovariance":
        return RootCovariance(self.root * np.sqrt(factor))

    def root_of(self, rows: Rows) -> Array:
        return np.asarray(rows @ self.root)


@dataclass(frozen=True, eq=False)
class BandCovariance(Covariance):
    """`factor` times the inverse of R'R for a banded R, in memory linear in its size."""

    triangle: BandedFactor
    factor: float = 1.0

    def variances(self, rows: Rows) -> Array:
        first, values = as_band(rows, self.triangle.band.shape[1])
        if values is None:
            return np.array([self.between(rows[[i]], rows[[i]])[0, 0] for i in range(first.size)])
        return self.factor * np.maximum(self.triangle.variances(first, values), 0)

    def between(self, rows: Rows, others: Rows) -> Array:
        solve, step = self.triangle.solve, max(1, (1 << 20) // rows.shape[1])
        blocks = (rows[start : start + step].toarray().T for start in range(0, rows.shape[0], step))
        return self.factor * np.vstack([(others @ solve(solve(b, True))).T for b in blocks])

    def scaled(self, factor: float) -> "BandCovariance":
        return BandCovariance(self.triangle, self.factor * factor)

    def dense(self) -> RootCovariance:
        return RootCovariance(self.triangle.solve(np.eye(len(self.triangle.band)))).scaled(
            self.factor
        )


def banded_covariance(triangle: BandedFactor) -> Covariance:
    """Return the inverse of R'R: as a dense root while that is small, for its accuracy."""
    covariance = BandCovariance(triangle)
    return covariance.dense() if len(triangle.band) <= 500 else covariance


def matrix_root(matrix: Array) -> Array:
    """Return B with B B' equal to a covariance matrix, less any negative part."""
    if not np.isfinite(matrix).all():
        return np.full(matrix.shape, np.nan)
    spread = np.sqrt(np.abs(np.diag(matrix)))
    spread[spread == 0] = 1
    values, vectors = np.linalg.eigh(matrix / np.outer(spread, spread))
    values[values < 1e-14 * values.max(initial=0)] = 0
    return np.asarray(spread[:, None] * vectors * np.sqrt(values))
