"""The residual sum as a function of the knots, with the coefficients projected out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..basis.design import Design
from ..basis.factors import row_products
from ..basis.points import Points
from ..basis.space import SplineSpace
from ..basis.terms import Term
from ..core.sample import Sample
from ..core.types import Array, IntArray
from .banded import triangle
from .problem import Problem

BLOCK = 2_048
Spaces = tuple[SplineSpace, ...]


def sharing(design: Design, term: Term) -> list[Term]:
    """Return the terms that have this one's spline, as ``bspline(x, 2) * C(g)`` makes two."""
    spline, space = term.splines[0], term.margins[0].space
    return [
        other
        for other in design.terms
        if len(other.margins) == 1
        and other.splines[0].label == spline.label
        and np.array_equal(other.margins[0].space.breaks, space.breaks)
    ]


def movable_terms(design: Design) -> list[Term]:
    """Return a term for each set of knots that can move: those of one spline in one variable."""
    knotted = (t for t in design.terms if len(t.margins) == 1 and t.margins[0].space.knots.size)
    return [term for term in knotted if sharing(design, term)[0] is term]


def with_spaces(design: Design, spaces: Sequence[SplineSpace]) -> Design:
    groups = [sharing(design, term) for term in movable_terms(design)]
    for group, space in zip(groups, spaces, strict=True):
        for term in group:
            design = design.with_spline(term.name, term.splines[0], term.splines[0].moved(space))
    return design


def truncated_powers(space: SplineSpace, x: Array, places: Array, powers: IntArray) -> Array:
    """Return (x - t)+^k for each place and power, in units of the interval's length.

    A polynomial is subtracted where the ends are natural or periodic, so that they stay so.
    """
    low, high = space.bounds
    u, places = (x - low) / (high - low), (places - low) / (high - low)
    shifted = u[:, None] - places
    columns = (shifted >= 0).astype(float)
    for power in range(powers.max(initial=0)):
        columns *= shifted if power < powers.min() else np.where(powers > power, shifted, 1)
    if space.natural or space.periodic:
        orders = [2] if space.natural else range(space.degree)
        own = np.array([3]) if space.natural else np.arange(1, space.degree + 1)
        at_end = [
            [
                math.perm(k, j) * (1 - t) ** max(k - j, 0)
                for t, k in zip(places, powers, strict=True)
            ]
            for j in orders
        ]
        gaps = [[math.perm(k, j) * (k > j) for k in own] for j in orders]
        columns -= u[:, None] ** own @ np.linalg.solve(gaps, at_end) if own.size else 0
    return columns


@dataclass(frozen=True, eq=False)
class Projection:
    """A fit at some knots. `extras` and `residuals` are what the fit leaves of them and of y."""

    ssr: float
    coefficients: list[Array]
    extras: Array
    residuals: Array


