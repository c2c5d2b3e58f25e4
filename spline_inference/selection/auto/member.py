"""One curve that may enter the average."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...basis.space import SplineSpace
from ...solve.estimate import Estimate
from ...solve.partition import Partition
from .cells import Cells
from .settings import SETTINGS


@dataclass(frozen=True, eq=False)
class Member:
    """A fit to the cells, and the degrees of freedom that it is charged for its search.

    `start` lets a refit begin from here. `order` is the derivative that is penalised, if any.
    """

    name: str
    fit: Estimate
    charge: float = 0.0
    start: Any = None
    order: int = 0

    @property
    def space(self) -> SplineSpace:
        return self.fit.design.margins[0].space

    @property
    def charged_edf(self) -> float:
        return self.fit.edf + self.charge

    def swing(self, cells: Cells) -> float:
        """Return how much more it varies between the cells than at them, in degrees of freedom."""
        variances = self.fit.bread.variances(self.space.rows(cells.borders))
        variances = variances * np.minimum(cells.weights[1:], cells.weights[:-1])
        gaps, (times, share) = np.diff(cells.x), SETTINGS.wide_gap
        caps = np.where(gaps > max(times * np.median(gaps), share), SETTINGS.gap_swing, np.inf)
        return max(float(np.minimum(variances, caps).sum()) - self.fit.edf, 0)


def unpenalised(
    name: str, cells: Cells, space: SplineSpace, charge: float = 0.0, start: Any = None
) -> Member | None:
    """Return the least-squares fit on a space, or None if the cells do not support it."""
    partition = Partition.of(cells.pooled, space)
    if not partition.supported:
        return None
    return Member(name, partition.fit(cells.design, cells.totals), charge, start)
