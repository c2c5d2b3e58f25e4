"""Working rows under which a family's random effects are integrated out, and not just maximised.

The score of the marginal likelihood is the mean of the rows' own score, over the random effects'
posterior. Working rows that have that mean score make the normal equations those of the true
likelihood. Laplace's approximation and adaptive quadrature are two ways to find it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy import sparse, special

from ..core.sample import Sample
from ..core.types import Array, IntArray, Rows
from ..solve.covariance import ArrowCovariance, Covariance, RootCovariance
from ..solve.families import Family
from ..solve.families.family import Linearised
from ..solve.problem import Problem
from .layouts import Layout
from .model import Block, Columns, MixedModel
from .passes import Point, at_rows, pass_over
from .penalised_terms import PenalisedTerm
from .priors import Prior

# The points of a quadrature: the fewest, more for each unit of posterior sd on the link, the most.
_POINTS = 4, 8, 25
# On the scale of the link, for the derivative of the weights.
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Conditional:
    """The random effects given all the other terms, on the last pass."""

    model: MixedModel
    terms: Sequence[PenalisedTerm]

    @cached_property
    def effects_model(self) -> MixedModel:
        """Their model, whose response is the skewness of the last pass, if that has any."""
        products = self.model.products
        nothing = Columns(0, np.zeros((products.xty[0].size, 0)))
        blocks = Block(nothing, (Prior.given(np.zeros(0)),)), *(term.block for term in self.terms)
        skewness = products.skewness or [0 * scores for scores in products.xty]
        return MixedModel(replace(products, xty=skewness), blocks, (1, 1))

    def _at_nodes(self, term: PenalisedTerm, table: Any) -> Any:
        return term.block.columns.values @ table[self.effects_model.slices[term.block]]

    def shift(self, term: PenalisedTerm) -> Array:
        """Return how far the mean of a term's effects lies from their mode."""
        return np.asarray(self._at_nodes(term, self.effects_model.posterior.coefficients))

    @property
    def covariance(self) -> Covariance:
        """The joint covariance of all the terms' coefficients, at unit scale."""
        posterior = self.effects_model.posterior
        few = np.vstack([self._at_nodes(term, posterior.dense_root) for term in self.terms])
        many = sparse.vstack([self._at_nodes(term, posterior.sparse_root) for term in self.terms])
        return ArrowCovariance(RootCovariance(few), Rows(many))


@dataclass(frozen=True, eq=False)
class Laplace:
    """Laplace's approximation, at the mode of the effects of the layouts with these `numbers`.

    It adds log|Z'WZ + lam| to the deviance. That gives a row the further score -w' h / 2, for the
    derivative w' of its weight and the variance h of its effects.
    """

    numbers: Sequence[int]
    covariance: Covariance

    def linearised(
        self, family: Family, rows: Sample, eta: Array, nodes: Sequence[Rows]
    ) -> tuple[Linearised, Array | None]:
        working = family.linearised(rows, eta)
        above, below = (family.linearised(rows, eta + step).weights for step in (_STEP, -_STEP))
        effects = Rows(sparse.hstack([nodes[number] for number in self.numbers], format="csr"))
        skewness = (below - above) / (4 * _STEP) * self.covariance.variances(effects)
        return working._replace(residuals=working.residuals + skewness / working.weights), skewness

    def gradient_correction(self, given: Conditional, term: PenalisedTerm) -> Array:
        """Correct for working rows that give the effects' mean, where the mode is needed."""
        posterior, prior = given.effects_model.posterior, term.group_prior
        gradient = (posterior.lams * posterior.coefficients)[given.effects_model.slices[term.block]]
        scores = np.linalg.solve(prior.basis.T, gradient.reshape(-1, prior.size).T)
        return np.asarray(scores @ scores.T / given.model.posterior.scale)

    def disagreement(self, given: Conditional) -> Array:
        """Return no root: at this order the working rows have all the information."""
        return given.model.posterior.dense_root[:, :0]


