"""Curves in two or more dimensions, which may loop or close."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..core.axis import as_numbers
from ..core.checks import Faults, show
from ..core.errors import InputError
from ..core.provenance import recorded, spell_options
from ..core.sample import Sample, index_of, screen
from ..core.types import Array
from ..formula.builder import FormulaBuilder, caller_names
from ..formula.reader import as_table
from ..inference.sandwich import ErrorModel
from ..resampling.searches import JointSearch
from ..results.parametric import ParametricResults
from ..results.selection import Selection
from ..results.spline import SplineResults
from ..selection.joint import eliminate_jointly
from ..selection.path import SearchPath
from ..selection.rule import Rule
from .ols import SplineOLS

# The power of the distance between neighbours by which the parameter advances.
_GIVEN = "the parameter"
_POWERS = {"uniform": 0.0, "chord": 1.0, "centripetal": 0.5}


class Coordinate(SplineOLS):
    title = "ParametricSpline"


class ParametricSpline:
    """A curve through ordered points: each coordinate is a spline in one parameter.

    Parameters
    ----------
    points : array_like or DataFrame
        A row for each point, in order along the curve, and two or more columns.
    parameter : {"chord", "centripetal", "uniform"} or array_like
        The parameter runs from 0 to 1, advancing by the distance between neighbours, by its
        root, or evenly. Or give each point's own, such as its time.
    closed : bool
        Join the last point to the first, smoothly.
    knots : sequence or int, optional
        In the parameter. By default up to 19.
    degree, continuity, placement, weights, missing
        As in `SplineOLS`.
    """

    def __init__(
        self,
        points: Any,
        *,
        parameter: Any = "chord",
        closed: bool = False,
        knots: Any = None,
        degree: int = 3,
        continuity: Any = None,
        placement: str = "quantile",
        weights: Any = None,
        missing: str = "raise",
    ) -> None:
        given_options = {"parameter": parameter, "closed": closed, "knots": knots, "degree": degree}
        self.call = f"ParametricSpline({', '.join(['points', *spell_options(given_options)])})"
        names, sample = _read_points(points, parameter, closed, weights, missing)
        table = np.column_stack([sample.inputs[name] for name in names])
        given = not isinstance(parameter, str)
        t = sample.inputs[_GIVEN] if given else _advance(table, _POWERS[parameter], closed)
        bounds: Any = None if given else (0, 1)
        if given and closed and t.size > 1 and not _returns(table):
            # The way back to the first point takes one mean step.
            bounds = t.min(), t.max() + np.ptp(t) / (t.size - 1)
        options = {"degree": degree, "continuity": continuity, "placement": placement}
        options |= {"bounds": bounds, "periodic": closed, "knots": knots}
        self._axes = []
        for name, values in zip(names, table.T, strict=True):
            y, x = (v if sample.index is None else pd.Series(v, sample.index) for v in (values, t))
            axis = Coordinate.named(y, x, name, "t", weights=sample.weights, **options)
            axis.problem.source = replace(axis.problem.source.whole(), used=sample.used)
            self._axes.append(axis)
        self.design = self._axes[0].pool()

    @classmethod
    def from_formula(cls, formula: str, data: Any, *, weights: Any = None, **options: Any) -> Self:
        """Build the model from coordinates joined by plus signs, as in ``"east + north"``.

        Parameters
        ----------
        formula : str
            Columns, or expressions of them.
        data, weights
            As in `SplineOLS.from_formula`.
        **options
            The constructor's other options.
        """
        table = as_table(data)
        builder = FormulaBuilder(f"I(0) ~ {formula}", table, caller_names(1))
        points = pd.DataFrame(builder.values, table.index)
        return cls(points, weights=builder.weights(weights), **{"missing": "drop", **options})

    def _results(
        self, design: Design, errors: ErrorModel, path: SearchPath | None, rule: Rule | None = None
    ) -> ParametricResults:
        fits = [axis.least_squares(SplineResults, design, errors, path) for axis in self._axes]
        for axis, fit in zip(self._axes, fits if rule else [], strict=False):
            assert rule is not None
            others = [other.problem for other in self._axes if other is not axis]
            fit.search = JointSearch(axis.problem, self.design, others, rule, errors)
        return ParametricResults(fits, Selection(path) if path else None)

    @recorded
    def fit(
        self, *, cov_type: str = "nonrobust", cov_kwds: Any = None, use_t: bool | None = None
    ) -> ParametricResults:
        """Fit with all the knots. The options are those of `SplineOLS.fit`."""
        return self._results(
            self.design, self._axes[0].error_model(cov_type, cov_kwds, use_t), None
        )

    @recorded
    def fit_backward(
        self,
        *,
        f_remove: float | None = None,
        alpha: float | None = None,
        criterion: str | None = None,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
    ) -> ParametricResults:
        """Eliminate knots from all the coordinates together.

        Each F has a degree of freedom for each coordinate, and the coordinates share one error
        variance. The options are those of `SplineOLS.fit_backward`.
        """
        rule = Rule.parse("f_remove", f_remove, 8, alpha, criterion)
        if rule.by == "sure":
            rule = replace(rule, sigma2=float(np.mean([a.noise_variance() for a in self._axes])))
        errors = self._axes[0].error_model(cov_type, cov_kwds, use_t)
        samples = [axis.problem.source.whole() for axis in self._axes]
        design, path = eliminate_jointly(samples, self.design, rule, errors)
        return self._results(design, errors, path, rule)


def _read_points(
    points: Any, parameter: Any, closed: Any, weights: Any, missing: str
) -> tuple[list[str], Sample]:
    try:
        table = points if isinstance(points, pd.DataFrame) else pd.DataFrame(points)
    except (ValueError, TypeError):
        table = pd.DataFrame()
    if table.shape[1] < 2 or table.shape[1] > len(table):
        raise InputError(
            f"points is {show(points)}; give a row for each point, and two or more columns."
        )
    labelled = isinstance(points, pd.DataFrame | dict) and table.columns.is_unique
    names = [str(name) if labelled else f"axis {at}" for at, name in enumerate(table.columns)]
    columns: dict[str, Any] = {}
    with Faults() as faults:
        faults.flag("closed", closed)
        given = [(name, table.iloc[:, at]) for at, name in enumerate(names)]
        if isinstance(parameter, str):
            faults.choice("parameter", parameter, _POWERS)
        else:
            given.append((_GIVEN, parameter))
        for name, values in given:
            columns[name] = None
            with faults.gathering():
                columns[name] = as_numbers(values, name)
        sample = screen(
            "points", np.zeros(len(table)), columns, weights, index_of(points), missing, faults
        )
    assert sample is not None
    return names, sample


def _returns(table: Array) -> bool:
    """Whether the last point repeats the first, to rounding."""
    return bool(np.abs(table[-1] - table[0]).max() <= 1e-9 * np.ptp(table, axis=0).max())


def _advance(table: Array, power: float, closed: bool) -> Array:
    distances = np.linalg.norm(np.diff(table, axis=0, append=table[:1]), axis=1)
    if not distances.any():
        raise InputError("The points are all the same; a curve needs several distinct ones.")
    steps = distances**power
    steps[-1] *= closed and not _returns(table)
    travelled = np.cumsum(steps)
    return np.append(0, travelled[:-1] / travelled[-1])
