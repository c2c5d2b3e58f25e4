"""A quantile function: knots eliminated from the order statistics, then a fit that rises."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from ..basis.design import Design
from ..basis.shapes import shape_rows
from ..core.checks import generator
from ..core.types import Array
from ..inference.cov_type import CovType
from ..solve.cone import nearest_face
from ..solve.problem import Problem
from .backward import BackwardElimination
from .procedure import SearchPath
from .rule import SMITHS_POOL, Rule


@dataclass(frozen=True)
class QuantileSettings:
    values_each: int = 5  # For each knot of the pool: a cubic piece, and one value to spare.
    windows: int = 20  # Crowding is measured over 5% of the sample on each side.
    widths: tuple[float, float] = (0.1, 1e6)  # Times the median: ties must not get all the weight.


SETTINGS = QuantileSettings()


def default_knots(count: int, degree: int) -> Array:
    """Return a pool of probabilities that is closer in the tails."""
    knots = min(SMITHS_POOL, (count - degree - 1) // SETTINGS.values_each)
    return np.sin(np.linspace(0, np.pi / 2, knots + 2)[1:-1]) ** 2


def crowding(values: Array) -> Array:
    """Weigh each order statistic by how crowded it is, so that a long tail cannot rule the fit."""
    reach = max(1, values.size // SETTINGS.windows)
    padded = np.pad(values, reach, "edge")
    widths = padded[2 * reach :] - padded[: -2 * reach]
    return np.asarray(1 / np.clip(widths / np.median(widths[widths > 0]), *SETTINGS.widths) ** 2)


def quantile_function(problem: Problem, design: Design, rule: Rule) -> tuple[BSpline, SearchPath]:
    found = BackwardElimination(rule, CovType()).run(problem, design, rng=generator(None))
    design, path, values = found.estimate.design, found.path, problem.sample.endog
    assert path is not None
    for step in path.steps:
        del step["pvalue"]
    path.notes.append("Order statistics are dependent, so F is only a guide here.")
    # The ends may pass the sample's by a gap between neighbours, but never take another sign.
    least = max(2 * values[0] - values[1], 0 if values[0] >= 0 else -np.inf)
    greatest = min(2 * values[-1] - values[-2], 0 if values[-1] <= 0 else np.inf)
    space, free, root = design.margins[0].space, found.estimate.coefficients, found.estimate.root
    rows = shape_rows(space, ("increasing",))
    strictly = 1e-13 * np.ptp(values) * np.arange(free.size)
    rising = np.maximum.accumulate(free + root @ nearest_face(rows @ free, rows @ root).step)
    rising = np.clip(rising, least, greatest)
    return BSpline(space.knot_vector, rising + strictly, space.degree), path
