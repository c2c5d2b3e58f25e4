"""Rows from one batch share an x and an error, so they say less than their number suggests."""

import numpy as np
from scipy import special

from ...core.errors import AssumptionWarning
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
    if site.term.covariates or not tied.any() or room <= 0:
        return 1.0
    total = np.minimum(squares[tied], room * SETTINGS.most_by_a_batch).sum()
    return max(float(total / special.chdtri(room * tied.sum(), chance)), 1.0)


def batch_warnings(model: Additive) -> list[AssumptionWarning]:
    """Name the variable in which batches show most, if they plainly do."""
    effects, (chance, least) = {}, SETTINGS.plain_batches
    for at, part in enumerate(model.parts):
        site, span = part.site, part.span
        if isinstance(span, CurveSpan) and not span.layout.rounds and site.mass.max() > 1:
            scores = model.alone(at).scores(span.columns @ model.coefficients(at), site)
            squares = scores**2 / model.solution.scale
            effects[site.term.keys[0]] = design_effect(site, squares, model.edf(at), chance)
    key = max(effects, key=effects.__getitem__, default="")
    if not key or effects[key] < least:
        return []
    message = (
        f"Rows that share a value of {key} miss the fit together, as batches would, with at least "
        f"{effects[key]:.1f} times the variance of independent rows. So the curves may follow "
        "that noise, and their intervals are too narrow; add random_effect(batch), or a term that "
        "the rows have in common."
    )
    return [AssumptionWarning(message)]
