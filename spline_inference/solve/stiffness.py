"""The prior of a stiffness that varies along x.

log(lam) is a broken line, whose heights theta at its corners walk with Student's steps.
"""

import numpy as np

from ..core.types import Array

# Of a step between corners. The width of smoothing then changes by a factor of about 2, and with 4
# degrees of freedom now and then by much more.
STEP_VARIANCE, STEP_DF = 6, 4


def walk_price(theta: Array) -> float:
    """Return -2 log of the prior density, less that of an even stiffness."""
    return float((STEP_DF + 1) * np.log1p(np.diff(theta) ** 2 / (STEP_DF * STEP_VARIANCE)).sum())


def walk_precision(theta: Array) -> Array:
    """Return P, such that 2 P theta is the gradient of that price, and 2 P bounds its Hessian."""
    precisions = (STEP_DF + 1) / (STEP_DF * STEP_VARIANCE + np.diff(theta) ** 2)
    steps = np.diff(np.eye(theta.size), axis=0)
    return np.asarray(steps.T @ (precisions[:, None] * steps))


def walk_occam(information: Array) -> float:
    """Return what the steps cost once Laplace's method integrates them out.

    The level stays at its best, as REML leaves it, so the information on that is taken out.
    """
    along = information.sum(axis=0)
    information = information - np.outer(along, along) / (along.sum() or 1.0)
    rises = np.tri(along.size, along.size - 1, -1)
    ratio = np.eye(rises.shape[1]) + STEP_VARIANCE * rises.T @ information @ rises
    return float(np.linalg.slogdet(ratio)[1])
