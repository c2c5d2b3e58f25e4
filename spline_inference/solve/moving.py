"""The profile deviance of free knots, with the coefficients projected out."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..basis.design import Design
from ..basis.factors import row_products
from ..basis.functionals import values_of
from ..basis.plus import power_columns
from ..basis.points import Points
from ..basis.space import SplineSpace
from ..basis.terms import Term
from ..core.errors import InputError
from ..core.sample import Sample
from ..core.types import Array, IntArray
from .banded import triangle
from .error_covariance import Block
from .least_squares import RANK_TOLERANCE, added_gains, is_supported, project_out
from .problem import Problem
from .reweighting import Reweighted
from .scoring import Fits, fit_in_batch

BLOCK = 2_048
Spaces = tuple[SplineSpace, ...]
# Truncated columns beside the fit's: a term's number, with their places and powers.
Extras = Sequence[tuple[int, Array, IntArray]]
Tables = Callable[[], Iterable[tuple[Block, Array]]]


def sharing(design: Design, term: Term) -> list[Term]:
    """Return the terms that have this one's spline, as ``bspline(x, 2) * C(g)`` makes two."""
    spline, space = term.splines[0], term.margins[0].space
    return [
        other
        for other in design.terms
        if len(other.margins) == 1
        and other.splines[0].label == spline.label
        and other.is_tested_with(term)
        and np.array_equal(other.margins[0].space.breaks, space.breaks)
    ]


def movable_terms(design: Design) -> list[Term]:
    """Return a term for each set of knots that can move: those of one spline in one variable."""
    knotted = (t for t in design.terms if len(t.margins) == 1 and t.margins[0].space.knots.size)
    free = (term for term in knotted if not term.margins[0].fixed_knots)
    return [term for term in free if sharing(design, term)[0] is term]


def moving_only(design: Design, names: Iterable[str]) -> Design:
    """Return the design in which only the knots of these terms, and of their splines, can move."""
    moving: list[Term] = []
    for name in names:
        term = design.spline_term(name)
        if len(term.margins) > 1 or not term.margins[0].space.knots.size:
            raise InputError(
                f"term is {name!r}, and {term.name} has no knots that can move; name a spline of "
                "one variable, with a count of knots or their first places."
            )
        moving += sharing(design, term)
    for name, term in design.spline_terms.items():
        if len(term.margins) == 1 and term not in moving:
            spline = term.splines[0]
            fixed = replace(spline, margins=(replace(term.margins[0], fixed_knots=True),))
            design = design.with_spline(name, spline, fixed)
    return design


def with_spaces(design: Design, spaces: Sequence[SplineSpace]) -> Design:
    groups = [sharing(design, term) for term in movable_terms(design)]
    for group, space in zip(groups, spaces, strict=True):
        for term in group:
            design = design.with_spline(term.name, term.splines[0], term.splines[0].moved(space))
    return design


def _added_columns(space: SplineSpace, x: Array, places: Array, powers: IntArray) -> Array:
    """Return (x - t)+^k for each place and power, in units of the interval's length.

    A polynomial is subtracted where the ends are natural or periodic, so that they stay so.
    """
    low, high = space.bounds
    u, places = (space.folded(x) - low) / (high - low), (places - low) / (high - low)
    columns = power_columns(u, places, powers)
    if space.natural or space.periodic:
        orders = [2] if space.natural else range(space.degree)
        end_powers = np.array([3]) if space.natural else np.arange(1, space.degree + 1)
        pairs = list(zip(places, powers, strict=True))
        at_end = [[math.perm(k, j) * (1 - t) ** max(k - j, 0) for t, k in pairs] for j in orders]
        gaps = [[math.perm(k, j) if k > j else 0 for k in end_powers] for j in orders]
        weights = np.linalg.solve(gaps, at_end) if end_powers.size else np.zeros((0, places.size))
        columns -= u[:, None] ** end_powers @ weights
        if space.natural and space.reach:  # They are flat at the lower bound, and not the upper.
            slopes = powers * (1 - places) ** np.maximum(powers - 1, 0) - 3 * weights[0]
            columns += np.outer(np.maximum(x - high, 0) / (high - low), slopes)
    return columns


class FixedTerms(NamedTuple):
    """The terms whose knots do not move, and a basis of them that is orthonormal on the rows."""

    design: Design
    basis: Array

    @classmethod
    def of(cls, design: Design, problem: Problem) -> "FixedTerms":
        moving = [sharer for term in movable_terms(design) for sharer in sharing(design, term)]
        fixed = Design(tuple(term for term in design.terms if term not in moving))
        if not (fixed.terms and (fixed.names or fixed.constant is not None)):
            return cls(fixed, np.zeros((fixed.size, 0)))
        return cls(fixed, problem.with_rows(problem.sample).at_start.fit(fixed).root)

    def columns(self, points: Points) -> Array:
        if not self.basis.size:
            return np.zeros((points.count, 0))
        return np.asarray(self.design.rows(points) @ self.basis)


