"""Who is at risk at each event, and the sums over those rows that Cox's likelihood is made of.

A row is at risk after its entry and up to its exit. That is one stretch of the event times, once
those are listed stratum by stratum. So any sum over the risk sets is a cumulative sum.

In every table here, the first axis runs over the rows or over the events.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core.sample import Sample
from ...core.types import Array, IntArray, Rows, dense

# A period has at most this share of a stratum's events, and loses about half of those at risk.
_PERIOD_SHARE, _PERIODS_FOR_A_LOG = 1 / 16, 1.5
# A row's least working weight, as a share of its prior weight, even if it is never at risk.
LEAST_WEIGHT = 1e-30
# With d events where E were expected, the deviance is (d - E)^2 / (E + (d - E) / 3) to third order.
# Over E alone, one early death would make any bend significant. So where the quadratic tests a
# whole curve, the events make this share of the weights, whose expectation is unchanged.
EVENTS_SHARE = 1 / 3


def _along(vector: Array, table: Any) -> Array:
    """Return a vector shaped to multiply the first axis of a table."""
    return vector.reshape(-1, *[1] * (np.ndim(table) - 1))


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Row i is at risk at the distinct event `times` from ``first[i]`` up to ``last[i]``, less one.

    `events` lists the rows that end in one, in the order of those times. Where d events are tied,
    Efron's l-th has lost the share l / d of them all: that is its entry of `fractions`.
    """

    times: Array
    strata: IntArray
    first: IntArray
    last: IntArray
    weights: Array
    events: IntArray
    fractions: Array
    episodes: Any = None

    @classmethod
    def of(cls, rows: Sample, ties: str) -> "RiskSets":
        """The response is the status. The extras have the "time", and any "entry" and "stratum"."""
        time, is_event = rows.extras["time"], rows.endog > 0
        distinct = np.unique(time[is_event])
        origins = np.asarray(rows.extras.get("stratum", 0)).astype(int) * (distinct.size + 1)
        exits = origins + distinct.searchsorted(time, "right")
        entries = origins + distinct.searchsorted(rows.extras.get("entry", -np.inf), "right")
        keys = np.unique(exits[is_event])
        last = keys.searchsorted(exits, "right")
        first = np.broadcast_to(keys.searchsorted(entries, "right"), last.shape)

        events = np.flatnonzero(is_event)
        events = events[np.argsort(last[events], kind="stable")]
        slots = last[events] - 1
        earlier_ties = np.arange(events.size) - slots.searchsorted(slots)
        if ties == "efron":
            fractions = earlier_ties / np.bincount(slots)[slots]
        else:
            fractions = np.zeros(events.size)
        strata, ranks = np.divmod(keys, distinct.size + 1)
        episodes = rows.extras.get("episode")
        if episodes is not None:
            episodes = episodes[events[earlier_ties == 0]].astype(int)
        weights = rows.full_weights
        return cls(distinct[ranks - 1], strata, first, last, weights, events, fractions, episodes)

    @cached_property
    def slots(self) -> IntArray:
        """The number of each event's time."""
        return self.last[self.events] - 1

    def by_time(self, values: Array) -> Array:
        """Add up a table of the events at each distinct time."""
        if self.times.size == self.events.size:
            return values
        return np.add.reduceat(values, self.slots.searchsorted(np.arange(self.times.size)))

    @cached_property
    def event_weights(self) -> Array:
        """For each event, the mean weight of those at its time."""
        means = self.by_time(self.weights[self.events]) / np.bincount(self.slots)
        return np.asarray(means[self.slots])

    @cached_property
    def changes(self) -> Rows:
        """For each row, 1 where it joins the risk set as time runs back, and -1 where it leaves."""
        count = self.last.size
        columns = np.column_stack([self.first, self.last]).ravel()
        signs = np.outer(self.last > self.first, [-1.0, 1.0]).ravel()
        return Rows((signs, columns, np.arange(0, 2 * count + 1, 2)), (count, self.times.size + 1))

    def accumulated(self, changes: Array, of_events: Any) -> Array:
        """Return sums over each event's risk set, from their changes and the events' own values."""
        sums = np.cumsum(changes[:0:-1], axis=0)[::-1][self.slots]
        if self.fractions.any():
            sums -= _along(self.fractions, sums) * self.by_time(dense(of_events))[self.slots]
        return sums

    def sums(self, values: Array) -> Array:
        """Return the sums of a table of the rows over each event's risk set."""
        return self.accumulated(self.changes.T @ values, values[self.events])

    def cumulative(self, increments: Array) -> Array:
        """Return the sums of a table of the events, before each time and after the last."""
        sums = np.cumsum(self.by_time(increments), axis=0)
        return np.concatenate([np.zeros_like(sums[:1]), sums])

    def missed(self, increments: Array) -> Array:
        """Return how much of its own time's increments each event's row is not at risk for."""
        return self.by_time(_along(self.fractions, increments) * increments)[self.slots]

    def exposures(self, increments: Array) -> Array:
        """Return for each row the sum of a table over the events at which it is at risk."""
        totals = np.asarray(self.changes @ self.cumulative(increments))
        totals[self.events] -= self.missed(increments)
        return totals

    @cached_property
    def periods(self) -> IntArray:
        """The period of each time. Within one, the mean of the rows at risk changes little."""
        counts = np.bincount(self.slots)
        at_risk = np.cumsum((self.changes.T @ np.ones(self.last.size))[:0:-1])[::-1]
        lengths = counts / np.bincount(self.strata, counts)[self.strata] / _PERIOD_SHARE
        lengths += _PERIODS_FOR_A_LOG * counts / at_risk
        is_new = np.diff(np.floor(np.cumsum(lengths) - lengths), prepend=-1) > 0
        for labels in (self.strata, self.episodes):
            if labels is not None:
                is_new |= np.diff(labels, prepend=-1) != 0
        return np.cumsum(is_new) - 1


