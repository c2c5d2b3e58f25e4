"""What every fit holds, and the statistics that follow from it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.stats.outliers_influence import outlier_test

from ..core.checks import Faults
from ..core.sample import NoRows, RowSource
from ..core.types import Array
from ..inference import criteria, diagnostics
from ..inference.contrasts import HypothesisTest
from ..inference.estimate import Estimate
from ..inference.influence import Influence
from ..inference.nested import overall_test
from ..inference.sandwich import ErrorModel
from .selection import Selection

_Fact = TypeVar("_Fact")


class FitStatistics:
    """The statistics of a fit as a whole."""

    def __init__(
        self,
        model: Any,
        estimate: Estimate,
        errors: ErrorModel,
        selection: Selection | None = None,
        facts: dict[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.selection = selection
        self._estimate, self._errors = estimate, errors
        # Small results that took the rows to find, kept so that the summary outlives them.
        self._facts = dict(facts or {})

    def _fact(self, name: str, find: Callable[[], _Fact]) -> _Fact:
        if name not in self._facts:
            self._facts[name] = find()
        fact: _Fact = self._facts[name]
        return fact

    @property
    def _source(self) -> RowSource:
        source: RowSource = self.model.problem.source
        return source

    def _by_row(self, values: Array) -> Any:
        index = self.model.row_labels
        return values if index is None else pd.Series(values, index)

    @property
    def nobs(self) -> float:
        """The number of rows of positive weight."""
        return float(self._estimate.totals.nobs)

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return self._estimate.ssr

    @property
    def edf(self) -> float:
        """Effective degrees of freedom: the rank, or the trace of a smoother's hat matrix."""
        return float(self._estimate.edf)

    @property
    def k_constant(self) -> int:
        """1 if the model can make a constant, else 0."""
        return int(self._estimate.design.constant is not None)

    @property
    def df_model(self) -> float:
        """`edf`, less one for the constant."""
        return self.edf - self.k_constant

    @property
    def df_resid(self) -> float:
        """``nobs - edf``."""
        return self._estimate.df_resid

    @property
    def scale(self) -> float:
        """The residual variance, ``ssr / df_resid``. This is Ichida's S_e."""
        return self._estimate.scale

    s_e = mse_resid = scale

    @property
    def centered_tss(self) -> float:
        """The weighted sum of squares of y about its mean."""
        return self._estimate.totals.centered_tss

    @property
    def uncentered_tss(self) -> float:
        """The weighted sum of squares of y."""
        return self._estimate.totals.uncentered_tss

    @property
    def ess(self) -> float:
        """The explained sum of squares."""
        return (self.centered_tss if self.k_constant else self.uncentered_tss) - self.ssr

    @property
    def mse_model(self) -> float:
        """``ess / df_model``."""
        return self.ess / self.df_model if self.df_model else np.nan

    @property
    def mse_total(self) -> float:
        """The total sum of squares over its degrees of freedom."""
        return (self.ess + self.ssr) / (self.nobs - self.k_constant)

    @property
    def rsquared(self) -> float:
        """The share of the total sum of squares that is explained; NaN for a constant y."""
        total = self.ess + self.ssr
        return self.ess / total if total > self._estimate.totals.rounding else np.nan

    @property
    def rsquared_adj(self) -> float:
        """`rsquared` adjusted for degrees of freedom."""
        return np.nan if np.isnan(self.rsquared) else 1 - self.scale / self.mse_total

    def _overall_test(self) -> HypothesisTest:
        return overall_test(self._estimate, self.model.problem, self._errors.robust)

    def _overall(self) -> list[float]:
        return self._fact(
            "overall", lambda: [(test := self._overall_test()).statistic, test.pvalue]
        )

    @property
    def fvalue(self) -> float:
        """F for the hypothesis that the mean is constant, with the chosen covariance."""
        return self._overall()[0]

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._overall()[1]

    @property
    def llf(self) -> float:
        """The normal log-likelihood."""
        return float(criteria.log_likelihood(self.ssr, self._estimate.totals))

    def _criterion(self, name: str, sigma2: float = np.nan) -> float:
        return float(criteria.criterion(name, self.ssr, self.edf, self._estimate.totals, sigma2))

    @property
    def aic(self) -> float:
        """``-2 llf + 2 edf``."""
        return self._criterion("aic")

    @property
    def aicc(self) -> float:
        """``-2 llf + 2 edf nobs / (nobs - edf - 1)``."""
        return self._criterion("aicc")

    @property
    def bic(self) -> float:
        """``-2 llf + log(nobs) edf``."""
        return self._criterion("bic")

    @property
    def gcv(self) -> float:
        """``(ssr / nobs) / (1 - edf / nobs)**2``."""
        return self._criterion("gcv")

    def sure(self, sigma2: float | None = None) -> float:
        """Return Stein's unbiased risk estimate, ``(ssr + 2 sigma2 edf) / nobs - sigma2``.

        Parameters
        ----------
        sigma2 : float, optional
            The error variance. By default it comes from differences of neighbouring rows where
            there is one x in memory, and else from the largest model considered.
        """
        if sigma2 is None:
            return self._criterion("sure", self._fact("sigma2", self.model.noise_variance))
        with Faults() as faults:
            faults.number("sigma2", sigma2, 0)
        return self._criterion("sure", sigma2)

    @cached_property
    def press(self) -> float:
        """The weighted sum of squared leave-one-out errors, for the knots or smoothness fitted."""
        return diagnostics.press(self._estimate, self._source)

    @cached_property
    def _fitted(self) -> Array:
        coefficients = self._estimate.coefficients
        return np.concatenate(
            [rows @ coefficients for _, rows, _, _ in self._estimate.passes(self._source)]
        )

    @property
    def fittedvalues(self) -> Any:
        """The fit at each row used, in the order given."""
        return self._by_row(self._fitted.copy())

    @property
    def resid(self) -> Any:
        """y less `fittedvalues`."""
        return self._by_row(self._source.whole().endog - self._fitted)

    @property
    def wresid(self) -> Any:
        """`resid` times the roots of the weights."""
        sample = self._source.whole()
        return self._by_row(sample.whiten(sample.endog - self._fitted))

    @property
    def resid_pearson(self) -> Array:
        """`wresid` over the residual standard deviation."""
        return np.asarray(self.wresid) / np.sqrt(self.scale)

    def get_influence(self) -> Influence:
        """Return leverages, studentised residuals, Cook's distances, DFFITS and DFBETAS."""
        return Influence(self, self._estimate, self._source.whole())

    def outlier_test(
        self,
        method: str = "bonf",
        alpha: float = 0.05,
        labels: Any = None,
        order: bool = False,
        cutoff: float | None = None,
    ) -> Any:
        """Test each row as an outlier, as ``statsmodels.stats.outliers_influence.outlier_test``."""
        return outlier_test(self, method, alpha, labels=labels, order=order, cutoff=cutoff)

    def _diagnostics(self) -> dict[str, float] | None:
        def find() -> dict[str, float] | None:
            if isinstance(self._source, NoRows):
                return None
            return diagnostics.residual_diagnostics(self._estimate, self._source)

        return self._fact("diagnostics", find)
