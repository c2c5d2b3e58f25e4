"""The columns that each kind of term gives to the mixed model, where every penalty is diagonal."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ...basis.functionals import gauss_rule
from ...basis.penalty import Roughness
from ...basis.shapes import Shape, shape_rows
from ...basis.space import SplineSpace
from ...basis.terms import Term
from ...core.types import Array, identity
from ...solve.cells import RESOLUTION, Grid
from ...solve.embedding import embed_space
from ..auto.places import Feature
from .tables import Rounded


@dataclass(frozen=True, eq=False)
class Site:
    """One `level` of a term: the number of its layout, and the rows at each of its nodes."""

    term: Term
    layout: int
    level: int
    mass: Array

    @property
    def shape(self) -> Shape:
        smoothing = self.term.splines[0].smoothing if self.term.splines else None
        return smoothing.shape if smoothing else ()

    @property
    def own(self) -> slice:
        """Its nodes among the layout's, and its coefficients among the term's."""
        return slice(self.level, None, self.term.width if self.term.splines else 1)


@dataclass(frozen=True, eq=False)
class Span:
    """`basis` has each column's coefficients in its term, and `columns` its values at the nodes."""

    site: Site
    basis: Any

    @property
    def columns(self) -> Any:
        return self.basis

    @property
    def sides(self) -> Array:
        """Rows on the columns' coefficients, none of which is negative if the shape holds."""
        return np.asarray(shape_rows(self.site.term.margins[0].space, self.site.shape) @ self.basis)

    @classmethod
    def of_levels(cls, site: Site) -> "Span":
        return cls(site, identity(site.term.size))


class Spectrum(NamedTuple):
    """Splines that are orthonormal over their interval, and the integrals of their f'' squared.

    Both take that interval to be of length one. The first is constant, and any line comes next.
    """

    functions: Array
    roughness: Array

    @classmethod
    def of(cls, space: SplineSpace) -> "Spectrum":
        x, weights = gauss_rule(space.breaks, *space.bounds, 2 * space.degree)
        length = space.length
        roots = np.sqrt(weights / length)[:, None]
        values, bends = (roots * space.local(x, k).to_dense(space.size) * length**k for k in (0, 2))
        upper = np.linalg.qr(values, "r")
        free = np.vander(space.greville - space.bounds[0], 1 if space.periodic else 2, True)
        turned = linalg.solve_triangular(upper, np.linalg.qr(upper @ free, "complete")[0])
        plain, bent = np.hsplit(turned, [free.shape[1]])
        _, strengths, directions = np.linalg.svd(bends @ bent, full_matrices=False)
        functions = np.hstack([plain, bent @ directions[::-1].T])
        return cls(functions, np.append(np.zeros(free.shape[1]), strengths[::-1] ** 2))


@dataclass(frozen=True, eq=False)
class SpectralSpan(Span):
    """Products of the margins' smoothest functions, but for the constant. `numbers` name them."""

    spectra: list[Spectrum]
    numbers: Any

    @classmethod
    def of(cls, site: Site, spectra: list[Spectrum], most: int) -> "SpectralSpan":
        basis: Any = np.ones((1, 1))
        for own in spectra:
            basis = np.kron(basis, own.functions[:, :most])
        shape = [min(own.roughness.size, most) for own in spectra]
        numbers = np.indices(shape).reshape(len(shape), -1)[:, 1:]
        return cls(
            site, basis[:, 1:] - site.mass @ basis[:, 1:] / site.mass.sum(), spectra, numbers
        )

    @property
    def roughness(self) -> Array:
        """Each column's, in each variable."""
        return np.array(
            [own.roughness[at] for own, at in zip(self.spectra, self.numbers, strict=True)]
        )


