"""Chooses the test of a straight line that suits a fit."""

from contextlib import suppress
from dataclasses import dataclass

from ..basis.design import Design
from ..basis.terms import Term
from ..core.errors import InputError, NotApplicableError, RowsUnavailableError
from ..core.sample import NoRows
from ..inference import linearity
from ..inference.contrasts import HypothesisTest
from ..inference.cov_type import CovType
from ..noise.fitted import FittedNoise
from ..solve.estimate import Estimate
from ..solve.problem import Problem

_CORRECTED = (
    "The p-value of linearity is larger than F's own, as it allows for the few lags or clusters "
    "under each piece."
)


@dataclass(frozen=True, eq=False)
class Linearity:
    """`pool` is where any search started. `known` keeps the tests that took the rows."""

    estimate: Estimate
    problem: Problem
    cov_type: CovType
    noise: FittedNoise
    searched: bool
    pool: Design | None
    known: dict[str, list[float]]

    def test(self, term: str | None, post_selection: bool = True) -> HypothesisTest:
        terms = linearity.curves_of(self.estimate.design, term)
        plain = all(own.margins[0].space.degree and not own.penalised for own in terms)
        chosen = self.estimate.tangent is not None or (self.searched and post_selection)
        name, has_rows = (
            " + ".join(own.name for own in terms),
            not isinstance(self.problem.source, NoRows),
        )
        if plain and not chosen:
            test = linearity.wald_test(self.estimate, terms).limited(self.noise.df(self.estimate))
            name += ", as given"
            if not self.cov_type.correlated or not (has_rows or name in self.known):
                return test
        if name not in self.known:
            if plain and not chosen:
                design = self.estimate.design
                test = linearity.with_sized_pvalue(test, design, terms, self.problem, self.cov_type)
            elif plain and self.pool is not None and not has_rows:
                # Rows that were read only once still serve the pool, which y did not choose either.
                terms = linearity.curves_of(self.pool, term)
                test = linearity.wald_test(self.problem.fit(self.pool), terms)
            else:
                test = self._ladder(terms)
            self.known[name] = [test.statistic, test.pvalue, test.df_num, test.df_denom]
        statistic, pvalue, df_num, df_denom = map(float, self.known[name])
        note = _CORRECTED if name.endswith(", as given") else ""
        return HypothesisTest(
            statistic, pvalue, df_num, df_denom, linearity.null_of(terms), note=note
        )

    def _ladder(self, terms: list[Term]) -> HypothesisTest:
        designs = linearity.rungs(self.estimate.design, terms, self.problem, self.cov_type)
        return linearity.ladder_test(designs, self.problem, self.cov_type, linearity.null_of(terms))

    def of_every_term(self) -> dict[str, HypothesisTest]:
        """Return the test for each spline term that has one, and for them all if they share x."""
        design, found = self.estimate.design, {}
        names = design.spline_terms
        led = any({t.name for t in design.with_interactions(own)} >= set(names) for own in names)
        for name in [*names, *[None] * (not led)]:
            with suppress(InputError, NotApplicableError, RowsUnavailableError):
                found[name or "all splines"] = self.test(name)
        return found
