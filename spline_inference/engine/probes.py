"""The functions by which a smooth is tested and screened. The response has no say in them."""

import numpy as np

from ..core.types import Array, BoolArray
from ..solve.families import Poisson
from ..solve.reweighting import Reweighted
from .fit import AdditiveFit
from .layouts import Binned, TermLevel
from .settings import SETTINGS
from .surfaces import TensorBasis

# Where the rungs of a test end, in functions from the line on.
RUNGS = (0, 1, 2, 4, 8, 16, 32, 64)
# A function that keeps less of its information, given all before it, has none of its own.
LEAST_SHARE = 1e-7
_EVENTS_FOR_A_PROBE = 10  # The usual rule for survival data.


def most_probes(fit: AdditiveFit) -> int:
    """Return how many functions one test may have, leaving most of the rows to the residuals.

    In person-time an event ends its row's exposure, so the weights depend on the outcomes. A
    chi-square then grows too large by about the ratio of its functions to the events.
    """
    problem, most = fit.problem, (fit.products.totals.nobs - fit.ordinary.flat) / 3
    is_rate = isinstance(problem.loss, Poisson) and problem.loss.fixed_scale == 1
    if is_rate and isinstance(problem, Reweighted):
        most = min(most, problem.average * problem.totals.weight / _EVENTS_FOR_A_PROBE)
    return int(most)


def probes_of(level: TermLevel, most: int = RUNGS[-1]) -> tuple[Array, BoolArray]:
    """Return functions at the nodes, from the smoothest on, and the margins that each varies in."""
    if not isinstance(level.layout, Binned):
        size = level.term.size if len(level.term.margins) == 1 else SETTINGS.surface_functions[0]
        basis = TensorBasis.of(level, size)
        order = np.argsort(np.sum(basis.numbers**2, axis=0), kind="stable")[:most]
        return basis.values[:, order], basis.numbers[:, order] > 0
    grid, x, space = level.layout.grid, level.layout.x, level.term.margins[0].space
    numbers = np.arange(1, min(most + 1, max(level.present.x.size, 2)))
    if space.periodic:
        turns = (x[:, None] - space.bounds[0]) / space.length * ((numbers + 1) // 2)
        table = np.cos(2 * np.pi * turns + np.pi / 2 * (numbers % 2))
    else:
        table = np.cos(np.pi * np.interp(x, grid.x, grid.measure)[:, None] * numbers)
        table[:, 0] = (x - x[0]) / np.ptp(x)
    return table - level.shares @ table, np.ones((1, numbers.size), dtype=bool)
