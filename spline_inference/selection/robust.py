"""The rows of the data, as a search needs them when its tests use a robust covariance."""

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..core.sample import Sample
from ..core.types import Array
from ..inference.covariance import RootCovariance
from ..inference.sandwich import ErrorModel


class WhitenedRows:
    """A design's sparse rows and the response, each times the root of its weight."""

    def __init__(self, design: Design, sample: Sample, errors: ErrorModel) -> None:
        self.errors, self.nobs = errors, len(sample)
        rows = design.rows_at(sample.inputs, len(sample))
        self.rows = sparse.diags_array(np.sqrt(sample.full_weights)) @ rows
        self.response = sample.whiten(sample.endog)

    def leverage(self, root: Array) -> Array:
        """Return the leverages for an orthonormal basis, if the covariance has a use for them."""
        if not self.errors.needs_leverage:
            return np.zeros(self.nobs)
        return RootCovariance(root).variances(self.rows)

    def covariance(self, root: Array, coefficients: Array, leverage: Array, edf: float) -> Array:
        """Return the covariance of the coordinates along `root`, from one model's residuals."""
        residuals = self.errors.inflate(self.response - self.rows @ coefficients, leverage)
        scores = sparse.diags_array(residuals) @ self.rows
        return np.asarray(root.T @ self.errors.meat([scores], self.nobs, self.nobs - edf) @ root)
