"""What the exponential families share: the link, and the working rows that stand for the deviance.

With the mean mu = g^-1(eta + offset) and the variance scale V(mu) / w, a row has the working weight
w / (V(mu) g'(mu)^2) and the working residual (y - mu) g'(mu). Their product is the score in eta,
and the weight is the expected information, both at a scale of one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from statsmodels.genmod.families import links

from ...core.checks import Faults, show
from ...core.errors import InputError
from ...core.sample import Sample
from ...core.types import Array
from ..error_covariance import INDEPENDENT, Block
from ..loss import Loss
from .law import Law
from .link_functions import has_negative_means, stock_link

# Means stay this far from 0 and 1, so that a separated row keeps a weight, and the fit its rank.
EDGE = 1e-13
# The cap on a row's observed information over its weight. Rows that follow their family seldom
# reach it.
MOST_INFORMATION_RATIO = 4
_LARGEST_MEAN = 1e50
# Beyond this size of y, or below its inverse, the powers of the extreme means overflow.
_LARGEST_UNIT = 1e50
# No two real exposures differ by a factor of e to this power.
_WIDEST_OFFSET = 60


class Linearised(NamedTuple):
    """Working weights and residuals, a row for each fit, and the deviance of each fit.

    Where the information is not diagonal, `excess` gives what the weights overstate of it, for a
    stack of tables (fit, column, row).
    """

    weights: Array
    residuals: Array
    deviance: Array
    excess: Callable[[Array], Array] | None = None

    @property
    def pearson(self) -> Array:
        return np.asarray(
            np.einsum("...i,...i->...", self.weights * self.residuals, self.residuals)
        )


def _check_units(name: str, size: float) -> None:
    if not 1 / _LARGEST_UNIT < size < _LARGEST_UNIT:
        raise InputError(
            f"{name} has values near {size:.0e} in size, where the family's weights are beyond "
            "the range of floats; change its units."
        )


@dataclass(frozen=True)
class Family(Loss, ABC):
    """A family with its link. A subclass gives the variance, deviance and distribution of y.

    A scale that is not fixed comes from Pearson's chi-square, or else `by_deviance`.
    """

    link: links.Link = field(default_factory=links.Identity)
    by_deviance: bool = False
    # The extreme means of a fit. `suited_to` sets them for a response.
    mean_range: tuple[float, float] = (EDGE, _LARGEST_MEAN)

    name: ClassVar[str]
    statsmodels_class: ClassVar[type]
    usual_link: ClassVar[type] = links.Log
    misfit: ClassVar[str] = "deviance"

    # What sets one family apart.

    @abstractmethod
    def variance(self, mu: Any) -> Any:
        """Return V(mu)."""

    @abstractmethod
    def variance_derivative(self, mu: Array) -> Any:
        """Return V'(mu)."""

    @abstractmethod
    def unit_deviance(self, y: Array, mu: Array) -> Array:
        """Return twice the integral of (y - t) / V(t), for t from mu to y."""

    @abstractmethod
    def law(self, rows: Sample, mu: Array, scale: float) -> Law:
        """Return the distribution of each y. Quasi-likelihood gets one with its moments."""

    def exact_law(self, rows: Sample, mu: Array, scale: float) -> Law:
        """Return the distribution itself, where `law` is a quick stand-in."""
        return self.law(rows, mu, scale)

    @property
    def support(self) -> tuple[float, float]:
        """The limits of the means."""
        return 0, np.inf

    @property
    def edges(self) -> tuple[float, ...]:
        """The limits that y itself can take. A fit may diverge to them, which is separation."""
        return ()

    @property
    def can_separate(self) -> bool:
        return bool(self.edges)

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters other than the link and the scale, by their names in statsmodels."""
        return {}

    @property
    def estimated_parameters(self) -> int:
        """How many of those are estimated along with the coefficients."""
        return 0

    @classmethod
    def from_statsmodels(cls, given: Any, link: links.Link) -> Self:
        return cls(link=link)

    def to_statsmodels(self) -> Any:
        link = copy(stock_link(self.link))
        return self.statsmodels_class(link, **self.parameters, check_link=False)

    def log_likelihood(self, rows: Sample, mu: Array, scale: float) -> float:
        """Return the whole log-likelihood, with statsmodels' conventions for weights."""
        with np.errstate(all="ignore"):
            loglike = self.to_statsmodels().loglike
            return float(loglike(rows.endog, mu, rows.variance_weights, rows.frequencies, scale))

    # The range of y, and of the means.

    @property
    def is_signed(self) -> bool:
        """Whether y may have either sign."""
        return self.support[0] < 0

    @property
    def is_normal(self) -> bool:
        """Whether this is least squares."""
        return self.is_signed and isinstance(self.link, links.Identity)

    def possible(self, y: Array) -> Array:
        """Return averages of responses, with any rounding beyond the family's range cut off."""
        return np.asarray(np.clip(y, *self.support))

    def check(self, rows: Sample, name: str) -> None:
        with Faults() as faults:
            faults.require(
                np.ptp(rows.offset) < _WIDEST_OFFSET
                or not isinstance(stock_link(self.link), links.Log | links.Logit),
                f"offset runs from {np.min(rows.offset):g} to {np.max(rows.offset):g}, and is on "
                "the scale of the link; give its logarithm, or pass it as exposure.",
            )
            self._check_response(rows, name, faults)

    def _check_response(self, rows: Sample, name: str, faults: Faults) -> None:
        least, greatest = float(rows.endog.min()), float(rows.endog.max())
        if not self.is_normal:
            _check_units(name, max(-least, greatest, 1))
        faults.require(
            "trials" not in rows.extras,
            f'{name} has two columns, which are successes and failures; use family="binomial".',
        )
        if self.edges:
            faults.require(
                least >= 0,
                f"{name} has the negative value {show(least)}, which the {self.name} family "
                "cannot; correct it, or mark it as missing.",
            )
        elif not self.is_signed:
            faults.require(
                least > 0,
                f"{name} has the value {show(least)}, and the {self.name} family is positive; "
                'where zeros are real, use family="tweedie".',
            )

    def suited_to(self, name: str, size: float, mean: float) -> Self:
        """Return the family with extreme means in the units of a response, and of its mean's sign.

        `size` is that of a typical y that is not zero.
        """
        if self.is_normal:
            return self
        _check_units(name, size)
        least, most = self._least_mean(size), max(_LARGEST_MEAN, 1e30 * size)
        if mean < 0 and has_negative_means(self.link):
            return replace(self, mean_range=(-most, -least))
        return replace(self, mean_range=(least, most))

    def _least_mean(self, size: float) -> float:
        return EDGE * min(size, 1)

    def starting_means(self, y: Array, average: float) -> Array:
        """Return means midway between each y and their average."""
        mu = (y + average) / 2
        if not self.is_signed:
            return mu
        # y may have either sign, but the link may have a pole at zero.
        return np.maximum(mu, average / 10) if average > 0 else np.minimum(mu, average / 10)

    def _means_near_limits(self) -> Array:
        """Return a row of means very near the two limits, and a row of means less near."""
        signs = np.sign(self.mean_range)
        return np.asarray(signs * np.array([[EDGE, _LARGEST_MEAN], [1e3 * EDGE, 1e40]]))

    @cached_property
    def _predictor_limits(self) -> tuple[Array, Array]:
        """The predictors of the extreme means, and those beyond which there is no mean at all."""
        unbounded = np.array([-np.inf, np.inf])
        if self.is_normal:
            return unbounded, unbounded
        nearer, farther = self._means_near_limits()
        # Where the link still moves between two extreme means, the predictor has no bound.
        is_unbounded = np.abs(self.link(nearer) - self.link(farther)) > 0.1
        extremes = self.link(np.array(sorted(self.mean_range, key=abs)))
        order = np.argsort(extremes)
        return extremes[order], np.where(is_unbounded[order], unbounded, extremes[order])

    # What a fit asks of any family.

    def mean(self, rows: Sample, eta: Array) -> Array:
        extremes, _ = self._predictor_limits
        return np.asarray(self.link.inverse(np.clip(eta + rows.offset, *extremes)))

    def working_parts(self, rows: Sample, mu: Array) -> tuple[Array, Array]:
        """Return the working weights and residuals at some means."""
        slope = self.link.deriv(mu)
        return rows.full_weights / (self.variance(mu) * slope * slope), (rows.endog - mu) * slope

    def linearised(self, rows: Sample, eta: Array) -> Linearised:
        """The rows are the last axis of eta. An impossible mean has infinite deviance."""
        mu, prior_weights = self.mean(rows, eta), rows.full_weights
        weights, residuals = self.working_parts(rows, mu)
        deviance = np.einsum("...i,i->...", self.unit_deviance(rows.endog, mu), prior_weights)
        predictor = eta + rows.offset
        (low, high), (floor, ceiling) = self._predictor_limits
        if not low <= predictor.min() <= predictor.max() <= high:
            # Beyond the extreme means the deviance goes on along its tangent, where that rises.
            rises = -2 * weights * residuals * (predictor - np.clip(predictor, low, high))
            possible = ((predictor >= floor) & (predictor <= ceiling)).all(axis=-1)
            deviance = np.where(possible, deviance + np.maximum(rises, 0).sum(axis=-1), np.inf)
        return Linearised(weights, residuals, deviance)

    def information_ratio(self, rows: Sample, eta: Array) -> Array:
        """Return each row's observed information over the expected: 1 under a canonical link.

        That is 1 + (y - mu) (V' / V + g'' / g').
        """
        mu = self.mean(rows, eta)
        from_variance = self.variance_derivative(mu) / self.variance(mu)
        from_link = self.link.deriv2(mu) / self.link.deriv(mu)
        return np.asarray(1 + (rows.endog - mu) * (from_variance + from_link))

    def most_scale_df(self, rows: Sample) -> float:
        """Return a number of degrees of freedom: the scale is at least the deviance over it."""
        return np.inf

    def working(self, rows: Sample, eta: Array) -> Sample:
        found = self.linearised(rows, eta)
        return replace(rows, endog=eta + found.residuals, weights=found.weights)

    def working_block(self, rows: Sample, eta: Array) -> Block:
        return Block(self.working(rows, eta), INDEPENDENT)

    def shifted(self, rows: Sample, known: Array) -> Sample:
        return replace(rows, extras={**rows.extras, "offset": rows.offset + known})

    def scale(self, deviance: Any, df_resid: Any, pearson: Any = None) -> Any:
        return super().scale(deviance, df_resid, None if self.by_deviance else pearson)
