"""A few rows that stand for all the data, for a design and for every design within it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from scipy import sparse

from ..basis.design import Design
from ..basis.functionals import at_nodes
from ..basis.points import Points
from ..basis.space import LocalRows, SplineSpace, fold
from ..basis.terms import Term
from ..core.sample import RowSource, Sample
from ..core.totals import Totals
from ..core.types import Array, Rows
from .cross_products import factor_by_products
from .embedding import embed, holds
from .error_covariance import Noise
from .intervals import Polynomials, factor_intervals, from_node_values, merge_factors
from .least_squares import DENSE_ROWS, Reduced, shrink, stack_onto

_MultiplierKey = tuple[tuple[str, ...], ...]
# Entries of the multipliers' table, or rows if there is none, that are compressed at a time. With
# twice as many, a stream's temporaries go back to the system after each chunk, and fault in again.
_PASS_ENTRIES = 1 << 19
# Beyond this many multipliers, a square factor for each interval takes too much memory.
_MANY_COLUMNS = 300
_BLOCK_PASS_ROWS = 1 << 18


@dataclass(frozen=True, eq=False)
class IntervalRows:
    """Compressed rows for terms whose splines are all in one variable.

    They serve every spline on these breaks or some of them, of the same degree or lower and any
    continuity. `layout` has the degree and the width of each set of multipliers.
    """

    key: str
    breaks: Array
    layout: dict[_MultiplierKey, tuple[int, int]]
    factors: Array

    @classmethod
    def of(cls, design: Design, sample: Sample) -> "IntervalRows":
        key = design.margins[0].key
        breaks = np.unique(np.concatenate([margin.space.breaks for margin in design.margins]))
        highest = {term.multiplier_key: term for term in sorted(design.terms, key=_degree)}
        points = Points(sample.inputs, len(sample))
        polynomials = [
            Polynomials(_degree(term), term.multipliers(points) if term.covariates else None)
            for term in highest.values()
        ]
        x, spaces = sample.inputs[key], [margin.space for margin in design.margins]
        extrapolates = any(space.natural or space.periodic or space.reach for space in spaces)
        overhang = extrapolates and (x.min() < breaks[0] or x.max() > breaks[-1])
        if overhang and spaces[0].periodic:
            x = fold(x, breaks[[0, -1]], True)
        factors = factor_intervals(breaks, x, sample.endog, sample.weights, polynomials, overhang)
        layout = {name: (_degree(term), term.width) for name, term in highest.items()}
        return cls(key, breaks, layout, factors)

    def merge(self, other: "IntervalRows") -> "IntervalRows":
        return replace(self, factors=merge_factors(self.factors, other.factors))

    def holds(self, design: Design) -> bool:
        return all(
            len(term.margins) <= 1
            and self.layout.get(term.multiplier_key, (-1, 0))[0] >= _degree(term)
            and all(
                margin.key == self.key and np.isin(margin.space.knots, self.breaks).all()
                for margin in term.margins
            )
            for term in design.terms
        )

    def reduced(self, design: Design) -> Reduced:
        parts = [self._term_rows(term) for term in design.terms]
        rows = parts[0] if len(parts) == 1 else sparse.hstack(parts, format="csr")
        return Reduced(rows, *self.response)

    @property
    def response(self) -> tuple[Array, float]:
        return self.factors[:, :-1, -1].ravel(), float(np.sum(self.factors[:, -1, -1] ** 2))

    def with_response(self, response: Array, remainder: float) -> "IntervalRows":
        factors = self.factors.copy()
        factors[:, :-1, -1] = response.reshape(len(factors), -1)
        factors[:, -1, -1] = np.sqrt(remainder / len(factors))
        return replace(self, factors=factors)

    def _term_rows(self, term: Term) -> Rows:
        start = 0
        for name, (degree, width) in self.layout.items():
            if name == term.multiplier_key:
                break
            start += (degree + 1) * width
        count, height = len(self.factors), self.factors.shape[1] - 1
        term_factors = self.factors[:, :-1, start : start + (degree + 1) * width]
        term_factors = term_factors.reshape(count, height, degree + 1, width)
        if not term.margins:
            return Rows(term_factors[:, :, 0].reshape(count * height, width))
        return interval_rows(term.margins[0].space, self.breaks, term_factors).to_sparse(term.size)


def interval_rows(space: SplineSpace, breaks: Array, factors: Array) -> LocalRows:
    """Return a space's compressed rows, from factors by interval, row, degree and multiplier."""
    count, height, order, width = factors.shape
    nodes = at_nodes(space, breaks, order - 1)
    polynomials = from_node_values(order - 1) @ nodes.values.reshape(count, order, -1)
    values = polynomials.transpose(0, 2, 1)[:, None] @ factors
    columns = (nodes.columns[::order, :, None] * width + np.arange(width)).reshape(count, -1)
    return LocalRows(np.repeat(columns, height, axis=0), values.reshape(count * height, -1))


