"""Where the rows lie along one variable, so that nothing is claimed where they do not."""

from typing import NamedTuple

import numpy as np

from ..core.types import Array
from ..engine.grid import Grid

_WIDE_GAP = 0.15  # A gap wider than this share of the range is reported.
_TAIL = 0.025  # The share of the rows on either side of the bulk.


class Extent(NamedTuple):
    """The limits of all the rows, those of their `bulk`, and those of each wide gap."""

    ends: Array
    bulk: Array
    gaps: Array

    @classmethod
    def of(cls, x: Array) -> "Extent":
        distinct = np.unique(x)
        tail = _TAIL if x.size * _TAIL >= 1 else 0.0
        wide = Grid(distinct).gaps(_WIDE_GAP)
        bulk = np.quantile(x, [tail, 1 - tail], method="nearest")
        return cls(distinct[[0, -1]], bulk, np.column_stack([distinct[wide], distinct[wide + 1]]))
