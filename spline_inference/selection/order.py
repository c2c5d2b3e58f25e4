"""Smith's reduction of the order, with the knots held fixed."""

import numpy as np

from ..basis.design import Design
from ..inference.contrasts import HypothesisTest
from ..inference.estimate import Estimate
from ..inference.nested import order_test
from ..inference.sandwich import ErrorModel
from ..solve.problem import Problem
from .path import SearchPath
from .rule import Evidence, Rule, noise_floor


def reduce_order(
    problem: Problem, design: Design, rule: Rule, errors: ErrorModel
) -> tuple[Design, SearchPath]:
    """Lower by one the degree of the term that needs it least, until every term needs its own."""
    path = SearchPath(
        "order",
        "Order reduction",
        "degree",
        "Each step tests degree d against d - 1, both with continuity d - 2, and reduces if "
        f"{rule.describe()}. SSE and MSE are of the larger of the two; the smoothest spline of "
        "degree d is shown for comparison.",
    )
    while True:
        current = Estimate.of(design, problem.solve(design), problem.totals)
        names = [
            name
            for name, term in design.spline_terms.items()
            if any(margin.space.degree for margin in term.margins)
        ]
        if not names:
            _record(path, current, next(iter(design.spline_terms)), current, None, "end")
            return design, path
        trials = [order_test(problem, design, name, errors) for name in names]
        merits = [_merit(problem, rule, *trial) for trial in trials]
        weakest = int(np.argmin(merits))
        (test, larger, smaller), name = trials[weakest], names[weakest]
        _record(path, current, name, larger, test, "reduce" if merits[weakest] < 0 else "stop")
        if merits[weakest] >= 0:
            lower = Estimate.of(smaller, problem.solve(smaller), problem.totals)
            _record(path, lower, name, lower, None, "for information")
            return design, path
        design = smaller


def _merit(
    problem: Problem, rule: Rule, test: HypothesisTest, larger: Estimate, smaller: Design
) -> float:
    if np.isnan(test.statistic):
        # With nothing to test against, reduce only where the lower degree loses nothing.
        same = problem.solve(smaller).ssr <= larger.ssr + noise_floor(problem.totals)
        return -np.inf if same and larger.df_resid > 0 else np.inf
    evidence = Evidence(np.array(test.statistic), test.df_num, test.df_denom, None, None, None)
    return float(rule.merit(evidence, problem.totals))


def _record(
    path: SearchPath,
    smoothest: Estimate,
    name: str,
    larger: Estimate,
    test: HypothesisTest | None,
    decision: str,
) -> None:
    path.add(
        term=name,
        degree=max(margin.space.degree for margin in smoothest.design.spline_term(name).margins),
        sse_smoothest=smoothest.ssr,
        mse_smoothest=smoothest.scale,
        sse=larger.ssr,
        mse=larger.scale,
        F=test.statistic if test else np.nan,
        pvalue=test.pvalue if test else np.nan,
        decision=decision,
    )
