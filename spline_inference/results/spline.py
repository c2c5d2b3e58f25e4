"""The results of a fit by least squares."""

from typing import Any

import numpy as np
from statsmodels.stats.outliers_influence import outlier_test
from statsmodels.tools.eval_measures import hqic

from ..core.checks import Faults
from ..core.errors import NotApplicableError
from ..core.types import Array
from ..fitting.comparison import Nested
from ..inference import nested
from ..inference.contrasts import HypothesisTest
from ..inference.influence import Influence
from ..solve.loss import GAUSSIAN
from .distribution import DistributionResults
from .noise import NoiseResults

__all__ = ["SplineResults"]


class SplineResults(DistributionResults):
    """A fitted spline, with the interface of statsmodels' regression results.

    Attributes
    ----------
    model : SplineModel
        The model, with the knots that were fitted.
    selection : Selection or None
        The search that chose the knots, degree or smoothness, or None if they were given.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
    >>> fit
    <SplineResults of SplineOLS: 55 rows, edf 3, ssr 503.343; see .summary()>
    """

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self._fit.spec.model_name}: {self.nobs:.0f} rows, "
            f"edf {self.edf:.4g}, ssr {self.ssr:.6g}; see .summary()>"
        )

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return self._estimate.deviance

    @property
    def scale(self) -> float:
        """The variance of the errors: `mse_resid`, unless one was given to `SplineGAM.fit`."""
        return self._estimate.scale

    @property
    def mse_resid(self) -> float:
        """The residual variance, ``ssr / df_resid``. This is Ichida's S_e."""
        return float(GAUSSIAN.scale(self.ssr, self._estimate.df_resid))

    s_e = mse_resid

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
        return np.nan if np.isnan(self.rsquared) else 1 - self.mse_resid / self.mse_total

    def _overall(self) -> list[float]:
        return self._fit.overall()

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
        """The log-likelihood, under the noise that was assumed or found."""
        normal = self._estimate.loss.loglike(self.ssr, self._estimate.totals)
        return float(normal + self._fit.noise.extra_loglike)

    def _criterion(self, name: str, sigma2: float = np.nan, more: float = 0) -> float:
        problem, noise = self._fit.problem, self._fit.noise
        if name in ("gcv", "sure"):
            return float(problem.criterion(name, self.ssr, self.edf, sigma2))
        return noise.criterion(problem, name, self.ssr, self.edf + more)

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

    def info_criteria(self, crit: str, dk_params: float = 0) -> float:
        """Return an information criterion.

        Parameters
        ----------
        crit : {"aic", "aicc", "bic", "hqic"}
            The last is Hannan and Quinn's.
        dk_params : float
            Parameters to count beyond those of `aic`, such as 1 for the variance.

        Returns
        -------
        float

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> round(fit.info_criteria("aic", dk_params=1), 1)
        285.8
        """
        with Faults() as faults:
            faults.choice("crit", crit := str(crit).lower(), ("aic", "aicc", "bic", "hqic"))
        if crit == "hqic":
            return float(hqic(self.llf, self.nobs, self.edf + self._fit.noise.edf + dk_params))
        return self._criterion(crit, more=dk_params)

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

        Returns
        -------
        float

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> round(fit.sure(sigma2=9), 2)
        1.13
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
        """Return leverages, studentised residuals, Cook's distances, DFFITS and DFBETAS.

        Returns
        -------
        Influence

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.get_influence().cooks_distance[0].max().round(2).item()
        0.14
        """
        return self._influence()

    def outlier_test(
        self,
        method: str = "bonf",
        alpha: float = 0.05,
        labels: Any = None,
        order: bool = False,
        cutoff: float | None = None,
    ) -> Any:
        """Test each row as an outlier, by its externally studentised residual.

        Parameters
        ----------
        method, alpha, labels, order, cutoff
            As in ``statsmodels.stats.outliers_influence.outlier_test``.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.outlier_test(order=True).head(1).round(3)
            student_resid  unadj_p  bonf(p)
        25          2.634    0.011    0.612
        """
        return outlier_test(self, method, alpha, labels=labels, order=order, cutoff=cutoff)

    def test_lack_of_fit(self) -> HypothesisTest:
        """Test the fit against the means of y at repeated x. It assumes equal variances.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> print(si.SplineOLS(voters.TVnews, voters.age, degree=1).fit().test_lack_of_fit())
        Null: the spline is the true mean of y
        F(69, 873) = 0.883357, p = 0.7382
        """
        test = nested.lack_of_fit_test(self._estimate, self._fit.problem)
        self._warn_if_robust("The lack-of-fit test", "compare_f_test does not")
        return self._warned_if_nan(test)

    def compare_f_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this fit against a smaller one, after checking that it is nested.

        Parameters
        ----------
        restricted : results
            A fit to the same rows, from this package or from statsmodels' OLS or WLS.

        Returns
        -------
        f_value, p_value, df_diff : float

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> line = si.SplineOLS(indy.speed, indy.x, degree=1).fit()
        >>> bent = si.SplineOLS(indy.speed, indy.x, knots=[33.5], degree=1).fit()
        >>> [round(value, 3) for value in bent.compare_f_test(line)]
        [9.834, 0.003, 1.0]
        """
        test = Nested.of(self._fit, restricted).f_test()
        return test.statistic, test.pvalue, test.df_num

    def compare_lr_test(
        self, restricted: Any, large_sample: bool = False
    ) -> tuple[float, float, float]:
        """Test this fit against a smaller one by the likelihood ratio, if it is nested.

        Parameters
        ----------
        restricted : results
            As in `compare_f_test`. That test is exact, and this one is asymptotic.
        large_sample : bool
            Give ``compare_lm_test(restricted, use_lr=True)``, which follows a robust covariance.

        Returns
        -------
        lr_stat, p_value, df_diff : float
            n times the logarithm of the ratio of the residual sums, and its chi-square p-value.

        Notes
        -----
        Under ``noise=`` both models are judged on this fit's working rows, so the statistic is not
        twice the difference in ``llf``. See :doc:`/docs/noise`.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> line = si.SplineOLS(indy.speed, indy.x, degree=1).fit()
        >>> bent = si.SplineOLS(indy.speed, indy.x, knots=[33.5], degree=1).fit()
        >>> [round(value, 3) for value in bent.compare_lr_test(line)]
        [9.527, 0.002, 1.0]
        """
        if large_sample:
            return self.compare_lm_test(restricted, use_lr=True)
        pair = Nested.of(self._fit, restricted)
        self._warn_if_robust("The likelihood ratio", "compare_f_test does not")
        return pair.likelihood_ratio()

    def compare_lm_test(
        self, restricted: Any, demean: bool = True, use_lr: bool = False
    ) -> tuple[float, float, float]:
        """Test this fit against a smaller one by the Lagrange multiplier (score) test.

        Parameters
        ----------
        restricted : results
            As in `compare_f_test`.
        demean : bool
            Centre the scores, for their robust covariance.
        use_lr : bool
            Take that covariance from this fit's residuals, and not from the smaller's.

        Returns
        -------
        lm_value, p_value, df_diff : float
            The statistic, and its chi-square p-value.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> line = si.SplineOLS(indy.speed, indy.x, degree=1).fit()
        >>> bent = si.SplineOLS(indy.speed, indy.x, knots=[33.5], degree=1).fit()
        >>> [round(value, 3) for value in bent.compare_lm_test(line)]
        [8.747, 0.003, 1.0]
        """
        return Nested.of(self._fit, restricted).score_test(demean, use_lr)

    @property
    def effects(self) -> Array:
        """For ``anova_lm``: their squares add up to each term's sequential sum of squares."""
        self._estimate.design.require_unpenalised("An analysis of variance")
        if self._estimate.tangent is not None:
            raise NotApplicableError(
                "An analysis of variance would leave the free knots uncounted; use fvalue, or bic."
            )
        steps = nested.sequential_sums(self._fit.problem, self._estimate.design).values()
        return np.concatenate([np.full(df, np.sqrt(gain / max(df, 1))) for df, gain in steps])
