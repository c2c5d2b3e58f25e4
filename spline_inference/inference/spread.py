"""How a fitted curve errs, and the multiplier that makes a band simultaneous."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..basis.design import Design
from ..core.types import Array, Rows
from .contrasts import quantile
from .covariance import Covariance

# Questions about a curve, which can be put to any design of the same terms.
Functional = Callable[[Design], Rows]
_DRAWS = 10_000


class Spread(Protocol):
    def variances(self, functional: Functional) -> Array: ...

    def root(self, functional: Functional) -> Array:
        """Return B such that B B' is the mean square of the functionals' errors."""


@dataclass(frozen=True, eq=False)
class LinearSpread:
    design: Design
    covariance: Covariance

    def variances(self, functional: Functional) -> Array:
        return self.covariance.variances(functional(self.design))

    def root(self, functional: Functional) -> Array:
        return self.covariance.root_of(functional(self.design))


def simultaneous_multiplier(
    spread: Spread, functional: Functional, alpha: float, df: float | None, rng: np.random.Generator
) -> float:
    """Return the quantile of the largest standardised error among the functionals."""
    root, pointwise = spread.root(functional), quantile(alpha, df)
    sizes = np.linalg.norm(root, axis=1)
    usable = sizes > 1e-10 * np.nanmax(sizes, initial=0)
    if usable.sum() < 2 or not np.isfinite(pointwise):
        return pointwise
    root = root[usable] / sizes[usable, None]
    left, strengths, _ = np.linalg.svd(root, full_matrices=False)
    basis = (left * strengths)[:, strengths > 1e-4 * strengths[0]].astype(np.float32)
    draws = max(_DRAWS, min(int(50 / alpha), 100 * _DRAWS))
    batches = (
        rng.standard_normal((1_000, basis.shape[1]), np.float32) for _ in range(draws // 1_000)
    )
    largest = np.concatenate([np.abs(batch @ basis.T).max(axis=1) for batch in batches])
    if df is not None:
        largest = largest / np.sqrt(rng.chisquare(df, largest.size) / df)
    found = [pointwise, np.quantile(largest, 1 - alpha)]
    if not isinstance(spread, LinearSpread):
        # A search errs with heavier tails than a normal curve does, which the refits show.
        # Each is measured against the others alone, as the real error is.
        share = np.minimum(np.max(root**2, axis=0), 0.9)
        found.append(np.quantile(np.sqrt(share / (1 - share) * (share.size - 1)), 1 - alpha))
    return float(max(found))
