"""A curve along the column that the user has, where the spline is in a transform of that."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..basis.factors import Margin
from ..core.axis import Axis
from ..core.errors import InputError
from ..core.types import Array
from ..inference.prediction import Reader
from .reader import FormulaReader, Input

# Lobatto's rule on (0, 1). It has the ends, so that no jump can hide beside one.
_NODES = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
# A prime, so that the panels cannot keep step with a period.
_FIRST_PANELS = 251
_MOST_PANELS = 200_000
_TOLERANCE = 1e-13


@dataclass(frozen=True, eq=False)
class RawColumn:
    """`ends` are the least and the greatest value fitted, as floats on `axis`, if known."""

    name: str
    transform: Input
    axis: Axis
    ends: Array | None

    @classmethod
    def of(cls, reader: Reader, margin: Margin) -> "RawColumn | None":
        """Return the column inside a spline's variable, if that is a function of just one."""
        model_input = reader.inputs[margin.key] if isinstance(reader, FormulaReader) else None
        if (
            model_input is None
            or model_input.expression.bare
            or len(model_input.expression.variables) != 1
        ):
            return None
        assert isinstance(reader, FormulaReader)
        (name,) = model_input.expression.variables
        if name not in reader.ranges:
            return cls(name, model_input, Axis(), None) if name in reader.units else None
        axis = Axis.of(ends := list(reader.ranges[name]), name)
        return cls(name, model_input, axis, axis.to_floats(ends, name))

    def transformed(self, x: Array) -> Array:
        return self.transform.read({self.name: pd.Series(self.axis.restore(x))}, x.size)

    def inverse(self, u: Array) -> Array | None:
        """Return the x within the ends nearest to giving each u, if the transform is monotone."""
        if self.ends is None or not self.transform.expression.rowwise:
            return None
        rises = np.diff(self.transformed(np.linspace(self.ends[0], self.ends[1], 2_001)))
        if not ((rises > 0).all() or (rises < 0).all()):
            return None
        low, high = np.full(u.size, self.ends[0]), np.full(u.size, self.ends[1])
        for _ in range(60):
            middle = (low + high) / 2
            below = (self.transformed(middle) - u) * rises[0] < 0
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high

    def quadrature(
        self, curve: Callable[[Array], Array], start: float, stop: float
    ) -> tuple[Array, Array]:
        """Return transformed nodes, and weights that integrate a curve of them over the column.

        Panels are halved until that changes nothing, which finds the kinks and the jumps.
        """
        width = (stop - start) / _FIRST_PANELS
        lefts, nodes, weights, size = start + width * np.arange(_FIRST_PANELS), [], [], 0.0
        shares = np.concatenate([_NODES, _NODES / 2, (1 + _NODES) / 2])
        for depth in range(50):
            x = np.clip(lefts[:, None] + width * shares, min(start, stop), max(start, stop))
            u = self.transformed(x.ravel()).reshape(x.shape)
            if not np.isfinite(u).all() or lefts.size > _MOST_PANELS:
                raise InputError(
                    f"{self.transform.key} is not finite, or breaks too often, between these "
                    f"values of {self.name}; give other limits."
                )
            whole, first, second = (curve(u.ravel()).reshape(-1, 3, 5) @ _WEIGHTS).T
            size = size or float(np.abs(np.nan_to_num(whole)).max())
            rough = np.abs(whole - (first + second) / 2) > _TOLERANCE * size * 2**depth
            nodes.append(u[~rough, 5:].ravel())
            weights.append(np.tile(_WEIGHTS * width / 2, 2 * np.sum(~rough)))
            width /= 2
            if not (lefts := np.concatenate([lefts[rough], lefts[rough] + width])).size:
                break
        return np.concatenate(nodes), np.concatenate(weights)
