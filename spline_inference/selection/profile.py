"""Confidence intervals for free knots, by the delta method or from the profile of the deviance."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize

from ..basis.terms import Term
from ..core.checks import generator
from ..core.errors import NotApplicableError
from ..core.types import Array
from ..engine.breaks import jump_critical_value
from ..inference.contrasts import quantile
from ..solve.banded import triangle
from ..solve.estimate import Estimate
from ..solve.moving import Spaces, movable_terms
from ..solve.problem import Problem
from .knot_moves import KnotSearch, knots_of, rearranged, without_knot

# Times the root of the rows: enough for a variance, and still local.
_ROWS_BESIDE = 2
# For the conditional test of a knot's place. They fix its level to a tenth of itself.
_SCANNED_PLACES, _DRAWS = 100, 2_000


def _standard_errors(estimate: Estimate) -> Array:
    if estimate.tangent is None or estimate.knot_moves is None:
        raise NotApplicableError(
            "These knots were not estimated; call fit_free_knots(), or GeDS with refine=True."
        )
    levels = [term.margins[0].space.continuity for term in movable_terms(estimate.design)]
    return np.where(np.concatenate(levels) < 0, np.nan, estimate.tangent.se(estimate.knot_moves))


def knot_intervals(estimate: Estimate, alpha: float, limits: Array | None = None) -> pd.DataFrame:
    """Return a row for each free knot, with these limits, or for NaN the delta method's."""
    se, tables, start = _standard_errors(estimate), [], 0
    halves = quantile(alpha, estimate.df_student) * se
    for term in movable_terms(estimate.design):
        space, restore = term.margins[0].space, term.margins[0].axis.restore
        positions = slice(start, start + space.knots.size)
        start = positions.stop
        delta = space.knots + np.outer([-1, 1], halves[positions])
        ends = delta if limits is None else np.transpose(limits[positions])
        ends = np.where(np.isnan(ends), delta, ends)
        columns = {"term": term.name, "knot": restore(space.breaks)[1:-1], "se": se[positions]}
        tables.append(pd.DataFrame(columns).assign(lower=restore(ends[0]), upper=restore(ends[1])))
    return pd.concat(tables, ignore_index=True)


def jump_limits(estimate: Estimate, problem: Problem, alpha: float) -> Array:
    """Return the limits of the jumps and the undetermined knots, which have no delta method.

    A jump's likelihood ratio is scaled by the variance of the errors beside it (Hansen, 2000).
    """
    design, terms = estimate.design, movable_terms(estimate.design)
    knots = list(knots_of(tuple(term.margins[0].space for term in terms)))
    limits, search = np.full((len(knots), 2), np.nan), cache(lambda: KnotSearch(problem, design))
    se = _standard_errors(estimate)
    for number, (place, knot) in enumerate(knots):
        term, space = terms[place], terms[place].margins[0].space
        if space.continuity[knot] < 0:
            scale = _scale_beside(estimate, problem, term, knot)
            most = estimate.deviance + jump_critical_value(alpha) * scale
            limits[number] = _jump_limits(search(), place, knot, most)
        elif np.isnan(se[number]):
            limits[number] = _kink_limits(search(), estimate, place, knot, np.nan, alpha)
    return limits


def _scale_beside(estimate: Estimate, problem: Problem, term: Term, knot: int) -> float:
    """Return the scale, or under a robust covariance the long-run variance near a jump."""
    if estimate.sandwich is None:
        return estimate.scale
    (margin,), design = term.margins, estimate.design
    size = design.place(term, term.expand([margin.space.jumps(np.array([knot]), 0)]))
    inflation = (
        estimate.sandwich.variances(size).sum()
        / estimate.bread.variances(size).sum()
        / estimate.scale
    )
    if problem.loss.is_coupled:
        return float(max(inflation, 1))
    residuals = problem.at_rows(estimate).residuals
    distances = np.abs(problem.sample.inputs[margin.key] - margin.space.knots[knot])
    nearest = np.argsort(distances)[: int(_ROWS_BESIDE * np.sqrt(distances.size))]
    return float(
        np.mean(residuals[nearest] ** 2) * distances.size / estimate.df_resid * max(inflation, 1)
    )


