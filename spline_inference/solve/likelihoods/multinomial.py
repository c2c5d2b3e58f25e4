"""Unordered levels, whose probabilities are proportional to the exponentials of their predictors.

Every level has a predictor, and only their differences matter. So the information is singular.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core.types import Array
from ..families.family import EDGE
from ..families.law import LevelLaw
from .likelihood import Categorical, Derivatives


@dataclass(frozen=True)
class Multinomial(Categorical):
    name = "multinomial"

    @property
    def n_predictors(self) -> int:
        return len(self.levels)

    def law(self, eta: Array) -> LevelLaw:
        return LevelLaw(special.log_softmax(eta, axis=0))

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        probabilities = np.maximum(special.softmax(eta, axis=0), EDGE)
        probabilities /= probabilities.sum(axis=0)
        score, information = -probabilities, -probabilities[:, None] * probabilities
        for level in range(self.n_predictors):
            score[level] += y == level
            # p (1 - p), as the sum that keeps its digits where p is near 1.
            information[level, level] = 0
            information[level, level] = -information[level].sum(axis=0)
        return Derivatives(score, information)

    def start(self, y: Array, weights: Array) -> Array:
        shares = self.shares(y, weights)
        return np.asarray(np.log(shares / shares[0]))
