"""What the rows at tied x show of batches, for each curve of an additive model."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ...core.types import Array
from ..batches import SETTINGS as BATCHES
from ..batches import Replicates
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


def replicates_of(model: Additive) -> Iterator[Replicates]:
    """Yield those of each curve whose variable has tied values."""
    for at, part in enumerate(model.parts):
        site, span = part.site, part.span
        tied = isinstance(span, CurveSpan) and not span.layout.rounds and site.mass.max() > 1
        if tied and not site.term.covariates:
            curve, edf = span.columns @ model.coefficients(at), model.edf(at)
            squares = model.alone(at).scores(curve, site) ** 2 / model.solution.scale
            effect = design_effect(site, squares, edf, BATCHES.significance)
            (margin,), heights = site.term.margins, curve[site.mass > 0]
            periodic = margin.space.periodic
            yield Replicates(margin.key, heights, site.mass.sum(), edf, effect, periodic)
