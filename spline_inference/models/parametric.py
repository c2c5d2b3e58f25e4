"""Curves in two or more dimensions, which may loop or close."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..basis.placement import SpaceOptions
from ..core.axis import as_numbers
from ..core.checks import Faults, generator, show
from ..core.errors import InputError
from ..core.frames import as_pandas, index_of
from ..core.provenance import recorded, spell_call
from ..core.sample import Sample, screen
from ..core.types import Array
from ..fitting import sources
from ..fitting.fit import Fit
from ..formula.builder import FormulaBuilder
from ..formula.reader import as_table
from ..formula.scope import caller_names
from ..results.parametric import ParametricResults
from ..results.spline import SplineResults
from ..selection.backward import BackwardElimination
from ..selection.joint import JointElimination
from ..selection.procedure import GivenKnots
from ..selection.rule import Rule
from .ols import SplineOLS

__all__ = ["ParametricSpline"]
_GIVEN = "the parameter"
# The power of the distance between neighbours by which the parameter advances.
_POWERS = {"uniform": 0.0, "chord": 1.0, "centripetal": 0.5}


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

    Notes
    -----
    The coordinates share their knots. Standard errors treat the parameter as known. See
    :doc:`/docs/quantiles-and-curves`.

    References
    ----------
    Smith, P. L. (1982). Fitting multidimensional splines using statistical variable selection
    techniques. Final report, NASA grant NAG-1-223.

    Examples
    --------
    >>> import numpy as np
    >>> import spline_inference as si
    >>> angle = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    >>> ring = np.c_[np.cos(angle), np.sin(angle)].round(1)
    >>> si.ParametricSpline(ring, closed=True, knots=5).fit().predict([0]).round(1)[0, 0].item()
    1.0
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
        self._call = spell_call("ParametricSpline", "points", **given_options)
        names, sample = _read_points(points, parameter, closed, weights, missing)
        table = np.column_stack([sample.inputs[name] for name in names])
        given = not isinstance(parameter, str)
        t = (
            sample.inputs[_GIVEN]
            if given
            else _parameter_from_distances(table, _POWERS[parameter], closed)
        )
        bounds: Any = None if given else (0, 1)
        if given and closed and t.size > 1 and not _ends_at_start(table):
            # The way back to the first point takes one mean step.
            bounds = t.min(), t.max() + np.ptp(t) / (t.size - 1)
        options = SpaceOptions(knots, degree, continuity, bounds, placement, periodic=closed)
        self._axes = []
        for name, values in zip(names, table.T, strict=True):
            spec = sources.from_arrays(
                ParametricSpline, values, t, sample.weights, "raise", options, (name, "t")
            )
            rows = replace(spec.problem.sample, index=sample.index, used=sample.used)
            spec = replace(
                spec, problem=spec.problem.with_rows(rows), labelled=rows.index is not None
            )
            self._axes.append(spec)
        self._design = self._axes[0].search_design()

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

        Returns
        -------
        ParametricSpline

        Examples
        --------
        >>> import spline_inference as si
        >>> wing = si.datasets.load("naca0012")
        >>> run = wing[wing.grit == 80]
        >>> si.ParametricSpline.from_formula("cd + cl", run, knots=3).fit().params.columns.tolist()
        ['cd', 'cl']
        """
        table = as_table(data)
        builder = FormulaBuilder(f"I(0) ~ {formula}", table, caller_names(1))
        points = pd.DataFrame(builder.values, table.index)
        return cls(
            points, weights=builder.by_row(weights, "weights"), **{"missing": "drop", **options}
        )

    @classmethod
    def _restore(cls, record: dict[str, Any], scope: Mapping[str, Any] | None) -> Any:
        if "coordinates" not in record:
            return SplineOLS._restore(record, scope)
        return ParametricResults(
            [SplineOLS._restore(entry, scope) for entry in record["coordinates"]]
        )

    @recorded
    def fit(
        self, *, cov_type: str = "nonrobust", cov_kwds: Any = None, use_t: bool | None = None
    ) -> ParametricResults:
        """Fit with all the knots.

        Parameters
        ----------
        cov_type, cov_kwds, use_t
            As in `SplineOLS.fit`.

        Returns
        -------
        ParametricResults

        Examples
        --------
        >>> import numpy as np
        >>> import spline_inference as si
        >>> angle = np.linspace(0, 2 * np.pi, 60, endpoint=False)
        >>> ring = np.c_[np.cos(angle), np.sin(angle)].round(1)
        >>> si.ParametricSpline(ring, closed=True, knots=5).fit().edf
        6.0
        """
        cov = self._axes[0].cov_type(cov_type, cov_kwds, use_t)
        models = map(SplineOLS._of, self._axes)
        return ParametricResults([model._run(GivenKnots(), cov, self._design) for model in models])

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
        variance.

        Parameters
        ----------
        f_remove, alpha, criterion, cov_type, cov_kwds, use_t
            As in `SplineOLS.fit_backward`.

        Returns
        -------
        ParametricResults

        Examples
        --------
        >>> import numpy as np
        >>> import spline_inference as si
        >>> angle = np.linspace(0, 2 * np.pi, 60, endpoint=False)
        >>> ring = np.c_[np.cos(angle), np.sin(angle)].round(1)
        >>> si.ParametricSpline(ring, parameter="uniform", closed=True).fit_backward().knots.size
        4
        """
        rule = Rule.parse("f_remove", f_remove, alpha, criterion)
        axes = self._axes
        pool = self._design
        if rule.by == "sure":
            rule = replace(rule, sigma2=float(np.mean([a.problem.rough_scale(pool) for a in axes])))
        cov = axes[0].cov_type(cov_type, cov_kwds, use_t)
        fits: list[Fit] = []
        for spec in axes:
            others = [other.problem.sample.endog for other in axes if other is not spec]
            procedure = JointElimination(BackwardElimination(rule, cov), others)
            if not fits:
                found = procedure.run(spec.problem, pool, rng=generator(None))
            else:  # The search is the same from every coordinate.
                found = replace(found, estimate=spec.problem.fit(found.estimate.design))
            fits.append(Fit.of(spec, procedure, pool, found, cov))
        return ParametricResults([SplineResults(SplineOLS._of(fit.spec), fit) for fit in fits])


def _read_points(
    points: Any, parameter: Any, closed: Any, weights: Any, missing: str
) -> tuple[list[str], Sample]:
    points = as_pandas(points)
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


def _ends_at_start(table: Array) -> bool:
    """Whether the last point repeats the first, to rounding."""
    return bool(np.abs(table[-1] - table[0]).max() <= 1e-9 * np.ptp(table, axis=0).max())


def _parameter_from_distances(table: Array, power: float, closed: bool) -> Array:
    distances = np.linalg.norm(np.diff(table, axis=0, append=table[:1]), axis=1)
    if not distances.any():
        raise InputError("The points are all the same; a curve needs several distinct ones.")
    steps = distances**power
    # The last step leads back to the first point, and counts only if it closes the curve.
    if not closed or _ends_at_start(table):
        steps[-1] = 0
    travelled = np.cumsum(steps)
    return np.append(0, travelled[:-1] / travelled[-1])
