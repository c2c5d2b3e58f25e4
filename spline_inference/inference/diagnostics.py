"""Checks of the residuals, summed block by block so that they need no copy of the data."""

import numpy as np
from scipy import special

from ..solve.covariance import one_minus_leverage
from ..solve.estimate import Estimate
from ..solve.problem import Problem

_NAMES = ["durbin_watson", "autocorrelation", "skew", "kurtosis"]
_NAMES += ["jarque_bera", "jarque_bera_pvalue", "breusch_pagan", "breusch_pagan_pvalue"]


def residual_diagnostics(estimate: Estimate, problem: Problem) -> dict[str, float]:
    """Return tests of independence (in row order), normality and equal variance.

    Breusch and Pagan's is Koenker's form, against the fitted values.
    """
    if not estimate.testable:
        return dict.fromkeys(_NAMES, np.nan)
    totals = estimate.totals
    products, lagged, steps, last = np.zeros((4, 4)), 0.0, 0.0, np.zeros(0)
    for block in problem.linearised(estimate):
        # Standardising first keeps fourth powers in range, whatever the units.
        standardised = block.residuals / np.sqrt(estimate.deviance / totals.nobs)
        fitted = (block.eta - totals.mean) * np.sqrt(totals.weight / totals.uncentered_tss)
        table = np.stack([np.ones(standardised.size), standardised, standardised**2, fitted])
        products += np.einsum("ik,jk->ij", table, table)
        run = np.concatenate([last, standardised])
        lagged, steps = lagged + np.sum(run[1:] * run[:-1]), steps + np.sum(np.diff(run) ** 2)
        last = standardised[-1:]

    moments = products / totals.nobs
    mean, second, third, fourth = moments[0, 1], moments[1, 1], moments[1, 2], moments[2, 2]
    variance = second - mean**2
    skew = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    kurtosis = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
    jarque_bera = totals.nobs / 6 * (skew**2 + (kurtosis - 3) ** 2 / 4)
    joint = moments[2:, 2:] - np.outer(moments[0, 2:], moments[0, 2:])
    varies = joint[1, 1] > 1e-26 and joint[0, 0] > 1e-12
    breusch_pagan = totals.nobs * joint[0, 1] ** 2 / np.prod(np.diag(joint)) if varies else np.nan
    values = [steps / products[1, 1], lagged / products[1, 1], skew, kurtosis]
    values += [jarque_bera, special.chdtrc(2, jarque_bera)]
    values += [breusch_pagan, special.chdtrc(1, breusch_pagan)]
    return dict(zip(_NAMES, map(float, values), strict=True))


def press(estimate: Estimate, problem: Problem) -> float:
    """Return the leave-one-out sum of squares; it is infinite if a row has leverage one."""
    total = 0.0
    for block in problem.linearised(estimate, leverage=True):
        room = one_minus_leverage(block.leverage, 0.0)
        total += np.sum((block.residuals / room) ** 2) if room.all() else np.inf
    return float(total)
