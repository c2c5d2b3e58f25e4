"""A quick look at the residuals for every interaction, to choose the few that are worth a fit.

Each variable is binned, and has a few functions of its bins. The residuals' products with every
pair of those come from one product of matrices. Taken as independent, they give a rough Bayes
factor for each interaction.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ..basis.predictors import Predictor
from ..basis.terms import Term
from ..core.sample import Sample
from ..core.types import Array, identity
from ..solve.stacked.whitening import StackedNoise
from ..solve.survival.whitening import RiskSetNoise
from .candidates import Candidate
from .margins import Variable
from .priors import consecutive

# Of a smooth variable: the functions that it has in a pair, and in a term of three.
_FUNCTIONS = {2: 8, 3: 2}
# The priors that are tried: the variance of the first product, in its squared standard errors,
# and the power of the frequency by which that of the others falls.
_PRIORS = list(product(8.0 ** np.arange(5), (0, 2, 5)))


def functions_in(variable: Variable, order: int) -> int:
    """Return how many functions of a variable are screened, in an interaction of so many."""
    count = variable.frequencies.size
    return min(count, _FUNCTIONS[order]) if variable.is_smooth else count


def scores_and_weights(
    block: Any, residuals: Array, predictor: Predictor | None
) -> tuple[Array, Array]:
    """Return each row's score and its information in a predictor, given the whitened residuals."""
    if isinstance(block.noise, StackedNoise):
        loadings = Term("", predictor=predictor).loadings(block.sample.inputs)
        ones = block.whiten(loadings * np.ones(residuals.size))
        return ones * residuals, ones**2
    if not block.noise.correlated:
        weights = block.sample.full_weights
        return np.sqrt(weights) * residuals, weights
    if isinstance(block.noise, RiskSetNoise):
        weights = block.sample.full_weights
        return np.sqrt(weights) * block.noise.power(residuals, 0.5), weights
    whitening = sparse.csr_array(block.whiten(identity(len(block.sample))))
    return residuals @ whitening, whitening.power(2).sum(axis=0)


def _stems(tables: Sequence[Array], parents: Sequence[Candidate]) -> Array:
    """Return the functions of single variables, or the products of those of pairs."""
    if len(parents[0]) == 1:
        return np.vstack([tables[j] for (j,) in parents])
    count = tables[0].shape[1]
    return np.vstack([(tables[j][:, None] * tables[k]).reshape(-1, count) for j, k in parents])


def sums_of(
    variables: Sequence[Variable],
    parents: Sequence[Sequence[Candidate]],
    rows: Sample,
    scores: Array,
    weights: Array,
) -> list[Array]:
    """Return, for each list of parents, the sums of the products of their functions with others.

    Those are the scores, and then the information.
    """
    binned = [variable.binned(functions_in(variable, 2), rows) for variable in variables]
    sums = []
    for some in parents:
        counts = (functions_in(variable, len(some[0]) + 1) for variable in variables)
        tables = [table[:count] for table, count in zip(binned, counts, strict=True)]
        stems, functions = _stems(tables, some), np.vstack(tables)
        information = stems**2 @ (functions**2 * weights).T
        sums.append(np.array([stems @ (functions * scores).T, information]))
    return sums


def rough_evidence(
    variables: Sequence[Variable], parents: Sequence[Candidate], sums: Array, scale: float
) -> Mapping[Candidate, float]:
    """Return about twice the log of the Bayes factor, for each parent with each other variable."""
    order = len(parents[0]) + 1
    frequencies = [v.frequencies[: functions_in(v, order), None] for v in variables]
    of_stems = _stems(frequencies, parents) * np.vstack(frequencies).T
    starts = partial(_starts, [table.size for table in frequencies])
    squares = sums[0] ** 2 / np.maximum(sums[1], 1e-300) / scale
    best: Any = -np.inf
    for size, power in _PRIORS:
        variances = size / of_stems**power
        gains = squares * variances / (1 + variances) - np.log1p(variances)
        gains = np.add.reduceat(gains, starts(parents), axis=0)
        best = np.maximum(best, np.add.reduceat(gains, starts(_singles(variables)), axis=1))
    return {
        tuple(sorted((*parent, last))): float(best[row, last])
        for row, parent in enumerate(parents)
        for last in range(len(variables))
        if last not in parent
    }


def _singles(variables: Sequence[Variable]) -> list[Candidate]:
    return [(number,) for number in range(len(variables))]


def _starts(counts: Sequence[int], parents: Sequence[Candidate]) -> list[int]:
    sizes = [int(np.prod([counts[number] for number in parent])) for parent in parents]
    return [part.start for part in consecutive(sizes)]
