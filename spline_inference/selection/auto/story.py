"""What AutoSpline found, in words."""

import numpy as np

from ...basis.space import SplineSpace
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
    space, unit = in_bounds(leader.space, bounds), leader.cells.y_unit
    for knot in np.flatnonzero(space.continuity <= 0).tolist():
        if (
            sum(weight for weight, c in pieces if _has_corner_near(c.space, leader.space, knot))
            > 0.5
        ):
            # A knot may allow a jump and yet have only a kink, or neither to speak of.
            for derivative in range(space.continuity[knot] + 1, min(space.degree, 1) + 1):
                row = space.jumps(np.array([knot]), derivative)
                size = (row @ leader.coefficients)[0]
                if abs(size) > _CLEAR * np.sqrt(average.variance) * np.linalg.norm(
                    row @ leader.root
                ):
                    found.append(
                        [("jump", "kink")[derivative], float(space.knots[knot]), float(unit * size)]
                    )
                    break
    return found


def _has_corner_near(space: SplineSpace, leader: SplineSpace, knot: int) -> bool:
    reach = np.diff(leader.breaks[knot : knot + 3]).min() / 4
    return bool((np.abs(space.knots[space.continuity <= 0] - leader.knots[knot]) <= reach).any())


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
