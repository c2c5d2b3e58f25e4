"""The order in which an additive fit passes over the rows and searches for its shapes."""

import numpy as np

from .fitter import Fitter
from .settings import SETTINGS


def _passed(fitter: Fitter) -> tuple[Fitter, float]:
    after = fitter.refit(fitter.dispersed())
    return after, after.distance(fitter)


def _ready(fitter: Fitter) -> Fitter:
    """Pass until the weights can bear a search."""
    for _ in range(SETTINGS.most_passes // 4):
        fitter, move = _passed(fitter)
        if move < SETTINGS.ready * fitter.edf:
            break
    return fitter


def _chosen(fitter: Fitter, searches: int) -> Fitter:
    """Search again while that lowers the noise, or finds a jump that the nodes blur."""
    fitter, refinements = fitter if fitter.problem.linear else _ready(fitter), 0
    while searches:
        objective, fitter = fitter.model.solution.objective, fitter.searched()
        gain = objective - fitter.model.solution.objective
        searches = (searches - 1) * (gain > SETTINGS.search_gain * fitter.model.system.df**0.5)
        if refinements < SETTINGS.most_refinements and (layouts := fitter.refined()):
            fitter = fitter.refit(fitter.problem, layouts)
            searches, refinements = max(searches, 1), refinements + 1
        elif searches and not fitter.is_exact:
            fitter = _ready(fitter)
    return fitter


def finished(fitter: Fitter, searches: int = SETTINGS.most_searches) -> tuple[Fitter, bool]:
    """Choose the shapes, pass until the fit stays still, and say whether that came about."""
    fitter = _chosen(fitter, searches) if searches and fitter.smooths else fitter
    if fitter.is_exact:
        return fitter, True
    move, tolerance = np.inf, SETTINGS.moves[not fitter.smooths]
    for _ in range(SETTINGS.most_passes):
        last, (fitter, move) = move, _passed(fitter)
        # Separated outcomes move by a constant factor less each time, and must run their course.
        if move < tolerance and (move < 0.2 * last or move < 1e-9):
            return fitter, True
    return fitter, move < fitter.edf * tolerance
