"""The results of SplineGAM."""

import pandas as pd

from ..fitting.additive import by_group, concurvity, cov_re, features, variance_components
from ..fitting.terms import term_tests
from ..report.additive import presentation
from ..report.summary import Presentation
from .fitted import FitResults
from .glm import GLMResults
from .spline import SplineResults


class AdditiveResults(FitResults):
    """What an additive model adds. A smooth's `params` are its B-spline coefficients."""

    def test_terms(self) -> pd.DataFrame:
        """Test that each term has no effect, given the others.

        Returns
        -------
        DataFrame
            A row for each term, with its own ``edf``, and the ``statistic``, ``pvalue`` and ``df``
            of its test. As in every model, that includes the interactions of the term. An ordinary
            term has Wald's F, a smooth a combination of F tests that does not depend on its own
            penalty, and a random effect the restricted likelihood ratio.

        Notes
        -----
        A smooth is tested by a line and cosines that do not depend on y, so it can have an ``edf``
        of zero and a small p-value. See :doc:`/docs/gam`.

        References
        ----------
        Lancaster, H. O. (1961). The combination of probabilities: an application of orthonormal
        functions. Australian Journal of Statistics 3, 20-33.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> fit = si.SplineGAM.from_formula("TVnews ~ s(age) + s(income)", voters).fit()
        >>> fit.test_terms().pvalue.round(2).to_dict()
        {'s(age)': 0.0, 's(income)': 0.56}
        """
        if self._estimate.design.penalised:
            self._warn_if_robust("The test of a penalised term", "use noise=, or random_effect")
        return term_tests(self._fit)

    @property
    def concurvity(self) -> pd.Series:
        """For each smooth, the largest share of a slow curve that the other terms could make."""
        return concurvity(self._fit)

    @property
    def features(self) -> pd.DataFrame:
        """The kinks and jumps, as in `AutoSpline`, each with its ``term`` and any ``by`` level."""
        return features(self._fit)

    @property
    def variance_components(self) -> pd.DataFrame:
        """The ``variance`` and ``sd`` of each random effect, and of any Gaussian residuals.

        ``lower`` and ``upper`` are the 95% limits of ``sd``. A correlated term has a row for its
        intercepts and one for its slopes. Random curves have their mean variance over the rows.
        """
        return variance_components(self._fit)

    @property
    def random_effects(self) -> dict[str, pd.Series | pd.DataFrame]:
        """For each random effect, its predicted value in each group.

        A correlated term has a column for the intercept and one for the slope, and random curves
        have one for each B-spline.
        """
        return by_group(self._fit, self._fit.params)

    @property
    def random_effects_se(self) -> dict[str, pd.Series | pd.DataFrame]:
        """The standard errors of `random_effects`, which allow for the error of the other terms."""
        return by_group(self._fit, self._fit.bse)

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """For each correlated random effect, the covariance of its intercept and its slope."""
        return cov_re(self._fit)

    def _presentation(self) -> Presentation:
        return presentation(self._fit)


class GAMResults(AdditiveResults, SplineResults):
    """An additive model of a Gaussian response."""

    def _overall(self) -> list[float]:
        if self._estimate.design.penalised:
            self._warn_if_robust("The overall F", "use noise=, or random_effect")
        return super()._overall()


class GeneralisedGAMResults(AdditiveResults, GLMResults):
    """An additive model with a family."""
