"""Penalised least squares, in which a penalty adds rows, and its restricted likelihood."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, sparse

from ..basis.design import Design
from ..core.totals import Totals
from ..core.types import Array, scaled_rows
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


def log_marginal(reml_value: float, df: float, totals: Totals) -> float:
    """Return `reml` with its constants, so that it compares across designs and across noise.

    What the penalty leaves free has a flat prior of density one.
    """
    return float(reml_value + df * (np.log(2 * np.pi / df) + 1) - totals.log_weight)


class PenalisedProblem:
    """The fits of one design at any theta."""

    def __init__(
        self, design: Design, reduced: Reduced, totals: Totals, widest: int = WIDEST_BAND
    ) -> None:
        self.design, self.penalty, self.data, self.totals = design, design.penalty, reduced, totals
        self._rows = sparse.vstack([self.penalty.root, reduced.rows], format="csr")
        self._response = np.append(np.zeros(self.penalty.root.shape[0]), reduced.response)
        # One spline with no constraint keeps its band, so that the time is linear in its size.
        free = design.one_spline and design.margins[0].space.free_columns.size == design.size
        self._first, self._band = as_band(self._rows, widest if free else 0)
        self._order = np.argsort(self._first, kind="stable")

    def augmented(self, theta: Array) -> Estimate:
        """Fit the data and the penalty's rows together. That deviance includes the penalty."""
        lams = np.exp(self.penalty.log_lams(theta))
        roots = np.append(np.sqrt(lams), np.ones(self.data.response.size))
        rest = self.data.remainder
        if self._band is None:
            rows = scaled_rows(roots, self._rows)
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


def falling_root(
    function: Callable[[float], float], start: float, tolerance: float = 1e-11
) -> float:
    """Return the root of a falling function of a logarithm, or the far end of the search for it."""
    function = cache(function)
    step = 1.0 if function(start) > 0 else -1.0
    for _ in range(8):
        if function(start + step) * step <= 0:
            return float(optimize.brentq(function, start, start + step, xtol=tolerance))
        start, step = start + step, np.clip(2 * step, -32, 32)
    return start