@dataclass(frozen=True, eq=False)
class Hazards:
    """The likelihood at some log `relative` hazards: one column of them, or several.

    Those are measured from their largest, which is the `shift`.
    """

    sets: RiskSets
    relative: Array
    shift: Any

    @classmethod
    def at(cls, sets: RiskSets, predictor: Array) -> "Hazards":
        shift = predictor.max(axis=0)
        return cls(sets, predictor - shift, shift)

    @cached_property
    def risks(self) -> Array:
        return np.asarray(_along(self.sets.weights, self.relative) * np.exp(self.relative))

    @cached_property
    def totals(self) -> Array:
        """The risk at each event. Where rows have left the sum, it is no finer than they were."""
        rounding = np.finfo(float).eps * (self.sets.first > 0) @ self.risks
        return np.asarray(np.maximum(self.sets.sums(self.risks), 0) + rounding + 1e-300)

    @cached_property
    def increments(self) -> Array:
        """The increments of Breslow's or Efron's baseline hazard, at each event."""
        return np.asarray(_along(self.sets.event_weights, self.totals) / self.totals)

    @cached_property
    def exposures(self) -> Array:
        """The cumulative baseline hazard over each row's time at risk."""
        return np.maximum(self.sets.exposures(self.increments), 0)

    @cached_property
    def expected(self) -> Array:
        """Each row's expected number of events, times its weight."""
        least = LEAST_WEIGHT * _along(self.sets.weights, self.risks)
        return np.maximum(self.risks * self.exposures, least)

    @cached_property
    def scores(self) -> Array:
        """The derivatives in the predictor, which are the weighted martingale residuals."""
        scores, events = -self.expected, self.sets.events
        scores[events] += _along(self.sets.weights[events], scores)
        return scores

    @property
    def deviance(self) -> Any:
        """Minus twice the log of the partial likelihood."""
        sets = self.sets
        of_events = sets.weights[sets.events] @ self.relative[sets.events]
        return 2 * (sets.event_weights @ np.log(self.totals) - of_events)

    def means(self, table: Array) -> Array:
        """Return the means of some columns over each event's risk set, weighted by the risks."""
        weighted = self.risks[..., None] * table
        sums = self.sets.sums(weighted.reshape(len(weighted), -1))
        return np.asarray(sums.reshape(len(sums), *weighted.shape[1:]) / self.totals[..., None])

    def information(self, table: Array, means: Array, factors: Array) -> Array:
        """Return the information of columns with these `means`, each event times its factor."""
        expected = self.risks * self.sets.exposures(self.increments * factors)
        between = means.T * (self.sets.event_weights * factors) @ means
        return np.asarray(table.T * expected @ table - between)

    def by_period(self, events_share: float) -> tuple[Array, Rows]:
        """Return working weights with a share from the events, and their parts in each period."""
        sets, cumulative = self.sets, self.sets.cumulative(self.increments)
        edges = cumulative[sets.periods.searchsorted(np.arange(sets.periods[-1] + 2))]
        firsts = sets.periods.take(sets.first, mode="clip")
        counts = np.where(sets.last > sets.first, sets.periods[sets.last - 1] - firsts + 1, 0)
        starts = np.append(0, np.cumsum(counts))
        periods = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], counts)

        # A row has all of each period, but for the start of its first and the end of its last.
        lengths = np.diff(edges)[periods]
        is_ever_at_risk = counts > 0
        entries = cumulative[sets.first]
        first, last = starts[:-1][is_ever_at_risk], starts[1:][is_ever_at_risk] - 1
        lengths[first] -= entries[is_ever_at_risk] - edges[periods[first]]
        lengths[last] -= edges[periods[last] + 1] - (entries + self.exposures)[is_ever_at_risk]
        np.maximum(lengths, 1e-300, out=lengths)

        weights = self.expected + events_share * self.scores
        expected_shares = ((1 - events_share) * self.expected / weights)[is_ever_at_risk]
        lengths *= np.repeat(
            expected_shares / np.add.reduceat(lengths, first), counts[is_ever_at_risk]
        )
        lengths[last] += 1 - expected_shares
        return weights, Rows((lengths, periods, starts), (counts.size, edges.size - 1))
