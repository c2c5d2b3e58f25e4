"""The problem of a likelihood of several predictors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...basis.design import Design
from ...basis.predictors import PREDICTOR, Predictor
from ...basis.terms import Term
from ...core.errors import InputError
from ...core.sample import RowSource, Sample
from ...core.totals import Totals
from ...core.types import Array, Rows
from ..condensed import predictor
from ..coupled import CoupledProblem
from ..covariance import RootCovariance
from ..estimate import Estimate
from ..likelihoods import Likelihood, Ordinal
from ..likelihoods.likelihood import LocationScale
from ..loss import Loss
from ..problem import Problem
from .loss import WIDEST_SPREAD, StackedLoss
from .whitening import as_stacked, by_predictor, unit_totals

# After Fisher's scoring, which converges only linearly.
_NEWTON_STEPS = 6
# As a share of the sd of y, a spread that is far below any that a fit can have.
_RESOLUTION = np.exp(-WIDEST_SPREAD - 2)


def _stacked_rows(likelihood: Likelihood, given: Sample, weights: Any, offsets: Array) -> Sample:
    """Return each observation once for each predictor that it depends on."""
    numbers, observations = likelihood.predictors_of(given.endog), np.arange(len(given))
    rows = replace(given, weights=weights, index=None).take(observations.repeat(likelihood.width))
    extras = {**rows.extras, "offset": as_stacked(offsets[numbers, observations])}
    inputs = {**rows.inputs, PREDICTOR: as_stacked(numbers.astype(float))}
    return replace(rows, inputs=inputs, extras=extras, used=given.used)


def likelihood_weights(likelihood: Likelihood, given: Sample) -> Array:
    """Return how many times each observation counts."""
    if isinstance(likelihood, LocationScale) and likelihood.has_precision_weights:
        return np.asarray(given.frequencies * np.ones(len(given)))
    return given.full_weights


def offsets_of(likelihood: Likelihood, given: Sample) -> Array:
    return likelihood.offsets(given.offset + np.zeros(len(given)), given.variance_weights)


@dataclass(eq=False)
class StackedProblem(CoupledProblem):
    loss: StackedLoss

    @classmethod
    def of(cls, likelihood: Likelihood, given: Sample, name: str) -> "StackedProblem":
        y, weights = given.endog, likelihood_weights(likelihood, given)
        likelihood.check(y, name)
        if not np.ptp(y):
            raise InputError(
                f"{name} has one value in every row, so there is no distribution to fit."
            )
        offsets = offsets_of(likelihood, given)
        levels = likelihood.start(y, weights) - offsets @ weights / weights.sum()
        log_resolution = 0.0 if likelihood.is_discrete else float(np.log(_RESOLUTION * y.std()))
        loss = StackedLoss(
            link=likelihood.link,
            likelihood=likelihood,
            levels=tuple(levels.tolist()),
            log_resolution=log_resolution,
        )
        return cls(_stacked_rows(likelihood, given, weights, offsets), loss, name=name, given=given)

    def with_rows(self, source: RowSource, totals: Totals | None = None) -> "StackedProblem":
        if source is self.source and totals is None:
            return self
        return StackedProblem(source, self.loss, _totals=totals, name=self.name)

    @property
    def observations(self) -> Sample:
        return self.given_rows

    @property
    def totals(self) -> Totals:
        if self._totals is None:
            self._totals = unit_totals(self.sample, self.loss.width)
        return self._totals

    @cached_property
    def informative_rows(self) -> float:
        return float(self.sample.full_weights.sum() / self.loss.width)

    @cached_property
    def level(self) -> Any:
        """Constant predictors that are near the best, at the stacked rows."""
        return np.array(self.loss.levels)[self.sample.inputs[PREDICTOR].astype(int)]

    @cached_property
    def saturated(self) -> float:
        if not self.loss.log_resolution:
            return 0.0
        return -self.loss.log_resolution * self.informative_rows

    @cached_property
    def working_variances(self) -> tuple[float, ...]:
        """For each predictor, the variance of its working response round the constants."""
        information = self.loss.derivatives(self.sample, self.level).information.sum(axis=-1)
        if isinstance(self.loss.likelihood, Ordinal):
            # Its terms move all the predictors at once.
            return (self.informative_rows / information.sum(),)
        return tuple(self.informative_rows / information.diagonal())

    def flat(self, design: Design) -> Array:
        coefficients = np.zeros(design.size)
        for number, level in enumerate(self.loss.levels):
            if (constant := design.alias(Term("", predictor=Predictor(number)))) is not None:
                coefficients += level * constant[:, 0]
        return coefficients

    def ceiling(self, design: Design) -> float:
        flat = self.flat(design)
        has_constants = np.allclose(predictor(design, flat, self.sample), self.level)
        return self.deviance_of(design, flat) if has_constants else np.inf

    def deviance_of(self, design: Design, coefficients: Array) -> float:
        return float(self.loss.deviance(self.sample, predictor(design, coefficients, self.sample)))

    def has_run_away(self, deviance: float, before: float, edf: float, leeway: float) -> bool:
        """Whether the deviance rose by more than stiffer curves explain: twice the edf."""
        return not deviance < before + 2 * leeway * edf

    def _at_predictor(self, eta: Array) -> Problem:
        rows, noise, _ = self.loss.working_block(self.sample, eta)
        return Problem(rows, Loss(1.0), noise, self.totals)

    @cached_property
    def at_start(self) -> Problem:
        return self._at_predictor(self.level)

    def at(self, design: Design, coefficients: Array) -> Problem:
        return self._at_predictor(predictor(design, coefficients, self.sample))

    def _compressed_at(self, design: Design, coefficients: Array) -> tuple:
        deviance = self.deviance_of(design, coefficients)
        working = self.at(design, coefficients) if np.isfinite(deviance) else None
        if working is None or not np.isfinite(working.sample.endog).all():
            return None, self.totals, design, np.full(2, np.inf)
        return working.compressed(design), self.totals, working.layout, np.full(2, deviance)

    def _blocks(self, design: Design, coefficients: Array) -> Iterator[tuple[Sample, Rows, Array]]:
        """Yield whole observations, with their design and their predictors."""
        width = self.loss.width
        for rows in self.sample.blocks(max(design.block_rows // width, 1) * width):
            table = design.rows_at(rows.inputs, len(rows))
            yield rows, table, table @ coefficients

    def _newton(self, design: Design, coefficients: Array, root: Array) -> tuple[Array, Array]:
        """Return a root of the inverse of the observed information, and the score in that basis.

        The work is done in the basis `root`, in which the expected information is the identity.
        """
        information, score = np.zeros((root.shape[1],) * 2), np.zeros(root.shape[1])
        for rows, table, eta in self._blocks(design, coefficients):
            y, predictors, weights = self.loss.unstacked(rows, eta)
            observed = weights * self.loss.likelihood.observed_information(y, predictors)
            columns = by_predictor((table @ root).T, self.loss.width)
            information += np.sum(np.einsum("jkn,kcn->jcn", observed, columns) @ columns.mT, axis=0)
            score += as_stacked(self.loss.derivatives(rows, eta).score) @ table @ root
        values, directions = np.linalg.eigh(information)
        # Short of an optimum a direction may have none, and keeps the expected information.
        change = directions / np.sqrt(np.where(values > 1e-8, values, 1))
        return root @ change, score @ change

    def fit(
        self, design: Design, theta: Array | None = None, start: Array | None = None
    ) -> Estimate:
        """Fit by Fisher scoring, then Newton's method. The covariance uses observed information."""
        scored = super().fit(design, start=start)
        coefficients = scored.coefficients
        deviance = self.deviance_of(design, coefficients)
        least_gain = self.tolerance(False).gain
        steps_left = _NEWTON_STEPS
        while True:
            root, effects = self._newton(design, coefficients, scored.root)
            trial = coefficients + root @ effects
            gain = effects @ effects  # The predicted fall in the deviance.
            if not steps_left or gain < 1e-4 * least_gain:
                break
            trial_deviance = self.deviance_of(design, trial)
            if not trial_deviance <= deviance + least_gain:
                break
            coefficients, deviance = trial, trial_deviance
            steps_left -= 1
        return replace(
            scored,
            coefficients=coefficients,
            bread=RootCovariance(root),
            deviance=deviance,
            converged=scored.converged or bool(gain < least_gain),
        )

    def null_deviance(self, design: Design) -> float:
        """Return the deviance with a constant for each of a design's predictors."""
        tags = {term.predictor for term in design.terms if term.predictor and not term.penalised}
        return self.fit(Design(tuple(Term("", predictor=tag) for tag in sorted(tags)))).deviance

    def information(self, estimate: Estimate) -> Rows:
        blocks = (working.block.whiten(working.rows) for working in self.linearised(estimate))
        return Rows(sum(rows.T @ rows for rows in blocks))

    def score_residuals(self, estimate: Estimate, are_copies_apart: bool) -> Iterator[Rows]:
        width = self.loss.width
        for rows, table, eta in self._blocks(estimate.design, estimate.coefficients):
            scores = as_stacked(self.loss.derivatives(rows, eta).score)
            if are_copies_apart:
                scores = scores / np.sqrt(rows.frequencies)
            starts = np.arange(0, len(rows) + 1, width)
            yield Rows((scores, np.arange(len(rows)), starts)) @ table

    def for_score_tests(self, estimate: Estimate) -> tuple[Estimate, Problem]:
        eta = predictor(estimate.design, estimate.coefficients, self.sample)
        if estimate.design.penalised:
            rows, noise, _ = self.loss.for_smoothing(self.sample, eta, None)
            return estimate, Problem(rows, Loss(1.0), noise, self.totals)
        working = self._at_predictor(eta)
        return replace(estimate, bread=working.fit(estimate.design).bread), working
