"""Where a curve peaks, and where it crosses a level. Intervals come from inverting a test."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from ..core.checks import Faults, generator, listing, show
from ..core.errors import AssumptionWarning, NotApplicableError, warn
from ..core.types import Array, BoolArray, IntArray
from ..inference.contrasts import quantile
from ..inference.uncertainty import AfterSelection, Functional, largest_error
from .ratios import ratio_unit
from .section import Section

# Given the numbers of some roots and a row of trial places for each, marks the places rejected.
Rejects = Callable[[IntArray, Array], BoolArray]
# Places tried at a time. Three such cuts of a grid's step leave 1e-8 of the range.
_TRIED, _CUTS = 64, 3
# Places on each flank with which a peak is compared.
_FLANK = 8


def _limits(section: Section, rejects: Rejects, edges: Array, alpha: float) -> Array:
    """Return confidence limits: the last places on either side of each root not rejected."""
    grid, count, steps = section.grid, edges.shape[1], np.arange(_TRIED)
    inside, outside = edges.flatten(), np.full(edges.size, np.nan)
    sides = np.repeat([-1, 1], count)

    def advance(chosen: IntArray, tried: Array) -> None:
        out = rejects(chosen % count, tried).reshape(tried.shape)
        each, first = np.arange(chosen.size), np.where(out.any(axis=1), out.argmax(axis=1), _TRIED)
        path = np.column_stack([inside[chosen], tried, outside[chosen]])
        inside[chosen], outside[chosen] = path[each, first], path[each, first + 1]

    ahead = np.where(sides > 0, grid.searchsorted(inside, "right"), grid.searchsorted(inside) - 1)
    while (going := np.flatnonzero(np.isnan(outside) & (ahead >= 0) & (ahead < grid.size))).size:
        advance(going, grid.take(ahead[going, None] + sides[going, None] * steps, mode="clip"))
        ahead += sides * _TRIED
    stopped = np.flatnonzero(np.isfinite(outside))
    for _ in range(_CUTS if stopped.size else 0):
        advance(stopped, np.linspace(inside[stopped], outside[stopped], _TRIED + 2).T[:, 1:-1])
    if not section.fit.estimate.df_resid > 1e-9:
        return np.full(edges.shape, np.nan)
    return _widened_at_breaks(section, edges, inside.reshape(edges.shape), alpha)


def _widened_at_breaks(section: Section, edges: Array, limits: Array, alpha: float) -> Array:
    """Widen the limits of an answer that lies on a kink or a jump whose place was estimated."""
    tolerance = 1e-9 * np.ptp(section.breaks)
    if not (np.abs(edges[..., None] - section.kinks) <= tolerance).any():
        return limits
    for place, lower, upper in section.fit.break_intervals(section.margin, alpha):
        on = (np.abs(edges - place) <= tolerance).any(axis=0)
        limits[:, on] = np.fmin(limits[0, on], lower), np.fmax(limits[1, on], upper)
    return limits


def _table(section: Section, u: Array, limits: Array, **columns: Any) -> pd.DataFrame:
    x = section.shown(u)
    lower, upper = np.sort([section.shown(limit) for limit in limits], axis=0)
    places = {"x": x, "lower": lower, "upper": upper}
    table = pd.DataFrame(
        {name: section.axis.restore(values) for name, values in places.items()} | columns
    )
    return table.iloc[np.argsort(x, kind="stable")].reset_index(drop=True)


def _monotone_pieces(section: Section) -> tuple[Array, Array]:
    """Return places between which the curve is monotone, and its values there."""
    breaks = section.breaks
    u = np.unique([*breaks[:-1], *section.before(breaks[1:]), *section.roots(derivative=1)])
    values = section.values(u)
    u, values = u[np.isfinite(values)], values[np.isfinite(values)]
    return np.ravel(section.turns[:, None] + u), np.tile(values, section.turns.size)


def rise_critical_value(section: Section, alpha: float, df: float | None) -> float:
    """Return the simultaneous critical value for the differences f(b) - f(a), over all a and b."""
    count = int(np.clip(6 * section.fit.estimate.edf, 32, 256))
    u = np.quantile(section.grid[section.grid >= section.breaks[0]], np.linspace(0, 1, count))
    root = section.uncertainty.root(section.rows(u))
    rises = np.vstack([root[lag:] - root[:-lag] for lag in 2 ** np.arange(int(np.log2(count)))])
    return largest_error(section.uncertainty, rises, alpha, df, generator(None))


def _on_chosen_kink(section: Section, places: Array) -> BoolArray:
    """Mark the places at a kink that a search chose, and to which it gave no interval."""
    fit = section.fit
    placed = fit.estimate.tangent or fit.outcome.details.breaks is not None
    chosen = bool(fit.outcome.path and fit.outcome.path.chose and not placed)
    near = np.abs(places[:, None] - section.kinks) <= 1e-9 * np.ptp(section.breaks)
    return np.asarray(near.any(axis=1) & chosen)


def _warn_at_seam(section: Section, places: Array) -> None:
    space = section.margin.space
    at_seam = np.abs(places[:, None] - space.bounds) <= 1e-9 * space.length
    if space.seam is not None and space.seam <= 0 and at_seam.any():
        warn(
            "A peak or a trough lies on the corner where the bounds meet, which the data did not "
            "place, so its interval means little; use other bounds, or a higher degree.",
            AssumptionWarning,
        )


def _peak_location_error(section: Section, bases: Array, sign: float) -> float:
    """Return the root mean square by which the refits miss the true peak between two bases."""
    if not isinstance(errors := section.uncertainty, AfterSelection):
        warn(
            "A peak or a trough lies on a knot that the data chose, and its interval takes that "
            "knot as known; pass post_selection=True, or use fit_free_knots.",
            AssumptionWarning,
        )
        return 0.0
    u = np.linspace(bases[0], bases[1], _TRIED * _FLANK)
    true, found = (
        u[np.argmax(sign * curves, axis=0)] for curves in errors.refits.values(section.rows(u))
    )
    return float(np.sqrt(np.mean((found - true) ** 2)))


def extrema(section: Section, alpha: float) -> pd.DataFrame:
    """List the peaks from which the curve falls significantly on both sides, and such troughs."""
    (u, values), rounding = _monotone_pieces(section), section.rounding
    steps = np.diff(values, prepend=values[:1])
    heights, parts = np.cumsum(np.where(np.abs(steps) > rounding, steps, 0)), []
    for sign in (1, -1):
        peaks = signal.find_peaks(sign * heights, prominence=0, plateau_size=1)[1]
        names = "left_edges", "right_edges", "left_bases", "right_bases"
        parts.append([*(u[peaks[name]] for name in names), np.full(peaks[names[0]].size, sign)])
    table = np.hstack(parts)
    middle = table[:2].mean(axis=0)
    # A periodic curve was followed for three periods, and only the middle one is kept.
    low, high = section.before(section.breaks[0]), section.before(section.breaks[-1])
    table = table[:, (middle >= low) & (middle < high)]
    edges, bases, signs = table[:2], table[2:4], table[4]
    if not signs.size:
        return _table(section, signs, edges, kind=signs.astype(str), value=signs)

    flanks = np.linspace(edges, bases, _FLANK + 1, axis=-1)[..., 1:]
    falls = section.answers(section.rises(flanks, edges[..., None]))
    simultaneous = rise_critical_value(section, alpha, falls.df)
    uncertain = np.reshape(falls.excess(0, simultaneous) <= rounding, flanks.shape)
    supported = ~uncertain.all(axis=2).any(axis=0)
    edges, bases, signs = edges[:, supported], bases[:, supported], signs[supported]
    places, pointwise = edges.mean(axis=0), quantile(alpha, falls.df)

    def rejects(chosen: IntArray, tried: Array) -> BoolArray:
        # A slope of zero says nothing beyond a jump, or on a level far below the peak.
        slope = section.answers(section.rows(tried, 1)).excess(0, pointwise)
        fall = section.answers(section.rises(tried, places[chosen, None])).excess(0, simultaneous)
        return np.asarray((slope > rounding / np.ptp(section.breaks)) | (fall > rounding))

    limits = _limits(section, rejects, edges, alpha)
    for peak in np.flatnonzero(_on_chosen_kink(section, places)):
        half_width = pointwise * _peak_location_error(section, bases[:, peak], signs[peak])
        lower, upper = np.clip(places[peak] + half_width * np.array([-1, 1]), *bases[:, peak])
        limits[:, peak] = min(limits[0, peak], lower), max(limits[1, peak], upper)
    _warn_at_seam(section, places)
    values, link = section.values(places), section.fit.spec.link.function
    if section.term is None and not section.is_relative:
        values, signs = link.inverse(values), signs * np.sign(link.inverse_deriv(values))
    return _table(section, places, limits, kind=np.where(signs > 0, "max", "min"), value=values)


def _linear_level(
    section: Section,
    level: Any,
    relative: bool,
    which: str | None,
    exponentiate: bool,
    logged: bool | None,
) -> float:
    """Return a level on the scale of the link, or infinity if the curve can never have it."""
    link, response = section.fit.spec.link, section.fit.spec.response
    with Faults() as faults:
        real = isinstance(level, Real) and np.isfinite(float(level))
        faults.require(real, f"level is {show(level)}; give one finite number.")
        faults.choice("which", which or "mean", ("mean", "linear"))
        faults.flag("exponentiate", exponentiate)
        faults.require(relative or not exponentiate, "exponentiate needs a reference.")
        faults.require(
            which != "mean" or link.is_identity or not (relative or section.term),
            'A term or a difference has no mean; drop which="mean", and for a ratio pass '
            "exponentiate=True.",
        )
        faults.require(
            relative or not section.left_out,
            f"The height of the curve depends on {listing(section.left_out)}; give their values "
            "in at=, or measure it from a reference=, or pass term=.",
        )
    if section.fit.estimate.loss.is_hazard and not relative:
        raise NotApplicableError(
            "A hazard has no level to cross; pass reference=, for a hazard ratio."
        )
    if not (relative or link.has_level):
        warn(f"The level of the {response} is arbitrary; pass reference=.", AssumptionWarning)
    if exponentiate:
        unit = ratio_unit(link, response, logged)
        return float(np.log(level) / unit) if level > 0 else np.inf
    if relative or section.term or which == "linear":
        return float(level)
    with np.errstate(all="ignore"):
        linear = float(link.function(np.array([float(level)]))[0])
        return linear if np.isclose(link.function.inverse(linear), level, 1e-9, 0) else np.inf


def crossings(
    section: Section,
    level: Any,
    reference: Any,
    which: str | None,
    exponentiate: bool,
    logged: bool | None,
    alpha: float,
) -> pd.DataFrame:
    """List the places where the curve meets a level, jumps across it, or starts to run along it."""
    is_relative = reference is not None or section.is_relative
    level = _linear_level(section, level, is_relative, which, exponentiate, logged)
    rows: Callable[[Array], Functional] = section.rows
    reference_level = 0.0
    if reference is not None:
        start = section.place(reference, "reference")
        rows, reference_level = partial(section.rises, start), section.values(start)[0]
    target, breaks, rounding = level + reference_level, section.breaks, section.rounding
    left, right = (section.values(side) - target for side in (section.before(breaks), breaks))
    left[0] = left[0] if section.turns.size > 1 else right[0]
    meets = (left * right < 0) | ((np.abs(left) <= rounding) | (np.abs(right) <= rounding))
    # A piece that runs along the level is listed once, by its start.
    meets[1:] &= ~(np.abs(section.values((breaks[1:] + breaks[:-1]) / 2) - target) <= rounding)
    if np.isfinite(target):
        u = np.sort(np.append(breaks[meets], section.roots(target)))
    else:
        u = breaks[:0]
    u = u[np.diff(u, prepend=-np.inf) > 1e-7 * np.ptp(breaks)]
    u = u[u < section.before(breaks[-1])] if section.turns.size > 1 else u

    def rejects(chosen: IntArray, tried: Array) -> BoolArray:
        found = section.answers(rows(tried))
        return np.asarray(found.excess(level, quantile(alpha, found.df)) > rounding)

    return _table(section, u, _limits(section, rejects, np.array([u, u]), alpha))
