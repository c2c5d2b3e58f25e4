"""How many free knots, by a criterion."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from numpy.random import Generator

from ..basis.design import Design
from ..core.errors import InputError
from ..noise.fitted import FittedNoise
from ..noise.joint import Joint
from ..noise.model import NoiseModel
from ..solve.moving import FixedTerms, movable_terms, with_spaces
from ..solve.problem import Problem
from .free import FreeKnots, moved_again
from .knot_moves import knots_of, without_knot
from .procedure import GivenKnots, Outcome, Procedure, SearchPath, Warm


class _Trial(NamedTuple):
    """The best fit with one count of knots, its criterion, and any noise round it."""

    outcome: Outcome
    value: float
    joint: Joint | None = None


@dataclass(frozen=True)
class CountedKnots(FreeKnots):
    """Tries each count from that of the design down to none. Refits try one more and one fewer."""

    criterion: str = "bic"

    def _value(self, problem: Problem, design: Design, noise: FittedNoise | None = None) -> float:
        """Each count has its own dispersion, and each knot's place is a parameter."""
        problem = problem.with_dispersion(design)
        fit = problem.fit(design)
        deviance, edf = max(fit.deviance, problem.totals.floor), fit.edf + _count(design)
        return (noise or FittedNoise()).criterion(problem, self.criterion, deviance, edf)

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        if warm is not None:
            fitted = warm.outcome.state
            fixed_terms = warm.keep(
                lambda: [FixedTerms.of(candidate, warm.problem) for candidate in fitted]
            )
            refits = (
                moved_again(problem, candidate, fixed, rng)
                if movable_terms(candidate)
                else candidate
                for candidate, fixed in zip(fitted, fixed_terms, strict=True)
            )
            return Outcome(problem.fit(min(refits, key=partial(self._value, problem))))

        def tried(procedure: Procedure, start: Design) -> _Trial:
            outcome = procedure.run(problem, start, rng=rng)
            return _Trial(outcome, self._value(problem, outcome.estimate.design))

        return self._best(problem, design, tried).outcome

    def run_with_noise(
        self, problem: Problem, design: Design, model: NoiseModel, *, rng: Generator
    ) -> tuple[Outcome, Joint]:
        """Give each count its own noise. Under one count's, a rival's misfit would be misjudged."""
        if self.criterion == "gcv":  # It is no likelihood, so it cannot compare two noises.
            return super().run_with_noise(problem, design, model, rng=rng)

        def tried(procedure: Procedure, start: Design) -> _Trial:
            outcome, joint = procedure.run_with_noise(problem, start, model, rng=rng)
            noise = FittedNoise.of(joint, outcome.estimate)
            return _Trial(
                outcome, self._value(joint.working, outcome.estimate.design, noise), joint
            )

        outcome, _, joint = self._best(problem, design, tried)
        assert joint is not None
        return outcome, joint

    def _best(
        self, problem: Problem, design: Design, tried: Callable[[Procedure, Design], _Trial]
    ) -> _Trial:
        trials = {}
        while movable_terms(design):
            with suppress(InputError):  # The rows cannot support this many.
                trials[_count(design)] = trial = tried(FreeKnots(self.restarts), design)
                # Where knots merged, the next count must not lose them all at once.
                found = trial.outcome.estimate.design
                design = found if _count(found) == _count(design) else design
            spaces = tuple(term.margins[0].space for term in movable_terms(design))
            fewer = [with_spaces(design, without_knot(spaces, *knot)) for knot in knots_of(spaces)]
            design = min(fewer, key=lambda candidate: problem.fit(candidate).deviance)
        trials[0] = tried(GivenKnots(), design)
        counts, name = sorted(trials), self.criterion.upper()
        best = min(counts, key=lambda count: trials[count].value)
        explanation = (
            f"Each count gets its best places. {name} counts a knot's place as a parameter."
        )
        path = SearchPath(
            "free", f"free-knot search by {name}", "number and places of the knots", explanation
        )
        designs = [trials[count].outcome.estimate.design for count in counts]
        for count, fitted_design in zip(counts, designs, strict=True):
            outcome, value, _ = trials[count]
            columns = {problem.loss.misfit: outcome.estimate.deviance, self.criterion: value}
            remaining = _count(fitted_design)
            merged = f"merged into {remaining}" if remaining < count else ""
            path.add(knots=count, **columns, decision="chosen" if count == best else merged)
        outcome, at = trials[best].outcome, counts.index(best)
        if outcome.path:
            path.notes += outcome.path.notes
        if best == counts[-1]:
            path.notes.append(f"{name} chose the most knots that were tried; more may do better.")
        outcome = replace(outcome, path=path, state=designs[max(at - 1, 0) : at + 2])
        return trials[best]._replace(outcome=outcome)


def _count(design: Design) -> int:
    return sum(term.margins[0].space.knots.size for term in movable_terms(design))
