"""The known part of a curve that is pinned to points.

Such a curve is a fixed `baseline` through those points, plus a spline that is zero at them. Fits
are made to y less the baseline, which must therefore stay the same while a search moves knots.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import polynomial

from ..core.types import Array
from .space import SplineSpace


def _solve_pins(rows: Array, space: SplineSpace) -> Array | None:
    values = np.array([pin.value for pin in space.pins])
    # Slopes count over the whole interval, so that every row is of about unit size.
    rows = rows * space.length ** np.reshape([pin.derivative for pin in space.pins], (-1, 1))
    found = np.linalg.lstsq(rows, values)[0]
    violations = np.abs(rows @ found - values)
    return found if violations.max(initial=0) <= 1e-9 * np.abs(values).max(initial=0) else None


def pinned_polynomial(space: SplineSpace) -> Array | None:
    """Return the polynomial of least degree in the space that meets its pins, if there is one.

    It is in powers of x less the lower bound, over the length of the interval.
    """
    low, length = space.bounds[0], space.length
    if space.periodic:
        highest_degree = 0
    elif space.natural:
        highest_degree = 1
    else:
        highest_degree = space.degree
    for size in range(1, highest_degree + 2):
        rows = [
            polynomial.polyval(
                (x - low) / length, polynomial.polyder(np.eye(size), order, 1 / length)
            )
            for x, order, _ in space.pins
        ]
        if (found := _solve_pins(np.reshape(rows, (-1, size)), space)) is not None:
            return found
    return None


def baseline(space: SplineSpace) -> Array | None:
    """Return the coefficients of a curve that meets the pins, or None if none does."""
    if (powers := pinned_polynomial(space)) is None:
        ends = replace(space, pins=()).recombination
        free = _solve_pins(space.pin_rows() @ ends, space)
        return None if free is None else np.asarray(ends @ free)
    table = space.polar_powers(space.breaks[:1])[: powers.size, : space.size]
    return np.asarray(powers / space.length ** np.arange(powers.size) @ table)


def is_shifted(space: SplineSpace) -> bool:
    return any(pin.value for pin in space.pins)
