"""The results of a likelihood of several predictors: its statistics, predictions and tests."""

from contextlib import nullcontext
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..core.checks import Faults, generator
from ..core.errors import ExtrapolationWarning, NotApplicableError, silenced
from ..core.types import Array
from ..fitting.comparison import stacked_likelihood_ratio
from ..questions.derived import DerivedPrediction, derived_total
from ..questions.distribution import Distribution
from ..solve.likelihoods import Multinomial, Ordinal
from .absent import absent
from .glm import GLMResults
from .likelihood_plots import LikelihoodPlots
from .predictions import AskedRows


class LikelihoodResults(LikelihoodPlots):
    """An ordinal, multinomial, beta or Box-Cox fit, or one whose spread has its own terms.

    `params` and the tests cover all the predictors, with a label before the names of all but the
    first. Questions about a curve go to the mean, and `by_predictor` has the others.

    References
    ----------
    Cole, T. J. and Green, P. J. (1992). Smoothing reference centile curves: the LMS method and
    penalized likelihood. Statistics in Medicine 11, 1305-1319.

    McCullagh, P. (1980). Regression models for ordinal data. Journal of the Royal Statistical
    Society B 42, 109-142.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> voters = sm.datasets.anes96.load().data
    >>> fit = si.SplineGLM.from_formula("selfLR ~ rcs(age, 3)", voters, family="ordinal").fit()
    >>> fit.predict({"age": [30, 70]}).shape, fit.get_prediction({"age": [30]}).conf_int().shape
    ((2, 7), (7, 2))
    >>> fit.test_proportional().df["GLOBAL"], fit.resid_quantile().size
    (np.float64(10.0), 944)
    >>> line = si.SplineGLM.from_formula("selfLR ~ age", voters, family="ordinal").fit()
    >>> fit.compare_lr_test(line)[2]
    1.0
    >>> figures = fit.plot(), fit.plot_probabilities("age"), fit.plot_diagnostics()
    >>> fit.report("views.html").name
    'views.html'
    >>> fit = si.SplineGLM.from_formula("age ~ C(vote)", voters, dispersion="educ").fit()
    >>> len(fit.t_test_pairwise("C(vote)").result_frame)
    1
    """

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self._fit.spec.model_name}: {self.nobs:.0f} rows, "
            f"edf {self.edf:.4g}, llf {self.llf:.6g}; see .summary()>"
        )

    def __getattr__(self, name: str) -> NoReturn:
        remedy = "use llf, resid_quantile or by_predictor"
        raise absent(name, GLMResults, "A fit of several predictors", remedy)

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._fit.likelihood.name

    @property
    def nobs(self) -> float:
        """The number of rows used."""
        return float(self._fit.family_statistics()["rows"])

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self._fit.family_statistics()["llf"]

    @property
    def llnull(self) -> float:
        """The log-likelihood with a constant for each predictor."""
        return self._fit.family_statistics()["llnull"]

    @property
    def aic(self) -> float:
        """``-2 llf + 2 edf``, where edf counts every predictor."""
        return 2 * self.edf - 2 * self.llf

    @property
    def bic(self) -> float:
        """``-2 llf + log(n) edf``, for n observations."""
        return float(np.log(self._estimate.totals.nobs) * self.edf - 2 * self.llf)

    @property
    def fittedvalues(self) -> Any:
        """`predict` at the rows used."""
        values = self.predict()
        return values if self.levels else self._by_row(values)

    @property
    def resid(self) -> Any:
        """y less `fittedvalues`."""
        if self.levels:
            raise NotApplicableError("Levels cannot be subtracted; use resid_quantile().")
        return self._fit.spec.observed.endog - self.fittedvalues

    def resid_quantile(self, seed: Any = None) -> Any:
        """Return the quantile residuals, which are standard normal if the model is right.

        Parameters
        ----------
        seed : int or Generator, optional
            For a discrete response, whose residuals are randomised.

        Returns
        -------
        Series
        """
        return self._by_row(self._fit.quantile_residuals(generator(seed)))

    def _by_heading(self) -> dict[str, Any]:
        return {"median" if self.family == "box_cox" else "mean": self}

    def _as_response(self, values: Array) -> Any:
        if self.levels is None:
            return values
        levels = np.array([*self.levels, np.nan], dtype=object)
        chosen = levels[np.nan_to_num(values, nan=-1).astype(int)]
        return np.reshape(pd.Series(chosen.ravel()).infer_objects().to_numpy(), values.shape)

    def predict(
        self,
        exog: Any = None,
        derivative: Any = 0,
        extrapolate: str = "extend",
        *,
        term: str | None = None,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        """Return the mean, or the probability of each level.

        Parameters
        ----------
        exog : DataFrame, optional
            The rows. By default they are those that were fitted.
        derivative, extrapolate, term, offset, exposure
            As for any other fit.
        which : {"mean", "linear", "sd"}
            The mean, which for ``box_cox`` is the median; the linear predictor; or the standard
            deviation. An ordinal fit's predictor has no threshold in it, and a multinomial fit
            has the log odds of each level against the first.

        Returns
        -------
        Series or DataFrame
            A column for each level, if the response has levels.
        """
        shifts = {"offset": offset, "exposure": exposure}
        if which == "sd" and term is None and not derivative:
            return self._sd(exog, extrapolate, **shifts)
        if term is not None or derivative or not self.levels:
            results, term = self._predictor_with(term, "A term or a derivative")
            return results.predict(exog, derivative, extrapolate, term=term, which=which, **shifts)
        with Faults() as faults:
            faults.choice("which", which, ("mean", "linear", "sd"))
        points, index, _ = self._fit.points(exog, 0, extrapolate, None)
        distribution = Distribution(
            self._fit, points, self._offset(exog, points, index, None, **shifts)
        )
        eta, levels = distribution.predictors, pd.Index(self.levels, tupleize_cols=False)
        if which == "mean":
            return pd.DataFrame(distribution.chances().T, index, levels)
        if isinstance(self._fit.likelihood, Multinomial):
            return pd.DataFrame((eta[1:] - eta[0]).T, index, levels[1:])
        first_threshold = -next(iter(self.by_predictor.values())).params["Intercept"]
        return pd.Series(eta[0] + first_threshold, index)

    def get_prediction(
        self,
        exog: Any = None,
        derivative: Any = 0,
        post_selection: bool = False,
        *,
        extrapolate: str = "extend",
        term: str | None = None,
        weights: Any = None,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
        average: bool = False,
        total: bool = False,
        agg_weights: Any = None,
    ) -> Any:
        """Return `predict` with standard errors and intervals, and those for new observations.

        Parameters
        ----------
        exog, derivative, extrapolate, term, which, offset, exposure
            As in `predict`. With levels, ``which="linear"`` is the main predictor's.
        post_selection : bool
            Allow for any search of the knots.
        weights : array_like, optional
            Those of the new rows.
        average, total, agg_weights
            As for any other fit. With levels, there is a row for each.

        Returns
        -------
        Prediction, DerivedPrediction or Total
            The second is for probabilities, and for a standard deviation.
        """
        fit, shifts = self._fit, {"offset": offset, "exposure": exposure}
        summing = {"average": average, "total": total, "agg_weights": agg_weights}
        is_whole = term is None and not derivative and which in ("mean", "sd")
        is_plain_mean = which == "mean" and not self.levels
        if is_plain_mean or not is_whole:
            results, term = self._predictor_with(term, "A term, a derivative or a linear predictor")
            options: Any = {"extrapolate": extrapolate, "term": term, "which": which}
            options |= shifts | summing
            prediction = results.get_prediction(exog, derivative, post_selection, **options)
            if average or total or not is_whole:
                return prediction
        with silenced(ExtrapolationWarning) if is_plain_mean else nullcontext():
            points, index, _ = fit.points(exog, 0, extrapolate, None)
        asked = AskedRows(points, index, self._offset(exog, points, index, None, **shifts), weights)
        uncertainty = fit.uncertainty(post_selection)
        new_rows = partial(self._limits_of_new_rows, exog, asked, uncertainty)
        weights = self._weights(exog, points, index, self._row_weights(exog, weights))
        if is_plain_mean:
            return prediction._with_new_rows(new_rows, is_shown=True)
        distribution = Distribution(fit, points, asked.offset, weights)
        if which == "sd":
            distribution.require_an_order("a standard deviation")
        levels = self.levels if which == "mean" else None
        if shares := self._shares(exog, points, index, average, total, agg_weights):
            return derived_total(distribution, uncertainty, levels, shares)
        return DerivedPrediction._of(distribution, uncertainty, index, levels, new_rows)

    def test_proportional(self) -> pd.DataFrame:
        """Test that each term of an ordinal fit has the same effect at every threshold.

        Returns
        -------
        DataFrame
            The score test's ``statistic``, ``df`` and ``pvalue``, by term and then ``GLOBAL``.
        """
        if not isinstance(self._fit.likelihood, Ordinal):
            raise NotApplicableError(
                'Only family="ordinal" assumes proportional odds; use test_terms.'
            )
        self._warn_if_robust("The test of proportional odds", "read it as a rough guide")
        return self._fit.proportional_tests()

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this fit against a smaller one nested in it, by the likelihood ratio.

        Parameters
        ----------
        restricted : LikelihoodResults
            A fit of the same family to the same rows. Neither may have a penalty or a free knot.

        Returns
        -------
        statistic, pvalue, df : float
        """
        test = stacked_likelihood_ratio(self._fit, restricted)
        self._warn_if_robust("A test by the likelihood ratio", "wald_test does not")
        return test.statistic * test.df_num, test.pvalue, test.df_num
