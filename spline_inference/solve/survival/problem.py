"""The problem of a Cox model, whose rows are all in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...basis.design import Design
from ...core.sample import RowSource, Sample
from ...core.totals import Totals
from ...core.types import Array, IntArray, Rows
from ..compression import BlockRows
from ..condensed import predictor
from ..coupled import CoupledProblem
from ..estimate import Estimate
from ..loss import Loss
from ..problem import Problem
from .cox import Cox
from .risk_means import RiskMeans
from .risk_sets import EVENTS_SHARE, Hazards
from .whitening import RiskSetNoise

# The partial likelihood does not identify an intercept, so one more row sets the predictor's mean
# to zero. Its weight is this many times that of all the events. No hazard ratio depends on it.
_LEVEL_WEIGHT = 100
# Information below this share of the columns' sums of squares is rounding error.
_RANK_TOLERANCE = 1e-13
# The usual rule, which keeps a test of many functions near its chi-square.
EVENTS_FOR_A_FUNCTION = 10


def mean_row(design: Design, rows: Sample) -> Array:
    parts = (design.rows_at(b.inputs, len(b)).sum(axis=0) for b in rows.blocks(design.block_rows))
    return np.asarray(sum(parts)) / len(rows)


@dataclass(eq=False)
class CoxProblem(CoupledProblem):
    """Where its rows are episodes, `given` has the user's rows and `origins` the row of each."""

    loss: Cox = field(default_factory=Cox)
    origins: IntArray | None = None

    @property
    def totals(self) -> Totals:
        if self._totals is None:
            self._totals = replace(Totals.of(self.given_rows), log_weight=0.0)
        return self._totals

    @property
    def informative_rows(self) -> float:
        """The weighted number of the events."""
        return self.totals.mean * self.totals.weight

    @property
    def level_weight(self) -> float:
        return _LEVEL_WEIGHT * self.informative_rows

    @cached_property
    def level(self) -> float:
        return 0.0

    def by_given_row(self, values: Any) -> Any:
        """Add up a table of the episodes within each of the user's rows."""
        if self.origins is None:
            return values
        return np.add.reduceat(values, self.origins.searchsorted(np.arange(self.count)))

    def with_rows(self, source: RowSource, totals: Totals | None = None) -> "CoxProblem":
        if source is self.source and totals is None:
            return self
        loss = self.loss.on(source if isinstance(source, Sample) else None)
        return CoxProblem(source, loss, _totals=totals, name=self.name)

    def hazards(self, design: Design, coefficients: Array) -> Hazards:
        return self.loss.hazards(self.sample, predictor(design, coefficients, self.sample))

    def risk_means(self, design: Design, coefficients: Array) -> RiskMeans:
        return RiskMeans(design, self.sample, self.hazards(design, coefficients))

    def deviance_of(self, design: Design, coefficients: Array) -> float:
        return float(self.hazards(design, coefficients).deviance)

    def criterion(self, name: str, deviance: Any, edf: Any, sigma2: float = np.nan) -> Any:
        """BIC counts the events, and not the rows (Volinsky and Raftery, 2000)."""
        sized = Problem(self.source, self.loss, _totals=replace(self.totals, nobs=self.event_count))
        return sized.criterion(name, deviance, np.asarray(edf) - 1, sigma2)

    @property
    def event_count(self) -> int:
        return int(self.sample.endog.sum())

    @property
    def most_functions(self) -> float:
        return self.totals.mean * self.totals.nobs / EVENTS_FOR_A_FUNCTION

    def _at_predictor(self, eta: Array, events_share: float = 0.0) -> Problem:
        hazards = self.loss.hazards(self.sample, eta)
        weights, shares = hazards.by_period(events_share)
        noise, roots = RiskSetNoise.of(weights, shares), np.sqrt(weights)
        response = eta + noise.power(hazards.scores / roots, -1) / roots
        rows = replace(self.sample, endog=response, weights=weights, extras={})
        return Problem(rows, Loss(1.0), noise)

    @cached_property
    def at_start(self) -> Problem:
        return self._at_predictor(np.zeros(len(self.sample)))

    def at(self, design: Design, coefficients: Array) -> Problem:
        return self._at_predictor(predictor(design, coefficients, self.sample))

    def for_score_tests(self, estimate: Estimate) -> tuple[Estimate, Problem]:
        """Return working rows in which the level has no weight, and the fit with their bread.

        Their weights are those from which a penalised fit already has it.
        """
        eta = predictor(estimate.design, estimate.coefficients, self.sample)
        working: Any = self._at_predictor(eta, EVENTS_SHARE)
        if not estimate.design.penalised:
            estimate = replace(estimate, bread=working.fit(estimate.design).bread)
        noise = replace(working.noise, level=0 * working.noise.level)
        return estimate, Problem(working.sample, working.loss, noise)

    def _compressed_at(self, design: Design, coefficients: Array) -> tuple:
        """Return a root of the exact information, which stands for compressed working rows."""
        means = self.risk_means(design, coefficients)
        factor = np.zeros((design.size + 1, design.size + 1))
        deviance = means.hazards.deviance
        information, squares = means.information()
        if not np.isfinite(deviance + information.sum()):
            return None, self.totals, design, np.full(2, np.inf)
        units = np.sqrt(np.where(squares > 0, squares, 1))
        values, directions = np.linalg.eigh(information / np.outer(units, units))
        identified = values > _RANK_TOLERANCE * design.size
        roots, directions = np.sqrt(values[identified]), directions[:, identified].T
        factor[: roots.size, :-1] = roots[:, None] * directions * units
        step = directions @ (means.products(means.hazards.scores) / units) / roots
        factor[: roots.size, -1] = factor[: roots.size, :-1] @ coefficients + step
        if design.constant is not None:
            factor[-2, :-1] = np.sqrt(self.level_weight) * mean_row(design, self.sample)
        return BlockRows(design, factor), self.totals, design, np.full(2, deviance)

    def fit(
        self, design: Design, theta: Array | None = None, start: Array | None = None
    ) -> Estimate:
        rough = super().fit(design, start=np.zeros(design.size) if start is None else start)
        # That covariance is from before the last step, so a second fit updates it.
        final = super().fit(design, start=rough.coefficients) if rough.converged else rough
        return replace(final, iterations=rough.iterations)

    def information(self, estimate: Estimate) -> Rows:
        return Rows(self.risk_means(estimate.design, estimate.coefficients).information()[0])

    def score_residuals(self, estimate: Estimate, are_copies_apart: bool) -> Iterator[Array]:
        """Yield the score residuals of the user's rows, in blocks."""
        blocks = self.risk_means(estimate.design, estimate.coefficients).score_residuals()
        if self.origins is None:
            yield from blocks
            return
        totals, start = np.zeros((self.count, estimate.design.size)), 0
        for block in blocks:
            np.add.at(totals, self.origins[start : start + len(block)], block)
            start += len(block)
        yield totals
