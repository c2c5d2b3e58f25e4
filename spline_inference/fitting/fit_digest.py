"""The statistics that need a fit's rows. Each is computed once, and kept in its `Digest`."""

from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..basis.design import Design
from ..core.errors import (
    InputError,
)
from ..core.sample import Sample
from ..core.totals import Totals
from ..core.types import Array
from ..inference.diagnostics import residual_diagnostics
from ..inference.extent import Extent
from ..inference.nested import overall_test
from ..inference.shares import term_variances
from ..noise.checks import MOST_ROWS, residual_checks
from ..noise.rounds import fixed_noise
from ..noise.symptoms import noise_symptoms
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from .digest import landmarks_of, typical_values
from .fit_state import FitState
from .goodness_of_fit import family_statistics
from .linearity import AdditiveLinearity, Linearity


class DigestedFit(FitState):
    """The part of `Fit` that fills in its digest."""

    def family_statistics(self) -> dict[str, float]:
        if self.digest.family is None and isinstance(self.problem, Reweighted):
            self.digest.family = family_statistics(self.estimate, self.problem)
        return self.digest.family or {}

    def diagnostics(self) -> dict[str, float] | None:
        if self.digest.diagnostics is None and self.has_rows:
            estimate = self.estimate
            if self.family and estimate.testable:
                totals = reduce(Totals.merge, map(Totals.of, self.whitened.source.blocks()))
                estimate = replace(estimate, totals=totals, deviance=float(totals.nobs))
            self.digest.diagnostics = residual_diagnostics(estimate, self.whitened)
        return self.digest.diagnostics

    def checks(self) -> dict[str, Any] | None:
        if self.digest.checks is None and self.problem.in_memory and self.estimate.testable:
            in_time = self.cov_type.lag_weights is not None or self.whitened.noise.correlated
            observed = self.spec.observed.endog, self.outliers
            self.digest.checks = residual_checks(self.estimate, self.whitened, *observed, in_time)
        return self.digest.checks

    def noise_symptoms(self) -> list[str]:
        """Return the kinds of noise that the residuals show, if the fit has none."""
        if (
            self.digest.doubts is None
            and self.has_rows
            and not (self.noise.kinds or self.noise.tails)
        ):
            self.digest.doubts = noise_symptoms(
                self.estimate, self.whitened, self.diagnostics() or {}, self.checks()
            )
        return self.digest.doubts or []

    def overall(self) -> list[float]:
        """Return the F of the whole fit and its p-value, with its df if they are not the fit's."""
        smoother = self.estimate.design.is_smoother
        if self.digest.overall is None and smoother and self.cov_type.robust:
            self.digest.overall = self.linearity.test(None, against_none=True).numbers
        elif self.digest.overall is None:
            test = overall_test(self.estimate, self.problem, self.cov_type)
            self.digest.overall = [test.statistic, test.pvalue]
        return self.digest.overall

    def has_constant(self) -> bool:
        if self.digest.has_constant is None:
            design = self.estimate.design
            constant = self.problem.constant(design) if self.has_rows else design.constant
            self.digest.has_constant = constant is not None
        return self.digest.has_constant

    def sigma2(self) -> float:
        """Return an error variance that does not depend on the model chosen, for SURE."""
        if self.digest.sigma2 is None:
            largest = self.spec.searched or self.spec.design
            # A smoother has no largest design, so it takes differences of neighbouring rows. Those
            # understate the variance if the errors are correlated.
            by_differences = largest.is_smoother and not self.problem.noise.correlated
            if largest.penalised and not by_differences:
                self.digest.sigma2 = self.estimate.scale
            else:
                self.digest.sigma2 = self.problem.rough_scale(largest)
        return self.digest.sigma2

    def term_variances(self) -> dict[str, float]:
        return term_variances(self.estimate.design, self.estimate.coefficients, self.spec.problem)

    def typical(self) -> dict[str, list[float]]:
        if self.digest.typical is None and self.problem.in_memory:
            rows, counts = self.problem.sample, self.observation_counts
            self.digest.typical = typical_values(self.estimate.design, rows, counts)
        return self.digest.typical or {}

    def landmarks(self) -> dict[str, list[float]]:
        if self.digest.landmarks is None and self.has_rows:
            self.digest.landmarks = self._landmarks_among(self.spec.problem.thinned(MOST_ROWS))
        return self.digest.landmarks or {}

    def _landmarks_among(self, rows: Sample) -> dict[str, list[float]]:
        keys = (key for key in self.estimate.design.fixed_keys if rows.inputs[key].ndim == 1)
        return {key: landmarks_of(rows, key, bool(self.spec.levels(key))) for key in keys}

    def values_of(self, key: str) -> Array:
        """Return an input, with a value for each of the user's rows."""
        return self.problem.sample.inputs[key]

    def extent(self, key: str) -> Extent | None:
        known = self.digest.extents
        if key not in known and self.problem.in_memory:
            known[key] = np.vstack(Extent.of(self.values_of(key)))
        return Extent(known[key][0], known[key][1], known[key][2:]) if key in known else None

    @property
    def linearity(self) -> Linearity:
        """The tests that a curve is a straight line, or has no effect."""
        path, stored_tests = self.outcome.path, self.digest.linearity
        fit = self.marginal or self
        was_chosen = bool(path and path.chose)
        fitted = fit.estimate, fit.problem, self.cov_type, self.noise
        search = was_chosen, fit.start, stored_tests, fit._noise_around
        if (term_fits := self.outcome.details.terms) and path is None:
            return AdditiveLinearity(*fitted, *search, term_fits)
        return Linearity(*fitted, *search)

    def _noise_around(self, design: Design) -> Problem:
        """Return the working rows with the noise re-estimated around another design.

        They are used only if their autocorrelation is lower than that of the fit's.
        """
        if not self.spec.noise or self.spec.noise.rho is not None or self.noise.tails:
            return self.problem
        model = replace(self.spec.noise, required=self.noise.kinds, optional=())
        with suppress(InputError):  # It may leave too few degrees of freedom.
            joint = fixed_noise(model, self.spec.problem, design)
            if joint.whitening.rho.sum() < self.noise.rho.sum():
                return joint.working
        return self.problem
