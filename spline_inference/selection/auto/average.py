"""Finds the members, and the weights of their average."""

from dataclasses import dataclass, replace

import numpy as np

from ...basis.design import Design
from ...basis.space import SplineSpace
from ...core.types import Array
from ...solve.covariance import RootCovariance
from ...solve.embedding import embed_space, union
from ...solve.estimate import Estimate
from ...solve.problem import Problem
from .. import geds
from .adaptive import adaptive_member
from .cells import Cells
from .knots import Knot, KnotSweeps
from .member import Member, unpenalised
from .settings import SETTINGS


@dataclass(frozen=True, eq=False)
class Average:
    cells: Cells
    tried: list[Member]
    weights: Array
    variance: float

    @property
    def members(self) -> list[tuple[float, Member]]:
        """Those that have any weight, heaviest first."""
        order = np.argsort(-self.weights, kind="stable")
        return [(float(self.weights[at]), self.tried[at]) for at in order if self.weights[at]]

    def estimate(self, problem: Problem, design: Design) -> Estimate:
        """Return the average as one spline, in the user's units.

        An average of linear smoothers is one too, with the average of their covariances.
        """
        bounds, unit, totals = design.margins[0].space.bounds, self.cells.y_unit, problem.totals
        weights, fits = zip(*((weight, own.fit) for weight, own in self.members), strict=True)
        spaces = [in_bounds(own.space, bounds) for _, own in self.members]
        space, shares = union(spaces), np.sqrt(weights)
        embedded = [(embed_space(own, space), fit) for own, fit in zip(spaces, fits, strict=True)]
        curves = unit * np.column_stack([into @ fit.coefficients for into, fit in embedded])
        roots = [
            share * (into @ fit.root) for share, (into, fit) in zip(shares, embedded, strict=True)
        ]
        mean, edf = curves @ weights, float(np.dot(weights, [fit.edf for fit in fits]))
        bread = RootCovariance(np.hstack(roots) / np.sqrt(self.cells.weight_unit))
        found = Estimate(design.with_space(space), totals.mean + mean, bread, 0, edf, totals)
        deviance = float(sum(np.sum(block.residuals**2) for block in problem.linearised(found)))
        return replace(found, deviance=deviance, disagreement=shares * (curves - mean[:, None]))


def in_bounds(space: SplineSpace, bounds: tuple[float, float]) -> SplineSpace:
    # Rounding first makes one knot of two that differ only by how they were computed.
    knots = bounds[0] + (bounds[1] - bounds[0]) * np.round(space.knots, 11)
    return replace(space, breaks=np.concatenate([bounds[:1], knots, bounds[1:]]))


def _variance(cells: Cells, members: list[Member]) -> float:
    """Return the least residual variance, with each member charged for its search."""
    rooms = [(own.fit.deviance, cells.nobs - own.charged_edf) for own in members]
    found = [deviance / df for deviance, df in rooms if df >= SETTINGS.least_room * cells.nobs]
    return max(min(found, default=cells.rough_scale), SETTINGS.least_variance)


