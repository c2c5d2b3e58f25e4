"""What the estimation of the noise asks of a fit, and the answer for a least-squares design."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..basis.design import Design
from ..solve.estimate import Estimate
from ..solve.penalised import log_marginal, reml
from ..solve.problem import Problem


class ScoredFit(Protocol):
    """A fit whose `score` is -2 log of its evidence. It may choose its own smoothness."""

    @property
    def estimate(self) -> Estimate: ...

    @property
    def score(self) -> float: ...

    @property
    def precision(self) -> tuple[float, int]:
        """To how many squared standard errors its noise is found, and in how many rounds."""

    def refit(self, problem: Problem) -> "ScoredFit": ...


@dataclass(frozen=True, eq=False)
class FixedDesign:
    estimate: Estimate
    # EM needs some tens of rounds for the Cauchy distribution, and the rest need about three.
    precision = (1e-4, 60)

    @classmethod
    def of(cls, design: Design, problem: Problem) -> "FixedDesign":
        return cls(problem.fit(design))

    @cached_property
    def score(self) -> float:
        estimate = self.estimate
        log_determinant = -2 * np.log(np.abs(np.diag(np.linalg.qr(estimate.root, "r")))).sum()
        df = max(estimate.df_resid, 1)
        value = reml(max(estimate.deviance, estimate.totals.floor), log_determinant, df)
        return log_marginal(value, df, estimate.totals)

    def refit(self, problem: Problem) -> "FixedDesign":
        return self.of(self.estimate.design, problem)
