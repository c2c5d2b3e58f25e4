"""What AutoSpline found, in words."""

import numpy as np

from ...solve.estimate import Estimate
from ..procedure import SearchPath
from .average import Average
from .curves import Curves


def features(curves: Curves, estimate: Estimate) -> list[list]:
    """Return the kind, place, size and limits of each kink and jump."""
    space, nodes, found = estimate.design.margins[0].space, curves.cells.nodes, []
    for own in curves.features:
        place, derivative = float(nodes.place(own.rank)), own.derivatives[0]
        (size,) = space.jumps(space.knots.searchsorted([place]), derivative) @ estimate.coefficients
        found.append([("jump", "kink")[derivative], place, float(size), *own.limits])
    return found


def record(average: Average, found: list[list]) -> SearchPath:
    explanation = (
        "The line stands unless a curve has more evidence. The evidence weighs an even penalty "
        "against an adaptive one, and the estimated risk weighs the derivatives that are penalised."
    )
    path = SearchPath("auto", "averaging of candidates", "curve", explanation)
    for name, fit, weight in average.tried:
        path.add(candidate=name, edf=fit.edf, sse=fit.estimate.deviance, weight=round(weight, 3))
    members, level = average.members, average.is_level
    if average.is_straight and found:
        story = f"{len(found) + 1} {'flat' if level else 'straight'} pieces"
    elif average.is_straight:
        story = "a constant" if level else "a straight line"
    else:
        edf = np.sum([own.weight * own.fit.edf for own in members])
        varies = sum(own.weight for own in members if own.fit.theta.size > 1) > 0.5
        story = "smooth in pieces" if found else "smooth"
        story += f"{', with a stiffness that varies along x' * bool(varies)} (edf {edf:.1f})"
    counts = {kind: sum(row[0] == kind for row in found) for kind in ("jump", "kink")}
    listed = " and ".join(
        f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items() if count
    )
    path.notes.append(f"The curve is {story}. The search found {listed or 'no kink or jump'}.")
    return path
