"""Sums of splines, as one spline on the union of their knots."""

from collections.abc import Sequence

import numpy as np

from ..basis.functionals import at_nodes
from ..basis.space import SplineSpace
from ..core.types import Array
from .banded import BandedFactor


def union(spaces: Sequence[SplineSpace]) -> SplineSpace:
    """Return the smallest space with free ends that holds them all. They share their bounds."""
    breaks = np.unique(np.concatenate([space.breaks for space in spaces]))
    degree = max(space.degree for space in spaces)
    continuity = np.full(breaks.size - 2, degree - 1)
    for space in spaces:
        np.minimum.at(continuity, np.searchsorted(breaks, space.knots) - 1, space.continuity)
    return SplineSpace(breaks, degree, continuity)


def combine(parts: Sequence[tuple[SplineSpace, Array]]) -> tuple[SplineSpace, Array]:
    """Return the space and the coefficients of the sum of some splines."""
    space = union([own for own, _ in parts])
    values = np.sum([at_nodes(own, space.breaks, space.degree).dot(c) for own, c in parts], axis=0)
    return space, through_nodes(space, values)


def through_nodes(space: SplineSpace, values: Array) -> Array:
    """Return the spline nearest to values given at the Chebyshev nodes of each interval."""
    rows = at_nodes(space, space.breaks, space.degree)
    return BandedFactor.of(rows.columns[:, 0], rows.values, values, space.size).coefficients
