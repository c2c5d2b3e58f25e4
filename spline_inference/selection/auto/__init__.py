"""The search behind AutoSpline: its members, and their average."""

from numpy.random import Generator

from ...basis.design import Design
from ...solve.problem import Problem
from ..procedure import Outcome, Procedure, Warm
from . import story
from .average import find_average
from .cells import Cells


class Averaging(Procedure):
    """Refits go on from the members of the average, and weigh them afresh."""

    usual_refits = 60

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        bounds = design.margins[0].space.bounds
        average = find_average(Cells(problem, bounds), warm.outcome.state if warm else None)
        features = story.features(average, bounds)
        estimate, path = average.estimate(problem, design), story.record(average, features)
        return Outcome(estimate, path, {"features": features}, state=average)
