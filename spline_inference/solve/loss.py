"""The family of the response: how a miss is scored, and how a response is drawn."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..core.sample import Sample
from ..core.totals import Totals
from ..core.types import Array


class Loss(Protocol):
    """What the solvers and searches ask of a family. `eta` is the linear predictor."""

    def mean(self, eta: Array) -> Array: ...

    def working(self, rows: Sample, eta: Array) -> Sample:
        """Return the responses and weights whose squared error matches the deviance near eta."""

    def scale(self, deviance: float, df_resid: float) -> float: ...

    def loglike(self, deviance: Any, totals: Totals) -> Any: ...

    def draw(self, eta: Array, scale: float, errors: Array) -> Array:
        """Return responses around eta, given errors drawn at unit scale."""


@dataclass(frozen=True)
class Gaussian:
    """The deviance is the weighted residual sum, so the rows are their own working rows."""

    def mean(self, eta: Array) -> Array:
        return eta

    def working(self, rows: Sample, eta: Array) -> Sample:
        return rows

    def scale(self, deviance: float, df_resid: float) -> float:
        return deviance / df_resid if df_resid > 1e-9 else np.nan

    def loglike(self, deviance: Any, totals: Totals) -> Any:
        with np.errstate(divide="ignore"):
            profiled = totals.nobs * (np.log(2 * np.pi * deviance / totals.nobs) + 1)
        return (totals.log_weight - profiled) / 2

    def draw(self, eta: Array, scale: float, errors: Array) -> Array:
        return np.asarray(eta + np.sqrt(scale) * errors)


GAUSSIAN = Gaussian()
