"""A Cox model's baseline hazard, as further columns beside the ordinary terms.

Given the baseline, the rows are Poisson's. A free multiplier of the baseline in each period then
takes from the information what the partial likelihood does. The scores are exact, and so is the
point at which the steps end. Only the change of the risk sets within a period is left out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..core.sample import Sample
from ..core.types import Array, Rows, dense, identity
from ..solve.families import Poisson
from ..solve.problem import Problem
from ..solve.survival.problem import CoxProblem, mean_row
from ..solve.survival.risk_sets import EVENTS_SHARE
from .layouts import Direct
from .model import Block, Columns
from .priors import Prior
from .products import CrossProducts

_SHARES = "period shares"
# The periods of a typical row, and those of a model beyond which they are factored one by one.
_ENTRIES, _MANY_PERIODS = 16, 100


@dataclass(frozen=True, eq=False)
class WithBaseline(Direct):
    """The ordinary terms, and then a node for each of some `periods`.

    One more row, `level`, holds the mean of the predictor at zero.
    """

    periods: int
    level: Array

    @classmethod
    def of(cls, design: Design, problem: CoxProblem) -> "WithBaseline":
        assert problem.loss.sets is not None
        level = np.sqrt(problem.level_weight) * mean_row(design, problem.sample)
        return cls(design, int(problem.loss.sets.periods[-1]) + 1, level)

    @property
    def entries(self) -> int:
        return super().entries + _ENTRIES

    @property
    def size(self) -> int:
        return self.design.size + self.periods

    def rows(self, sample: Sample, correlated: bool) -> Rows:
        parts = super().rows(sample, correlated), sample.extras[_SHARES]
        return Rows(sparse.hstack(parts, format="csr"))

    @cached_property
    def block(self) -> Block:
        """The multipliers, under a flat prior. Their Gram matrix is diagonal."""
        nodes = identity(self.size)[:, self.design.size :]
        columns = Columns(0, nodes, "the baseline", np.arange(self.periods))
        prior = Prior.given(np.full(self.periods, 1e-11))
        return Block(columns, (prior,), self.periods, is_random=self.periods > _MANY_PERIODS)

    def profiled(self, table: Rows) -> Array:
        """Return the ordinary terms' information, less what the baseline takes of it."""
        size = self.design.size
        between = table[size:, :size]
        taken = between.T @ sparse.diags_array(1 / table.diagonal()[size:]) @ between
        return dense(table[:size, :size] - taken)

    def completed(
        self, products: CrossProducts, rows: "PoissonRows", before: Array
    ) -> CrossProducts:
        """Return the products of the likelihood, given those of the Poisson rows.

        A row spreads over several periods, but each of its moments lies in one. The baseline is at
        its best, so its own score is zero.
        """
        size, (_, weights, shares, scores) = self.design.size, rows
        ordinary, events = Rows(products.tables[0, 0])[:, :size], weights @ shares
        blocks = [
            [ordinary[:size] + Rows(np.outer(self.level, self.level)), ordinary[size:].T],
            [ordinary[size:], sparse.diags_array(events)],
        ]
        level_residual = float(-self.level @ before[:size])
        xty = products.xty[0] + np.append(level_residual * self.level, -scores @ shares)
        return replace(
            products,
            tables=products.tables | {(0, 0): Rows(sparse.block_array(blocks, format="csr"))},
            xty=[xty, *products.xty[1:]],
            yty=products.yty + level_residual**2,
            totals=replace(products.totals, nobs=products.totals.nobs + self.periods),
        )


@dataclass(frozen=True)
class _GivenBaseline(Poisson):
    def working_parts(self, rows: Sample, mu: Array) -> tuple[Array, Array]:
        variances = mu + EVENTS_SHARE * (rows.endog - mu)
        return rows.full_weights * variances, (rows.endog - mu) / variances


class PoissonRows(NamedTuple):
    """A `problem` whose exposures are the baseline hazard that each row has been through.

    Its rows have these working `weights`, `shares` of them in each period, and `scores`.
    """

    problem: Problem
    weights: Array
    shares: Rows
    scores: Array

    @classmethod
    def at(cls, problem: CoxProblem, eta: Array) -> "PoissonRows":
        hazards = problem.loss.hazards(rows := problem.sample, eta)
        weights, shares = hazards.by_period(EVENTS_SHARE)
        log_exposures = np.log(hazards.exposures + 1e-300) - hazards.shift
        rows = replace(rows, extras={"offset": rows.offset + log_exposures, _SHARES: shares})
        loss = _GivenBaseline(1.0, problem.loss.link)
        return cls(Problem(rows, loss), weights, shares, hazards.scores)
