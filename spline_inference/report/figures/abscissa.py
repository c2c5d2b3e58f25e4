"""The horizontal axis of a curve: the user's own column, wherever a transform can be undone."""

from typing import Any

import numpy as np

from ...basis.design import Design
from ...basis.factors import Margin
from ...basis.functionals import grid
from ...basis.points import Points
from ...core.types import Array
from ...fitting.fit import Fit
from ...formula.raw_column import RawColumn
from ...formula.reader import FormulaReader


class Abscissa:
    """`u` are values of the splines' variable, and `x` where they are shown. Both are in order."""

    def __init__(self, fit: Fit, margins: list[Margin], also: Any = ()) -> None:
        self.fit, self.margin = fit, margins[0]
        self.x = self.u = np.unique(
            np.concatenate([also, *(grid(margin.space) for margin in margins)])
        )
        self.name = self.margin.key
        self.axis = self.margin.axis
        # Where the data go beyond the bounds of a natural spline, those are its outer knots.
        space = self.margin.space
        self.knots = space.breaks if space.natural and space.reach else space.knots
        self._raw = raw = RawColumn.of(fit.spec.reader, self.margin)
        if raw is None or raw.axis.kind != "number" or raw.inverse(self.u[:0]) is None:
            self._raw = None
            return
        ends = np.sort(raw.transformed(np.asarray(raw.ends)))
        self.u = np.unique(np.clip(self.u, *ends))
        self.x, self.name, self.axis = np.asarray(raw.inverse(self.u)), raw.name, raw.axis
        self.knots = self.shown(self.knots[(self.knots >= ends[0]) & (self.knots <= ends[1])])
        if self.x[0] > self.x[-1]:
            self.u, self.x = self.u[::-1], self.x[::-1]

    def shown(self, u: Array) -> Array:
        """Return where values of the splines' variable, such as the data's, are shown."""
        if self._raw is None:
            return self.margin.space.folded(u) if self.margin.space.periodic else u
        order = np.argsort(self.u)
        return np.interp(u, self.u[order], self.x[order])

    @property
    def logarithmic(self) -> bool:
        """Whether the transform is a logarithm, which the axis then follows."""
        if self._raw is None or self.x[0] <= 0:
            return False
        return bool(abs(np.corrcoef(np.log(self.x), self.u)[0, 1]) > 1 - 1e-12)

    def labels(self, x: Array, digits: int) -> list[str]:
        return self.axis.labels([self.x[0], self.x[-1], *x], digits)[2:]

    def points(self, derivative: int = 0) -> Points:
        """Return the grid, for a derivative by what is shown."""
        key, reader = self.margin.key, self.fit.spec.reader
        if self._raw is None or not derivative or not isinstance(reader, FormulaReader):
            return Points.along(key, self.u, derivative)
        scope = Design.of_margin(self.margin)
        return reader.read({self.name: self.x}, {self.name: derivative}, scope, {key: self.u})[0]