class KnotProfile:
    """Fits a design again and again with its knots elsewhere, a block of rows at a time."""

    def __init__(self, design: Design, problem: Problem, fixed_terms: FixedTerms) -> None:
        self.design, self.sample, self.noise = design, problem.sample, problem.noise
        self.terms = movable_terms(design)
        self._block = max(BLOCK, problem.least_block)
        self._groups = [sharing(design, term) for term in self.terms]
        self._widths = [sum(term.width for term in group) for group in self._groups]
        self._fixed_terms = fixed_terms
        self._local = [design.constrained_at_bound(term) for term in self.terms]

    @property
    def start(self) -> Spaces:
        return tuple(term.margins[0].space for term in self.terms)

    def _prepare(self) -> Iterator[tuple[Block, Array, list[Array]]]:
        for block in self.noise.blocks(self.sample, self._block):
            points = Points(block.sample.inputs, len(block.sample))
            multipliers = [
                np.hstack([t.multipliers(points) for t in group]) for group in self._groups
            ]
            yield block, self._fixed_terms.columns(points), multipliers

    @cached_property
    def _prepared(self) -> list[tuple[Block, Array, list[Array]]]:
        return list(self._prepare())

    def _restriction(self, place: int, space: SplineSpace) -> Array:
        spline = self.terms[place].splines[0]
        simple = not spline.from_zero or (self._local[place] and spline.kept[1:].all())
        if simple and not (space.natural or space.pins):
            return np.eye(space.size)[:, 0 if spline.keeps_first else 1 :]
        return np.asarray(spline.moved(space).restriction(self._local[place]).toarray())

    def _pin_correction(
        self, place: int, space: SplineSpace, places: Any, powers: Any
    ) -> Array | None:
        """Return the splines whose removal lets some added columns keep the space's pins."""
        if not space.pins:
            return None
        length, violations = space.length, []
        for x, derivative, _ in space.pins:
            lower = np.maximum(powers - derivative, 0)
            values = _added_columns(space, np.array([x]), places, lower)[0]
            violations.append(values * (powers / length) ** derivative)
        allowed = self._restriction(place, replace(space, pins=()))
        return np.asarray(
            allowed @ np.linalg.lstsq(space.pin_rows() @ allowed, np.array(violations))[0]
        )

    def _tables(
        self, spaces: Spaces, extras: Extras, restrictions: list[Array]
    ) -> Iterator[tuple[Block, Array]]:
        """Yield the dense columns of each block: the fit's, and then the extras."""
        corrections = [self._pin_correction(at, spaces[at], *added) for at, *added in extras]
        is_one_block = len(self.sample) <= self._block
        blocks = self._prepared if is_one_block else self._prepare()
        for block, fixed_columns, multipliers in blocks:
            xs = [block.sample.inputs[term.margins[0].key] for term in self.terms]
            parts = [
                values_of(space, x, restriction)
                for space, x, restriction in zip(spaces, xs, restrictions, strict=True)
            ]
            owners = [*range(len(parts)), *(place for place, _, _ in extras)]
            for (at, places, powers), correction in zip(extras, corrections, strict=True):
                parts.append(_added_columns(spaces[at], xs[at], places, powers))
                if correction is not None:
                    parts[-1] -= values_of(spaces[at], xs[at], correction)
            for at, place in enumerate(owners):
                if self._widths[place] > 1 or self.terms[place].multiplier_key:
                    parts[at] = row_products([parts[at], multipliers[place]], len(fixed_columns))
            yield block, np.column_stack([fixed_columns, *parts])

    def _layout(self, spaces: Spaces, extras: Extras) -> tuple[Tables, list[Array], list[int]]:
        """Return a function for the tables, each term's restriction, and its first column."""
        restrictions = [self._restriction(place, space) for place, space in enumerate(spaces)]
        widths = [
            restriction.shape[1] * width
            for restriction, width in zip(restrictions, self._widths, strict=True)
        ]
        edges = list(accumulate([self._fixed_terms.basis.shape[1], *widths]))
        tables: Tables = partial(self._tables, spaces, extras, restrictions)
        if len(self.sample) <= self._block:
            # A single block is built once, and then served from a list.
            tables = list(tables()).copy
        return tables, restrictions, edges

    def _working(self, tables: Tables, size: int) -> tuple[Tables, float | None]:
        """Return the tables on working rows, and the deviance if that is not their residual sum."""
        return tables, None

    def _project(self, spaces: Spaces, extras: Extras) -> tuple[list[Array], Array, float] | None:
        """Return each term's coefficients, what is left of the extras and y, and the deviance.

        The result is None if the data cannot support these knots.
        """
        tables, restrictions, edges = self._layout(spaces, extras)
        size = edges[-1]
        tables, deviance = self._working(tables, size)
        table = None
        for block, columns in tables():
            whitened = block.whiten(np.column_stack([columns, block.sample.endog]))
            table = whitened if table is None else triangle(np.vstack([table, whitened]))
        if table is None or size >= len(table):
            return None
        pivots, free, rest = project_out(table, size)
        coefficients = []
        for restriction, start, stop, width in zip(
            restrictions, edges, edges[1:], self._widths, strict=False
        ):
            sizes = np.abs(table[:, start:stop]).max(axis=0, initial=0).reshape(-1, width)
            if not is_supported(
                pivots[start:stop].reshape(sizes.shape), sizes.max(axis=0, initial=0)
            ):
                return None
            coefficients.append(restriction @ free[start:stop].reshape(sizes.shape))
        if deviance is None:
            residuals = rest[:, -1]
            deviance = float(residuals @ residuals)
        return coefficients, rest, deviance

    def linearise(self, spaces: Spaces) -> tuple[Array, Array, float] | None:
        """Return the residuals, Kaufman's Jacobian in the knots over the range, and the deviance.

        Moving a knot adds a multiple of the truncated power one below the lowest that it has.
        A knot with a jump has no derivative, and gets a column of zeros.
        """
        lower = [(at, s.knots, np.maximum(s.continuity, 0)) for at, s in enumerate(spaces)]
        if (found := self._project(spaces, lower)) is None:
            return None
        by_term, rest, deviance = found
        columns, start = [], 0
        for space, coefficients in zip(spaces, by_term, strict=True):
            jumps = space.leading_jumps(coefficients)
            order = space.continuity + 1
            factor = order * space.length**order / special.gamma(order + 1)
            jump_columns = rest[:, start : start + jumps.size].reshape(len(rest), *jumps.shape)
            columns.append(np.einsum("nik,ik->ni", jump_columns, jumps * -factor[:, None]))
            start += jumps.size
        return rest[:, -1], np.hstack(columns), deviance

    def scan(self, spaces: Spaces, place: int, candidates: Array, continuity: int) -> Array:
        """Return the deviance with one more knot in a term, at each candidate in turn."""
        powers = np.arange(continuity + 1, spaces[place].degree + 1)
        added = place, np.repeat(candidates, powers.size), np.tile(powers, candidates.size)
        if (found := self._project(spaces, [added])) is None or not candidates.size:
            return np.full(candidates.size, np.inf)
        return self._deviance_with_each(spaces, [added], found[1], candidates.size)

    def directions(
        self, spaces: Spaces, place: int, candidates: Array
    ) -> tuple[Array, float] | None:
        """Return what a simple knot at each candidate would add, and the deviance without it."""
        added = place, candidates, np.full(candidates.size, spaces[place].degree)
        found = self._project(spaces, [added])
        if found is None:
            return None
        _, rest, deviance = found
        return rest[:, :-1], deviance

    def _deviance_with_each(self, spaces: Spaces, extras: Extras, rest: Array, count: int) -> Array:
        residuals = rest[:, -1]
        groups = rest[:, :-1].reshape(len(rest), count, -1).T.copy()
        shortest = RANK_TOLERANCE * np.linalg.norm(groups, axis=2).max(axis=1)
        return residuals @ residuals - np.nansum(added_gains(groups, residuals, shortest), axis=0)


