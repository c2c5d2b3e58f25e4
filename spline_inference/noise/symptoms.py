"""The kinds of noise that residuals plainly show, where none was allowed for."""

from typing import Any

import numpy as np

from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .checks import MOST_ROWS
from .model import only_x
from .tails import Student
from .variance import VarianceSmoother

# In twice the log of a likelihood ratio: a test at about 0.1%.
_PLAIN = 11
# Less correlation changes a standard error by under a tenth, however surely it is there.
_LEAST_CORRELATION = 0.1
_LEAST_DF = 12


def noise_symptoms(
    estimate: Estimate,
    problem: Problem,
    diagnostics: dict[str, float],
    checks: dict[str, Any] | None,
) -> list[str]:
    """Test the residuals. Rows that are not in memory have no `checks`, and only `diagnostics`."""
    nobs, correlation = estimate.totals.nobs, diagnostics["autocorrelation"]
    if not estimate.testable or estimate.df_resid < _LEAST_DF:
        return []
    if checks is not None and checks["response"] == "binary":
        unequal, heavy, correlation = False, False, checks["correlation"]
    elif checks is not None:
        key, correlation = only_x(estimate.design), checks["correlation"]
        rows = problem.sample.take(slice(None, None, -(-nobs // MOST_ROWS)))
        eta, errors, _ = problem.with_rows(rows).at_rows(estimate)
        smoother = VarianceSmoother(rows.inputs[key] if key else eta, errors**2)
        if unequal := smoother.evidence() > _PLAIN:
            errors = errors / np.sqrt(smoother.fit(None)(smoother.v))
        heavy = Student.fit(errors, 1e-6 * errors.std()).gain(errors) > _PLAIN
    else:
        unequal = diagnostics["breusch_pagan"] > _PLAIN
        heavy = nobs / 24 * max(diagnostics["kurtosis"] - 3, 0) ** 2 > _PLAIN
    if checks is not None:
        correlation -= checks.get("expected_correlation", 0.0)
    correlated = correlation > _LEAST_CORRELATION and nobs * correlation**2 > _PLAIN
    found = {"correlated": correlated, "unequal": unequal, "heavy": heavy}
    return [kind for kind, shown in found.items() if shown]
