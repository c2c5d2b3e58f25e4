"""Covariances of the coefficients: by a dense root, with a sparse part, or banded."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core.errors import AssumptionWarning, NotApplicableError, warn
from ..core.limits import MAX_COEFFICIENTS
from ..core.sample import Sample
from ..core.types import Array, Rows
from .banded import BandedFactor, as_band

# Up to this size a banded covariance works through its dense root, which near ties cannot spoil.
_DENSE_SIZE = 500


class Covariance(ABC):
    """A covariance V of working coefficients, which is mostly seen through functionals."""

    @abstractmethod
    def variances(self, rows: Rows) -> Array: ...

    @abstractmethod
    def between(self, rows: Rows, others: Rows) -> Array: ...

    @abstractmethod
    def scaled(self, factor: float) -> "Covariance": ...

    @cached_property
    def root(self) -> Array:
        """A dense B such that B B' is V."""
        raise NotApplicableError("This fit's covariance has no dense form; use get_prediction.")

    def root_of(self, rows: Rows) -> Array:
        """Return B such that B B' is the covariance of the functionals."""
        return matrix_root(self.between(rows, rows))

    def widened(self, root: Array) -> "Covariance":
        """Return the covariance with ``root @ root.T`` added."""
        return RootCovariance(np.hstack([self.root, root]))

    def by_blocks(self, rows: Rows) -> Array:
        """Return the variances of rows that reach too far for a banded form to give them."""
        blocks = (rows[start : start + 128] for start in range(0, rows.shape[0], 128))
        variances = [np.diag(self.between(block, block)) for block in blocks]
        return np.maximum(np.concatenate(variances), 0)

    def loadings(self, sample: Sample, rows: Rows, correlated: bool) -> Rows:
        """Return the rows X through which errors reach the fit, given those of the design."""
        return rows

    def sandwich(self, meat: Any) -> "Covariance":
        """Return V M V, for the covariance M of X' times the errors."""
        return RootCovariance(self.root @ meat_root(self.root.T @ (meat @ self.root)))

    def hat_traces(self, gram: Any) -> list[float]:
        """Return the traces of the first four powers of the hat matrix X V X', given X'X."""
        values = np.linalg.eigvalsh(self.root.T @ (gram @ self.root))
        return [float(np.sum(values**power)) for power in (1, 2, 3, 4)]


class RootCovariance(Covariance):
    """``root @ root.T``. The root keeps the digits that forming the product would lose."""

    def __init__(self, root: Array) -> None:
        self.root = root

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
class ArrowCovariance(Covariance):
    """A dense part of few columns, and a sparse root for the many levels of a random effect."""

    few: RootCovariance
    many: Rows

    @classmethod
    def of(cls, few: Array, many: Rows | None = None) -> Covariance:
        if many is None or many.shape[1] <= _DENSE_SIZE:
            return RootCovariance(few if many is None else np.hstack([few, many.toarray()]))
        return cls(RootCovariance(few), many)

    @cached_property
    def root(self) -> Array:
        if self.many.shape[1] > MAX_COEFFICIENTS:
            raise NotApplicableError(
                f"This needs a dense covariance, and there are {self.many.shape[1]:,} random "
                f"effects, over the limit of {MAX_COEFFICIENTS:,}; use the Bayesian one."
            )
        return np.hstack([self.few.root, self.many.toarray()])

    def variances(self, rows: Rows) -> Array:
        return np.asarray(self.few.variances(rows) + (rows @ self.many).power(2).sum(axis=1))

    def between(self, rows: Rows, others: Rows) -> Array:
        few = self.few.root_of(rows) @ self.few.root_of(others).T
        return np.asarray(few + (rows @ self.many @ (others @ self.many).T).toarray())

    def scaled(self, factor: float) -> "ArrowCovariance":
        return ArrowCovariance(self.few.scaled(factor), self.many * np.sqrt(factor))

    def widened(self, root: Array) -> "ArrowCovariance":
        return ArrowCovariance(RootCovariance(np.hstack([self.few.root, root])), self.many)

    def root_of(self, rows: Rows) -> Array:
        many = rows @ self.many
        return np.hstack([self.few.root_of(rows), many[:, np.unique(many.indices)].toarray()])


@dataclass(frozen=True, eq=False)
class BandCovariance(Covariance):
    """`factor` times the inverse of R'R for a banded R, in memory linear in its size."""

    triangle: BandedFactor
    factor: float = 1.0

    @cached_property
    def root(self) -> Array:
        size = len(self.triangle.band)
        if size > MAX_COEFFICIENTS:
            raise NotApplicableError(
                f"This covariance is dense, and there are {size:,} coefficients, over the limit "
                f"of {MAX_COEFFICIENTS:,}; use the Bayesian one, or smooth more."
            )
        return np.asarray(self.triangle.solve(np.eye(size)) * np.sqrt(self.factor))

    def variances(self, rows: Rows) -> Array:
        if rows.shape[1] <= _DENSE_SIZE:
            return RootCovariance(self.root).variances(rows)
        first, values = as_band(rows, self.triangle.band.shape[1])
        if values is None:
            return self.by_blocks(rows)
        return self.factor * np.maximum(self.triangle.variances(first, values), 0)

    def between(self, rows: Rows, others: Rows) -> Array:
        solve, step = self.triangle.solve, max(1, (1 << 20) // rows.shape[1])
        blocks = (rows[start : start + step].toarray().T for start in range(0, rows.shape[0], step))
        return self.factor * np.vstack([(others @ solve(solve(b, True))).T for b in blocks])

    def scaled(self, factor: float) -> "BandCovariance":
        return BandCovariance(self.triangle, self.factor * factor)

    def root_of(self, rows: Rows) -> Array:
        small = rows.shape[1] <= _DENSE_SIZE
        return np.asarray(rows @ self.root) if small else super().root_of(rows)


def one_minus_leverage(leverage: Array, otherwise: float) -> Array:
    """Return ``1 - leverage``, and another value at the rows that a fit passes through."""
    return np.where(leverage < 1 - 1e-10, 1 - leverage, otherwise)


def matrix_root(matrix: Array) -> Array:
    """Return B with B B' equal to a covariance matrix, less any negative part."""
    if not np.isfinite(matrix).all():
        return np.full(matrix.shape, np.nan)
    sd = np.sqrt(np.abs(np.diag(matrix)))
    sd[sd == 0] = 1
    values, vectors = np.linalg.eigh(matrix / np.outer(sd, sd))
    values[values < 1e-14 * values.max(initial=0)] = 0
    return np.asarray(sd[:, None] * vectors * np.sqrt(values))


def meat_root(meat: Array) -> Array:
    """Return a root of a covariance of scores, with a warning if that must be repaired."""
    if np.isfinite(meat).all():
        values, vectors = np.linalg.eigh(meat)
        if values.min(initial=0) < -1e-8 * values.max(initial=0):
            warn(
                "This robust covariance has negative variances in some directions, which were set "
                "to zero; use Bartlett's kernel, or cluster one way.",
                AssumptionWarning,
            )
        # Rounding must not pass for variance in a direction that has none.
        return np.asarray(
            vectors * np.sqrt(np.where(values > 1e-15 * values.max(initial=0), values, 0))
        )
    return np.full(meat.shape, np.nan)
