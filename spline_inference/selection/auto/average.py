"""Finds the candidates, and the weights of their average."""

from dataclasses import dataclass, replace

import numpy as np

from ...basis.space import SplineSpace
from ...core.types import Array
from ...solve.combine import combine
from ...solve.compression import Totals
from ...solve.ties import Pooled
from .. import geds
from .adaptive import AdaptivePenalty, refitted
from .candidate import Candidate, least_squares
from .cells import Cells
from .knots import Knot, KnotSweeps

_FIRST_KNOTS, _MOST_KNOTS = 48, 192
# In units of the residual variance. Theory asks for at least 4, and more averaging did better.
_TEMPERATURE = 10.0
# By how much, in AIC, a curve must beat the line or the constant.
_PLAIN_MARGIN = 4.0
# The price of swinging between the rows. It is above 1, as a curve swings most where the noise
# is above its average.
_SWING = 3.0
_SWEEPS = 12
_LEAST_VARIANCE = 1e-16


@dataclass(frozen=True, eq=False)
class Average:
    candidates: list[Candidate]
    weights: Array
    variance: float

    @property
    def members(self) -> list[tuple[float, Candidate]]:
        """The candidates that have any weight, heaviest first."""
        order = np.argsort(-self.weights, kind="stable")
        return [(float(self.weights[at]), self.candidates[at]) for at in order if self.weights[at]]

    def curve(self, bounds: tuple[float, float], mean: float) -> tuple[SplineSpace, Array]:
        """Return the average as one spline, in the user's units."""
        parts = [
            (in_bounds(c.space, bounds), weight * c.coefficients) for weight, c in self.members
        ]
        space, coefficients = combine(parts)
        return space, mean + self.candidates[0].cells.y_unit * coefficients


def in_bounds(space: SplineSpace, bounds: tuple[float, float]) -> SplineSpace:
    # Rounding first makes one knot of two that differ only by how they were computed.
    knots = bounds[0] + (bounds[1] - bounds[0]) * np.round(space.knots, 11)
    return replace(space, breaks=np.concatenate([bounds[:1], knots, bounds[1:]]))


def _variance(cells: Cells, candidates: list[Candidate]) -> float:
    """Return the least residual variance, with each candidate charged for its search."""
    room = [cells.nobs - c.edf - c.charge for c in candidates]
    found = [c.ssr / df for c, df in zip(candidates, room, strict=True) if df >= 0.3 * cells.nobs]
    return max(min(found, default=cells.noise), _LEAST_VARIANCE)


