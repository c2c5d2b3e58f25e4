"""The variance that a curve gains beyond its bounds, where its slope is a Brownian motion.

At a distance d beyond a bound, the curve departs from its tangent by the integral of (d - t) dW(t)
over 0 < t < d, and its slope by that of dW(t). So a weighted sum of values and slopes departs by
the integral of a piecewise linear a(t) dW(t), whose variance is the integral of a(t) squared.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.points import Points
from ..basis.terms import Term
from ..core.types import Array, Rows, identity

# The most steps of a Brownian motion in a simulated band. More do not change its multiplier.
_MOST_STEPS = 100
_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


class Drift(NamedTuple):
    """The variance, per unit of x, of a curve's slope below its lower bound and above its upper.

    The curve is that of a `term` at one `level` of its `by`, or else at level 0. The variances
    are in the units of the linear predictor, and x is the spline's own variable.
    """

    term: str
    level: int
    low: float
    high: float


class Evaluation(NamedTuple):
    """The whole model at some points, or one `term`, with or without its `interactions`.

    `weights` has a row for each sum of these values that is wanted. By default each is wanted.
    All are multiplied by `factor`.
    """

    points: Points
    term: str | None
    interactions: bool = False
    weights: Rows | None = None
    factor: float = 1.0

    def includes(self, term: Term, design: Design) -> bool:
        if not set(term.keys) <= self.points.inputs.keys():
            return False
        if self.term is None or self.term == term.name:
            return True
        return self.interactions and term in design.with_interactions(self.term)

    def scaled(self, factor: float) -> "Evaluation":
        return self._replace(factor=factor * self.factor)


@dataclass(frozen=True, eq=False)
class PointFunctional:
    """A functional that is a sum of `evaluations`, and so can tell where it leaves the bounds."""

    rows: Callable[[Design], Rows]
    evaluations: tuple[Evaluation, ...]

    def __call__(self, design: Design) -> Rows:
        return self.rows(design)

    def __add__(self, other: "PointFunctional") -> "PointFunctional":
        evaluations = *self.evaluations, *other.evaluations
        return PointFunctional(lambda design: self(design) + other(design), evaluations)

    def __sub__(self, other: "PointFunctional") -> "PointFunctional":
        evaluations = *self.evaluations, *(part.scaled(-1) for part in other.evaluations)
        return PointFunctional(lambda design: self(design) - other(design), evaluations)

    def __truediv__(self, divisor: float) -> "PointFunctional":
        evaluations = tuple(part.scaled(1 / divisor) for part in self.evaluations)
        return PointFunctional(lambda design: self(design) / divisor, evaluations)


def _loadings(term: Term, evaluation: Evaluation) -> Iterator[pd.DataFrame]:
    """Yield the weights that each row of an evaluation gives to a curve beyond its bounds.

    By the product and chain rules, a derivative of the term can hold the curve's value (order 0)
    and its slope (order 1). A Brownian motion has no derivative, so higher orders are left out.
    """
    points, (margin,) = evaluation.points, term.margins
    x, (low, high) = points.inputs[margin.key], margin.space.domain
    outside = margin.space.outside(x)
    if margin.space.periodic or points.extrapolate == "constant" or not outside.any():
        return
    sums = identity(points.count) if evaluation.weights is None else evaluation.weights
    sums = (evaluation.factor * sums).tocoo()
    row, point, weight = (part[outside[sums.col]] for part in (sums.row, sums.col, sums.data))
    distance, side = np.maximum(low - x, x - high)[point], (x[point] > high).astype(int)
    multiplier = Term("", tuple(term.covariates), predictor=term.predictor)
    for on_curve in itertools.product((True, False), repeat=len(points.by)):
        of_curve = tuple(itertools.compress(points.by, on_curve))
        of_multiplier = tuple(itertools.compress(points.by, np.logical_not(on_curve)))
        by_level = multiplier.rows(replace(points, by=of_multiplier))[point].tocoo()
        entry = by_level.row
        for order, chain in points.chain_rule(margin.key, of_curve).items():
            if order > 1:
                continue
            # Below the lower bound, the distance falls as x rises.
            signed = np.broadcast_to(np.ravel(chain), x.shape)[point] * (2 * side - 1) ** order
            yield pd.DataFrame(
                {
                    "row": row[entry],
                    "level": by_level.col,
                    "side": side[entry],
                    "distance": distance[entry],
                    "order": order,
                    "weight": (weight * signed)[entry] * by_level.data,
                }
            )


def _integrands(drifts: Sequence[Drift], design: Design, functional: object) -> pd.DataFrame | None:
    """Return the parts of a(t), each ``intercept + slope * t`` up to its ``distance``.

    Each belongs to a ``row`` of the functional and to a standard Brownian ``motion``. There is an
    independent motion for each side of each curve.
    """
    if not (drifts and isinstance(functional, PointFunctional)):
        return None
    tables, motions = [], 0
    for name in dict.fromkeys(drift.term for drift in drifts):
        term = design.spline_terms[name]
        rates = np.zeros((term.width, 2))
        for drift in (drift for drift in drifts if drift.term == name):
            rates[drift.level] += drift.low, drift.high
        for evaluation in (part for part in functional.evaluations if part.includes(term, design)):
            for table in _loadings(term, evaluation):
                weight = table.weight * np.sqrt(rates[table.level, table.side])
                table = table.assign(
                    motion=motions + 2 * table.level + table.side,
                    intercept=weight * table.distance ** (1 - table.order),
                    slope=-weight * (1 - table.order),
                )
                tables.append(table[np.isfinite(weight) & (weight != 0)])
        motions += rates.size
    tables = [table for table in tables if len(table)]
    return pd.concat(tables, ignore_index=True) if tables else None


def drift_variances(
    drifts: Sequence[Drift], design: Design, functional: object, count: int
) -> Array:
    """Return what the drifts add to the variance of each of a functional's `count` rows."""
    parts = _integrands(drifts, design, functional)
    if parts is None:
        return np.zeros(count)
    # From the furthest point inwards, a(t) is a running sum, and a line between two points.
    parts = parts.sort_values("distance", ascending=False, kind="stable")
    groups = parts.groupby(["row", "motion"], sort=False)
    intercept, slope = groups.intercept.cumsum(), groups.slope.cumsum()
    length = parts.distance - groups.distance.shift(-1, fill_value=0.0)
    middle = intercept + slope * (parts.distance - length / 2)
    squares = length * (middle**2 + (slope * length) ** 2 / 12)
    return np.asarray(np.bincount(parts.row, squares, count), dtype=float)


def with_drift(root: Array, drifts: Sequence[Drift], design: Design, functional: object) -> Array:
    """Return a root of a functional's covariance, with further columns for the drifts."""
    parts = _integrands(drifts, design, functional)
    if parts is None:
        return root
    columns = [root]
    for _, motion in parts.groupby("motion"):
        ends = np.unique(np.append(motion.distance, 0.0))
        kept = np.linspace(0, ends.size - 1, min(ends.size, _MOST_STEPS + 1))
        ends = ends[kept.round().astype(int)]
        # Two Gauss nodes in a step integrate the product of two lines exactly.
        lengths = np.diff(ends)
        t = (ends[:-1, None] + lengths[:, None] * _GAUSS_NODES).ravel()
        intercept, slope, distance = motion[["intercept", "slope", "distance"]].to_numpy().T
        heights = (intercept[:, None] + slope[:, None] * t) * (t < distance[:, None])
        block = np.zeros((len(root), t.size))
        np.add.at(block, motion.row.to_numpy(), heights * np.sqrt(lengths / 2).repeat(2))
        columns.append(block)
    return np.hstack(columns)