class FamilyKnotProfile(KnotProfile):
    """Each fit is by iteratively reweighted least squares, starting from the one before."""

    def __init__(self, design: Design, problem: Reweighted, fixed_terms: FixedTerms) -> None:
        super().__init__(design, problem, fixed_terms)
        self._problem = problem
        self._ceiling = problem.ceiling(design)
        self._near = [
            np.full(len(block), problem.level) for block in self.sample.blocks(self._block)
        ]

    def _fit(self, tables: Tables, chosen: IntArray) -> Fits:
        """Fit the columns that each row of `chosen` numbers."""

        def columns(active: IntArray) -> Iterator[tuple[Sample, Array, Array]]:
            for (block, table), near in zip(tables(), self._near, strict=True):
                yield block.sample, table.T[chosen[active]], near

        problem = self._problem
        return fit_in_batch(
            problem.loss, columns, len(chosen), problem.level, self._ceiling, problem.tolerance()
        )

    def _working(self, tables: Tables, size: int) -> tuple[Tables, float | None]:
        fit = self._fit(tables, np.arange(size)[None]).take(0)
        if not np.isfinite(fit.deviance):
            return lambda: [], None

        def working() -> Iterator[tuple[Block, Array]]:
            for near, (block, table) in zip(self._near, tables(), strict=True):
                near[:] = table[:, :size] @ fit.coefficients
                yield self._problem.loss.working_block(block.sample, near), table

        return working, float(fit.deviance)

    def _deviance_with_each(self, spaces: Spaces, extras: Extras, rest: Array, count: int) -> Array:
        tables, _, edges = self._layout(spaces, extras)
        size = edges[-1]
        added_columns = size + np.arange(rest.shape[1] - 1).reshape(count, -1)
        shared_columns = np.tile(np.arange(size), (count, 1))
        return self._fit(tables, np.hstack([shared_columns, added_columns])).deviance


def knot_profile(
    design: Design, problem: Problem, fixed_terms: FixedTerms | None = None
) -> KnotProfile:
    """Refits share their `fixed_terms`, which do not depend on the response."""
    fixed_terms = fixed_terms or FixedTerms.of(design, problem)
    if isinstance(problem, Reweighted):
        return FamilyKnotProfile(design, problem, fixed_terms)
    return KnotProfile(design, problem, fixed_terms)
