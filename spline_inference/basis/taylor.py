"""A spline kept as one polynomial an interval, for knots too close to differentiate B-splines."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.types import Array, IntArray
from .space import LocalRows, SplineSpace


@dataclass(frozen=True, eq=False)
class TaylorSpace(SplineSpace):
    """Its coefficients are those of the powers of x less each interval's left end."""

    @property
    def size(self) -> int:
        return (self.breaks.size - 1) * (self.degree + 1)

    def local(
        self, x: Array, derivative: int = 0, interval: IntArray | None = None, offset: Any = 0.0
    ) -> LocalRows:
        interval = self.locate(x) if interval is None else interval
        powers = np.arange(self.degree + 1)
        distance = (x - self.breaks[interval]) + offset
        values = np.zeros((interval.size, powers.size))
        for power in range(derivative, self.degree + 1):
            values[:, power] = math.perm(power, derivative) * distance ** (power - derivative)
        return LocalRows(interval[:, None] * powers.size + powers, values)

    def bspline_coefficients(self, coefficients: Array) -> Array:
        # Each is the polar form, at the B-spline's inner knots, of a piece under its middle.
        degree, count = self.degree, int(self.spans[-1]) + 1
        interval = self.locate(self.knot_vector[(degree + 1) // 2 :][:count])
        pieces = coefficients.reshape(-1, degree + 1)[interval]
        return np.asarray(np.sum(pieces.T * self.polar_powers(self.breaks[interval]), axis=0))