class Landscape:
    """Fits a design again and again with its knots elsewhere, a block of rows at a time."""

    def __init__(self, design: Design, sample: Sample) -> None:
        self.design, self.sample = design, sample
        self.terms = movable_terms(design)
        self._groups = [sharing(design, term) for term in self.terms]
        self._widths = [sum(term.width for term in group) for group in self._groups]
        moving = [term for group in self._groups for term in group]
        self._still = Design(tuple(term for term in design.terms if term not in moving))
        self._still_root = None
        if self._still.terms and self._still.names:
            self._still_root = Problem(sample).solve(self._still).root
        self._local = [design.lends_constant(term) for term in self.terms]

    @property
    def start(self) -> Spaces:
        return tuple(term.margins[0].space for term in self.terms)

    def _prepare(self) -> Iterator[tuple[Sample, Array, list[Array]]]:
        for block in self.sample.blocks(BLOCK):
            points, still = Points(block.inputs, len(block)), np.zeros((len(block), 0))
            if self._still_root is not None:
                still = self._still.rows(points) @ self._still_root
            yield (
                block,
                still,
                [np.hstack([term.multipliers(points) for term in group]) for group in self._groups],
            )

    @cached_property
    def _prepared(self) -> list[tuple[Sample, Array, list[Array]]]:
        return list(self._prepare())

    def _restriction(self, place: int, space: SplineSpace) -> Array:
        spline = self.terms[place].splines[0]
        simple = spline.style != "plus" or (self._local[place] and spline.kept[1:].all())
        if simple and not space.natural:
            return np.eye(space.size)[:, 0 if spline.kept[0] else 1 :]
        return np.asarray(spline.moved(space).restriction(self._local[place]).toarray())

    def project(
        self, spaces: Spaces, extras: Sequence[tuple[int, Array, IntArray]] = ()
    ) -> Projection | None:
        """Fit at these knots, or return None if the data cannot support them.

        Each extra is a term's number with places and powers of truncated columns.
        """
        restrictions = [self._restriction(place, space) for place, space in enumerate(spaces)]
        table = None
        for block, still, multipliers in (
            self._prepared if len(self.sample) <= BLOCK else self._prepare()
        ):
            xs = [block.inputs[term.margins[0].key] for term in self.terms]
            parts = [
                space.local(x).to_dense(space.size) @ own
                for space, x, own in zip(spaces, xs, restrictions, strict=True)
            ]
            owners = [*range(len(parts)), *(place for place, _, _ in extras)]
            parts += [
                truncated_powers(spaces[at], xs[at], places, powers)
                for at, places, powers in extras
            ]
            for at, place in enumerate(owners):
                if self._widths[place] > 1 or self.terms[place].covariates:
                    parts[at] = row_products([parts[at], multipliers[place]], len(block))
            own = block.whiten(np.column_stack([still, *parts, block.endog]))
            table = own if table is None else triangle(np.vstack([table, own]))
        assert table is not None
        widths = [still.shape[1], *(part.shape[1] for part in parts[: len(spaces)])]
        size, edges = sum(widths), np.cumsum(widths)
        if size >= len(table):
            return None
        packed, mirrors = lapack.dgeqrf(table[:, :size])[:2]
        pivots = np.abs(np.diag(packed))
        for start, stop, width in zip(edges, edges[1:], self._widths, strict=False):
            reach = np.abs(table[:, start:stop]).max(axis=0, initial=0).reshape(-1, width)
            if (
                pivots[start:stop].reshape(reach.shape) <= 1e-9 * reach.max(axis=0, initial=0)
            ).any():
                return None
        rest = lapack.dormqr("L", "T", packed, mirrors, table[:, size:], 64 * table.shape[1])[0]
        free = lapack.dtrtrs(packed[:size], rest[:size, -1])[0]
        coefficients = [
            own @ free[start:stop].reshape(own.shape[1], width)
            for own, start, stop, width in zip(
                restrictions, edges, edges[1:], self._widths, strict=False
            )
        ]
        residuals = rest[size:, -1]
        return Projection(float(residuals @ residuals), coefficients, rest[size:, :-1], residuals)

    def linearise(self, spaces: Spaces) -> tuple[Projection, Array] | None:
        """Return the fit, and its derivative in each knot per unit of the interval (Kaufman's).

        Moving a knot adds a multiple of the truncated power one below the lowest that it has.
        A knot with a jump has no derivative, and gets a column of zeros.
        """
        fit = self.project(
            spaces,
            [(at, space.knots, np.maximum(space.continuity, 0)) for at, space in enumerate(spaces)],
        )
        if fit is None:
            return None
        columns, start = [], 0
        for space, coefficients in zip(spaces, fit.coefficients, strict=True):
            order = space.continuity + 1
            local = space.local_jumps(np.arange(order.size), order)
            jumps = np.einsum("ij,ijk->ik", local.values, coefficients[local.columns])
            factor = [
                (k > 0) * np.ptp(space.breaks) ** k / math.factorial(max(k - 1, 0)) for k in order
            ]
            own = fit.extras[:, start : start + jumps.size].reshape(len(fit.extras), *jumps.shape)
            columns.append(-np.einsum("nik,ik->ni", own, jumps) * factor)
            start += jumps.size
        return fit, np.hstack(columns)

    def scan(self, spaces: Spaces, place: int, candidates: Array, continuity: int) -> Array:
        """Return the residual sum with one more knot in a term, at each candidate in turn."""
        powers = np.arange(continuity + 1, spaces[place].degree + 1)
        fit = self.project(
            spaces, [(place, np.repeat(candidates, powers.size), np.tile(powers, candidates.size))]
        )
        if fit is None or not candidates.size:
            return np.full(candidates.size, np.inf)
        groups = fit.extras.reshape(len(fit.extras), candidates.size, -1).copy()
        gains, floor = np.zeros(candidates.size), 1e-24 * np.sum(groups**2, axis=0).max(axis=0)
        for column in range(groups.shape[2]):
            own = groups[:, :, column]
            squares = np.einsum("ij,ij->j", own, own)
            own = own / np.sqrt(np.where(squares > floor[column], squares, np.inf))
            gains += (fit.residuals @ own) ** 2
            later = groups[:, :, column + 1 :]
            later -= own[:, :, None] * np.einsum("ij,ijk->jk", own, later)
        return fit.ssr - gains
