"""The fixed basis functions by which a smooth is tested and screened. They do not depend on y."""

from typing import NamedTuple

import numpy as np

from ..core.types import Array, BoolArray, IntArray
from ..solve.families import Poisson
from ..solve.reweighting import Reweighted
from ..solve.survival.problem import EVENTS_FOR_A_FUNCTION
from .curves import periodic_waves
from .fit import AdditiveFit
from .layouts import Binned, TermLevel
from .surfaces import Surface, SurfaceColumns
from .tensors import TensorBasis

# The functions enter a test in stages of 1, 1, 2, 4, ..., from the line on. These are the totals.
STAGE_ENDS = (0, 1, 2, 4, 8, 16, 32, 64)
# A function is aliased if it keeps less than this share of its information, given those before it.
LEAST_SHARE = 1e-7
_TENSOR_PROBES = 8  # In each variable of a surface whose lam is given.


def most_probes(fit: AdditiveFit) -> int:
    """Return how many functions one test may have, leaving most of the rows to the residuals.

    In person-time an event ends its row's exposure, so the weights depend on the outcomes. A
    chi-square then grows too large by about the ratio of its functions to the events.
    """
    problem, most = fit.problem, (fit.products.totals.nobs - fit.ordinary.flat) / 3
    is_rate = isinstance(problem.loss, Poisson) and problem.loss.fixed_scale == 1
    if is_rate and isinstance(problem, Reweighted):
        most = min(most, problem.average * problem.totals.weight / EVENTS_FOR_A_FUNCTION)
    return int(min(most, problem.most_functions))


class Probes(NamedTuple):
    """Functions at the nodes, from the smoothest on, with the margins that each `varies` in."""

    values: Array
    varies: BoolArray
    stages: IntArray

    def where(self, chosen: BoolArray) -> "Probes":
        return Probes(self.values[:, chosen], self.varies[:, chosen], self.stages[chosen])

    def first(self, most: int) -> "Probes":
        """Return the smoothest few. They always take in the whole of the first stage."""
        return self.where((np.arange(self.stages.size) < most) | (self.stages == 0))


def stages_of(orders: Array | IntArray) -> IntArray:
    """Return the stage of each of some functions, by their rising roughness. Equals share one."""
    return np.searchsorted(STAGE_ENDS[1:-1], orders.searchsorted(orders), "right")


def surface_stages(surface: Surface, numbers: IntArray) -> IntArray:
    """Return the stage of each of some products. A category's levels count as one function."""
    tied = np.prod([v.frequencies.size for v in surface.variables if not v.is_smooth], dtype=int)
    return np.repeat(stages_of(surface.orders(numbers)[::tied]), tied)


def probes_of(level: TermLevel, most: int = STAGE_ENDS[-1]) -> Probes:
    layout = level.layout
    if isinstance(layout, Surface):
        columns = SurfaceColumns.smoothest(level)
        numbers = layout.numbers[:, columns.nodes]
        return Probes(columns.values, numbers > 0, surface_stages(layout, numbers)).first(most)
    if not isinstance(layout, Binned):
        basis = TensorBasis.of(level, level.term.size if level.term.is_curve else _TENSOR_PROBES)
        order = np.argsort(np.sum(basis.numbers**2, axis=0), kind="stable")[:most]
        values, varies = basis.values[:, order], basis.numbers[:, order] > 0
        return Probes(values, varies, stages_of(np.arange(order.size)))
    grid, x, space = layout.grid, layout.x, level.term.margins[0].space
    numbers = np.arange(1, min(most + 1, max(level.present.x.size, 2)))
    if space.periodic:
        table = periodic_waves(space, x, numbers.size)
    else:
        table = np.cos(np.pi * np.interp(x, grid.x, grid.measure)[:, None] * numbers)
        table[:, 0] = (x - x[0]) / np.ptp(x)
    varies = np.ones((1, numbers.size), dtype=bool)
    return Probes(table - level.shares @ table, varies, stages_of(numbers))