def _first_knots(cells: Cells) -> dict[int, list[Knot]]:
    """Return generous knots for each degree, from GeDS."""
    insertion = geds.Insertion(stop="sure", q=SETTINGS.start_q, sigma2=cells.rough_scale)
    most = min(SETTINGS.most_start_knots, cells.x.size // 4)
    insertion = replace(insertion, sure_factor=SETTINGS.start_sure_factor, most=most)
    polygon, found = geds.insert_knots(cells.pooled, (0, 1), insertion, cells.problem)[0], {}
    for degree in range(4):
        knots = polygon.space(max(degree, 1), "averaging").knots
        ranks = np.unique(np.floor(np.interp(knots, cells.x, np.arange(cells.x.size)) + 1e-6) + 0.5)
        found[degree] = [Knot(rank, 1) for rank in ranks[ranks < cells.x.size - 1].tolist()]
    return found


def _knot_members(
    cells: Cells, others: list[Member], starts: dict[int, list[Knot]], sweeps: int
) -> list[Member]:
    searches = [KnotSweeps(cells, degree, knots) for degree, knots in starts.items()]
    running, variance = searches, min(cells.rough_scale, _variance(cells, others))
    for done in range(sweeps if searches else 0):
        running = [search for search in running if search.sweep(variance)]
        variance = _variance(cells, others + [search.best for search in searches if search.best])
        scores = {search: search.score(search.best, variance) for search in searches}
        leader, (each, more) = min(scores, key=scores.__getitem__), SETTINGS.lag
        slack = (each * len(leader.knots) + more) * cells.log_n / (done + 1)
        running = [own for own in running if done < 1 or scores[own] <= scores[leader] + slack]
    return [search.best for search in searches if search.best]


def _weights(cells: Cells, members: list[Member], variance: float) -> Array:
    """Weigh each member down exponentially in its estimated risk."""
    risks = np.array([own.fit.deviance / variance + 2 * own.charged_edf for own in members])
    risks += SETTINGS.swing_price * np.array([own.swing(cells) for own in members])
    weights = np.exp((risks.min() - risks) / SETTINGS.temperature)
    weights[weights < SETTINGS.least_weight] = 0
    return np.asarray(weights / weights.sum())


def _plain(cells: Cells, plain: list[Member], others: list[Member]) -> Member | None:
    """Return the constant or the line, unless a curve is clearly better."""
    nobs = cells.nobs

    def aicc(member: Member, price: float = 2) -> float:
        df = member.charged_edf * (nobs / max(nobs - member.charged_edf - 1, 1e-3))
        return nobs * np.log(max(member.fit.deviance, SETTINGS.least_variance * nobs)) + price * df

    best = min(plain, key=lambda own: aicc(own, cells.log_n) if nobs > 4 else -own.fit.edf)
    rival = min(map(aicc, others), default=np.inf)
    return best if aicc(best) <= rival + SETTINGS.plain_margin else None


def _adaptive_members(cells: Cells) -> list[Member]:
    count, most = min(SETTINGS.first_knots, cells.x.size), min(SETTINGS.most_knots, cells.x.size)
    found = [adaptive_member(cells, count, order) for order in (2, 3)]
    while count < most and max(own.fit.edf for own in found) > count / 2:
        count = min(2 * count, cells.x.size)
        found = [adaptive_member(cells, count, own.order, own.start) for own in found]
    return found


def _curves(cells: Cells, plain: list[Member], earlier: Average | None) -> list[Member]:
    same = earlier is not None and np.array_equal(earlier.cells.borders, cells.borders)
    old = [own for _, own in earlier.members if own.start is not None] if earlier and same else []
    if not old:
        found = _adaptive_members(cells)
        return found + _knot_members(cells, plain + found, _first_knots(cells), SETTINGS.sweeps)
    found = [adaptive_member(cells, m.space.knots.size, m.order, m.start) for m in old if m.order]
    starts = {own.space.degree: list(own.start) for own in old if not own.order}
    return found + _knot_members(cells, plain + found, starts, SETTINGS.refit_sweeps)


def find_average(cells: Cells, earlier: Average | None = None) -> Average:
    """Return the average. With `earlier`, the search goes on from that one's members, for speed."""
    lines = enumerate(["constant", "straight line"])
    fits = (unpenalised(name, cells, SplineSpace.smoothest([0, 1], d)) for d, name in lines)
    plain, floor = [own for own in fits if own], SETTINGS.least_variance * cells.nobs
    curved = cells.x.size >= 4 and plain[-1].fit.deviance > floor
    curves = _curves(cells, plain, earlier) if curved else []
    curves = [own for own in curves if own.space.knots.size or own.space.degree > 1]
    tried, variance = plain + curves, _variance(cells, plain + curves)
    exact = [own for own in tried if own.fit.deviance <= floor and own.fit.df_resid > 1]
    only = min(exact, key=lambda own: own.charged_edf) if exact else _plain(cells, plain, curves)
    if only is not None:
        return Average(cells, tried, np.array([float(own is only) for own in tried]), variance)
    return Average(cells, tried, _weights(cells, tried, variance), variance)
