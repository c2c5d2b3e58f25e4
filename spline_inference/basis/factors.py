"""The factors of a model term: splines in one variable or several, and ordinary covariates."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import CubicSpline

from ..core.axis import Axis
from ..core.checks import listing
from ..core.sample import missing_key, observed
from ..core.types import Array, BoolArray, Rows, identity
from .functionals import evaluate
from .penalty import Smoothing
from .plus import plus_columns, plus_in_bsplines, plus_labels, plus_origin, plus_rows
from .points import Points
from .restricted import flat_plus_rows, harrell_rows, untied_columns
from .space import LocalRows, SplineSpace

NEW_LEVEL = -1.0


def kronecker(matrices: Iterable[Rows]) -> Rows:
    """Return the Kronecker product, in which the last index runs fastest."""
    parts = list(matrices) or [identity(1)]
    return reduce(lambda left, right: Rows(sparse.kron(left, right, format="csr")), parts)


def row_products(tables: Sequence[Array], count: int) -> Array:
    """Return, row by row, every product of one column from each table."""
    product = tables[0] if tables else np.ones((count, 1))
    for table in tables[1:]:
        width = product.shape[1] * table.shape[1]
        product = (product[:, :, None] * table[:, None, :]).reshape(count, width)
    return product


@dataclass(frozen=True, eq=False)
class Covariate:
    """Ordinary columns. A categorical input holds level numbers, which `coding` expands.

    In a model that keeps the rows where it is missing, those get the `average` of the others.
    Numbers are measured from an `origin`.
    """

    key: str
    names: tuple[str, ...]
    coding: Array | None = None
    average: Array | None = None
    origin: float = 0.0

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def input_columns(self) -> int:
        """The number of columns of its input, before any coding."""
        return self.size if self.coding is None else 1

    def columns(self, values: Array) -> Array:
        if self.coding is None:
            columns = values.reshape(len(values), self.size)
            return columns - self.origin if self.origin else columns
        absent = np.isnan(values)
        columns = self.coding[np.where(absent, 0, values).astype(int)]
        columns[absent] = np.nan
        return columns

    def at(self, points: Points) -> Array:
        columns = self.columns(points.inputs[self.key])
        indicator_key = missing_key(self.key)
        if self.average is None or indicator_key not in points.inputs:
            return columns
        return np.where(points.inputs[indicator_key][:, None], self.average, columns)

    def column_slopes(self, input_slopes: Array | float) -> Array:
        """Return the derivatives of the columns, given that of the input."""
        return np.reshape(input_slopes, (-1, self.size))

    def local(self, points: Points, variables: tuple[str, ...]) -> LocalRows | None:
        values = self.at(points)
        if variables:
            slope = points.slope(self.key, variables)
            if slope is None:
                return None
            # Adding 0 * values gives the slopes a row for each point, and keeps any NaN.
            values = 0 * values + self.column_slopes(slope)
        return LocalRows(np.broadcast_to(np.arange(self.size), values.shape), values)


@dataclass(frozen=True, eq=False)
class Indicators(Covariate):
    """The sparse columns of a random effect, one for each level. `NEW_LEVEL` is in none of them."""

    @classmethod
    def of(cls, key: str, names: Iterable[str]) -> "Indicators":
        names = tuple(names)
        return cls(key, names, np.zeros((len(names), 0)))

    def columns(self, values: Array) -> Array:
        return self._local(values).to_dense(self.size)

    def local(self, points: Points, variables: tuple[str, ...]) -> LocalRows | None:
        return None if variables else self._local(points.inputs[self.key])

    def _local(self, values: Array) -> LocalRows:
        codes = np.where(values > 0, values, 0).astype(int)
        # The entry is 1 for a known level, 0 for a new one, and NaN for a missing one.
        entries = (values != NEW_LEVEL) + 0 * values
        return LocalRows(codes[:, None], entries[:, None])


@dataclass(frozen=True, eq=False)
class MissingLevel(Covariate):
    """The column that is 1 where its input is missing."""

    @classmethod
    def of(cls, key: str) -> "MissingLevel":
        return cls(key, (missing_key(key),))

    def at(self, points: Points) -> Array:
        return np.ones((points.count, 1)) - np.reshape(observed(points.inputs, [self.key]), (-1, 1))

    def local(self, points: Points, variables: tuple[str, ...]) -> LocalRows | None:
        return None if variables else super().local(points, variables)


@dataclass(frozen=True, eq=False)
class Margin:
    """A spline space attached to a variable. A search leaves `fixed_knots` alone.

    One that `levels_off` is by default held at its end values beyond its bounds.
    """

    key: str
    space: SplineSpace
    axis: Axis = field(default_factory=Axis)
    fixed_knots: bool = False
    levels_off: bool = False

    @property
    def size(self) -> int:
        return self.space.size

    @cached_property
    def knot_labels(self) -> list[str]:
        return self.axis.labels(self.space.breaks)[1:-1]

    def stretches(self, marked: BoolArray) -> str:
        """Name the runs of marked knot intervals, for a message."""
        edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
        labels = self.axis.labels(self.space.breaks)
        return (
            f"{self.key} from {listing(f'{labels[low]} to {labels[high]}' for low, high in edges)}"
        )

    def find_knot(self, place: float) -> int | None:
        """Return the number of the knot at a place, allowing for the digits of a printout."""
        distances = np.abs(self.space.knots - place)
        near = (distances <= 1e-5 * self.space.length).any()
        return int(distances.argmin()) if near else None

    def local(self, points: Points, variables: tuple[str, ...]) -> LocalRows | None:
        x, total = points.inputs[self.key], None
        for order, weight in points.chain_rule(self.key, variables).items():
            is_held = self.levels_off and points.extrapolate == "extend"
            rows = evaluate(self.space, x, order, "constant" if is_held else points.extrapolate)
            values = rows.values * np.reshape(weight, (-1, 1)) if variables else rows.values
            total = LocalRows(rows.columns, values if total is None else total.values + values)
        return total

    def bspline_names(self) -> list[str]:
        places = self.axis.labels(self.space.greville[self.space.free_columns], digits=4)
        return [f"B{number}[{self.key}={place}]" for number, place in enumerate(places)]

    def plus_names(self) -> list[str]:
        names = []
        for knot, power in zip(*plus_labels(self.space), strict=True):
            if knot >= 0:
                names.append(f"{self.key}[{self.knot_labels[knot]}]^{power}")
            elif power == 0:
                names.append("")
            elif power == 1:
                names.append(self.key)
            else:
                names.append(f"{self.key}^{power}")
        return names


@dataclass(frozen=True, eq=False)
class SplineFactor:
    """A spline, or a tensor product of two, and the way its coefficients are reported.

    It is always computed in B-splines. `style` says what `params` shows: "bspline"
    coefficients, "plus" coefficients, those of a "flat plus" or an "rcs" that stay free, or
    "ordinates" at the breaks. `kept` has an axis for each margin, and marks the columns of that
    style which the model has; the rest are held at zero. A factor that ``s`` made has its
    `smoothing` until it is fitted.
    """

    label: str
    margins: tuple[Margin, ...]
    style: str
    kept: BoolArray
    smoothing: Smoothing | None = None

    @classmethod
    def build(
        cls, label: str, margins: Sequence[Margin], style: str, constant: bool
    ) -> "SplineFactor":
        """Return the factor with every column, or all but the one that brings the constant."""
        # These two styles describe only the smoothest natural spline.
        space = margins[0].space
        if style in ("ordinates", "rcs") and not (space.natural and (space.continuity == 2).all()):
            style = "bspline"
        kept = np.ones([_column_count(margin.space, style) for margin in margins], dtype=bool)
        kept.flat[:1] = constant
        return cls(label, tuple(margins), style, kept)

    @property
    def size(self) -> int:
        return math.prod(margin.size for margin in self.margins)

    @property
    def keeps_first(self) -> bool:
        """Whether no column is left to an intercept. Pins may leave none to keep."""
        return bool(self.kept.flat[:1].all())

    @property
    def from_zero(self) -> bool:
        """Whether the first column is the constant, with the value at x = 0 as its coefficient."""
        return self.style in ("plus", "flat plus", "rcs")

    @cached_property
    def all_names(self) -> list[str]:
        if self.style in ("plus", "bspline"):
            names = Margin.plus_names if self.style == "plus" else Margin.bspline_names
            parts = itertools.product(*map(names, self.margins))
            return [":".join(filter(None, part)) for part in parts]
        (margin,) = self.margins
        space = margin.space
        if self.style == "flat plus":
            return [margin.plus_names()[column] for column in untied_columns(space)]
        if self.style == "rcs":
            return ["", *(margin.key + "'" * primes for primes in range(space.knots.size + 1))]
        return [f"f[{margin.key}={place}]" for place in margin.axis.labels(space.breaks)]

    @property
    def names(self) -> list[str]:
        return list(itertools.compress(self.all_names, self.kept.flat))

    def param_rows(self, local: bool = False) -> Rows:
        """Return the rows for every column's coefficient, kept or not.

        With `local`, polynomials are in powers of x less its lower bound, which stay accurate
        far from zero.
        """
        spaces = [margin.space for margin in self.margins]
        if self.style == "plus":
            return kronecker(plus_rows(space, plus_origin(space, local)) for space in spaces)
        if self.style == "ordinates":
            return spaces[0].rows(spaces[0].breaks)
        if self.style == "rcs":
            return harrell_rows(spaces[0])
        if self.style == "flat plus":
            return flat_plus_rows(spaces[0])
        return kronecker(identity(space.size)[space.free_columns] for space in spaces)

    @cached_property
    def in_bsplines(self) -> Rows:
        """The kept columns of a spline in one variable, as coefficients of its B-splines."""
        if not self.from_zero:
            return self.restriction(True)
        space = self.margins[0].space
        if self.style == "plus":
            return Rows(plus_in_bsplines(space, 0.0, False)[:, self.kept])
        allowed, rows = space.recombination.toarray(), self.param_rows().toarray()
        return Rows(np.linalg.solve((rows @ allowed).T, allowed.T).T[:, self.kept])

    @cached_property
    def hierarchical(self) -> bool:
        """Whether each kept power has the lower ones, so that the origin does not matter."""
        if self.style != "plus":
            return True
        kept = self.kept.copy()
        kept.flat[:1] = True
        for axis, margin in enumerate(self.margins):
            has_power = np.moveaxis(kept, axis, 0)[: margin.space.degree + 1]
            if (has_power[1:] & ~has_power[:-1]).any():
                return False
        return True

    def restriction(self, local: bool) -> Rows:
        """Return a well-conditioned basis, in B-splines, of the span of the kept columns."""
        kept = self.kept.ravel()
        if self.style != "plus" and self.from_zero and not (local or kept.all()):
            return Rows(np.linalg.qr(self.in_bsplines.toarray())[0])
        if self.style != "plus":
            recombination = kronecker(margin.space.recombination for margin in self.margins)
            return recombination if kept.all() else recombination[:, kept]
        if kept[1:].all() and local:
            return identity(self.size)[:, kept]
        constraints = self.param_rows(local)[~kept].toarray()
        constraints /= np.abs(constraints).max(axis=1, keepdims=True)
        return Rows(linalg.qr(constraints.T)[0][:, len(constraints) :])

    def columns(self, points: Points) -> Array:
        """Evaluate the kept columns densely."""
        if self.style == "plus":
            tables = [plus_columns(m.space, points.inputs[m.key]) for m in self.margins]
            return row_products(tables, points.count)[:, self.kept.ravel()]
        if len(self.margins) > 1:
            parts = (self.build("", [one_margin], self.style, True) for one_margin in self.margins)
            return row_products([factor.columns(points) for factor in parts], points.count)
        (margin,) = self.margins
        if self.style == "ordinates":
            breaks = margin.space.breaks
            cardinal = CubicSpline(breaks, np.eye(breaks.size), bc_type="natural")
            x = points.inputs[margin.key]
            nearest = np.clip(x, *margin.space.bounds)
            return np.asarray(cardinal(nearest) + (x - nearest)[:, None] * cardinal(nearest, 1))
        rows = evaluate(margin.space, points.inputs[margin.key], 0, "extend")
        columns = (rows.to_sparse(self.size) @ self.in_bsplines).toarray()
        columns[np.isnan(rows.values[:, 0])] = np.nan
        return np.asarray(columns)

    def with_spaces(self, spaces: Sequence[SplineSpace]) -> "SplineFactor":
        """Return the factor on other spaces. A new "+" column follows the others at its node."""
        margins = [replace(m, space=space) for m, space in zip(self.margins, spaces, strict=True)]
        factor = self.build(self.label, margins, self.style, self.keeps_first)
        if self.kept.ravel()[1:].all():
            return factor
        sources = [
            _nearest_columns(m.space, space) for m, space in zip(self.margins, spaces, strict=True)
        ]
        return replace(factor, kept=self.kept[np.ix_(*sources)])

    def moved(self, space: SplineSpace) -> "SplineFactor":
        """Return a spline in one variable with other knots, and the same polynomial part."""
        factor = self.build(
            self.label, [replace(self.margins[0], space=space)], self.style, self.keeps_first
        )
        if self.style == "plus":
            factor.kept[: space.degree + 1] = self.kept[: space.degree + 1]
        return factor

    def without_unused_knots(self) -> "SplineFactor":
        """Return the same columns on the smallest spaces that hold them."""
        spaces = []
        for axis, margin in enumerate(self.margins):
            knots, powers = plus_labels(margin.space)
            is_kept = np.moveaxis(self.kept, axis, 0).reshape(knots.size, -1).any(axis=1)
            used = is_kept & (knots >= 0)
            continuity = np.full(margin.space.knots.size, margin.space.degree)
            np.minimum.at(continuity, knots[used], powers[used] - 1)
            spaces.append(margin.space.with_continuity(continuity))
        return self.with_spaces(spaces)


def _column_count(space: SplineSpace, style: str) -> int:
    return space.breaks.size if style == "ordinates" else space.free_columns.size


def _nearest_columns(old: SplineSpace, new: SplineSpace) -> list[int]:
    """For each "+" column of `new`, the column of `old` at the same knot with the nearest power."""
    old_knots, old_powers = plus_labels(old)
    distances = np.abs(old.knots - new.knots[:, None])
    renumbered = [*distances.argmin(axis=1), -1] if distances.size else [-1] * (new.knots.size + 1)
    return [
        int(np.argmin(np.where(old_knots == renumbered[knot], np.abs(old_powers - power), np.inf)))
        for knot, power in zip(*plus_labels(new), strict=True)
    ]
