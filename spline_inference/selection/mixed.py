"""Searches for knots beside random effects, which are integrated out as correlated noise."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ..basis.design import Design
from ..core.errors import InputError
from ..core.types import Array, Rows, dense
from ..engine.components import Components
from ..engine.fit import AdditiveFit
from ..engine.newton import converged, with_forms
from ..engine.passes import at_rows, working_rows
from ..solve.condensed import predictor
from ..solve.covariance import ArrowCovariance
from ..solve.embedding import embed, holds
from ..solve.error_covariance import INDEPENDENT
from ..solve.estimate import Estimate, NullSpace
from ..solve.families import Family
from ..solve.grouped_noise import Grouped
from ..solve.loss import KnownVariance
from ..solve.problem import Problem
from .additive import finished
from .procedure import NOISE_ROUNDS, SAME_FIT, Outcome, Procedure


@dataclass(frozen=True, eq=False)
class Marginal:
    """A mixed `fit`, and the `problem` of its other terms with the random effects integrated out.

    The effects' coefficients are `root` times the independent effects of that problem's noise.
    """

    fit: AdditiveFit
    problem: Problem
    root: Rows

    @classmethod
    def of(cls, problem: Problem, fixed: Design, random: Design) -> "Marginal":
        if not problem.in_memory:
            raise InputError(
                "A search for knots beside random effects needs all the rows at once, and these "
                "come in parts; load them, as with .compute(), or give the knots."
            )
        fit = AdditiveFit.start(Design((*fixed.terms, *random.terms)), problem)
        fit = converged(with_forms(fit))[0]
        rows, loss = problem.sample, fit.problem.loss
        if isinstance(loss, Family):
            point = fit.point_for(fit.problem)
            nodes, eta, _ = at_rows(fit.layouts, point, rows, False)
            rows = replace(working_rows(fit.layouts, point, loss, rows, nodes, eta)[0], extras={})
            loss = KnownVariance(fit.estimate.scale)
        roots = [term.group_prior.root for term in fit.random]
        root = Rows(sparse.block_diag(roots, format="csr"))
        noise = Grouped.of(rows, Rows(random.all_rows(rows.inputs, len(rows)) @ root))
        return cls(fit, Problem(rows, loss, noise), root)

    def distance(self, first: Estimate, second: Estimate) -> float:
        """Return how far apart two fits of the other terms are, in squared standard errors."""
        rows = self.problem.sample
        fits = (predictor(part.design, part.coefficients, rows) for part in (first, second))
        moves = self.problem.whiten(np.subtract(*fits))
        return float(moves @ moves / max(first.scale, first.totals.floor))

    def with_effects(self, design: Design, moves: Array) -> Array:
        """Return moves of a design's coefficients, above the moves of the effects that follow."""
        rows, noise = self.problem.sample, self.problem.noise
        assert isinstance(noise, Grouped)
        columns = INDEPENDENT.whiten(rows, design.all_rows(rows.inputs, len(rows)))
        products, root = dense(noise.columns.T @ columns) @ moves, noise.conditional_root
        return np.vstack([moves, -(self.root @ (root @ (root.T @ products)))])

    def with_free_knots(self, mixed: Estimate, searched: Estimate) -> Estimate:
        """Return the mixed estimate with the errors of the knots that a search has placed."""
        tangent, moves, noise = searched.tangent, searched.knot_moves, self.problem.noise
        assert tangent is not None and moves is not None and isinstance(noise, Grouped)
        wide = Design((*tangent.design.terms, *mixed.design.random.terms))
        size, count = tangent.design.size, self.root.shape[0]
        effects = sparse.vstack([Rows((size, count)), self.root @ noise.conditional_root])
        embedding, null = embed(mixed.design, wide), tangent.null
        mixed = replace(mixed, edf=mixed.edf + moves.shape[0])
        directions = np.pad(null.directions.reshape(size, -1), ((0, count), (0, 0)))
        tangent = replace(
            mixed,
            design=wide,
            coefficients=embedding @ mixed.coefficients,
            bread=ArrowCovariance.of(
                self.with_effects(tangent.design, tangent.root), Rows(effects)
            ),
            null=NullSpace(directions, np.append(np.resize(null.units, size), np.ones(count))),
            disagreement=None if mixed.disagreement is None else embedding @ mixed.disagreement,
        )
        moves = Rows(sparse.hstack([moves, Rows((moves.shape[0], count))]))
        return replace(mixed, tangent=tangent, knot_moves=moves)


@dataclass(frozen=True, eq=False)
class MixedSearch:
    """The `outcome` of a search on the `searched` rows, and the mixed model of what it found."""

    outcome: Outcome
    searched: Problem
    final: Marginal

    @classmethod
    def run(
        cls, procedure: Procedure, problem: Problem, design: Design, random: Design, rng: Generator
    ) -> "MixedSearch":
        """Estimate the variances in a design and search under them, until both stay the same."""
        marginal, last = Marginal.of(problem, procedure.first_design(design), random), None
        for _ in range(1 + NOISE_ROUNDS):
            searched, before = marginal.problem, marginal.fit.plain
            outcome = procedure.run(searched, design, rng=rng)
            found = outcome.estimate.design
            if holds(found, before) and holds(before, found) and found.names == before.names:
                break
            marginal = Marginal.of(problem, found, random)
            if last is not None and marginal.distance(outcome.estimate, last) < SAME_FIT:
                break
            last = outcome.estimate
        return cls(outcome, searched, marginal)

    def mixed(self) -> tuple[Outcome, Problem]:
        """Return the whole model's outcome, with the search's path and warnings."""
        (outcome, problem), search = finished(self.final.fit, {}), self.outcome
        estimate, details = outcome.estimate, search.details
        if search.estimate.tangent is not None:
            estimate = self.final.with_free_knots(estimate, search.estimate)
            residual = Components(self.final.fit).of_residuals(estimate.scale)
            outcome = outcome.with_details(residual=residual)
        outcome = outcome.with_details(
            cautions=[*details.cautions, *outcome.details.cautions],
            converged=details.converged,
            loose_ends=details.loose_ends,
        )
        warnings = (*search.warnings, *outcome.warnings)
        return replace(outcome, estimate=estimate, path=search.path, warnings=warnings), problem
