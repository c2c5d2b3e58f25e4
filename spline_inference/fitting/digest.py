"""What a fit keeps of its rows, so that it can answer without them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..basis.design import Design
from ..core.counted import counted_quantile
from ..core.sample import Sample, observed
from ..core.types import Array


@dataclass
class Digest:
    """Small results that need the rows. Each is computed once, and is kept when the rows go."""

    diagnostics: dict[str, float] | None = None
    overall: list[float] | None = None
    sigma2: float | None = None
    has_constant: bool | None = None
    checks: dict[str, Any] | None = None
    # The kinds of noise that the residuals show. Saved fits know them by this name.
    doubts: list[str] | None = None
    typical: dict[str, list[float]] | None = None
    family: dict[str, float] | None = None
    # For each input, what `landmarks_of` gives.
    landmarks: dict[str, list[float]] | None = None
    # An additive fit's variance of each term, the fields of each `PairTest`, and the inputs of the
    # pairs whose interaction it clearly lacks.
    variances: dict[str, float] | None = None
    pair_tests: list[list[Any]] | None = None
    missing_pairs: list[list[str]] | None = None
    # For a spline's variable, the fields of its `Extent`, one above the other.
    extents: dict[str, Array] = field(default_factory=dict)
    knot_profiles: dict[float, Array] = field(default_factory=dict)
    # These two depend on the covariance. The second has F, p and both df, by term.
    jump_profiles: dict[float, Array] = field(default_factory=dict)
    linearity: dict[str, list[float]] = field(default_factory=dict)
    # A Cox model's "statistics", its "baseline" and its "proportional" tests.
    survival: dict[str, Any] = field(default_factory=dict)
    # With several predictors: the "digests" of each, and any "proportional" tests.
    stacked: dict[str, Any] = field(default_factory=dict)


def typical_values(design: Design, rows: Sample, counts: Any) -> dict[str, list[float]]:
    """Return the median of each number that a spline interacts with, or both of two values."""
    terms = (term for name in design.spline_terms for term in design.with_interactions(name))
    covariates = (covariate for term in terms for covariate in term.covariates)
    typical = {}
    for key in {c.key for c in covariates if c.coding is None and c.size == 1}:
        x = rows.inputs[key]
        ends = np.unique([x.min(), x.max()])
        is_two_valued = np.isin(x, ends).all()
        typical[key] = ends.tolist() if is_two_valued else [float(counted_quantile(x, counts, 0.5))]
    return typical


def landmarks_of(rows: Sample, key: str, is_category: bool) -> list[float]:
    """Return an input's least value, its quantiles at 0.1, 0.5 and 0.9, and its greatest.

    A category has its commonest level for the median, and two values have themselves for the rest.
    """
    counts = rows.frequencies * observed(rows.inputs, [key]) * np.ones(len(rows))
    counts = counts if counts.any() else counts + 1
    values, counts = rows.inputs[key][counts > 0], counts[counts > 0]
    low, high = values.min(), values.max()
    if is_category or np.isin(values, [low, high]).all():
        distinct, codes = np.unique(values, return_inverse=True)
        return [
            float(x) for x in (low, low, distinct[np.bincount(codes, counts).argmax()], high, high)
        ]
    return [float(x) for x in counted_quantile(values, counts, [0, 0.1, 0.5, 0.9, 1])]
