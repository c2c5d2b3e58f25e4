"""Harrell's concordance, by counting pairs without listing them."""

import numpy as np

from ..core.types import Array, IntArray
from ..solve.survival.risk_sets import Hazards


def _earlier_in_group(groups: IntArray, values: Array) -> Array:
    """Return for each item the sum of the values of those in its group, up to itself."""
    order = np.argsort(groups, kind="stable")
    sums, ordered = np.append(0, np.cumsum(values[order])), groups[order]
    totals = np.empty(values.size)
    totals[order] = sums[1:] - sums[ordered.searchsorted(ordered)]
    return totals


def concordance(hazards: Hazards) -> float:
    """Return the share of the pairs in which the row with the higher hazard fails first.

    A pair is an event and a row that outlives it in its risk set. Equal hazards count half.
    """
    sets = hazards.sets
    ranks = np.unique(np.round(hazards.relative, 10), return_inverse=True)[1]
    outlived = sets.last.copy()
    outlived[sets.events] -= 1

    # As time runs back, each row joins and may leave again, and each event counts those present.
    leaves = np.flatnonzero(sets.first > 0)
    times = np.concatenate([outlived, sets.first[leaves], sets.slots + 0.5])
    rows = np.concatenate([np.arange(ranks.size), leaves, sets.events])
    signs = np.repeat([1.0, -1.0, 0.0], [ranks.size, leaves.size, sets.events.size])
    order = np.argsort(-times, kind="stable")
    ranks, weights, signs = ranks[rows[order]], sets.weights[rows[order]], signs[order]
    present, asking = weights * signs, weights * (signs == 0)

    pairs, lower = asking @ np.cumsum(present), 0.0
    for bit in range(int(ranks.max()).bit_length()):
        # A lower rank first differs from a higher one at a bit where it has 0.
        has_bit = (ranks >> bit) & 1
        lower += asking * has_bit @ _earlier_in_group(ranks >> (bit + 1), present * (1 - has_bit))
    equal = asking @ _earlier_in_group(ranks, present)
    return float((lower + equal / 2) / pairs) if pairs > 0 else np.nan
