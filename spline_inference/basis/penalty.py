"""Quadratic penalties on the coefficients of a term."""

from dataclasses import dataclass

import numpy as np

from ..core.types import Array, Rows
from .space import SplineSpace


@dataclass(frozen=True, eq=False)
class Penalty:
    """The sum of ``lam[i] * (root[i] @ c)**2``, where ``log(lam) = log_weights @ theta``."""

    root: Rows
    log_weights: Array

    @classmethod
    def of(cls, root: Rows, corners: int = 1) -> "Penalty":
        """Return the penalty whose log(lam) is constant, or a broken line along its rows."""
        places = np.linspace(0, corners - 1, root.shape[0])[:, None]
        return cls(root, np.maximum(1 - np.abs(places - np.arange(corners)), 0))


def derivative_root(space: SplineSpace, order: int) -> Array:
    """Return rows whose squares add up to about the integral of a derivative squared."""
    rows, t, width = np.eye(space.size), space.knot_vector, space.degree + 1
    for step in range(1, order + 1):
        spans = (t[width:-step] - t[step:-width]) / (width - step)
        rows = np.diff(rows, axis=0) / spans[:, None]
    return np.asarray(rows * np.sqrt(spans)[:, None])
