"""Geometrically designed splines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..basis.placement import SpaceOptions
from ..core.checks import Faults, show
from ..core.limits import MAX_DEGREE
from ..core.provenance import recorded
from ..inference.sandwich import ErrorModel
from ..resampling.searches import GeDSSearch
from ..results.geds import FitsByDegree, GeDSResults
from ..selection import geds
from ..selection.path import SearchPath
from ..solve.ties import pool
from .base import SplineModel


class GeDS(SplineModel):
    """Knots placed where the residuals of a broken line cluster, then averaged for a smooth fit.

    The method is that of Kaishev, Dimitrova, Haberman and Verrall (2004).

    Parameters
    ----------
    endog, exog, bounds, weights, missing
        As in `SplineOLS`.

    Examples
    --------
    >>> import spline_inference as si
    >>> data = si.datasets.load("titanium")
    >>> si.GeDS(data.heat, data.temperature).fit(degree=2).knots.round(1).tolist()
    [824.4, 860.4, 883.6, 915.9, 949.9]
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        bounds: Any = None,
        weights: Any = None,
        missing: str = "raise",
    ) -> None:
        self._read_arrays(endog, exog, weights, missing, SpaceOptions(degree=1, bounds=bounds))

    @recorded
    def fit(
        self,
        *,
        alpha_exit: float = 0.9,
        beta: float = 0.5,
        q: int = 2,
        stop: str = "ratio",
        degree: int | None = None,
        refine: bool = False,
        knot_rule: str = "averaging",
        sure_factor: float = 2,
        sigma2: float | None = None,
        gcv_df: Callable[[int], float] | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> GeDSResults:
        """Insert knots into a broken line (stage A), and fit a smoother spline on it (stage B).

        Parameters
        ----------
        alpha_exit : float
            Stop when `q` more knots leave more than this share of the residual sum. Raise it
            to 0.99 or 0.999 for a wiggly curve or many rows.
        beta : float
            The weight of a cluster's mean residual, against its length, from 0 to 1.
        q : int
            How many steps the stopping rule looks back.
        stop : {"ratio", "gcv", "sure"}
            The stopping rule.
        degree : int, optional
            By default the best of 1 to 3 by GCV.
        refine : bool
            Then move the knots to the nearest least-squares optimum.
        knot_rule : {"averaging", "uniform", "chord", "centripetal"}
            How stage B gets its knots from the polygon.
        sure_factor, sigma2 : float, optional
            The paper's D, and the error variance, for ``stop="sure"``.
        gcv_df : callable, optional
            The paper's d(k) for ``stop="gcv"``; by default k + 1.
        cov_type, cov_kwds, use_t
            As in `SplineOLS.fit`.

        Returns
        -------
        GeDSResults
        """
        with Faults() as faults:
            faults.number("alpha_exit", alpha_exit, 0, 1)
            faults.number("beta", beta, 0, 1)
            faults.integer("q", q, 1)
            faults.choice("stop", stop, ("ratio", "gcv", "sure"))
            faults.integer("degree", 1 if degree is None else degree, 1, MAX_DEGREE)
            faults.flag("refine", refine)
            faults.choice("knot_rule", knot_rule, geds.KNOT_RULES)
            faults.number("sure_factor", sure_factor, 0)
            faults.number("sigma2", 0 if sigma2 is None else sigma2, 0)
            faults.require(
                gcv_df is None or callable(gcv_df),
                f"gcv_df is {show(gcv_df)}; give a function like lambda k: 3 * k + 1.",
            )
        errors = self.error_model(cov_type, cov_kwds, use_t)
        if sigma2 is None:
            sigma2 = self.noise_variance() if stop == "sure" else np.nan
        settings = geds.Insertion(alpha_exit, beta, q, stop, sure_factor, sigma2, gcv_df)
        sample, totals, (margin,) = (
            self.problem.source.whole(),
            self.problem.totals,
            self.design.margins,
        )
        pooled = pool(sample.endog, sample.x, sample.weights)
        polygon, steps, kept = geds.insert_knots(pooled, margin.space.bounds, settings, totals)
        path = geds.insertion_path(steps, kept, settings, margin.axis.restore)
        search = GeDSSearch(self.problem, self.design, settings, knot_rule, degree, refine)
        if degree is None:
            best, scores = geds.best_fit(pooled, polygon, knot_rule, totals)
            degree, listed = (
                best.space.degree,
                ", ".join(f"degree {d}: {gcv:.5g}" for d, gcv in scores.items()),
            )
            path.notes.append(f"Degree {degree} has the least GCV ({listed}).")
        build = partial(self._stage_b, polygon, search, errors, path, pooled.exog.size)
        fits = FitsByDegree(build, max(degree, 3))
        fits[degree].search = search
        return fits[degree]

    def _stage_b(
        self,
        polygon: geds.Polygon,
        search: GeDSSearch,
        errors: ErrorModel,
        path: SearchPath,
        distinct: int,
        degree: int,
    ) -> GeDSResults:
        design = self.design.with_space(polygon.space(degree, search.rule))
        facts, search = (
            {"polygon": [polygon.x.tolist(), polygon.y.tolist()]},
            replace(search, degree=degree),
        )
        if search.refine and geds.can_refine(design.margins[0].space, distinct):
            return self._free_knots(GeDSResults, design, errors, 0, None, path, facts, search)
        if search.refine:
            path = replace(
                path, notes=[*path.notes, "There are no knots to refine, or too few rows."]
            )
        return self.least_squares(GeDSResults, design, errors, path, facts, search)
