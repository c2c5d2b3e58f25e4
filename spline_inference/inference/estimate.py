"""A fitted spline: coefficients and their covariance, turned into inference about functionals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..core.sample import RowSource, Sample
from ..core.types import Array, Rows
from ..solve.compression import Totals
from ..solve.least_squares import NullSpace, Solution
from .contrasts import Contrasts, HypothesisTest
from .covariance import Covariance, RootCovariance
from .sandwich import ErrorModel, meat_root
from .spread import LinearSpread


@dataclass(frozen=True, eq=False)
class Estimate:
    """Everything about a fit that does not need the rows.

    `bread` is the covariance for errors of unit variance, and gives the leverages.
    `covariance` is the one that the user chose.
    """

    design: Design
    coefficients: Array
    bread: Covariance
    covariance: Covariance
    null: NullSpace
    ssr: float
    edf: float
    totals: Totals
    df_inference: float
    cov_type: str = "nonrobust"
    use_t: bool = True
    cov_description: str = ""
    # With free knots: the linear fit that varies as this one does, and its rows for the knots.
    tangent: "Estimate | None" = None
    knot_moves: Rows | None = None

    @classmethod
    def plain(
        cls,
        design: Design,
        coefficients: Array,
        bread: Covariance,
        ssr: float,
        edf: float,
        totals: Totals,
        null: NullSpace | None = None,
    ) -> "Estimate":
        """Return the estimate whose covariance is the bread times the residual variance."""
        null = null or NullSpace(np.zeros((design.size, 0)), np.ones(0))
        fit = cls(design, coefficients, bread, bread, null, ssr, edf, totals, totals.nobs - edf)
        return replace(fit, covariance=bread.scaled(fit.scale))

    @classmethod
    def of(cls, design: Design, solution: Solution, totals: Totals) -> "Estimate":
        bread = RootCovariance(solution.root)
        return cls.plain(
            design, solution.coefficients, bread, solution.ssr, solution.rank, totals, solution.null
        )

    @property
    def df_resid(self) -> float:
        return float(self.totals.nobs - self.edf)

    @property
    def scale(self) -> float:
        return self.ssr / self.df_resid if self.df_resid > 1e-9 else np.nan

    @property
    def testable(self) -> bool:
        return self.df_resid > 1e-9 and self.ssr > self.totals.rounding

    @property
    def spread(self) -> LinearSpread:
        return self.tangent.spread if self.tangent else LinearSpread(self.design, self.covariance)

    def with_covariance(self, errors: ErrorModel, covariance: Covariance) -> "Estimate":
        return replace(
            self,
            covariance=covariance,
            df_inference=errors.df_inference(self.df_resid),
            cov_type=errors.cov_type,
            use_t=errors.use_t,
            cov_description=errors.description,
        )

    def with_errors(self, errors: ErrorModel, source: RowSource) -> "Estimate":
        """Return the same fit with another covariance."""
        if self.tangent is not None:
            fixed = replace(self, tangent=None).with_errors(errors, source)
            return replace(fixed, tangent=self.tangent.with_errors(errors, source))
        if not errors.robust:
            return self.with_covariance(errors, self.bread.scaled(self.scale))
        scores = (
            sparse.diags_array(errors.inflate(block.whiten(block.whiten(residuals)), leverage))
            @ rows
            for block, rows, residuals, leverage in self.passes(source, errors.needs_leverage)
        )
        return self.with_covariance(
            errors, self.sandwich(errors.meat(scores, self.totals.nobs, self.df_resid))
        )

    def sandwich(self, meat: Array) -> RootCovariance:
        assert isinstance(self.bread, RootCovariance)
        root = self.bread.root
        return RootCovariance(root @ meat_root(root.T @ meat @ root))

    def passes(
        self, source: RowSource, leverage: bool = False
    ) -> Iterator[tuple[Sample, Rows, Array, Array | None]]:
        """Yield blocks of the data with their design rows, residuals and, if asked, leverages."""
        for block in source.blocks(self.design.block_rows):
            rows = self.design.rows_at(block.inputs, len(block))
            hat = self.bread.variances(rows) * block.full_weights if leverage else None
            yield block, rows, block.endog - rows @ self.coefficients, hat

    def values(self, rows: Rows) -> Array:
        return np.where(self.null.estimable(rows), rows @ self.coefficients, np.nan)

    def errors(self, rows: Rows) -> Array:
        """Return standard errors, scaling each row first so that no square underflows."""
        largest = np.maximum(abs(rows).max(axis=1).toarray().ravel(), np.finfo(float).tiny)
        variances = self.covariance.variances(sparse.diags_array(1 / largest) @ rows)
        return np.where(self.null.estimable(rows), largest * np.sqrt(variances), np.nan)

    def contrasts(self, rows: Rows) -> Contrasts:
        values, root = self.values(rows), self.covariance.root_of(rows)
        root[np.isnan(values)] = np.nan
        return Contrasts(values, root)

    def test(self, contrasts: Contrasts, null: str) -> HypothesisTest:
        statistic, rank = contrasts.wald()
        statistic = statistic if self.testable else np.nan
        return HypothesisTest.from_f(statistic, rank, self.df_inference, null)
