"""What AutoSpline found, in words."""

import numpy as np

from ...basis.space import SplineSpace
from ...core.types import IntArray
from ..path import SearchPath
from .average import Average, in_bounds
from .candidate import Candidate

# Standard errors that a kink or jump must reach to be listed.
_CLEAR = 4
_PIECES = ("flat", "straight", "quadratic", "cubic")


def _describe(candidate: Candidate) -> str:
    count, degree = candidate.space.knots.size, candidate.space.degree
    if candidate.order:
        return f"a smooth curve whose stiffness varies along x (edf {candidate.edf:.1f})"
    if not count:
        return ("a constant", "a straight line", "a parabola", "a cubic polynomial")[degree]
    return f"{count + 1} {_PIECES[degree]} pieces"


def features(average: Average, bounds: tuple[float, float]) -> list[list]:
    """Return the kind, place and size of each kink and jump of the leading piecewise candidate.

    A knot counts if most of the average has a corner near it: a broken line that merely follows
    a smooth curve has no such support.
    """
    pieces = [(weight, c) for weight, c in average.members if not c.order and c.space.knots.size]
    if not pieces:
        return []
    leader, found = pieces[0][1], []
    space = in_bounds(leader.space, bounds)
    # Knots with hardly a row between them make one feature, or merely follow an outlier.
    ranks = np.array([knot.rank for knot in leader.start])
    for group in np.split(np.arange(ranks.size), np.flatnonzero(np.diff(ranks) > 2.5) + 1):
        support = sum(w for w, c in pieces if _has_corner_near(c.space, leader.space, group))
        if space.continuity[group].min() <= 0 and support > 0.5:
            found += _feature(space, leader, group, average.variance)
    return found


def _feature(space: SplineSpace, leader: Candidate, group: IntArray, variance: float) -> list[list]:
    """Return what a group of knots really has, which may be less than it allows."""
    ends = space.knots[group[[0, -1]]]
    before, after = (
        [
            (space.rows(ends[[side]], d) - (1 - side) * space.jumps(group[:1], d)).toarray()[0]
            for d in (0, 1)
        ]
        for side in (0, 1)
    )
    drift = (ends[1] - ends[0]) * (before[1] + after[1]) / 2
    rows = np.array([after[0] - before[0] - drift, after[1] - before[1]])
    jump, kink = leader.cells.y_unit * (rows @ leader.coefficients)
    errors = leader.cells.y_unit * np.sqrt(variance) * np.linalg.norm(rows @ leader.root, axis=1)
    # Two pieces that cross close by make a kink, which was only placed a little off.
    place, crossing = ends.mean(), abs(jump) < 0.1 * _room(space, group) * abs(kink)
    if not crossing and abs(jump) > _CLEAR * errors[0] + 1e-9 * leader.cells.y_unit:
        return [["jump", float(place), float(jump)]]
    if abs(kink) > _CLEAR * errors[1]:
        return [["kink", float(place - jump / kink if crossing else place), float(kink)]]
    return []


def _room(space: SplineSpace, group: IntArray) -> float:
    """Return the length of the shorter of the pieces on either side."""
    return float(np.diff(space.breaks)[[group[0], group[-1] + 1]].min())


def _has_corner_near(space: SplineSpace, leader: SplineSpace, group: IntArray) -> bool:
    distances = np.abs(space.knots[space.continuity <= 0, None] - leader.knots[group])
    return bool((distances <= _room(leader, group) / 4).any())


def record(average: Average, found: list[list]) -> SearchPath:
    rule = (
        "Each candidate's risk is estimated from its SSE and its degrees of freedom, with a charge "
        "for its own search. Weights fall exponentially with risk."
    )
    path = SearchPath("auto", "Averaging of candidates", "curve", rule)
    cells = average.candidates[0].cells
    for weight, candidate in zip(average.weights, average.candidates, strict=True):
        ssr = candidate.ssr * cells.y_unit**2 * cells.weight_unit
        path.add(
            candidate=candidate.name, edf=candidate.edf, sse=ssr, weight=round(float(weight), 3)
        )
    # The adaptive candidates are one kind of curve to a reader, so they are named together.
    shares: dict[bool | str, list] = {}
    for weight, candidate in average.members:
        shares.setdefault(bool(candidate.order) or candidate.name, [0.0, _describe(candidate)])[
            0
        ] += weight
    parts = sorted(shares.values(), reverse=True)
    story = (
        parts[0][1]
        if len(parts) == 1
        else "an average of " + "; ".join(f"{text}, {share:.0%}" for share, text in parts)
    )
    counts = {kind: sum(row[0] == kind for row in found) for kind in ("jump", "kink")}
    listed = " and ".join(
        f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count
    )
    path.notes.append(f"The curve is {story}. The search found {listed or 'no kink or jump'}.")
    return path
