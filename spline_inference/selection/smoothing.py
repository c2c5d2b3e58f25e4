"""The cubic smoothing spline as a procedure, under any noise."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.functionals import gauss_rule
from ..basis.penalty import Penalty
from ..core.errors import BoundaryWarning, InputError
from ..core.types import Array, Rows
from ..noise.complete import even_fit
from ..noise.joint import Joint
from ..noise.model import NoiseModel
from ..noise.rounds import round_the_mean, settled
from ..solve.banded import as_band, reduce_band
from ..solve.covariance import BandCovariance, RootCovariance
from ..solve.estimate import Estimate
from ..solve.least_squares import WIDEST_BAND, Reduced
from ..solve.penalised import PenalisedProblem, reml
from ..solve.problem import Problem
from .auto import one_curve
from .details import Details
from .procedure import Outcome, Procedure, Warm
from .smoothness import SETTINGS, Bins, SmoothingRows, choose_lam, thin_space, thinned


@dataclass(frozen=True)
class CubicSmoothing(Procedure):
    """Smooths at a given `lam`, `edf` or `rho`, or else where the criterion is least."""

    criterion: str = "gcv"
    lam: float | None = None
    edf: float | None = None
    rho: float | None = None

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        rows, lam, path = smoothing_rows(problem), self.lam, None
        warnings: tuple[BoundaryWarning, ...] = ()
        lam_per_rho = (np.ptp(rows.x) / (rows.x.size - 1)) ** 3 / (2 * np.mean(1 / rows.weights))
        if self.rho is not None:
            lam = self.rho * lam_per_rho
        elif self.edf is not None:
            lam = rows.lam_for_edf(self.edf)
        elif lam is None:
            sigma2 = rows.rough_scale(design) if self.criterion == "sure" else np.nan
            lam, path = choose_lam(rows, self.criterion, sigma2)
            warnings = tuple(map(BoundaryWarning, path.notes))
        details = Details(lam=float(lam), rho=float(lam / lam_per_rho))
        return Outcome(rows.fit(design, lam), path, details, warnings)

    def run_with_noise(
        self, problem: Problem, design: Design, model: NoiseModel, *, rng: Generator
    ) -> tuple[Outcome, Joint]:
        """The noise is estimated with the smoothness by REML, whatever then sets that."""
        joint = Joint.start(model, problem, partial(even_fit, one_curve(design, adaptive=False)))
        joint = round_the_mean(settled(joint))
        return self.run(joint.working, design, rng=rng), joint

    def compact(self, refit: Estimate, warm: Warm) -> tuple[Design, Array]:
        (times, more), (margin,) = SETTINGS.refit_knots, refit.design.margins
        space = thin_space(
            margin.space.breaks, margin.space.bounds, times * warm.outcome.estimate.edf + more
        )
        return Design.of_margin(replace(margin, space=space)), thinned(refit, space)


def smoothing_rows(problem: Problem) -> SmoothingRows:
    return problem.prepared(CorrelatedRows if problem.noise.correlated else SmoothingRows)


class CorrelatedRows(SmoothingRows):
    """Correlated rows have no state-space form in (value, slope), so they use B-splines."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        sample, bounds = problem.sample, (self.x[0], self.x[-1])
        for most in SETTINGS.correlated_knots:
            self.space = space = thin_space(self.x, bounds, most)
            rows = Rows(problem.whiten(space.rows(sample.x)))
            if as_band(rows, WIDEST_BAND)[1] is not None:
                break
        # The second derivative is linear, so two of Gauss's points an interval give the integral.
        places, weights = gauss_rule(space.breaks, *space.bounds, 2)
        root = space.rows(places, 2).multiply(np.sqrt(weights)[:, None])
        design = Design.of_margin(Margin("x", space)).with_penalties([Penalty.of(Rows(root))])
        factor = reduce_band(rows, problem.whiten(sample.endog - problem.totals.mean))
        data = Reduced(factor.to_sparse(), factor.effects, factor.ssr)
        self.solver = PenalisedProblem(design, data, problem.totals, space.size)

    def _fit(self, lam: float) -> Estimate:
        return self.solver.fit(
            np.log([np.clip(lam, self.interpolating, 1e4 * np.exp(self.ends[1]))])
        )

    def fit(self, design: Design, lam: float) -> Estimate:
        found = self._fit(lam)
        assert isinstance(found.bread, BandCovariance)
        wide = found.bread.triangle.band.shape[1] > WIDEST_BAND
        margin = replace(design.margins[0], space=replace(self.space, natural=True))
        return replace(
            found,
            design=Design.of_margin(margin, "ordinates", penalised=True),
            coefficients=found.coefficients + found.totals.mean,
            bread=RootCovariance(found.root) if wide else found.bread,
            edf=float(np.clip(found.edf, 2, self.x.size)),
        )

    def edf_at(self, log_lam: float) -> float:
        return self._fit(np.exp(log_lam)).edf

    def rough_scale(self, design: Design) -> float:
        return self._fit(choose_lam(self, "reml", np.nan)[0]).scale

    def bins(self, log_lam: float, each: int) -> Bins:
        return self.exact

    def score(self, bins: Bins, log_lams: Array, name: str, sigma2: float) -> Array:
        if name == "loocv":
            raise InputError(
                'criterion is "loocv", but the neighbours of a correlated row give its error away; '
                'use "reml".'
            )
        return np.transpose([self._score(log_lam, name, sigma2) for log_lam in log_lams])

    def _score(self, log_lam: float, name: str, sigma2: float) -> list[float]:
        found, totals = self._fit(np.exp(log_lam)), self.problem.totals
        ssr = max(found.deviance, totals.floor)
        if name != "reml":
            return [self.problem.criterion(name, ssr, found.edf, sigma2), found.edf, ssr]
        assert isinstance(found.bread, BandCovariance)
        penalty = np.exp(log_lam) * np.sum((self.solver.penalty.root @ found.coefficients) ** 2)
        log_determinant = found.bread.triangle.log_determinant - (self.space.size - 2) * log_lam
        return [reml(ssr + penalty, log_determinant, totals.nobs - 2), found.edf, ssr]
