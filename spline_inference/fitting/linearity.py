"""Chooses the test of a straight line, or of no effect at all, that suits a fit."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from ..basis.design import Design
from ..basis.null_hypotheses import containing
from ..basis.products import ProductTerm
from ..core.errors import InputError, NotApplicableError, RowsUnavailableError
from ..core.sample import NoRows
from ..inference import linearity
from ..inference.contrasts import HypothesisTest
from ..inference.cov_type import CovType
from ..inference.nested import sized_test
from ..noise.fitted import FittedNoise
from ..selection.details import TermFit
from ..solve.estimate import Estimate
from ..solve.problem import Problem

_CORRECTED = (
    "The p-value of a whole spline is larger than F's own, as it allows for the few lags or "
    "clusters under each piece."
)


@dataclass(frozen=True, eq=False)
class Linearity:
    """`pool` is where any search started. `known` keeps the tests that took the rows.

    `noise_round` gives the working rows with the correlation estimated round another design.
    """

    estimate: Estimate
    problem: Problem
    cov_type: CovType
    noise: FittedNoise
    searched: bool
    pool: Design | None
    known: dict[str, list[float]]
    noise_round: Callable[[Design], Problem]

    def test(
        self, term: str | None, post_selection: bool = True, against_none: bool = False
    ) -> HypothesisTest:
        design, terms = self.estimate.design, linearity.curves_of(self.estimate.design, term)
        lead = terms[0].name if term is None else design.find(term)
        if against_none:
            terms = [other for other in containing(design, lead) if other.splines]
        plain = all((against_none or t.margins[0].space.degree) and not t.penalised for t in terms)
        plain &= sum(curve.size for curve in terms) <= linearity.SETTINGS.most_tested
        fixed = all(other.margins[0].fixed_knots for other in terms)
        chosen = not fixed and (
            self.estimate.tangent is not None or (self.searched and post_selection)
        )
        given, has_rows = plain and not chosen, not isinstance(self.problem.source, NoRows)
        kind = ", as given" if given else ""
        if against_none:
            kind += ", none"
        name = " + ".join(other.name for other in terms) + kind
        if not (given or has_rows or name in self.known) and lead + kind in self.known:
            name = lead + kind  # Older saved fits tested an interaction without those above it.
        null = f"{terms[0].keys[0]} has no effect" if against_none else linearity.null_of(terms)

        def wald(estimate: Estimate) -> HypothesisTest:
            if against_none:
                return linearity.effect_test(estimate, lead)
            return linearity.wald_test(estimate, linearity.curves_of(estimate.design, term))

        # Wald's test loses all its power where a family's fit nears separation.
        by_deviance = not (self.problem.linear or self.cov_type.robust)
        if given:
            test = wald(self.estimate).limited(self.noise.df(self.estimate))
            if not (self.cov_type.correlated or by_deviance) or not (
                has_rows or name in self.known
            ):
                return replace(test, null=null, note=self.cov_type.caution)
        if name not in self.known:
            first = [linearity.without_effect(design, lead)] if against_none else []
            if given:
                smaller = first[0] if first else linearity.with_curves(design, terms, None)
                if by_deviance:
                    test = sized_test(
                        self.problem.fit(smaller), self.estimate, self.problem, self.cov_type
                    )
                else:
                    test = linearity.with_sized_pvalue(
                        test, design, smaller, self.problem, self.cov_type
                    )
            elif plain and self.pool is not None and not has_rows:
                # Rows that were read only once still serve the pool, which y did not choose either.
                test = wald(self.problem.fit(self.pool))
            else:
                stages = linearity.stage_designs(design, terms, self.problem, self.cov_type)
                problem = self._rows_for_stages(stages)
                test = linearity.sequential_test(first + stages, problem, self.cov_type, null)
            self.known[name] = test.numbers
        note = _CORRECTED if given and not by_deviance else ""
        return HypothesisTest.from_numbers(self.known[name], null, note)

    def _rows_for_stages(self, stages: list[Design]) -> Problem:
        """Round a fit that is nearly straight, a bend raises rho, and so would hide itself."""
        stage = stages[: linearity.SETTINGS.noise_stage + 1][-1]
        stiffer = self.estimate.edf < stage.restriction.shape[1]
        few = self.noise.df(self.estimate) < linearity.SETTINGS.ample_df
        return self.noise_round(stage) if stiffer and few else self.problem

    def of_every_term(self) -> dict[str, HypothesisTest]:
        """Return the test of a line for each spline term that has one, and for all that share x."""
        found = {}
        for name in self._tested_names():
            with suppress(InputError, NotApplicableError, RowsUnavailableError):
                found[name or "all splines"] = self.test(name)
        return found

    def _tested_names(self) -> list[str | None]:
        """Return the splines' names, and None for all together unless one test covers them."""
        design = self.estimate.design
        names = design.spline_terms.keys()
        covered = ({term.name for term in design.with_interactions(name)} for name in names)
        return [*names] if any(tested >= names for tested in covered) else [*names, None]


@dataclass(frozen=True, eq=False)
class AdditiveLinearity(Linearity):
    """Penalised terms were tested with the fit, which left its `term_fits`. The rest get Wald's.

    It has the tests of a line alone; `terms.no_effect` has the others.
    """

    term_fits: Mapping[str, TermFit]

    def _tested_names(self) -> list[str | None]:
        return [*self.estimate.design.spline_terms]

    def test(
        self, term: str | None, post_selection: bool = True, against_none: bool = False
    ) -> HypothesisTest:
        design = self.estimate.design
        chosen = design.spline_term(term)
        terms = linearity.curves_of(Design(tuple(design.named(chosen.name))), chosen.name)
        null = linearity.null_of(terms)
        if chosen.penalised:
            found = self.term_fits[chosen.name].line
            note = f"The tests of penalised terms have no {self.cov_type.name} form."
            return HypothesisTest.from_numbers(found, null, note if self.cov_type.robust else "")
        written = Design(tuple(t for t in design.terms if not isinstance(t, ProductTerm)))
        terms = [
            curve for curve in linearity.curves_of(written, chosen.name) if not curve.penalised
        ]
        test = linearity.wald_test(self.estimate, terms)
        return replace(test, null=null, note=self.cov_type.caution)
