"""The precision X'WX + diag(lam), factored as its structure allows: dense, banded or in blocks.

A model has dense columns, and at most one set of sparse ones. The sparse ones are eliminated
first, in time linear in their number, and what they leave of the dense ones is a small matrix.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from ..core.errors import InputError
from ..core.types import Array, IntArray, Rows
from ..solve.banded import BandedFactor, as_band
from ..solve.covariance import BandCovariance
from ..solve.least_squares import WIDEST_BAND

# Shares of the diagonal, which are added to it in turn until the matrix factors.
_JITTERS = (1e-15, 1e-12, 1e-9, 1e-6)
# With this many entries in a table, it pays to skip the zeros of a triangle.
_LARGE = 50_000


class Factorisation(ABC):
    """A root R of a covariance R R', whose inverse is the precision."""

    log_determinant: float

    @abstractmethod
    def whiten(self, products: Array) -> Array:
        """Return ``R.T @ products``."""

    @abstractmethod
    def colour(self, effects: Array) -> Array:
        """Return ``R @ effects``."""

    @property
    @abstractmethod
    def variances(self) -> Array:
        """The variances of the coefficients, or of the differences that are penalised."""

    @abstractmethod
    def root(self) -> Any:
        """Return R itself, which is sparse if it can be."""


class DenseFactorisation(Factorisation):
    """Cholesky's. `sizes` is the diagonal of the Gram matrix before anything was projected out."""

    def __init__(self, gram: Array, lams: Array, sizes: Array) -> None:
        self._root, self.log_determinant = gram, 0.0
        if not lams.size:
            return
        for jitter in _JITTERS:
            precision = gram.copy()
            precision.flat[:: lams.size + 1] += lams + jitter * sizes
            upper, failed = lapack.dpotrf(precision.T, overwrite_a=True)
            if not failed:
                self.log_determinant = 2 * float(np.log(upper.diagonal()).sum())
                self._root = lapack.dtrtri(upper, overwrite_c=True)[0]
                return
        raise InputError("The terms are too nearly collinear to be fitted; remove or rescale some.")

    def whiten(self, products: Array) -> Array:
        if products.ndim == 1 or products.size < _LARGE:
            return self._root.T @ products
        return np.asarray(blas.dtrmm(1.0, self._root, products, trans_a=True))

    def colour(self, effects: Array) -> Array:
        return self._root @ effects

    @property
    def variances(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self._root, self._root))

    def root(self) -> Array:
        return self._root


@dataclass(frozen=True, eq=False)
class SparseColumns(ABC):
    """Columns with a sparse Gram matrix, and their products with the dense columns and with y."""

    with_dense: Array
    xty: Array

    @abstractmethod
    def factor(self, lams: Array) -> Factorisation: ...

    def penalised(self, coefficients: Array) -> Array:
        """Return the combinations of the coefficients that the prior makes independent."""
        return coefficients


@dataclass(frozen=True, eq=False)
class BlockColumns(SparseColumns):
    """Columns with a block-diagonal Gram matrix, such as the levels of a random effect.

    `members` has the numbers of each group's columns, padded with -1, and `blocks` their products.
    """

    members: IntArray
    blocks: Array

    @classmethod
    def of(cls, gram: Any, groups: IntArray, with_dense: Array, xty: Array) -> "BlockColumns":
        counts, order = np.bincount(groups), np.argsort(groups, kind="stable")
        position = np.empty(groups.size, dtype=int)
        position[order] = np.arange(groups.size) - np.repeat(np.cumsum(counts) - counts, counts)
        members = np.full((counts.size, counts.max()), -1)
        members[groups, position] = np.arange(groups.size)
        entries, blocks = sparse.coo_array(gram), np.zeros((*members.shape, counts.max()))
        blocks[groups[entries.row], position[entries.row], position[entries.col]] = entries.data
        return cls(with_dense, xty, members, blocks)

    def factor(self, lams: Array) -> "BlockFactorisation":
        return BlockFactorisation(self, lams)


