"""The one form in which a fit leaves a solver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..core.totals import Totals
from ..core.types import Array, BoolArray, Rows, scaled_rows
from .covariance import Covariance
from .families.dispersion import Dispersion
from .loss import GAUSSIAN, Loss


@dataclass(frozen=True, eq=False)
class NullSpace:
    """The directions in which the data leave the coefficients free.

    They are orthonormal once each coefficient is measured in its `units`.
    """

    directions: Array
    units: Array

    def estimable(self, rows: Rows) -> BoolArray:
        if not self.directions.size:
            return np.ones(rows.shape[0], dtype=bool)
        scaled = rows @ sparse.diags_array(self.units)
        loose = np.abs(scaled @ self.directions).max(axis=1)
        return np.asarray(loose <= 1e-8 * abs(scaled).sum(axis=1))


FULL_RANK = NullSpace(np.zeros((0, 0)), np.ones(0))


@dataclass(frozen=True, eq=False)
class Estimate:
    """Everything about a fit that does not need the rows.

    `bread` is the covariance at unit scale, and gives the leverages. After least squares the
    columns of its root make an orthonormal basis of the fitted space, and `effects` are the
    response's coordinates in that.
    """

    design: Design
    coefficients: Array
    bread: Covariance
    deviance: float
    edf: float
    totals: Totals
    null: NullSpace = FULL_RANK
    effects: Array | None = None
    loss: Loss = GAUSSIAN
    # A root of a covariance that adds to any other: that among the members of an average, or
    # that of the directions in which the outcomes are separated.
    disagreement: Array | None = None
    # With free knots: the linear fit that varies as this one does, and its rows for the knots.
    tangent: "Estimate | None" = None
    knot_moves: Rows | None = None
    # What a cov_type changes: the covariance, the tests' degrees of freedom, and t or normal.
    sandwich: Covariance | None = None
    df_sandwich: float | None = None
    use_t: bool = True
    # With a family: Pearson's chi-square, and how the reweighting went.
    pearson: float | None = None
    iterations: int = 0
    converged: bool = True
    # Overdispersion that an additive model found in counts. It replaces the family's scale of 1.
    dispersion: Dispersion | None = None

    @property
    def root(self) -> Array:
        return self.bread.root

    @property
    def df_resid(self) -> float:
        return float(self.totals.nobs - self.edf)

    @property
    def df_inference(self) -> float:
        return self.df_resid if self.df_sandwich is None else self.df_sandwich

    @property
    def df_student(self) -> float | None:
        """The degrees of freedom of t intervals, or None for normal intervals."""
        return self.df_inference if self.use_t else None

    @property
    def df_scale(self) -> float:
        """The denominator's degrees of freedom in a test by deviance."""
        if self.dispersion is not None:
            return self.dispersion.df
        return float(self.loss.df(self.df_resid))

    @property
    def df_wald(self) -> float:
        return self.df_scale if self.df_inference == self.df_resid else self.df_inference

    @property
    def scale(self) -> float:
        return self.nominal_scale if self.dispersion is None else self.dispersion.scale

    @property
    def nominal_scale(self) -> float:
        """The scale of the likelihood, which for counts leaves out any `dispersion`."""
        return float(self.loss.scale(self.deviance, self.df_resid, self.pearson))

    @property
    def testable(self) -> bool:
        left = self.deviance if self.pearson is None else self.pearson
        return bool(self.loss.fixed_scale) or (self.df_resid > 1e-9 and left > self.totals.rounding)

    @cached_property
    def covariance(self) -> Covariance:
        covariance = self.sandwich or self.bread.scaled(self.scale)
        return covariance if self.disagreement is None else covariance.widened(self.disagreement)

    def values(self, rows: Rows) -> Array:
        found = rows @ (self.coefficients + self.design.baseline)
        return np.where(self.null.estimable(rows), found, np.nan)

    def se(self, rows: Rows) -> Array:
        """Return standard errors, scaling each row first so that no square underflows."""
        largest = np.maximum(abs(rows).max(axis=1).toarray().ravel(), np.finfo(float).tiny)
        variances = self.covariance.variances(scaled_rows(1 / largest, rows))
        return np.where(self.null.estimable(rows), largest * np.sqrt(variances), np.nan)
