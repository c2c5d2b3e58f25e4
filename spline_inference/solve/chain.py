"""The cubic smoothing spline by a Kalman filter in (value, slope), stable at any spacing.

The textbook pentadiagonal system divides by the gaps between x, and fails when some are tiny.
Here gaps h only multiply. The penalty is the prior of integrated Brownian motion,

    s[i] = F s[i-1] + N(0, Q),   F = [[1, h], [0, 1]],   Q = [[h^3/3, h^2/2], [h^2/2, h]] / lam,

and row i observes the value with variance 1 / w. A backward information filter finds J, the
precision that the later rows give each state. Given those rows the states are again a Markov chain,
with transition (I + Q J)^-1 F and process noise (I + Q J)^-1 Q, so smoothing is a pair of banded
triangular solves. Arrays of matrices have shape (2, 2, multipliers, points).

Everything is analytic in the weights, so complex weights give derivatives with respect to them.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..core.progress import report
from ..core.types import Array

# Matrices in one tree, so that its temporaries stay in the cache.
_TREE_SIZE = 16_384
_IDENTITY = np.eye(2)[:, :, None, None]
# A stretch of the chain, given its own rows: the transition F from its start to its end, the
# process noise Q of that, and the information J of its rows about its start.
_Stretch = tuple[Array, Array, Array]


def product(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ij...,jk...->ik...", left, right))


def _inverse(matrix: Array) -> tuple[Array, Array]:
    determinant = matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    inverse = matrix[::-1, ::-1].swapaxes(0, 1) * (1 / determinant)
    inverse[0, 1] *= -1
    inverse[1, 0] *= -1
    return inverse, determinant


def _conditioning(process_noise: Array, information: Array) -> tuple[Array, Array]:
    """Return (I + Q J)^-1, which conditions a step on later rows, and |I + Q J|."""
    matrix = product(process_noise, information)
    matrix += _IDENTITY
    return _inverse(matrix)


def _kalman_updates(gaps: Array, weights: Array, diffusion: Array) -> tuple[_Stretch, Array]:
    """Return the stretch over each gap given the row at its end, and 1 / (1 + w Q[0, 0])."""
    q11 = diffusion * gaps
    q01 = q11 * gaps / 2
    q00 = q01 * gaps * (2 / 3)
    kept = 1 / (1 + weights * q00)
    # With H = [1, 0] and the innovation's precision p, the Kalman gain is K = p Q H'. Then the
    # stretch is (I - K H) F, (I - K H) Q and p F'H'H F, written so that nothing cancels.
    p = weights * kept
    transition = np.array([[kept, gaps * kept], [-p * q01, 1 - p * q01 * gaps]])
    process_noise = np.array([[q00 * kept, q01 * kept], [q01 * kept, q11 * (1 + 3 * kept) / 4]])
    information = np.array([[p, p * gaps], [p * gaps, p * gaps**2]])
    return (transition, process_noise, information), kept


def _information_filter(stretches: _Stretch, later: Array) -> Array:
    """Return J at each stretch's start, and last `later` itself, by a parallel scan over pairs."""
    count = stretches[0].shape[-1]
    if not count:
        return later
    found = np.empty((*later.shape[:-1], count + 1), stretches[0].dtype)
    if count % 2:
        found[..., -1:] = later
        later = _filter_step(tuple(part[..., -1:] for part in stretches), later)
    even = count - count % 2
    first = tuple(np.ascontiguousarray(part[..., 0:even:2]) for part in stretches)
    second = tuple(np.ascontiguousarray(part[..., 1:even:2]) for part in stretches)
    outer = _information_filter(_join(first, second), later) if even else later
    found[..., 0 : even + 1 : 2] = outer
    if even:
        found[..., 1:even:2] = _filter_step(second, outer[..., 1:])
    return found


def _filter_step(stretch: Any, later: Array) -> Array:
    """Return J + F' (I + later Q)^-1 later F: the information at a stretch's start."""
    transition, process_noise, information = stretch
    given = product(_conditioning(process_noise, later)[0], transition)
    return np.asarray(information + product(given.swapaxes(0, 1), product(later, transition)))


def _join(first: Any, second: Any) -> _Stretch:
    """Return two stretches as one, with the state between them integrated out."""
    (f1, q1, j1), (f2, q2, j2) = first, second
    conditioning = _conditioning(q1, j2)[0]
    given = product(conditioning, f1)
    carried = product(product(f2, product(conditioning, q1)), f2.swapaxes(0, 1))
    return product(f2, given), carried + q2, j1 + product(given.swapaxes(0, 1), product(j2, f1))


