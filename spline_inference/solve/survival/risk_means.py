"""A design against its means over the risk sets, which give the information and the scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...basis.design import Design
from ...core.sample import Sample
from ...core.types import Array, Rows, dense, scaled_rows
from .risk_sets import Hazards

_BLOCK_ROWS, _DENSE_ENTRIES = 1 << 15, 1 << 21


@dataclass(frozen=True, eq=False)
class RiskMeans:
    """A design on all the `rows`, under the `hazards` of a fit."""

    design: Design
    rows: Sample
    hazards: Hazards

    def _blocks(self, size: int = _BLOCK_ROWS) -> Iterator[tuple[slice, Rows]]:
        for number, block in enumerate(self.rows.blocks(size)):
            part = slice(number * size, number * size + len(block))
            yield part, self.design.all_rows(block.inputs, len(block))

    def products(self, table: Array) -> Array:
        """Return the inner products of the design's columns with a table of the rows."""
        return np.asarray(sum(columns.T @ table[part] for part, columns in self._blocks()))

    @cached_property
    def _at_events(self) -> Rows:
        events = self.rows.take(self.hazards.sets.events)
        return self.design.all_rows(events.inputs, len(events))

    def means_of(self, chosen: slice = slice(None)) -> Array:
        """Return the means of some columns over each event's risk set."""
        sets, risks = self.hazards.sets, self.hazards.risks
        changes = sum(
            sets.changes[part].T @ scaled_rows(risks[part], columns[:, chosen])
            for part, columns in self._blocks()
        )
        of_events = scaled_rows(risks[sets.events], self._at_events[:, chosen])
        return sets.accumulated(dense(changes), of_events) / self.hazards.totals[:, None]

    def information(self) -> tuple[Array, Array]:
        """Return the sum of the covariances in the risk sets, and the sums of squares in that."""
        squares = sum(
            columns.T @ scaled_rows(self.hazards.expected[part], columns)
            for part, columns in self._blocks()
        )
        means, gram = self.means_of(), dense(squares)
        return gram - means.T * self.hazards.sets.event_weights @ means, gram.diagonal()

    def score_residuals(self) -> Iterator[Array]:
        """Yield each row's share of the score, times its weight (Lin and Wei, 1989)."""
        hazards, sets, means = self.hazards, self.hazards.sets, self.means_of()
        increments = hazards.increments[:, None] * means
        cumulative = sets.cumulative(increments)
        # An event is measured from the mean of its ties' risk sets, and is not wholly in those.
        centres = (sets.by_time(means) / np.bincount(sets.slots)[:, None])[sets.slots]
        of_events = sets.weights[sets.events, None] * centres
        of_events += hazards.risks[sets.events, None] * sets.missed(increments)
        places = np.full(len(self.rows), -1)
        places[sets.events] = np.arange(sets.events.size)
        for part, columns in self._blocks(max(_DENSE_ENTRIES // self.design.size, 1)):
            residuals = dense(scaled_rows(hazards.scores[part], columns))
            residuals += hazards.risks[part, None] * (sets.changes[part] @ cumulative)
            is_event = places[part] >= 0
            residuals[is_event] -= of_events[places[part][is_event]]
            yield residuals
