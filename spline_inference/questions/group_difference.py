"""The difference between the curves of two groups, as a curve that every question can take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.checks import listing, show
from ..core.errors import InputError
from ..core.types import Array
from ..fitting.fit import Fit
from ..inference.drift import PointFunctional
from .section import Section, averages_out, held_inputs, one_row, variables


@dataclass(frozen=True, eq=False)
class GroupDifference(Section):
    """The curve less that of a `reference`, which holds other values of some inputs."""

    reference: Section

    is_relative = True

    @property
    def left_out(self) -> list[str]:
        """None is needed, since the other inputs cancel in a difference."""
        return []

    def rows(self, u: Array, derivative: int = 0, extrapolate: str = "extend") -> PointFunctional:
        place = u, derivative, extrapolate
        return super().rows(*place) - self.reference.rows(*place)

    @property
    def rounding(self) -> float:
        """A difference has the rounding of the curves that it comes from."""
        return max(super().rounding, self.reference.rounding)


def group_or_place(reference: Any) -> tuple[Any, Any]:
    """Return a reference as a group and None, or as None and a place along the curve."""
    is_group = isinstance(reference, Mapping | pd.DataFrame)
    return (reference, None) if is_group else (None, reference)


def _other_level(fit: Fit, name: str, level: Any) -> Any:
    """Return the level that is compared with the reference, where there is only one other."""
    inputs = fit.spec.inputs.values()
    columns = (i for i in inputs if i.expression.bare and i.expression.variables == [name])
    others = [other for column in columns for other in column.levels or () if other != level]
    if len(others) != 1:
        raise InputError(
            f"reference has {name} = {show(level)}; say what to compare with that, as in "
            f"at={{{name!r}: ...}}."
        )
    return others[0]


def section_of(
    fit: Fit, term: str | None, at: Any, reference: Any, post_selection: bool
) -> Section:
    """Return the curve at some values, less the curve of any reference group."""
    if reference is None:
        return Section.of(fit, term, at, post_selection)
    theirs, ours = (
        {name: column.iloc[0] for name, column in one_row(fit, given, option).items()}
        for given, option in ((reference, "reference"), (at, "at"))
    )
    design = fit.estimate.design
    if {margin.key for margin in design.margins} and all(
        variables(fit, margin.key) <= set(theirs) for margin in design.margins
    ):
        raise InputError(
            f"reference is {show(reference)}; name a group, and not the curve's own variable."
        )
    ours = {n: ours[n] if n in ours else _other_level(fit, n, theirs[n]) for n in theirs} | ours
    sides = []
    for values in (ours, ours | theirs):
        curve = Section.of(fit, term, values, post_selection)
        keys = [key for key in design.keys if key != curve.margin.key]
        # The groups' own levels are other terms, and so the difference is that of the whole fit.
        held = curve.held | held_inputs(fit, one_row(fit, values), keys)
        sides.append(Section(fit, curve.margin, None, held, post_selection))
    first, second = sides
    known = [first.margin.key, *first.held]
    changed = {key for key in first.held if not np.array_equal(first.held[key], second.held[key])}
    for other in design.terms:
        lacking = sorted(variables(fit, *set(other.keys).difference(known)))
        if lacking and changed & set(other.keys) and not averages_out(other, known):
            raise InputError(
                f"The difference between the groups depends on {listing(lacking)}; give that in "
                f"at, as in at={{{lacking[0]!r}: ...}}."
            )
    return GroupDifference(fit, first.margin, None, first.held, post_selection, second)
