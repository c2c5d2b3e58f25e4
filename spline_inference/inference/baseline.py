"""A Cox model's baseline hazard, with what its error needs (Tsiatis, 1981).

A row's cumulative hazard is a sum over the event times of r h, for its relative hazard r and the
baseline's increment h. Each h has its own error. It also moves with the coefficients, against the
mean m of the columns over its risk set, so the sum has the gradient r h (x - m) in them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.types import Array, IntArray
from ..solve.estimate import Estimate
from ..solve.survival.cox import FollowUp
from ..solve.survival.problem import CoxProblem

# With more event times, neighbours share their m. That moves a standard error in its fourth digit.
_MOST_STRETCHES = 500
_MOST_ENTRIES = 1 << 24


@dataclass(frozen=True, eq=False)
class Baseline:
    """For each event time, its `stratum` and `episode`, its `increment` and the `variance` of that.

    They are those of a row whose predictor is zero. Times with one entry of `stretch` share a row
    of `means`. `ends` has the longest follow-up in each stratum.
    """

    time: Array
    stratum: IntArray
    episode: IntArray
    increment: Array
    variance: Array
    stretch: IntArray
    means: Array
    ends: Array

    @classmethod
    def of(cls, estimate: Estimate, problem: CoxProblem) -> "Baseline":
        means, rows = problem.risk_means(estimate.design, estimate.coefficients), problem.sample
        hazards, sets = means.hazards, means.hazards.sets
        stretch = np.arange(sets.times.size) * _MOST_STRETCHES // sets.times.size + sets.periods
        stretch = np.unique(stretch, return_inverse=True)[1]

        starts = stretch[sets.slots].searchsorted(np.arange(stretch[-1] + 1))
        step, sums = max(_MOST_ENTRIES // sets.events.size, 1), []
        for first in range(0, estimate.design.size, step):
            weighted = hazards.increments[:, None] * means.means_of(slice(first, first + step))
            sums.append(np.add.reduceat(weighted, starts))
        pooled = np.hstack(sums) / np.add.reduceat(hazards.increments, starts)[:, None]

        ends = np.zeros(max(len(problem.loss.follow_up.strata), 1))
        strata = rows.extras.get("stratum", np.zeros(len(rows))).astype(int)
        np.maximum.at(ends, strata, rows.extras["time"])
        increments = hazards.increments * np.exp(-hazards.shift)
        variances = sets.by_time(increments**2 / sets.event_weights)
        episodes = np.zeros_like(stretch) if sets.episodes is None else sets.episodes
        by_time = sets.times, sets.strata, episodes, sets.by_time(increments), variances, stretch
        return cls(*by_time, pooled, ends)

    def record(self) -> dict[str, Array]:
        return {name: np.asarray(values, float) for name, values in vars(self).items()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Baseline":
        labels = {name: record[name].astype(int) for name in ("stratum", "episode", "stretch")}
        return cls(**(record | labels))

    def suits(self, size: int, follow_up: FollowUp) -> bool:
        """Whether its parts fit each other, a design of this size, and some strata and episodes."""
        labels = self.stratum, self.episode, self.stretch
        counts = max(len(follow_up.strata), 1), max(len(follow_up.nodes), 1), len(self.means)
        shapes = {part.shape for part in (self.time, self.increment, self.variance, *labels)}
        pairs = zip(labels, counts, strict=True)
        are_known = all(0 <= part.min() <= part.max() < count for part, count in pairs)
        tables = self.means.shape[1:], self.ends.shape
        return len(shapes) == 1 and are_known and tables == ((size,), counts[:1])

    def within(self, stratum: int) -> "Baseline":
        """Return the baseline of one stratum, whose stretches are numbered from zero."""
        chosen = self.stratum == stratum
        stretch = self.stretch[chosen]
        return Baseline(
            self.time[chosen],
            self.stratum[chosen],
            self.episode[chosen],
            self.increment[chosen],
            self.variance[chosen],
            stretch - stretch[0],
            self.means[stretch[0] : stretch[-1] + 1],
            self.ends[[stratum]],
        )

    @property
    def starts(self) -> IntArray:
        """The first time of each stretch."""
        return self.stretch.searchsorted(np.arange(len(self.means)))

    def until(self, values: Array, times: Array) -> Array:
        """Return the sums of some values up to each time, with a column for each stretch."""
        cumulative = np.append(0, np.cumsum(values))
        edges = cumulative[np.append(self.starts, values.size)]
        reached = cumulative[self.time.searchsorted(times, "right")]
        return np.asarray(np.clip(reached[:, None] - edges[:-1], 0, np.diff(edges)))
