"""What a fit holds, and its values at the rows."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.functionals import EXTRAPOLATIONS
from ..basis.points import Points
from ..core.checks import Faults
from ..core.sample import NoRows
from ..core.types import Array, BoolArray
from ..inference.cov_type import CovType
from ..inference.diagnostics import press
from ..inference.prediction import check_reach
from ..inference.uncertainty import Refits
from ..noise.fitted import FittedNoise
from ..selection.procedure import Outcome, Procedure
from ..solve.condensed import predictor
from ..solve.estimate import Estimate
from ..solve.families import Binomial, Family
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from .digest import Digest
from .goodness_of_fit import normalised
from .specification import Specification


@dataclass(eq=False)
class FitState:
    """The fields of a `Fit`.

    `procedure` made the outcome from the design `start`. Both are dropped along with the rows.

    Where knots were searched for beside random effects, `marginal` is the fit of that search.
    """

    spec: Specification
    outcome: Outcome
    cov_type: CovType
    procedure: Procedure | None = None
    start: Design | None = None
    call: str = ""
    versions: dict[str, str] | None = None
    digest: Digest = field(default_factory=Digest)
    refits: Refits | None = None
    noise: FittedNoise = field(default_factory=FittedNoise)
    marginal: Self | None = None

    @property
    def estimate(self) -> Estimate:
        return self.outcome.estimate

    @property
    def problem(self) -> Problem:
        """The rows that were fitted, which under a model of the noise are its working rows."""
        return self.spec.working

    @cached_property
    def whitened(self) -> Problem:
        """Rows whose residuals should be independent and normal.

        They are those observed, under any correlation and variance found, or with a family the
        fit plus its quantile residuals.
        """
        if isinstance(self.problem, Reweighted):
            return normalised(self.estimate, self.problem)
        return self.spec.problem if self.spec.noisy is None else self.spec.noisy.whitened

    @property
    def family(self) -> Family | None:
        return self.problem.loss if isinstance(self.problem.loss, Family) else None

    @property
    def observation_counts(self) -> Any:
        """How many observations each row stands for: its frequency times its binomial trials."""
        sample = self.spec.problem.sample
        if isinstance(self.family, Binomial):
            return sample.full_weights  # The trials behind a share are its variance weight.
        return sample.frequencies * sample.extras.get("trials", 1.0)

    @property
    def outliers(self) -> BoolArray:
        noisy = self.spec.noisy
        return np.zeros(len(self.problem.sample), dtype=bool) if noisy is None else noisy.outliers

    @property
    def has_rows(self) -> bool:
        return not isinstance(self.problem.source, NoRows)

    @cached_property
    def predictor(self) -> Array:
        """The linear predictor at the rows, without their offsets."""
        design = self.estimate.design
        coefficients = self.estimate.coefficients + design.baseline
        return np.concatenate(
            [predictor(design, coefficients, block) for block in self.problem.source.blocks()]
        )

    @cached_property
    def fitted(self) -> Array:
        if self.family is None:
            return self.predictor
        return self.family.mean(self.spec.observed, self.predictor)

    @property
    def residuals(self) -> Array:
        return self.spec.observed.endog - self.fitted

    @cached_property
    def press(self) -> float:
        return press(self.estimate, self.problem)

    @cached_property
    def params(self) -> Array:
        return self.estimate.values(self.estimate.design.param_rows)

    @cached_property
    def bse(self) -> Array:
        return self.estimate.se(self.estimate.design.param_rows)

    def points(
        self, exog: Any, derivative: Any, extrapolate: str, term: str | None
    ) -> tuple[Points, pd.Index | None, str | None]:
        """Return the points of a prediction, their labels, and the term's full name."""
        with Faults() as faults:
            faults.choice("extrapolate", extrapolate, EXTRAPOLATIONS)
        design = self.estimate.design
        term = None if term is None else design.find(term)
        scope = design if term is None else Design(tuple(design.named(term)))
        points, index = self.spec.points(exog, derivative, scope)
        check_reach(scope.margins, points.inputs, extrapolate)
        return replace(points, extrapolate=extrapolate), index, term
