"""The information between an observation's predictors, as correlated noise in its rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ...core.sample import RowSource, Sample
from ...core.totals import Totals
from ...core.types import Array, Rows
from ..error_covariance import Block, Noise

# A pivot below this share of its diagonal entry is the rounding error of a singular information.
_LEAST_PIVOT = 1e-12


def by_predictor(values: Array, width: int) -> Array:
    """Return values at stacked rows, which are the last axis, with a first axis of predictors."""
    return np.moveaxis(values.reshape(*values.shape[:-1], -1, width), -1, 0)


def as_stacked(table: Array) -> Array:
    """Undo `by_predictor`."""
    return np.moveaxis(table, 0, -1).reshape(*table.shape[1:-1], -1)


def _cholesky(information: Array) -> Array:
    """Return each observation's lower factor. A direction with no information has a zero column."""
    lower = np.zeros(information.shape)
    for k in range(len(lower)):
        column = information[k:, k] - np.sum(lower[k:, :k] * lower[k, :k], axis=1)
        has_pivot = column[0] > _LEAST_PIVOT * information[k, k]
        lower[k:, k] = has_pivot * column / np.sqrt(np.where(has_pivot, column[0], 1))
    return lower


def _solve_triangular(triangle: Array, values: Array, order: Iterable[int]) -> Array:
    """Solve each observation's triangular equations. A direction with no pivot stays at zero."""
    solution = np.zeros(values.shape)
    for k in order:
        rest, pivot = values[k] - np.sum(triangle[k] * solution, axis=0), triangle[k, k]
        np.divide(rest, pivot, out=solution[k], where=pivot != 0)
    return solution


@dataclass(frozen=True, eq=False)
class StackedNoise:
    """Each observation's information is L L', for its `lower` factor L. Whitening applies L'."""

    lower: Array
    correlated: ClassVar[bool] = True

    @classmethod
    def of(cls, information: Array) -> "StackedNoise":
        return cls(_cholesky(information))

    @property
    def width(self) -> int:
        return len(self.lower)

    @cached_property
    def _matrix(self) -> Rows:
        count = self.lower.shape[-1]
        blocks = self.lower.transpose(2, 1, 0), np.arange(count), np.arange(count + 1)
        matrix = Rows(sparse.bsr_array(blocks))
        matrix.eliminate_zeros()
        return matrix

    def whitened_scores(self, score: Array) -> Array:
        return _solve_triangular(self.lower, score, range(self.width))

    def residuals(self, score: Array) -> Array:
        """Return the working residuals: what the information turns into the score."""
        return self._coloured(self.whitened_scores(score))

    def _coloured(self, whitened: Array) -> Array:
        return as_stacked(
            _solve_triangular(self.lower.swapaxes(0, 1), whitened, range(self.width)[::-1])
        )

    def _has_one_node_each(self, nodes: Rows) -> bool:
        """Whether every row has one entry, in the same column throughout its observation."""
        if nodes.nnz != nodes.shape[0] or (np.diff(nodes.indptr) != 1).any():
            return False
        columns = by_predictor(nodes.indices, self.width)
        return bool((columns == columns[0]).all())

    def whiten(self, rows: Sample, values: Any) -> Any:
        if sparse.issparse(values) and self._has_one_node_each(values := Rows(values)):
            # The zeros stay, so that tables of these nodes are still plain sums.
            return Rows((self._matrix @ values.data, values.indices, values.indptr), values.shape)
        return self._matrix @ values

    def colour(self, rows: Sample, values: Array) -> Array:
        return self._coloured(by_predictor(values, self.width))

    def blocks(self, source: RowSource, size: int, order: Any = None) -> Iterator[Block]:
        """An observation's rows stay together, so no other order is followed."""
        step = max(size // self.width, 1)
        for number, rows in enumerate(source.whole().blocks(step * self.width)):
            yield Block(rows, StackedNoise(self.lower[..., number * step : (number + 1) * step]))

    def reweighted(self, rows: Sample, factors: Array) -> tuple[Sample, Noise]:
        return rows, StackedNoise(self.lower * np.sqrt(by_predictor(factors, self.width)))

    def totals(self, rows: Sample) -> Totals:
        return unit_totals(rows, self.width)

    def rough_scale(self, rows: Sample) -> float:
        return 1.0


def unit_totals(rows: Sample, width: int) -> Totals:
    """Return the totals of stacked rows, whose whitened residuals have a variance of one."""
    nobs = round(np.sum(rows.frequencies * np.ones(len(rows))) / width)
    return Totals(nobs, float(nobs), 0.0, float(nobs), 0.0)