class Chain:
    """The posterior of the states for each of several multipliers, at unit error variance.

    State i is ``transition[i]`` times state i - 1, plus noise of covariance ``process_noise[i]``.
    `information` is J, the precision of each state from the rows after it.
    """

    def __init__(self, x: Array, weights: Any, lams: Array) -> None:
        self.gaps, self.weights = np.diff(x), weights
        diffusion = 1 / lams[:, None]
        shape = (2, 2, lams.size, x.size)
        self.information, self.transition, self.process_noise = (
            np.zeros(shape, weights.dtype) for _ in range(3)
        )
        self.log_determinant = np.zeros(lams.size)
        step = max(_TREE_SIZE // lams.size, 1_024)
        for stop in range(x.size, 1, -step):
            report()
            block = slice(max(stop - step, 1), stop)
            steps, kept = _kalman_updates(
                self.gaps[block.start - 1 : stop - 1], weights[block], diffusion
            )
            found = _information_filter(steps, self.information[..., stop - 1 : stop])
            conditioning, determinant = _conditioning(steps[1], found[..., 1:])
            self.information[..., block.start - 1 : stop] = found
            self.transition[..., block] = product(conditioning, steps[0])
            self.process_noise[..., block] = product(conditioning, steps[1])
            self.log_determinant += np.log((determinant / kept).real).sum(axis=-1)
        start = self.information[..., 0].copy()
        start[0, 0] += weights[0]
        self.process_noise[..., 0], determinant = _inverse(start)
        self.log_determinant += np.log(determinant.real)

    def backward(self, loads: Array) -> Array:
        """Turn weights on the states into weights on the independent innovations."""
        return _recur(self.transition, loads, backwards=True)

    def forward(self, innovations: Array) -> Array:
        """Turn innovations into states. Both have shape (2, columns, multipliers, points)."""
        return _recur(self.transition, innovations)

    def states(self, y: Array) -> Array:
        """Return the fitted values and slopes, each with a row for each multiplier."""
        loads = np.zeros((2, 1, *self.transition.shape[2:]))
        loads[0] = self.weights * y
        return np.asarray(self.forward(product(self.process_noise, self.backward(loads)))[:, 0])

    @property
    def edf(self) -> Array:
        """The trace of the hat matrix, for each multiplier."""
        return np.asarray(np.sum(self.covariances[0, 0] * self.weights, axis=1))

    @cached_property
    def covariances(self) -> Array:
        """The covariance of each state: three entries that obey a linear recurrence."""
        sources = self.process_noise[[0, 0, 1], [0, 1, 1]][:, None]
        return np.asarray(_recur(self.transition, sources)[[[0, 1], [1, 2]], 0])


def _recur(transition: Array, sources: Array, backwards: bool = False) -> Array:
    """Solve ``state[i] = transition[i] @ state[i - 1] + sources[i]``, or its transpose, by LAPACK.

    With three entries a state is a covariance, which `transition` multiplies on both sides.
    """
    size, columns, chains, count = sources.shape
    states, solve = sources.astype(transition.dtype), get_lapack_funcs("tbtrs", [transition])
    step = max(_TREE_SIZE // 2 // chains, 1_024)
    # Blocks overlap by one point, which hands the finished state on.
    for start in range(0, count - 1, step)[:: -1 if backwards else 1]:
        block = slice(start, start + step + 1)
        (a, b), (c, d) = matrices = transition[..., start + 1 : block.stop]
        if size == 3:
            matrices = np.array(
                [
                    [a * a, 2 * a * b, b * b],
                    [a * c, a * d + b * c, b * d],
                    [c * c, 2 * c * d, d * d],
                ]
            )
        band = np.zeros((chains, a.shape[-1] + 1, size, 2 * size), transition.dtype)
        for row, column in np.ndindex(size, size):
            band[:, :-1, column, size + row - column] = -matrices[row, column]
        right = np.moveaxis(states[..., block], 0, -1).reshape(columns, -1).T
        solved = solve(band.reshape(-1, 2 * size).T, right, "L", "T" if backwards else "N", "U")[0]
        states[..., block] = np.moveaxis(solved.T.reshape(columns, chains, -1, size), -1, 0)
    return states
