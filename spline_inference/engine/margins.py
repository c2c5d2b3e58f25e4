"""The functions of one variable that surfaces and interactions multiply together.

Each has mean zero over the variable's own rows. So a product of them averages to zero over any one
of its variables, and holds no main effect (Gu, 2013).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from ..basis.factors import Covariate, Margin, SplineFactor
from ..basis.functionals import gauss_rule
from ..basis.penalty import Smoothing
from ..basis.points import Points
from ..basis.products import MarginalBasis
from ..basis.space import SplineSpace
from ..basis.terms import Term
from ..core.sample import Sample, observed
from ..core.types import Array, added
from ..solve.embedding import embed_space
from ..solve.problem import Problem
from .curves import BreakPoint, FreeColumns, Polynomials, jumps_of, knot_space, periodic_waves
from .layouts import Binned, TermLevel, binned_layouts
from .settings import SETTINGS
from .tensors import Spectrum

# Nodes: of the screen and the scan for breaks, and of the means of the functions.
_COARSE_NODES, _FINE_NODES = 256, 2_048
# Knot intervals of the coordinate, which are few so that it has none of the ranks' noise.
_COORDINATE_INTERVALS = 6
Source = tuple[Margin | Covariate, Smoothing]


@cache
def _bends() -> tuple[SplineSpace, Array]:
    """Return the line and the smoothest bends on the unit interval, in a space that has room."""
    space = SplineSpace.smoothest(np.linspace(0, 1, 4 * SETTINGS.most_functions + 1), 3)
    return space, Spectrum.of(space).functions[:, 1:]


@dataclass(frozen=True, eq=False)
class SplineVariable:
    """A number with functions from the smoothest on. `level` has the rows at each of its nodes."""

    level: TermLevel
    is_smooth = True
    _known: dict[int, tuple[SplineSpace, Array]] = field(default_factory=dict)

    @property
    def margin(self) -> Margin:
        return self.level.term.margins[0]

    @property
    def key(self) -> str:
        return self.margin.key

    @property
    def may_break(self) -> bool:
        has_room = self.level.present.x.size >= 2 * SETTINGS.beside_a_break
        return self.level.smoothing.adaptive and has_room and not self.margin.space.periodic

    @cached_property
    def frequencies(self) -> Array:
        """The frequencies of all its functions, in about half waves over the range."""
        space = self.margin.space
        most = SETTINGS.most_functions if self.level.smoothing.grows else space.size - 1
        numbers = np.arange(1.0, max(min(self.level.present.x.size - 1, most), 1) + 1)
        # A sine and a cosine share each frequency.
        return numbers - (numbers + 1) % 2 if space.periodic else numbers

    def _coordinate(self, x: Array) -> Array:
        """Return a smooth measure from 0 to 1, which follows the ranks where the rows crowd."""
        grid, space = self.level.layout.grid, self.margin.space
        if self.level.smoothing.grows:
            space = knot_space(self.level, np.linspace(0, 1, _COORDINATE_INTERVALS + 1))
        # Schoenberg's spline rises wherever its coefficients do.
        return np.asarray(space.local(x).dot(np.interp(space.greville, grid.x, grid.measure)))

    def _smooth_functions(self, count: int) -> tuple[SplineSpace, Array]:
        """Return at least this many, in the first of some doubling spaces that resolves them."""
        most = max(SETTINGS.first_intervals, 2 ** int(np.ceil(np.log2(count))))
        if most not in self._known:
            space = knot_space(self.level, np.linspace(0, 1, 5 * most // 4 + 1))
            x, _ = gauss_rule(space.breaks, *space.bounds, 7)
            if space.periodic:
                table = np.sqrt(2) * periodic_waves(space, x, most)
            else:
                unit, functions = _bends()
                table = unit.rows(self._coordinate(x)) @ functions[:, :most]
            rows = space.local(x).to_dense(space.size)
            self._known[most] = space, linalg.solve(rows.T @ rows, rows.T @ table, assume_a="pos")
        return self._known[most]

    def basis(self, count: int, breaks: Sequence[BreakPoint] = ()) -> MarginalBasis:
        """Return a function for each jump of some breaks, and then this many smooth ones."""
        space, functions = self._smooth_functions(max(count, 1))
        functions, level = functions[:, :count], self.level
        if breaks:
            broken = space.with_jumps(jumps_of(breaks))
            free = FreeColumns(Polynomials(level, level.mass), 1, tuple(breaks))
            sizes = np.sqrt(level.shares @ free.values[:, 1:] ** 2)
            of_breaks = free.coefficients(broken)[:, 1:] / np.where(sizes > 0, sizes, 1)
            functions = np.hstack([of_breaks, embed_space(space, broken) @ functions])
            space = broken
        means = level.shares @ space.rows(level.layout.x) @ functions
        # Beyond its bounds a smooth keeps its slope.
        space = space if space.periodic else replace(space, reach=space.domain)
        return MarginalBasis(replace(self.margin, space=space), functions, means)

    @cached_property
    def coarse(self) -> Binned:
        """Its layout on few nodes."""
        layout: Binned = self.level.layout
        if layout.x.size <= _COARSE_NODES:
            return layout
        x = np.interp(np.linspace(0, 1, _COARSE_NODES), layout.grid.measure, layout.grid.x)
        return replace(layout, x=x, rounds=True)

    @cached_property
    def _at_coarse_nodes(self) -> Any:
        count = min(SETTINGS.first_intervals, self.frequencies.size)
        return self.basis(count).values(Points.along(self.key, self.coarse.x))

    def binned(self, count: int, rows: Sample) -> Array:
        """Return a row for each of the first few functions, at the coarse nodes of some rows."""
        nodes = self.coarse.rows(rows, False)
        return np.asarray(self._at_coarse_nodes[1 : count + 1].take(nodes.indices, 1) * nodes.data)


@dataclass(frozen=True, eq=False)
class OrdinaryVariable:
    """A category or ordinary columns, whose functions are all equally likely to matter."""

    whole_basis: MarginalBasis
    is_smooth = False

    @classmethod
    def of(cls, covariate: Covariate, moments: Array, origin: Array) -> "OrdinaryVariable":
        """`moments` are the sums of products of a constant, and its columns less an `origin`."""
        means = moments[0, 1:] / moments[0, 0]
        covariance = moments[1:, 1:] / moments[0, 0] - np.outer(means, means)
        if covariate.coding is None:
            variances, directions = np.linalg.eigh(covariance)
            varies = variances > 1e-12 * variances.max()
            functions = directions[:, varies] / np.sqrt(variances[varies])
        else:
            # Contrasts of one length give every level the same prior, whatever their order.
            contrasts = linalg.helmert(covariate.size).T
            variance = np.trace(contrasts.T @ covariance @ contrasts)
            functions = contrasts * np.sqrt(contrasts.shape[1] / (variance or 1.0))
        return cls(MarginalBasis(covariate, functions, (origin + means) @ functions))

    @property
    def key(self) -> str:
        return self.whole_basis.key

    @property
    def frequencies(self) -> Array:
        return np.ones(self.whole_basis.size - 1)

    def basis(self, count: int, breaks: Sequence[BreakPoint] = ()) -> MarginalBasis:
        return self.whole_basis

    def binned(self, count: int, rows: Sample) -> Array:
        table = self.whole_basis.values(Points(rows.inputs, len(rows)))
        assert table is not None
        return table[1:]


Variable = SplineVariable | OrdinaryVariable


def _moments(covariate: Covariate, origin: Array, rows: Sample) -> Array:
    columns = covariate.columns(rows.inputs[covariate.key]) - origin
    table = np.column_stack([np.ones(len(rows)), columns])
    return np.asarray(table.T * (rows.frequencies * observed(rows.inputs, [covariate.key])) @ table)


def _sums(layouts: Sequence[Binned], origins: dict[Covariate, Array], rows: Sample) -> list[Array]:
    masses = [layout.masses(layout.rows(rows, False), rows) for layout in layouts]
    return masses + [_moments(covariate, origin, rows) for covariate, origin in origins.items()]


def variables_of(sources: Sequence[Source], problem: Problem) -> list[Variable]:
    """Return the variable of each margin or covariate. It takes two passes."""
    curves, origins = {}, {}
    # Numbers are measured from one of their values, which saves their digits.
    first_row = next(problem.source.blocks(1)).inputs
    for place, (source, smoothing) in enumerate(sources):
        if isinstance(source, Margin):
            spline = SplineFactor.build("", [source], "bspline", True)
            curves[place] = Term("", (replace(spline, smoothing=smoothing),), penalised=True)
        else:
            origins[source] = source.columns(first_row[source.key])[0]
    layouts = binned_layouts(list(curves.values()), problem, _FINE_NODES, _FINE_NODES)
    sums = iter(problem.over_rows(partial(_sums, layouts, origins), added))
    smooth = {
        place: SplineVariable(TermLevel(layout, 0, next(sums)))
        for place, layout in zip(curves, layouts, strict=True)
    }
    # One covariate may stand among the sources several times.
    ordinary = {c: OrdinaryVariable.of(c, next(sums), origin) for c, origin in origins.items()}
    return [
        smooth[place] if isinstance(source, Margin) else ordinary[source]
        for place, (source, _) in enumerate(sources)
    ]
