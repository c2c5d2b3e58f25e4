"""How much more counts vary than their family allows, in a form that rare events cannot inflate.

Pearson's statistic weights all squared residuals equally. One event in a row that expects 0.001
then adds 1,000 to it, so on person-time it measures nothing. A squared residual has the variance
2 + its excess kurtosis, and here its weight is 2 over that. The weighted sum is about chi-square.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ...core.sample import Sample
from ...core.types import Array
from .discrete import DiscreteFamily


@dataclass(frozen=True)
class DispersionSettings:
    significance: float = 0.05  # The level of the test for overdispersion.
    # Less overdispersion changes a standard error by under a twentieth, however surely it is there.
    least: float = 1.1
    # Another estimate is put down to rare events if it is this factor from the weighted one.
    inflated: float = 2


SETTINGS = DispersionSettings()


class Dispersion(NamedTuple):
    """An estimate of the scale, and its degrees of freedom. With none it is NaN."""

    scale: float
    df: float

    @property
    def pvalue(self) -> float:
        """The probability of a scale this large, if the true one is 1."""
        return float(special.chdtrc(self.df, self.scale * self.df))

    @property
    def is_excessive(self) -> bool:
        return is_excessive(self.scale, self.pvalue)


def is_excessive(scale: float, pvalue: float) -> bool:
    return pvalue < SETTINGS.significance and scale > SETTINGS.least


def is_inflated(pearson_scale: float, weighted_scale: float) -> bool:
    return bool(pearson_scale > SETTINGS.inflated * np.fmax(weighted_scale, 1))


def is_deflated(deviance_scale: float, weighted_scale: float) -> bool:
    return bool(deviance_scale * SETTINGS.inflated < np.fmin(weighted_scale, 1))


class DispersionSums(NamedTuple):
    """Sums over some rows. A row is `fractional` if it is no whole number of events."""

    weights: float = 0.0
    weighted_squares: float = 0.0
    fractional: float = 0.0
    beyond_one_event: float = 0.0
    largest_square: float = 0.0  # The greatest term of `weighted_squares`.

    @classmethod
    def of(cls, family: DiscreteFamily, rows: Sample, mu: Array) -> "DispersionSums":
        weights = 2 / np.maximum(2 + family.excess_kurtosis(rows, mu), 1)
        squares = rows.variance_weights * (rows.endog - mu) ** 2 / family.variance(mu)
        events = rows.endog * rows.variance_weights
        fractional = np.abs(events - np.round(events)) > 1e-6 * np.maximum(events, 1)
        frequencies = np.broadcast_to(rows.frequencies, mu.shape)
        columns = weights, weights * squares, fractional, fractional | (events > 1.5)
        sums = [float(frequencies @ column) for column in columns]
        return cls(*sums)._replace(largest_square=float(np.max(weights * squares, initial=0)))

    def merge(self, other: "DispersionSums") -> "DispersionSums":
        sums = DispersionSums(*np.add(self, other).tolist())
        return sums._replace(largest_square=max(self.largest_square, other.largest_square))

    def estimate(self, edf: float, nobs: int) -> Dispersion:
        """Return the scale round a fit of this many degrees of freedom."""
        df = self.weights * (1 - edf / nobs)
        # Rows that end at their first event are survival times, and have no scale to estimate.
        if df <= 0 or not self.beyond_one_event:
            return Dispersion(np.nan, np.nan)
        return Dispersion(self.weighted_squares / df, df)