class BlockFactorisation(Factorisation):
    def __init__(self, columns: BlockColumns, lams: Array) -> None:
        members, identity = columns.members, np.eye(columns.members.shape[1])
        diagonals = np.where(members >= 0, lams[members], 1.0)
        precisions = columns.blocks * (1 + _JITTERS[1] * identity) + diagonals[:, None] * identity
        lower = np.linalg.cholesky(precisions)
        self.log_determinant = 2 * float(np.log(np.einsum("kii->ki", lower)).sum())
        roots = np.linalg.inv(lower).swapaxes(1, 2)
        group, row, column = np.nonzero(roots * (members[:, :, None] >= 0))
        places = members[group, row], members[group, column]
        self._root = Rows((roots[group, row, column], places), shape=(lams.size, lams.size))

    def whiten(self, products: Array) -> Array:
        return np.asarray(self._root.T @ products)

    def colour(self, effects: Array) -> Array:
        return np.asarray(self._root @ effects)

    @property
    def variances(self) -> Array:
        return np.asarray(self._root.power(2).sum(axis=1))

    def root(self) -> Rows:
        return self._root


def banded_root(gram: Any) -> Array | None:
    """Return the band of a triangular root of a sparse Gram matrix, unless it is too wide."""
    upper = sparse.triu(gram, format="csr")
    diagonal = upper.diagonal()
    jitter = 100 * _JITTERS[0] * np.where(diagonal > 0, diagonal, _JITTERS[1] * diagonal.mean())
    band = as_band(Rows(upper + sparse.diags_array(jitter)), WIDEST_BAND)[1]
    return None if band is None else np.asarray(linalg.cholesky_banded(band.T, lower=True).T)


@dataclass(frozen=True, eq=False)
class BandColumns(SparseColumns):
    """The B-splines of one long curve, whose coefficients a meet ``constraints @ a = 0``.

    `data` is a banded root of their Gram matrix. The prior is on ``differences @ a``, whose row i
    has the entries `steps[i]` from column i on. `log_jacobian` is that of the map from a to its
    differences and its constraints.
    """

    data: Array
    steps: Array
    differences: Rows
    constraints: Array
    log_jacobian: float

    def factor(self, lams: Array) -> "BandFactorisation":
        return BandFactorisation(self, lams)

    def penalised(self, coefficients: Array) -> Array:
        return np.asarray(self.differences @ coefficients)


class BandFactorisation(Factorisation):
    """A banded QR of the data's and the penalty's rows, which is stable at any lam."""

    def __init__(self, columns: BandColumns, lams: Array) -> None:
        (size, width), (count, reach) = columns.data.shape, columns.steps.shape
        rows = np.zeros((size, 2, max(width, reach)))
        rows[:count, 0, :reach] = np.sqrt(lams)[:, None] * columns.steps
        rows[:, 1, :width] = columns.data
        first, no_response = np.repeat(np.arange(size), 2), np.zeros(2 * size)
        self._triangle = BandedFactor.of(first, rows.reshape(2 * size, -1), no_response, size)
        self._differences = columns.differences
        # Conditioning on the constraints removes these directions from the whitened coefficients.
        self._removed, upper = np.linalg.qr(self._triangle.solve(columns.constraints.T, True))
        conditioning = np.log(np.abs(upper.diagonal())).sum() - columns.log_jacobian
        self.log_determinant = self._triangle.log_determinant + 2 * float(conditioning)

    def _projected(self, effects: Array) -> Array:
        return np.asarray(effects - self._removed @ (self._removed.T @ effects))

    def whiten(self, products: Array) -> Array:
        return self._projected(self._triangle.solve(products, transposed=True))

    def colour(self, effects: Array) -> Array:
        return self._triangle.solve(self._projected(effects))

    @cached_property
    def variances(self) -> Array:
        free = BandCovariance(self._triangle).variances(self._differences)
        removed = self._differences @ self._triangle.solve(self._removed)
        return np.asarray(free - np.sum(removed**2, axis=1))

    def root(self) -> Array:
        return self.colour(np.eye(len(self._removed)))
