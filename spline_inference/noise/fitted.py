"""The estimated noise: the parameters that a saved fit keeps, and the rows that it does not."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..basis.design import Design
from ..core.types import Array, BoolArray
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .factors import Variance
from .joint import Joint
from .model import KINDS, ROWS, NoiseModel
from .rounds import is_tied, open_kinds
from .tails import Student, Tails

# Near a rho of 1 the delta method fails: the rows still bound the variance of a contrast.
_LEAST_DF = 4
# In standard deviations of y: a curve that is this far from most rows looks wrong in a plot.
_FAR = 0.25


def _outliers(joint: Joint) -> BoolArray:
    """In a series, a large innovation that lasts is a turn of the series, and no outlier."""
    apart = joint.whitening.apart
    return joint.outliers if apart is None else joint.outliers & apart


def _offset_from_rows(residuals: Array) -> float:
    """Return the smaller of |mean| and |median|, as skew shifts one and outliers the other."""
    return float(min(abs(residuals.mean()), abs(np.median(residuals))))


def _groups_in_one_series(joint: Joint, design: Design) -> str | None:
    """Return any groups of a random effect that follow each other in one series along the rows."""
    if joint.model.along != ROWS:
        return None
    inputs = joint.whitening.observed.sample.inputs
    runs = {key: np.count_nonzero(np.diff(inputs[key])) + 1 for key in design.groups}
    whole = [key for key in runs if runs[key] == np.unique(inputs[key]).size < inputs[key].size]
    return max(whole, key=runs.__getitem__, default=None)


def cautions(joint: Joint, noise: "FittedNoise", estimate: Estimate) -> list[str]:
    """Return the ways in which the noise may have taken over from the curve."""
    y, found = joint.whitening.observed.sample.endog, []
    if key := _groups_in_one_series(joint, estimate.design):
        found.append(
            f"The correlation runs along the rows, and across the {key}. If each group is a "
            "series of its own, pass noise=si.Correlated(time=..., groups=...); if not, give the "
            "time."
        )
    largest = noise.variance.extremes[1] if noise.variance else 1.0
    heaviest = joint.whitening.observed.sample.full_weights.max()
    sd = noise.sd(estimate.scale) * np.sqrt(largest / heaviest)
    remedy = "name any separate series in si.Correlated(groups=...), or give the curve more knots"
    if joint.whitening.pacf.any() and sd > np.ptp(y):
        found.append(
            f"The correlated noise, with an sd of up to {sd:.3g}, is wider than y itself, so the "
            f"curve need not pass near the rows; {remedy}."
        )
    elif (
        joint.whitening.rho.any()
        and (offset := _offset_from_rows(y - joint.at_rows[0])) > _FAR * y.std()
    ):
        found.append(
            "The correlated noise has taken up some of the level of y, so the curve misses the "
            f"middle of the rows by {offset:.3g}; {remedy}."
        )
    if "heavy" in joint.model.required and is_tied(y) and noise.outlier_count > y.size / 10:
        found.append(
            "Much of y has one value, and heavy tails take the other rows for outliers, so the "
            'standard errors are far too small; use noise="independent" with cov_type="HC3".'
        )
    return found


class NoisyRows(NamedTuple):
    """A fit was made to the `working` rows. The `whitened` ones keep y as it was observed."""

    working: Problem
    whitened: Problem
    outliers: BoolArray

    @classmethod
    def of(cls, joint: Joint) -> "NoisyRows":
        return cls(joint.working, joint.whitening.problem, _outliers(joint))


@dataclass(frozen=True, eq=False)
class FittedNoise:
    """`key` is that of the model's one variable, if it has just one.

    `chosen` says whether the data chose the kinds. `edf` counts the parameters that were estimated,
    and `extra_loglike` is what the true distribution adds to the normal one of the working rows. Of
    the kinds that were left to the data, some were `considered`, and the rest are `untried`.
    """

    rho: Array = field(default_factory=lambda: np.zeros(0))
    along: str = ""
    variance: Variance | None = None
    key: str | None = None
    tails: Tails | None = None
    outlier_count: int = 0
    chosen: bool = False
    edf: float = 0.0
    extra_loglike: float = 0.0
    cautions: tuple[str, ...] = ()
    considered: tuple[str, ...] = ()
    untried: tuple[str, ...] = ()

    @classmethod
    def of(cls, joint: Joint, estimate: Estimate) -> "FittedNoise":
        model, rho, tails, extra = joint.model, joint.whitening.rho, joint.tails, 0.0
        rho = rho if rho.any() or "correlated" in model.required else rho[:0]
        n_estimated_rho = rho.size if model.rho is None else 0
        edf = n_estimated_rho + (joint.variance.edf if joint.variance else 0.0)
        if isinstance(tails, Student):
            rows, edf = joint.whitening.problem, edf + 1
            loglike = sum(tails.loglike(block.residuals) for block in rows.linearised(estimate))
            normal = estimate.loss.loglike(estimate.deviance, estimate.totals)
            extra = float(loglike + rows.totals.log_weight / 2 - normal)
        count, chosen = int(_outliers(joint).sum()), bool(model.optional)
        return cls(rho, model.along, joint.variance, model.key, tails, count, chosen, edf, extra)

    def with_choice(self, asked: NoiseModel, joint: Joint) -> "FittedNoise":
        """Note which of the kinds that the user left open these rows could tell about."""
        whitening = replace(joint.whitening, model=replace(asked, required=()))
        tried = {*open_kinds(replace(joint, whitening=whitening)), *self.kinds}
        left_open = [kind for kind in KINDS if kind in (*asked.optional, *asked.untried)]
        considered = tuple(kind for kind in left_open if kind in tried)
        untried = tuple(kind for kind in left_open if kind not in tried)
        return replace(self, considered=considered, untried=untried)

    @property
    def kinds(self) -> tuple[str, ...]:
        heavy = isinstance(self.tails, Student) or self.outlier_count
        found = {"correlated": self.rho.size, "unequal": self.variance, "heavy": heavy}
        return tuple(kind for kind, present in found.items() if present)

    def df(self, estimate: Estimate) -> float:
        """Return the df with which an estimated rho gives the variance of a slow contrast.

        That goes as (1 - rho)^-2, and rho has variance (1 - rho^2) / n.
        """
        rho = float(self.rho.sum())
        if not (self.rho.size and self.edf) or rho <= -1:
            return np.inf
        return max(estimate.df_resid * (1 - rho) / (2 + 2 * rho), _LEAST_DF)

    def criterion(self, problem: Problem, name: str, deviance: float, edf: float) -> float:
        """Return an information criterion under this noise, with its parameters counted."""
        return float(problem.criterion(name, deviance, edf + self.edf) - 2 * self.extra_loglike)

    def variances(self, inputs: Mapping[str, Array], mean: Array) -> Array:
        """Return the variances at some points, relative to the fit's scale."""
        if self.variance is None:
            return np.ones(mean.size)
        return self.variance(inputs, mean)

    def sd(self, scale: float) -> float:
        """Return the spread at unit variance and weight. Student's t may have no other."""
        return self.tails.scale if isinstance(self.tails, Student) else float(np.sqrt(scale))
