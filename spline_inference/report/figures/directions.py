"""The values at which a plot of several variables draws each one, or holds it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...basis.factors import Margin
from ...basis.points import Points
from ...basis.space import SplineSpace
from ...core.axis import Axis
from ...core.errors import RowsUnavailableError
from ...core.types import Array
from ...fitting.fit import Fit
from . import canvas
from .abscissa import Abscissa

_AXIS_LETTERS = 45  # As many as fit side by side below a panel.
_MOST_TICKS = 30


def name_levels(ax: Any, names: list[str]) -> None:
    """Label the places 0, 1 and so on along the horizontal axis."""
    names = names[:_MOST_TICKS]
    crowded = len(names) * max(map(len, names)) > _AXIS_LETTERS
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(np.arange(len(names)), names, **slant, **canvas.LITERAL)


@dataclass(frozen=True, eq=False)
class Direction:
    """One input, with any `margins` that splines have in it."""

    fit: Fit
    key: str
    margins: list[Margin]

    @classmethod
    def of(cls, fit: Fit, key: str) -> "Direction":
        return cls(fit, key, [m for m in fit.estimate.design.margins if m.key == key])

    @property
    def axis(self) -> Axis:
        return self.margins[0].axis if self.margins else self.fit.spec.inputs[self.key].axis

    @property
    def _landmarks(self) -> Array:
        """Its least value, a low, a typical and a high one, and its greatest."""
        if (known := self.fit.landmarks().get(self.key)) is not None:
            return np.array(known)
        if not self.margins:
            raise RowsUnavailableError(
                f"This plot needs the values of {self.key}, which this fit lacks; give one in at."
            )
        space = self.margins[0].space
        return np.quantile(space.breaks, [0, 0.1, 0.5, 0.9, 1])

    @property
    def typical(self) -> float:
        """The median, or the commonest level."""
        return float(self._landmarks[2])

    @property
    def is_discrete(self) -> bool:
        """Whether it is a category, or an ordinary number with two values."""
        if self.margins:
            return False
        if self.fit.spec.levels(self.key):
            return True
        return np.unique(self._landmarks).size <= 2

    @property
    def ends(self) -> tuple[float, float]:
        return self.margins[0].space.bounds if self.margins else tuple(self._landmarks[[0, -1]])

    @cached_property
    def abscissa(self) -> Abscissa:
        """The axis of a curve along it. An ordinary number is drawn as a spline with no knots."""
        line = Margin(self.key, SplineSpace.smoothest(self.ends, 1), self.axis)
        return Abscissa(self.fit, self.margins or [line])

    def points(self, derivative: int) -> Points:
        """Return every level, or enough places to draw a curve."""
        if self.is_discrete:
            return Points.along(self.key, self.slices)
        return self.abscissa.points(derivative)

    @property
    def slices(self) -> Array:
        """Every level, or a low, a typical and a high value."""
        if levels := self.fit.spec.levels(self.key):
            return np.arange(float(len(levels)))
        inner = np.unique(self._landmarks[1:-1])
        return inner if inner.size > 1 else np.unique(self._landmarks)

    def texts(self, values: Array) -> list[str]:
        if labels := self.fit.spec.level_labels(self.key):
            return [labels[int(code)] for code in values]
        if self.axis.kind == "number":
            # Four digits, and more where the values lie far from zero, as years do.
            low, high = self.ends
            digits = 4 + int(np.log10(max(abs(high) / ((high - low) or np.inf), 1)))
            return [f"{float(f'{value:.{digits}g}'):.12g}" for value in values]
        return self.axis.labels(values)

    def label(self, value: float) -> str:
        return f"{self.key} = {self.texts(np.array([value]))[0]}"
