"""Random effects as correlated noise, under which least squares is the mixed model's own fit.

With A the weighted columns of effects that have the variance of the errors, the weighted rows have
the covariance I + AA'. If A'A = Q diag(d) Q', any power p of that is I + A M A', where
M = Q diag(((1 + d)^p - 1) / d) Q'. Q has a small block for each set of groups that share rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..core.errors import InputError
from ..core.limits import MAX_COEFFICIENTS
from ..core.sample import RowSource, Sample
from ..core.totals import Totals
from ..core.types import Array, IntArray, Rows
from .error_covariance import INDEPENDENT, Block, Noise, whitened_totals


def eigen_by_blocks(gram: Rows) -> tuple[Array, Rows, IntArray]:
    """Return the eigenvalues and eigenvectors of a sparse matrix, and the block of each column."""
    blocks = connected_components(gram, directed=False)[1]
    sizes, order = np.bincount(blocks)[blocks], np.argsort(blocks, kind="stable")
    if sizes.max() > MAX_COEFFICIENTS:
        raise InputError(
            f"{sizes.max():,} random effects are crossed or nested together, and a search for "
            f"knots takes {MAX_COEFFICIENTS:,}; give the knots, or use fewer groups."
        )
    values, vectors = np.zeros(blocks.size), Rows(gram.shape)
    for size in np.unique(sizes):
        members = order[sizes[order] == size].reshape(-1, size)
        rows, columns = np.repeat(members, size, axis=1).ravel(), np.tile(members, size).ravel()
        tables = np.asarray(gram[rows, columns]).reshape(-1, size, size)
        values[members], found = np.linalg.eigh(tables)
        vectors += Rows((found.ravel(), (rows, columns)), shape=gram.shape)
    return np.maximum(values, 1e-200), vectors, blocks


@dataclass(frozen=True, eq=False)
class Grouped:
    """The `columns` A, with the `eigenvalues` d and the `directions` Q.

    `whitener` is M for p = -1/2, and `clusters` numbers the rows that share groups. Whitening
    gives only the `wanted` rows, each times its entry of `roots`.
    """

    columns: Rows
    eigenvalues: Array
    directions: Rows
    whitener: Rows
    clusters: IntArray
    wanted: Any = ...
    roots: Any = 1.0
    correlated: ClassVar[bool] = True

    @classmethod
    def of(cls, rows: Sample, effects: Rows) -> "Grouped":
        """Take the columns of independent effects, whose variance is that of the errors."""
        columns = Rows(INDEPENDENT.whiten(rows, effects))
        eigenvalues, directions, blocks = eigen_by_blocks(Rows(columns.T @ columns))
        clusters = blocks[columns.indices[np.minimum(columns.indptr[:-1], columns.nnz - 1)]]
        return cls(
            columns, eigenvalues, directions, _power(eigenvalues, directions, -0.5), clusters
        )

    def whiten(self, rows: Sample, values: Any) -> Any:
        weighted = INDEPENDENT.whiten(rows, values)
        wanted = slice(None) if self.wanted is ... else self.wanted
        effects = self.whitener @ (self.columns.T @ weighted)
        whitened = weighted[wanted] + self.columns[wanted] @ effects
        return sparse.diags_array(self.roots) @ whitened if np.ndim(self.roots) else whitened

    def colour(self, rows: Sample, values: Array) -> Array:
        values = values / self.roots
        effects = _power(self.eigenvalues, self.directions, 0.5) @ (values @ self.columns)
        return INDEPENDENT.colour(rows, values + self.columns @ effects)

    def blocks(self, source: RowSource, size: int, order: Any = None) -> Iterator[Block]:
        """Any order only saves work, and here that of the clusters saves most."""
        sample = source.whole()
        order = np.arange(len(sample)) if order is None else self.clusters.argsort(kind="stable")
        for start in range(0, order.size, size):
            rows = order[start : start + size]
            needed = np.flatnonzero(np.isin(self.clusters, self.clusters[rows], kind="table"))
            wanted, roots = needed.searchsorted(rows), self.roots
            roots = roots[rows] if np.ndim(roots) else roots
            part = replace(self, columns=self.columns[needed], wanted=wanted, roots=roots)
            yield Block(sample.take(needed), part, wanted)

    def reweighted(self, rows: Sample, factors: Array) -> tuple[Sample, Noise]:
        return rows, replace(self, roots=self.roots * np.sqrt(factors))

    def totals(self, rows: Sample) -> Totals:
        log_determinant = np.log1p(self.eigenvalues).sum() - 2 * np.sum(np.log(self.roots))
        return whitened_totals(self, rows, float(log_determinant))

    def rough_scale(self, rows: Sample) -> float:
        return np.nan

    @property
    def conditional_root(self) -> Rows:
        """A root of (I + A'A)^-1, the effects' covariance given the rest of the model."""
        return Rows(self.directions @ sparse.diags_array((1 + self.eigenvalues) ** -0.5))


def _power(eigenvalues: Array, directions: Rows, power: float) -> Rows:
    factors = np.expm1(power * np.log1p(eigenvalues)) / eigenvalues
    return Rows(directions @ sparse.diags_array(factors) @ directions.T)
