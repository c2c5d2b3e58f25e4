"""Rising, falling, convex and concave splines, as cones of their B-spline coefficients."""

from typing import Any

import numpy as np

from ..core.checks import Faults, show
from ..core.types import Array
from .space import SplineSpace

# The derivative that each shape bounds, and the sign that it must have.
SHAPES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
Shape = tuple[str, ...]


def read_shape(given: Any) -> Shape:
    """Return a shape or a pair of them, with the monotone one first. None is no shape."""
    given = given.split(",") if isinstance(given, str) else given
    if given is None:
        return ()
    names = given if isinstance(given, list | tuple) else (given,)
    with Faults() as faults:
        for name in names:
            faults.choice("shape", name, SHAPES)
        faults.raise_any()
        faults.require(
            len({SHAPES[name][0] for name in names}) == len(set(names)),
            f"shape is {show(given)}, whose parts contradict each other; give one of increasing "
            "and decreasing, one of convex and concave, or one of each.",
        )
    return tuple(name for name in SHAPES if name in names)


def shape_rows(space: SplineSpace, shape: Shape) -> Array:
    """Return rows A, such that A c >= 0 gives the curve the shape everywhere.

    A spline's derivative is a spline in the differences of c, and B-splines are never negative.
    """
    t = space.knot_vector
    differences = np.diff(np.eye(space.size), axis=0)
    spans = (t[space.degree + 1 : -1] - t[1 : -space.degree - 1]) / np.ptp(t)
    slopes = differences[spans > 0] / spans[spans > 0, None]
    # A difference over no span is a jump, which a convex curve cannot have either way.
    jumps = differences[spans == 0]
    rows = {1: differences, 2: np.vstack([np.diff(slopes, axis=0), jumps, -jumps])}
    return np.vstack([SHAPES[name][1] * rows[SHAPES[name][0]] for name in shape])
