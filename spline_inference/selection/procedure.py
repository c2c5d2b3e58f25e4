"""The base class of the searches. A model runs a procedure once, and resampling runs it again."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

from numpy.random import Generator

from ..basis.design import Design
from ..core.errors import SplineWarning
from ..core.progress import report
from ..core.types import Array
from ..noise.joint import Joint
from ..noise.model import NoiseModel
from ..noise.rounds import fixed_noise
from ..solve.embedding import holds
from ..solve.estimate import Estimate
from ..solve.problem import Problem
from .details import Details

_Kept = TypeVar("_Kept")
# Searches after the first. A choice from a pool repeats after one or two, unless it cycles.
NOISE_ROUNDS = 4
# In squared standard errors: free knots never repeat exactly.
SAME_FIT = 0.01


@dataclass(eq=False)
class SearchPath:
    """What a search did.

    `kind` names the search, and `method` does so inside a sentence. `chose` is what it took from
    the data, if anything, and `explanation` says how. `tests` holds, for each step, the F of every
    candidate by its label, and `threshold` is the F that decided, if one did.
    """

    kind: str
    method: str
    chose: str
    explanation: str
    steps: list[dict[str, Any]] = field(default_factory=list)
    tests: list[dict[str, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    threshold: float = math.nan

    @property
    def title(self) -> str:
        return self.method[:1].upper() + self.method[1:]

    def add(self, **columns: Any) -> None:
        self.steps.append({"step": len(self.steps) + 1, **columns})
        report(f"{self.method}, step {len(self.steps)}")


@dataclass(frozen=True, eq=False)
class Outcome:
    """A fit, the search behind it if there was one, and the `details` of that one method.

    `warnings` are given by the model, so that refits stay silent. `state` is the procedure's own.
    """

    estimate: Estimate
    path: SearchPath | None = None
    details: Details = field(default_factory=Details)
    warnings: tuple[SplineWarning, ...] = ()
    state: Any = None

    def with_details(self, **fields: Any) -> "Outcome":
        return replace(self, details=replace(self.details, **fields))


@dataclass(eq=False)
class Warm:
    """The run on the real response, from which a refit may take shortcuts."""

    problem: Problem
    outcome: Outcome
    _kept: Any = None

    def keep(self, build: Callable[[], _Kept]) -> _Kept:
        """Return the work that all the refits share, doing it the first time."""
        self._kept = build() if self._kept is None else self._kept
        return self._kept


class Procedure(ABC):
    """A way from a problem and a starting design to a fit. It holds its options, and no data."""

    usual_refits: ClassVar[int] = 200
    # Whether the knots come from a fixed pool. Knots that could go anywhere hide their own bias.
    from_pool: ClassVar[bool] = False

    @abstractmethod
    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        """Fit. With `warm` the problem has the same rows, and only the curve is wanted."""

    def run_with_noise(
        self, problem: Problem, design: Design, model: NoiseModel, *, rng: Generator
    ) -> tuple[Outcome, Joint]:
        """Estimate the noise in a design and search under it, until the search gives that one."""
        joint = fixed_noise(model, problem, self.first_design(design))
        outcome = self.run(joint.working, design, rng=rng)
        if outcome.path is None:
            return outcome, joint
        for _ in range(NOISE_ROUNDS):
            found = outcome.estimate.design
            before = joint.curve.estimate.design
            if holds(found, before) and holds(before, found) and found.names == before.names:
                break
            joint, earlier = fixed_noise(model, problem, found), joint
            outcome = self.run(joint.working, design, rng=rng)
            if joint.distance(earlier) < SAME_FIT:
                break
        return outcome, joint

    def run_with_dispersion(
        self, problem: Problem, design: Design, *, rng: Generator
    ) -> tuple[Outcome, Problem]:
        """Do the same for a family's own dispersion, and return the problem that has it."""
        problem = problem.with_dispersion(self.first_design(design))
        outcome = self.run(problem, design, rng=rng)
        if outcome.path is None:
            return outcome, problem
        for _ in range(NOISE_ROUNDS):
            if (again := problem.with_dispersion(outcome.estimate.design)) is problem:
                break
            problem, outcome = again, self.run(again, design, rng=rng)
        return outcome, problem

    def first_design(self, design: Design) -> Design:
        """Return the design in which the noise is first estimated."""
        return design

    def span(self, design: Design) -> Design | None:
        """Return a design that holds every fit of the search, if compressed rows can serve it."""
        return None

    def pilot_design(self, design: Design, warm: Warm) -> Design:
        """Return a design in which a pilot can follow the truth, given several variables."""
        return design

    def compact(self, refit: Estimate, warm: Warm) -> tuple[Design, Array]:
        """Return what is kept of a refit."""
        return refit.design, refit.coefficients


class GivenKnots(Procedure):
    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        return Outcome(problem.fit(design))
