"""Responses drawn from a family: where there is no knot, and round a pilot."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..core.types import Array
from ..inference.cov_type import CovType
from ..solve.condensed import predictor
from ..solve.laws import Law, with_alpha
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from ..solve.subspaces import Subspaces
from .pilot import Pilot


def draws_from_family(problem: Problem, cov_type: CovType) -> bool:
    """A robust covariance doubts the family, and gets the wild bootstrap on the working rows."""
    return isinstance(problem, Reweighted) and problem.drawable and not cov_type.robust


class FamilyNull:
    """The fit in the subspace of a design that has no candidates, as the truth."""

    def __init__(self, problem: Problem, design: Design, basis: Array) -> None:
        assert isinstance(problem, Reweighted)
        self.problem, self.design, self.basis = problem, design, basis
        self.coefficients, deviance, pearson = Subspaces(problem, design).fit_one(basis)
        self.scale = problem.loss.scale(deviance, problem.totals.nobs - basis.shape[1], pearson)

    def problems(self, count: int, rng: Generator) -> Iterator[Problem]:
        """A dispersion that the data gave is estimated anew in each draw."""
        rows, family = self.problem.sample, self.problem.loss
        table = self.design.rows_at(rows.inputs, len(rows))
        for _ in range(count):
            drawn = self.problem.simulate(table @ self.coefficients, self.scale, rng)
            if family.estimates_alpha:
                fit = Subspaces(drawn, self.design).fit_one(self.basis, self.coefficients)
                mu = family.mean(rows, table @ fit.coefficients)
                drawn = drawn.with_loss(
                    with_alpha(family, drawn.sample.endog, mu, rows.full_weights)
                )
            yield drawn


def working_draw(problem: Reweighted, pilot: Pilot, truth: Array, rng: Generator) -> Problem:
    """Return working rows round a truth, with the pilot's weights and the errors of the family.

    Refits then search the quadratic that stands for the deviance there, where none can separate.
    """
    rows, family = problem.sample, problem.loss
    mu = family.mean(rows, predictor(pilot.design, pilot.coefficients, rows))
    law = Law.of(family, rows, mu, pilot.scale)
    errors = (law.draw(rng) - mu) * np.sqrt(pilot.scale / law.variance)
    return pilot.rows.with_endog(pilot.at_rows(truth) + pilot.rows.colour(errors))
