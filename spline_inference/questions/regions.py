"""The stretches of a curve, or of its derivative, in which a simultaneous band leaves out zero."""

from typing import Any

import numpy as np
import pandas as pd

from ..core.checks import Faults, generator, listing
from ..core.errors import NotApplicableError
from ..core.types import Array
from ..inference.drift import PointFunctional
from ..inference.prediction import MAX_DERIVATIVE
from ..inference.uncertainty import simultaneous_multiplier
from .section import Section

# Places at which the band is simulated. More would not raise the largest error.
_BAND_PLACES = 600
# This many bisections find an end to about 1e-11 of the range.
_HALVINGS = 30


def _check(section: Section, is_relative: bool, derivative: int, alpha: float) -> None:
    with Faults() as faults:
        faults.integer("derivative", derivative, 0, MAX_DERIVATIVE)
        faults.probability("alpha", alpha)
        faults.raise_any()
        faults.require(
            is_relative or derivative or not section.left_out,
            f"The height of the curve depends on {listing(section.left_out)}; give their values "
            "in at=, or pass reference=, derivative=1 or term=.",
        )
        faults.require(
            derivative < 2 or section.raw is None,
            f"The spline is in {section.margin.key}, which bends by itself; use derivative=1, or "
            "make that a column of its own.",
        )
    if not (is_relative or derivative or section.fit.spec.link.has_level):
        raise NotApplicableError("A hazard has no level; pass reference= or derivative=1.")
    if not section.fit.estimate.testable:
        raise NotApplicableError("This fit leaves no residuals to make a band; use fewer knots.")


def significant_regions(
    section: Section, reference: Any, derivative: int, alpha: float
) -> pd.DataFrame:
    """A `reference` is a place along the curve, from whose height it is measured."""
    _check(section, reference is not None or section.is_relative, derivative, alpha)
    origin = None if reference is None else section.place(reference, "reference")

    def rows(u: Array) -> PointFunctional:
        if origin is None or derivative:
            return section.rows(u, derivative)
        return section.rises(origin, u)

    low, high = section.breaks[[0, -1]]
    grid = section.grid[(section.grid >= low) & (section.grid <= high)]
    step = int(np.ceil(grid.size / _BAND_PLACES))
    band_rows, df = rows(grid[::step]), section.fit.estimate.df_student
    multiplier = simultaneous_multiplier(section.uncertainty, band_rows, alpha, df, generator(None))
    rounding = section.rounding / (high - low) ** derivative

    def signs_at(u: Array) -> Array:
        answers = section.answers(rows(u))
        return np.where(answers.excess(0, multiplier) > rounding, np.sign(answers.centres), 0)

    signs = signs_at(grid)
    padded = np.pad(signs, 1)
    firsts = np.flatnonzero((signs != 0) & (signs != padded[:-2]))
    lasts = np.flatnonzero((signs != 0) & (signs != padded[2:]))
    # Each end lies between the last place of the grid that has the sign, and the next one.
    inside, wanted = grid[np.append(firsts, lasts)], np.tile(signs[firsts], 2)
    outside = grid.take(np.append(firsts - 1, lasts + 1), mode="clip")
    for _ in range(_HALVINGS if firsts.size else 0):
        middle = (inside + outside) / 2
        holds = signs_at(middle) == wanted
        inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)

    starts, ends = np.sort(section.shown(inside).reshape(2, -1), axis=0)
    direction = np.sign(np.diff(section.shown(np.array([low, high]))))[0]
    table = pd.DataFrame({"start": section.axis.restore(starts), "end": section.axis.restore(ends)})
    table["sign"] = (signs[firsts] * direction**derivative).astype(int)
    return table.iloc[np.argsort(starts)].reset_index(drop=True)
