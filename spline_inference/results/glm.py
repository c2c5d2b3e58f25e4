"""The results of a fit with a family."""

from typing import Any, NoReturn

import numpy as np

from ..core.checks import Faults, generator
from ..core.sample import Sample
from ..core.types import Array
from ..fitting.comparison import likelihood_ratio
from ..fitting.goodness_of_fit import quantile_residuals
from ..inference.contrasts import HypothesisTest
from ..inference.influence import Influence
from ..report.family_notes import statistics_rows
from ..report.summary import Presentation
from ..solve.families import DiscreteFamily, Family
from ..solve.reweighting import Reweighted
from .absent import absent
from .distribution import DistributionResults
from .spline import SplineResults


class GLMResults(DistributionResults):
    """A spline on the scale of a link, with the interface of statsmodels' ``GLMResults``.

    Coefficients, slopes, integrals and contrasts are on that scale. Predictions, crossings and the
    heights of peaks are on that of the response.

    Attributes
    ----------
    model : SplineGLM
        The model, with the knots that were fitted.
    selection : Selection or None
        The search that chose the knots or the degree, or None if they were given.
    """

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self._fit.spec.model_name}: {self.nobs:.0f} rows, "
            f"edf {self.edf:.4g}, deviance {self.deviance:.6g}; see .summary()>"
        )

    def __getattr__(self, name: str) -> NoReturn:
        remedy = "that is of least squares, so use deviance, compare_lr_test or test_terms"
        raise absent(name, SplineResults, "A fit with a family", remedy)

    def _presentation(self) -> Presentation:
        return Presentation("Generalised Spline Results", statistics=statistics_rows)

    @property
    def _family(self) -> Family:
        assert self._fit.family is not None
        return self._fit.family

    @property
    def family(self) -> Any:
        """The family, as statsmodels' object. A negative binomial's dispersion is its ``alpha``."""
        return self._family.to_statsmodels()

    @property
    def nobs(self) -> float:
        """The number of rows used. `df_resid` counts each as often as its ``freq_weights``."""
        return float((self._fit.digest.family or {}).get("rows", self._fit.spec.nobs))

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood by which a perfect fit would be better, at a scale of one."""
        return self._estimate.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of a constant, with any offset."""
        return self._fit.family_statistics()["null_deviance"]

    @property
    def pearson_chi2(self) -> float:
        """The weighted sum of squared residuals, each over the family's variance."""
        return float(self._estimate.pearson or 0)

    @property
    def scale(self) -> float:
        """The dispersion behind every standard error and test.

        It is fixed, or `pearson_chi2` or `deviance` over `df_resid`, or the overdispersion that
        `SplineGAM` found in counts.
        """
        return self._estimate.scale

    @property
    def llf(self) -> float:
        """The log-likelihood. Under quasi-likelihood it follows statsmodels; do not compare it."""
        return self._fit.family_statistics()["llf"]

    @property
    def llnull(self) -> float:
        """The log-likelihood of a constant, at the same dispersion."""
        return self._fit.family_statistics()["llnull"]

    @property
    def _parameters(self) -> float:
        return self.edf + self._family.estimated_parameters

    @property
    def aic(self) -> float:
        """``-2 llf + 2 edf``. Here and in `bic`, an estimated alpha adds one to edf."""
        return 2 * self._parameters - 2 * self.llf

    @property
    def bic(self) -> float:
        """``-2 llf + log(n) edf``, for n observations."""
        return float(np.log(self._estimate.totals.nobs) * self._parameters - 2 * self.llf)

    bic_llf = bic

    def info_criteria(self, crit: str, scale: float | None = None, dk_params: float = 0) -> float:
        """Return an information criterion.

        Parameters
        ----------
        crit : {"aic", "bic", "qaic"}
            The last is ``-2 llf / scale + 2 edf``, with the likelihood at a dispersion of one.
        scale : float, optional
            For "qaic", one dispersion for all the fits compared. By default this fit's.
        dk_params : float
            Parameters to count beyond those of `aic`.

        Returns
        -------
        float

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> fit = si.SplineGLM(voters.vote, voters.selfLR, "binomial", knots=[4], degree=1).fit()
        >>> round(fit.info_criteria("bic"), 1)
        920.3
        """
        with Faults() as faults:
            faults.choice("crit", crit := str(crit).lower(), ("aic", "bic", "qaic"))
            faults.number("scale", 1 if scale is None else scale, 0, strict=True)
            faults.require(
                crit != "qaic" or isinstance(self._family, DiscreteFamily),
                'crit is "qaic", which is for counts and shares; use "aic".',
            )
        if crit == "bic":
            return float(self.bic + np.log(self._estimate.totals.nobs) * dk_params)
        llf = self.llf
        if crit == "qaic" and isinstance(self._family, DiscreteFamily):
            # As in statsmodels, a quasi-Poisson llf is over its own scale already.
            divisor = self._family.likelihood_divisor(self._estimate.nominal_scale)
            llf *= divisor / (scale or self.scale)
        return 2 * (self._parameters + dk_params) - 2 * llf

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Return a measure of fit from the likelihood ratio against a constant.

        Parameters
        ----------
        kind : {"cs", "mcf"}
            Cox and Snell's, or McFadden's.

        Returns
        -------
        float

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> fit = si.SplineGLM(voters.vote, voters.selfLR, "binomial", knots=[4], degree=1).fit()
        >>> round(fit.pseudo_rsquared("mcf"), 2)
        0.3
        """
        with Faults() as faults:
            faults.choice("kind", kind, ("cs", "cox", "lr", "mcf", "mcfadden"))
        if kind.startswith("mcf"):
            return 1 - self.llf / self.llnull
        return float(-np.expm1(2 * (self.llnull - self.llf) / self._estimate.totals.nobs))

    @property
    def mu(self) -> Array:
        """The fitted means, as an array."""
        return self._fit.fitted.copy()

    @property
    def _rows(self) -> Sample:
        return self._fit.spec.observed

    @property
    def _root_weights(self) -> Array:
        return np.asarray(np.sqrt(self._rows.variance_weights))

    @property
    def resid_response(self) -> Any:
        """y less its mean. With two columns, that is in successes."""
        return self._by_row(self._fit.residuals * self._rows.extras.get("trials", 1.0))

    resid = resid_response

    @property
    def resid_working(self) -> Any:
        """y less its mean on the scale of the link, to first order. Trials do not multiply it."""
        return self._by_row(self._fit.residuals * self._family.link.deriv(self.mu))

    @property
    def resid_pearson(self) -> Any:
        """y less its mean, over its standard deviation at a scale of one."""
        return self._by_row(
            self._fit.residuals * self._root_weights / np.sqrt(self._family.variance(self.mu))
        )

    @property
    def resid_deviance(self) -> Any:
        """The signed root of each row's deviance."""
        roots = np.sqrt(np.maximum(self._family.unit_deviance(self._rows.endog, self.mu), 0))
        return self._by_row(np.copysign(roots * self._root_weights, self._fit.residuals))

    @property
    def resid_anscombe(self) -> Any:
        """Anscombe's residuals, over the root of the scale."""
        return self._by_row(
            self.family.resid_anscombe(self._rows.endog, self.mu, self._root_weights**2, self.scale)
        )

    def resid_quantile(self, seed: Any = None) -> Any:
        """Return randomised quantile residuals, which are standard normal if the model is right.

        Parameters
        ----------
        seed : int or Generator, optional
            For spreading each outcome over its probability. The result repeats without one.

        Returns
        -------
        Series or ndarray

        References
        ----------
        Dunn, P. K. and Smyth, G. K. (1996). Randomized quantile residuals. Journal of Computational
        and Graphical Statistics 5, 236-244.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> fit = si.SplineGLM(voters.vote, voters.selfLR, "binomial", knots=[4], degree=1).fit()
        >>> round(float(fit.resid_quantile().std()), 1)
        1.0
        """
        assert isinstance(self._fit.problem, Reweighted)
        parts = quantile_residuals(self._estimate, self._fit.problem, generator(seed))
        return self._by_row(np.concatenate([residuals for _, _, residuals in parts]))

    def _influence(self) -> Influence:
        return Influence(self, self._estimate, self._fit.problem, None)

    def get_influence(self) -> Influence:
        """Return leverages, studentised residuals and Cook's distances, by expected information.

        Returns
        -------
        Influence

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> fit = si.SplineGLM(voters.vote, voters.selfLR, "binomial", knots=[4], degree=1).fit()
        >>> round(float(fit.get_influence().hat_matrix_diag.sum()), 6)
        3.0
        """
        return self._influence()

    def _compared(self, restricted: Any) -> HypothesisTest:
        test = likelihood_ratio(self._fit, restricted)
        self._warn_if_robust("A test by deviance", "wald_test does not")
        return test

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this fit against a smaller one by the likelihood ratio, if it is nested.

        Parameters
        ----------
        restricted : results
            A fit of the same family to the same rows, from this package or statsmodels' GLM.

        Returns
        -------
        lr_stat, p_value, df_diff : float
            The drop in deviance divided by this fit's scale, and its chi-square p-value.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> line = si.SplineGLM(voters.vote, voters.age, "binomial", degree=1).fit()
        >>> curve = si.SplineGLM(voters.vote, voters.age, "binomial", knots=1).fit()
        >>> [round(value, 2) for value in curve.compare_lr_test(line)]
        [1.81, 0.61, 3.0]
        """
        test = self._compared(restricted)
        pvalue = HypothesisTest.from_f(test.statistic, test.df_num, np.inf, "").pvalue
        return test.statistic * test.df_num, pvalue, test.df_num

    def compare_f_test(self, restricted: Any) -> tuple[float, float, float]:
        """Return `compare_lr_test` as an F test, which allows for an estimated scale.

        Parameters
        ----------
        restricted : results
            As in `compare_lr_test`.

        Returns
        -------
        f_value, p_value, df_diff : float

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> line = si.SplineGLM(voters.vote, voters.age, "binomial", degree=1).fit()
        >>> curve = si.SplineGLM(voters.vote, voters.age, "binomial", knots=1).fit()
        >>> [round(value, 2) for value in curve.compare_f_test(line)]
        [0.6, 0.61, 3.0]
        """
        test = self._compared(restricted)
        return test.statistic, test.pvalue, test.df_num
