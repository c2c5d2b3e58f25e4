"""The rows of a family, pooled along a variable so that a plot shows shares or rates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.axis import Axis
from ...core.sample import Sample
from ...core.types import Array
from ...fitting.fit import Fit
from ...solve.families import DiscreteFamily, Family
from . import canvas

# A point says little with fewer events, and more pools than this would only crowd the curve.
_EVENTS, _POOLS = 10, (5, 30)
_STEPS = 4
_MOST_BARS = 100  # For single rows, whose trials or exposures differ.


def _pools(fit: Fit, x: Array, y: Array, weights: Array) -> Any:
    """Return each row's pool. Rows that have events enough, or no zeros to hide, stand alone."""
    assert fit.family is not None
    events = float(np.count_nonzero(y))
    if isinstance(fit.family, DiscreteFamily):  # Of a share, the rarer outcome counts.
        events = min(float(weights @ np.abs(y - edge)) for edge in fit.family.edges)
    places, codes = np.unique(x, return_inverse=True)
    if not fit.family.edges or (np.mean((y == 0) | (y == 1)) < 0.05 and events >= _EVENTS * y.size):
        return np.arange(y.size)
    count = int(np.clip(events // _EVENTS, *_POOLS))
    if places.size <= 1.5 * count:
        return codes
    totals = np.bincount(codes, weights)
    shares = (np.cumsum(totals) - totals / 2) / totals.sum()
    return np.unique((shares * count).astype(int), return_inverse=True)[1][codes]


def _shifts(family: Family, rows: Sample, eta: Array, codes: Any, steps: Array) -> Array:
    """Return each pool's fitted shift of the predictor, where one scoring step overshoots it."""
    shifts = np.clip(steps, -1, 1)
    for _ in range(_STEPS):
        working = family.linearised(rows, eta + shifts[codes])
        score = np.bincount(codes, working.weights * working.residuals)
        shifts += np.clip(score / np.bincount(codes, working.weights), -1, 1)
    return np.where(np.abs(shifts) < np.abs(steps), shifts, steps)


def draw_pooled(
    ax: Any,
    fit: Fit,
    x: Array,
    axis: Axis,
    curve: Array | None,
    rows: Any = ...,
    divisor: Any = 1.0,
    **style: Any,
) -> None:
    """Draw the means of y at no offset, or else partial residuals round a `curve` at these rows."""
    family, sample, link = fit.family, fit.spec.observed.take(rows), fit.spec.link
    assert family is not None
    eta, prior = fit.predictor[rows], sample.full_weights
    codes = _pools(fit, x, sample.endog, prior)
    working = family.linearised(sample, eta)
    shown: Callable[[Array], Array]
    if curve is None and (link.is_log or not np.any(sample.offset)):
        exposure = np.exp(sample.offset)
        weights, heights = prior * exposure, sample.endog / exposure
        variances = prior * family.variance(family.mean(sample, eta))
        shown = np.asarray
    else:
        weights = variances = working.weights * divisor**2
        heights = (eta if curve is None else curve) + working.residuals / divisor
        shown = link.mean if curve is None else np.asarray
    places = np.bincount(codes, prior * x) / np.bincount(codes, prior)
    totals = np.bincount(codes, weights)
    means = np.bincount(codes, weights * heights) / totals
    unequal = (
        isinstance(family, DiscreteFamily)
        and x.size <= _MOST_BARS
        and np.ptp(prior * np.exp(sample.offset))
    )
    if totals.size == x.size and not unequal:
        canvas.cloud(ax, places, shown(means), axis, **style)
        return
    if curve is not None and np.ndim(divisor) == 0:
        steps = np.bincount(codes, weights * working.residuals) / totals
        means += (_shifts(family, sample, eta, codes, steps) - steps) / divisor
    half = 1.96 * np.sqrt(fit.estimate.scale * np.bincount(codes, variances)) / totals
    limits = shown(np.array([means - half, means + half]))
    color = style.get("color", canvas.ink())
    # On the scale of the link, the bar of a pool with hardly any events would dwarf the rest.
    room = np.ptp(means) / 2 + np.median(half)
    if curve is None:
        limits = in_view = family.possible(limits)
    else:
        in_view = np.clip(limits, means.min() - room, means.max() + room)
    with canvas.scaled_to(ax, canvas.shown(axis, places), in_view):
        ax.vlines(canvas.shown(axis, places), *limits, color=color, alpha=0.35, lw=1)
    label = None if style or totals.size == x.size else "pooled rows"
    ax.scatter(canvas.shown(axis, places), shown(means), 16, color, alpha=0.8, lw=0, label=label)