def _first_knots(cells: Cells) -> dict[int, list[Knot]]:
    """Return generous knots for each degree, from GeDS."""
    totals = Totals(cells.nobs, cells.nobs, 0.0, cells.nobs, 0.0)
    settings = geds.Insertion(
        stop="sure", q=6, sure_factor=3, sigma2=cells.noise, most=min(250, cells.x.size // 4)
    )
    polygon = geds.insert_knots(
        Pooled(cells.y, cells.x, cells.weights, cells.within), (0, 1), settings, totals
    )[0]
    found = {}
    for degree in range(4):
        ranks = np.interp(
            polygon.space(max(degree, 1), "averaging").knots, cells.x, np.arange(cells.x.size)
        )
        ranks = np.unique(np.floor(ranks + 1e-6) + 0.5)
        found[degree] = [Knot(rank, 1) for rank in ranks[ranks < cells.x.size - 1].tolist()]
    return found


def _knot_candidates(
    cells: Cells, others: list[Candidate], starts: dict[int, list[Knot]], sweeps: int
) -> list[Candidate]:
    searches = [KnotSweeps(cells, degree, knots) for degree, knots in starts.items()]
    running, variance = searches, min(cells.noise, _variance(cells, others))
    for done in range(sweeps):
        running = [search for search in running if search.sweep(variance)]
        variance = _variance(cells, others + [search.best for search in searches if search.best])
        # A degree that is far behind after a few sweeps will not catch up.
        scores = {search: search.score(search.best, variance) for search in searches}
        lead = min(scores.values())
        slack = (
            (0.15 * len(max(searches, key=lambda s: -scores[s]).knots) + 2)
            * 8
            * searches[0].log_n
            / (done + 1)
        )
        running = [search for search in running if done < 1 or scores[search] <= lead + slack]
    return [search.best for search in searches if search.best]


def _weights(candidates: list[Candidate], variance: float) -> Array:
    """Weigh each candidate down exponentially in its estimated risk."""
    risks = np.array(
        [c.ssr / variance + 2 * (c.edf + c.charge) + _SWING * c.swing for c in candidates]
    )
    weights = np.exp((risks.min() - risks) / _TEMPERATURE)
    weights[weights < 0.02] = 0
    return np.asarray(weights / weights.sum())


def _plain(cells: Cells, plain: list[Candidate], others: list[Candidate]) -> Candidate | None:
    """Return the constant or the line, unless a curve is clearly better."""
    floor, log_n = _LEAST_VARIANCE * cells.nobs, np.log(max(cells.nobs, 30))

    def deviance(candidate: Candidate, price: float) -> float:
        df = candidate.edf + candidate.charge
        df *= cells.nobs / max(cells.nobs - df - 1, 1e-3)
        return float(cells.nobs * np.log(max(candidate.ssr, floor)) + price * df)

    best = min(
        plain,
        key=lambda candidate: deviance(candidate, log_n) if cells.nobs > 4 else -candidate.edf,
    )
    rivals = [deviance(candidate, 2) for candidate in others]
    return best if deviance(best, 2) <= min(rivals, default=np.inf) + _PLAIN_MARGIN else None


def _adaptive_candidates(cells: Cells) -> list[Candidate]:
    count = min(_FIRST_KNOTS, cells.x.size)
    found = [AdaptivePenalty(cells, count, order).fit() for order in (2, 3)]
    while count < min(cells.x.size, _MOST_KNOTS) and max(c.edf for c in found) > 0.5 * count:
        count = min(2 * count, cells.x.size)
        found = [refitted(cells, earlier, count) for earlier in found]
    return found


def find_average(cells: Cells, earlier: Average | None = None) -> Average:
    """Return the average. With `earlier`, the search goes on from that one's members, for speed."""
    lines = {"constant": 0, "straight line": 1}.items()
    plain = [
        c
        for name, d in lines
        if (c := least_squares(name, cells, SplineSpace.smoothest([0, 1], d), 0))
    ]
    curves: list[Candidate] = []
    if cells.x.size >= 4 and plain[-1].ssr > _LEAST_VARIANCE * cells.nobs:
        members = [] if earlier is None else [c for _, c in earlier.members if c.start is not None]
        if members and np.array_equal(members[0].cells.borders, cells.borders):
            curves = [refitted(cells, c, c.space.knots.size) for c in members if c.order]
            starts = {
                c.space.degree: [Knot(r, int(j)) for r, j in c.start]
                for c in members
                if not c.order
            }
            curves += _knot_candidates(cells, plain + curves, starts, 2) if starts else []
        else:
            curves = _adaptive_candidates(cells)
            curves += _knot_candidates(cells, plain + curves, _first_knots(cells), _SWEEPS)
    curves = [c for c in curves if c.space.knots.size or c.space.degree > 1]
    candidates, simple = plain + curves, _plain(cells, plain, curves)
    variance = _variance(cells, candidates)
    exact = [
        c for c in candidates if c.ssr <= _LEAST_VARIANCE * cells.nobs and c.edf < cells.nobs - 1
    ]
    simple = min(exact, key=lambda c: c.edf + c.charge) if exact else simple
    if simple is not None:
        return Average(candidates, np.array([float(c is simple) for c in candidates]), variance)
    return Average(candidates, _weights(candidates, variance), variance)
