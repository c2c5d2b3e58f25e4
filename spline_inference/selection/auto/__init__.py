"""The search behind AutoSpline: the noise, the kinks and jumps, and the average of the curves."""

import numpy as np
from numpy.random import Generator

from ...basis.design import Design
from ...core.errors import InputError
from ...noise.joint import Joint
from ...noise.model import NoiseModel
from ...noise.rounds import round_the_mean
from ...solve.cells import RESOLUTION, Nodes
from ...solve.problem import Problem
from ...solve.smoother import Smoother
from ..batches import Replicates, with_batches
from ..procedure import Outcome, Procedure, Warm
from . import story
from .average import Average
from .complete import best_fit
from .curves import Curves, with_features
from .settings import SETTINGS


class Averaging(Procedure):
    """Refits go on from the knots, the stiffness and the features that were found."""

    usual_refits = 60

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        if warm is not None:
            old = warm.outcome.state.curves
            return _outcome(with_features(old.on(old.cells.nodes.cells(problem)).grown()), problem)
        cells = _nodes(problem, design).cells(problem)
        coarse, fine = (Smoother.first(cells, own).plain() for own in (False, True))
        sees_more = fine.score < coarse.score - SETTINGS.least_hope
        curves = with_features(Curves.of(cells, fine if sees_more else coarse))
        return _checked(_outcome(curves, problem), problem)

    def run_with_noise(
        self, problem: Problem, design: Design, model: NoiseModel, *, rng: Generator
    ) -> tuple[Outcome, Joint]:
        joint, curves = best_fit(model, problem, _nodes(problem, design))
        if (skewed := round_the_mean(joint)) is not joint:
            cells = curves.cells.nodes.cells(skewed.working)
            joint, curves = skewed, curves.on(cells)
        return _checked(_outcome(curves, joint.working), joint.working), joint


def _outcome(curves: Curves, problem: Problem) -> Outcome:
    average = Average.of(curves)
    estimate = average.estimate(problem)
    features = story.features(curves, estimate)
    return Outcome(estimate, story.record(average, features), {"features": features}, state=average)


def _checked(outcome: Outcome, problem: Problem) -> Outcome:
    return with_batches(outcome, Replicates.of(outcome.estimate, problem))


def _nodes(problem: Problem, design: Design) -> Nodes:
    """Refuse x so uneven that most of its values could not be told apart."""
    x = np.unique(problem.sample.x)
    firsts = np.flatnonzero(np.r_[True, np.diff(x) > RESOLUTION * np.ptp(x), True])
    at = np.diff(firsts).argmax()
    low, high = firsts[at], firsts[at + 1] - 1
    if x[high] - x[low] < 1e-3 * np.ptp(x) and high - low >= max(x.size / 2, 8):
        raise InputError(
            f"Most of x lies from {x[low]:.6g} to {x[high]:.6g}, which is too narrow to resolve in "
            f"its range of {x[0]:.6g} to {x[-1]:.6g}; drop the distant rows, or take logarithms."
        )
    return Nodes.of(problem, design)
