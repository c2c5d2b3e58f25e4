"""Score tests of the interactions that an additive fit lacks.

A pair is tested by products of functions that y had no say in, which enter in stages as in the test
of a smooth. Each variable's own functions enter first, with no penalty. So what the fit has shrunk
or left out of a main effect cannot pass for an interaction.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from statsmodels.stats.multitest import multipletests

from ..basis.points import Points
from ..basis.products import ProductTerm
from ..core.progress import report
from ..core.types import IntArray, Rows
from ..engine.candidates import Candidate, Pool
from ..engine.probes import surface_stages
from ..engine.screening import rough_evidence, scores_and_weights, sums_of
from ..inference.contrasts import f_tail
from ..inference.linearity import combined
from ..solve.coupled import CoupledProblem
from ..solve.estimate import Estimate
from ..solve.problem import Problem

# Of all the tested columns with all the fit's, in one pass.
_MOST_ENTRIES = 1 << 24
# Pairs that a summary tests, after the screen has ranked them all.
_LIKELIEST = 3
_MAIN_EFFECTS = -1
_LEAST_MARGIN = 1e-3  # Of a column's sum of squares.


class PairTest(NamedTuple):
    """The `keys` of two inputs, and the test of their interaction.

    `share` is about how much of the residual variation it would explain.
    """

    keys: tuple[str, ...]
    statistic: float
    pvalue: float
    adjusted: float
    share: float


@dataclass(frozen=True, eq=False)
class _Probes:
    """The columns of a `term`, each with its stage."""

    term: ProductTerm
    stages: IntArray

    @classmethod
    def of(cls, pool: Pool, pair: Candidate, most: int) -> "_Probes":
        surface = pool.layout(pair)
        products = surface.smoothest
        stages = surface_stages(surface, products)
        kept = (np.arange(stages.size) < most) | (stages == 0)
        first, second = (np.arange(1, numbers.max() + 1) for numbers in products[:, kept])
        mains = np.block([[0, first, 0 * second], [0, 0 * first, second]])
        term = ProductTerm.of(
            "", surface.fitted.bases, np.hstack([mains, products[:, kept]]), None, pool.predictor
        )
        return cls(term, np.append(np.full(mains.shape[1], _MAIN_EFFECTS), stages[kept]))


def _sums(estimate: Estimate, problem: Problem, batch: Sequence[_Probes]) -> list[list[Any]]:
    """Return each pair's products: with the residuals, with its own columns, and with the fit's.

    The last two are the columns' sums of squares, with and without the squared residuals.
    """
    totals: list[list[Any]] = [[0.0] * 5 for _ in batch]
    for block, rows, _, residuals, _ in problem.linearised(estimate):
        design = Rows(block.whiten(rows).T)
        points = Points(block.sample.inputs, len(block.sample))
        for sums, probes in zip(totals, batch, strict=True):
            columns = block.whiten(probes.term.table(points))
            counts = np.broadcast_to(block.sample.frequencies, points.count)[block.wanted]
            squares = columns**2
            new = [residuals @ columns, columns.T @ columns, design @ columns]
            new += [residuals**2 / counts @ squares, squares.sum(axis=0)]
            sums[:] = map(np.add, sums, new)
    return totals


def _test(estimate: Estimate, probes: _Probes, sums: list[Any]) -> tuple[float, float, float]:
    """Return the statistic, the p-value, and the share of the residuals that the pair explains."""
    scores, gram, with_design, weighted_squares, squares = sums
    explained = estimate.bread.root_of(Rows(with_design.T))
    units = np.sqrt(np.maximum(squares, 1e-300))
    information = (gram - explained @ explained.T) / np.outer(units, units)
    # The fit's covariance is from the weights before its last step, so it explains each column only
    # to within a margin. Without that, what is left of a column could be nothing, or less.
    margin = max(_LEAST_MARGIN, -2 * np.linalg.eigvalsh(information)[0])
    lower = np.linalg.cholesky(information + margin * np.eye(units.size))
    gains = linalg.solve_triangular(lower, scores / units, lower=True) ** 2
    is_new, nobs = lower.diagonal() ** 2 > 3 * margin, estimate.totals.nobs
    pvalues, excess = [], 0.0
    for stage in range(probes.stages.max() + 1):
        tested = is_new & (probes.stages == stage)
        if not tested.any():
            pvalues.append(np.nan)
            continue
        # Where these columns are large the noise may be too, and the test then allows for that.
        local = np.mean(weighted_squares[tested] / squares[tested]) * nobs / estimate.df_resid
        ratio = gains[tested].mean() / max(estimate.scale, local)
        pvalues.append(f_tail(ratio, tested.sum(), estimate.df_scale))
        excess += gains[tested].sum() - estimate.scale * tested.sum()
    test = combined(np.array(pvalues, dtype=float), "")
    return test.statistic, test.pvalue, max(excess, 0) / (estimate.scale * estimate.df_resid)


def _batches(probes: Sequence[_Probes], size: int) -> Iterator[Sequence[_Probes]]:
    step = max(_MOST_ENTRIES // (size * max(pair.term.size for pair in probes)), 1)
    for start in range(0, len(probes), step):
        report("testing the pairs", start / len(probes))
        yield probes[start : start + step]


def pair_tests(
    estimate: Estimate, problem: Problem, pool: Pool, pairs: Sequence[Candidate]
) -> list[PairTest]:
    """Test some pairs of a pool, the plainest first. Holm's adjustment is for all its pairs."""
    if not pairs:
        return []
    most = int(min(estimate.df_resid / 6, problem.most_functions))
    probes = [_Probes.of(pool, pair, most) for pair in pairs]
    results = np.full((len(pairs), 3), np.nan)
    if isinstance(problem, CoupledProblem):
        estimate, problem = problem.for_score_tests(estimate)
    if estimate.testable:
        batches = _batches(probes, estimate.design.size)
        sums = (found for batch in batches for found in _sums(estimate, problem, batch))
        results = np.array([_test(estimate, *pair) for pair in zip(probes, sums, strict=True)])
    statistics, pvalues, shares = results.T
    everyone = np.pad(np.nan_to_num(pvalues, nan=1), (0, len(pool.pairs) - len(pairs)), "maximum")
    adjusted = multipletests(everyone, method="holm")[1][: len(pairs)] + 0 * pvalues
    return [
        PairTest(
            tuple(probes[k].term.variables),
            *map(float, (statistics[k], pvalues[k], adjusted[k], shares[k])),
        )
        for k in np.lexsort([-statistics, pvalues])
    ]


def likeliest_pairs(estimate: Estimate, problem: Problem, pool: Pool) -> list[Candidate]:
    """Return the few that the screen ranks first."""
    if len(pool.pairs) <= _LIKELIEST:
        return pool.pairs
    singles = [(number,) for number in range(len(pool.variables))]
    sums: Any = sum(
        sums_of(
            pool.variables,
            [singles],
            block.sample,
            *scores_and_weights(block, residuals, pool.predictor),
        )[0]
        for block, _, _, residuals, _ in problem.linearised(estimate)
    )
    evidence = rough_evidence(pool.variables, singles, sums, estimate.scale)
    return sorted(pool.pairs, key=lambda pair: -evidence[pair])[:_LIKELIEST]
