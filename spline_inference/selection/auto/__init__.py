"""The search behind AutoSpline: the noise, the kinks and jumps, and the average of the curves."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...basis.design import Design
from ...core.errors import InputError
from ...noise.joint import Joint
from ...noise.model import NoiseModel
from ...solve.cells import RESOLUTION, Nodes
from ...solve.problem import Problem
from ...solve.smoother import Smooth, Smoother
from ..procedure import Outcome, Procedure, Warm
from . import story
from .average import Average
from .curves import Curves, with_features
from .settings import SETTINGS


class Averaging(Procedure):
    """Refits go on from the knots, the stiffness and the features that were found."""

    usual_refits = 60

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        if warm is None:
            cells = _nodes(problem, design).cells(problem)
            plain, fine = (Smoother.first(cells, own).plain() for own in (False, True))
            curves = Curves.of(
                cells, fine if fine.score < plain.score - SETTINGS.least_hope else plain
            )
        else:
            old = warm.outcome.state.curves
            curves = old.on(old.cells.nodes.cells(problem)).grown()
        return _outcome(with_features(curves), problem)

    def run_with_noise(
        self, problem: Problem, design: Design, model: NoiseModel, *, rng: Generator
    ) -> tuple[Outcome, Joint]:
        joint, curves = _best_fit(model, problem, _nodes(problem, design))
        if (skewed := joint.round_the_mean()) is not joint:
            cells = curves.cells.nodes.cells(skewed.working)
            joint, curves = skewed, curves.on(cells)
        return _outcome(curves, joint.working), joint


class _Both(NamedTuple):
    """The curves, and the noise round the better of those that may bend."""

    joint: Joint
    curves: Curves

    @classmethod
    def of(cls, joint: Joint, curves: Curves) -> "_Both":
        led = replace(joint, curve=curves.curve)
        return cls(led.refitted() if joint.tails else led, curves)

    @property
    def score(self) -> float:
        return self.joint.score - self.curves.curve.score + self.curves.score


def _best_fit(model: NoiseModel, problem: Problem, nodes: Nodes) -> _Both:
    """Compare the fit in which the noise has the first word with that in which the curve has it.

    A stiff curve leaves a sharp signal to the noise, and a supple one takes noise for signal.
    """

    def plain(rows: Problem, fine: bool = False) -> Smooth:
        return Smoother.first(nodes.cells(rows), fine).plain()

    joints = [Joint.start(model, problem, plain).settled()]
    if not joints[0].is_plain:
        joints.append(Joint.start(model, problem, partial(plain, fine=True), wary=False))
    starts = [_Both.of(own, Curves.of(nodes.cells(own.working), own.curve)) for own in joints]
    first, *others = sorted(starts, key=_merit)
    best = _completed(first, nodes)
    for other in others:
        hope = SETTINGS.hope[bool(best.joint.tails)] * other.joint.curve.edf + SETTINGS.least_hope
        if other.score < best.score + hope and not other.joint.hides_a_cycle:
            best = min(best, _completed(other, nodes), key=_merit)
    return best


def _merit(fit: _Both) -> tuple[bool, float]:
    return fit.joint.hides_a_cycle, fit.score


def _completed(start: _Both, nodes: Nodes) -> _Both:
    """Find the features and the noise in turn."""
    joint, curves = start
    for _ in range(SETTINGS.rounds):
        before, curves = _Both.of(joint, with_features(curves))
        if (joint := before.settled()) is before:
            break
        curves = curves.on(nodes.cells(joint.working))
        if joint.distance(before) < 1:
            break
        curves = curves.grown()
    return _Both.of(joint, curves)


def _outcome(curves: Curves, problem: Problem) -> Outcome:
    average = Average.of(curves)
    estimate = average.estimate(problem)
    features = story.features(curves, estimate)
    return Outcome(estimate, story.record(average, features), {"features": features}, state=average)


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
