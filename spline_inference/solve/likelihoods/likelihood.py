"""What a likelihood of several predictors supplies: a distribution, a score and an information.

In every table of predictors `eta`, the first axis is the predictor and the last is the observation.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from statsmodels.genmod.families import links

from ...core.checks import show
from ...core.errors import InputError
from ...core.types import Array, IntArray
from ..families.law import Law, LevelLaw

# The step of a central difference, in standard deviations of a predictor from one observation.
_STEP = 1e-4


class Derivatives(NamedTuple):
    """Each observation's `score` by predictor, and its `information` by pair of predictors."""

    score: Array
    information: Array


@dataclass(frozen=True)
class Likelihood(ABC):
    """The `link` is that of the first predictor."""

    link: links.Link

    name: ClassVar[str]
    usual_link: ClassVar[type] = links.Log
    # The names that ``link=`` may give besides.
    other_links: ClassVar[tuple[str, ...]] = ()
    # Whether y has a probability, and not a density.
    is_discrete: ClassVar[bool] = False

    @property
    @abstractmethod
    def n_predictors(self) -> int: ...

    @abstractmethod
    def law(self, eta: Array) -> "Law | LevelLaw":
        """Return the distribution of y, given all the predictors."""

    @abstractmethod
    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        """Return the score, and an information that is positive semi-definite."""

    @abstractmethod
    def start(self, y: Array, weights: Array) -> Array:
        """Return a constant for each predictor that is near the best."""

    def check(self, y: Array, name: str) -> None:  # noqa: B027
        """Refuse a response that the distribution cannot have."""

    @property
    def width(self) -> int:
        """How many predictors one observation depends on."""
        return self.n_predictors

    def predictors_of(self, y: Array) -> IntArray:
        """Return the numbers of those predictors, with a column for each observation."""
        return np.broadcast_to(np.arange(self.width)[:, None], (self.width, y.size))

    def log_density(self, y: Array, eta: Array) -> Array:
        """Return each observation's, given the predictors that it depends on."""
        return self.law(eta).log_density(y)

    def offsets(self, offset: Array, weights: Any = 1.0) -> Array:
        """Return what an offset, and any weights of precision, add to each predictor."""
        table = np.zeros((self.n_predictors, offset.size))
        table[0] = offset
        return table

    def observed_information(self, y: Array, eta: Array) -> Array:
        """Return minus the derivatives of the score, by central differences."""
        expected, columns = self.derivatives(y, eta).information, []
        for number in range(self.width):
            step = np.zeros(eta.shape)
            step[number] = _STEP / np.sqrt(np.maximum(expected[number, number], _STEP))
            below, above = (self.derivatives(y, eta + side * step).score for side in (-1, 1))
            columns.append((below - above) / (2 * step[number]))
        information = np.array(columns)
        return np.asarray(information + information.swapaxes(0, 1)) / 2


@dataclass(frozen=True)
class LocationScale(Likelihood):
    """The link of a mean, the logarithm of a spread, and any further predictors of the shape."""

    # What a plot calls each parameter, and what comes before the names of its terms.
    parameters: ClassVar[tuple[str, ...]]
    labels: ClassVar[tuple[str, ...]] = ("", "dispersion")
    # Whether a weight w divides the variance, and so the spread by its root.
    has_precision_weights: ClassVar[bool] = False

    @property
    def n_predictors(self) -> int:
        return len(self.labels)

    def mean(self, eta: Array) -> Array:
        return np.asarray(self.link.inverse(eta[0]))

    def offsets(self, offset: Array, weights: Any = 1.0) -> Array:
        table = super().offsets(offset)
        if self.has_precision_weights:
            table[1] = -np.log(weights) / 2
        return table

    def chain_rule(
        self, mu: Array, scores: Sequence[Array], information: Sequence[Any]
    ) -> Derivatives:
        """Return the derivatives in the two predictors, from those in mu and the log spread.

        The `information` is that of mu, that between the two, and that of the log spread.
        """
        slope = 1 / self.link.deriv(mu)
        of_mean, between, of_spread = np.broadcast_arrays(*information)
        return Derivatives(
            np.array([scores[0] * slope, scores[1]]),
            np.array([[of_mean * slope**2, between * slope], [between * slope, of_spread]]),
        )


@dataclass(frozen=True)
class Categorical(Likelihood):
    """y is the number of one of the `levels`. The information is the observed one."""

    levels: tuple[Any, ...] = ()

    usual_link = links.Logit
    is_discrete = True

    def shares(self, y: Array, weights: Array) -> Array:
        return np.asarray(np.bincount(y.astype(int), weights, len(self.levels)) / weights.sum())

    def observed_information(self, y: Array, eta: Array) -> Array:
        return self.derivatives(y, eta).information


def require_positive(y: Array, name: str, family: str, remedy: str) -> None:
    if (least := y.min()) <= 0:
        raise InputError(
            f"{name} has the value {show(least)}, and the {family} family is positive; {remedy}."
        )