def _groups_and_slopes(nodes: Rows) -> tuple[IntArray, Array]:
    """Return each row's group, and what multiplies its effect. A row with none has zero."""
    slopes, groups = np.zeros(nodes.shape[0]), np.zeros(nodes.shape[0], dtype=np.intp)
    present = np.diff(nodes.indptr) > 0
    groups[present], slopes[present] = nodes.indices, nodes.data
    return groups, slopes


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Gauss and Hermite's rule for one effect in each group, round its posterior.

    The tables have a row for each point and a column for each group: the `moves` of the effect, and
    their posterior `probabilities`. The effects have the posterior `variances`, at unit scale.
    """

    number: int
    moves: Array
    probabilities: Array
    variances: Array

    @classmethod
    def of(
        cls, problem: Problem, layouts: Sequence[Layout], point: Point, given: Conditional
    ) -> "Quadrature":
        """Find the posterior of each group's effect, which takes a pass."""
        (term,), scale = given.terms, given.model.posterior.scale
        lam, centres = 1 / term.group_prior.covariance.item(), point.values[term.number]
        information = given.model.products.tables[term.number, term.number].diagonal()
        sds = np.sqrt(scale / (information + lam))
        # On the scale of the link, a slope's sd counts by the size of what multiplies it.
        masses = given.model.products.masses[term.number]
        spread = np.max(sds) * masses.sum() / given.model.products.totals.nobs
        fewest, for_each_unit, most = _POINTS
        points, weights = hermegauss(min(int(np.ceil(fewest + for_each_unit * spread)), most))
        moves = np.outer(points, sds)
        deviances = partial(_deviances, problem.loss, layouts, point, term.number, moves)
        misfits = (problem.over_rows(deviances) + lam * (centres + moves) ** 2) / scale
        probabilities = special.softmax(
            (np.log(weights) + points**2 / 2)[:, None] - misfits / 2, axis=0
        )
        means = np.sum(probabilities * moves, axis=0)
        variances = np.sum(probabilities * (moves - means) ** 2, axis=0)
        return cls(term.number, moves, probabilities, variances / scale)

    def linearised(
        self, family: Family, rows: Sample, eta: Array, nodes: Sequence[Rows]
    ) -> tuple[Linearised, Array | None]:
        groups, slopes = _groups_and_slopes(nodes[self.number])
        weights, scores = np.zeros((2, len(rows)))
        for moves, probabilities in zip(self.moves, self.probabilities, strict=True):
            mu = family.mean(rows, eta + slopes * moves.take(groups))
            row_weights, residuals = family.working_parts(rows, mu)
            row_weights *= probabilities.take(groups)
            weights += row_weights
            scores += row_weights * residuals
        shifts = slopes * np.sum(self.probabilities * self.moves, axis=0).take(groups)
        deviance = family.linearised(rows, eta).deviance
        return Linearised(weights, shifts + scores / weights, deviance), None

    def _excess(self, given: Conditional) -> tuple[Array, Array, float]:
        """Return each group's true variance less its working one, its information, and lam."""
        lam = 1 / given.terms[0].group_prior.covariance.item()
        information = given.model.products.tables[self.number, self.number].diagonal()
        return self.variances - 1 / (information + lam), information, lam

    def gradient_correction(self, given: Conditional, term: PenalisedTerm) -> Array:
        """A skewed posterior has more variance than the inverse of its mean information."""
        excess, _, lam = self._excess(given)
        return np.array([[-(lam**2) * excess.sum()]])

    def disagreement(self, given: Conditional) -> Array:
        """Return a root of what that adds to the covariance of the model's coefficients.

        A group's own level has the information lam - lam^2 variance (Louis, 1982).
        """
        (term,), posterior = given.terms, given.model.posterior
        excess, information, lam = self._excess(given)
        shrunk = term.block.columns.values @ posterior.dense_root[given.model.slices[term.block]]
        levels = shrunk * (1 + lam / np.maximum(information, 1e-300 * lam))[:, None]
        lost, directions = np.linalg.eigh(levels.T * (lam**2 * excess) @ levels)
        lost = np.clip(lost, 0, 0.9)
        gained = directions * np.sqrt(posterior.scale * lost / (1 - lost))
        return np.asarray(posterior.dense_root @ gained[:, lost > 1e-6])


def _deviances(
    family: Any, layouts: Sequence[Layout], point: Point, number: int, moves: Array, rows: Sample
) -> Array:
    """Return each group's deviance at each move of its effect."""
    nodes, eta, _ = at_rows(layouts, point, rows, False)
    groups, slopes = _groups_and_slopes(nodes[number])
    sums, weights = np.empty(moves.shape), rows.full_weights * (slopes != 0)
    for place, move in enumerate(moves):
        mu = family.mean(rows, eta + slopes * move.take(groups))
        deviances = weights * family.unit_deviance(rows.endog, mu)
        sums[place] = np.bincount(groups, deviances, move.size)
    return sums


def with_integral(
    problem: Problem, layouts: Sequence[Layout], point: Point, given: Conditional
) -> Point:
    """Return the point of a pass that integrates the random effects out."""
    if len(given.terms) == 1 and given.terms[0].group_prior.size == 1:
        return point._replace(integral=Quadrature.of(problem, layouts, point, given))
    modes = list(point.values)
    for term in given.terms:
        modes[term.number] = modes[term.number] - given.shift(term)
    point = point._replace(values=modes)
    # The effects' variances at the last pass would lag behind, and make the steps oscillate.
    at_modes = replace(given.model, products=pass_over(problem, layouts, point))
    covariance = Conditional(at_modes, given.terms).covariance.scaled(given.model.posterior.scale)
    return point._replace(integral=Laplace([term.number for term in given.terms], covariance))
