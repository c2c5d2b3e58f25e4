"""Quadratic penalties on the coefficients of a term."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..core.types import Array, Rows
from .space import SplineSpace


@dataclass(frozen=True, eq=False)
class Penalty:
    """The sum of ``lam[i] * (root[i] @ c)**2``, where ``log(lam) = log_weights @ theta``.

    No log(lam) goes above the `ceiling`.
    """

    root: Rows
    log_weights: Array
    ceiling: Any = np.inf

    @classmethod
    def of(cls, root: Rows) -> "Penalty":
        """Return the penalty with one lam for all its rows."""
        return cls(root, np.ones((root.shape[0], 1)))

    def log_lams(self, theta: Array) -> Array:
        return np.asarray(np.minimum(self.log_weights @ theta, self.ceiling))


class Smoothing(NamedTuple):
    """What the user fixed of a smooth term. Where it `grows`, its knots are yet to be placed."""

    grows: bool
    adaptive: bool
    lam: float | None
    shape: tuple[str, ...] = ()


def hats(x: Array, corners: Any) -> Array:
    """Return the columns that make a broken line from its heights at some corners."""
    numbers = np.arange(len(corners))
    return np.asarray(np.maximum(1 - np.abs(np.interp(x, corners, numbers)[:, None] - numbers), 0))


class Roughness(NamedTuple):
    """Rows on a spline's coefficients, with x measured in lengths of its interval.

    The squares of `root` add up to about the integral of a derivative squared, and each of its rows
    acts at one of `places`. `closed` are the jumps of lower derivatives that must be zero. With the
    open jumps and the lower derivatives at one end, they all replace the coefficients by a map of
    this `log_determinant`.
    """

    root: Array
    places: Array
    closed: Array
    log_determinant: float

    @classmethod
    def of(cls, space: SplineSpace, order: int, open_jumps: Collection = ()) -> "Roughness":
        """`open_jumps` has the knot and the derivative of each jump that is to stay free."""
        rows, t, width = np.eye(space.size), space.knot_vector, space.degree + 1
        starts, stops, closed, log_determinant = t[:-width], t[width:], [], 0.0
        for derivative in range(order):
            # Differences over spans give the next derivative. Over no span, one is a jump.
            rows, starts, stops = np.diff(rows, axis=0), starts[1:], stops[:-1]
            wide = stops > starts
            jumps = zip(rows[~wide], starts[~wide], strict=True)
            closed += [row for row, knot in jumps if (knot, derivative) not in open_jumps]
            starts, stops = starts[wide], stops[wide]
            spans = (stops - starts) / np.ptp(t) / max(space.degree - derivative, 1)
            rows = rows[wide] / spans[:, None]
            log_determinant -= np.log(spans).sum()
        return cls(
            rows * np.sqrt(spans)[:, None],
            (starts + stops) / 2,
            np.reshape(closed, (-1, space.size)),
            log_determinant + np.log(spans).sum() / 2,
        )
