"""Cox's information as correlated noise, so that least squares can take one of Newton's steps.

Let D hold the expected events, and let the baseline be free in each period. With Q the expected
events by row and period, and d their sums, the information is D^1/2 (I - AA') D^1/2 for
A = D^-1/2 Q d^-1/2. Any power of I - AA' follows from the small matrix A'A.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ...core.errors import NotApplicableError
from ...core.sample import RowSource, Sample
from ...core.totals import Totals
from ...core.types import Array, Rows, dense, scaled_rows
from ..error_covariance import INDEPENDENT, Block, Noise, whitened_totals
from ..grouped_noise import eigen_by_blocks

# A direction that keeps less of its information is one that the baseline can make.
_LEAST_KEPT = 1e-9


@dataclass(frozen=True, eq=False)
class RiskSetNoise:
    """The `columns` A, and the `eigenvalues` and the `directions` of A'A.

    The unit vector `level` is that of a constant, which keeps its weight so that it has a value.
    """

    columns: Rows
    eigenvalues: Array
    directions: Rows
    level: Array
    correlated: ClassVar[bool] = True

    @classmethod
    def of(cls, weights: Array, shares: Rows) -> "RiskSetNoise":
        """Take the rows' working weights, and the share of each in each period."""
        roots, events = np.sqrt(weights), weights @ shares
        columns = Rows(scaled_rows(roots, shares) @ sparse.diags_array(events**-0.5))
        eigenvalues, directions, _ = eigen_by_blocks(Rows(columns.T @ columns))
        return cls(columns, eigenvalues, directions, roots / np.linalg.norm(roots))

    def power(self, values: Array, power: float) -> Array:
        """Multiply by a power of I - AA', leaving out its null space but for the constant."""
        kept = 1 - self.eigenvalues
        powers = np.where(kept > _LEAST_KEPT, np.maximum(kept, _LEAST_KEPT) ** power, 0)
        factors = sparse.diags_array((powers - 1) / self.eigenvalues)
        effects = self.directions @ (factors @ (self.directions.T @ (self.columns.T @ values)))
        constant = np.multiply.outer(self.level, self.level @ values)
        return np.asarray(values + self.columns @ effects + constant)

    def whiten(self, rows: Sample, values: Any) -> Any:
        whitened = self.power(dense(INDEPENDENT.whiten(rows, values)), 0.5)
        return Rows(whitened) if sparse.issparse(values) else whitened

    def colour(self, rows: Sample, values: Array) -> Array:
        return INDEPENDENT.colour(rows, self.power(values, -0.5))

    def blocks(self, source: RowSource, size: int, order: Any = None) -> Iterator[Block]:
        """Any row may share a risk set with any other, so there is one block."""
        yield Block(source.whole(), self)

    def reweighted(self, rows: Sample, factors: Array) -> tuple[Sample, Noise]:
        raise NotApplicableError("The rows of a Cox model take no weights but their own.")

    def totals(self, rows: Sample) -> Totals:
        return whitened_totals(self, rows, 0.0)

    def rough_scale(self, rows: Sample) -> float:
        return 1.0
