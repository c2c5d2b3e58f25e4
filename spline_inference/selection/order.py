"""Smith's reduction of the order, with the knots held fixed."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.pins import pinned_polynomial
from ..inference.contrasts import HypothesisTest
from ..inference.cov_type import CovType
from ..inference.nested import order_test
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .procedure import Outcome, Procedure, SearchPath, Warm
from .rule import Evidence, Rule


@dataclass(frozen=True)
class OrderReduction(Procedure):
    """Lowers by one the degree of the term that needs it least, until each needs its own."""

    rule: Rule
    cov_type: CovType

    def span(self, design: Design) -> Design | None:
        if self.cov_type.robust or len(design.margins) > 1:
            return None
        space = design.margins[0].space
        return design.with_space(space.with_degree(space.degree, -1))

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        shown = "SSE and MSE are" if problem.linear else "The deviance is"
        explanation = (
            "Each step tests degree d against d - 1, both with continuity d - 2, and reduces if "
            f"{self.rule.describe()}. {shown} of the larger of the two; the smoothest "
            "spline of degree d is shown for comparison."
        )
        path = SearchPath("order", "order reduction", "degree", explanation)
        while True:
            current, terms = problem.fit(design), design.spline_terms
            names = [name for name in terms if any(map(_can_fall, terms[name].margins))]
            if not names:
                _record(path, current, next(iter(terms)), "end")
                return Outcome(current, path)
            trials = [order_test(problem, design, name, self.cov_type) for name in names]
            merits = [_merit(problem, self.rule, *trial) for trial in trials]
            weakest = int(np.argmin(merits))
            (test, larger, design), name = trials[weakest], names[weakest]
            _record(path, current, name, "reduce" if merits[weakest] < 0 else "stop", larger, test)
            if merits[weakest] >= 0:
                _record(path, problem.fit(design), name, "for information")
                return Outcome(current, path)


def _can_fall(margin: Margin) -> bool:
    """Whether a lower degree exists, and could still pass through any points."""
    space = margin.space
    return (
        bool(space.degree)
        and pinned_polynomial(space.with_degree(space.degree - 1, -1)) is not None
    )


def _merit(
    problem: Problem, rule: Rule, test: HypothesisTest, larger: Estimate, smaller: Design
) -> float:
    if np.isnan(test.statistic):
        # With nothing to test against, reduce only where the lower degree loses nothing.
        same = problem.fit(smaller).deviance <= larger.deviance + problem.totals.floor
        return -np.inf if same and larger.df_resid > 0 else np.inf
    evidence = Evidence(np.array(test.statistic), test.df_num, test.df_denom)
    return float(rule.merit(evidence, problem))


def _record(
    path: SearchPath,
    smoothest: Estimate,
    name: str,
    decision: str,
    larger: Estimate | None = None,
    test: HypothesisTest | None = None,
) -> None:
    columns = {}
    for suffix, fit in (("_smoothest", smoothest), ("", larger or smoothest)):
        columns[fit.loss.misfit + suffix] = fit.deviance
        columns |= {"mse" + suffix: fit.scale} if fit.pearson is None else {}
    path.add(
        term=name,
        degree=max(margin.space.degree for margin in smoothest.design.spline_term(name).margins),
        **columns,
        F=test.statistic if test else np.nan,
        pvalue=test.pvalue if test else np.nan,
        decision=decision,
    )
