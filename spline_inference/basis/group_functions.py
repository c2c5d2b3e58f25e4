"""Functions of a number, of which each group of a random effect has its own combination."""

from dataclasses import dataclass

import numpy as np

from ..core.types import Array
from .factors import Covariate, Margin
from .points import Points
from .space import LocalRows
from .terms import Term


@dataclass(frozen=True, eq=False)
class InterceptAndSlope(Covariate):
    """The columns 1 and x."""

    @classmethod
    def of(cls, key: str) -> "InterceptAndSlope":
        return cls(key, ("Intercept", key))

    @property
    def input_columns(self) -> int:
        return 1

    def columns(self, values: Array) -> Array:
        return np.column_stack([0 * values + 1, values])

    def column_slopes(self, input_slopes: Array | float) -> Array:
        return np.outer(input_slopes, [0, 1])


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupSplines(Covariate):
    """The B-splines of a margin."""

    margin: Margin

    @classmethod
    def of(cls, margin: Margin) -> "GroupSplines":
        return cls(margin.key, tuple(f"B{number}" for number in range(margin.size)), margin=margin)

    @property
    def input_columns(self) -> int:
        return 1

    def columns(self, values: Array) -> Array:
        rows = self.margin.local(Points.along(self.key, values), ())
        assert rows is not None
        return rows.to_dense(self.size)

    def local(self, points: Points, variables: tuple[str, ...]) -> LocalRows | None:
        return self.margin.local(points, variables)


def component_names(term: Term) -> list[str]:
    """Return the names of the variances that a random effect reports."""
    if isinstance(functions := term.factors[-1], InterceptAndSlope):
        return [f"{term.name}: {name}" for name in functions.names]
    return [term.name]
