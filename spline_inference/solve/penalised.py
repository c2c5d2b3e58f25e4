"""Penalised least squares, in which a penalty adds rows, and its restricted likelihood."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, sparse

from ..basis.design import Design
from ..core.totals import Totals
from ..core.types import Array
from .banded import BandedFactor, as_band
from .covariance import BandCovariance
from .estimate import Estimate
from .least_squares import WIDEST_BAND, Reduced, solve


def reml(penalised_deviance: Any, log_determinant: Any, df: float) -> Any:
    """Return -2 log of the restricted likelihood, with the scale profiled out, less a constant.

    For the penalty S, `log_determinant` is log|X'X + S| - log|S|+, and `df` is the number of rows
    less the dimension that S leaves free.
    """
    return df * np.log(penalised_deviance) + log_determinant


class PenalisedProblem:
    """The fits of one design at any theta."""

    def __init__(self, design: Design, reduced: Reduced, totals: Totals) -> None:
        self.design, self.penalty, self.data, self.totals = design, design.penalty, reduced, totals
        self._rows = sparse.vstack([self.penalty.root, reduced.rows], format="csr")
        self._response = np.append(np.zeros(self.penalty.root.shape[0]), reduced.response)
        # One spline with no constraint keeps its band, so that the time is linear in its size.
        free = design.one_spline and not design.margins[0].space.natural
        self._first, self._band = as_band(self._rows, WIDEST_BAND if free else 0)
        self._order = np.argsort(self._first, kind="stable")

    def augmented(self, theta: Array) -> Estimate:
        """Fit the data and the penalty's rows together. That deviance includes the penalty."""
        lams = np.exp(self.penalty.log_weights @ theta)
        roots = np.append(np.sqrt(lams), np.ones(self.data.response.size))
        rest = self.data.remainder
        if self._band is None:
            rows = sparse.diags_array(roots) @ self._rows
            return solve(self.design, Reduced(rows, self._response, rest), self.totals)
        order, size = self._order, self.design.size
        values = (self._band * roots[:, None])[order]
        factor = BandedFactor.of(self._first[order], values, self._response[order], size)
        bread = BandCovariance(factor)
        return Estimate(
            self.design, factor.coefficients, bread, rest + factor.ssr, size, self.totals
        )

    def added_deviance(self, coefficients: Array) -> float:
        """Return the deviance, less the part that no coefficients could remove."""
        return float(np.sum((self.data.response - self.data.rows @ coefficients) ** 2))

    def fit(self, theta: Array) -> Estimate:
        found = self.augmented(theta)
        deviance = self.data.remainder + self.added_deviance(found.coefficients)
        edf = float(found.bread.variances(self.data.rows).sum())
        return replace(found, deviance=deviance, edf=edf, effects=None)

    def restricted(self, theta: Array) -> tuple[float, Array]:
        """Return `reml` and its gradient, for a banded design whose penalty rows p are independent.

        Its derivative in log(lam[i]) is lam[i] (df (p c)^2 / deviance + p V p') - 1.
        """
        found, root = self.augmented(theta), self.penalty.root
        log_lams = self.penalty.log_weights @ theta
        df = max(self.totals.nobs - (found.edf - log_lams.size), 1)
        deviance = max(found.deviance, self.totals.floor)
        assert isinstance(found.bread, BandCovariance)
        log_determinant = 2 * np.log(np.abs(found.bread.triangle.band[:, 0])).sum() - log_lams.sum()
        each = df * (root @ found.coefficients) ** 2 / deviance + found.bread.variances(root)
        gradient = (np.exp(log_lams) * each - 1) @ self.penalty.log_weights
        return float(reml(deviance, log_determinant, df)), gradient


def falling_root(
    function: Callable[[float], float], start: float, tolerance: float = 1e-11
) -> float:
    """Return the root of a falling function of a logarithm, or the far end of the search for it."""
    function = functools.cache(function)
    step = 1.0 if function(start) > 0 else -1.0
    for _ in range(8):
        if function(start + step) * step <= 0:
            return float(optimize.brentq(function, start, start + step, xtol=tolerance))
        start, step = start + step, np.clip(2 * step, -32, 32)
    return start
