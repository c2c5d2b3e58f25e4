"""The results of a likelihood of several predictors."""

from contextlib import nullcontext
from functools import partial, wraps
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..core.checks import Faults, check_alpha, generator
from ..core.errors import ExtrapolationWarning, NotApplicableError, silenced
from ..core.progress import progress_bar
from ..core.types import Array
from ..fitting.comparison import stacked_likelihood_ratio
from ..fitting.stacked import StackedFit
from ..questions.derived import DerivedPrediction, derived_total
from ..questions.distribution import Distribution
from ..report.figures import canvas
from ..report.figures.distributions import Sweep, draw_probabilities
from ..report.figures.stacked_plots import quantile_residual_painters, term_painters
from ..report.stacked import presentation, report_stacked
from ..report.summary import Presentation
from ..solve.likelihoods import Categorical, Multinomial, Ordinal
from .absent import absent
from .curve import AskedRows
from .distribution import DistributionResults
from .gam import AdditiveResults
from .glm import GLMResults
from .predictor import PredictorResults


def _of_the_main_predictor(name: str) -> Any:
    """Return a member that asks the main predictor, since the question is about one curve."""

    @wraps(getattr(PredictorResults, name))
    def member(self: "LikelihoodResults", *arguments: Any, **options: Any) -> Any:
        return getattr(self._main(name), name)(*arguments, **options)

    return member


