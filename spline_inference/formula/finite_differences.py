"""Derivatives of a transform of the columns, by finite differences that avoid its breaks."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..core.types import Array

# Five-point rules of fourth order: the first step, and the weights times 12.
_CENTRAL = -2, (1, -8, 0, 8, -1)
_SIDES = (0, (-25, 48, -36, 16, -3)), (-4, (3, -16, 36, -48, 25))
# A rule straddles a break if its fourth difference is this many times that of another rule.
_ROUGHER = 1e3


def differentiate(function: Callable[[Array], Array], x: Array, step: Array) -> Array:
    """Return the slope at each x. At a wrap, a kink or a step it is that from the right."""
    step = (x + step) - x
    at = cache(lambda steps: function(x + steps * step).T)

    def rule(first: int, weights: tuple[int, ...]) -> tuple[Array, Array]:
        # Differences from the middle keep the digits that a large value would take.
        values = np.array([at(steps) - at(0) for steps in range(first, first + 5)])
        roughness = np.nan_to_num(np.abs(np.diff(values, 4, axis=0)[0]), nan=np.inf, posinf=np.inf)
        return np.tensordot(weights, values, 1) / (12 * step), roughness

    with np.errstate(invalid="ignore", over="ignore"):
        slope, roughness = rule(*_CENTRAL)
        rounding = 1e-14 * (np.abs(at(0)) + np.abs(np.nan_to_num(slope) * x))
        # The one-sided rules are tried only if the central one may straddle a break.
        sides = _SIDES if (roughness > rounding).any() else ()
        for side in sides:
            other, side_roughness = rule(*side)
            smoother = _ROUGHER * (side_roughness + rounding) < roughness
            slope = np.where(smoother, other, slope)
            roughness = np.where(smoother, side_roughness, roughness)
    return np.asarray(slope.T)
