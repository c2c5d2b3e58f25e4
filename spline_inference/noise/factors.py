"""A variance as a product of factors, each of which follows one variable or the fitted mean."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.types import Array
from .settings import SETTINGS
from .variance import LogVariance, VarianceSmoother

# The key of the factor that follows the fitted mean is None.
Key = str | None


@dataclass(frozen=True, eq=False)
class Variance:
    """The `factors` by the key of their input, the plainest first."""

    factors: dict[Key, LogVariance]

    def __call__(self, inputs: Mapping[str, Array], mean: Array) -> Array:
        """An input that a search has dropped stands where its factor is 1."""
        along: dict[Key, Array] = {None: mean} | dict(inputs)
        known = (factor(along[key]) for key, factor in self.factors.items() if key in along)
        return np.asarray(math.prod(known, start=np.ones(mean.size)))

    @property
    def edf(self) -> float:
        return sum(factor.edf for factor in self.factors.values())

    @property
    def extremes(self) -> Array:
        """The least and the greatest product."""
        ends = [[factor.values.min(), factor.values.max()] for factor in self.factors.values()]
        return np.asarray(np.exp(np.sum(ends, axis=0)))


def fitted_variance(
    candidates: Mapping[Key, Array],
    levels: Mapping[str, int],
    squares: Array,
    earlier: Variance | None,
    is_optional: bool,
) -> Variance | None:
    """Add factors by forward selection, while twice the log Bayes factor exceeds a threshold.

    The threshold divides the prior odds of one factor among the candidates. `levels` counts the
    levels of each category. Unless the variance `is_optional`, it has a first factor whatever the
    evidence.
    """
    factors: dict[Key, LogVariance] = {}
    starts = earlier.factors if earlier else {}
    threshold = SETTINGS.kind_penalty + 2 * np.log(len(candidates))

    def smoother(key: Key) -> VarianceSmoother:
        others = (factor(candidates[other]) for other, factor in factors.items() if other != key)
        return VarianceSmoother(
            candidates[key], squares / math.prod(others), levels.get(key or "", 0)
        )

    while smoothers := {key: smoother(key) for key in candidates if key not in factors}:
        may_stop = is_optional or bool(factors)
        best = next(iter(smoothers))
        if may_stop or len(smoothers) > 1:
            evidence = {key: candidate.evidence() for key, candidate in smoothers.items()}
            best = max(evidence, key=evidence.__getitem__)
            if may_stop and evidence[best] < threshold:
                break
        factors[best] = smoothers[best].fit(starts.get(best))
    # The first factors were fitted without the later ones.
    if len(factors) > 1:
        for key in list(factors):
            factors[key] = smoother(key).fit(factors[key])
    return Variance(factors) if factors else None
