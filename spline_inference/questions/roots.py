"""Where a curve peaks, and where it crosses a level. An interval is what a band cannot rule out."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from ..core.checks import Faults, generator, listing, show
from ..core.errors import InputError
from ..core.types import Array, BoolArray, IntArray
from ..inference.contrasts import quantile
from ..inference.uncertainty import largest_error
from .section import Section

# Which of some places, a row for each of some answers, the data rule out for that answer.
Rejects = Callable[[IntArray, Array], BoolArray]
# Places tried at a time. Three such cuts of a grid's step leave 1e-8 of the range.
_TRIED, _CUTS = 64, 3
# Places on each flank with which a peak is compared.
_FLANK = 8


def _limits(section: Section, rejects: Rejects, edges: Array, alpha: float) -> Array:
    """Walk outwards from the two edges of each answer, to the last place not ruled out."""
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
    return _with_breaks(section, edges, inside.reshape(edges.shape), alpha)


def _with_breaks(section: Section, edges: Array, limits: Array, alpha: float) -> Array:
    """Widen the limits of an answer that lies on a kink or a jump whose place was estimated."""
    tolerance = 1e-9 * np.ptp(section.breaks)
    knots = np.concatenate([own.space.knots[own.space.continuity <= 0] for own in section.margins])
    if not (np.abs(edges[..., None] - knots) <= tolerance).any():
        return limits
    for place, lower, upper in section.fit.break_intervals(section.margin, alpha):
        on = (np.abs(edges - place) <= tolerance).any(axis=0)
        limits[:, on] = np.fmin(limits[0, on], lower), np.fmax(limits[1, on], upper)
    return limits


def _table(section: Section, u: Array, limits: Array, **columns: Any) -> pd.DataFrame:
    x, (lower, upper) = section.shown(u), np.sort([section.shown(own) for own in limits], axis=0)
    places = {"x": x, "lower": lower, "upper": upper}
    table = pd.DataFrame(
        {name: section.axis.restore(own) for name, own in places.items()} | columns
    )
    return table.iloc[np.argsort(x, kind="stable")].reset_index(drop=True)


def _outline(section: Section) -> tuple[Array, Array]:
    """Return places between which the curve is monotone, and its values there."""
    breaks = section.breaks
    u = np.unique([*breaks[:-1], *section.before(breaks[1:]), *section.roots(derivative=1)])
    values = section.values(u)
    u, values = u[np.isfinite(values)], values[np.isfinite(values)]
    return np.ravel(section.turns[:, None] + u), np.tile(values, section.turns.size)


def _wiggle_multiplier(section: Section, alpha: float, df: float | None) -> float:
    """Return the quantile of the largest standardised error of a rise, between any two places."""
    count = int(np.clip(6 * section.fit.estimate.edf, 32, 256))
    u = np.quantile(section.grid[section.grid >= section.breaks[0]], np.linspace(0, 1, count))
    root = section.uncertainty.root(section.rows(u))
    rises = np.vstack([root[lag:] - root[:-lag] for lag in 2 ** np.arange(int(np.log2(count)))])
    return largest_error(section.uncertainty, rises, alpha, df, generator(None))


def extrema(section: Section, alpha: float) -> pd.DataFrame:
    """List the peaks from which the curve surely falls on both sides, before it is higher again."""
    (u, values), rounding = _outline(section), section.rounding
    steps = np.diff(values, prepend=values[:1])
    heights, parts = np.cumsum(np.where(np.abs(steps) > rounding, steps, 0)), []
    for sign in (1, -1):
        own = signal.find_peaks(sign * heights, prominence=0, plateau_size=1)[1]
        names = "left_edges", "right_edges", "left_bases", "right_bases"
        parts.append([*(u[own[name]] for name in names), np.full(own[names[0]].size, sign)])
    table = np.hstack(parts)
    middle = table[:2].mean(axis=0)
    table = table[
        :,
        (middle >= section.before(section.breaks[0]))
        & (middle < section.before(section.breaks[-1])),
    ]
    edges, bases, signs = table[:2], table[2:4], table[4]
    if not signs.size:
        return _table(section, signs, edges, kind=signs.astype(str), value=signs)

    flanks = np.linspace(edges, bases, _FLANK + 1, axis=-1)[..., 1:]
    falls = section.answers(section.rises(flanks, edges[..., None]))
    sure = _wiggle_multiplier(section, alpha, falls.df)
    doubted = np.reshape(falls.excess(0, sure) <= rounding, flanks.shape)
    supported = ~doubted.all(axis=2).any(axis=0)
    edges, signs = edges[:, supported], signs[supported]
    places, pointwise = edges.mean(axis=0), quantile(alpha, falls.df)

    def rejects(chosen: IntArray, tried: Array) -> BoolArray:
        # A slope of zero says nothing beyond a jump, or on a level far below the peak.
        slope = section.answers(section.rows(tried, 1)).excess(0, pointwise)
        fall = section.answers(section.rises(tried, places[chosen, None])).excess(0, sure)
        return np.asarray((slope > rounding / np.ptp(section.breaks)) | (fall > rounding))

    values, link = section.values(places), section.fit.spec.link.function
    if section.term is None:
        values, signs = link.inverse(values), signs * np.sign(link.inverse_deriv(values))
    limits = _limits(section, rejects, edges, alpha)
    return _table(section, places, limits, kind=np.where(signs > 0, "max", "min"), value=values)


def crossings(
    section: Section, level: Any, reference: Any, which: str, alpha: float
) -> pd.DataFrame:
    """List the places where the curve meets a level, jumps across it, or starts to run along it."""
    with Faults() as faults:
        real = isinstance(level, Real) and np.isfinite(float(level))
        faults.require(real, f"level is {show(level)}; give one finite number.")
        faults.choice("which", which, ("mean", "linear"))
    rows, own_level = section.rows, 0.0
    if reference is not None:
        start = section.place(reference, "reference")
        rows, own_level = partial(section.rises, start), section.values(start)[0]
    elif section.left_out:
        raise InputError(
            f"The height of the curve depends on {listing(section.left_out)}; give their values "
            "in at=, or measure it from a reference=, or pass term=."
        )
    elif which == "mean" and section.term is None:
        level = _on_the_link(section, level)
    target, breaks, rounding = level + own_level, section.breaks, section.rounding
    left, right = (section.values(own) - target for own in (section.before(breaks), breaks))
    left[0] = left[0] if section.turns.size > 1 else right[0]
    meets = (left * right < 0) | ((np.abs(left) <= rounding) | (np.abs(right) <= rounding))
    # A piece that runs along the level is listed once, by its start.
    meets[1:] &= ~(np.abs(section.values((breaks[1:] + breaks[:-1]) / 2) - target) <= rounding)
    u = (
        np.sort(np.append(breaks[meets], section.roots(target)))
        if np.isfinite(target)
        else breaks[:0]
    )
    u = u[np.diff(u, prepend=-np.inf) > 1e-7 * np.ptp(breaks)]
    u = u[u < section.before(breaks[-1])] if section.turns.size > 1 else u

    def rejects(chosen: IntArray, tried: Array) -> BoolArray:
        found = section.answers(rows(tried))
        return np.asarray(found.excess(level, quantile(alpha, found.df)) > rounding)

    return _table(section, u, _limits(section, rejects, np.array([u, u]), alpha))


def _on_the_link(section: Section, mean: float) -> float:
    """Return the linear predictor of a mean, or infinity if the link never gives it."""
    link = section.fit.spec.link.function
    with np.errstate(all="ignore"):
        level = float(link(np.array([float(mean)]))[0])
        return level if np.isclose(link.inverse(level), mean, 1e-9, 0) else np.inf
