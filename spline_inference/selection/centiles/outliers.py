"""Keeps a gross outlier out of the least-squares fits from which quantile curves start.

A quantile depends only on the side of it on which a far row lies. A least-squares fit follows the
row's size, and with a value such as 1e12 it leaves no digits for the other rows.
"""

import numpy as np

from ...core.types import Array
from .settings import SETTINGS


def bulk_size(y: Array) -> float:
    """Return the median distance from the median, among the rows that are not tied with that."""
    distances = np.abs(y - np.median(y))
    return float(np.median(distances[distances > 0])) if distances.any() else 0.0


def winsorised(y: Array, trusted: Array | None = None) -> Array:
    """Return y with any values beyond a wide gap drawn in, so that the gap is no wider.

    The gap is looked for beyond the bulk, and beyond the nearest of any `trusted` values.
    """
    median = np.median(y)
    start = bulk_size(y) if trusted is None else np.abs(trusted - median).min()
    distances = np.abs(y - median)
    outer = np.append(start, np.sort(distances[distances > start]))
    before_gap = np.append(outer[1:] > SETTINGS.gap * outer[:-1], True).argmax()
    fence = min(SETTINGS.gap * outer[before_gap], SETTINGS.widest * start)
    return np.where(distances > fence, median + np.sign(y - median) * fence, y)
