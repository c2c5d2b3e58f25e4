"""The members of every fit that has a likelihood: its distribution at any rows."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.checks import Faults, generator, show
from ..core.errors import AssumptionWarning, InputError, warn
from ..core.types import Array
from ..formula.reader import as_rows, is_labelled
from ..inference.uncertainty import Uncertainty
from ..questions.distribution import Distribution, response_of
from ..report.figures import canvas
from ..report.figures.distributions import CENTILES, Sweep, draw_centiles
from ..solve.families.binomial import Binomial
from .common import FitResults
from .predictions import AskedRows


class DistributionResults(FitResults):
    """The fitted distribution of the response. It treats the estimates as known."""

    def _distribution(
        self, exog: Any, weights: Any = None, **shifts: Any
    ) -> tuple[Distribution, Any]:
        """Return the distribution at some rows, with their labels."""
        fit = self._fit
        points, index, _ = fit.points(exog, 0, "extend", None)
        has_offsets = fit.family is not None and fit.family_statistics().get("offsets")
        if has_offsets and exog is not None and all(value is None for value in shifts.values()):
            raise InputError(
                "The model has an offset or an exposure, and the distribution of new rows needs "
                "theirs; pass offset= or exposure=, as a column's name or as values."
            )
        offset = self._offset(exog, points, index, None, **shifts)
        weights = self._weights(exog, points, index, self._row_weights(exog, weights))
        return Distribution(fit, points, offset, weights), index

    def _row_weights(self, exog: Any, weights: Any) -> Any:
        """Return the weights given, else the fitted rows', or the trials that a table counts."""
        fit = self._fit
        if weights is not None:
            return weights
        if exog is None:
            return fit.spec.observed.variance_weights
        if not (isinstance(fit.family, Binomial) and fit.family_statistics().get("weighted")):
            return None
        table, counts = as_rows(exog), fit.spec.response.split(" + ")
        if len(counts) == 2 and table is not None and set(counts) <= set(table):
            return np.fmax(table[counts].sum(axis=1).to_numpy(float), 1)
        raise InputError(
            "The model counts trials, and the distribution of new rows needs theirs; pass weights= "
            "to quantiles, log_density, z_scores or get_prediction, as a column's name or values."
        )

    def _with_response(
        self, frame: Any, endog: Any, **options: Any
    ) -> tuple[Distribution, Array, Any]:
        if np.ndim(endog) == 2 and np.shape(endog)[1] == 2:
            options["weights"] = 1.0  # Its two columns give the trials.
        distribution, index = self._distribution(frame, **options)
        if frame is None and endog is None:
            return distribution, self._fit.spec.observed.endog, index
        y, trials = response_of(
            self._fit, frame, endog, index if frame is None or is_labelled(frame) else None
        )
        if y.size != distribution.points.count:
            raise InputError(f"endog has {y.size} values; give {distribution.points.count}.")
        if trials is not None:
            distribution = replace(distribution, weights=np.nan_to_num(trials, nan=1.0))
        return distribution, y, index

    def _sd(self, exog: Any, extrapolate: str, **shifts: Any) -> Any:
        points, index, _ = self._fit.points(exog, 0, extrapolate, None)
        weights = self._weights(exog, points, index, self._row_weights(exog, None))
        offset = self._offset(exog, points, index, None, **shifts)
        values = Distribution(self._fit, points, offset, weights).sd()
        return values if index is None or exog is None else pd.Series(values, index)

    def log_density(
        self,
        frame: Any = None,
        endog: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        """Return the log of each row's density, or of its probability if the response is discrete.

        Summed over rows that the fit has not seen, it compares any two models of one response.

        Parameters
        ----------
        frame : DataFrame, optional
            The rows, with their response. By default they are those that were fitted.
        endog : array_like, optional
            Their response, as the left side of the formula gives it, if the table lacks it.
        weights, offset, exposure : array_like or str, optional
            Those of the rows, as values or a column's name. A binomial weight counts the trials.

        Returns
        -------
        Series

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.log_density(indy.head(2)).round(1).tolist()
        [-3.2, -2.2]
        """
        options = {"weights": weights, "offset": offset, "exposure": exposure}
        distribution, y, index = self._with_response(frame, endog, **options)
        return _labelled(distribution.log_density(y), index, "log_density")

    def z_scores(
        self,
        frame: Any = None,
        endog: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
        seed: Any = None,
    ) -> Any:
        """Return the standard normal value that has the same centile as each row's response.

        Parameters
        ----------
        frame, endog, weights, offset, exposure
            As in `log_density`.
        seed : int or Generator, optional
            A discrete value covers a range of centiles, and gets one of them at random. The
            scores are then exactly normal if the model is right.

        Returns
        -------
        Series

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.z_scores({"x": [40], "speed": [130]}).round(1).tolist()
        [1.5]
        """
        options = {"weights": weights, "offset": offset, "exposure": exposure}
        distribution, y, index = self._with_response(frame, endog, **options)
        is_impossible = np.isneginf(distribution.log_density(y))
        if is_impossible.any():
            warn(
                f"{self._fit.spec.response} cannot be {show(y[is_impossible][0])} under this "
                f"distribution, so {is_impossible.sum():,} of the z-scores are NaN; correct those "
                "values.",
                AssumptionWarning,
            )
        scores = distribution.z_scores(np.where(is_impossible, np.nan, y), generator(seed))
        return _labelled(scores, index, "z_score")

    def quantiles(
        self,
        exog: Any = None,
        q: Any = CENTILES,
        *,
        weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """Return quantiles of the response at some rows.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            The rows. By default they are those that were fitted.
        q : float or list of float
            The levels, between 0 and 1.
        weights, offset, exposure
            As in `log_density`.

        Returns
        -------
        DataFrame
            A column for each level.

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> fit.quantiles({"x": [40]}, [0.05, 0.95]).round().values.tolist()
        [[120.0, 130.0]]
        """
        levels = read_quantile_levels(q)
        distribution, index = self._distribution(exog, weights, offset=offset, exposure=exposure)
        columns = [self._as_response(distribution.quantile(level)) for level in levels]
        return pd.DataFrame(dict(zip(levels, columns, strict=True)), index)

    def _as_response(self, values: Array) -> Any:
        return values

    def _new_rows(self, exog: Any, asked: AskedRows, uncertainty: Uncertainty) -> Any:
        if self._fit.family is None:
            return None
        return partial(self._limits_of_new_rows, exog, asked, uncertainty)

    def _limits_of_new_rows(
        self, exog: Any, asked: AskedRows, uncertainty: Uncertainty, alpha: float
    ) -> Any:
        given = self._row_weights(exog, asked.weights)
        weights = self._weights(exog, asked.points, asked.labels, given)
        distribution = Distribution(self._fit, asked.points, asked.offset, weights)
        return self._as_response(distribution.limits(uncertainty, alpha))

    def plot_centiles(
        self,
        variable: str | None = None,
        q: Any = CENTILES,
        *,
        at: Any = None,
        data: bool = True,
        ax: Any = None,
        fig: Any = None,
    ) -> Any:
        """Draw a fan of centiles along one variable.

        Parameters
        ----------
        variable : str, optional
            A column. By default it is that of the first spline.
        q : list of float
            The levels.
        at : dict, optional
            Values of the other columns. Those that it leaves out stand at their median, or at
            their commonest level.
        data : bool
            Show the rows too, if no other number moves the centiles.
        ax, fig : optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import spline_inference as si
        >>> indy = si.datasets.load("indy")
        >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
        >>> figure = fit.plot_centiles()
        """
        levels, sweep = sorted(read_quantile_levels(q)), Sweep.of(self._fit, variable, at)
        fig, (ax,) = canvas.axes_for(1, ax, fig)
        draw_centiles(ax, sweep, levels, data)
        return fig


def _labelled(values: Array, index: pd.Index | None, name: str) -> Any:
    return values if index is None else pd.Series(values, index, name=name)


def read_quantile_levels(q: Any) -> list[float]:
    levels = list(q) if np.iterable(q) and not isinstance(q, str) else [q]
    with Faults() as faults:
        faults.require(levels, "q is empty; give a level, such as 0.5.")
        for level in levels:
            faults.probability("q", level)
    return list(map(float, levels))
