"""Working models of the errors, for where a robust covariance has too few degrees of freedom.

In every table here the rows of the data are the last axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal, sparse

from ..core.types import Array, BoolArray, IntArray
from ..noise.correlation import lag_one
from .cov_type import CovType


@dataclass(frozen=True)
class WorkingSettings:
    # A robust variance on fewer degrees of freedom is too often a fraction of the true one. With
    # correlation it is biased as well, and so needs more.
    least_df: float = 4
    least_correlated_df: float = 10
    most_correlation: float = 0.98  # Nearer to one, the errors could pass for any curve.


SETTINGS = WorkingSettings()


def _products(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", first, second))


def _share(part: Array, values: Array) -> Array:
    return np.asarray(part / np.maximum(_products(values, values), np.finfo(float).tiny))


@dataclass(frozen=True)
class Serial:
    """AR(1) errors of unit variance."""

    least = -0.9

    def coloured(self, normals: Array, rho: float) -> Array:
        innovations = normals[0] * np.sqrt(1 - rho**2)
        innovations[:, 0] = normals[0][:, 0]
        return np.asarray(signal.lfilter([1], [1, -rho], innovations))

    def whitened(self, errors: Array, rho: float) -> Array:
        return np.append(errors[0], (errors[1:] - rho * errors[:-1]) / np.sqrt(1 - rho**2))

    def bias_corrected_rho(self, residuals: Array, edf: float) -> float:
        """Return the errors' rho, which a fit of smooth columns has lowered in its residuals."""
        seen = float(self.correlation(residuals))
        rho = seen + (edf * (1 + seen) + 2 * seen) / residuals.size
        return float(np.clip(rho, 0, SETTINGS.most_correlation))

    def times(self, columns: Array, rho: float) -> Array:
        """Multiply by the errors' covariance."""
        forward, back = (
            signal.lfilter([1], [1, -rho], series) for series in (columns, columns[:, ::-1])
        )
        return np.asarray(forward + back[:, ::-1] - columns)

    def correlation(self, values: Array) -> Array:
        return lag_one(values)

    def inflation(self, columns: Array, rho: Array) -> Array:
        """Return c' R c / c' c, as if each column's own autocorrelations fell geometrically."""
        both = rho * self.correlation(columns)
        return np.asarray((1 + both) / (1 - both))


@dataclass(frozen=True, eq=False)
class Exchangeable:
    """Errors of unit variance, equally correlated within each cluster."""

    codes: IntArray
    least = 0.0

    @property
    def others(self) -> float:
        """How many other rows share a row's cluster, on average."""
        return max(float(np.sum(np.bincount(self.codes) ** 2) / self.codes.size - 1), 1e-9)

    def sums(self, values: Array) -> Array:
        members = (np.ones(self.codes.size), self.codes, np.arange(self.codes.size + 1))
        flat = values.reshape(-1, self.codes.size) @ sparse.csr_array(members)
        return np.reshape(flat, (*values.shape[:-1], -1))

    def coloured(self, normals: Array, rho: float) -> Array:
        return np.asarray(np.sqrt(1 - rho) * normals[0] + np.sqrt(rho) * normals[1][:, self.codes])

    def times(self, columns: Array, rho: float) -> Array:
        return np.asarray((1 - rho) * columns + rho * self.sums(columns)[:, self.codes])

    def correlation(self, values: Array) -> Array:
        sums = self.sums(values)
        return (_share(_products(sums, sums), values) - 1) / self.others

    def inflation(self, columns: Array, rho: Array) -> Array:
        return np.asarray(1 + rho * self.others * self.correlation(columns))


def working_model(cov_type: CovType) -> Serial | Exchangeable:
    return Exchangeable(min(cov_type.groups, key=np.max)) if cov_type.groups else Serial()


def has_few_df(cov_type: CovType, columns: Array) -> BoolArray:
    """Mark the columns that rest on too few rows, lags or clusters, by Satterthwaite's df."""
    model, squares = working_model(cov_type), columns**2
    squares = model.sums(squares) if isinstance(model, Exchangeable) else squares
    df = _share(squares.sum(axis=-1) ** 2, squares)
    if cov_type.lag_weights is not None:
        df = df / (2 * cov_type.lag_weights @ cov_type.lag_weights - 1)
    return df < (SETTINGS.least_correlated_df if cov_type.correlated else SETTINGS.least_df)


def least_scales(cov_type: CovType, columns: Array, residuals: Array, df: float) -> Array:
    """Return a lower bound for the robust variance of each column, at unit length.

    It is the working model's for a column with few df, and else zero. Otherwise a candidate whose
    few residuals happen to be small would be chosen.
    """
    scales = has_few_df(cov_type, columns) * _products(residuals, residuals) / df
    if not cov_type.correlated:
        return np.asarray(scales)
    model = working_model(cov_type)
    rho = np.clip(model.correlation(residuals), 0, SETTINGS.most_correlation)
    return np.asarray(scales * model.inflation(columns, rho))