@dataclass(frozen=True, eq=False)
class BlockRows:
    """Compressed rows for any design: the triangular factor of its working columns and y."""

    design: Design
    factor: Array

    @classmethod
    def of(cls, design: Design, noise: Noise, sample: Sample) -> "BlockRows":
        # Neighbouring rows touch few columns, so a block of them is cheap to factor.
        leading = sorted(design.margins, key=lambda margin: margin.size)[-2:]
        cells = [margin.space.locate(sample.inputs[margin.key]) for margin in leading]
        coded = (
            covariate
            for term in design.terms
            for covariate in term.covariates
            if covariate.coding is not None
        )
        cells += [
            sample.inputs[covariate.key].astype(int)
            for covariate in coded
            if covariate.size > _MANY_COLUMNS
        ]
        order = np.lexsort(cells) if cells else None
        factor = np.zeros((design.size + 1, design.size + 1), order="F")
        for block in noise.blocks(sample, min(2_048, design.block_rows), order):
            rows = block.whiten(design.rows_at(block.sample.inputs, len(block.sample)))
            factor = stack_onto(factor, shrink(rows, block.whiten(block.sample.endog)))
        return cls(design, factor)

    def merge(self, other: "BlockRows") -> "BlockRows":
        return replace(self, factor=stack_onto(self.factor.copy("F"), other.factor))

    def holds(self, design: Design) -> bool:
        return holds(self.design, design)

    def with_response(self, response: Array, remainder: float) -> "BlockRows":
        factor = self.factor.copy()
        factor[:, -1] = np.append(response, np.sqrt(remainder))
        return replace(self, factor=factor)

    def reduced(self, design: Design) -> Reduced:
        upper, embedding = self.factor[:-1, :-1], embed(design, self.design)
        starts = range(0, len(upper), DENSE_ROWS)
        parts = [Rows(upper[start : start + DENSE_ROWS] @ embedding) for start in starts]
        return Reduced(parts[0] if len(parts) == 1 else sparse.vstack(parts), *self.response)

    @property
    def response(self) -> tuple[Array, float]:
        return self.factor[:-1, -1], float(self.factor[-1, -1] ** 2)


def _degree(term: Term) -> int:
    return sum(margin.space.degree for margin in term.margins)


Compressed = tuple[IntervalRows | BlockRows, Totals]


def compress(design: Design, noise: Noise, source: RowSource) -> Compressed:
    """Pass over the rows once."""
    if noise.correlated:
        return BlockRows.of(design, noise, source.whole()), noise.totals(source.whole())
    one_variable = len({margin.key for margin in design.margins}) == 1 and all(
        len(term.margins) <= 1 for term in design.terms
    )
    # Beyond the bounds, the interval pass can go on in only one way.
    ends = {(margin.space.bounds, margin.space.periodic) for margin in design.margins}
    one_variable &= len(ends) == 1 or not any(margin.space.reach for margin in design.margins)
    width = sum(term.width for term in design.terms if term.covariates) or 1
    one_variable &= width <= _MANY_COLUMNS
    in_memory = isinstance(source, Sample) and not one_variable
    if in_memory and (factor := factor_by_products(design, source.whole())) is not None:
        return BlockRows(design, factor), reduce(Totals.merge, map(Totals.of, source.blocks()))
    compress_block: Callable[[Sample], IntervalRows | BlockRows]
    if one_variable:
        compress_block, block_rows = partial(IntervalRows.of, design), _PASS_ENTRIES // width
    else:
        compress_block, block_rows = partial(BlockRows.of, design, noise), _BLOCK_PASS_ROWS
    parts = ((compress_block(block), Totals.of(block)) for block in source.blocks(block_rows))
    return reduce(merge_compressed, parts)


def merge_compressed(first: tuple, second: tuple) -> Compressed:
    return first[0].merge(second[0]), first[1].merge(second[1])
