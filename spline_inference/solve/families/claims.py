"""The Tweedie distribution where it is not zero: the sum of a Poisson number of gamma claims."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.optimize import elementwise

from ...core.types import Array

# In standard deviations of the number of claims. Further numbers have no weight in a sum.
_REACH = 9


def _sum_over_claims(term: Callable[[Array], Array], middle: Array) -> Array:
    """Return the log of a sum over the numbers of claims near a `middle`, given the terms' logs."""
    half = _REACH * (np.sqrt(middle) + 2)
    first = np.maximum(np.floor(middle - half), 1)
    total = np.full(np.shape(middle), -np.inf)
    for step in range(int(2 * np.max(half, initial=0)) + 1):
        total = np.logaddexp(total, term(first + step))
    return total


def _log_truncated_poisson(counts: Array, rate: Array) -> Array:
    return np.asarray(
        special.xlogy(counts, rate) - rate - special.gammaln(counts + 1) - np.log(-np.expm1(-rate))
    )


class _SumOfClaims(stats.rv_continuous):
    """Claims come at this `rate`, and each has this gamma `shape`."""

    def _likeliest_count(self, x: Array, rate: Array, shape: Array) -> Array:
        return np.asarray((rate * (x / shape) ** shape) ** (1 / (1 + shape)))

    def _logpdf(self, x: Array, rate: Array, shape: Array) -> Any:
        def term(counts: Array) -> Array:
            gamma = special.xlogy(counts * shape - 1, x) - x - special.gammaln(counts * shape)
            return np.asarray(_log_truncated_poisson(counts, rate) + gamma)

        return _sum_over_claims(term, self._likeliest_count(x, rate, shape))

    def _tail(self, tail: Any, x: Array, rate: Array, shape: Array, middle: Array) -> Array:
        def term(counts: Array) -> Array:
            with np.errstate(divide="ignore"):
                return np.asarray(
                    _log_truncated_poisson(counts, rate) + np.log(tail(counts * shape, x))
                )

        return np.exp(_sum_over_claims(term, middle))

    def _cdf(self, x: Array, rate: Array, shape: Array) -> Any:
        middle = np.minimum(rate, self._likeliest_count(x, rate, shape))
        return self._tail(special.gammainc, x, rate, shape, middle)

    def _sf(self, x: Array, rate: Array, shape: Array) -> Any:
        middle = np.maximum(rate, self._likeliest_count(x, rate, shape))
        return self._tail(special.gammaincc, x, rate, shape, middle)

    def _ppf(self, q: Array, rate: Array, shape: Array) -> Any:
        def excess(log_x: Array, q: Array, rate: Array, shape: Array) -> Array:
            return np.asarray(self._cdf(np.exp(log_x), rate, shape) - q)

        most_claims = rate + _REACH * (np.sqrt(rate) + 2)
        # It lies between the quantile of one claim and that of very many.
        one, many = np.log(special.gammaincinv([shape, most_claims * shape], q).clip(1e-300))
        ends = one - 1, many + 1
        return np.exp(elementwise.find_root(excess, ends, args=(q, rate, shape)).x)

    def _stats(self, rate: Array, shape: Array) -> Any:
        probability_of_a_claim = -np.expm1(-rate)
        mean = rate * shape / probability_of_a_claim
        second_moment = rate * shape * (1 + shape + rate * shape) / probability_of_a_claim
        return mean, second_moment - mean**2, None, None


SUM_OF_CLAIMS = _SumOfClaims(a=0, name="sum_of_claims")
