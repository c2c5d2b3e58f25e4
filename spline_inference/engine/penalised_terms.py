"""A penalised term as the engine holds it, and the choice of the form of each of its levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..basis.factors import SplineFactor
from ..basis.space import SplineSpace
from ..basis.terms import Term
from ..core.types import Array, IntArray, Rows
from ..solve.embedding import with_all_knots
from .average import Average, Functions, node_rows
from .batches import COPIES, may_have_batches, with_batches
from .curves import PenalisedBasis, Polynomials, knot_space
from .forms import EVEN, CurveFitter, Odds, Stiffness, bend_prior, shape_constraints
from .layouts import Binned, Layout, TermLevel
from .model import Block, Columns, interleaved
from .partial import PartialFit
from .priors import HALF_CAUCHY, Prior
from .products import CrossProducts
from .random_effects import GroupPrior
from .search import with_any_breaks
from .settings import SETTINGS
from .smoothness import Candidates, even_curve, first_knot_positions, polynomial_forms, smooth_forms
from .surfaces import Surface, SurfaceColumns, first_theta, surface_form, with_no_effect
from .tensors import TensorBasis

_FIRST_PRODUCTS = 64


def levels_of(number: int, layout: Layout, products: CrossProducts) -> tuple[TermLevel, ...]:
    term, mass = layout.term, products.masses[number]
    if term.is_random:
        return (TermLevel(layout, 0, mass),)
    width = term.width
    # A surface's first node is the constant, which has all its rows.
    total = mass[:width].sum() if isinstance(layout, Surface) else mass.sum()
    numeric = any(covariate.coding is None for covariate in term.covariates)
    multiplier = total / products.totals.nobs if numeric else 1.0
    return tuple(TermLevel(layout, level, mass[level::width], multiplier) for level in range(width))


def _first_curve(level: TermLevel, gram: Rows) -> Functions:
    """Return a line and some bends, each with a variance of its own to estimate."""
    polynomials = Polynomials(level, gram.diagonal())
    space = knot_space(level, first_knot_positions())
    lines = polynomials.coefficients(space, min(polynomials.values.shape[1], 2))[:, 1:]
    log_lam = np.log(gram.diagonal().sum() / SETTINGS.bend_size**2)
    priors = [Prior.even(np.array([log_lam]), -2.0, HALF_CAUCHY)] if lines.size else []
    if level.present.x.size < (2 if space.periodic else 3):
        return Functions(space, lines, tuple(priors))
    bends = PenalisedBasis(polynomials, space, node_rows(level, space), 2)
    priors.append(bend_prior(bends, Stiffness.even(level, first_knot_positions(), 3), gram))
    return Functions(space, np.hstack([lines, bends.basis]), tuple(priors))


def _first_functions(level: TermLevel, gram: Rows) -> Functions | GroupPrior:
    if level.term.is_random:
        return GroupPrior.first(level.term, gram)
    if level.term.is_missing_level:
        log_lam = np.log(gram.diagonal() / SETTINGS.bend_size**2)
        return Functions(None, np.ones((1, 1)), (Prior.even(log_lam, 0.0, HALF_CAUCHY),))
    gram = gram[level.nodes][:, level.nodes] if level.term.width > 1 else gram
    if isinstance(level.layout, Binned):
        return _first_curve(level, gram)
    if isinstance(level.layout, Surface):
        columns = SurfaceColumns(level, SurfaceColumns.smoothest(level).nodes[:_FIRST_PRODUCTS])
        prior = columns.prior(gram[0, 0], first_theta(len(level.layout.variables)))
        return Functions(None, columns.values, (prior,))
    basis = TensorBasis.of(level, level.term.size)
    flat = float(np.sum(~basis.roughness.any(axis=0)))
    return Functions(None, basis.values, (basis.given_prior(level.smoothing.lam),), flat)


def _joined(first: Functions, second: Functions | None) -> Functions:
    if second is None:
        return first
    space = first.space and with_all_knots([first.space, second.space or first.space])
    coefficients = np.hstack([first.in_space(space), second.in_space(space)])
    priors = (*first.priors, *second.priors)
    return Functions(space, coefficients, priors, first.flat + second.flat, first.constant)


@dataclass(frozen=True, eq=False)
class PenalisedTerm:
    """The term of the layout with this `number`. Each level has given functions, or an average.

    `tuned` is its block once the whole model has set the theta of its priors. A level may have
    `unpenalised` functions too, which protect the ordinary coefficients.
    """

    number: int
    levels: tuple[TermLevel, ...]
    parts: tuple[Functions | Average | GroupPrior, ...]
    tuned: Block | None = None
    unpenalised: tuple[Functions | None, ...] = ()

    @classmethod
    def first(cls, number: int, layout: Layout, products: CrossProducts) -> "PenalisedTerm":
        levels, gram = levels_of(number, layout, products), products.tables[number, number]
        return cls(number, levels, tuple(_first_functions(level, gram) for level in levels))

    @property
    def term(self) -> Term:
        return self.levels[0].term

    def emptied(self) -> "PenalisedTerm":
        """Return the term with no columns at all."""
        parts = (Functions(f.space, f.coefficients[:, :0], ()) for f in self.functions)
        return PenalisedTerm(self.number, self.levels, tuple(parts))

    @cached_property
    def group_prior(self) -> GroupPrior:
        """The prior of a random effect, at its present variances."""
        (prior,) = self.parts
        assert isinstance(prior, GroupPrior)
        return replace(prior, theta=self.block.priors[0].theta)

    def with_group_prior(self, prior: GroupPrior) -> "PenalisedTerm":
        # Columns that stay the same keep the products that are known of them.
        is_rotated = prior.basis is not self.group_prior.basis
        tuned = None if is_rotated else replace(self.block, priors=(prior.prior,))
        return PenalisedTerm(self.number, self.levels, (prior,), tuned)

    def held(self) -> "PenalisedTerm":
        """Return the term with its variances taken as given."""
        priors = (prior.held() for prior in self.block.priors)
        return replace(self, tuned=replace(self.block, priors=tuple(priors)))

    @property
    def has_forms(self) -> bool:
        """Whether there are forms to choose among."""
        return bool(self.surface) or isinstance(self.levels[0].layout, Binned)

    @property
    def averages(self) -> list[Average]:
        return [part for part in self.parts if isinstance(part, Average)]

    @property
    def surface(self) -> Surface | None:
        layout = self.levels[0].layout
        return layout if isinstance(layout, Surface) else None

    @property
    def is_admitted(self) -> bool:
        """Whether it is an interaction that the data chose."""
        return self.surface is not None and self.surface.odds is not None

    @property
    def thetas(self) -> list[Array]:
        """The theta of each level's surface."""
        if self.averages:
            return [average.best_curve.posterior.theta for average in self.averages]
        assert self.surface is not None
        first = [first_theta(len(self.surface.variables))] * len(self.levels)
        return [prior.theta for prior in self.block.priors] or first

    @property
    def has_theta(self) -> bool:
        if self.term.is_random:
            return bool(self.block.priors[0].theta.size)
        return self.term.is_missing_level or (self.has_forms and not self.averages)

    @cached_property
    def functions(self) -> list[Functions]:
        functions = [part if isinstance(part, Functions) else part.functions for part in self.parts]
        return list(map(_joined, functions, self.unpenalised)) if self.unpenalised else functions

    @cached_property
    def block(self) -> Block:
        if self.tuned is not None:
            return self.tuned
        term, functions, levels = self.term, self.functions, None
        values = [
            node_rows(level, part.space) @ part.coefficients
            for level, part in zip(self.levels, functions, strict=True)
        ]
        grouping = ""
        if term.is_random:
            grouping, groups = f"groups of {term.keys[0]}", term.factors[0].size
            levels = np.repeat(np.arange(groups), term.size // groups)
        elif len(values) > 1:
            sizes = [table.shape[1] for table in values]
            grouping, levels = term.keys[-1], np.repeat(np.arange(len(values)), sizes)
        inequalities = None
        if shape := term.smoothing.shape:
            given = term.margins[0].space
            tables = [shape_constraints(f.space or given, shape, f.coefficients) for f in functions]
            inequalities = sparse.block_diag(list(map(Rows, tables)), format="csr")
        return Block(
            Columns(self.number, interleaved(values), grouping, levels),
            tuple(prior for part in functions for prior in part.priors),
            sum(part.flat for part in functions),
            sum(part.constant for part in functions),
            inequalities,
            term.is_random,
        )

    @cached_property
    def space(self) -> SplineSpace | None:
        """The space that holds the curves of all its levels."""
        spaces = [part.space for part in self.functions if part.space is not None]
        return with_all_knots(spaces) if spaces else None

    def in_space(self, space: SplineSpace | None, levels: Sequence[Functions] = ()) -> Any:
        """Return some functions of each level, by default its own, as the term's in a space."""
        tables = [part.in_space(space) for part in levels or self.functions]
        if self.surface and self.surface.is_tensor:
            tables = [self.surface.fitted.in_tensor() @ table for table in tables]
        return interleaved(tables)

    def with_space(self, space: SplineSpace | None) -> Term:
        """Return the term of a fit. Beyond its bounds a smooth keeps its slope."""
        term = self.term
        if self.surface and not self.surface.is_tensor:
            return self.surface.fitted
        if not term.splines:
            return term
        given = self.surface.fitted.margins if self.surface else term.margins
        spaces = [margin.space for margin in given] if space is None else [space]
        margins = [
            replace(margin, space=space if space.periodic else replace(space, reach=space.domain))
            for margin, space in zip(term.margins, spaces, strict=True)
        ]
        spline = SplineFactor.build(term.splines[0].label, margins, "bspline", True)
        return replace(term, factors=(spline, *term.covariates))

    def blurred_jumps(self) -> list[float]:
        """Return the places of jumps that the rounding of x to the nodes leaves imprecise."""
        places = []
        for level, average in zip(self.levels, self.averages, strict=False):
            if not level.layout.rounds:
                continue
            for point in average.breaks:
                after = level.layout.x.searchsorted(point.place)
                beside: IntArray = np.arange(max(after - 2, 0), min(after + 2, level.mass.size))
                if 0 in point.derivatives and level.mass[beside].max() > 2 * level.multiplier:
                    places.append(point.place)
        return places


@dataclass(frozen=True)
class FormSelector:
    """Searches and averages the forms of one level at a time.

    `response_variances` has the variance of the working response of each predictor, or one for all.
    The rows are `linear` unless their weights depend on the fit.
    """

    response_variances: tuple[float, ...]
    linear: bool
    seeks_batches: bool = True
    seeks_breaks: bool = True
    grows_surfaces: bool = True

    def variance_of(self, level: TermLevel) -> float:
        tag, variances = level.term.predictor, self.response_variances
        return variances[tag.number if tag and len(variances) > 1 else 0]

    def _fitter(self, level: TermLevel, partial: PartialFit, odds: Odds) -> CurveFitter:
        return CurveFitter(level, partial, odds, self.variance_of(level), self.linear)

    def _with_breaks(self, fitter: CurveFitter, unbroken: Candidates) -> list[Candidates]:
        return with_any_breaks(fitter, unbroken) if self.seeks_breaks else [unbroken]

    def averaged(self, level: TermLevel, partial: PartialFit, odds: Odds) -> Average:
        """Search all the forms, with and without batches if those are in question."""
        variance = self.variance_of(level)
        if isinstance(level.layout, Surface):
            theta = first_theta(len(level.layout.variables))
            form = surface_form(level, partial, odds.effect, variance, theta)
            return Average.of([with_no_effect(form, partial)], partial, variance)
        fitter = self._fitter(level, partial, odds)
        if not fitter.allows(EVEN):
            return Average.of([Candidates(polynomial_forms(fitter, ()))], partial, variance)
        unbroken = smooth_forms(fitter, even_curve(fitter))
        if self.seeks_batches and may_have_batches(fitter):
            batched = self._under_batches(fitter, unbroken)
            if batched is not None:
                return batched
        return Average.of(self._with_breaks(fitter, unbroken), partial, variance)

    def _under_batches(self, fitter: CurveFitter, unbroken: Candidates) -> Average | None:
        """Return the average that allows for batches, if they are likelier than not."""
        even = unbroken.forms[EVEN]
        stiff = Stiffness.even(fitter.level, even.stiffness.knot_positions, 3)
        batched, design_effect = with_batches(fitter, even, stiff)
        if design_effect > COPIES or batched.fit(EVEN, (), stiff).score > even.score:
            return None
        pool = self._with_breaks(batched, smooth_forms(batched, even_curve(batched)))
        best = min(pool, key=lambda candidates: candidates.score)
        curve = min(best.curves, key=lambda form: form.score)
        if curve.kind != EVEN or curve.breaks:
            # A break or a sharp bend may have passed for batches, so they are estimated again.
            batched, design_effect = with_batches(fitter, curve, curve.stiffness)
            pool = [candidates.refitted(batched) for candidates in pool]
        rivals = [unbroken, *([best.refitted(fitter)] if best.breaks else [])]
        if min(rival.score for rival in rivals) < min(candidates.score for candidates in pool):
            return None
        variance = fitter.response_variance
        return Average.of(pool, batched.partial, variance, fitter.partial, design_effect)

    def smoothed(self, level: TermLevel, partial: PartialFit, odds: Odds, earlier: Any) -> Average:
        """Choose only the stiffness: of an earlier average's best curve, or else of an even one."""
        last = earlier.best_curve if isinstance(earlier, Average) else None
        if isinstance(level.layout, Binned):
            fitter = self._fitter(level, partial, odds)
            if last is not None:
                form = fitter.fit(last.kind, last.breaks, last.stiffness)
            elif fitter.allows(EVEN):
                form = even_curve(fitter)
            else:
                return self.averaged(level, partial, odds)
        else:
            theta = last.posterior.theta if last else first_theta(len(level.layout.variables))
            form = surface_form(level, partial, odds.effect, self.variance_of(level), theta)
        return Average.of([Candidates({form.kind: form})], partial, self.variance_of(level))
