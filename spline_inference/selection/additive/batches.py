"""Rows from one batch share an x and an error, so they say less than their number suggests."""

import numpy as np
from scipy import special

from ...core.types import Array
from .model import Additive
from .settings import SETTINGS
from .spans import CurveSpan, Site


def design_effect(site: Site, squares: Array, edf: float, chance: float) -> float:
    """Return how many times more the rows at tied x vary together than independent rows would.

    It is a lower limit, which is above one by this `chance`. `squares` are those of the nodes'
    standardised residuals, round a curve of this `edf`.
    """
    mass = site.mass[site.mass > 0]
    tied, room = mass > 1, 1 - edf / mass.size
    if site.term.covariates or (df := room * tied.sum()) < 1:
        return 1.0
    total = np.minimum(squares[tied], room * SETTINGS.most_by_a_batch).sum()
    return max(float(total / special.chdtri(df, chance)), 1.0)


def plainest_batches(model: Additive, chance: float) -> tuple[str, float]:
    """Return the variable that has the largest design effect, and that."""
    effects = [("", 1.0)]
    for at, part in enumerate(model.parts):
        site, span = part.site, part.span
        if isinstance(span, CurveSpan) and not span.layout.rounds and site.mass.max() > 1:
            scores = model.alone(at).scores(span.columns @ model.coefficients(at), site)
            effect = design_effect(site, scores**2 / model.solution.scale, model.edf(at), chance)
            effects.append((site.term.keys[0], effect))
    return max(effects, key=lambda own: own[1])
