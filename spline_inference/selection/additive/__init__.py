"""The procedure behind SplineGAM."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...basis.design import Design
from ...core.errors import AssumptionWarning
from ...engine.candidates import Pool, interacting_predictors
from ...engine.components import Components
from ...engine.exposures import protected
from ...engine.fit import AdditiveFit
from ...engine.interactions import InteractionSearch
from ...engine.newton import converged, with_forms
from ...engine.settings import SETTINGS
from ...inference.nested import deviance_test
from ...noise.complete import Searched, fit_with_noise
from ...noise.joint import Joint
from ...noise.model import NoiseModel
from ...solve.families import Binomial, DiscreteFamily
from ...solve.problem import Problem
from ..details import TermFit, TestNumbers
from ..procedure import GivenKnots, Outcome, Procedure, Warm
from .cautions import separation_of, unresolved
from .missing_levels import with_wider_missing_levels
from .outcomes import outcome_of, with_components, with_warnings
from .term_tests import term_fits


@dataclass(frozen=True)
class Additivity(Procedure):
    """Its intervals allow for the choice of forms, so it leaves no search to repeat.

    It admits up to `most_interactions`. `columns` has the user's columns behind each input.
    """

    scale_is_given: bool = False
    most_interactions: float = 0
    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def _searches(self, problem: Problem, design: Design) -> list[InteractionSearch]:
        """Return one for each predictor that may gain interactions."""
        if not self.most_interactions:
            return [InteractionSearch(Pool(design, [], {}), 0)]
        pools = (Pool.of(design, problem, self.columns, p) for p in interacting_predictors(design))
        return [InteractionSearch(pool, self.most_interactions) for pool in pools]

    def _seeks_dispersion(self, problem: Problem, design: Design) -> bool:
        """Whether counts may vary more than their family allows, which a curve must not follow.

        An estimated alpha or a random effect for each row takes up that excess, and single trials
        can have none. Where every penalty is given, no curve can follow it.
        """
        family = problem.loss
        if self.scale_is_given or not isinstance(family, DiscreteFamily):
            return False
        single_trials = (
            isinstance(family, Binomial) and problem.totals.weight == problem.totals.nobs
        )
        smoothings = (spline.smoothing for term in design.terms for spline in term.splines)
        chooses = any(smoothing and smoothing.lam is None for smoothing in smoothings)
        chooses = chooses or bool(self.most_interactions)
        effect_by_row = any(
            term.is_random and term.size >= problem.totals.nobs for term in design.terms
        )
        return chooses and not (single_trials or family.estimated_parameters or effect_by_row)

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        return self.run_with_dispersion(problem, design, rng=rng)[0]

    def run_with_dispersion(
        self, problem: Problem, design: Design, *, rng: Generator
    ) -> tuple[Outcome, Problem]:
        first = AdditiveFit.start(design, problem, self._seeks_dispersion(problem, design))
        fit, counts = with_forms(first), Counter[int]()
        for search in self._searches(problem, design):
            fit = search.run(fit)
            counts += search.counts
        if not fit.terms:
            return GivenKnots().run_with_dispersion(problem, design, rng=rng)
        return finished(fit, counts)

    def run_with_noise(
        self, problem: Problem, design: Design, model: NoiseModel, *, rng: Generator
    ) -> tuple[Outcome, Joint]:
        fit, joint = fit_with_noise(model, problem, design)
        (search,) = self._searches(problem, design)
        best = _NoisyFit(search.run(fit), joint, search)
        if search.admitted:
            best = best.with_new_noise(model, problem)
        # Noise that was estimated round an additive fit may have absorbed the interactions, so a
        # second search starts from independent errors. The higher posterior probability decides.
        if self.most_interactions and not joint.is_plain:
            (second,) = self._searches(problem, design)
            plain = second.run(with_forms(AdditiveFit.start(design, problem)))
            if second.admitted.keys() - search.admitted.keys():
                rival = _NoisyFit(plain, joint, second).with_new_noise(model, problem)
                best = min(best, rival, key=lambda found: found.score)
        if not best.fit.terms:
            return GivenKnots().run_with_noise(problem, design, model, rng=rng)
        return finished(best.fit, best.search.counts)[0], best.joint


class _NoisyFit(NamedTuple):
    """A fit with its noise, and the search that chose its interactions."""

    fit: AdditiveFit
    joint: Joint
    search: InteractionSearch

    @property
    def score(self) -> float:
        """-2 log of its posterior probability, but for a constant."""
        return Searched(self.joint, self.fit).score + self.search.prior_score

    def with_new_noise(self, model: NoiseModel, problem: Problem) -> "_NoisyFit":
        """Estimate the noise round these terms, and drop the interactions that it explains."""
        fit, joint = fit_with_noise(model, problem, self.fit.given, self.search.first_layouts())
        return _NoisyFit(self.search.pruned(fit), joint, self.search)


def finished(fit: AdditiveFit, candidates: Mapping[int, int]) -> tuple[Outcome, Problem]:
    """Protect the ordinary coefficients, take the last steps, and test the terms.

    There were so many `candidates` for an interaction, by the number of its variables.
    """
    fit, confounding = protected(fit)
    fit, has_converged = converged(fit)
    outcome, components = outcome_of(fit, has_converged), Components(fit)
    terms, separation = term_fits(fit, components), separation_of(fit)
    for name in separation.names:
        terms[name] = replace(terms[name], effect=_by_deviance(fit, name))
    for term in (term.term for term in fit.terms if term.is_admitted):
        terms[term.name] = _with_bonferroni(terms[term.name], candidates[len(term.keys)])
    warnings = [*separation.warnings, *map(AssumptionWarning, dict.fromkeys(unresolved(fit)))]
    outcome = outcome.with_details(terms=terms, confounding=confounding)
    if fit.random:
        outcome = with_components(outcome, components)
    outcome = with_wider_missing_levels(outcome, fit)
    return with_warnings(outcome, warnings), fit.problem


def _with_bonferroni(fitted: TermFit, candidates: int) -> TermFit:
    """Give a chosen term Bonferroni's p-value, which holds however it was chosen."""
    statistic, pvalue, *df = fitted.effect
    effect = [statistic, float(np.minimum(candidates * pvalue, 1)), *df]
    return replace(fitted, effect=effect, levels=(), candidates=candidates)


def _by_deviance(fit: AdditiveFit, name: str) -> TestNumbers:
    """Test a smooth by what is lost without it. It is charged for all of its first basis."""
    rest = Design(tuple(term for term in fit.given.terms if term.name != name))
    first = AdditiveFit.start(rest, fit.problem, fit.seeks_dispersion)
    larger, smaller = fit.estimate, converged(with_forms(first))[0].estimate
    df = np.maximum(larger.edf - smaller.edf, SETTINGS.first_intervals)
    return deviance_test(larger, smaller.deviance, larger.edf - df, "").numbers
