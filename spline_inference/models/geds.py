"""Geometrically designed splines."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..basis.placement import SpaceOptions
from ..core.checks import Faults, show
from ..core.limits import MAX_DEGREE
from ..core.provenance import recorded
from ..fitting import sources
from ..results.geds import GeDSResults
from ..selection import geds
from .base import SplineModel

__all__ = ["GeDS"]


class GeDS(SplineModel[GeDSResults]):
    """Knots placed where the residuals of a broken line cluster, then averaged for a smooth fit.

    Parameters
    ----------
    endog, exog, bounds, weights, missing
        As in `SplineOLS`.

    Notes
    -----
    The broken line serves as the control polygon of the smoother spline. Standard errors treat the
    knots as given, unless you ask for ``post_selection=True``. See :doc:`/docs/geds`.

    References
    ----------
    Kaishev, V. K., Dimitrova, D. S., Haberman, S. and Verrall, R. J. (2004). Automatic, computer
    aided geometric design of free-knot, regression splines. Statistical Research Paper 24, City
    University London.

    Examples
    --------
    >>> import spline_inference as si
    >>> data = si.datasets.load("titanium")
    >>> si.GeDS(data.heat, data.temperature).fit(degree=2).knots.round(1).tolist()
    [824.4, 860.4, 883.6, 915.9, 949.9]
    """

    _results = GeDSResults
    _commands: ClassVar = {"geds": "fit"}

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        bounds: Any = None,
        weights: Any = None,
        missing: str = "raise",
    ) -> None:
        options = SpaceOptions(degree=1, bounds=bounds)
        self._spec = sources.from_arrays(type(self), endog, exog, weights, missing, options)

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

        Examples
        --------
        >>> import spline_inference as si
        >>> data = si.datasets.load("titanium")
        >>> fit = si.GeDS(data.heat, data.temperature).fit()
        >>> [round(fit.by_degree[degree].ssr, 3) for degree in (1, 2, 3)]
        [0.026, 0.029, 0.343]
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
        spec = self._spec
        if sigma2 is None:
            sigma2 = spec.problem.rough_scale(spec.design) if stop == "sure" else np.nan
        insertion = geds.Insertion(alpha_exit, beta, q, stop, sure_factor, sigma2, gcv_df)
        procedure = geds.GeometricDesign(insertion, knot_rule, degree, refine)
        return self._run(procedure, spec.cov_type(cov_type, cov_kwds, use_t))
