"""Quadratic penalties on the coefficients of a term."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.types import Array, Rows


@dataclass(frozen=True, eq=False)
class Penalty:
    """The sum of ``lam[i] * (root[i] @ c)**2``, where ``log(lam) = log_weights @ theta``."""

    root: Rows
    log_weights: Array

    @classmethod
    def of(cls, root: Rows) -> "Penalty":
        """Return the penalty with one lam for all its rows."""
        return cls(root, np.ones((root.shape[0], 1)))

    def log_lams(self, theta: Array) -> Array:
        return self.log_weights @ theta


class Smoothing(NamedTuple):
    """What the user fixed of a smooth term. Where it `grows`, its knots are yet to be placed."""

    grows: bool
    adaptive: bool
    lam: float | None
    shape: tuple[str, ...] = ()
