"""One curve that may enter the average."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...basis.space import SplineSpace
from ...core.types import Array
from ...inference.covariance import RootCovariance
from ...solve.partition import Partition
from .cells import Cells


@dataclass(frozen=True, eq=False)
class Candidate:
    """A linear fit, and the degrees of freedom that it is charged for having been searched for.

    `root` is that of its covariance at unit variance, and `start` lets a refit begin from here.
    `order` is the derivative that is penalised, or 0 for least squares.
    """

    name: str
    cells: Cells
    space: SplineSpace
    coefficients: Array
    root: Array
    edf: float
    charge: float
    start: Any = None
    order: int = 0

    @cached_property
    def fitted(self) -> Array:
        return self.space.local(self.cells.x).dot(self.coefficients)

    @cached_property
    def swing(self) -> float:
        """How much more it varies between the cells than at them, in degrees of freedom."""
        cells = self.cells
        variances = RootCovariance(self.root).variances(self.space.rows(cells.borders))
        variances = variances * np.minimum(cells.weights[1:], cells.weights[:-1])
        # In a wide gap every curve but a staircase is unsure, and that must not decide the rest.
        gaps = np.diff(cells.x)
        wide = gaps > max(25 * np.median(gaps), 0.15) if gaps.size else False
        return max(float(np.minimum(variances, np.where(wide, 4, np.inf)).sum()) - self.edf, 0)

    @cached_property
    def ssr(self) -> float:
        return self.cells.within + float(self.cells.weights @ (self.cells.y - self.fitted) ** 2)


def least_squares(name: str, cells: Cells, space: SplineSpace, charge: float) -> Candidate | None:
    """Return the fit on a space, or None if the cells do not determine it."""
    fit = Partition.of(cells.x, cells.y, cells.weights, space.breaks, space.degree).fit(space)
    if not fit.regular:
        return None
    root = fit.factor.solve(np.eye(space.size))
    return Candidate(name, cells, space, fit.factor.coefficients, root, space.size, charge)
