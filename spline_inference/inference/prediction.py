"""Values, derivatives and integrals of a fit, with their uncertainty."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import PredictionResults

from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.points import Points
from ..core.axis import Axis
from ..core.checks import Faults, check_alpha, listing, suggest
from ..core.errors import ExtrapolationWarning, InputError, warn
from ..core.sample import index_of
from ..core.types import Array, Rows
from .contrasts import quantile
from .estimate import Estimate, Spread

# Derivatives above the highest degree are zero, so no one needs more.
MAX_DERIVATIVE = 40
Functional = Callable[[Design], Rows]


class Reader(Protocol):
    """Turns new data, as the user gives them, into a model's inputs."""

    def variables_of(self, derivative: Any, scope: Design) -> tuple[str, ...]:
        """Return the variables that a ``derivative`` argument differentiates by."""

    def read(self, exog: Any, derivative: Any, scope: Design) -> tuple[Points, pd.Index | None]:
        """Return the points, with the inputs that `scope` needs, and the labels of their rows."""


def variables_of(derivative: Any, known: list[str], default: str | None) -> tuple[str, ...]:
    """Return the variables to differentiate by, each as often as its order."""
    if not isinstance(derivative, Mapping):
        with Faults() as faults:
            faults.integer("derivative", derivative, 0, MAX_DERIVATIVE)
        if default is None and derivative:
            raise InputError(
                f"derivative is {derivative}, but it is not clear by which variable; name one of "
                f"{listing(known)}, as in derivative={{'name': {derivative}}}."
            )
        derivative = {default: derivative} if derivative else {}
    with Faults() as faults:
        for name, order in derivative.items():
            faults.require(name in known, f"derivative names {name!r}. {suggest(name, known)}")
            faults.integer(f"The order of the derivative in {name!r}", order, 0, MAX_DERIVATIVE)
    return tuple(name for name, order in derivative.items() for _ in range(order))


@dataclass(frozen=True)
class ArrayReader:
    """Reads new values of the one x."""

    key: str
    axis: Axis

    def variables_of(self, derivative: Any, scope: Design) -> tuple[str, ...]:
        return variables_of(derivative, [self.key], self.key)

    def read(self, exog: Any, derivative: Any, scope: Design) -> tuple[Points, pd.Index | None]:
        if isinstance(exog, Mapping) or (isinstance(exog, pd.DataFrame) and exog.shape[1] != 1):
            names = {str(name): name for name in exog}
            if self.key not in names:
                raise InputError(f"exog has no column {self.key!r}. {suggest(self.key, names)}")
            exog = exog[names[self.key]]
        x = self.axis.to_floats(exog, "exog")
        by = self.variables_of(derivative, scope)
        return Points({self.key: x}, x.size, by), index_of(exog)


def check_reach(margins: Iterable[Margin], inputs: Mapping[str, Array], extrapolate: str) -> None:
    """Warn or raise, as the rule says, where points lie outside the bounds."""
    found = {}
    for key, values in inputs.items():
        if np.isinf(values).any():
            raise InputError(f"{key} is infinite in the new data; give finite values.")
    for margin in margins:
        x, (low, high) = inputs[margin.key], margin.space.bounds
        outside = x[(x < low) | (x > high)]
        if outside.size and extrapolate in ("extend", "raise"):
            first, lower, upper = margin.axis.labels([outside[0], low, high])
            more = f" (and {outside.size - 1:,} more)" if outside.size > 1 else ""
            found[margin.key] = (
                f"{margin.key} = {first}{more} is outside the bounds {lower} to {upper}"
            )
    if found and extrapolate == "raise":
        raise InputError(
            *(f"{text}; stay within them, or change extrapolate." for text in found.values())
        )
    if found:
        warn(
            f"{'; '.join(found.values())}. The curve is extended there; pass extrapolate="
            '"linear", "constant", "nan" or "raise" for another rule.',
            ExtrapolationWarning,
        )


def at(points: Points, term: str | None) -> Functional:
    """Return the functional for the whole model at some points, or for one term."""
    return lambda design: design.rows(points) if term is None else design.term_rows(term, points)


def variances(spread: Spread, functional: Functional) -> Array:
    return np.sum(
        [covariance.variances(functional(design)) for design, covariance in spread], axis=0
    )


def predict(estimate: Estimate, points: Points, term: str | None) -> Array:
    design = estimate.design
    return np.concatenate([estimate.values(at(b, term)(design)) for b in design.blocks(points)])


class Prediction(PredictionResults):
    """Predicted values with standard errors: statsmodels' ``PredictionResults``.

    A derivative or a single term is never observed, so its ``obs_ci`` columns repeat ``mean_ci``.
    """

    def __init__(
        self,
        estimate: Estimate,
        spread: Spread,
        points: Points,
        term: str | None,
        noise: Any,
        index: pd.Index | None,
    ) -> None:
        mean = predict(estimate, points, term)
        blocks = estimate.design.blocks(points)
        variance = np.concatenate([variances(spread, at(block, term)) for block in blocks])
        variance[np.isnan(mean)] = np.nan
        distribution = "t" if estimate.use_t else "norm"
        super().__init__(mean, variance, noise, estimate.df_resid, distribution, index)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Return pointwise intervals for the mean or, with `obs`, for a new observation."""
        check_alpha(alpha)
        return np.asarray(super().conf_int(obs=obs, alpha=alpha))


@dataclass(frozen=True)
class Integral:
    """The integral of a fitted curve.

    Attributes
    ----------
    estimate, se : float
        The integral and its standard error. Over dates or durations, x counts in days.
    df : float or None
        Degrees of freedom of the interval, or None for a normal one.
    """

    estimate: float
    se: float
    df: float | None

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper limits at confidence ``1 - alpha``."""
        check_alpha(alpha)
        return self.estimate + quantile(alpha, self.df) * self.se * np.array([-1.0, 1.0])
