"""Errors like the data's, for each kind of covariance."""

import numpy as np

from ..core.types import Array
from ..inference.sandwich import ErrorModel


def multipliers(errors: ErrorModel, count: int, nobs: int, rng: np.random.Generator) -> Array:
    """Return rows of random factors for the residuals, which keep what the covariance allows for.

    Independent signs keep unequal variances. One sign a cluster keeps the correlation within it,
    and a moving sum keeps autocorrelation with Bartlett's weights.
    """
    if errors.lag_weights is not None:
        window = errors.lag_weights.size
        sums = np.cumsum(rng.standard_normal((count, nobs + window)), axis=1)
        return np.asarray((sums[:, window:] - sums[:, :-window]) / np.sqrt(window))
    codes = min(errors.groups, key=np.max) if errors.groups else np.arange(nobs)
    return rng.choice([-1.0, 1.0], (count, codes.max() + 1))[:, codes]