@dataclass(frozen=True, eq=False)
class Wiggles:
    """Polynomials from the line on, and splines whose derivative `order` is white noise.

    Each is orthogonal over the rows to the polynomials before it. Each spline bends at one place.
    """

    space: SplineSpace
    order: int
    places: Array
    basis: Array
    columns: Array

    @classmethod
    def of(cls, space: SplineSpace, order: int, x: Array, mass: Array) -> "Wiggles":
        if space.periodic:
            places, bends = _periodic(space, order)
            plain = np.ones((space.size, 1))
        else:
            rough = Roughness.of(space, order)
            places, square = rough.places, np.vstack([np.eye(order, space.size), rough.root])
            bends = linalg.solve_triangular(square, np.eye(space.size)[:, order:], lower=True)
            powers = space.polar_powers(np.array(np.average(x, weights=mass)))[:order].T
            plain = powers / space.length ** np.arange(order)
        rows, roots = space.rows(x), np.sqrt(mass)[:, None]
        orthonormal, upper = np.linalg.qr(roots * (rows @ plain))
        plain = linalg.solve_triangular(upper, plain.T, trans="T").T
        basis = np.hstack(
            [plain[:, 1:], bends - plain @ (orthonormal.T @ (roots * (rows @ bends)))]
        )
        return cls(space, order, places, basis, rows @ basis)

    @property
    def polynomials(self) -> int:
        return self.basis.shape[1] - self.places.size


def _periodic(space: SplineSpace, order: int) -> tuple[Array, Array]:
    gaps = np.diff(space.breaks)
    places = space.breaks[:-1] + (order - 2) * gaps / 2
    shares = ((gaps + np.roll(gaps, 3 - order)) / 2 / gaps.sum())[:, None]
    root = np.sqrt(shares) * space.local(places, order).to_dense(space.size) * gaps.sum() ** order
    # Adding a constant row makes up for the one direction that has no derivative.
    level = np.full((1, space.size), np.abs(root).max() / space.size)
    return places, np.linalg.lstsq(np.vstack([root, level]), np.eye(len(root) + 1, len(root)))[0]


class Break(NamedTuple):
    """A kink or a jump at a value of x."""

    place: float
    feature: Feature


@dataclass(frozen=True, eq=False)
class CurveSpan:
    """A curve's wiggles, followed by a column (x - t)+^k for each jump of its `breaks`."""

    site: Site
    layout: Rounded
    wiggles: Wiggles
    breaks: tuple[Break, ...] = ()

    @property
    def jumps(self) -> list[tuple[float, int]]:
        return [(own.place, k) for own in self.breaks for k in own.feature.derivatives]

    @cached_property
    def present(self) -> Grid:
        """The nodes that have rows."""
        return Grid(self.layout.x[self.site.mass > 0])

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        """The breaks' columns at the nodes, and their means."""
        x, (places, powers) = self.layout.x[:, None], np.reshape(self.jumps, (-1, 2)).T
        table = (x > places) * ((x - places) / np.ptp(x)) ** powers
        return table, self.site.mass @ table / self.site.mass.sum()

    @cached_property
    def columns(self) -> Array:
        own = self.wiggles.columns
        return np.hstack([own, np.subtract(*self._powers)]) if self.breaks else own

    @cached_property
    def space(self) -> SplineSpace:
        return self.wiggles.space.with_jumps(self.jumps) if self.breaks else self.wiggles.space

    @cached_property
    def sides(self) -> Array:
        return np.asarray(shape_rows(self.space, self.site.shape) @ self.basis_in(self.space))

    def basis_in(self, space: SplineSpace) -> Array:
        """Return the columns in the B-splines of a space that holds them."""
        columns = [embed_space(self.wiggles.space, space) @ self.wiggles.basis]
        for (place, power), mean in zip(self.jumps, self._powers[1], strict=True):
            beyond = np.arange(space.size) > space.spans[space.knots.searchsorted(place)]
            run = (space.greville - place) / np.ptp(self.layout.x)
            columns.append((beyond * run**power - mean)[:, None])
        return np.hstack(columns)

    def with_breaks(self, features: Any) -> "CurveSpan":
        """A place that all but meets a knot goes onto it, as so short a piece would lose digits."""
        knots, breaks = self.wiggles.space.breaks, []
        for own in sorted(features):
            place = float(self.present.place(own.rank))
            nearest = float(knots[np.abs(knots - place).argmin()])
            close = abs(nearest - place) < 0.1 * RESOLUTION * np.ptp(knots)
            breaks.append(Break(nearest if close else place, own))
        return replace(self, breaks=tuple(breaks))
