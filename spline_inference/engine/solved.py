"""An additive model that is solved on one pass, and its estimate in the B-splines of a design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..core.types import Array, Rows, dense, identity
from ..solve.condensed import predictor
from ..solve.covariance import ArrowCovariance
from ..solve.embedding import with_all_knots
from ..solve.estimate import Estimate, NullSpace
from ..solve.families.dispersion import Dispersion
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from .average import Functions, node_rows
from .baseline import WithBaseline
from .layouts import Binned, Direct, Layout, main_curve
from .model import Block, MixedModel
from .penalised_terms import PenalisedTerm
from .products import CrossProducts

# The share of the total sum of squares that the lightest penalty leaves of a perfect fit.
_PERFECT = 1e-19
# The shares of a step that are tried in turn.
HALVINGS = 0.5 ** np.arange(30)


@dataclass(frozen=True, eq=False)
class SolvedModel:
    """The penalised least-squares fit to the working rows of one pass.

    `given` is the user's design, in which the smooths have no knots yet. The fit of
    `ordinary_offset` was taken from the working response, so the coefficients of the ordinary terms
    are that offset plus the solution for the `ordinary` block.
    """

    problem: Problem
    given: Design
    products: CrossProducts
    ordinary: Block
    terms: tuple[PenalisedTerm, ...]
    scale_limits: tuple[float, float]
    ordinary_offset: Array
    null: NullSpace
    dispersion: Dispersion | None
    passes: int

    @property
    def layouts(self) -> tuple[Layout, ...]:
        return self.products.layouts

    @property
    def plain(self) -> Design:
        """The ordinary terms."""
        layout = self.layouts[0]
        assert isinstance(layout, Direct)
        return layout.design

    @property
    def baseline(self) -> tuple[Block, ...]:
        """The block of any baseline hazard. It follows those of the terms, and is not reported."""
        return (layout.block,) if isinstance(layout := self.layouts[0], WithBaseline) else ()

    def model_of(self, terms: Any) -> MixedModel:
        blocks = (self.ordinary, *(term.block for term in terms), *self.baseline)
        return MixedModel(self.products, blocks, self.scale_limits)

    @cached_property
    def model(self) -> MixedModel:
        return self.model_of(self.terms)

    @property
    def on_working_rows(self) -> dict[Layout, Array]:
        """The fit to the working rows, by its values at the nodes of each layout."""
        model, pairs = self.model, zip(self.layouts, self.model.blocks, strict=False)
        return {
            layout: b.columns.values @ model.coefficients[model.slices[b]] for layout, b in pairs
        }

    @property
    def _remainder(self) -> tuple[Any, float]:
        """The covariance root and the edf that a single long curve holds outside the model."""
        final = (part for term in self.terms[:1] for part in term.averages if part.is_final)
        return next((part.remainder for part in final), (None, 0.0))

    @property
    def edf(self) -> float:
        unreported = sum(self.model.edf[self.model.slices[b]].sum() for b in self.baseline)
        return self._remainder[1] + float(self.model.edf.sum() - unreported)

    def edf_of(self, term: PenalisedTerm) -> float:
        in_model = float(self.model.edf[self.model.slices[term.block]].sum())
        return self._remainder[1] + max(in_model, 0.0)

    def level_edfs(self, position: int) -> list[float]:
        """Return the edf of each level of the term at this position in `terms`."""
        term = self.terms[position]
        if len(term.levels) == 1:
            return [self.edf_of(term)]
        return [self.model.level_edf(term.block, level.level) for level in term.levels]

    @cached_property
    def _main_curves(self) -> dict[PenalisedTerm, PenalisedTerm]:
        """For each curve with a centred multiplier, the main curve that holds the difference."""
        by_term = {term.term: term for term in self.terms}
        hosts = {term: main_curve(list(by_term), term.term) for term in self.terms}
        return {term: by_term[host] for term, host in hosts.items() if host is not None}

    @cached_property
    def _spaces(self) -> dict[PenalisedTerm, Any]:
        spaces: dict[PenalisedTerm, Any] = {term: term.space for term in self.terms}
        for term, host in self._main_curves.items():
            spaces[host] = with_all_knots([spaces[host], spaces[term]])
        return spaces

    @cached_property
    def design(self) -> Design:
        fitted = {term.term: term.with_space(self._spaces[term]) for term in self.terms}
        return Design(tuple(fitted.get(term, term) for term in self.given.terms))

    def _placed(self, term: PenalisedTerm, levels: Sequence[Functions] = ()) -> Any:
        """Return some functions of each level, by default its own, in the whole design."""

        def within(target: PenalisedTerm) -> Any:
            start = self.design.starts[self.given.terms.index(target.term)]
            table = term.in_space(self._spaces[target], levels)
            return identity(self.design.size)[:, start : start + table.shape[0]] @ table

        if term not in self._main_curves:
            return within(term)
        layout = self.layouts[term.number]
        assert isinstance(layout, Binned)
        return within(term) - layout.origin * within(self._main_curves[term])

    @cached_property
    def to_design(self) -> Rows:
        """The map from the model's coefficients to the design's."""
        size = self.plain.size
        plain = identity(self.design.size)[:, :size] @ self.ordinary.columns.values[:size]
        maps = {self.ordinary: Rows(plain)}
        maps |= {block: Rows((self.design.size, block.columns.size)) for block in self.baseline}
        for term in self.terms:
            maps[term.block] = Rows(self._placed(term))
        return Rows(sparse.hstack([maps[block] for block in self.model.slices], format="csr"))

    @cached_property
    def coefficients(self) -> Array:
        coefficients = self.to_design @ self.model.coefficients
        coefficients[: self.plain.size] += self.ordinary_offset[: self.plain.size]
        return np.asarray(coefficients)

    def at_rows(self) -> Array:
        return predictor(self.design, self.coefficients, self.problem.sample)

    @cached_property
    def estimate(self) -> Estimate:
        """The fit, conditional on its smoothing parameters. Its deviance takes a pass."""
        problem, design, model = self.problem, self.design, self.model
        for share in HALVINGS:
            coefficients = share * self.coefficients
            if isinstance(problem, Reweighted):
                coefficients += (1 - share) * problem.flat(design)
            deviance, pearson = problem.misfit(design, coefficients)
            if np.isfinite(deviance):
                break
        if problem.linear and deviance <= _PERFECT * self.products.totals.centered_tss:
            deviance = 0.0
        extra = design.size - self.plain.size
        directions = np.pad(self.null.directions, ((0, extra), (0, 0)))
        root = self.to_design @ model.face.split(model.posterior.dense_root)[0]
        if self._remainder[1]:
            root = np.hstack([root, self._with_adjustments(self.terms[0], [self._remainder[0]])])
        return Estimate(
            design,
            coefficients,
            ArrowCovariance.of(root, self.to_design @ model.posterior.sparse_root),
            float(deviance),
            self.edf,
            self.products.totals if problem.linear else problem.totals,
            NullSpace(directions, np.append(self.null.units, np.ones(extra))),
            loss=problem.loss,
            pearson=None if problem.linear else float(pearson),
            iterations=self.passes,
            converged=bool(share == 1),
            dispersion=self.dispersion,
        )

    def _with_adjustments(self, term: PenalisedTerm, tables: list[Array]) -> Array:
        """Return changes in each level's B-spline coefficients, with the other terms refitted."""
        pairs = zip(term.parts, tables, strict=True)
        functions = [Functions(part.space, table, ()) for part, table in pairs]
        moves = [
            node_rows(level, part.space) @ part.coefficients
            for level, part in zip(term.levels, functions, strict=True)
        ]
        counts = [average.functions.coefficients.shape[1] for average in term.averages]
        others = self.to_design @ self.model.responses(term.block, moves, counts)
        return dense(self._placed(term, functions)) + others

    def disagreement(self) -> Array:
        """Return a root of the covariance due to uncertain forms and smoothing parameters."""
        model = self.model
        # The truth need not lie on the face of a shape that the fit does.
        off_face = model.face.split(model.posterior.dense_root)[1]
        roots = [np.sqrt(model.posterior.scale) * (self.to_design @ off_face)]
        for term in (term for term in self.terms if term.averages):
            roots.append(
                self._with_adjustments(term, [part.disagreement for part in term.averages])
            )
        return np.hstack(roots)
