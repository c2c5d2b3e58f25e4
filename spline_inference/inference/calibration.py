"""Wald tests under HAC or clusters, with a p-value that holds in small samples.

Few lags or clusters lie under each piece of a spline, and the fit has taken up some of their noise.
So the sandwich is too small and too noisy, and Wald's F rejects a true null far too often. Here
sandwiches M are drawn under a working model of the errors. With effects z that are normal, and
nearly independent of M, the statistic z' M^-1 z is a chi-square times u' M^-1 u for a random
direction u. So its tail is a mean of chi-square tails. The working model sets only that reference,
and not the statistic, so it need not be right.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from ..core.types import Array
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from . import working
from .contrasts import HypothesisTest
from .cov_type import CovType


@dataclass(frozen=True)
class CalibrationSettings:
    draws: int = 400  # They fix a p-value of 0.05 to about a tenth of itself.
    directions: int = 20  # For each draw. They cost next to nothing.
    most_rows: int = 5_000  # Beyond, the draws are slow, and a score test has power enough.
    rounds: int = 3  # Each takes off most of the bias that is left in the correlation.


SETTINGS = CalibrationSettings()
_BATCH_ENTRIES = 1 << 20


def applies(cov_type: CovType, estimate: Estimate) -> bool:
    return cov_type.correlated and estimate.totals.nobs <= SETTINGS.most_rows


def _repeated(problem: Problem, cov_type: CovType) -> tuple[Problem, CovType]:
    """Return the rows and their clusters, with each row written out as often as its frequency."""
    sample = problem.sample
    copies = np.repeat(np.arange(len(sample)), sample.frequencies.astype(int))
    single = replace(sample, weights=sample.variance_weights, extras={})
    groups = tuple(codes[copies] for codes in cov_type.groups)
    return problem.with_rows(single.take(copies)), replace(cov_type, groups=groups)


def calibrated(
    test: HypothesisTest, larger: Estimate, outside: Array, problem: Problem, cov_type: CovType
) -> HypothesisTest:
    """Correct the p-value of a test of the directions `outside`, in a fit's orthonormal basis."""
    if not np.isfinite(test.statistic):
        return test
    if np.ndim(problem.sample.frequencies):
        problem, cov_type = _repeated(problem, cov_type)
    sample, size = problem.sample, outside.shape[1]
    rows, root = problem.whiten(larger.design.rows_at(sample.inputs, len(sample))), larger.root
    columns = (rows @ (root @ outside)).T
    model = working.working_model(cov_type)
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((2, SETTINGS.draws, len(sample)))

    def residuals(errors: Array) -> Array:
        return np.asarray(errors - (rows @ (root @ (root.T @ (rows.T @ errors.T)))).T)

    # Residuals are less correlated than errors, so rho rises until the draws' match the data's.
    rho = seen = float(model.correlation(residuals(problem.whiten(sample.endog))))
    for _ in range(SETTINGS.rounds):
        rho = float(np.clip(rho, model.least, working.SETTINGS.most_correlation))
        drawn, used = residuals(model.coloured(normals, rho)), rho
        rho += seen - model.correlation(drawn).mean()
    # In these coordinates the true covariance is the identity.
    true = linalg.cholesky(columns @ model.times(columns, used).T, lower=True)
    columns = linalg.solve_triangular(true, columns, lower=True)
    batches = np.array_split(drawn, math.ceil(drawn.size * size / _BATCH_ENTRIES))
    scores = (batch[:, None] * columns for batch in batches if batch.size)
    meats = np.concatenate([score @ cov_type.pooled(score).swapaxes(1, 2) for score in scores])
    meats *= cov_type.correction_factor(len(sample), larger.df_resid)
    eigenvalues = np.maximum(np.linalg.eigvalsh(meats), 1e-12)
    shares = rng.dirichlet(np.full(size, 0.5), (SETTINGS.directions, SETTINGS.draws))
    tails = special.chdtrc(
        size, test.df_num * test.statistic / np.sum(shares / eigenvalues, axis=2)
    )
    return replace(test, pvalue=float(tails.mean()))
