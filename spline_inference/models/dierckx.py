"""Dierckx's spline: the smoothest that meets a target for the residual sum."""

from typing import Any

import numpy as np

from ..basis.placement import SpaceOptions
from ..core.checks import Faults
from ..core.provenance import recorded
from ..inference.covariance import banded_covariance
from ..inference.estimate import Estimate
from ..resampling.searches import DierckxSearch
from ..results.penalised import DierckxResults
from ..selection.dierckx import KnotSequence
from ..solve.ties import pool
from .base import SplineModel


class DierckxSpline(SplineModel):
    """The spline with the least squared jumps of its top derivative, among those with ``ssr <= s``.

    Parameters
    ----------
    endog, exog, bounds, weights, missing
        As in `SplineOLS`. Weights multiply squared residuals; SciPy's multiply the residuals.
    degree : int
        From 1 to 19.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        degree: int = 3,
        bounds: Any = None,
        weights: Any = None,
        missing: str = "raise",
    ) -> None:
        options = SpaceOptions(degree=degree, bounds=bounds, lowest_degree=1)
        self._read_arrays(endog, exog, weights, missing, options)

    @recorded
    def fit(
        self,
        *,
        s: float | None = None,
        knot_rule: str = "adaptive",
        cov_type: str = "bayesian",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> DierckxResults:
        """Add knots until the target can be met, then smooth until it is just met.

        Parameters
        ----------
        s : float, optional
            The target for the weighted residual sum. By default GCV chooses it. With weights
            that are true inverse variances, a target near the number of rows is usual.
        knot_rule : {"adaptive", "even"}
            Split the interval that fits worst, or spread the knots evenly by rank as in 1975.
        cov_type, cov_kwds, use_t
            As in `SmoothingSpline.fit`.

        Returns
        -------
        DierckxResults
        """
        sample, totals = self.problem.source.whole(), self.problem.totals
        pooled, space = pool(sample.endog, sample.x, sample.weights), self.design.margins[0].space
        with Faults() as faults:
            faults.choice("knot_rule", knot_rule, ("adaptive", "even"))
            if s is not None and faults.number("s", s, 0):
                faults.require(
                    s >= pooled.pure_error * (1 - 1e-9) - totals.rounding,
                    f"s is {s:g}, which no curve can reach: rows with the same x differ. The least "
                    f"target is {pooled.pure_error:.10g}.",
                )
        errors = self.error_model(cov_type, cov_kwds, use_t, penalised=True)
        search = DierckxSearch(self.problem, self.design, knot_rule, s)
        sequence = KnotSequence(pooled, np.array(space.bounds), space.degree, knot_rule, totals)
        s, path = sequence.target_by_gcv(self.noise_variance()) if s is None else (float(s), None)
        found = sequence.smooth(s)
        estimate = Estimate.plain(
            self.design.with_space(found.penalty.fit.space),
            found.factor.coefficients,
            banded_covariance(found.factor),
            found.ssr,
            found.edf,
            totals,
        )
        path = path or sequence.knot_path(s, found.tried)
        return self._results(
            DierckxResults, estimate, errors, path, {"s": s, "status": found.status}, search
        )
