"""The "+" columns of a model's splines, as functionals of its working coefficients."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from ..core.errors import NotApplicableError
from ..core.types import Array, BoolArray, IntArray, Rows, scaled_rows
from .design import Design
from .factors import SplineFactor, kronecker
from .plus import plus_in_bsplines, plus_labels, plus_origin, plus_rows
from .space import SplineSpace
from .terms import Term


@dataclass(frozen=True, eq=False)
class PlusColumns:
    """The "+" columns of one spline of one named term, whatever style it reports in.

    Columns are numbered as in the flattened tensor product of the margins.
    """

    design: Design
    name: str
    spline: SplineFactor

    @classmethod
    def all_of(cls, design: Design, name: str | None = None) -> list["PlusColumns"]:
        terms = design.spline_terms.values() if name is None else [design.spline_term(name)]
        return [cls(design, term.name, spline) for term in terms for spline in term.splines]

    @property
    def terms(self) -> list[Term]:
        return self.design.named(self.name)

    @property
    def in_product(self) -> bool:
        """Whether its term multiplies it by another spline."""
        return len(self.terms[0].splines) > 1

    @cached_property
    def _labels(self) -> tuple[IntArray, IntArray]:
        labels = [plus_labels(margin.space) for margin in self.spline.margins]
        grid = np.indices([knots.size for knots, _ in labels]).reshape(len(labels), -1)
        knots, powers = [], []
        for (margin_knots, margin_powers), columns in zip(labels, grid, strict=True):
            knots.append(margin_knots[columns])
            powers.append(margin_powers[columns])
        return np.column_stack(knots), np.column_stack(powers)

    @property
    def knots(self) -> IntArray:
        """Each column's knot number in each margin, or -1."""
        return self._labels[0]

    @property
    def powers(self) -> IntArray:
        return self._labels[1]

    @property
    def kept(self) -> BoolArray:
        plus = self.spline.style == "plus"
        return self.spline.kept.ravel() if plus else np.ones(len(self.knots), dtype=bool)

    @cached_property
    def knotted(self) -> IntArray:
        """The columns that the model has and that involve a knot."""
        return np.flatnonzero(self.kept & (self.knots >= 0).any(axis=1))

    @property
    def factorials(self) -> Array:
        """What turns each column's coefficient into the jump of a derivative."""
        return np.asarray(special.factorial(self.powers).prod(axis=1))

    @cached_property
    def _places(self) -> list[list[Any]]:
        return [
            [*margin.axis.restore(margin.space.breaks)[1:-1], np.nan]
            for margin in self.spline.margins
        ]

    def place(self, column: int) -> Any:
        """Return a column's knot in the user's terms: a pair for a node, NaN for none."""
        location = [
            places[knot] for places, knot in zip(self._places, self.knots[column], strict=True)
        ]
        location = [float(place) if isinstance(place, float) else place for place in location]
        return location[0] if len(location) == 1 else tuple(location)

    def rows_in_spline(self, columns: IntArray, local: bool = False) -> Rows:
        """Return the rows for those columns' coefficients on the spline's own B-splines."""
        spaces = [margin.space for margin in self.spline.margins]
        if len(spaces) == 1 and (self.knots[columns] >= 0).all():
            jumps = spaces[0].jumps(self.knots[columns, 0], self.powers[columns, 0])
            return scaled_rows(1 / self.factorials[columns], jumps)
        return kronecker(plus_rows(space, plus_origin(space, local)) for space in spaces)[columns]

    def rows(self, columns: IntArray, local: bool = False) -> tuple[Rows, IntArray]:
        """Return the rows for those coefficients, and which rows belong to each column.

        A column has several rows where the term multiplies it by several others.
        """
        spline_rows = self.rows_in_spline(columns, local)
        return self._extend(spline_rows, lambda other: other.param_rows()[other.kept.ravel()])

    def vectors(self, columns: IntArray, local: bool, either_side: bool) -> tuple[Rows, IntArray]:
        """Return the columns themselves as coefficient vectors, one a row, grouped as in `rows`."""
        vectors = self.vectors_in_spline(columns, local, either_side)
        return self._extend(vectors, lambda other: Rows(other.restriction(False).T))

    def vectors_in_spline(self, columns: IntArray, local: bool, either_side: bool = False) -> Rows:
        """Return those columns in the spline's own B-splines, one a row.

        With `either_side` a column may differ by a polynomial: it is cut off on the longer side
        of its knot, since near the lower bound it would be almost collinear with the polynomial.
        """
        spaces = [margin.space for margin in self.spline.margins]
        all_vectors = kronecker(
            Rows(plus_in_bsplines(space, plus_origin(space, local), either_side).T)
            for space in spaces
        )
        if spaces[0].natural or spaces[0].periodic or spaces[0].pins:
            # A truncated power breaks the end conditions; any spline with just that jump will do.
            allowed = spaces[0].recombination
            jumps = (self.rows_in_spline(self.knotted) @ allowed).toarray()
            if spaces[0].pins and len(jumps) + _polynomial_count(spaces[0]) > jumps.shape[1]:
                raise NotApplicableError(
                    "With these flat ends or points no knot can enter alone; use fit_backward, or "
                    "fit_free_knots."
                )
            jumps /= np.abs(jumps).max(axis=1, keepdims=True)
            vectors = np.zeros((len(self.knots), spaces[0].size))
            vectors[1 : spaces[0].degree + 1] = spaces[0].greville
            vectors[self.knotted] = (allowed @ np.linalg.pinv(jumps, 1e-15)).T
            levels = self.spline.param_rows()[[0]].toarray() * spaces[0].holds_constants
            all_vectors = Rows(vectors - vectors @ levels.T)
        return all_vectors[columns]

    def _extend(
        self, spline_rows: Rows, of_other: Callable[[SplineFactor], Rows]
    ) -> tuple[Rows, IntArray]:
        parts, members, start = [], [], 0
        for term in self.terms:
            matrices = [
                spline_rows if other is self.spline else of_other(other) for other in term.splines
            ]
            parts.append(self.design.place(term, term.expand(matrices)))
            shape = [*(matrix.shape[0] for matrix in matrices), term.width]
            numbers = start + np.arange(math.prod(shape)).reshape(shape)
            numbers = np.moveaxis(numbers, term.splines.index(self.spline), 0)
            members.append(numbers.reshape(len(numbers), math.prod(numbers.shape[1:])))
            start += numbers.size
        rows = parts[0] if len(parts) == 1 else sparse.vstack(parts, format="csr")
        return rows, np.hstack(members)


def _polynomial_count(space: SplineSpace) -> int:
    """Count the independent polynomials in a space."""
    return space.with_continuity(np.full(space.knots.size, space.degree)).free_columns.size
