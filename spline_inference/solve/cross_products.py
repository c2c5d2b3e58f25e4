"""The triangular factor of many rows in several variables, by way of their cross-products.

Between its knots a spline is a polynomial, so the products of two terms follow from the moments in
each pair of their cells, whatever the number of knots. Cross-products lose twice the digits that
QR does, so they are used only where that leaves enough.
"""

from functools import reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from ..basis.design import Design
from ..basis.factors import Covariate, Margin, kronecker
from ..basis.terms import Term
from ..core.sample import Sample
from ..core.types import Array, Rows, identity
from .banded import triangle
from .intervals import locate

# With fewer rows QR is as quick, and above this degree powers lose digits.
_MANY_ROWS, _HIGHEST_DEGREE = 20_000, 5
_BLOCK_ROWS = 1 << 15  # Their powers stay in the cache.
_MOST_MOMENTS = 1_500  # Over all cells and terms, which keeps their tables small beside a block.
# The least relative size of an eigenvalue, and of the residual sum. Nine digits are then left.
_LEAST_SHARE = 1e-6


def _shape(part: Margin | Covariate) -> tuple[int, int]:
    """Return the number of a part's cells, and of the values that a row has in its cell."""
    if isinstance(part, Margin):
        return part.space.breaks.size - 1, part.space.degree + 1
    return (1, part.size) if part.coding is None else (len(part.coding), 1)


def _in_cell(part: Margin | Covariate, x: Array) -> tuple[Any, Array]:
    """Return each row's cell, and its values there as columns."""
    if isinstance(part, Covariate):
        numeric = part.coding is None
        return (0, part.columns(x).T) if numeric else (x.astype(np.int32), np.ones((1, x.size)))
    breaks, x = part.space.breaks, part.space.folded(x)
    cell, halves = locate(x, breaks).astype(np.int32), np.diff(breaks) / 2
    u = (x - breaks.take(cell)) / halves.take(cell) - 1
    powers = np.ones((part.space.degree + 1, x.size))
    for power in range(part.space.degree):
        np.multiply(powers[power], u, out=powers[power + 1])
    return cell, powers


def _to_columns(part: Margin | Covariate) -> Rows:
    """Return the map from those values, cell after cell, to the part's own columns."""
    if isinstance(part, Covariate):
        return identity(part.size) if part.coding is None else Rows(part.coding)
    space, halves = part.space, np.diff(part.space.breaks) / 2
    taylor = [
        space.local(space.breaks[:-1] + halves, k).to_dense(space.size)
        * (halves**k / special.factorial(k))[:, None]
        for k in range(space.degree + 1)
    ]
    return Rows(np.stack(taylor, axis=1).reshape(-1, space.size))


class _Cells:
    """A term's cells and values, which are the products of its parts'."""

    def __init__(self, term: Term) -> None:
        self.parts: list[Any] = [*term.margins, *term.covariates]
        self.shapes = np.reshape([_shape(part) for part in self.parts], (-1, 2)).astype(int)
        self.count, self.width = self.shapes.prod(axis=0).tolist()

    def of(self, rows: Sample) -> tuple[Any, Array]:
        cells, values = np.zeros(len(rows), np.int32), None
        for part, (count, _) in zip(self.parts, self.shapes.tolist(), strict=True):
            cell, part_values = _in_cell(part, rows.inputs[part.key])
            cells = cells * count + cell
            if values is None:
                values = part_values
            else:
                values = (values[:, None] * part_values).reshape(-1, len(rows))
        return cells, np.ones((1, len(rows))) if values is None else values

    def to_columns(self) -> Rows:
        order, axes = np.arange(self.count * self.width), np.arange(self.shapes.size)
        order = order.reshape(self.shapes.ravel()).transpose(*axes[::2], *axes[1::2])
        return kronecker(map(_to_columns, self.parts))[order.ravel()]


def _moments(terms: list[_Cells], rows: Sample, level: float) -> Array:
    """Return the upper blocks of the products of all the terms' values, and then of y - level."""
    response = np.zeros(len(rows), np.int32), rows.endog[None] - level
    cells, values = zip(*(term.of(rows) for term in terms), response, strict=True)
    counts, steps = [term.count for term in terms] + [1], np.arange(len(rows) + 1, dtype=np.int32)
    starts = np.cumsum(
        [0, *(count * len(term_values) for count, term_values in zip(counts, values, strict=True))]
    )
    weighted = [
        np.multiply(term_values.T, rows.full_weights[:, None], order="C") for term_values in values
    ]
    table = np.zeros((starts[-1], starts[-1]))
    for j, k in combinations_with_replacement(range(len(cells)), 2):
        pairs = cells[j] * counts[k] + cells[k]
        # A row has one entry here, so the product adds the rows up by their pair of cells.
        summing = sparse.csc_array((values[j][0], pairs, steps), (counts[j] * counts[k], len(rows)))
        sums = np.empty((counts[j], len(values[j]), counts[k] * len(values[k])))
        for number, column in enumerate(values[j]):
            summing.data = column
            sums[:, number] = (summing @ weighted[k]).reshape(counts[j], -1)
        table[starts[j] : starts[j + 1], starts[k] : starts[k + 1]] = np.concatenate(sums)
    return table


def _spectrum(gram: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of the scaled products, and their directions in the columns' units."""
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, directions = linalg.eigh(gram / np.outer(norms, norms))
    return values, directions / norms[:, None]


def _factored(design: Design, products: Array) -> Array | None:
    """Return rows with these products, if the columns are well conditioned but for aliases."""
    allowed, gram, total = design.restriction, products[:-1, :-1], products[-1, -1]
    restricted_values = _spectrum(allowed.T @ gram @ allowed)[0]
    values, directions = _spectrum(gram)
    firm, aliased = values > _LEAST_SHARE * values[-1], values < _LEAST_SHARE**2 * values[-1]
    if not (restricted_values[0] > _LEAST_SHARE * restricted_values[-1] and (firm | aliased).all()):
        return None
    rows = (directions[:, firm] / np.sqrt(values[firm])).T @ products[:-1]
    if not (left := total - rows[:, -1] @ rows[:, -1]) > _LEAST_SHARE * total:
        return None
    return np.vstack([rows, np.append(np.zeros(design.size), np.sqrt(left))])


def factor_by_products(design: Design, sample: Sample) -> Array | None:
    """Return the triangular factor of the working columns and y, or None if that needs QR."""
    terms = [_Cells(term) for term in design.terms]
    spaces = [margin.space for margin in design.margins]
    if (
        len(sample) < _MANY_ROWS
        or design.constant is None
        or sum(term.count * term.width for term in terms) > _MOST_MOMENTS
        or any(
            space.degree > _HIGHEST_DEGREE or (space.reach and not space.periodic)
            for space in spaces
        )
    ):
        return None
    level = float(sample.endog.mean())
    table = reduce(np.add, (_moments(terms, block, level) for block in sample.blocks(_BLOCK_ROWS)))
    table = np.triu(table) + np.triu(table, 1).T
    columns = sparse.block_diag([*(term.to_columns() for term in terms), identity(1)], "csr")
    if not np.isfinite(table).all():
        return None
    if (rows := _factored(design, columns.T @ table @ columns)) is None:
        return None
    rows[:, -1] += level * rows[:, :-1] @ design.constant
    return triangle(np.pad(rows, ((0, design.size + 1 - len(rows)), (0, 0))))
