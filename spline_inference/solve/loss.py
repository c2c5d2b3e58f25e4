"""The loss that a fit minimises. This is the squared error, and `families` has the others."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..core.sample import Sample
from ..core.totals import Totals
from ..core.types import Array


@dataclass(frozen=True)
class Loss:
    """The deviance is the weighted residual sum, so the rows are their own working rows.

    `eta` is the linear predictor, without the offset. The scale is estimated, unless it is fixed.
    """

    fixed_scale: float | None = None
    # What the record of a search calls the deviance.
    misfit: ClassVar[str] = "sse"
    # Whether it is Cox's, whose rows meet in risk sets and whose predictor has no level.
    is_hazard: ClassVar[bool] = False
    # Whether the information links one row with another.
    is_coupled: ClassVar[bool] = False

    @property
    def width(self) -> int:
        """How many rows stand for one observation."""
        return 1

    def mean(self, rows: Sample, eta: Array) -> Array:
        return eta

    def working(self, rows: Sample, eta: Array) -> Sample:
        """Return the responses and weights whose squared error matches the deviance near eta."""
        return rows

    def shifted(self, rows: Sample, known: Array) -> Sample:
        """Return the rows that are left to fit, when part of the linear predictor is known."""
        return replace(rows, endog=rows.endog - known)

    def scale(self, deviance: Any, df_resid: Any, pearson: Any = None) -> Any:
        if self.fixed_scale is not None:
            return self.fixed_scale
        enough = np.all(np.greater(df_resid, 1e-9))
        return (deviance if pearson is None else pearson) / df_resid if enough else np.nan

    def df(self, df_resid: Any) -> Any:
        """Return the degrees of freedom of the scale."""
        return df_resid if self.fixed_scale is None else df_resid + np.inf

    def loglike(self, deviance: Any, totals: Totals) -> Any:
        """Return the normal log-likelihood. That of a family differs from it by a constant."""
        if self.fixed_scale is not None:
            return -deviance / self.fixed_scale / 2
        with np.errstate(divide="ignore"):
            profiled = totals.nobs * (np.log(2 * np.pi * deviance / totals.nobs) + 1)
        return (totals.log_weight - profiled) / 2


@dataclass(frozen=True)
class KnownVariance(Loss):
    """Normal errors whose variance at weight one is the `fixed_scale`."""

    def loglike(self, deviance: Any, totals: Totals) -> Any:
        assert self.fixed_scale is not None
        constant = totals.log_weight - totals.nobs * np.log(2 * np.pi * self.fixed_scale)
        return (constant - deviance / self.fixed_scale) / 2


GAUSSIAN = Loss()
