"""One call, with nothing to tune."""

from typing import Any

import numpy as np

from ..basis.placement import SpaceOptions
from ..core.provenance import recorded
from ..inference.covariance import RootCovariance
from ..inference.estimate import Estimate
from ..resampling.searches import AutoSearch
from ..results.auto import AutoResults
from ..selection.auto import story
from ..selection.auto.average import find_average, in_bounds
from ..selection.auto.cells import Cells
from ..solve.compression import embed_space
from .base import SplineModel


class AutoSpline(SplineModel):
    """The most accurate curve that we can give, for smooth shapes and for kinks and jumps alike.

    It averages splines whose penalty varies along x with splines whose knots were searched for,
    weighing each by its estimated risk. It is deterministic, and the same in any units.

    Parameters
    ----------
    endog, exog, weights, missing
        As in `SplineOLS`.

    Examples
    --------
    >>> import spline_inference as si
    >>> rng = np.random.default_rng(0)
    >>> x = np.linspace(0, 1, 200)
    >>> y = x + (x > 0.6) + rng.normal(0, 0.05, 200)  # simulated
    >>> si.AutoSpline(y, x).fit().features.x.round(2).tolist()
    [0.6]
    """

    def __init__(
        self, endog: Any, exog: Any, *, weights: Any = None, missing: str = "raise"
    ) -> None:
        self._read_arrays(endog, exog, weights, missing, SpaceOptions(degree=1))

    @recorded
    def fit(
        self, *, cov_type: str = "bayesian", cov_kwds: Any = None, use_t: bool | None = None
    ) -> AutoResults:
        """Find the curve.

        Parameters
        ----------
        cov_type, cov_kwds, use_t
            As in `SmoothingSpline.fit`. They change the standard errors, and not the curve.

        Returns
        -------
        AutoResults
        """
        errors = self.error_model(cov_type, cov_kwds, use_t, penalised=True)
        sample, totals = self.problem.source.whole(), self.problem.totals
        bounds = self.design.margins[0].space.bounds
        cells = Cells.of_problem(self.problem, bounds)
        average = find_average(cells)
        space, coefficients = average.curve(bounds, totals.mean)

        # An average of linear smoothers is one too, with the average of their covariances.
        roots, disagreement, edf = [], [], 0.0
        for weight, member in average.members:
            embedding = embed_space(in_bounds(member.space, bounds), space)
            roots.append(np.sqrt(weight / cells.weight_unit) * (embedding @ member.root))
            curve = totals.mean + cells.y_unit * (embedding @ member.coefficients)
            disagreement.append(np.sqrt(weight) * (curve - coefficients))
            edf += weight * member.edf
        misses = (b.whiten(b.endog - space.local(b.x).dot(coefficients)) for b in sample.blocks())
        ssr = float(sum(np.sum(own**2) for own in misses))
        bread = RootCovariance(np.hstack(roots))
        estimate = Estimate.plain(
            self.design.with_space(space), coefficients, bread, ssr, edf, totals
        )
        found = story.features(average, bounds)
        facts = {"features": found, "disagreement": np.column_stack(disagreement)}
        search = AutoSearch(self.problem, self.design, average)
        return self._results(
            AutoResults, estimate, errors, story.record(average, found), facts, search
        )
