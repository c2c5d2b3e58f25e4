"""The places along one variable where knots, corners and breaks can go.

Everything here is symmetric, so that negating the variable mirrors the fit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..core.types import Array, IntArray

# The least distance between knots, as a share of the range. Closer ones lose half their digits.
RESOLUTION = 1e-8
# A gap is wide beyond this share of the range, if that is also this many median gaps.
_WIDE_GAP, _GAP_STEPS = 0.1, 8
_NEAR_AN_END = 0.25 ** np.arange(1, 8)


def spread_out(x: Array) -> Array:
    """Map increasing x to [0, 1], by two parts of its rank and one part of its value.

    This is the `measure` in which knots are evenly spaced. The part in x gives a sparse stretch
    some knots too.
    """
    return np.asarray(((x - x[0]) / (x[-1] - x[0]) + 2 * np.linspace(0, 1, x.size)) / 3)


def resolved(x: Array) -> Array:
    """Return rising x without the values that are too close to the one before."""
    kept = np.append(x[:1], x[1:][np.diff(x) > RESOLUTION * np.ptp(x)])
    kept[-1] = x[-1]
    return kept


def crowded(x: Array) -> Array | None:
    """Return the ends of a narrow stretch in which most of some rising x would count as tied."""
    firsts = np.flatnonzero(np.r_[True, np.diff(x) > RESOLUTION * np.ptp(x), True])
    longest = np.diff(firsts).argmax()
    low, high = firsts[longest], firsts[longest + 1] - 1
    is_narrow = x[high] - x[low] < 1e-3 * np.ptp(x)
    return x[[low, high]] if is_narrow and high - low >= max(x.size / 2, 8) else None


@dataclass(frozen=True, eq=False)
class Grid:
    """Rising values of x. A `rank` is a place among them, counted from 0, and may be a fraction."""

    x: Array

    @cached_property
    def measure(self) -> Array:
        return spread_out(self.x)

    def place(self, ranks: Any) -> Array:
        return np.asarray(np.interp(ranks, np.arange(self.x.size), self.x))

    def ranks_at(self, measure: Array) -> Array:
        return np.asarray(np.interp(measure, self.measure, np.arange(self.x.size)))

    @cached_property
    def _usual_gap(self) -> float:
        return float(np.median(np.diff(self.x)))

    def gaps(self, share: float = _WIDE_GAP) -> IntArray:
        """Return the ranks that a wide gap follows: one over this share of the range.

        A gap must also be many times the median one.
        """
        widest = max(share * (self.x[-1] - self.x[0]), _GAP_STEPS * self._usual_gap)
        return np.flatnonzero(np.diff(self.x) > widest * (1 + RESOLUTION))

    def across(self, gaps: IntArray) -> tuple[IntArray, Array]:
        """Return points in some gaps, each as the rank of its gap and a share of its width.

        They are denser towards the ends of a gap, down to the usual spacing of the rows.
        """
        widths = np.diff(self.x)[gaps, None]
        gap, step = np.nonzero(widths * _NEAR_AN_END >= self._usual_gap * 0.499)
        shares = np.concatenate(
            [_NEAR_AN_END[step], 1 - _NEAR_AN_END[step], np.full(gaps.size, 0.5)]
        )
        return np.concatenate([gaps[gap], gaps[gap], gaps]), shares

    @cached_property
    def _ranks_in_gaps(self) -> Array:
        gaps = self.gaps()
        return np.concatenate([gaps, np.add(*self.across(gaps)), gaps + 1])

    def knots_at(self, measure: Array) -> Array:
        """Return the x nearest to some measures, and enough places in a wide gap to turn in it."""
        middle = (self.x.size - 1) / 2
        offsets = np.round(self.ranks_at(measure) - middle, 6)
        # Halves are rounded away from the middle.
        distances = np.floor(middle + np.abs(offsets) + 0.5) - middle
        ranks = middle + np.sign(offsets) * distances
        return np.unique(self.place(np.append(ranks, self._ranks_in_gaps)))
