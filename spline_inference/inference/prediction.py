"""Values, derivatives and integrals of a fit, with their uncertainty."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import PredictionResults

from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.points import Points
from ..core.axis import Axis
from ..core.checks import Faults, check_alpha, generator, listing, suggest
from ..core.errors import ExtrapolationWarning, InputError, NotApplicableError, warn
from ..core.frames import as_pandas, index_of
from ..core.types import Array
from ..noise.fitted import FittedNoise
from ..solve.estimate import Estimate
from .answers import Answers
from .contrasts import quantile
from .drift import Evaluation, PointFunctional
from .links import Link
from .uncertainty import Uncertainty, simultaneous_multiplier

# Derivatives above the highest degree are zero, so no one needs more.
MAX_DERIVATIVE = 40
_BAND_POINTS = 600
_COLUMNS = "mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"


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
        exog = as_pandas(exog)
        if (
            isinstance(exog, pd.Series)
            and exog.index.dtype.kind in "OTU"
            and self.key in exog.index
        ):
            exog = exog.to_dict()  # One row of a table.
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
    found, verb = {}, "extended"
    for key, values in inputs.items():
        if np.isinf(values).any():
            raise InputError(f"{key} is infinite in the new data; give finite values.")
    for margin in margins:
        x, (low, high) = inputs[margin.key], margin.space.domain
        outside = x[margin.space.outside(x)]
        if outside.size and extrapolate in ("extend", "raise"):
            first, lower, upper = margin.axis.labels([outside[0], low, high])
            more = f" (and {outside.size - 1:,} more)" if outside.size > 1 else ""
            if margin.levels_off:
                verb = "held level"
            found[margin.key] = (
                f"{margin.key} = {first}{more} is outside the bounds {lower} to {upper}"
            )
    if found and extrapolate == "raise":
        raise InputError(
            *(f"{text}; stay within them, or change extrapolate." for text in found.values())
        )
    if found:
        warn(
            f"{'; '.join(found.values())}. The curve is {verb} there; pass extrapolate="
            '"linear", "constant", "nan" or "raise" for another rule.',
            ExtrapolationWarning,
        )


def at(points: Points, term: str | None) -> PointFunctional:
    """Return the functional for the whole model at some points, or for one term."""
    return PointFunctional(
        lambda design: design.rows(points) if term is None else design.term_rows(term, points),
        (Evaluation(points, term),),
    )


def at_known(points: Points, term: str | None) -> PointFunctional:
    """Return the functional of the terms whose inputs the points have.

    Those are all such terms, or else one `term` with its interactions.
    """
    return PointFunctional(
        lambda design: design.known_rows(points, term),
        (Evaluation(points, term, interactions=True),),
    )


def predict(estimate: Estimate, points: Points, term: str | None) -> Array:
    design = estimate.design
    return np.concatenate([estimate.values(at(b, term)(design)) for b in design.blocks(points)])


class Prediction(PredictionResults):
    """Predicted values with standard errors: statsmodels' ``PredictionResults``.

    A derivative or a single term is never observed, so its ``obs_ci`` columns repeat ``mean_ci``.
    A fit that is not by least squares has none. Intervals are made on the scale of the link.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", indy).fit()
    >>> band = fit.get_prediction({"x": [10, 60]}).summary_frame(simultaneous=True)
    >>> band[["mean_ci_lower", "mean_ci_upper"]].round()
       mean_ci_lower  mean_ci_upper
    0           87.0           91.0
    1          151.0          157.0
    """

    def __init__(
        self,
        estimate: Estimate,
        uncertainty: Uncertainty,
        points: Points,
        term: str | None,
        noise: FittedNoise | None,
        weights: Any,
        index: pd.Index | None,
        link: Link,
        offset: Any = 0.0,
        between: Any = 0.0,
    ) -> None:
        """`between` is the variance of any random effects that are new to the fit."""
        blocks = estimate.design.blocks(points)
        found = Answers.joined(
            Answers.of(estimate, uncertainty, at(block, term)) for block in blocks
        )
        found = replace(found, values=found.values + offset)
        mean, variance = found.values, found.se**2
        self._knows_noise = noise is not None
        if points.by or term:
            noise = None  # A derivative or a single term is never observed.
        self._tails = noise.tails if noise else None
        self._link, self._spread, self._between = link.function, np.zeros(1), between
        obs_variance: Any = 0.0
        if noise is not None:
            self._spread = np.sqrt(noise.variances(points.inputs, mean) / weights)
            obs_variance = (noise.sd(estimate.scale) * self._spread) ** 2 + between
        self._linear = replace(found, df=estimate.df_resid if estimate.use_t else None)
        if not link.is_identity:
            with np.errstate(over="ignore"):
                # The delta method.
                variance = variance * self._link.inverse_deriv(link.tame(mean)) ** 2
                mean = self._link.inverse(mean)
        distribution = "t" if estimate.use_t else "norm"
        super().__init__(mean, variance, obs_variance, estimate.df_resid, distribution, index)
        self._design, self._uncertainty = estimate.design, uncertainty
        self._points, self._term = points, term

    # Gives a family's limits for new observations, from alpha.
    _new_rows: Callable[[float], Array] | None = None

    def _with_new_rows(self, limits: Any, is_shown: bool = False) -> "Prediction":
        self._new_rows = limits
        if is_shown:
            self._knows_noise = True
        return self

    def _limits(self, alpha: float, multiplier: float | None = None) -> Array:
        limits = self._linear.limits(alpha, multiplier)
        return Link(self._link).mean_limits(self._linear.values, limits)

    def _band_points(self) -> Points:
        """Return the points that a band must hold at: for one x, the whole span of those given."""
        points, margins = self._points, self._design.margins
        one_x = len(points.inputs) == 1 and margins and not points.slopes
        if not (one_x and np.isfinite(self.predicted).any()):
            step = max(math.ceil(points.count / (4 * _BAND_POINTS)), 1)
            return points.take(slice(None, None, step))
        ((key, x),) = points.inputs.items()
        low, high = np.nanmin(x), np.nanmax(x)
        knots = np.concatenate(
            [[], *(margin.space.knots for margin in margins if margin.key == key)]
        )
        breaks = np.unique([low, *knots[(knots > low) & (knots < high)], high])
        within = np.linspace(0, breaks.size - 1, min(8 * breaks.size - 7, _BAND_POINTS))
        x = np.union1d(
            np.linspace(low, high, 101), np.interp(within, np.arange(breaks.size), breaks)
        )
        return replace(points, inputs={key: x}, count=x.size)

    def summary_frame(
        self,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        seed: Any = None,
        obs: bool = False,
    ) -> pd.DataFrame:
        """Return the mean, its standard error, and intervals for it and for a new observation.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.
        simultaneous : bool
            Make ``mean_ci`` a band that holds everywhere at once: over the span of x for one
            variable, and over these rows for several. ``obs_ci`` stays pointwise.
        obs : bool
            Add the ``obs_ci`` columns to a family's table, which otherwise has none.
        seed : int or Generator, optional
            For the simulation behind that band. The result repeats without one.

        Returns
        -------
        DataFrame
        """
        columns = [self.predicted_mean, self.se_mean, *self.conf_int(alpha=alpha).T]
        if self._knows_noise or obs:
            columns += list(self.conf_int(True, alpha).T)
        frame = pd.DataFrame(dict(zip(_COLUMNS, columns, strict=False)), self.row_labels)
        if simultaneous and len(frame):
            functional, rng = at(self._band_points(), self._term), generator(seed)
            df = self._linear.df
            multiplier = simultaneous_multiplier(self._uncertainty, functional, alpha, df, rng)
            frame["mean_ci_lower"], frame["mean_ci_upper"] = self._limits(alpha, multiplier)
        return frame

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Return pointwise intervals, as two columns.

        Parameters
        ----------
        obs : bool
            For a new observation, and not for the mean.
        alpha : float
            The confidence is ``1 - alpha``.

        Returns
        -------
        ndarray
        """
        check_alpha(alpha)
        if obs and self._new_rows is not None:
            return self._new_rows(alpha)
        if obs and not self._knows_noise:
            raise NotApplicableError(
                "Only the mean of a fit with a likelihood has intervals for new observations; "
                "drop obs=True."
            )
        if not (obs and self._spread.any()):
            return self._limits(alpha).T
        if self._tails is None:
            return np.asarray(super().conf_int(obs=obs, alpha=alpha))
        # The error of the curve adds to each side of the noise's own interval, in quadrature.
        sides = self._spread[:, None] * self._tails.quantiles(np.array([alpha / 2, 1 - alpha / 2]))
        curve_sides = self.conf_int(alpha=alpha) - self.predicted_mean[:, None]
        new_group_sides = quantile(alpha, None) * np.sqrt(np.reshape(self._between, (-1, 1)))
        curve_sides = np.hypot(curve_sides, new_group_sides)
        total_sides = np.copysign(np.hypot(sides, curve_sides), sides)
        return np.asarray(self.predicted_mean[:, None] + total_sides)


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
    _shift: float = field(default=0.0, repr=False, kw_only=True)

    def __str__(self) -> str:
        lower, upper = self.conf_int()
        return f"{self.estimate:.6g} (se {self.se:.4g}; 95% interval {lower:.6g} to {upper:.6g})"

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper limits.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.
        """
        check_alpha(alpha)
        half_width = quantile(alpha, self.df) * self.se
        return self.estimate + self._shift + half_width * np.array([-1.0, 1.0])
