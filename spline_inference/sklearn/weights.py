"""What ``sample_weight`` means under a family whose scale is known.

There a weight is an amount of information, so its size sets the smoothness. scikit-learn's tools
pass weights of any size, which only say how much the rows matter beside each other.
"""

import numpy as np
import pandas as pd

from ..core.errors import AssumptionWarning, warn
from ..core.types import Array

WEIGHTINGS = ("auto", "counts", "relative")


def read_weights(
    weights: Array, table: pd.DataFrame, y: Array, weighting: str
) -> tuple[Array | None, str | None]:
    """Return the variance weights, and the ``scale`` to fit with. Classes come as numbers in y."""
    if weighting == "counts":
        return weights, None
    if _is_whole(y):
        if weighting == "auto" and _are_counts(weights, table, y):
            return weights, None
        return _effective(weights), None
    # y is a share or a rate. Times its trials or its exposure, that is a number of events.
    if weighting == "auto" and _is_whole(y * weights):
        return weights, None
    # The size of the trials or exposures is unknown, so the scatter of y must tell it.
    return weights, "X2"


def _is_whole(values: Array) -> bool:
    return np.allclose(values, np.round(values), rtol=1e-6, atol=0)  # As exact as a float32


def _effective(weights: Array) -> Array | None:
    """Scale weights to add up to Kish's effective number of rows, sum(w)^2 / sum(w^2).

    The information in the weighted score then equals its variance, as it does for real counts.
    """
    relative = weights / weights.max()
    if (relative == 1).all():
        return None
    return np.asarray(relative * relative.sum() / (relative @ relative))


def _are_counts(weights: Array, table: pd.DataFrame, y: Array) -> bool:
    """Whether to take the weights of whole outcomes for numbers of independent observations."""
    if not _is_whole(weights):
        return False
    used = weights > 0
    by_outcome = pd.Series(weights[used]).groupby(y[used]).nunique()
    if len(by_outcome) < used.sum() and (by_outcome == 1).all():
        return False  # Class weights, or one weight for all.
    # A table of counts has each pair of X and y once, and some X with several outcomes.
    rows = pd.DataFrame({"X": pd.util.hash_pandas_object(table[used], index=False), "y": y[used]})
    if rows["X"].duplicated().any() and not rows.duplicated().any():
        return True
    if weights.sum() <= weights.size:
        return False  # A resample, as in bagging, whose copies of a row tell nothing new.
    warn(
        f"sample_weight holds whole numbers, so the {used.sum():,} rows count as "
        f"{weights.sum():,.0f} independent observations, but they do not look like a table of "
        'counts. Pass weighting="counts" if they are. For survey weights or costs pass '
        'weighting="relative", or the curves may follow single rows.',
        AssumptionWarning,
    )
    return True
