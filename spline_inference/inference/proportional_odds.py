"""The score test that each term of an ordinal fit acts alike at every threshold.

Against the fit, a term gets further coefficients of its own at each threshold but the first
(Peterson and Harrell, 1990). A smooth is represented by its fitted values and its line.
"""

import numpy as np
from scipy import special

from ..basis.predictors import PREDICTOR
from ..basis.space import LocalRows
from ..core.types import Rows, dense
from ..solve.estimate import Estimate
from ..solve.stacked.problem import StackedProblem
from .proportional import GLOBAL, score_test, tested_columns


def proportional_odds_tests(estimate: Estimate, problem: StackedProblem) -> dict[str, list[float]]:
    """Return the chi-square, its degrees of freedom and its p-value, by term and for all."""
    terms = [term for term in estimate.design.fixed.terms if term.factors]
    bases = {
        name: z for name, z in tested_columns(estimate, terms, problem.sample).items() if z.size
    }
    later = problem.loss.likelihood.n_predictors - 1
    if not (bases and later):
        return {}
    table = np.hstack(list(bases.values()))
    estimate, working = problem.for_score_tests(estimate)
    size, start = table.shape[1] * later, 0
    scores, gram = np.zeros(size), np.zeros((size, size))
    with_design = np.zeros((size, estimate.design.size))
    for block, rows, _, residuals, _ in working.linearised(estimate):
        values = table[start : (start := start + len(block.sample))]
        threshold = block.sample.inputs[PREDICTOR].astype(int)[:, None]
        places = np.maximum(threshold - 1, 0) + later * np.arange(table.shape[1])
        columns = block.whiten(LocalRows(places, values * (threshold > 0)).to_sparse(size))
        scores += residuals @ columns
        gram += dense(columns.T @ columns)
        with_design += dense(columns.T @ block.whiten(rows))
    explained = estimate.bread.root_of(Rows(with_design))
    information, tests = gram - explained @ explained.T, {}
    names = np.repeat(list(bases), [later * basis.shape[1] for basis in bases.values()])
    for name in (*bases, GLOBAL):
        chosen = (names == name) | (name == GLOBAL)
        part = information[np.ix_(chosen, chosen)]
        statistic, df = score_test(scores[chosen], part, gram.diagonal().max())
        if df:
            tests[name] = [statistic, float(df), float(special.chdtrc(df, statistic))]
    return tests
