"""The procedure behind SplineGAM."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ...basis.design import Design
from ...core.errors import SeparationWarning
from ...core.sample import Sample
from ...core.types import Array
from ...inference.nested import deviance_test
from ...noise.joint import Joint
from ...noise.model import NoiseModel
from ...noise.rounds import round_the_mean, settled
from ...solve.families import Binomial, DiscreteFamily, Family
from ...solve.problem import Problem
from ..batches import with_batches
from ..procedure import Outcome, Procedure, Warm
from .fitter import Fitter
from .joint_tests import joint_tests
from .passes import finished
from .settings import SETTINGS
from .spans import CurveSpan
from .ties import replicates_of
from .verdicts import doubt, loosened, verdicts_of

_SEPARATED = (
    "The outcomes are all but separated in {}: only its penalty keeps it finite, so its height and "
    "its intervals there mean little. Its test of no effect is by deviance."
)
_ALL_SEPARATED = (
    "The terms together all but separate the outcomes: only the penalties keep the fit finite, so "
    "its heights, intervals and tests mean little, though it may classify well. Use fewer terms."
)


@dataclass(frozen=True)
class Additivity(Procedure):
    """Its intervals allow for the penalties as they are, so it leaves no search to repeat."""

    scale_is_given: bool = False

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
        first = Fitter.start(design, problem, self._seeks_dispersion(problem, design))
        fitter, converged = finished(first)
        return _checked(fitter, converged), fitter.problem

    def run_with_noise(
        self, problem: Problem, design: Design, model: NoiseModel, *, rng: Generator
    ) -> tuple[Outcome, Joint]:
        """The noise is first found round the plain terms, or they would grow to follow it."""
        joint = settled(Joint.start(model, problem, partial(Fitter.start, design)))
        for _ in range(SETTINGS.most_searches):
            before, joint = joint, settled(replace(joint, curve=joint.curve.searched()))
            if joint.distance(before) < SETTINGS.same_shape:
                break
        joint = round_the_mean(joint)
        fitter = joint.curve.refit(joint.working)
        return _checked(*finished(fitter, searches=int(bool(fitter.refined())))), joint


def _checked(fitter: Fitter, converged: bool) -> Outcome:
    outcome = outcome_of(fitter, converged)
    outcome = outcome.with_details(cautions=list(map(str, outcome.warnings)))
    return with_batches(outcome, list(replicates_of(fitter.model)))


def outcome_of(fitter: Fitter, converged: bool) -> Outcome:
    model, estimate = fitter.model, fitter.estimate
    loose = loosened(model)
    extra = fitter.in_design(doubt(model, loose))
    estimate = replace(estimate, disagreement=extra if extra.size else None, converged=converged)
    scale = estimate.scale if estimate.testable else np.nan
    tests, cautions = verdicts_of(model, loose, scale, estimate.df_scale), []
    for name, joint in joint_tests(loose, fitter.given, fitter.before, scale).items():
        tests[name]["joint"] = joint
    for name in _steep_terms(fitter):
        if tests[name]["effect"][1] > 1e-3 and (test := _by_deviance(fitter, name))[1] < 1e-4:
            tests[name]["effect"] = test
            cautions.append(SeparationWarning(_SEPARATED.format(name)))
    if not cautions and _all_separated(fitter):
        cautions.append(SeparationWarning(_ALL_SEPARATED))
    details = {"terms": tests, "breaks": _breaks(fitter), "shapes": _shapes(fitter)}
    return Outcome(estimate, None, details, state=fitter, warnings=tuple(cautions))


def _steep_terms(fitter: Fitter) -> set[str]:
    """Return the smooths that may take some means to the edge, where their weights vanish."""
    if not (isinstance(loss := fitter.problem.loss, Family) and loss.edges):
        return set()
    parts = ((fitter.model.parts[at], fitter.model.coefficients(at)) for at in fitter.smooths)
    return {own.site.term.name for own, c in parts if np.ptp(own.span.columns @ c) > SETTINGS.steep}


def _all_separated(fitter: Fitter) -> bool:
    """Whether yes/no outcomes leave hardly a row in doubt, though no one term need be to blame."""
    loss, (most, share) = fitter.problem.loss, SETTINGS.in_doubt
    # A row at even odds adds 2 log 2 to the deviance.
    doubtful = fitter.estimate.deviance / (2 * np.log(2))
    if not (isinstance(loss, Binomial) and fitter.smooths and doubtful < most):
        return False
    noes, yeses, between = fitter.problem.over_rows(_tally)
    return bool(not between and doubtful < share * min(noes, yeses))


def _tally(rows: Sample) -> Array:
    y = rows.endog
    return np.array([y == 0, y == 1, y % 1 > 0]) @ rows.full_weights


def _by_deviance(fitter: Fitter, name: str) -> list[float]:
    """Test a smooth by what is lost without it. It is charged for all of its first basis."""
    rest = Design(tuple(own for own in fitter.given.terms if own.name != name))
    first = Fitter.start(rest, fitter.problem, fitter.seeks_dispersion)
    fit, without = fitter.estimate, finished(first)[0].estimate
    df = max(fit.edf - without.edf, SETTINGS.intervals)
    return deviance_test(fit, without.deviance, fit.edf - df, "").numbers


def _shapes(fitter: Fitter) -> dict[str, list]:
    """Return each shaped term's shape, and about what that adds to -2 log of the likelihood."""
    model, found = fitter.model, {}
    for part in sorted(model.parts, key=lambda own: own.misshapen):
        if part.site.shape:
            cost = max(part.misshapen, model.face.cost / model.solution.scale)
            found[part.site.term.name] = [list(part.site.shape), float(cost)]
    return found


def _breaks(fitter: Fitter) -> list[list]:
    """Return the term, level, kind, place, size and limits of each kink and jump."""
    found = []
    for at, part in enumerate(fitter.model.parts):
        if isinstance(span := part.span, CurveSpan) and span.breaks:
            sizes = dict(zip(span.jumps[::-1], fitter.model.coefficients(at)[::-1], strict=False))
            for place, own in span.breaks:
                k = own.derivatives[0]
                size = float(sizes[place, k] / np.ptp(span.layout.x) ** k)
                found.append(
                    [
                        part.site.term.name,
                        part.site.level,
                        ("jump", "kink")[k],
                        place,
                        size,
                        *own.limits,
                    ]
                )
    return found
