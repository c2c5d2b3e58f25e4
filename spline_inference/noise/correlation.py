"""Autoregressive errors along a time with gaps, in independent series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from statsmodels.tsa.arima_process import arma_acf

from ..core.types import Array, BoolArray, IntArray, Rows
from ..solve.error_covariance import Autoregressive

# After a gap, a higher order looks back over at most this many more rows for an unbroken run.
_MOST_DEPTH = 24
# Rows more lags apart than this count as independent, for a higher order.
_MOST_LAGS = 10_000
# The upper quartile of the gaps over the lower. It is about 5 for times at random.
_MOST_UNEVEN = 15


def from_partial(partial: Array) -> Array:
    """Return the AR coefficients with these partial autocorrelations (Durbin and Levinson)."""
    rho = partial[:0]
    for last in partial:
        rho = np.append(rho - last * rho[::-1], last)
    return rho


def lag_one(values: Array) -> Array:
    """Return the correlation of neighbours along the last axis, about zero."""
    lagged = np.einsum("...i,...i->...", values[..., 1:], values[..., :-1])
    squares = np.einsum("...i,...i->...", values, values)
    return np.asarray(lagged / np.maximum(squares, np.finfo(float).tiny))


def is_stationary(rho: Array) -> bool:
    return bool(np.isfinite(rho).all() and (np.abs(np.roots([1, *-rho])) < 1 - 1e-12).all())


@dataclass(frozen=True, eq=False)
class Series:
    """The rows in the `order` of their series and time, and the lags from each to the one before.

    A series starts at an infinite gap. The last rows may be outliers that stand `alone`.
    """

    order: IntArray
    gaps: Array
    alone: int = 0

    @classmethod
    def of(cls, time: Array, groups: IntArray) -> "Series":
        """One lag is the median gap. Repeated times leave gaps of zero."""
        order = np.lexsort([time, groups])
        gaps = np.where(np.diff(groups[order], prepend=-1), np.inf, np.diff(time[order], prepend=0))
        within = gaps[np.isfinite(gaps) & (gaps > 0)]
        return cls(order, gaps / (np.median(within) if within.size else 1.0))

    @property
    def has_regular_gaps(self) -> bool:
        """Whether most gaps are alike enough for one lag to mean something."""
        short, long = np.quantile(self.gaps[1:], [0.25, 0.75])
        return bool(long <= _MOST_UNEVEN * short)

    def without(self, apart: BoolArray) -> "Series":
        """Return the series with some rows taken out, each to stand alone."""
        apart, starts = apart[self.order], np.isinf(self.gaps)
        time = np.cumsum(np.where(starts, 0, self.gaps))[~apart]
        new = np.diff(np.cumsum(starts)[~apart], prepend=0) > 0
        gaps = np.append(np.where(new, np.inf, np.diff(time, prepend=0)), [np.inf] * apart.sum())
        return Series(np.append(self.order[~apart], self.order[apart]), gaps, int(apart.sum()))

    def noise(self, rho: Array) -> Autoregressive:
        """Return the errors of unit variance with these coefficients.

        Each is regressed on the earlier ones that predict it, and the innovation is standardised.
        """
        weights, variances = self._first_order(rho[0]) if rho.size == 1 else self._higher(rho)
        # An outlier is measured against an innovation, so that a high rho cannot mask it.
        variances[variances.size - self.alone :] = np.median(variances)
        values = np.column_stack([np.ones(len(weights)), -weights]) / np.sqrt(variances)[:, None]
        rows, lags = np.nonzero(values)
        places = self.order[rows], self.order[rows - lags]
        table = sparse.coo_array((values[rows, lags], places), shape=(len(values),) * 2)
        return Autoregressive(Rows(table), self.order)

    def _first_order(self, rho: float) -> tuple[Array, Array]:
        # Across g lags the correlation is rho^g, with the sign of the nearest whole g.
        odd = np.round(np.nan_to_num(self.gaps, posinf=0)) % 2 == 1
        weights = abs(rho) ** self.gaps * np.where(odd, np.sign(rho), 1)
        return weights[:, None], 1 - weights**2

    @cached_property
    def _whole_gaps(self) -> IntArray:
        return np.clip(np.round(self.gaps), 1, _MOST_LAGS).astype(int)

    def _higher(self, rho: Array) -> tuple[Array, Array]:
        gaps, numbers = self._whole_gaps, np.arange(self.gaps.size)
        # The past before an unbroken run of as many rows as the order adds nothing to them.
        run = numbers - np.maximum.accumulate(np.where(gaps > 1, numbers, 0)) + 1
        first = np.where(gaps == _MOST_LAGS, numbers, 0)
        whole = np.append(0, np.where(run >= rho.size, numbers - rho.size + 1, 0)[:-1])
        depth = numbers - np.maximum.accumulate(np.maximum(first, whole))
        back = np.arange(1, np.clip(depth.max(), 1, rho.size + _MOST_DEPTH) + 1)
        time = np.cumsum(gaps)
        lags = time[:, None] - time[np.maximum(numbers[:, None] - back, 0)]
        lags = np.where(back <= depth[:, None], lags, 0)
        patterns, which = np.unique(np.minimum(lags, _MOST_LAGS), axis=0, return_inverse=True)
        known = (patterns > 0) & (patterns < _MOST_LAGS)
        patterns *= known
        acf = arma_acf(np.append(1, -rho), [1], lags=max(patterns.max(), rho.size) + 1)
        among = acf[np.abs(patterns[:, :, None] - patterns[:, None])]
        among = np.where(known[:, :, None] & known[:, None], among, np.eye(back.size))
        weights = np.linalg.solve(among, (acf[patterns] * known)[:, :, None])[:, :, 0]
        variances = np.maximum(1 - np.sum(weights * acf[patterns], axis=1), np.finfo(float).eps)
        return weights[which.ravel()], variances[which.ravel()]
