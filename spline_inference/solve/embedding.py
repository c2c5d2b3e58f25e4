"""Splines moved from one space to another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..basis.design import Design
from ..basis.functionals import at_nodes
from ..basis.space import LocalRows, SplineSpace
from ..basis.terms import Term
from ..core.types import Array, Rows, identity
from .banded import BandedFactor


def union(spaces: Sequence[SplineSpace]) -> SplineSpace:
    """Return the smallest space with free ends that holds them all. They share their bounds."""
    breaks = np.unique(np.concatenate([space.breaks for space in spaces]))
    degree = max(space.degree for space in spaces)
    continuity = np.full(breaks.size - 2, degree - 1)
    for space in spaces:
        np.minimum.at(continuity, np.searchsorted(breaks, space.knots) - 1, space.continuity)
    return SplineSpace(breaks, degree, continuity)


def with_all_knots(spaces: Sequence[SplineSpace]) -> SplineSpace:
    """Return the first space with the knots of them all. Unlike `union`, it keeps its ends."""
    if len(spaces) == 1:
        return spaces[0]
    joint = union(spaces)
    return replace(spaces[0], breaks=joint.breaks, continuity=joint.continuity)


def through_nodes(space: SplineSpace, values: Array) -> Array:
    """Return the spline nearest to values given at the Chebyshev nodes of each interval."""
    rows = at_nodes(space, space.breaks, space.degree)
    return BandedFactor.of(rows.columns[:, 0], rows.values, values, space.size).coefficients


def _within(coarse: SplineSpace, fine: SplineSpace) -> bool:
    """Whether the B-splines of one space are combinations of those of another."""
    if coarse.degree > fine.degree or not np.isin(coarse.knots, fine.knots).all():
        return False
    if fine.seam is not None and (coarse.seam is None or coarse.seam < fine.seam):
        return False
    return bool((coarse.continuity >= fine.continuity[fine.locate(coarse.knots) - 1]).all())


def _host(design: Design, term: Term) -> Term | None:
    for host in design.named(term.name):
        if host.multiplier_key == term.multiplier_key and len(host.margins) == len(term.margins):
            pairs = zip(term.margins, host.margins, strict=True)
            is_nested = all(_within(margin.space, other.space) for margin, other in pairs)
            return host if is_nested else None
    return None


def holds(larger: Design, design: Design) -> bool:
    """Whether each term of a design lies within the same term of a larger one."""
    return all(_host(larger, term) is not None for term in design.terms)


def _knots_inserted(coarse: SplineSpace, fine: SplineSpace) -> Rows:
    """The Oslo algorithm: de Boor's recursion, with the next fine knot for x at each step."""
    degree, knots, numbers = coarse.degree, coarse.knot_vector, np.arange(fine.size)
    span = coarse.spans[coarse.locate(fine.knot_vector[numbers])]
    steps = np.arange(1, degree + 1)[:, None]
    above, below = knots[span + steps], knots[span + 1 - steps]
    values = np.zeros((degree + 1, fine.size))
    values[0] = 1
    for level in range(1, degree + 1):
        x = fine.knot_vector[numbers + level]
        share = values[:level] / (above[:level] - below[level - 1 :: -1])
        values[:level] = (above[:level] - x) * share
        values[1 : level + 1] += (x - below[level - 1 :: -1]) * share
    columns = (span[:, None] + np.arange(-degree, 1)) % coarse.size
    weights = LocalRows(columns, values.T).to_sparse(coarse.size)
    weights.sum_duplicates()
    weights.eliminate_zeros()
    return weights


def embed_space(coarse: SplineSpace, fine: SplineSpace) -> Rows:
    """Return the coefficients in the fine space of each B-spline of the coarse one."""
    if coarse is fine:
        return identity(fine.size)
    if (coarse.degree, coarse.seam, coarse.bounds) == (fine.degree, fine.seam, fine.bounds):
        return _knots_inserted(coarse, fine)
    coarse_rows, fine_rows = (
        at_nodes(space, fine.breaks, fine.degree).to_sparse(space.size) for space in (coarse, fine)
    )
    if fine.degree <= 5:
        # B-splines of low degree are well conditioned at these nodes whatever the knots are.
        gram = (fine_rows.T @ fine_rows).tocsc()
        weights = splu(gram).solve((fine_rows.T @ coarse_rows).toarray())
    else:
        weights = np.linalg.lstsq(fine_rows.toarray(), coarse_rows.toarray(), rcond=None)[0]
    return Rows(np.where(np.abs(weights) < 1e-15, 0, weights))


def embed(design: Design, larger: Design) -> Rows:
    """Return the map from a design's coefficients to those of a larger one that holds it."""
    parts = []
    for term in design.terms:
        host = _host(larger, term)
        assert host is not None
        pairs = zip(term.margins, host.margins, strict=True)
        inner = term.expand([embed_space(margin.space, other.space) for margin, other in pairs])
        parts.append(larger.place(host, Rows(inner.T)))
    return Rows(sparse.vstack(parts).T)