def profile_limits(estimate: Estimate, problem: Problem, alpha: float) -> Array:
    """Return the outermost places at which each knot passes the likelihood-ratio test."""
    se, search = _standard_errors(estimate), KnotSearch(problem, estimate.design)
    start, limits = search.profile.start, []
    for (place, knot), error in zip(knots_of(start), se, strict=True):
        if start[place].continuity[knot] < 0:
            allowance = jump_critical_value(alpha) * estimate.scale
            limits.append(_jump_limits(search, place, knot, estimate.deviance + allowance))
        else:
            places = _kink_limits(search, estimate, place, knot, error, alpha)
            if problem.loss.is_hazard:
                places += _passing_places(search, estimate, place, knot, alpha)
            limits.append([min(places), max(places)])
    return np.array(limits)


def _kink_limits(
    search: KnotSearch, estimate: Estimate, place: int, knot: int, error: float, alpha: float
) -> list[float]:
    allowance = quantile(alpha, estimate.df_scale) ** 2 * estimate.scale
    return [
        _walk(search, place, knot, side, error, estimate.deviance, allowance) for side in (0, 1)
    ]


def _passing_places(
    search: KnotSearch, estimate: Estimate, place: int, knot: int, alpha: float
) -> list[float]:
    """Return places that pass the conditional test of Knowles, Siegmund and Zhang (1991).

    Few events leave a knot weak. Noise then fits better elsewhere more often than chi-square says.
    Given the z of the knot at its true place, that at any other is normal, with moments that do not
    depend on the knot's size. So the largest z can be simulated.
    """
    spaces, gaps = search.profile.start, search.gaps(place)
    gaps = gaps[:: -(-gaps.size // _SCANNED_PLACES)]
    found = search.profile.directions(without_knot(spaces, place, knot), place, gaps)
    is_simple = spaces[place].continuity[knot] == spaces[place].degree - 1
    if found is None or not is_simple or found[0].shape[1] != gaps.size:
        return []
    columns, deviance_without = found
    lengths = np.linalg.norm(columns, axis=0)
    deviances = search.elsewhere(spaces, place, knot, gaps)
    usable = (lengths > 1e-9 * lengths.max()) & np.isfinite(deviances)
    columns = triangle(np.asfortranarray(columns[:, usable] / lengths[usable]))
    noise = generator(None).standard_normal((_DRAWS, len(columns))) @ columns
    sizes = np.sqrt(np.maximum(deviance_without - deviances[usable], 0))
    passing = []
    for number, (position, z) in enumerate(zip(gaps[usable], sizes, strict=True)):
        correlations = columns[:, number] @ columns
        others = noise + np.outer(z - noise[:, number], correlations)
        critical = np.quantile(np.max(others**2, axis=1), 1 - alpha)
        if deviance_without - estimate.deviance <= critical:
            passing.append(float(position))
    return passing


def _jump_limits(search: KnotSearch, place: int, knot: int, most: float) -> list[float]:
    spaces = search.profile.start
    space, x = spaces[place], np.unique(search.x(place))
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
    search: KnotSearch,
    place: int,
    knot: int,
    side: int,
    error: float,
    deviance: float,
    allowance: float,
) -> float:
    """Step outwards with the other knots refitted, until the profile is clearly too high."""
    spaces: Spaces = search.profile.start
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
        if found is None:
            return np.inf, near
        return (found.deviance - deviance) / allowance - 1, found.spaces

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
        value = float(np.clip(excess(position, near)[0], -1, 1e3))
        if position == inside:
            return -abs(value)
        return abs(value) if position == outside else value

    return float(optimize.brentq(bracketed, inside, outside, xtol=1e-5 * abs(step)))
