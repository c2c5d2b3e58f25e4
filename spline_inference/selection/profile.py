"""Confidence intervals for free knots, from the profile of the residual sum."""

import numpy as np
from scipy import optimize

from ..basis.design import Design
from ..core.sample import Sample
from ..core.types import Array
from ..inference.contrasts import quantile
from ..inference.estimate import Estimate
from ..solve.moving import Landscape, Spaces
from .free import KnotSearch, knots_of, rearranged


def profile_limits(estimate: Estimate, sample: Sample, errors: Array, alpha: float) -> Array:
    """Return the outermost places at which each knot passes the likelihood-ratio test."""
    design: Design = estimate.design
    search = KnotSearch(Landscape(design, sample), estimate.totals)
    start, limits = search.landscape.start, []
    for (place, knot), error in zip(knots_of(start), errors, strict=True):
        if start[place].continuity[knot] < 0:
            # The ratio for a jump is not chi-square: this is its quantile (Hansen, 2000).
            room = -2 * np.log(1 - np.sqrt(1 - alpha)) * estimate.scale
            limits.append(_jump_limits(search, place, knot, estimate.ssr + room))
        else:
            room = quantile(alpha, estimate.df_resid) ** 2 * estimate.scale
            limits.append(
                [_walk(search, place, knot, side, error, estimate.ssr, room) for side in (0, 1)]
            )
    return np.array(limits)


def _jump_limits(search: KnotSearch, place: int, knot: int, most: float) -> list[float]:
    spaces = search.landscape.start
    space, key = spaces[place], search.landscape.terms[place].margins[0].key
    x = np.unique(search.landscape.sample.inputs[key])
    at = int(np.searchsorted(x, space.knots[knot]))
    reach = 32
    while True:
        ranks = np.arange(max(at - reach, 1), min(at + reach, x.size))
        ranks = ranks[(x[ranks - 1] >= space.breaks[knot]) & (x[ranks] <= space.breaks[knot + 2])]
        ranks = np.union1d(ranks[:: max(1, reach // 64)], [at])
        passing = ranks[
            (search.elsewhere(spaces, place, knot, (x[ranks - 1] + x[ranks]) / 2) <= most)
            | (ranks == at)
        ]
        if np.abs(passing - at).max() < reach / 4 or reach > x.size:
            return [x[passing[0] - 1], x[passing[-1]]]
        reach *= 4


def _walk(
    search: KnotSearch, place: int, knot: int, side: int, error: float, ssr: float, room: float
) -> float:
    """Step outwards with the other knots refitted, until the profile is clearly too high."""
    spaces: Spaces = search.landscape.start
    end, centre = spaces[place].bounds[side], spaces[place].knots[knot]

    def excess(position: float, near: Spaces) -> tuple[float, Spaces]:
        # Knots in the way are pushed ahead, so that this one keeps its number.
        knots = near[place].knots.copy()
        ahead = slice(knot, None) if side else slice(0, knot + 1)
        pushed = end + (knots[ahead] - end) * (position - end) / (knots[knot] - end)
        blocked = np.any(
            (np.delete(knots, knot) - position) * (np.delete(knots, knot) - knots[knot]) <= 0
        )
        knots[ahead] = pushed if blocked else knots[ahead]
        knots[knot] = position
        found = search.descend(
            rearranged(near, place, knots, near[place].continuity), 1e-8, (place, knot)
        )
        return (np.inf, near) if found is None else ((found.ssr - ssr) / room - 1, found.spaces)

    step = np.copysign(np.fmin(error / 2, abs(end - centre) / 8), end - centre)
    inside, outside, near, position = centre, None, spaces, centre
    while (end - (position := position + step)) * step > 0:
        value, spaces = excess(position, spaces)
        if value <= 0:
            inside, outside, near = position, None, spaces
        elif np.isfinite(value):
            outside = position if outside is None else outside
            if value > 0.5:
                break
        step *= 1.15
    if outside is None:
        return end

    def bracketed(position: float) -> float:
        # The ends keep the signs that they were found with, whatever a new descent finds.
        value = np.clip(excess(position, near)[0], -1, 1e3)
        return float(
            -abs(value) if position == inside else abs(value) if position == outside else value
        )

    return float(optimize.brentq(bracketed, inside, outside, xtol=1e-5 * abs(step)))
