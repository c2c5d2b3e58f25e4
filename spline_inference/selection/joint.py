"""Elimination of one set of knots from several responses at once."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.factors import Covariate
from ..core.sample import Sample
from ..core.types import Array
from ..solve.problem import Problem
from .backward import BackwardElimination
from .procedure import Outcome, Procedure, Warm


@dataclass(frozen=True, eq=False)
class JointElimination(Procedure):
    """Stacks a response on `others` with the same x, so that they are a spline times a category."""

    each: BackwardElimination
    others: list[Array]

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        sample, count, (term,) = problem.sample, 1 + len(self.others), design.terms
        inputs = {term.keys[0]: np.tile(sample.x, count)}
        inputs["response"] = np.repeat(np.arange(float(count)), len(sample))
        endog = np.concatenate([sample.endog, *self.others])
        stacked = Problem(Sample(endog, inputs, np.tile(sample.full_weights, count)))
        category = Covariate("response", tuple(map(str, range(count))), np.eye(count))
        joint = Design((replace(term, factors=(*term.factors, category)),))
        groups = tuple(np.tile(codes, count) for codes in self.each.cov_type.groups)
        search = replace(self.each, cov_type=replace(self.each.cov_type, groups=groups))
        found = search.run(stacked, joint, rng=rng)
        space = found.estimate.design.margins[0].space
        return Outcome(problem.fit(design.with_space(space)), found.path)
