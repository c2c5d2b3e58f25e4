"""An exponential family with its link: the deviance, and the working rows that stand for it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from statsmodels.genmod.families import links

from ..core.checks import Faults, show
from ..core.errors import InputError
from ..core.sample import Sample
from ..core.types import Array
from .link_functions import has_negative_means, stock_link
from .loss import Loss

# Means stay this far from 0 and 1, so that a separated row keeps a weight, and the fit its rank.
EDGE = 1e-13
_LARGEST_MEAN = 1e50
# Beyond this size of y, or below its inverse, the powers of the extreme means overflow.
_LARGEST_UNIT = 1e50
# No two real exposures differ by a factor of e to this power.
_WIDEST_OFFSET = 60


class Linearised(NamedTuple):
    """Working weights and residuals, a row for each fit, and the deviance of each fit."""

    weights: Array
    residuals: Array
    deviance: Array

    @property
    def pearson(self) -> Array:
        return np.asarray(
            np.einsum("...i,...i->...", self.weights * self.residuals, self.residuals)
        )


def _entropy(y: Array, mu: Array) -> Array:
    """Return y log(y / mu), which is zero at y = 0."""
    return np.asarray(y * np.log((y + 1e-200) / mu))


def _check_units(name: str, size: float) -> None:
    if not 1 / _LARGEST_UNIT < size < _LARGEST_UNIT:
        raise InputError(
            f"{name} has values near {size:.0e} in size, where the family's weights are beyond "
            "the range of floats; change its units."
        )


@dataclass(frozen=True)
class Family(Loss):
    """The variance is mu (1 - mu) for the binomial, and else ``mu**power + alpha mu**2``.

    A scale that is not fixed comes from Pearson's chi-square, or else `by_deviance`.
    """

    name: str = "gaussian"
    link: links.Link = field(default_factory=links.Identity)
    power: float = 0.0
    alpha: Any = 0.0  # A column, where several responses are fitted at once.
    estimates_alpha: bool = False
    by_deviance: bool = False
    eql: bool = False  # Whether the likelihood reported is Tweedie's extended quasi-likelihood.
    # The extreme means of a fit, unless they are shares. `suited_to` sets them for a response.
    mean_range: tuple[float, float] = (EDGE, _LARGEST_MEAN)
    misfit: ClassVar[str] = "deviance"

    @property
    def is_binomial(self) -> bool:
        return self.name == "binomial"

    @property
    def is_discrete(self) -> bool:
        return self.name in ("binomial", "poisson", "negative_binomial")

    @property
    def has_zeros(self) -> bool:
        """Whether y = 0 is an outcome at the edge of the means."""
        return 1 <= self.power < 2

    def possible(self, y: Array) -> Array:
        """Return averages of responses, with any rounding beyond the family's range cut off."""
        return np.clip(y, 0 if self.power else -np.inf, 1 if self.is_binomial else np.inf)

    def variance(self, mu: Any) -> Any:
        if self.is_binomial:
            return mu * (1 - mu)
        return mu + self.alpha * mu**2 if np.any(self.alpha) else mu**self.power

    def unit_deviance(self, y: Array, mu: Array) -> Array:
        power = self.power
        if self.is_binomial:
            half = _entropy(y, mu) + _entropy(1 - y, 1 - mu)
        elif np.any(self.alpha):
            size = 1 / self.alpha
            half = _entropy(y, mu) - (y + size) * np.log1p((y - mu) / (mu + size))
        elif power == 0:
            half = (y - mu) ** 2 / 2
        elif power == 1:
            half = _entropy(y, mu) - (y - mu)
        elif power == 2:
            half = (y - mu) / mu - np.log(y / mu)
        else:
            half = (y ** (2 - power) - y * mu ** (1 - power)) / (1 - power)
            half = half - (y ** (2 - power) - mu ** (2 - power)) / (2 - power)
        return np.asarray(2 * half)

    @property
    def is_normal(self) -> bool:
        """Whether this is least squares."""
        return self.power == 0 and isinstance(self.link, links.Identity)

    def suited_to(self, name: str, size: float, mean: float) -> "Family":
        """Return the family with extreme means in the units of a response, and of its mean's sign.

        `size` is that of a typical y that is not zero.
        """
        if self.is_binomial or self.is_normal:
            return self
        _check_units(name, size)
        # The edge follows amounts with zeros upwards too, since it decides their least weight.
        follows = size < 1 or (self.has_zeros and not self.is_discrete)
        least, most = EDGE * size if follows else EDGE, max(_LARGEST_MEAN, 1e30 * size)
        if mean < 0 and has_negative_means(self.link):
            return replace(self, mean_range=(-most, -least))
        return replace(self, mean_range=(least, most))

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        """The predictors of the extreme means, and those beyond which there is no mean at all."""
        if self.is_normal:
            return np.array([-np.inf, np.inf]), np.array([-np.inf, np.inf])
        means = np.array([[EDGE, 1 - EDGE], [1e3 * EDGE, 1 - 1e3 * EDGE]])
        extremes = means[0]
        if not self.is_binomial:
            extremes = np.array(sorted(self.mean_range, key=abs))
            means = np.sign(extremes) * np.array([[EDGE, _LARGEST_MEAN], [1e3 * EDGE, 1e40]])
        # Where the link still moves between two extreme means, the predictor has no bound.
        endless = np.abs(self.link(means[0]) - self.link(means[1])) > 0.1
        outer = self.link(extremes)
        order = np.argsort(outer)
        return outer[order], np.where(endless[order], [-np.inf, np.inf], outer[order])

    def mean(self, rows: Sample, eta: Array) -> Array:
        return np.asarray(self.link.inverse(np.clip(eta + rows.offset, *self._limits[0])))

    def linearised(self, rows: Sample, eta: Array) -> Linearised:
        """The rows are the last axis of eta. An impossible mean has infinite deviance."""
        mu, prior = self.mean(rows, eta), rows.full_weights
        slope = self.link.deriv(mu)
        weights, residuals = prior / (self.variance(mu) * slope * slope), (rows.endog - mu) * slope
        deviance = np.einsum("...i,i->...", self.unit_deviance(rows.endog, mu), prior)
        eta, ((low, high), walls) = eta + rows.offset, self._limits
        if not low <= eta.min() <= eta.max() <= high:
            # Beyond the extreme means the deviance goes on along its tangent, where that rises.
            rises = -2 * weights * residuals * (eta - np.clip(eta, low, high))
            possible = ((eta >= walls[0]) & (eta <= walls[1])).all(axis=-1)
            deviance = np.where(possible, deviance + np.maximum(rises, 0).sum(axis=-1), np.inf)
        return Linearised(weights, residuals, deviance)

    def working(self, rows: Sample, eta: Array) -> Sample:
        found = self.linearised(rows, eta)
        return replace(rows, endog=eta + found.residuals, weights=found.weights)

    def shifted(self, rows: Sample, known: Array) -> Sample:
        return replace(rows, extras={**rows.extras, "offset": rows.offset + known})

    def scale(self, deviance: Any, df_resid: Any, pearson: Any = None) -> Any:
        return super().scale(deviance, df_resid, None if self.by_deviance else pearson)

    def information_ratio(self, rows: Sample, eta: Array) -> Array:
        """Return each row's observed information over the expected: 1 under a canonical link."""
        mu = self.mean(rows, eta)
        growth = (
            1 - 2 * mu
            if self.is_binomial
            else self.power * mu ** (self.power - 1)
            if self.power
            else 0
        )
        bend = (growth + 2 * self.alpha * mu) / self.variance(mu)
        return np.asarray(
            1 + (rows.endog - mu) * (bend + self.link.deriv2(mu) / self.link.deriv(mu))
        )

    def check(self, rows: Sample, name: str) -> None:
        low, high = float(rows.endog.min()), float(rows.endog.max())
        if not (self.is_binomial or self.is_normal):
            _check_units(name, max(-low, high, 1))
        with Faults() as faults:
            faults.require(
                self.is_binomial or "trials" not in rows.extras,
                f'{name} has two columns, which are successes and failures; use family="binomial".',
            )
            faults.require(
                np.ptp(rows.offset) < _WIDEST_OFFSET
                or not isinstance(stock_link(self.link), links.Log | links.Logit),
                f"offset runs from {np.min(rows.offset):g} to {np.max(rows.offset):g}, and is on "
                "the scale of the link; give its logarithm, or pass it as exposure.",
            )
            if self.is_binomial:
                faults.require(
                    low >= 0 and high <= 1,
                    f"{name} has the value {show(low if low < 0 else high)}, and a proportion lies "
                    "from 0 to 1; give 0 and 1, or shares with their trials in var_weights, or the "
                    "successes and the failures as two columns.",
                )
            elif self.has_zeros:
                faults.require(
                    low >= 0,
                    f"{name} has the negative value {show(low)}, which the {self.name} family "
                    "cannot; correct it, or mark it as missing.",
                )
            elif self.power:
                faults.require(
                    low > 0,
                    f"{name} has the value {show(low)}, and the {self.name} family is positive; "
                    'where zeros are real, use family="tweedie".',
                )
