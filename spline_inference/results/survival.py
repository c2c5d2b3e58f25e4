"""The results of SplinePHReg."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..basis.points import Points
from ..core.checks import check_alpha
from ..core.errors import AssumptionWarning, NotApplicableError, warn
from ..fitting.comparison import likelihood_ratio
from ..fitting.survival import SurvivalFit
from ..inference.links import Link
from ..questions import survival
from ..report.figures import canvas
from ..report.figures.hazards import HazardPanels, draw_survival, residual_painters
from ..report.summary import Presentation
from ..report.survival import presentation
from .absent import absent
from .gam import AdditiveResults
from .glm import GLMResults

_NO_LEVEL = (
    "A hazard is known only up to a factor, so {}. Use get_contrast for a hazard ratio against a "
    "reference, or survival_function for a risk at a time."
)


class PHRegResults(AdditiveResults):
    """A Cox model. Its `params` are log hazard ratios, and it has no intercept.

    ``predict(rows, which="linear")`` is the log hazard ratio against the average fitted row.
    """

    _fit: SurvivalFit
    _panels = HazardPanels

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self._fit.spec.model_name}: {self.nobs:.0f} rows, "
            f"{self.n_events} events, edf {self.edf:.4g}; see .summary()>"
        )

    def __getattr__(self, name: str) -> NoReturn:
        remedy = "use survival_function, get_contrast, llf or the residuals of a Cox model"
        raise absent(name, GLMResults, "A Cox model", remedy)

    def _presentation(self) -> Presentation:
        return presentation(self._fit)

    def _link(self, which: str, points: Points, term: str | None) -> Link:
        if which == "mean" and term is None and not points.by:
            raise NotApplicableError(
                _NO_LEVEL.format("a row has no mean")
                + ' For a risk score, which="linear" is the log ratio against the average row.'
            )
        if self._fit.family.follow_up.time_key and term is None and not points.by:
            raise NotApplicableError(
                "With time_varying a row has no one risk score; use survival_function, or "
                "get_contrast at a time of your choice."
            )
        return super()._link(which, points, term)

    def _warn_if_robust(self, test: str, remedy: str) -> None:
        if self._fit.cov_type.robust:
            warn(
                f"{test} has no {self.cov_type} form, and assumes independent subjects; read it as "
                "a rough guide. Wald's tests of terms with given knots use that covariance.",
                AssumptionWarning,
            )

    @property
    def n_events(self) -> int:
        """The number of rows that end in an event."""
        return int(self._fit.family_statistics()["events"])

    @property
    def edf(self) -> float:
        """Effective degrees of freedom. The baseline hazard takes none."""
        return float(self._estimate.edf - 1)

    @property
    def k_constant(self) -> int:
        """0, as the baseline hazard has the constant."""
        return 0

    @property
    def df_resid(self) -> float:
        """``nobs - edf``."""
        return self.nobs - self.edf

    @property
    def llf(self) -> float:
        """The log of the partial likelihood."""
        return -self._estimate.deviance / 2

    @property
    def llnull(self) -> float:
        """The log partial likelihood with every coefficient at zero."""
        return self._fit.family_statistics()["llnull"]

    @property
    def aic(self) -> float:
        """``-2 llf + 2 edf``."""
        return 2 * self.edf - 2 * self.llf

    @property
    def bic(self) -> float:
        """``-2 llf + log(n_events) edf``."""
        return float(np.log(self.n_events) * self.edf - 2 * self.llf)

    @property
    def concordance(self) -> float:
        """Harrell's C: of two rows at risk, how often the first to fail has the higher hazard.

        It is computed on the fitted rows with their frailties, so it is optimistic for a flexible
        fit.
        """
        return self._fit.family_statistics()["concordance"]

    @property
    def fittedvalues(self) -> Any:
        """Each row's expected number of events, over its own follow-up."""
        return super().fittedvalues

    @property
    def martingale_residuals(self) -> Any:
        """Each row's status, less its expected number of events."""
        return self._by_row(self._fit.residuals)

    @property
    def deviance_residuals(self) -> Any:
        """The martingale residuals, made more symmetric."""
        return self._by_row(self._fit.deviance_residuals)

    @property
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """For each row that ends in an event, its columns less their mean over those at risk.

        A penalised term has one column, which is its fitted value.
        """
        return self._fit.schoenfeld_residuals()

    resid = resid_martingale = martingale_residuals
    resid_deviance, resid_schoenfeld = deviance_residuals, schoenfeld_residuals

    def survival_function(
        self, exog: Any, times: Any, *, alpha: float = 0.05, strata: Any = None, offset: Any = None
    ) -> pd.DataFrame:
        """Estimate the probability that each new row survives beyond each given time.

        Parameters
        ----------
        exog : DataFrame or dict
            New rows, whose values are taken to hold from time zero on.
        times : float or array_like
            From zero to the last follow-up. Durations count in days.
        alpha : float
            The intervals have confidence ``1 - alpha``.
        strata, offset : optional
            One value, or one for each row. By default they come from the columns of `exog` that
            have the names which the model was given.

        Returns
        -------
        DataFrame
            For each row in turn, a row for each time: ``time``, ``survival``, ``se``, ``lower`` and
            ``upper``. Its index has the labels of `exog`.

        Notes
        -----
        The errors are those of the coefficients and of the baseline hazard. The limits come from
        the logarithm of the cumulative hazard. See :doc:`/docs/survival`.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> fit = si.SplinePHReg.from_formula("survival ~ age", heart, status="censors").fit()
        >>> fit.survival_function({"age": 45}, 365).round(2)
            time  survival    se  lower  upper
        0  365.0      0.48  0.07   0.35    0.6
        """
        check_alpha(alpha)
        return survival.survival_function(self._fit, exog, times, alpha, strata, offset)

    def restricted_mean(
        self, exog: Any, until: Any, *, alpha: float = 0.05, strata: Any = None, offset: Any = None
    ) -> pd.DataFrame:
        """Estimate the restricted mean survival time of each new row, up to a horizon.

        Parameters
        ----------
        exog, alpha, strata, offset
            As in `survival_function`.
        until : float or array_like
            The horizon, or several.

        Returns
        -------
        DataFrame
            For each row and horizon: that ``time``, the area ``mean`` under the survival curve up
            to it, and its ``se``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> fit = si.SplinePHReg.from_formula("survival ~ age", heart, status="censors").fit()
        >>> fit.restricted_mean({"age": [35, 55]}, 365)["mean"].round().tolist()
        [272.0, 159.0]
        """
        check_alpha(alpha)
        return survival.restricted_mean(self._fit, exog, until, alpha, strata, offset)

    def test_proportional(self) -> pd.DataFrame:
        """Test that each term's hazard ratio is the same at all times.

        Returns
        -------
        DataFrame
            A row for each term and then ``GLOBAL``, with a chi-square ``statistic``, its ``df`` and
            its ``pvalue``. Random effects, and terms that already vary with time, have none.

        Notes
        -----
        It is the score test for coefficients that change with the Kaplan-Meier estimate of the
        share that has failed. A smooth is tested by its fitted curve and its line.

        References
        ----------
        Grambsch, P. M. and Therneau, T. M. (1994). Proportional hazards tests and diagnostics based
        on weighted residuals. Biometrika 81, 515-526.

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> fit = si.SplinePHReg.from_formula("survival ~ age", heart, status="censors").fit()
        >>> fit.test_proportional().pvalue.round(2).to_dict()
        {'age': 0.27, 'GLOBAL': 0.27}
        """
        self._warn_if_robust("The test of proportional hazards", "read it as a rough guide")
        return self._fit.proportional_tests()

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test this fit against a smaller one nested in it, by the partial likelihood ratio.

        Parameters
        ----------
        restricted : results
            A fit of `SplinePHReg` to the same rows. Neither may have a penalty or a free knot.

        Returns
        -------
        statistic, pvalue, df : float

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> line, curve = (
        ...     si.SplinePHReg.from_formula(formula, heart, status="censors").fit()
        ...     for formula in ("survival ~ age", "survival ~ rcs(age, 3)")
        ... )
        >>> round(curve.compare_lr_test(line)[1], 2)
        0.29
        """
        test = likelihood_ratio(self._fit, restricted)
        self._warn_if_robust("A test by the likelihood ratio", "wald_test does not")
        return test.statistic * test.df_num, test.pvalue, test.df_num

    def plot_survival(
        self, exog: Any, *, alpha: float = 0.05, ax: Any = None, fig: Any = None, **options: Any
    ) -> Any:
        """Draw the survival curve of each new row, with its pointwise band.

        Parameters
        ----------
        exog : DataFrame or dict
            Up to 12 rows. Each is named by the columns in which they differ.
        alpha : float
            The bands have confidence ``1 - alpha``.
        ax, fig : optional
            Axes or a figure to draw in.
        **options
            ``strata`` and ``offset``, as in `survival_function`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> fit = si.SplinePHReg.from_formula("survival ~ age", heart, status="censors").fit()
        >>> fit.plot_survival({"age": [35, 55]}).savefig("survival.png")
        """
        check_alpha(alpha)
        curves = survival.whole_curves(self._fit, exog, alpha, **options)
        fig, (ax,) = canvas.axes_for(1, ax, fig)
        draw_survival(ax, curves, self._fit.spec.response, alpha)
        return fig

    def plot_diagnostics(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw the martingale and deviance residuals, and up to four terms' Schoenfeld residuals.

        Parameters
        ----------
        ax, fig : optional
            Axes (one for each panel) or a figure to draw in.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> heart = sm.datasets.heart.load_pandas().data
        >>> fit = si.SplinePHReg.from_formula("survival ~ age", heart, status="censors").fit()
        >>> fit.plot_diagnostics().savefig("residuals.png")
        """
        painters = residual_painters(self._fit)
        fig, axes = canvas.axes_for(len(painters), ax, fig, columns=3)
        for paint, panel in zip(painters, axes, strict=True):
            paint(panel)
        return fig
