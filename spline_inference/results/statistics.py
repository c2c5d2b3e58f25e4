"""The number of rows of any fit, its degrees of freedom and its fitted values."""

from typing import Any

import pandas as pd

from ..core.types import Array
from ..fitting.fit import Fit
from ..inference.influence import Influence
from .selection import Selection
from .wald_tests import WaldResults


class FitStatistics(WaldResults):
    """The sizes of a fit, and its values at the rows."""

    def __init__(self, model: Any, fit: Fit) -> None:
        super().__init__(model, fit)
        self.selection = Selection(fit.outcome.path) if fit.outcome.path else None

    def _by_row(self, values: Array) -> Any:
        return values if self._fit.spec.index is None else pd.Series(values, self._fit.spec.index)

    @property
    def nobs(self) -> float:
        """The number of rows of positive weight."""
        return float(self._estimate.totals.nobs)

    @property
    def edf(self) -> float:
        """Effective degrees of freedom: the rank, or the trace of a smoother's hat matrix."""
        return float(self._estimate.edf)

    @property
    def k_constant(self) -> int:
        """1 if the model can make a constant, else 0."""
        return int(self._fit.has_constant())

    @property
    def df_model(self) -> float:
        """`edf`, less one for the constant."""
        return self.edf - self.k_constant

    @property
    def df_resid(self) -> float:
        """``nobs - edf``."""
        return self._estimate.df_resid

    @property
    def fittedvalues(self) -> Any:
        """The fit at each row used, in the order given."""
        return self._by_row(self._fit.fitted.copy())

    def _influence(self) -> Influence:
        fit = self._fit
        return Influence(self, fit.estimate, fit.problem, fit.whitened.whiten(fit.residuals))

    def _by_heading(self) -> dict[str, Any]:
        """Return the curves that it predicts, by the heading of their columns in a table."""
        return {"mean": self}

    def _record_call(self, call: str) -> None:
        self._fit.call = call

    @property
    def converged(self) -> bool:
        """Whether any search for free knots converged, and any reweighting."""
        return bool(self._fit.outcome.details.converged) and self._estimate.converged
