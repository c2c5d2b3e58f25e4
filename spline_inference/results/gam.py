"""The results of SplineGAM."""

from typing import Any

import pandas as pd

from ..fitting.additive import (
    by_group,
    concurvity,
    cov_re,
    features,
    surface_features,
    variance_components,
)
from ..fitting.effect_tests import term_tests
from ..fitting.interactions import importance, interaction_tests, interactions, keep_for_later
from ..report.additive import presentation
from ..report.figures import canvas
from ..report.figures.importance import draw_importance
from ..report.summary import Presentation
from .common import FitResults
from .glm import GLMResults
from .spline import SplineResults


class AdditiveResults(FitResults):
    """What an additive model adds.

    A smooth's `params` are its B-spline coefficients. Those of an interaction, or of a surface in
    over two variables, multiply products of functions of single variables.
    """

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

    def test_interactions(self) -> pd.DataFrame:
        """Test each pair of the model's variables for an interaction that the fit lacks.

        Returns
        -------
        DataFrame
            A row for each pair, the most significant first: its ``variables``, and the
            ``statistic`` and ``pvalue`` of its test. ``adjusted`` is Holm's p-value, which allows
            for all the pairs.

        Notes
        -----
        These are score tests, which need no further fit, and allow for unequal variance. A saved
        fit has them if they were quick, or if this was called before saving. See
        :doc:`/docs/interactions`.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> fit = si.SplineGAM.from_formula("TVnews ~ s(age) + s(income)", voters).fit()
        >>> fit.test_interactions().variables.tolist()
        [('age', 'income')]
        """
        if self._fit.cov_type.correlated:
            self._warn_if_robust("The test of an interaction", "use noise=, or random_effect")
        return interaction_tests(self._fit)

    @property
    def interactions(self) -> pd.DataFrame:
        """The interactions that ``fit(interactions=...)`` admitted, the strongest first.

        Each has its ``variables``, which `plot` takes as a term, its ``edf``, and its ``share`` as
        in `importance`.
        """
        return interactions(self._fit)

    def importance(self) -> pd.Series:
        """Return each term's share of the variance of the linear predictor, the largest first.

        Returns
        -------
        Series
            By term, its variance over the fitted rows, divided by the sum of all the terms'.

        Notes
        -----
        The shares add up to one. They leave out the covariances of the terms, so two correlated
        terms that cancel each other both count in full.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> fit = si.SplineGAM.from_formula("TVnews ~ s(age) + s(income)", voters).fit()
        >>> fit.importance().round(2).to_dict()
        {'s(age)': 1.0, 's(income)': 0.0}
        """
        return importance(self._fit)

    def plot_importance(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw `importance` as bars, with the interactions in another colour.

        Parameters
        ----------
        ax, fig : optional
            Axes or a figure to draw in.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> fit = si.SplineGAM.from_formula("TVnews ~ s(age) + s(income)", voters).fit()
        >>> fit.plot_importance().savefig("importance.png")
        """
        shares = importance(self._fit)
        fig, (ax,) = canvas.axes_for(1, ax, fig)
        draw_importance(ax, self._fit, shares)
        return fig

    @property
    def surface_features(self) -> pd.DataFrame:
        """The kinks and jumps that run across a surface or an interaction.

        Each has its ``term``, the ``variable`` along which it lies, its ``kind``, its place ``x``,
        and the 95% limits ``lower`` and ``upper`` of that.
        """
        return surface_features(self._fit)

    @property
    def concurvity(self) -> pd.Series:
        """For each smooth, the largest share of a slowly varying curve that other terms explain."""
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

    def _before_losing_rows(self) -> None:
        super()._before_losing_rows()
        keep_for_later(self._fit)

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
