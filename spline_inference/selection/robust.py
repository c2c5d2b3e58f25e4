"""The rows of the data, as a search needs them when its tests use a robust covariance."""

import numpy as np
from scipy import linalg

from ..basis.design import Design
from ..core.errors import NotApplicableError
from ..core.types import Array, IntArray, scaled_rows
from ..inference.cov_type import CovType
from ..inference.working import least_scales
from ..solve.covariance import RootCovariance
from ..solve.problem import Problem
from .rule import quadratic_forms

# Entries of dense columns that are made at a time.
_ENTRIES = 1 << 22


class WhitenedRows:
    """A design's sparse rows and the response, both whitened."""

    def __init__(self, problem: Problem, design: Design, cov_type: CovType) -> None:
        if np.ndim((sample := problem.sample).frequencies):
            raise NotApplicableError(
                "A robust search needs a row for each observation; repeat the rows in place of "
                "freq_weights, or search first and then call get_robustcov_results."
            )
        self.cov_type, self.nobs = cov_type, len(sample)
        self.rows = problem.whiten(design.rows_at(sample.inputs, len(sample)))
        self.response = problem.whiten(sample.endog)

    def leverage(self, root: Array) -> Array:
        """Return the leverages for an orthonormal basis, if the covariance has a use for them."""
        if not self.cov_type.needs_leverage:
            return np.zeros(self.nobs)
        return RootCovariance(root).variances(self.rows)

    def batches(self, count: int) -> list[IntArray]:
        """Split the numbers of some columns, so that each part can be made dense."""
        return np.array_split(np.arange(count), max(1, min(count, count * self.nobs // _ENTRIES)))

    def removals(
        self,
        root: Array,
        vectors: Array,
        effects: Array,
        groups: list[IntArray],
        coefficients: Array,
        leverage: Array,
        edf: float,
    ) -> Array:
        """Return Wald's chi-square for each group of vectors, in the coordinates along `root`."""
        residuals, df = self.response - self.rows @ coefficients, self.nobs - edf
        scores = scaled_rows(self.cov_type.inflate(residuals, leverage), self.rows)
        covariance = root.T @ self.cov_type.meat([scores], self.nobs, df) @ root
        tested = root @ vectors[np.concatenate(groups)].T
        least = np.concatenate(
            [
                least_scales(self.cov_type, (self.rows @ tested[:, batch]).T, residuals, df)
                for batch in self.batches(tested.shape[1])
            ]
        )
        least = np.maximum.reduceat(least, np.cumsum([0, *map(len, groups)])[:-1])
        with np.errstate(divide="ignore", invalid="ignore"):
            most = quadratic_forms(vectors, effects, groups, None) / least
        return np.asarray(np.fmin(quadratic_forms(vectors, effects, groups, covariance), most))


def removals_at(
    working: Problem,
    design: Design,
    cov_type: CovType,
    basis: Array,
    vectors: Array,
    groups: list[IntArray],
) -> Array:
    """Return `removals` for a fit in any basis, on the working rows at that fit."""
    reduced, rows = working.reduced(design), WhitenedRows(working, design, cov_type)
    orthonormal, upper = np.linalg.qr(reduced.rows @ basis)
    root, vectors = (
        linalg.solve_triangular(upper, matrix.T, trans="T").T for matrix in (basis, vectors)
    )
    effects = reduced.response @ orthonormal
    return rows.removals(
        root, vectors, effects, groups, root @ effects, rows.leverage(root), effects.size
    )
