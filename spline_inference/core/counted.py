"""Order statistics of rows that each stand for several observations."""

from typing import Any

import numpy as np

from .types import Array


def counted_quantile(x: Array, counts: Any, levels: Any) -> Array:
    """Return ``np.quantile(np.repeat(x, counts), levels)``, without repeating the rows.

    `counts` are positive, or one number for all. If some are below one, only their ratios matter.
    """
    if np.ndim(counts) == 0:
        return np.asarray(np.quantile(x, levels))
    order = np.argsort(x)
    totals = np.cumsum(counts[order] / min(counts.min(), 1))
    position = (totals[-1] - 1) * np.asarray(levels)
    rank = np.floor(position)
    below, above = (
        x[order.take(totals.searchsorted(rank + step, "right"), mode="clip")] for step in (0, 1)
    )
    return np.asarray(below + (position - rank) * (above - below))
