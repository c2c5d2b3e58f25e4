"""How the errors of the rows vary, alone and together."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..core.sample import Sample
from ..core.types import Array
from .ties import merge_ties

_SORTED_ROWS = 1 << 19


class Noise(Protocol):
    """The covariance L L' of the errors, up to the scale."""

    def whiten(self, rows: Sample, values: Any) -> Any:
        """Return ``L^-1 @ values``, for a vector or a dense or sparse table on these rows."""

    def draw(self, rows: Sample, rng: np.random.Generator) -> Array:
        """Return errors at unit scale."""

    def rough_scale(self, rows: Sample) -> float:
        """Estimate the scale along one x with no model of the curve; NaN if rows are too few."""


@dataclass(frozen=True)
class Independent:
    """Independent normal errors, whose variances are the inverses of the weights."""

    def whiten(self, rows: Sample, values: Any) -> Any:
        if rows.weights is None:
            return values
        roots = np.sqrt(rows.weights)
        return (
            sparse.diags_array(roots) @ values if sparse.issparse(values) else (values.T * roots).T
        )

    def draw(self, rows: Sample, rng: np.random.Generator) -> Array:
        return np.asarray(rng.standard_normal(len(rows)) / np.sqrt(rows.full_weights))

    def rough_scale(self, rows: Sample) -> float:
        # Each y is compared with the line through its two neighbours, after merging ties (Gasser,
        # Sroka and Jennen-Steinmetz). The scatter within ties counts too.
        x = rows.x
        order = None if (x[1:] >= x[:-1]).all() else np.argsort(x)
        total, count = 0.0, 0
        for start in range(0, x.size, _SORTED_ROWS):
            part = slice(start, start + _SORTED_ROWS)
            own: Any = part if order is None else order[part]
            weights = None if rows.weights is None else rows.weights[own]
            y, places, sums, pure_error = merge_ties(rows.endog[own], x[own], weights)
            gaps = np.diff(places)
            after = gaps[:-1] / (gaps[:-1] + gaps[1:])
            misses = (1 - after) * y[:-2] + after * y[2:] - y[1:-1]
            variances = (1 - after) ** 2 / sums[:-2] + after**2 / sums[2:] + 1 / sums[1:-1]
            total += np.sum(misses**2 / variances) + pure_error
            count += misses.size + x[part].size - y.size
        return total / count if count else np.nan


INDEPENDENT = Independent()
