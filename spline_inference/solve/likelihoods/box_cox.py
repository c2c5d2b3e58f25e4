"""The distribution of the LMS method (Cole and Green, 1992): a median M, a spread S and a power L.

z = ((y / M)^L - 1) / (L S) is standard normal. Since y is positive, z is cut off on one side at
1 / |L S|, and the density is that of a truncated normal. So every centile is positive.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from ...core.types import Array
from ..families.family import EDGE
from ..families.law import Law
from .likelihood import Derivatives, LocationScale, require_positive

# In standard deviations: no cut beyond this removes anything.
_FARTHEST_CUT = 38.0


def _z_score(log_ratio: Array, spread: Array, power: Array) -> Array:
    """Return z, given log(y / M)."""
    return np.asarray(log_ratio * special.exprel(power * log_ratio) / spread)


def _exprel_slope(u: Array) -> Array:
    """Return the derivative of (e^u - 1) / u, by its series where the digits would cancel."""
    is_small = np.abs(u) < 1e-4
    far = np.where(is_small, 1, u)
    return np.where(is_small, 1 / 2 + u / 3, (np.exp(far) - special.exprel(far)) / far)


def _cut(spread: Array, power: Array) -> Array:
    return np.asarray(1 / np.maximum(np.abs(spread * power), 1 / _FARTHEST_CUT))


def _ratio_cdf(ratio: Array, spread: Array, power: Array) -> Array:
    """Return the probability that y / M is below a ratio."""
    cut = _cut(spread, power)
    lost = np.where(power > 0, special.ndtr(-cut), 0)
    z = _z_score(np.log(ratio), spread, power)
    return np.asarray(special.ndtr(z) - lost) / special.ndtr(cut)


def _ratio_quantile(probability: Array, spread: Array, power: Array) -> Array:
    """Return the inverse of `_ratio_cdf`."""
    cut = _cut(spread, power)
    z = special.ndtri(probability * special.ndtr(cut) + np.where(power > 0, special.ndtr(-cut), 0))
    power = np.where(np.abs(power) < 1e-100, 1e-100, power)
    return np.asarray(np.exp(np.log1p(np.maximum(power * spread * z, EDGE - 1)) / power))


class _BoxCoxNormal(stats.rv_continuous):
    """The distribution of y / M. That of M / y is the same but for the sign of the power."""

    def _argcheck(self, spread: Array, power: Array) -> Any:
        return (spread > 0) & np.isfinite(power)

    def _support_mask(self, x: Array, *shape: Any) -> Any:
        return self._open_support_mask(x, *shape)

    def _logpdf(self, x: Array, spread: Array, power: Array) -> Any:
        normal = stats.norm.logpdf(_z_score(np.log(x), spread, power))
        return normal + (power - 1) * np.log(x) - np.log(spread * special.ndtr(_cut(spread, power)))

    def _cdf(self, x: Array, spread: Array, power: Array) -> Any:
        return _ratio_cdf(x, spread, power)

    def _sf(self, x: Array, spread: Array, power: Array) -> Any:
        return _ratio_cdf(1 / x, spread, -power)

    def _ppf(self, q: Array, spread: Array, power: Array) -> Any:
        return _ratio_quantile(q, spread, power)

    def _stats(self, spread: Array, power: Array) -> Any:
        """Return the moments to first order in S. Under a negative power they need not exist."""
        return np.ones(np.shape(spread)), spread**2, None, None


_BOX_COX_NORMAL = _BoxCoxNormal(a=0, name="box_cox")


@dataclass(frozen=True)
class BoxCox(LocationScale):
    name = "box_cox"
    parameters = ("median", "spread", "power")
    labels = ("", "dispersion", "power")

    def law(self, eta: Array) -> Law:
        return Law(_BOX_COX_NORMAL, (np.exp(eta[1]), eta[2], 0, np.exp(eta[0])))

    def derivatives(self, y: Array, eta: Array) -> Derivatives:
        log_ratio, spread, power = np.log(y) - eta[0], np.exp(eta[1]), eta[2]
        z, cut = _z_score(log_ratio, spread, power), _cut(spread, power)
        # The derivative of -log(the probability within the cut) in log(S), and in log|L|.
        from_cut = cut * stats.norm.pdf(cut) / special.ndtr(cut)
        z_in_power = log_ratio**2 * _exprel_slope(power * log_ratio) / spread
        score = [
            z / spread + power * (z**2 - 1),
            z**2 - 1 + from_cut,
            log_ratio - z * z_in_power + from_cut * cut * spread * np.sign(power),
        ]
        # Each score as a sum of the first three orthonormal Hermite polynomials of z. That gives
        # Cole and Green's information to first order in L S, and one that is always definite.
        zeros, root_two = np.zeros(z.shape), np.full(z.shape, np.sqrt(2))
        loadings = [
            [1 / spread, root_two * power, zeros],
            [zeros, root_two, zeros],
            [-spread / 2, power * spread**2 / root_two, np.sqrt(1.5) * spread],
        ]
        return Derivatives(np.array(score), np.einsum("jh...,kh...->jk...", loadings, loadings))

    def start(self, y: Array, weights: Array) -> Array:
        """Return the lognormal distribution."""
        mean = np.average(np.log(y), weights=weights)
        variance = np.average((np.log(y) - mean) ** 2, weights=weights)
        return np.array([mean, np.log(variance) / 2, 0.0])

    def check(self, y: Array, name: str) -> None:
        remedy = 'measure it from a true zero, or use family="gaussian" or SplineQuantReg'
        require_positive(y, name, self.name, remedy)
