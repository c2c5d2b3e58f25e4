"""The x behind new readings of the response, by inverting the interval for a new observation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..core.axis import as_numbers
from ..core.checks import Faults, listing, show
from ..core.errors import AssumptionWarning, ExtrapolationWarning, NotApplicableError, warn
from ..core.frames import as_pandas, index_of
from ..core.types import Array, IntArray
from ..solve.likelihoods import Categorical
from .section import Section, one_row, variables

# The limits are interpolated between so many places, which leaves about 1e-7 of the range.
_PLACES = 4_000
_HALVINGS = 35


def _first_reaching(heights: Array, levels: Array) -> IntArray:
    """Return the first place at which some heights are at each level or above it."""
    return np.searchsorted(np.maximum.accumulate(heights), levels)


def _first_inside(x: Array, lower: Array, upper: Array, readings: Array) -> Array:
    """Return the first x at which a band holds each reading, and NaN if it never does."""
    found = np.where((lower[0] <= readings) & (readings <= upper[0]), x[0], np.nan)
    # From above the band, a reading enters where the upper limit first reaches it.
    for heights, levels in ((upper, readings), (-lower, -readings)):
        after = _first_reaching(heights, levels)
        enters = (after > 0) & (after < x.size)
        after, before = after[enters], after[enters] - 1
        share = (levels[enters] - heights[before]) / (heights[after] - heights[before])
        found[enters] = x[before] + np.nan_to_num(share) * (x[after] - x[before])
    return found


def _count_solutions(curve: Array, readings: Array) -> IntArray:
    """Return how many of the steps between neighbouring values pass each reading."""
    lows, highs = np.sort(np.sort([curve[:-1], curve[1:]], axis=0), axis=1)
    return np.searchsorted(lows, readings, "right") - np.searchsorted(highs, readings, "right")


@dataclass(frozen=True, eq=False)
class Calibration:
    """A curve with the other columns held `at` some values, and the methods that evaluate it."""

    section: Section
    at: Any
    predict: Callable
    get_prediction: Callable

    @cached_property
    def column(self) -> str:
        fit, key = self.section.fit, self.section.margin.key
        is_bare = key not in fit.spec.inputs or fit.spec.inputs[key].expression.bare
        if not is_bare and self.section.raw is None:
            raise NotApplicableError(
                f"{key} is no monotone function of one column; make it a column of its own."
            )
        return min(variables(fit, key))

    def _table(self, x: Array) -> pd.DataFrame:
        held = one_row(self.section.fit, self.at).items()
        columns = {name: column.array.repeat(x.size) for name, column in held}
        return pd.DataFrame(columns | {self.column: self.section.axis.restore(x)})

    def _curve_at(self, x: Array) -> Array:
        return np.asarray(self.predict(self._table(x)))

    def _check(self, readings: Array, replicates: int, alpha: float) -> None:
        fit, left_out = self.section.fit, self.section.left_out
        if not fit.spec.link.has_level or isinstance(getattr(fit, "likelihood", 0), Categorical):
            raise NotApplicableError("This response is no reading on a scale; use crossings.")
        with Faults() as faults:
            faults.integer("replicates", replicates, 1)
            faults.probability("alpha", alpha)
            faults.require(not np.isinf(readings).any(), "A reading is infinite; give finite ones.")
            faults.require(
                not left_out, f"The curve depends on {listing(left_out)}; give their values in at=."
            )

    def _solved(self, x: Array, curve: Array, readings: Array) -> Array:
        """Return the x of some readings that the curve passes once, by bisection."""
        rises = readings >= curve[0]
        after = np.where(
            rises, _first_reaching(curve, readings), _first_reaching(-curve, -readings)
        ).clip(1, x.size - 1)
        low, high = x[after - 1], x[after]
        direction = np.sign(curve[after] - curve[after - 1])
        for _ in range(_HALVINGS if readings.size else 0):
            middle = (low + high) / 2
            is_short = direction * (self._curve_at(middle) - readings) < 0
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return np.asarray((low + high) / 2)

    def inverse(self, given: Any, replicates: int, alpha: float) -> pd.DataFrame:
        section, readings = self.section, as_numbers(given, "readings")
        self._check(readings, replicates, alpha)
        breaks = section.breaks
        even = np.linspace(breaks[0], breaks[-1], _PLACES)
        u = np.concatenate([even, breaks, section.before(breaks[1:]), section.roots(derivative=1)])
        x = np.unique(section.shown(u))
        options = {"post_selection": section.post_selection, "weights": replicates}
        prediction = self.get_prediction(self._table(x), **options)
        known = np.isfinite(prediction.predicted_mean)
        x, curve = x[known], prediction.predicted_mean[known]
        lower, upper = prediction.conf_int(obs=True, alpha=alpha)[known].T

        # A reading at the curve's very top or bottom counts as just within it.
        margin = 1e-12 * np.ptp(curve)
        within = np.clip(readings, curve.min() + margin, curve.max() - margin)
        levels = np.where(np.abs(within - readings) <= 2 * margin, within, readings)
        solutions, estimates = _count_solutions(curve, levels), np.full(readings.size, np.nan)
        estimates[solutions == 1] = self._solved(x, curve, levels[solutions == 1])
        self._warn(readings, solutions, curve)
        places = {
            "x": estimates,
            "lower": _first_inside(x, lower, upper, readings),
            "upper": _first_inside(x[::-1], lower[::-1], upper[::-1], readings),
        }
        columns = {name: section.axis.restore(values) for name, values in places.items()}
        return pd.DataFrame(columns | {"solutions": solutions}, index_of(as_pandas(given)))

    def _warn(self, readings: Array, solutions: IntArray, curve: Array) -> None:
        if (beyond := readings[(solutions == 0) & ~np.isnan(readings)]).size:
            warn(
                f"{beyond.size:,} of the readings, such as {show(beyond[0])}, lie beyond the "
                f"curve, which runs from {curve.min():.6g} to {curve.max():.6g}. Their x is NaN; "
                f"calibrate over a wider range of {self.column}.",
                ExtrapolationWarning,
            )
        if (ambiguous := readings[solutions > 1]).size:
            warn(
                f"{ambiguous.size:,} of the readings, such as {show(ambiguous[0])}, have two or "
                "more solutions. Their x is NaN, and their limits span them all; list them with "
                "crossings, or fit a monotone shape.",
                AssumptionWarning,
            )
