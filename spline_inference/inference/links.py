"""The scale of a fit: how its linear predictor makes a mean, and what its differences are."""

import re
from dataclasses import dataclass, field

import numpy as np
from statsmodels.genmod.families import links

from ..core.errors import NotApplicableError
from ..core.types import Array
from ..solve.families.link_functions import link_name, same_link, stock_link

_BASES = {"": np.e, "2": 2.0, "10": 10.0}


@dataclass(frozen=True)
class Link:
    """`function` is statsmodels' link. Only for least squares is the noise of new rows known.

    The rows can be shown beside the curve, unless it is a hazard or they have offsets. A
    hazard is known only up to a factor, so it has no level.
    """

    function: links.Link = field(default_factory=links.Identity)
    known_noise: bool = True
    shows_rows: bool = True
    has_level: bool = True

    @property
    def is_identity(self) -> bool:
        return isinstance(self.function, links.Identity)

    @property
    def is_log(self) -> bool:
        return isinstance(self.function, links.Log)

    @property
    def is_logit(self) -> bool:
        return self.ratio("") == "odds ratio"

    def mean(self, eta: Array) -> Array:
        """Where a fit is separated its limits overflow, and infinity is their right value."""
        with np.errstate(over="ignore"):
            return np.asarray(self.function.inverse(eta))

    def mean_limits(self, eta: Array, limits: Array) -> Array:
        """Return the means at the lower and upper limits of predictors, in order.

        A power link ends at a predictor of zero, as does the negative binomial's. An interval that
        passes it reaches the end of the means, which is zero or infinite.
        """
        with np.errstate(all="ignore"):
            means = self.mean(limits)
            ends_at_zero = isinstance(self.function, links.Power | links.NegativeBinomial)
            if ends_at_zero and not self.is_identity:
                end = np.abs(self.mean(np.zeros(1))) * np.sign(self.mean(eta))
                means = np.where(limits * np.sign(eta) < 0, end, means)
        return np.sort(means, axis=0)

    def tame(self, eta: Array) -> Array:
        """Return predictors of nearly the same means, where the link's derivatives are finite."""
        # The probit and others derive from the logit.
        bounded = isinstance(stock_link(self.function), links.Logit)
        return np.clip(eta, *self.function(np.array([1e-12, 1 - 1e-12]))) if bounded else eta

    def ratio(self, response: str) -> str | None:
        """Return the name of an exponentiated difference, if that is a ratio."""
        if same_link(self.function, links.Logit()):
            return "odds ratio"
        if same_link(self.function, links.CLogLog()) or not self.has_level:
            return "hazard ratio"
        return f"{response} ratio" if self.is_log else None

    def ratio_unit(self, response: str) -> float:
        """Return u, where a difference d is a ratio exp(u d). A plain response may be a log."""
        if not (self.is_identity or self.ratio(response)):
            raise NotApplicableError(
                f"Differences in {self.label(response)} are no logarithms of ratios; drop "
                "exponentiate, or compare the means that get_prediction gives."
            )
        return self.log_unit(response) or 1.0

    def label(self, response: str) -> str:
        """Return the name of the linear predictor."""
        name = link_name(self.function).lower()
        response = response if self.has_level else "hazard"
        return response if self.is_identity else f"{name} {response.partition(' + ')[0]}"

    def log_unit(self, response: str) -> float | None:
        """Return the natural log of the factor that one unit stands for, on a log scale."""
        response = re.sub(r"^I\((.*)\)$", r"\1", response)
        logged = re.fullmatch(r"(?:\w+\.)?log(2|10|)\(((?:[^()]|\([^()]*\))*)\)", response)
        if logged and self.is_identity:
            return float(np.log(_BASES[logged[1]]))
        return 1.0 if self.is_log else None


HAZARD = Link(links.Log(), known_noise=False, shows_rows=False, has_level=False)
