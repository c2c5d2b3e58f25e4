"""The cubic smoothing spline as a Markov chain in (value, slope), stable at any spacing.

The textbook pentadiagonal system divides by the gaps between x, and fails when some are tiny.
Here gaps only multiply. The penalty is the prior of integrated Brownian motion; what the rows on
its right say about each state comes from a tree of 2-by-2 products, and the rest is a pair of
banded triangular solves. Arrays of matrices have shape (2, 2, multipliers, points).

Everything is analytic in the weights, so complex weights give derivatives with respect to them.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..core.types import Array

# Matrices in one tree, so that its temporaries stay in the cache.
_TREE_SIZE = 16_384
_IDENTITY = np.eye(2)[:, :, None, None]
# A stretch of the chain: how its end state follows from its start, the noise in that, and
# what its rows say about the start.
_Stretch = tuple[Array, Array, Array]


def product(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ij...,jk...->ik...", left, right))


def _inverse(matrix: Array) -> tuple[Array, Array]:
    determinant = matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    inverse = matrix[::-1, ::-1].swapaxes(0, 1) * (1 / determinant)
    inverse[0, 1] *= -1
    inverse[1, 0] *= -1
    return inverse, determinant


def _damping(noise: Array, beyond: Array) -> tuple[Array, Array]:
    matrix = product(noise, beyond)
    matrix += _IDENTITY
    return _inverse(matrix)


def _steps(gaps: Array, weights: Array, variance: Array) -> tuple[_Stretch, Array]:
    """Return the stretch over each gap, given the row at its end."""
    slope = variance * gaps
    cross = slope * gaps / 2
    level = cross * gaps * (2 / 3)
    keep = 1 / (1 + weights * level)
    gain = weights * keep
    follow = np.array([[keep, gaps * keep], [-gain * cross, 1 - gain * cross * gaps]])
    rest = slope * (1 + 3 * keep) / 4
    noise = np.array([[level * keep, cross * keep], [cross * keep, rest]])
    known = np.array([[gain, gain * gaps], [gain * gaps, gain * gaps**2]])
    return (follow, noise, known), keep


def _information(stretches: _Stretch, beyond: Array) -> Array:
    """Return what the rows after each stretch's start say about it, and last `beyond` itself."""
    count = stretches[0].shape[-1]
    if not count:
        return beyond
    found = np.empty((*beyond.shape[:-1], count + 1), stretches[0].dtype)
    if count % 2:
        found[..., -1:] = beyond
        beyond = _carry_back(tuple(part[..., -1:] for part in stretches), beyond)
    even = count - count % 2
    first = tuple(np.ascontiguousarray(part[..., 0:even:2]) for part in stretches)
    second = tuple(np.ascontiguousarray(part[..., 1:even:2]) for part in stretches)
    outer = _information(_join(first, second), beyond) if even else beyond
    found[..., 0 : even + 1 : 2] = outer
    if even:
        found[..., 1:even:2] = _carry_back(second, outer[..., 1:])
    return found


def _carry_back(stretch: Any, beyond: Array) -> Array:
    follow, noise, known = stretch
    damped = product(_damping(noise, beyond)[0], follow)
    return np.asarray(known + product(damped.swapaxes(0, 1), product(beyond, follow)))


def _join(first: Any, second: Any) -> _Stretch:
    (follow, noise, known), (next_follow, next_noise, next_known) = first, second
    damping = _damping(noise, next_known)[0]
    damped = product(damping, follow)
    carried = product(product(next_follow, product(damping, noise)), next_follow.swapaxes(0, 1))
    return (
        product(next_follow, damped),
        carried + next_noise,
        known + product(damped.swapaxes(0, 1), product(next_known, follow)),
    )


class Chain:
    """The posterior of the states for each of several multipliers, at unit error variance.

    State i is ``follow[i]`` times state i - 1, plus noise of covariance ``noise[i]``.
    `beyond` is the information about each state from the rows after it.
    """

    def __init__(self, x: Array, weights: Any, lams: Array) -> None:
        self.gaps, self.weights = np.diff(x), weights
        self.variance = 1 / lams[:, None]
        shape = (2, 2, lams.size, x.size)
        self.beyond, self.follow, self.noise = (np.zeros(shape, weights.dtype) for _ in range(3))
        self.log_determinant = np.zeros(lams.size)
        step = max(_TREE_SIZE // lams.size, 1_024)
        for stop in range(x.size, 1, -step):
            own = slice(max(stop - step, 1), stop)
            steps, keep = _steps(self.gaps[own.start - 1 : stop - 1], weights[own], self.variance)
            found = _information(steps, self.beyond[..., stop - 1 : stop])
            damping, determinant = _damping(steps[1], found[..., 1:])
            self.beyond[..., own.start - 1 : stop] = found
            self.follow[..., own], self.noise[..., own] = (product(damping, s) for s in steps[:2])
            self.log_determinant += np.log((determinant / keep).real).sum(axis=-1)
        start = self.beyond[..., 0].copy()
        start[0, 0] += weights[0]
        self.noise[..., 0], determinant = _inverse(start)
        self.log_determinant += np.log(determinant.real)

    def backward(self, loads: Array) -> Array:
        """Turn weights on the states into weights on the independent noises."""
        return _recur(self.follow, loads, backwards=True)

    def forward(self, noises: Array) -> Array:
        """Turn noises into states. Both have shape (2, columns, multipliers, points)."""
        return _recur(self.follow, noises)

    def states(self, y: Array) -> Array:
        """Return the fitted values and slopes, each with a row for each multiplier."""
        loads = np.zeros((2, 1, *self.follow.shape[2:]))
        loads[0] = self.weights * y
        return np.asarray(self.forward(product(self.noise, self.backward(loads)))[:, 0])

    @cached_property
    def covariances(self) -> Array:
        """The covariance of each state: three entries that obey a linear recurrence."""
        sources = self.noise[[0, 0, 1], [0, 1, 1]][:, None]
        return np.asarray(_recur(self.follow, sources)[[[0, 1], [1, 2]], 0])


def _recur(follow: Array, sources: Array, backwards: bool = False) -> Array:
    """Solve ``state[i] = follow[i] @ state[i - 1] + sources[i]``, or its transpose, by LAPACK.

    With three entries a state is a covariance, which `follow` multiplies on both sides.
    """
    size, columns, chains, count = sources.shape
    states, solve = sources.astype(follow.dtype), get_lapack_funcs("tbtrs", [follow])
    step = max(_TREE_SIZE // 2 // chains, 1_024)
    # Blocks overlap by one point, which hands the finished state on.
    for start in range(0, count - 1, step)[:: -1 if backwards else 1]:
        own = slice(start, start + step + 1)
        (a, b), (c, d) = matrices = follow[..., start + 1 : own.stop]
        if size == 3:
            matrices = np.array(
                [
                    [a * a, 2 * a * b, b * b],
                    [a * c, a * d + b * c, b * d],
                    [c * c, 2 * c * d, d * d],
                ]
            )
        band = np.zeros((chains, a.shape[-1] + 1, size, 2 * size), follow.dtype)
        for row, column in np.ndindex(size, size):
            band[:, :-1, column, size + row - column] = -matrices[row, column]
        right = np.moveaxis(states[..., own], 0, -1).reshape(columns, -1).T
        solved = solve(band.reshape(-1, 2 * size).T, right, "L", "T" if backwards else "N", "U")[0]
        states[..., own] = np.moveaxis(solved.T.reshape(columns, chains, -1, size), -1, 0)
    return states
