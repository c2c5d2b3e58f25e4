"""The kinds of noise that residuals plainly show, where none was allowed for."""

import numpy as np

from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .model import along_x, only_x
from .tails import Student
from .variance import VarianceSmoother

# In twice the log of a likelihood ratio: a test at about 0.1%.
_PLAIN = 11
# Less correlation changes a standard error by under a tenth, however surely it is there.
_LEAST_CORRELATION = 0.1
_LEAST_DF = 12
# Enough rows to show whatever matters. More are thinned, but for the correlation.
_MOST_ROWS = 20_000


def doubts(estimate: Estimate, problem: Problem, diagnostics: dict[str, float]) -> list[str]:
    """Test the residuals. Rows that are not in memory are judged by their `diagnostics`."""
    nobs, correlation = estimate.totals.nobs, diagnostics["autocorrelation"]
    if not estimate.testable or estimate.df_resid < _LEAST_DF:
        return []
    if problem.in_memory:
        key, rows = only_x(estimate.design), problem.sample
        if key is not None:
            correlation = _correlation_along(estimate, problem, key)
        rows = rows.take(slice(None, None, -(-nobs // _MOST_ROWS)))
        blocks = list(problem.with_rows(rows).linearised(estimate))
        errors, eta = (
            np.concatenate([own.residuals for own in blocks]),
            np.concatenate([own.eta for own in blocks]),
        )
        smoother = VarianceSmoother(rows.inputs[key] if key else eta, errors**2)
        if unequal := smoother.evidence() > _PLAIN:
            errors = errors / np.sqrt(smoother.fit(None)(smoother.v))
        heavy = Student.fit(errors, 1e-6 * errors.std()).gain(errors) > _PLAIN
    else:
        unequal = diagnostics["breusch_pagan"] > _PLAIN
        heavy = nobs / 24 * max(diagnostics["kurtosis"] - 3, 0) ** 2 > _PLAIN
    correlated = correlation > _LEAST_CORRELATION and nobs * correlation**2 > _PLAIN
    found = {"correlated": correlated, "unequal": unequal, "heavy": heavy}
    return [kind for kind, shown in found.items() if shown]


def _correlation_along(estimate: Estimate, problem: Problem, key: str) -> float:
    """Return the lag-one correlation along x, on a stretch from the middle if rows are many."""
    rows = problem.sample
    if len(rows) > _MOST_ROWS:
        x = rows.inputs[key]
        thin = x[:: len(rows) // 1_000]
        low, high = np.quantile(thin, 0.5 + np.array([-0.5, 0.5]) * _MOST_ROWS / len(rows))
        rows = rows.take((x >= low) & (x <= high))
    if (series := along_x(rows, key)) is None:
        return 0.0
    blocks = problem.with_rows(rows.take(series.order)).linearised(estimate)
    errors = np.concatenate([own.residuals for own in blocks])
    return float(errors[1:] @ errors[:-1] / (errors @ errors or 1.0))
