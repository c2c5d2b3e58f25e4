"""From the user's knots, degree and continuity to a spline space."""

import inspect
from collections.abc import Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.axis import Axis, as_numbers
from ..core.checks import Faults, is_integer, listing, show
from ..core.errors import AssumptionWarning, InputError, warn
from ..core.limits import MAX_COEFFICIENTS, MAX_DEGREE
from ..core.types import Array, IntArray
from .pins import baseline, is_shifted
from .space import Pin, SplineSpace, beyond, fold

_FLAT_ENDS = {"left": (0,), "right": (1,), "both": (0, 1)}


def count_distinct(x: Array, enough: int) -> int:
    """Count the distinct values, or return `enough` without sorting all of a long x."""
    if np.unique(x[:: max(1, x.size // (8 * enough))]).size >= enough:
        return enough
    return min(np.unique(x).size, enough)


def quantile_knots(x: Array, count: int) -> Array:
    """Return knots at evenly spaced quantiles of the distinct x."""
    distinct = x if (x[1:] > x[:-1]).all() else np.unique(x)
    below, rest = np.divmod(np.arange(1, count + 1) * (distinct.size - 1), count + 1)
    return np.asarray(
        distinct[below] + rest / (count + 1) * (distinct[below + 1] - distinct[below])
    )


def _warn_of_period(x: Array, axis: Axis, name: str) -> None:
    """Warn where x counts steps round a cycle, so that its range may be a step short of it."""
    distinct = np.unique(x)
    gaps = np.diff(distinct)
    on_a_grid = distinct.size < x.size and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0)
    if not (on_a_grid or (distinct % 1 == 0).all()):
        return
    first, last, after = axis.labels([distinct[0], distinct[-1], distinct[-1] + gaps.min()])
    warn(
        f"{name} is periodic with no bounds, so {first} and {last} are taken for the same point of "
        f"the cycle. If they are, write bounds=({first}, {last}). If {first} comes one step after "
        f"{last}, write bounds=({first}, {after}).",
        AssumptionWarning,
    )


@dataclass(frozen=True)
class SpaceOptions:
    """The options that describe a spline in one variable, as the user gave them."""

    knots: Any = None
    degree: Any = 3
    continuity: Any = None
    bounds: Any = None
    placement: Any = "quantile"
    natural: Any = False
    periodic: Any = False
    flat: Any = None
    through: Any = None
    # What the model itself settles: the distinct x and degree that it needs, and the kind of term.
    fewest: int = 2
    lowest_degree: int = 0
    style: str = "bspline"
    penalised: bool = False

    def given(self, model: type) -> dict[str, Any]:
        """Return the options that a model's constructor takes, where they are not its defaults."""
        parameters = inspect.signature(model).parameters
        return {
            name: value
            for name, value in vars(self).items()
            if name in parameters and repr(value) != repr(parameters[name].default)
        }

    def build(
        self, x: Array | None, axis: Axis | None, name: str, faults: Faults
    ) -> SplineSpace | None:
        """Return the space, or None if any fault is on record.

        With no x or no axis, because they were faulty, it still checks all that it can.
        """
        usable = faults.integer("degree", self.degree, self.lowest_degree, MAX_DEGREE)
        degree = int(self.degree) if usable else None
        faults.choice("placement", self.placement, ("quantile", "uniform"))
        self._check_ends(degree, faults)
        bounds = knots = continuity = None
        points = np.zeros((0, 2))
        if x is not None and not self._check_distinct(x, degree, axis or Axis(), name, faults):
            x = None
        if axis is not None:
            with faults.gathering():
                points = self._points(axis)
            with faults.gathering():
                bounds = self._bounds(x, points[:, 0], axis, name, faults)
            with faults.gathering():
                knots = self._knots(self._inside(x, bounds), bounds, axis, faults)
        with faults.gathering():
            continuity = self._continuity(degree, None if knots is None else knots.size, faults)
        if faults.found or degree is None or bounds is None or knots is None or continuity is None:
            return None
        breaks = np.concatenate([bounds[:1], knots, bounds[1:]])
        seam = degree - 1 if self.periodic else None
        if self.periodic and self.bounds is None and x is not None and axis is not None:
            _warn_of_period(x, axis, name)
        pins = [Pin(float(bounds[end]), 1) for end in _FLAT_ENDS.get(self.flat, ())]
        pins += [Pin(place, 0, value) for place, value in points.tolist()]
        space = SplineSpace(breaks, degree, continuity, bool(self.natural), seam, pins=tuple(pins))
        if is_shifted(space) and baseline(space) is None:
            faults.add(
                f"No such spline passes through {show(self.through)}; give fewer points, each with "
                "its own x, or more knots between them."
            )
            return None
        return space if x is None or self.bounds is None else space.reaching(x)

    def _check_ends(self, degree: int | None, faults: Faults) -> None:
        natural_is_valid = faults.flag("natural", self.natural)
        periodic_is_valid = faults.flag("periodic", self.periodic)
        if not (natural_is_valid and periodic_is_valid):
            return
        if self.flat is not None and faults.choice("flat", self.flat, _FLAT_ENDS):
            faults.require(
                not (self.natural or self.periodic),
                "flat goes with neither natural nor periodic; choose one kind of end.",
            )
        if self.natural and self.periodic:
            faults.add("natural and periodic are both True; choose one kind of end.")
        if self.natural and degree not in (3, None):
            faults.add(f"natural=True needs a cubic, but degree is {degree}; use degree=3.")

    def _check_distinct(
        self, x: Array, degree: int | None, axis: Axis, name: str, faults: Faults
    ) -> bool:
        free_ends = self.natural is not True and self.periodic is not True
        needed = max(degree + 1 if degree is not None and free_ends else 0, self.fewest)
        distinct = count_distinct(x, needed)
        if distinct == 0:
            faults.add(f"{name} has no usable rows; give rows with values and positive weights.")
        elif distinct == 1:
            faults.add(
                f"{name} is constant at {axis.labels(x[:1])[0]}; a curve needs at least "
                f"{needed} distinct values."
            )
        elif distinct < needed:
            remedy = f"lower the degree to {distinct - 1}" if free_ends else "fit a straight line"
            faults.add(
                f"{name} has only {distinct} distinct values, and this spline needs {needed}; "
                f"add data, or {remedy}."
            )
        return distinct > 1

    def _points(self, axis: Axis) -> Array:
        """Return the points that the curve must pass, as rows of x and y."""
        given = np.array([] if self.through is None else self.through, dtype=object)
        if given.size and (given.ndim not in (1, 2) or given.shape[-1] != 2):
            raise InputError(f"through is {show(self.through)}; give (x, y) pairs, as in [(0, 0)].")
        x, y = given.reshape(-1, 2).T.tolist()
        if not x:
            return np.zeros((0, 2))
        points = np.column_stack([axis.to_floats(x, "through"), as_numbers(y, "through")])
        if not np.isfinite(points).all():
            raise InputError(f"through is {show(self.through)}; give finite points.")
        return points

    def _bounds(
        self, x: Array | None, pinned: Array, axis: Axis, name: str, faults: Faults
    ) -> Array | None:
        reach = None if x is None else np.array([x.min(), x.max()])
        if self.bounds is None:
            return None if reach is None else np.sort(np.append(reach, pinned))[[0, -1]]
        bounds = axis.to_floats(self.bounds, "bounds")
        if bounds.size != 2 or not np.isfinite(bounds).all() or bounds[0] >= bounds[1]:
            faults.add(f"bounds is {show(self.bounds)}; give two finite values, the lower first.")
            return None
        faults.require(
            not beyond(pinned, bounds).any(),
            f"through is {show(self.through)}, which leaves the bounds; widen them.",
        )
        if reach is not None:
            self.check_within(reach, bounds, axis, name, faults)
        return bounds

    def check_within(self, x: Array, bounds: Any, axis: Axis, name: str, faults: Faults) -> None:
        """Require x within the bounds, unless the kind of end says how the curve goes on."""
        ends = np.array([x.min(), x.max()])
        if not (self.natural is True or self.periodic is True) and beyond(ends, bounds).any():
            first, last, low, high = axis.labels([*ends, *bounds])
            faults.add(
                f"{name} runs from {first} to {last}, outside the bounds {low} to {high}; "
                "widen the bounds or remove those rows."
            )

    def _inside(self, x: Array | None, bounds: Array | None) -> Array | None:
        """Return the values among which a count of knots is placed."""
        if x is None or bounds is None or self.bounds is None or not beyond(x, bounds).any():
            return x
        # Wrapping leaves rounding, which must not make distinct values of one phase.
        shares = np.round((fold(x, bounds, self.periodic is True) - bounds[0]) / np.ptp(bounds), 10)
        inside = bounds[0] + shares * np.ptp(bounds)
        return inside if np.ptp(inside) else bounds

    def _knots(
        self, x: Array | None, bounds: Array | None, axis: Axis, faults: Faults
    ) -> Array | None:
        given = 0 if self.knots is None else self.knots
        if is_integer(given):
            if not faults.integer("The count of knots", given, 0, MAX_COEFFICIENTS):
                return None
            if bounds is not None and (self.placement == "uniform" or given == 0):
                knots = np.linspace(bounds[0], bounds[1], given + 2)[1:-1]
            elif x is not None:
                knots = quantile_knots(x, given)
            else:
                return None
        elif isinstance(given, str) or not np.iterable(given):
            faults.add(
                f"knots is the lone value {show(given)}; write [{show(given)}] for one knot "
                "there, or an integer for a count."
            )
            return None
        elif isinstance(given, Sized) and len(given) > MAX_COEFFICIENTS:
            faults.add(f"There are {len(given):,} knots; the limit is {MAX_COEFFICIENTS:,}.")
            return None
        else:
            knots = axis.to_floats(given, "knots").copy()
        _check_knots(knots, bounds, axis, faults)
        return knots

    def _continuity(self, degree: int | None, count: int | None, faults: Faults) -> IntArray | None:
        if self.continuity is None:
            return None if degree is None or count is None else np.full(count, degree - 1)
        values = as_numbers(self.continuity, "continuity")
        top = MAX_DEGREE - 1 if degree is None else degree - 1
        wrong = ~np.isin(values, np.arange(-1, top + 1))
        if wrong.any():
            faults.add(
                f"continuity has {listing(f'{value:g}' for value in np.unique(values[wrong]))}; "
                f"give integers from -1 (a jump) to {top} (degree - 1)."
            )
        if np.ndim(self.continuity) and count is not None and values.size != count:
            faults.add(
                f"continuity has {values.size} values for {count} knots; give one value, or "
                "one for each knot."
            )
        if faults.found or count is None:
            return None
        return np.broadcast_to(values, count).astype(int)


def _check_knots(knots: Array, bounds: Array | None, axis: Axis, faults: Faults) -> None:
    finite = np.isfinite(knots)
    if not finite.all():
        faults.add(f"knots holds {listing(knots[~finite])}; give finite values.")
        knots = knots[finite]
    falls = np.flatnonzero(np.diff(knots) < 0)
    if falls.size:
        before, after = axis.labels(knots[falls[0] : falls[0] + 2])
        faults.add(f"The knots are not increasing: {after} follows {before}; sort them.")
    values, counts = np.unique(knots, return_counts=True)
    if (counts > 1).any():
        faults.add(
            f"The knots repeat {listing(axis.labels(values[counts > 1]))}; give each knot once, "
            "and lower its continuity instead."
        )
    if bounds is None:
        return
    is_outside = (knots <= bounds[0]) | (knots >= bounds[1])
    if is_outside.any():
        low, high, *outside = axis.labels([*bounds, *knots[is_outside]])
        faults.add(
            f"The knots include {listing(outside)}, not strictly inside the bounds {low} to "
            f"{high}; give interior knots only, or widen the bounds."
        )
