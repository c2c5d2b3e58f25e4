"""What a fit keeps of its rows, so that it can answer without them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..basis.design import Design
from ..core.counted import counted_quantile
from ..core.sample import Sample
from ..core.types import Array


@dataclass
class Digest:
    """Small results that take the rows to find. Each is found once, and outlives them."""

    diagnostics: dict[str, float] | None = None
    overall: list[float] | None = None
    sigma2: float | None = None
    has_constant: bool | None = None
    checks: dict[str, Any] | None = None
    doubts: list[str] | None = None
    typical: dict[str, list[float]] | None = None
    family: dict[str, float] | None = None
    # For a spline's variable, the fields of its `Extent`, one above the other.
    extents: dict[str, Array] = field(default_factory=dict)
    knot_profiles: dict[float, Array] = field(default_factory=dict)
    # These two depend on the covariance. The second has F, p and both df, by term.
    jump_profiles: dict[float, Array] = field(default_factory=dict)
    linearity: dict[str, list[float]] = field(default_factory=dict)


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
