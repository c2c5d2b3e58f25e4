"""The rows of the data, as a search needs them when its tests use a robust covariance."""

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..core.types import Array
from ..inference.cov_type import CovType
from ..solve.covariance import RootCovariance
from ..solve.problem import Problem


class WhitenedRows:
    """A design's sparse rows and the response, both whitened."""

    def __init__(self, problem: Problem, design: Design, cov_type: CovType) -> None:
        sample = problem.sample
        self.cov_type, self.nobs = cov_type, len(sample)
        self.rows = problem.whiten(design.rows_at(sample.inputs, len(sample)))
        self.response = problem.whiten(sample.endog)

    def leverage(self, root: Array) -> Array:
        """Return the leverages for an orthonormal basis, if the covariance has a use for them."""
        if not self.cov_type.needs_leverage:
            return np.zeros(self.nobs)
        return RootCovariance(root).variances(self.rows)

    def covariance(self, root: Array, coefficients: Array, leverage: Array, edf: float) -> Array:
        """Return the covariance of the coordinates along `root`, from one model's residuals."""
        residuals = self.cov_type.inflate(self.response - self.rows @ coefficients, leverage)
        scores = sparse.diags_array(residuals) @ self.rows
        return np.asarray(root.T @ self.cov_type.meat([scores], self.nobs, self.nobs - edf) @ root)
