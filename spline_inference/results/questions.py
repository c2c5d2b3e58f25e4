"""The questions that people fit a curve to ask."""

from typing import Any

import pandas as pd

from ..core.checks import Faults, check_alpha
from ..core.errors import InputError, NotApplicableError
from ..fitting.dropped_inputs import with_dropped_inputs
from ..formula.reader import is_labelled
from ..questions import differences, regions, roots, slopes
from ..questions.differences import Contrast
from ..questions.effects import MarginalEffects, marginal_effects
from ..questions.group_difference import group_or_place, section_of
from ..questions.inverse_prediction import Calibration
from ..questions.section import Section, one_row, variables
from ..questions.slopes import AverageSlope
from ..questions.totals import LinearisedMeans, total_of
from ..report.summary import Presentation
from .predictions import PredictionResults


class QuestionResults(PredictionResults):
    """Members that need only a curve and its covariance."""

    def _presentation(self) -> Presentation:
        return Presentation()

    def get_contrast(
        self,
        exog: Any,
        reference: Any,
        *,
        term: str | None = None,
        at: Any = None,
        extrapolate: str = "extend",
        post_selection: bool = False,
        which: str = "linear",
        offset: Any = None,
        exposure: Any = None,
        average: bool = False,
        total: bool = False,
        agg_weights: Any = None,
    ) -> Any:
        """Estimate f(exog) - f(reference), for each row or over them all.

        Parameters
        ----------
        exog : array_like, dict or DataFrame
            Values of the spline's variable, or a table. Columns that cancel may be left out.
        reference : float, array_like, dict or DataFrame
            One row, or one for each row. A column that only one side has is the same in both, so
            ``{"group": "a"}`` compares each row with the same x in that group.
        term, at
            As in `slopes`.
        which : {"linear", "mean"}
            The scale of the link, or of the response. Under a link no column cancels from the
            second, so it needs them all.
        offset, exposure
            As in `predict`, for ``which="mean"``. They are the same on both sides.
        extrapolate, post_selection, average, total, agg_weights
            As in `get_prediction`.

        Returns
        -------
        Contrast or Total

        Examples
        --------
        >>> import spline_inference as si
        >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", si.datasets.load("indy")).fit()
        >>> fit.get_contrast(60, reference=40).conf_int().round(1)
        array([[26.1, 30.8]])
        """
        fit, shifts = self._fit, {"offset": offset, "exposure": exposure}
        has_shifts = offset is not None or exposure is not None
        with Faults() as faults:
            faults.choice("which", which, ("linear", "mean"))
            faults.require(
                which == "mean" or not has_shifts,
                'An offset cancels on the scale of the link; drop it, or pass which="mean".',
            )
        tables = differences.paired_tables(fit, exog, reference, term, at, post_selection)
        # Bare values have no labels, by which a Series of weights could be matched to them.
        rows, index = tables[0], tables[0].index if is_labelled(exog) else None
        if which == "linear" or (fit.spec.link.is_identity and not has_shifts):
            pair = differences.linear_pair(fit, tables, term, extrapolate, post_selection)
        else:
            pair = self._means_of_sides(tables, index, extrapolate, post_selection, shifts)
        if shares := self._shares(rows, pair[0].points, index, average, total, agg_weights):
            uncertainty = differences.uncertainty_of(fit, pair, post_selection)
            return total_of(fit, uncertainty, pair[0], pair[1], shares)
        return Contrast(fit, pair, post_selection, rows.index)

    def _means_of_sides(
        self, tables: Any, index: Any, extrapolate: str, post_selection: bool, shifts: Any
    ) -> list[LinearisedMeans]:
        fit, sides = self._fit, []
        if not fit.spec.link.has_level:
            raise NotApplicableError('A hazard has no level, and so no mean; drop which="mean".')
        for table in tables:
            points = fit.points(table, 0, extrapolate, None)[0]
            points = with_dropped_inputs(fit, points, table, 0) if post_selection else points
            offset = self._offset(tables[0], points, index, None, **shifts)
            sides.append(LinearisedMeans.of(fit.estimate, points, None, fit.spec.link, offset))
        return sides

    def slopes(
        self,
        term: str | None = None,
        *,
        alpha: float = 0.05,
        at: Any = None,
        logged: bool | None = None,
        post_selection: bool = False,
    ) -> pd.DataFrame:
        """Return the slope of each segment of a broken line.

        The segments of `AutoSpline` lie between its kinks and jumps, and if they are curved their
        slopes are averages. So are those of a line that is straight in a transform of the column.

        Parameters
        ----------
        term : str, optional
            The spline term, if there are several. Its interactions count with it.
        alpha : float
            The confidence is ``1 - alpha``.
        at : dict, optional
            Values of other columns, such as the group whose curve is meant.
        logged : bool, optional
            Whether the response is a logarithm. By default the formula or the link tells.
        post_selection : bool
            Allow for the search. The intervals are then for the true curve's average slope across
            each segment, whether or not that is straight.

        Returns
        -------
        DataFrame
            Columns ``start``, ``end``, ``slope``, ``se``, ``lower``, ``upper`` and ``pvalue``. A
            logged response adds ``percent_change``, ``percent_lower`` and ``percent_upper``, for
            a unit of x.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.slopes()[["start", "end", "slope", "lower", "upper"]].round(2)
           start   end  slope  lower  upper
        0    1.0  33.5   1.12   1.02   1.23
        1   33.5  61.0   1.45   1.32   1.57
        """
        return slopes.slopes(Section.of(self._fit, term, at, post_selection), alpha, logged)

    def average_slope(
        self,
        a: Any = None,
        b: Any = None,
        *,
        extrapolate: str = "extend",
        term: str | None = None,
        at: Any = None,
        reference: Any = None,
        logged: bool | None = None,
        post_selection: bool = False,
    ) -> AverageSlope:
        """Estimate ``(f(b) - f(a)) / (b - a)``, which includes any jump between the two.

        Parameters
        ----------
        a, b, extrapolate, reference, post_selection
            As in `integral`.
        term, at, logged
            As in `slopes`.

        Returns
        -------
        AverageSlope
            With ``estimate``, ``se``, ``conf_int()`` and ``percent_change``.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("np.log(speed) ~ rcs(x, 3)", indy).fit()
        >>> fit.average_slope(10, 60).percent_conf_int().round(2)
        array([1.06, 1.15])
        """
        section = section_of(self._fit, term, at, reference, post_selection)
        return slopes.average_slope(section, a, b, extrapolate, logged)

    def extrema(
        self,
        term: str | None = None,
        *,
        alpha: float = 0.05,
        at: Any = None,
        reference: Any = None,
        post_selection: bool = False,
    ) -> pd.DataFrame:
        """List the peaks and troughs between the ends that the data support.

        Parameters
        ----------
        term, at, post_selection
            As in `slopes`.
        alpha : float
            The intervals have confidence ``1 - alpha``, and a curve with no turn is given one with
            chance at most about alpha.
        reference : dict, optional
            As in `integral`.

        Returns
        -------
        DataFrame
            Columns ``x``, ``lower``, ``upper``, ``kind`` ("max" or "min") and ``value``. That is
            the term's share if one is named, and else leaves out the terms that `at` does not set.

        Notes
        -----
        A turn is listed if the curve falls significantly on both sides of it. Its interval holds
        the neighbouring x at which a slope of zero is not rejected. See :doc:`/docs/questions`.

        Examples
        --------
        >>> import spline_inference as si
        >>> data = si.datasets.load("titanium")
        >>> fit = si.SmoothingSpline(data.heat, data.temperature).fit(edf=25)
        >>> fit.extrema().round()
               x  lower  upper kind  value
        0  897.0  896.0  899.0  max    2.0
        """
        check_alpha(alpha)
        found = roots.extrema(section_of(self._fit, term, at, reference, post_selection), alpha)
        # The height of a hazard means nothing without a reference.
        has_height = reference is not None or not self._estimate.loss.is_hazard
        return found if has_height else found.drop(columns="value")

    def crossings(
        self,
        level: float = 0.0,
        term: str | None = None,
        *,
        alpha: float = 0.05,
        at: Any = None,
        reference: Any = None,
        which: str | None = None,
        exponentiate: bool = False,
        logged: bool | None = None,
        post_selection: bool = False,
    ) -> pd.DataFrame:
        """List the places where the curve meets a level, or jumps across it.

        Parameters
        ----------
        level : float
            Of the response, or of the term's share if one is named.
        term, alpha, at, post_selection
            As in `slopes`. With other variables in the model, give `at`, `term` or `reference`.
        reference : float, date or dict, optional
            Measure the level from the curve's value here, on the scale of the link. With a dict,
            as in ``{"group": "a"}``, measure it from that group's curve.
        which : {"mean", "linear"}, optional
            The scale of `level`, as in `predict`. A term and a difference are on the second.
        exponentiate : bool
            The level is a ratio to the value at `reference`, such as a hazard ratio.
        logged : bool, optional
            With `exponentiate`, as in `Contrast.summary_frame`.

        Returns
        -------
        DataFrame
            Columns ``x``, ``lower`` and ``upper``. Between those the band holds the level.

        Notes
        -----
        The interval is for where the mean meets the level, and leaves out the noise of a new
        observation.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", indy).fit()
        >>> fit.crossings(100).round(1)
              x  lower  upper
        0  19.7   18.6   20.7
        """
        check_alpha(alpha)
        group, place = group_or_place(reference)
        section = section_of(self._fit, term, at, group, post_selection)
        idle = set(one_row(self._fit, at)) - variables(self._fit, *section.held)
        if term is not None and reference is None and idle:
            raise InputError(
                f"With term=, the level is that of its share alone, which {min(idle)} does not "
                "change; drop term to ask about the response, or drop that from at."
            )
        return roots.crossings(section, level, place, which, exponentiate, logged, alpha)

    def significant_regions(
        self,
        term: str | None = None,
        *,
        at: Any = None,
        reference: Any = None,
        derivative: int = 0,
        alpha: float = 0.05,
        post_selection: bool = False,
    ) -> pd.DataFrame:
        """List the stretches in which the simultaneous band of a curve leaves out zero.

        Parameters
        ----------
        term, at, post_selection
            As in `slopes`.
        reference : dict, float or date, optional
            A group, as in ``{"group": "a"}``, to find where two curves differ. Or a place, to find
            where the curve differs from its value there.
        derivative : int
            1 finds where the curve rises or falls, and 2 where it bends.
        alpha : float
            The chance of listing any place at which the truth is zero, or has the other sign.

        Returns
        -------
        DataFrame
            Columns ``start``, ``end`` and ``sign``, which is 1 or -1 on the scale of the link.

        Examples
        --------
        >>> import spline_inference as si
        >>> data = si.datasets.load("titanium")
        >>> fit = si.SplineOLS(data.heat, data.temperature, knots=[835, 895, 955], degree=1).fit()
        >>> fit.significant_regions(derivative=1).round()
           start    end  sign
        0  835.0  895.0     1
        1  895.0  955.0    -1
        """
        group, place = group_or_place(reference)
        section = section_of(self._fit, term, at, group, post_selection)
        return regions.significant_regions(section, place, derivative, alpha)

    def inverse_predict(
        self,
        readings: Any,
        *,
        replicates: int = 1,
        alpha: float = 0.05,
        at: Any = None,
        post_selection: bool = False,
    ) -> pd.DataFrame:
        """Estimate the x behind each new reading of the response, as in a calibration.

        Parameters
        ----------
        readings : array_like
            On the scale of the formula's left side.
        replicates : int
            How many readings each one is the mean of.
        alpha, at, post_selection
            As in `slopes`.

        Returns
        -------
        DataFrame
            Columns ``x``, ``lower``, ``upper`` and the number of ``solutions``. Unless that is
            one, ``x`` is NaN, with a warning. The limits hold every x in the range of the data at
            which the interval for a new observation holds the reading.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", indy).fit()
        >>> fit.inverse_predict([100, 140]).round(1)
              x  lower  upper  solutions
        0  19.7   13.9   25.2          1
        1  50.3   45.8   54.8          1
        """
        section = Section.of(self._fit, None, at, post_selection)
        calibration = Calibration(section, at, self.predict, self.get_prediction)
        return calibration.inverse(readings, replicates, alpha)

    def get_margeff(self, at: Any = "overall", method: str = "dydx") -> MarginalEffects:
        """Return the average effect of each variable, on the scale of the response.

        A number has its average slope, through every term and transform that it enters. Each level
        of a category has its average difference from the first.

        Parameters
        ----------
        at : "overall", "mean", "median", dict or DataFrame
            The rows to average over: those fitted, those with each numeric column at its mean or
            median, or a table of new ones, whose offsets are zero. A fitted row counts as often as
            its frequency weight and its binomial trials say.
        method : {"dydx", "eydx"}
            Effects on the mean, or on its logarithm.

        Returns
        -------
        MarginalEffects

        Examples
        --------
        >>> import statsmodels.api as sm
        >>> import spline_inference as si
        >>> voters = sm.datasets.anes96.load().data
        >>> fit = si.SplineGLM(voters.vote, voters.selfLR, "binomial", knots=[4], degree=1).fit()
        >>> fit.get_margeff().margeff.round(3)
        array([0.181])
        """
        return marginal_effects(self._fit, at, method)
