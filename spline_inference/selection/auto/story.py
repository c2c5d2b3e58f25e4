"""What AutoSpline found, in words."""

import numpy as np

from ...basis.space import SplineSpace
from ...core.types import IntArray
from ..procedure import SearchPath
from .average import Average, in_bounds
from .member import Member
from .settings import SETTINGS

_PIECES = ("flat", "straight", "quadratic", "cubic")


def _describe(member: Member) -> str:
    count, degree = member.space.knots.size, member.space.degree
    if member.order:
        return f"a smooth curve whose stiffness varies along x (edf {member.fit.edf:.1f})"
    if not count:
        return ("a constant", "a straight line", "a parabola", "a cubic polynomial")[degree]
    return f"{count + 1} {_PIECES[degree]} pieces"


def features(average: Average, bounds: tuple[float, float]) -> list[list]:
    """Return the kind, place and size of each kink and jump of the leading piecewise member.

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
    for group in np.split(
        np.arange(ranks.size), np.flatnonzero(np.diff(ranks) > SETTINGS.one_feature) + 1
    ):
        support = sum(w for w, c in pieces if _has_corner_near(c.space, leader.space, group))
        if space.continuity[group].min() <= 0 and support > 0.5:
            found += _feature(space, leader, group, average)
    return found


def _feature(space: SplineSpace, leader: Member, group: IntArray, average: Average) -> list[list]:
    """Return what a group of knots really has, which may be less than it allows."""
    ends = space.knots[group[[0, -1]]]
    before = [(space.rows(ends[:1], d) - space.jumps(group[:1], d)).toarray()[0] for d in (0, 1)]
    after = [space.rows(ends[1:], d).toarray()[0] for d in (0, 1)]
    drift = (ends[1] - ends[0]) * (before[1] + after[1]) / 2
    rows = np.array([after[0] - before[0] - drift, after[1] - before[1]])
    unit = average.cells.y_unit
    jump, kink = unit * (rows @ leader.fit.coefficients)
    se = unit * np.sqrt(average.variance) * np.linalg.norm(rows @ leader.fit.root, axis=1)
    # Two pieces that cross close by make a kink, which was only placed a little off.
    place, crossing = ends.mean(), abs(jump) < SETTINGS.crossing * _room(space, group) * abs(kink)
    if not crossing and abs(jump) > SETTINGS.clear * se[0] + 1e-9 * unit:
        return [["jump", float(place), float(jump)]]
    if abs(kink) > SETTINGS.clear * se[1]:
        return [["kink", float(place - jump / kink if crossing else place), float(kink)]]
    return []


def _room(space: SplineSpace, group: IntArray) -> float:
    """Return the length of the shorter of the pieces on either side."""
    return float(np.diff(space.breaks)[[group[0], group[-1] + 1]].min())


def _has_corner_near(space: SplineSpace, leader: SplineSpace, group: IntArray) -> bool:
    distances = np.abs(space.knots[space.continuity <= 0, None] - leader.knots[group])
    return bool((distances <= SETTINGS.near * _room(leader, group)).any())


def record(average: Average, found: list[list]) -> SearchPath:
    explanation = (
        "Each candidate's risk is estimated from its SSE and its degrees of freedom, with a charge "
        "for its own search. Weights fall exponentially with risk."
    )
    path = SearchPath("auto", "averaging of candidates", "curve", explanation)
    unit = average.cells.y_unit**2 * average.cells.weight_unit
    for weight, own in zip(average.weights.round(3).tolist(), average.tried, strict=True):
        path.add(candidate=own.name, edf=own.fit.edf, sse=own.fit.deviance * unit, weight=weight)
    # The adaptive members are one kind of curve to a reader, so they are named together.
    shares: dict[bool | str, list] = {}
    for weight, own in average.members:
        shares.setdefault(bool(own.order) or own.name, [0.0, _describe(own)])[0] += weight
    parts = sorted(shares.values(), reverse=True)
    mixture = "an average of " + "; ".join(f"{text}, {share:.0%}" for share, text in parts)
    story = mixture if len(parts) > 1 else parts[0][1]
    counts = {kind: sum(row[0] == kind for row in found) for kind in ("jump", "kink")}
    listed = " and ".join(
        f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count
    )
    path.notes.append(f"The curve is {story}. The search found {listed or 'no kink or jump'}.")
    return path
