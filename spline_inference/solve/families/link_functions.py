"""statsmodels' links, normalised so that the class of a link identifies its function."""

from copy import copy
from typing import Any

import numpy as np
from statsmodels.genmod.families import links

from ...core.errors import InputError
from ...core.subclasses import overridden, stock_class
from ...core.types import Array

_METHODS = "__call__", "inverse", "deriv", "deriv2", "inverse_deriv", "inverse_deriv2"
# Means at which links are compared. Those that a link cannot have give NaN, or are clipped.
_MEANS = np.array([1e-4, 0.03, 0.3, 0.6, 0.97, 2.5, 40.0, 1e4])
# The relative step of a central difference, near the cube root of the machine's precision.
_STEP = 1e-5
_NAMED_POWERS = {
    1: links.Identity,
    0.5: links.Sqrt,
    -1: links.InversePower,
    -2: links.InverseSquared,
}
_TINY = np.finfo(float).tiny


class Log(links.Log):
    """The log link for means of any size. statsmodels' takes all below 2e-16 to be equal."""

    def __call__(self, p: Any) -> Any:
        return np.log(np.maximum(p, _TINY))

    def deriv(self, p: Any) -> Any:
        return 1 / np.maximum(p, _TINY)

    def deriv2(self, p: Any) -> Any:
        return -(self.deriv(p) ** 2)


class AlteredLink(links.Link):
    """A subclass of one of statsmodels' links that is another function than its parent.

    The further derivatives that it inherits are the parent's, so they are found anew from `deriv`.
    """

    def __init__(self, given: links.Link) -> None:
        self.given = given

    def __call__(self, p: Any) -> Any:
        return self.given(p)

    def inverse(self, z: Any) -> Any:
        return self.given.inverse(z)

    def deriv(self, p: Any) -> Any:
        return self.given.deriv(p)

    def deriv2(self, p: Any) -> Any:
        return _central_difference(self.deriv, p)


def _central_difference(function: Any, means: Array) -> Array:
    # The step stays clear of 0 and 1, where the range of a link may end.
    step = _STEP * np.maximum(np.minimum(np.abs(means), np.abs(1 - means)), _STEP * np.abs(means))
    return np.asarray((function(means + step) - function(means - step)) / (2 * step))


def stock_link(link: links.Link) -> links.Link:
    """Return the link as it was given: the inverse of `read_link`."""
    if isinstance(link, AlteredLink):
        return link.given
    return links.Log() if isinstance(link, Log) else link


def link_name(link: links.Link) -> str:
    return type(stock_link(link)).__name__


def same_link(first: links.Link, second: links.Link) -> bool:
    """Whether two links are one function, whatever their classes."""
    with np.errstate(all="ignore"):
        predictors = np.array([first(_MEANS), second(_MEANS)])
        # Where one has no such mean, the other may give NaN or clip it.
        possible = np.isclose([first.inverse(predictors[0]), second.inverse(predictors[1])], _MEANS)
    ours, theirs = predictors[:, possible[0]]
    return np.array_equal(possible[0], possible[1]) and np.allclose(ours, theirs, 1e-9, 0)


def has_negative_means(link: links.Link) -> bool:
    with np.errstate(all="ignore"):
        return np.allclose(link.inverse(link(-_MEANS)), -_MEANS)


def _parent(link: links.Link) -> links.Link | None:
    """Return the link that statsmodels' own methods make of this one's parameters."""
    if isinstance(link, links.Power):
        if not (np.isfinite(link.power) and link.power):
            raise InputError(
                f"The link's power is {link.power:g}; give another number, and for 0 use Log()."
            )
        kind = _NAMED_POWERS.get(link.power)
        if kind and (isinstance(link, kind) or kind is links.Identity):
            return kind()
        return links.Power(link.power)
    if isinstance(link, links.CDFLink):
        # The second derivatives of Probit and Cauchy hold for their own distribution alone.
        for kind in links.Probit, links.Cauchy:
            if isinstance(link, kind) and same_link(kind(), links.CDFLink(link.dbn)):
                return kind()
        return links.CDFLink(link.dbn)
    if isinstance(link, links.NegativeBinomial):
        return links.NegativeBinomial(link.alpha)
    kinds = links.Log, links.LogC, links.CLogLog, links.LogLog, links.Logit
    return next((kind() for kind in kinds if isinstance(link, kind)), None)


def _check_methods(link: links.Link) -> None:
    """Refuse a link whose inverse or derivative belongs to another function."""
    with np.errstate(all="ignore"):
        means = _MEANS[np.isclose(link.inverse(link(_MEANS)), _MEANS, 1e-6, 0)]
        agree = np.isclose(link.deriv(means), _central_difference(link, means), 1e-3, 0)
    if not (agree.size and agree.all()):
        raise InputError(
            f"The link {link_name(link)} has an inverse or a deriv that does not match it; define "
            "__call__, inverse and deriv together."
        )


def read_link(link: Any) -> links.Link:
    """Return a copy of a link, which is an instance of Log, say, only if it is the logarithm."""
    if isinstance(link, Log | AlteredLink):
        return link
    if not isinstance(link, links.Link):
        raise InputError(f"The link is {link!r}; give one of statsmodels', as in links.Log().")
    parent = _parent(link)
    if parent is None or overridden(link, _METHODS):
        _check_methods(link)
        if parent is None or (isinstance(link, type(parent)) and same_link(link, parent)):
            return copy(link)
        return AlteredLink(copy(link))
    if isinstance(parent, links.Log):
        return Log()
    # A subclass that only sets parameters keeps its name.
    is_subclass = type(link) is not type(parent) and stock_class(link) is type(parent)
    return copy(link) if is_subclass else parent