class LikelihoodResults(AdditiveResults, DistributionResults):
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

    _fit: StackedFit

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self._fit.spec.model_name}: {self.nobs:.0f} rows, "
            f"edf {self.edf:.4g}, llf {self.llf:.6g}; see .summary()>"
        )

    def __getattr__(self, name: str) -> NoReturn:
        remedy = "use llf, resid_quantile or by_predictor"
        raise absent(name, GLMResults, "A fit of several predictors", remedy)

    def _presentation(self) -> Presentation:
        return presentation(self._fit)

    @property
    def by_predictor(self) -> dict[str, PredictorResults]:
        """Each predictor as a fit of its own, with its tests, questions and plots.

        They are ``"mean"`` and ``"dispersion"``; for ``box_cox``, ``"median"``, ``"dispersion"``
        and ``"power"``. A multinomial fit has the log odds of each level against the first, under
        that level's name. An ordinal fit has the chance of being above each, as ``"> low"``.
        """
        fits = self._fit.by_predictor.items()
        return {label: PredictorResults(self.model, fit) for label, fit in fits}

    def _main(self, question: str) -> PredictorResults:
        if isinstance(self._fit.likelihood, Multinomial) and len(self._fit.by_predictor) > 1:
            raise NotApplicableError(
                f"{question} is about one curve, and each level has its own; ask "
                f"by_predictor[{next(iter(self._fit.by_predictor))!r}], which is that level's."
            )
        return PredictorResults(self.model, self._fit.main)

    pieces = _of_the_main_predictor("pieces")
    plus_params = _of_the_main_predictor("plus_params")
    to_bspline = _of_the_main_predictor("to_bspline")
    control_polygon = _of_the_main_predictor("control_polygon")
    integral = _of_the_main_predictor("integral")
    get_contrast = _of_the_main_predictor("get_contrast")
    slopes = _of_the_main_predictor("slopes")
    average_slope = _of_the_main_predictor("average_slope")
    extrema = _of_the_main_predictor("extrema")
    crossings = _of_the_main_predictor("crossings")
    get_margeff = _of_the_main_predictor("get_margeff")
    test_shape = _of_the_main_predictor("test_shape")
    significant_regions = _of_the_main_predictor("significant_regions")

    def _of_a_number(self, question: str) -> PredictorResults:
        if self.levels:
            raise NotApplicableError(
                f"{question} gives one number, and each level has its own; ask one of "
                f"by_predictor, such as by_predictor[{next(iter(self._fit.by_predictor))!r}]."
            )
        return self._main(question)

    @wraps(PredictorResults.to_table)
    def to_table(self, tolerance: float) -> pd.DataFrame:
        return self._of_a_number("to_table").to_table(tolerance)

    @wraps(PredictorResults.to_code)
    def to_code(self, *arguments: Any, **options: Any) -> str:
        return self._of_a_number("to_code").to_code(*arguments, **options)

    @wraps(PredictorResults.equation)
    def equation(self, latex: bool = False) -> str:
        return "\n\n".join(results.equation(latex) for results in self.by_predictor.values())

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._fit.likelihood.name

    @property
    def levels(self) -> tuple[Any, ...] | None:
        """The levels of an ordinal or a multinomial response, in order, and else None."""
        likelihood = self._fit.likelihood
        return likelihood.levels if isinstance(likelihood, Categorical) else None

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
        """That with a constant for each predictor."""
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

    def _asked(self, term: str | None, question: str) -> tuple[PredictorResults, str | None]:
        """Return the predictor that has a term, and its own name for that."""
        name = None if term is None else self._estimate.design.find(term)
        if name is not None and not self.levels:
            for results in self.by_predictor.values():
                if name in results._fit.view.names:
                    return results, results._fit.view.names[name]
        return self._main(question), term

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
            results, term = self._asked(term, "A term or a derivative")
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
            results, term = self._asked(term, "A term, a derivative or a linear predictor")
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

    @wraps(AdditiveResults.t_test_pairwise)
    def t_test_pairwise(self, *arguments: Any, **options: Any) -> Any:
        self._main("A comparison of pairs")
        return super().t_test_pairwise(*arguments, **options)

    def _main_curve(self, term: str | None) -> str | None:
        """Return the term, which by default is the one spline of the main predictor."""
        main = self._fit.main
        if term is None and len(splines := main.estimate.design.spline_terms) == 1:
            return main.whole_name(*splines)
        return term

    @wraps(AdditiveResults.test_linear)
    def test_linear(self, term: str | None = None, **options: Any) -> Any:
        return super().test_linear(self._main_curve(term), **options)

    @wraps(AdditiveResults.test_order)
    def test_order(self, term: str | None = None) -> Any:
        return super().test_order(self._main_curve(term))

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
        """Test this fit against a smaller one that it holds, by the likelihood ratio.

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

    def plot(
        self,
        derivative: int = 0,
        *,
        ax: Any = None,
        fig: Any = None,
        term: Any = None,
        **options: Any,
    ) -> Any:
        """Draw the terms of every predictor, or one term.

        Parameters
        ----------
        derivative, ax, fig, term, **options
            As for any other fit. A term of the spread is named as in ``"dispersion: x"``.

        Returns
        -------
        Figure
        """
        if term is not None or options.keys() - {"alpha", "data", "post_selection", "simultaneous"}:
            results, term = self._asked(term, "This plot")
            return results.plot(derivative, ax=ax, fig=fig, term=term, **options)
        painters = term_painters(self._fit, derivative, **options)
        fig, axes = canvas.axes_for(len(painters), ax, fig)
        for paint, panel in zip(painters, axes, strict=True):
            paint(panel)
        return fig

    def plot_probabilities(
        self,
        variable: str | None = None,
        *,
        at: Any = None,
        alpha: float = 0.05,
        ax: Any = None,
        fig: Any = None,
    ) -> Any:
        """Draw the probability of each level along one variable, with its pointwise band.

        Parameters
        ----------
        variable : str, optional
            A column. By default it is that of the first spline.
        at : dict, optional
            Values of the other columns. Those that it leaves out stand at their median, or at
            their commonest level.
        alpha : float
            One less the coverage of the bands.
        ax, fig : optional
            Where to draw.

        Returns
        -------
        Figure
        """
        if not self.levels:
            raise NotApplicableError("This response has no levels; use plot_centiles.")
        check_alpha(alpha)
        sweep = Sweep.of(self._fit, variable, at)
        fig, (ax,) = canvas.axes_for(1, ax, fig)
        draw_probabilities(ax, sweep, alpha)
        return fig

    def plot_diagnostics(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw the quantile residuals: against normal ones, and along the fit and its variables.

        Parameters
        ----------
        ax, fig : optional
            Where to draw.

        Returns
        -------
        Figure
        """
        painters = quantile_residual_painters(self._fit)
        fig, axes = canvas.axes_for(len(painters), ax, fig, columns=3)
        for paint, panel in zip(painters, axes, strict=True):
            paint(panel)
        return fig

    def report(
        self,
        path: Any,
        *,
        title: str | None = None,
        post_selection: bool | None = None,
        reference: Any = None,
    ) -> Path:
        """Write one self-contained HTML page about the fit.

        Parameters
        ----------
        path, title, post_selection, reference
            As for any other fit.

        Returns
        -------
        Path
        """
        with progress_bar("Writing the report"):
            return report_stacked(path, self, self._fit, title, post_selection, reference)
