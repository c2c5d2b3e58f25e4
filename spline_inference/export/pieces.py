"""A fit as a sum of plain tables of coefficients, which is what every export starts from."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..basis.factors import Covariate, Indicators, Margin
from ..basis.group_functions import GroupSplines, InterceptAndSlope
from ..basis.products import MarginalBasis, ProductTerm
from ..basis.terms import Term
from ..core.errors import AssumptionWarning, NotApplicableError, warn
from ..core.types import Array
from ..fitting.fit import Fit

_MOST_COEFFICIENTS = 2_000_000


class Category(NamedTuple):
    """The levels of an input. Those of a random effect end with one for any new group."""

    key: str
    is_random: bool = False


class Line(NamedTuple):
    """The two columns 1 and x."""

    key: str


class Piece(NamedTuple):
    """Part of a term: a table with an axis for each of its `axes`, times some `numbers`."""

    term: str
    coefficients: Array
    axes: tuple[Margin | Category, ...]
    numbers: tuple[str, ...] = ()


def _covariate_axis(covariate: Covariate) -> tuple[Margin | Category | Line, Array | None]:
    """Return an axis, and the matrix that takes the columns' coefficients to it, if they differ."""
    if isinstance(covariate, Indicators):
        return Category(covariate.key, is_random=True), None
    if isinstance(covariate, GroupSplines):
        return covariate.margin, None
    if isinstance(covariate, InterceptAndSlope):
        return Line(covariate.key), None
    if covariate.coding is not None:
        return Category(covariate.key), covariate.coding
    if covariate.size > 1:
        raise NotApplicableError(
            f"{covariate.key} makes several columns in a way that cannot be exported; write it "
            "with bspline, rcs or bs_plus."
        )
    return Line(covariate.key), covariate.columns(np.array([0.0, 1.0]))


def _basis_axis(basis: MarginalBasis) -> tuple[Margin | Category | Line, Array]:
    """Return the same for the constant and the centred functions of a surface's variable."""
    if isinstance(basis.source, Margin):
        return basis.source, basis.in_bsplines()
    axis, columns = _covariate_axis(basis.source)
    assert columns is not None
    constant = np.array([1.0, 0.0]) if isinstance(axis, Line) else np.ones(len(columns))
    centred = columns @ basis.functions - np.outer(constant, basis.means)
    return axis, np.column_stack([constant, centred])


def along(axis: int, matrix: Array, table: Array) -> Array:
    """Return a table with a matrix applied to one of its axes."""
    return np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)


def _table_and_axes(term: Term, coefficients: Array) -> tuple[Array, list]:
    """Return a term's coefficients with an axis for each factor, and each one's meaning."""
    if not isinstance(term, ProductTerm):
        shape = [margin.size for margin in term.margins] + [c.size for c in term.covariates]
        axes = [(margin, None) for margin in term.margins]
        return coefficients.reshape(shape), [*axes, *map(_covariate_axis, term.covariates)]
    size = math.prod(basis.source.size for basis in term.bases) * term.width
    if size > _MOST_COEFFICIENTS:
        raise NotApplicableError(
            f"{term.name} would need {size:,} coefficients, and the limit is "
            f"{_MOST_COEFFICIENTS:,}; use to_table, or a smooth of fewer variables."
        )
    table = np.zeros([*(basis.size for basis in term.bases), term.width])
    np.add.at(table, tuple(term.numbers), coefficients.reshape(-1, term.width))
    surface = list(map(_basis_axis, term.bases))
    return (table, [*surface, _covariate_axis(term.by)]) if term.by else (table[..., 0], surface)


def _without_lines(piece: Piece, axes: Sequence[Margin | Category | Line]) -> Iterator[Piece]:
    """Split a piece along each line, into the part that x multiplies and the part that 1 does."""
    lines = [number for number, axis in enumerate(axes) if isinstance(axis, Line)]
    others = tuple(axis for axis in axes if not isinstance(axis, Line))
    table = np.moveaxis(piece.coefficients, lines, range(len(lines)))
    for powers in np.ndindex(table.shape[: len(lines)]):
        numbers = tuple(axes[line].key for line, power in zip(lines, powers, strict=True) if power)
        if table[powers].any():
            yield Piece(piece.term, table[powers], others, numbers)


def pieces_of_term(term: Term, coefficients: Array) -> Iterator[Piece]:
    table, axes = _table_and_axes(term, coefficients)
    for number, (axis, matrix) in enumerate(axes):
        if matrix is not None:
            table = along(number, matrix, table)
        if isinstance(axis, Category) and axis.is_random:
            table = np.insert(table, table.shape[number], 0, axis=number)
    return _without_lines(Piece(term.name, table, ()), [axis for axis, _ in axes])


def pieces_of(fit: Fit, terms: Sequence[Term]) -> list[Piece]:
    """Return the nonzero pieces that some of a fit's terms have on complete rows."""
    design = fit.estimate.design
    if fit.estimate.null.directions.size:
        warn(
            "The data leave some coefficients open. Where predict gives NaN, as for a combination "
            "of levels that has no rows, the export gives an arbitrary number.",
            AssumptionWarning,
        )
    coefficients = fit.estimate.coefficients + design.baseline
    terms = [term for term in terms if not term.is_missing_level]
    return [
        p for term in terms for p in pieces_of_term(term, coefficients[design.columns_of(term)])
    ]


def in_scipy_order(piece: Piece) -> Array:
    """Return its coefficients for each margin's knot vector. Those of a period are repeated."""
    table = piece.coefficients
    for number, axis in enumerate(piece.axes):
        if isinstance(axis, Margin):
            repeated = axis.space.bspline_coefficients(np.moveaxis(table, number, 0))
            table = np.moveaxis(repeated, 0, number)
    return table
