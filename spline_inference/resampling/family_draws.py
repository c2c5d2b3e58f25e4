"""Responses drawn from a family: where there is no knot, and round a pilot."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..core.types import Array, IntArray
from ..inference.cov_type import CovType
from ..solve.condensed import predictor
from ..solve.families import Family, Linearised, NegativeBinomial
from ..solve.families.negative_binomial import likeliest_alphas
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from ..solve.scoring import Fits, refine
from ..solve.subspaces import Subspaces
from .pilot import Pilot


def draws_from_family(problem: Problem, cov_type: CovType) -> bool:
    """Whether to draw from the family. A robust covariance gets the wild bootstrap instead."""
    return isinstance(problem, Reweighted) and problem.drawable and not cov_type.robust


class FamilyNull:
    """The fit in the subspace of a design that has no candidates, as the truth."""

    def __init__(self, problem: Problem, design: Design, basis: Array) -> None:
        assert isinstance(problem, Reweighted)
        self.problem, self.design, self.basis = problem, design, basis
        self.coefficients, deviance, pearson = Subspaces(problem, design).fit_one(basis)
        self.scale = problem.loss.scale(deviance, problem.totals.nobs - basis.shape[1], pearson)

    def problems(self, count: int, rng: Generator) -> Iterator[Problem]:
        draws = NullDraws(self, count, rng)
        for number, y in enumerate(draws.responses):
            yield self.problem.with_draw(y, draws.family_of(number))


class NullDraws:
    """Responses from the null, a row each, fitted at once. An estimated alpha is found anew."""

    def __init__(self, null: FamilyNull, count: int, rng: Generator) -> None:
        rows, self._family = null.problem.sample, null.problem.loss
        self._rows = replace(rows, weights=rows.full_weights)
        self._tolerance = replace(null.problem, drawn=True).tolerance()
        self._table = null.design.rows_at(rows.inputs, len(rows))
        self._basis = null.basis
        self._start = np.tile(np.linalg.lstsq(null.basis, null.coefficients)[0], (count, 1))
        self.responses = self._family.law(rows, self._means(), null.scale).draw(rng)
        self._alphas: Array | None = None
        if self._family.estimated_parameters:
            self._start = self._fit(self._basis).coefficients
            self._alphas = likeliest_alphas(self.responses, self._means(), rows.full_weights)

    def _predictors(self) -> Array:
        return np.asarray(self._start @ (self._table @ self._basis).T)

    def _means(self) -> Array:
        return self._family.mean(self._rows, self._predictors())

    def family_of(self, chosen: int | IntArray) -> Family:
        """Return the family of one draw, or of several with a column of their alphas."""
        if not isinstance(self._family, NegativeBinomial) or self._alphas is None:
            return self._family
        alphas = self._alphas[chosen]
        return replace(self._family, alpha=alphas[:, None] if alphas.ndim else float(alphas))

    def _linearised(self, chosen: IntArray, eta: Array) -> Linearised:
        rows = replace(self._rows, endog=self.responses[chosen])
        return self.family_of(chosen).linearised(rows, eta)

    def _fit(self, basis: Array, first: Linearised | None = None) -> Fits:
        """`first` is the rows at the start, if they are known."""
        columns = np.ascontiguousarray((self._table @ basis).T)
        start = np.pad(self._start, [(0, 0), (0, len(columns) - self._start.shape[1])])
        known = [] if first is None else [first]

        def blocks(chosen: IntArray, coefficients: Array) -> list[tuple[Array, Linearised]]:
            found = known.pop() if known else self._linearised(chosen, coefficients @ columns)
            return [(columns[None], found)]

        return refine(blocks, start, np.inf, start, self._tolerance)

    def fits(self, bases: list[Array]) -> tuple[Fits, list[Fits]]:
        """Return the fits of the null, and those in bases that add columns to its own."""
        null = self._fit(self._basis)
        self._start = null.coefficients
        first = self._linearised(np.arange(len(self._start)), self._predictors())
        return null, [self._fit(basis, first) for basis in bases]


def working_draw(problem: Reweighted, pilot: Pilot, truth: Array, rng: Generator) -> Problem:
    """Return working rows round a truth, with the pilot's weights and the errors of the family.

    Refits then search the quadratic that stands for the deviance there, where none can separate.
    """
    rows, family = problem.sample, problem.loss
    mu = family.mean(rows, predictor(pilot.design, pilot.coefficients, rows))
    law = family.law(rows, mu, pilot.scale)
    errors = (law.draw(rng) - mu) * np.sqrt(pilot.scale / law.variance)
    return pilot.rows.with_endog(pilot.at_rows(truth) + pilot.rows.colour(errors))
