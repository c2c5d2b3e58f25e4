"""The statistics of a fit as a whole."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.outliers_influence import outlier_test

from ..core.checks import Faults
from ..core.types import Array
from ..fitting.fit import Fit
from ..inference.influence import Influence
from .noise import NoiseResults
from .questions import QuestionResults
from .selection import Selection


class FitStatistics(QuestionResults):
    """Members that speak of the rows, and of the search."""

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
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return self._estimate.deviance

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

    @property
    def fvalue(self) -> float:
        """F for the hypothesis that the mean is constant, with the chosen covariance."""
        return self._fit.overall()[0]

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._fit.overall()[1]

    @property
    def llf(self) -> float:
        """The log-likelihood, under the noise that was assumed or found."""
        normal = self._estimate.loss.loglike(self.ssr, self._estimate.totals)
        return float(normal + self._fit.noise.extra_loglike)

    def _criterion(self, name: str, sigma2: float = np.nan) -> float:
        problem, noise = self._fit.problem, self._fit.noise
        if name in ("gcv", "sure"):
            return float(problem.criterion(name, self.ssr, self.edf, sigma2))
        return float(
            problem.criterion(name, self.ssr, self.edf + noise.edf) - 2 * noise.extra_loglike
        )

    @property
    def aic(self) -> float:
        """``-2 llf + 2 edf``. Here and in the next two, edf counts what the noise estimated."""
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
            return self._criterion("sure", self._fit.sigma2())
        with Faults() as faults:
            faults.number("sigma2", sigma2, 0)
        return self._criterion("sure", sigma2)

    @property
    def press(self) -> float:
        """The weighted sum of squared leave-one-out errors, for the knots or smoothness fitted."""
        return self._fit.press

    @property
    def fittedvalues(self) -> Any:
        """The fit at each row used, in the order given."""
        return self._by_row(self._fit.fitted.copy())

    @property
    def resid(self) -> Any:
        """y less `fittedvalues`."""
        return self._by_row(self._fit.residuals)

    @property
    def wresid(self) -> Any:
        """`resid`, whitened: times the roots of the weights, and free of any correlation."""
        return self._by_row(self._fit.whitened.whiten(self._fit.residuals))

    @property
    def resid_pearson(self) -> Array:
        """`wresid` over the residual standard deviation."""
        return np.asarray(self.wresid) / np.sqrt(self.scale)

    @property
    def noise(self) -> NoiseResults:
        """The noise: its ``kinds``, ``rho``, ``sd(exog)``, ``tail_df`` and ``outliers``."""
        return NoiseResults(self._fit)

    def get_influence(self) -> Influence:
        """Return leverages, studentised residuals, Cook's distances, DFFITS and DFBETAS."""
        return Influence(self, self._estimate, self._fit.problem, np.asarray(self.wresid))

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
