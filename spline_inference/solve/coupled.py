"""What the problems share whose information is not diagonal: Cox's, and those of stacked rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..core.sample import Sample
from ..core.types import Array, Rows
from .covariance import Covariance
from .estimate import Estimate
from .problem import Problem, WorkingBlock
from .reweighting import Reweighted
from .scoring import Tolerance

# For each unit of information: the gain at which a fit stops. A separated one must stop while it
# has digits.
_LAST_GAIN = 1e-11


@dataclass(eq=False)
class CoupledProblem(Reweighted, ABC):
    """Its rows are all in memory. If they are not the user's own, those are `given`."""

    given: Sample | None = None

    @property
    def given_rows(self) -> Sample:
        return self.sample if self.given is None else self.given

    @property
    def count(self) -> int:
        return len(self.given_rows) if self.in_memory else self.totals.nobs

    @property
    def index(self) -> pd.Index | None:
        return self.given_rows.index if self.in_memory else None

    @property
    def least_block(self) -> int:
        return len(self.sample)

    @property
    def drawable(self) -> bool:
        return False

    @property
    @abstractmethod
    def informative_rows(self) -> float:
        """The weighted number of the rows that carry information, such as the events."""

    def tolerance(self, candidate: bool = True) -> Tolerance:
        gain = _LAST_GAIN * self.informative_rows
        return Tolerance(100 * gain, 1e4 * gain) if candidate else Tolerance(gain, gain)

    def misfit(self, design: Design, coefficients: Array) -> Array:
        return np.full(2, self.deviance_of(design, coefficients))

    def linearised(self, at: Estimate, leverage: bool = False) -> Iterator[WorkingBlock]:
        return self.at(at.design, at.coefficients).linearised(at, leverage)

    def condensed(self, design: Design) -> None:
        """No fewer rows have the same likelihood."""

    def curvature(self, estimate: Estimate) -> Covariance:
        return estimate.bread

    @abstractmethod
    def information(self, estimate: Estimate) -> Rows:
        """Return the information matrix of the coefficients, without any penalty."""

    @abstractmethod
    def score_residuals(self, estimate: Estimate, are_copies_apart: bool) -> Iterator[Any]:
        """Yield those of the user's rows, in blocks. Repeated rows may be independent copies."""

    @abstractmethod
    def for_score_tests(self, estimate: Estimate) -> tuple[Estimate, Problem]:
        """Return working rows at a fit, and the fit with the bread that they give it."""
