"""The cubic smoothing spline."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..basis.design import Design
from ..basis.placement import SpaceOptions
from ..basis.taylor import TaylorSpace
from ..core.checks import Faults
from ..core.errors import BoundaryWarning, warn
from ..core.provenance import recorded
from ..core.sample import read_arrays
from ..inference.chain_covariance import ChainCovariance
from ..inference.estimate import Estimate
from ..resampling.searches import SmoothingSearch
from ..results.penalised import SmoothingResults
from ..selection.smoothness import SMOOTHING_CRITERIA, SmoothingProblem, choose_lam, lam_for_edf
from ..solve.ties import Pooled, pool
from .base import SplineModel


def pool_ties(endog: Any, exog: Any, weights: Any = None, *, missing: str = "raise") -> Pooled:
    """Replace the rows at each distinct x by their weighted mean.

    Parameters
    ----------
    endog, exog, weights, missing
        As in `SplineOLS`.

    Returns
    -------
    Pooled
        With ``endog``, ``exog`` (rising), ``weights`` and ``pure_error``.
    """
    with Faults() as faults:
        sample, axis, _ = read_arrays(endog, exog, weights, missing, faults)
        faults.require(
            sample is None or len(sample), "There are no usable rows; give at least one."
        )
    assert sample is not None and axis is not None
    y, x, totals, pure_error = pool(sample.endog, sample.x, sample.weights)
    return Pooled(y.copy(), axis.restore(x), totals.copy(), pure_error)


class SmoothingSpline(SplineModel):
    """The curve f that minimises ``sum(w (y - f)**2) + lam * integral(f''**2)``.

    It is a natural cubic spline with a knot at each distinct x. Time and memory are linear in
    the rows, and later fits of one model reuse its sorting and pooling.

    Parameters
    ----------
    endog, exog, weights, missing
        As in `SplineOLS`. There must be at least three distinct x.

    Examples
    --------
    >>> import spline_inference as si
    >>> data = si.datasets.load("diabetes")
    >>> round(si.SmoothingSpline(data.c_peptide, data.age).fit(rho=10).df_resid, 3)
    33.785
    """

    def __init__(
        self, endog: Any, exog: Any, *, weights: Any = None, missing: str = "raise"
    ) -> None:
        self._read_arrays(endog, exog, weights, missing, SpaceOptions(natural=True, fewest=3))

    @cached_property
    def _setup(self) -> SmoothingProblem:
        return SmoothingProblem(self.problem.source.whole(), self.problem.totals)

    @recorded
    def fit(
        self,
        *,
        lam: float | None = None,
        edf: float | None = None,
        rho: float | None = None,
        criterion: str | None = None,
        cov_type: str = "bayesian",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> SmoothingResults:
        """Fit at a given smoothness, or choose it. Give at most one of the first four options.

        Parameters
        ----------
        lam : float, optional
            The multiplier: 0 interpolates, and infinity gives the straight line.
        edf : float, optional
            The degrees of freedom, from 2 to the number of distinct x.
        rho : float, optional
            The smoothing parameter of NAG's G10ABF.
        criterion : {"gcv", "loocv", "reml", "sure"}, optional
            What to minimise over the whole range. GCV is the default.
        cov_type : str
            "bayesian", "frequentist", or a robust type of `SplineOLS.fit`.
        cov_kwds, use_t
            As in `SplineOLS.fit`.

        Returns
        -------
        SmoothingResults
        """
        setup = self._setup
        with Faults() as faults:
            faults.at_most_one(lam=lam, edf=edf, rho=rho, criterion=criterion)
            for name, value in (("lam", lam), ("rho", rho)):
                if value is not None and value != np.inf:
                    faults.number(name, value, 0)
            faults.number("edf", 2 if edf is None else edf, 2, setup.x.size)
            criterion = str(criterion or "gcv").lower()
            faults.choice("criterion", criterion, SMOOTHING_CRITERIA)
        errors, path = self.error_model(cov_type, cov_kwds, use_t, penalised=True), None
        lam_per_rho = (np.ptp(setup.x) / (setup.x.size - 1)) ** 3 / (2 * np.mean(1 / setup.weights))
        if rho is not None:
            lam = rho * lam_per_rho
        elif edf is not None:
            lam = lam_for_edf(setup, edf)
        elif lam is None:
            sigma2 = self.noise_variance() if criterion == "sure" else np.nan
            lam, end, path = choose_lam(setup, criterion, sigma2)
            if end:
                side, shape = (
                    ("smooth", "a straight line") if end > 0 else ("rough", "through the points")
                )
                note = (
                    f"{criterion.upper()} is best at the {side} end of its range, so the fit is "
                    f"nearly {shape}; if that is not plausible, try another criterion, or give edf."
                )
                path.notes.append(note)
                warn(note, BoundaryWarning)
        facts = {"lam": float(lam), "rho": float(lam / lam_per_rho)}
        estimate = self._estimate(lam)
        search = SmoothingSearch(self.problem, self.design, criterion, estimate.edf)
        return self._results(SmoothingResults, estimate, errors, path, facts, search)

    def _estimate(self, lam: float) -> Estimate:
        setup = self._setup
        x, y, weights = setup.x, setup.y, setup.weights
        bread = ChainCovariance(x, weights, max(lam, setup.interpolating))
        taylor = bread.fit(y)
        fitted = np.append(taylor[::4], np.polyval(taylor[:-5:-1], x[-1] - x[-2]))
        ssr = setup.exact.within + float(np.sum(weights * (y - fitted) ** 2))
        edf = float(np.clip(np.sum(bread.chain.covariances[0, 0] * weights), 2, x.size))
        if edf > x.size - 1e-6:
            # With no smoothing left the two covariances agree, and this one loses no digits.
            bread = ChainCovariance(x, weights, bread.lam, weights)
        space = TaylorSpace.smoothest(x, 3, natural=True)
        design = Design.of_margin(replace(self.design.margins[0], space=space), "ordinates")
        edf = edf if lam else x.size
        return Estimate.plain(design, setup.add_line(taylor), bread, ssr, edf, setup.totals)
