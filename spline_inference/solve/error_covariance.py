"""The covariance of the errors, independent or autoregressive, and the whitening of the rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from ..core.sample import RowSource, Sample
from ..core.totals import Totals
from ..core.types import Array, IntArray, Rows, scaled_rows
from .ties import merge_ties

_SORTED_ROWS = 1 << 19


class Block(NamedTuple):
    """The rows that are `wanted`, within a `sample` of all that their `noise` needs to whiten."""

    sample: Sample
    noise: "Noise"
    wanted: Any = slice(None)

    def whiten(self, values: Any) -> Any:
        return self.noise.whiten(self.sample, values)


class Noise(Protocol):
    """The covariance L L' of the errors, up to the scale."""

    correlated: ClassVar[bool]

    def whiten(self, rows: Sample, values: Any) -> Any:
        """Return ``L^-1 @ values``, for a vector or a dense or sparse table on these rows."""

    def colour(self, rows: Sample, values: Array) -> Array:
        """Return ``L @ values``, which undoes `whiten`."""

    def blocks(self, source: RowSource, size: int, order: Any = None) -> Iterator[Block]:
        """Pass over the rows, in their own order or in this one."""

    def reweighted(self, rows: Sample, factors: Array) -> tuple[Sample, "Noise"]:
        """Return rows and noise under which each whitened row counts this many times as much."""

    def totals(self, rows: Sample) -> Totals: ...

    def rough_scale(self, rows: Sample) -> float:
        """Estimate the scale along one x with no model of the curve; NaN if that cannot be."""


@dataclass(frozen=True)
class Independent:
    """Independent errors, whose variances are the inverses of the weights."""

    correlated: ClassVar[bool] = False

    def whiten(self, rows: Sample, values: Any) -> Any:
        if rows.weights is None:
            return values
        roots = np.sqrt(rows.weights)
        return scaled_rows(roots, Rows(values)) if sparse.issparse(values) else (values.T * roots).T

    def colour(self, rows: Sample, values: Array) -> Array:
        return np.asarray(values / np.sqrt(rows.full_weights))

    def blocks(self, source: RowSource, size: int, order: Any = None) -> Iterator[Block]:
        ordered = source if order is None else source.whole().take(order)
        return (Block(rows, self) for rows in ordered.blocks(size))

    def reweighted(self, rows: Sample, factors: Array) -> tuple[Sample, Noise]:
        return replace(rows, weights=rows.full_weights * factors), self

    def totals(self, rows: Sample) -> Totals:
        return Totals.of(rows)

    def rough_scale(self, rows: Sample) -> float:
        # Each y is compared with the line through its two neighbours, after merging ties (Gasser,
        # Sroka and Jennen-Steinmetz). The scatter within ties counts too.
        x = rows.x
        order = None if (x[1:] >= x[:-1]).all() else np.argsort(x)
        total, count = 0.0, 0
        for start in range(0, x.size, _SORTED_ROWS):
            part = slice(start, start + _SORTED_ROWS)
            chosen: Any = part if order is None else order[part]
            weights = None if rows.weights is None else rows.weights[chosen]
            y, places, sums, pure_error = merge_ties(rows.endog[chosen], x[chosen], weights)
            gaps = np.diff(places)
            after = gaps[:-1] / (gaps[:-1] + gaps[1:])
            deviations = (1 - after) * y[:-2] + after * y[2:] - y[1:-1]
            variances = (1 - after) ** 2 / sums[:-2] + after**2 / sums[2:] + 1 / sums[1:-1]
            total += np.sum(deviations**2 / variances) + pure_error
            count += deviations.size + x[part].size - y.size
        return total / count if count else np.nan


INDEPENDENT = Independent()


@dataclass(frozen=True, eq=False)
class Autoregressive:
    """Errors that, times the roots of their weights, depend on those of a few earlier rows.

    The sparse `filter` turns them into innovations. It is lower triangular in the `order` of time.
    """

    filter: Rows
    order: IntArray
    correlated: ClassVar[bool] = True

    def whiten(self, rows: Sample, values: Any) -> Any:
        return self.filter @ INDEPENDENT.whiten(rows, values)

    def colour(self, rows: Sample, values: Array) -> Array:
        order, errors = self.order, np.empty(values.size)
        lower = self.filter[order][:, order]
        # SuperLU takes only C's int, to which SciPy 1.15 does not convert.
        lower.indices, lower.indptr = sparse.safely_cast_index_arrays(lower, np.intc)
        errors[order] = spsolve_triangular(lower, values[order])
        return INDEPENDENT.colour(rows, errors)

    def blocks(self, source: RowSource, size: int, order: Any = None) -> Iterator[Block]:
        sample = source.whole()
        order = np.arange(len(sample)) if order is None else order
        for start in range(0, order.size, size):
            chosen = order[start : start + size]
            part = self.filter[chosen]
            needed, columns = np.unique(part.indices, return_inverse=True)
            part = Rows((part.data, columns, part.indptr), shape=(chosen.size, needed.size))
            yield Block(
                sample.take(needed), replace(self, filter=part), needed.searchsorted(chosen)
            )

    def reweighted(self, rows: Sample, factors: Array) -> tuple[Sample, Noise]:
        return rows, replace(self, filter=scaled_rows(np.sqrt(factors), self.filter))

    def totals(self, rows: Sample) -> Totals:
        return whitened_totals(self, rows, -2 * float(np.log(self.filter.diagonal()).sum()))

    def rough_scale(self, rows: Sample) -> float:
        return np.nan


def whitened_totals(noise: Noise, rows: Sample, log_determinant: float) -> Totals:
    """Return the totals under correlated noise, given the log determinant of its covariance."""
    ones, plain = noise.whiten(rows, np.ones(len(rows))), Totals.of(rows)
    centred = noise.whiten(rows, rows.endog - plain.mean)
    shift = float(ones @ centred / (ones @ ones))
    tss = float(np.sum((centred - shift * ones) ** 2))
    log_weight = plain.log_weight - log_determinant
    return Totals(plain.nobs, float(ones @ ones), plain.mean + shift, tss, log_weight)
