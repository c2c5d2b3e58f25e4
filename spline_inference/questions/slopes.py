"""How fast a curve rises: on each segment, and on average between two places."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..basis.design import Design
from ..core.checks import Faults
from ..core.errors import InputError, NotApplicableError
from ..core.types import Array, Rows, scaled_rows
from ..formula.raw_column import RawColumn
from ..inference.answers import Answers
from ..inference.contrasts import quantile
from ..inference.prediction import Integral, check_reach
from .integrals import limits_of
from .section import Section


@dataclass(frozen=True)
class AverageSlope(Integral):
    """The rise of a fitted curve over its run. Dates and durations count in days.

    Attributes
    ----------
    estimate, se, pvalue : float
        The slope, its standard error, and the p-value of its being zero.
    """

    pvalue: float
    _log_unit: float | None = field(repr=False)

    def _percent(self, slopes: Any) -> Any:
        if self._log_unit is None:
            raise NotApplicableError(
                "A percent change needs a logged response or a log link; if you took logarithms "
                "yourself, pass logged=True."
            )
        return percent(slopes, self._log_unit)

    @property
    def percent_change(self) -> float:
        """The change of a logged response for a unit of x, in percent."""
        return float(self._percent(self.estimate))

    def percent_conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper limits of `percent_change`.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.
        """
        return np.asarray(self._percent(self.conf_int(alpha)))


def percent(slopes: Any, log_unit: float) -> Any:
    with np.errstate(over="ignore"):
        return 100 * np.expm1(log_unit * slopes)


def _log_unit(section: Section, logged: bool | None) -> float | None:
    with Faults() as faults:
        faults.flag("logged", logged or False)
    unit = section.fit.spec.link.log_unit(section.fit.spec.response)
    if logged is None:
        return unit
    return (unit or 1.0) if logged else None


def has_segments(section: Section) -> bool:
    """Whether it is a broken line, or a curve that is broken only where the data ask for it."""
    if not any(term.penalised for term in section.terms):
        return section.degree == 1
    return section.fit.outcome.details.breaks is not None


def _slope_rows(section: Section, design: Design) -> Rows:
    """Return the rows for each segment's rise over its run.

    A jump is no part of a slope, although a refit may have put one inside the segment.
    """
    starts, stops = section.edges[:-1], section.before(section.edges[1:])
    spaces = [margin.space for margin in design.margins if margin.key == section.margin.key]
    jumps = np.unique(np.concatenate([space.knots[space.continuity < 0] for space in spaces]))
    rises = section.rises(starts, stops)(design)
    within = (starts < jumps[:, None]) & (jumps[:, None] <= stops)
    if within.any():
        rises -= Rows(within.T * 1.0) @ section.rises(section.before(jumps), jumps)(design)
    return scaled_rows(1 / (section.shown(stops) - section.shown(starts)), rises)


def segment_slopes(section: Section) -> tuple[Array, Answers]:
    """Return the two ends of each segment in the user's column, and its slope."""
    found, ends = section.answers(partial(_slope_rows, section)), section.shown(section.edges)
    # A segment that is held level has a slope of exactly zero, with no error and no test.
    least = section.rounding / np.abs(np.diff(ends))
    values, se = (
        np.where(np.abs(array) <= least, 0.0, array) for array in (found.values, found.se)
    )
    return np.sort([ends[:-1], ends[1:]], axis=0), replace(found, values=values, se=se)


def slope_limits(section: Section, found: Answers, alpha: float) -> Array:
    """Return limits that also admit the slopes under any other knots that fit as well.

    As a knot nears the one x of an end segment, the change of slope there grows without limit. So
    that segment keeps one limit, and only if the sign of the change is sure.
    """
    estimate, limits = section.fit.estimate, found.limits(alpha)
    if estimate.tangent is None or not estimate.testable:
        return limits
    undetermined = np.isnan(found.se) & np.isfinite(found.values)
    limits[:, undetermined] = [[-np.inf], [np.inf]]
    multiplier, last = quantile(alpha, found.df), undetermined.size - 1
    for key, side in section.fit.outcome.details.loose_ends:
        if key != section.margin.key or not last:
            continue
        end, inner = (last, last - 1) if side else (0, 1)
        rows = _slope_rows(section, estimate.design)
        slope_and_change = sparse.vstack([rows[[end]], rows[[end]] - rows[[inner]]], "csr")
        slope, change = estimate.values(slope_and_change)
        slope_error, change_error = multiplier * estimate.se(slope_and_change)
        lower, upper = (
            (slope - slope_error, slope + slope_error) if undetermined[end] else limits[:, end]
        )
        limits[0, end] = lower if change > change_error else -np.inf
        limits[1, end] = upper if change < -change_error else np.inf
    return limits


def slopes(section: Section, alpha: float, logged: bool | None) -> pd.DataFrame:
    if not has_segments(section):
        raise NotApplicableError(
            f"The curve in {section.margin.key} is no broken line, so it has no segments; use "
            "average_slope(a, b), or get_prediction(derivative=1), or fit with degree=1."
        )
    ends, found = segment_slopes(section)
    (start, end), (lower, upper) = (
        map(section.axis.restore, ends),
        slope_limits(section, found, alpha),
    )
    table = pd.DataFrame({"start": start, "end": end, "slope": found.values, "se": found.se})
    table = table.assign(lower=lower, upper=upper, pvalue=found.pvalues)
    if unit := _log_unit(section, logged):
        table[["percent_change", "percent_lower", "percent_upper"]] = percent(
            table[["slope", "lower", "upper"]].to_numpy(), unit
        )
    return table.iloc[np.argsort(ends[0])].reset_index(drop=True)


def average_slope(
    section: Section, a: Any, b: Any, extrapolate: str, logged: bool | None
) -> AverageSlope:
    margin = section.margin
    raw = RawColumn.of(section.fit.spec.reader, margin)
    x = limits_of(margin, raw, a, b, extrapolate)
    if x[0] == x[1]:
        raise InputError(
            "a and b are equal; give two places, or use get_prediction(derivative=1) for one."
        )
    u = x if raw is None else raw.transformed(x)
    if np.isnan(u).any():
        raise InputError(f"{margin.key} does not exist at a or at b; give other limits.")
    check_reach([margin], {margin.key: u}, extrapolate)
    rise = section.rises(u[:1], u[1:], extrapolate)
    found = section.answers(rise / (x[1] - x[0]))
    slope, se, shift, pvalue = np.ravel(
        [found.values, found.se, found.shift, found.pvalues]
    ).tolist()
    return AverageSlope(slope, se, found.df, pvalue, _log_unit(section, logged), _shift=shift)
