"""Fisher's scoring with step halving, for one fit or for many at once."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..core.sample import Sample
from ..core.types import Array, BoolArray, IntArray
from .families import Family, Linearised

# Separated rows gain one unit of their predictor an iteration, and reach the edge in about 30.
MOST_ITERATIONS = 100
_MOST_HALVINGS = 30

# Given some fits' numbers and coefficients: their deviances, their steps, and the gains expected.
Scorer = Callable[[IntArray, Array], tuple[Array, Array, Array]]
# Given their numbers: blocks of rows, the fits' columns (fit, column, row), and a nearby predictor.
Columns = Callable[[IntArray], Iterable[tuple[Sample, Array, Array]]]
# Given their numbers and coefficients: each block's columns, and its rows linearised there.
Blocks = Callable[[IntArray, Array], Iterable[tuple[Array, Linearised]]]


class Tolerance(NamedTuple):
    """A fit stops at this `gain`, or at one within `slack` that stalls, as with separation."""

    gain: float
    slack: float


def descend(
    score: Scorer, safe: Array, ceiling: float, start: Array, tolerance: Tolerance, most: int
) -> tuple[Array, BoolArray]:
    """Return the coefficients of each fit, and whether it converged.

    A step that raises the deviance is halved. So is the way to a `start` from the `safe`
    coefficients, whose deviance is at most `ceiling`.
    """
    best, steps, count = safe.copy(), start - safe, len(safe)
    deviances, last_gains = np.full(count, ceiling), np.full(count, np.inf)
    halvings, active = np.zeros(count), np.arange(count)
    for _ in range(most):
        deviance, moves, gains = score(active, best[active] + steps[active])
        taken = deviance <= deviances[active] * (1 + 1e-9) + tolerance.slack
        taken = (taken | (halvings[active] >= _MOST_HALVINGS)) & np.isfinite(deviance)
        stalled = (gains <= tolerance.slack) & (gains > 0.9 * last_gains[active])
        accepted, rejected = active[taken], active[~taken]
        best[accepted] += steps[accepted]
        steps[accepted], deviances[accepted], last_gains[accepted] = (
            moves[taken],
            deviance[taken],
            gains[taken],
        )
        steps[rejected], halvings[rejected], halvings[accepted] = (
            steps[rejected] / 2,
            halvings[rejected] + 1,
            0,
        )
        has_converged = taken & ((gains <= tolerance.gain) | stalled)
        active = active[~has_converged]
        if not active.size:
            break
    steps[active] = 0
    return best + steps, ~np.isin(np.arange(count), active)


class Fits(NamedTuple):
    coefficients: Array
    deviance: Array
    pearson: Array

    def take(self, place: int) -> "Fits":
        return Fits(*(values[place] for values in self))


def _solve(products: Array, size: int) -> Array:
    """Solve the equations in the first columns for the others. Aliased directions stay at zero."""
    units = np.sqrt(np.einsum("kii->ki", products[..., :size]))[..., None] + 1e-150
    matrix = products[..., :size] / units / units.swapaxes(1, 2) + 1e-14 * np.eye(size)
    return np.asarray(np.linalg.solve(matrix, products[..., size:] / units) / units)


def fit_in_batch(
    family: Family, columns: Columns, count: int, level: float, ceiling: float, tolerance: Tolerance
) -> Fits:
    """Fit several small models that are near one fit.

    Step halving falls back on the constant predictor `level`, whose deviance is `ceiling`.
    """
    products: Array = np.zeros(())
    for rows, table, near in columns(np.arange(count)):
        found = family.linearised(rows, near)
        weighted = table * found.weights
        targets = np.array([near + found.residuals, level + 0 * near])
        products = products + np.concatenate(
            [weighted @ table.swapaxes(1, 2), weighted @ targets.T], 2
        )
    start, safe = np.moveaxis(_solve(products, products.shape[1]), 2, 0)

    def blocks(chosen: IntArray, coefficients: Array) -> Iterator[tuple[Array, Linearised]]:
        for rows, table, _ in columns(chosen):
            yield table, family.linearised(rows, (coefficients[:, None] @ table)[:, 0])

    return refine(blocks, safe, ceiling, start, tolerance)


def refine(blocks: Blocks, safe: Array, ceiling: float, start: Array, tolerance: Tolerance) -> Fits:
    """Only the steps come from normal equations. The scores are exact, and so is the optimum."""
    count, size = start.shape
    deviances, pearsons = np.full((2, count), np.inf)

    def score(chosen: IntArray, coefficients: Array) -> tuple[Array, Array, Array]:
        products, sums = np.zeros((chosen.size, size, size + 1)), np.zeros((2, chosen.size))
        for table, found in blocks(chosen, coefficients):
            weighted = table * found.weights[:, None]
            products[..., :size] += weighted @ table.swapaxes(1, 2)
            if found.excess is not None:
                products[..., :size] -= found.excess(table)
            products[..., size:] += weighted @ found.residuals[..., None]
            sums += found.deviance, found.pearson
        moves = _solve(products, size)[..., 0]
        gains = np.einsum("ki,ki->k", moves, products[..., size])
        lower = sums[0] <= deviances[chosen] * (1 + 1e-9) + tolerance.slack
        deviances[chosen[lower]], pearsons[chosen[lower]] = sums[:, lower]
        return sums[0], moves, gains

    with np.errstate(over="ignore", invalid="ignore"):
        coefficients = descend(score, safe, ceiling, start, tolerance, MOST_ITERATIONS)[0]
    return Fits(coefficients, deviances, pearsons)
