"""Least squares under inequalities: the nearest point of a cone, in the metric of a fit.

If the free fit is c, with the covariance R R', then c + R u costs |u|^2 more. So what remains is
the shortest u with G u >= h, which is non-negative least squares in its dual (Lawson and Hanson).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..core.types import Array

# Against the largest row, one that the fit cannot move. Against a unit, a direction that repeats.
_RIGID, _REPEATED = 1e-13, 1e-7


class Face(NamedTuple):
    """The step u, and an orthonormal basis of the directions in which it meets the cone's sides."""

    step: Array
    held: Array

    @property
    def cost(self) -> float:
        return float(self.step @ self.step)

    def split(self, root: Array) -> tuple[Array, Array]:
        """Return a root of the covariance along the face, and one of what the face takes away."""
        return root - root @ self.held @ self.held.T, root @ self.held


def nearest_face(values: Array, root: Array) -> Face:
    """Return the least step that makes ``values + root @ step`` nowhere negative."""
    sizes = np.linalg.norm(root, axis=1)
    movable = sizes > _RIGID * sizes.max(initial=0)
    rows, short = root[movable] / sizes[movable, None], -values[movable] / sizes[movable]
    if not (unit := short.max(initial=0)) > 0:
        return Face(np.zeros(root.shape[1]), np.zeros((root.shape[1], 0)))
    table, target = np.vstack([rows.T, short / unit]), np.append(np.zeros(root.shape[1]), 1)
    table /= np.linalg.norm(table, axis=0)
    weights = optimize.nnls(table, target, maxiter=50 * len(rows))[0]
    # The dual loses digits where the step is long, but it names the sides, which give the step.
    met = weights > 0
    step = linalg.lstsq(rows[met], short[met], cond=_RIGID)[0]
    return Face(step, linalg.orth(rows[met].T, _REPEATED))
