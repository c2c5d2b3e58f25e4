"""Predictions from a fit: its values, its derivatives and its integral."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..basis.points import Points
from ..core.axis import as_numbers
from ..core.checks import Faults, show
from ..core.errors import NotApplicableError
from ..core.frames import matched
from ..core.response import check_extras, total_offset
from ..core.types import Array
from ..fitting.additive import new_group_variance, variance_ratios
from ..fitting.dropped_inputs import with_dropped_inputs
from ..formula.reader import as_table, column_of, is_labelled
from ..inference import prediction
from ..inference.links import Link
from ..inference.prediction import Integral, Prediction
from ..inference.uncertainty import Uncertainty
from ..questions.group_difference import section_of
from ..questions.integrals import integral_along, integral_of
from ..questions.totals import LinearisedMeans, Shares, total_of
from .curve import CurveResults


class AskedRows(NamedTuple):
    """The rows of a prediction, with their `labels`, their `offset`, and any `weights` as given."""

    points: Points
    labels: pd.Index | None
    offset: Any
    weights: Any


class PredictionResults(CurveResults):
    """The members that evaluate a fit."""

    def _link(self, which: str, points: Points, term: str | None) -> Link:
        """Return the link that takes a prediction to the scale that was asked for."""
        with Faults() as faults:
            faults.choice("which", which, ("mean", "linear"))
        link = self._fit.spec.link if which == "mean" and term is None else Link()
        if points.by and not link.is_identity:
            raise NotApplicableError(
                'Derivatives are of the linear predictor; pass which="linear".'
            )
        return link

    def _offset(self, exog: Any, points: Points, index: Any, term: str | None, **given: Any) -> Any:
        """Return what the offset and the exposure add to the linear predictor."""
        spec = self._fit.spec
        given = {name: values for name, values in given.items() if values is not None}
        if not given:
            is_fitted_values = exog is None and not (term or points.by)
            return spec.observed.offset if is_fitted_values else 0.0
        by_label = index is not None and (exog is None or is_labelled(exog))
        for name, values in given.items():
            values = column_of(as_table(exog), values, name) if isinstance(values, str) else values
            given[name] = matched(values, index, slice(None), name) if by_label else values
        with Faults() as faults:
            faults.require(
                not (term or points.by),
                "A term or a derivative has no offset or exposure; drop those.",
            )
            faults.require(
                "exposure" not in given or spec.link.is_log,
                "exposure needs a log link; give an offset.",
            )
            given = check_extras(given, points.count, faults)
            for name, values in given.items():
                faults.require(
                    values.size == points.count,
                    f"{name} has {values.size} values; give one, or {points.count}.",
                )
        return total_offset(given)

    def _weights(self, exog: Any, points: Points, index: Any, weights: Any) -> Array:
        """Return the weights of some rows, which are 1 unless they are given."""
        weights = 1.0 if weights is None else weights
        if isinstance(weights, str) and exog is not None:
            weights = column_of(as_table(exog), weights, "weights")
        if index is not None and (exog is None or is_labelled(exog)):
            weights = matched(weights, index, slice(None), "weights")
        weights = as_numbers(weights, "weights")
        with Faults() as faults:
            faults.require(
                weights.size in (1, points.count) and (weights > 0).all(),
                f"weights is {show(weights)}; give one positive weight, or {points.count}.",
            )
        return weights

    def _sd(self, exog: Any, extrapolate: str, **shifts: Any) -> Any:
        raise NotApplicableError(
            "This fit has no distribution for its response, and so no sd; use the mean."
        )

    def _new_rows(self, exog: Any, asked: AskedRows, uncertainty: Uncertainty) -> Any:
        """Return what gives a family's intervals for new observations, if there is one."""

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
        """Evaluate the fit or one of its derivatives.

        Parameters
        ----------
        exog : array_like or DataFrame, optional
            New x, or for a formula a table of its variables. By default the rows fitted.
            A missing value gives NaN in its row.
        derivative : int or dict
            The order of the derivative, or orders by variable, as in ``{"q": 1}``.
            Dates and durations count in days.
        extrapolate : {"extend", "linear", "constant", "nan", "raise"}
            What happens outside the bounds. "extend" continues the end piece and warns.
        term : str, optional
            Evaluate this term's share alone.
        which : {"mean", "linear", "sd"}
            The scale of the response, or of the link if there is one. A term is on the second.
            "sd" gives the standard deviation of an observation.
        offset, exposure : float, array_like or str, optional
            Those of the new rows, or their columns in `exog`. As in statsmodels they are 0 and 1 by
            default, which gives a rate. With no `exog` they are those of the rows fitted.

        Returns
        -------
        ndarray or Series
            A Series if `exog` has an index.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", indy).fit()
        >>> fit.predict({"x": [10, 50]}, derivative=1).round(2).tolist()
        [1.09, 1.43]
        """
        if which == "sd" and term is None and not derivative:
            return self._sd(exog, extrapolate, offset=offset, exposure=exposure)
        points, index, term = self._fit.points(exog, derivative, extrapolate, term)
        link = self._link(which, points, term)
        shift = self._offset(exog, points, index, term, offset=offset, exposure=exposure)
        values = link.mean(prediction.predict(self._estimate, points, term) + shift)
        return values if index is None or exog is None else pd.Series(values, index)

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
        """Evaluate the fit or a derivative, with standard errors and intervals.

        Parameters
        ----------
        exog, derivative, extrapolate, term, which, offset, exposure
            As in `predict`.
        post_selection : bool
            Allow for the search that chose the knots, degree or smoothness; see `resample`.
        weights : float or array_like, optional
            Weights of new observations, for their intervals. By default 1, or those of the
            rows fitted.
        average, total : bool
            Give one row: the mean of the predictions, or their sum.
        agg_weights : array_like or str, optional
            They multiply the predictions first. As in statsmodels they are not scaled, so for a
            weighted mean give weights whose own mean is one.

        Returns
        -------
        Prediction or Total
            Its ``summary_frame`` has statsmodels' columns.

        Notes
        -----
        The intervals are pointwise. Those of a penalised fit hold on average along the curve. See
        :doc:`/docs/after-selection` for simultaneous bands, and for the allowance for a search.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", indy).fit()
        >>> fit.get_prediction({"x": [40]}).summary_frame().round(1)
            mean  mean_se  mean_ci_lower  mean_ci_upper  obs_ci_lower  obs_ci_upper
        0  125.5      0.6          124.3          126.8         119.1         132.0
        """
        points, index, term = self._fit.points(exog, derivative, extrapolate, term)
        fit, uncertainty = self._fit, self._fit.uncertainty(post_selection)
        if post_selection and term is None:
            points = with_dropped_inputs(fit, points, exog, derivative)
            uncertainty = fit.uncertainty(post_selection, points.inputs)
        link = self._link(which, points, term)
        shift = self._offset(exog, points, index, term, offset=offset, exposure=exposure)
        if shares := self._shares(exog, points, index, average, total, agg_weights):
            means = LinearisedMeans.of(fit.estimate, points, term, link, shift)
            return total_of(fit, uncertainty, means, None, shares)
        asked = AskedRows(points, index, shift, weights)
        if weights is None and exog is None:
            weights = fit.spec.problem.sample.variance_weights
        precisions = self._weights(exog, points, index, weights) / variance_ratios(fit, points)
        noise = fit.noise if fit.spec.link.known_noise else None
        group_variance = 0.0 if term else new_group_variance(fit, points)
        found = Prediction(
            fit.estimate,
            uncertainty,
            points,
            term,
            noise,
            precisions,
            index,
            link,
            shift,
            group_variance,
        )
        if which == "mean" and term is None and not points.by:
            return found._with_new_rows(self._new_rows(exog, asked, uncertainty))
        return found

    def _shares(
        self, exog: Any, points: Points, index: Any, average: bool, total: bool, agg_weights: Any
    ) -> Shares | None:
        """Return what each row counts for in an average or a total, if one is asked for."""
        if isinstance(agg_weights, str):
            table = self._fit.spec.table if exog is None else exog
            agg_weights = column_of(as_table(table), agg_weights, "agg_weights")
        if agg_weights is not None and index is not None and (exog is None or is_labelled(exog)):
            agg_weights = matched(agg_weights, index, slice(None), "agg_weights")
        return Shares.of(points.count, average, total, agg_weights)

    def integral(
        self,
        a: Any = None,
        b: Any = None,
        *,
        extrapolate: str = "extend",
        term: str | None = None,
        at: Any = None,
        reference: Any = None,
        post_selection: bool = False,
    ) -> Integral:
        """Integrate the curve.

        Parameters
        ----------
        a, b : float or date, optional
            The limits; by default the bounds, or the data's ends if those are wider. Where x is a
            transform of one column, they and the integral are in that column.
        extrapolate, term, post_selection
            As in `get_prediction`.
        at : dict, optional
            Values of other columns, as in `slopes`.
        reference : dict, optional
            Another group, as in ``{"group": "a"}``. The curve is then the difference from that
            group's, on the scale of the link.

        Returns
        -------
        Integral
            With ``estimate``, ``se`` and ``conf_int()``.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ rcs(x, 3)", indy).fit()
        >>> fit.integral(10, 20).conf_int().round()
        array([936., 959.])
        """
        design = self._estimate.design
        if self._estimate.loss.is_hazard and reference is None:
            raise NotApplicableError(
                "A log hazard has no level to integrate; for the area under a survival curve use "
                "restricted_mean."
            )
        if at is None and reference is None:
            functional = integral_of(self._fit, term, a, b, extrapolate)
        else:
            section = section_of(self._fit, term, at, reference, post_selection)
            functional = integral_along(section, a, b, extrapolate)
        area = float(self._estimate.values(functional(design))[0])
        df = self._estimate.df_student
        if np.isnan(area):
            return Integral(area, np.nan, df)
        (se,), (shift,) = self._fit.uncertainty(post_selection).errors(functional)
        return Integral(area, float(se), df, _shift=float(shift))
