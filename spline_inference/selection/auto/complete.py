"""Tells a sharp signal from bad noise, by comparing complete fits."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...noise.joint import Joint
from ...noise.model import NoiseModel
from ...noise.rounds import settled
from ...solve.cells import Nodes
from ...solve.problem import Problem
from ...solve.smoother import Smooth, Smoother
from .curves import Curves, with_features
from .settings import SETTINGS


class CompleteFit(NamedTuple):
    """The curves, and the noise round the better of those that may bend."""

    joint: Joint
    curves: Curves

    @classmethod
    def of(cls, joint: Joint, curves: Curves) -> "CompleteFit":
        led = replace(joint, curve=curves.curve)
        return cls(led.refitted() if joint.tails else led, curves)

    @property
    def score(self) -> float:
        return self.joint.score - self.curves.curve.score + self.curves.score


def best_fit(model: NoiseModel, problem: Problem, nodes: Nodes) -> CompleteFit:
    """Compare the fit in which the noise has the first word with that in which the curve has it.

    A stiff curve leaves a sharp signal to the noise, and a supple one takes noise for signal.
    """

    def plain(rows: Problem, fine: bool = False) -> Smooth:
        return Smoother.first(nodes.cells(rows), fine).plain()

    joints = [settled(Joint.start(model, problem, plain))]
    if not joints[0].is_plain:
        joints.append(Joint.start(model, problem, partial(plain, fine=True), wary=False))
    starts = [CompleteFit.of(own, Curves.of(nodes.cells(own.working), own.curve)) for own in joints]
    first, *others = sorted(starts, key=_merit)
    best = _completed(first, nodes)
    for other in others:
        hope = SETTINGS.hope[bool(best.joint.tails)] * other.joint.curve.edf + SETTINGS.least_hope
        if other.score < best.score + hope and not other.joint.hides_a_cycle:
            best = min(best, _completed(other, nodes), key=_merit)
    return best


def _merit(fit: CompleteFit) -> tuple[bool, float]:
    return fit.joint.hides_a_cycle, fit.score


def _completed(start: CompleteFit, nodes: Nodes) -> CompleteFit:
    """Find the features and the noise in turn."""
    joint, curves = start
    for _ in range(SETTINGS.rounds):
        before, curves = CompleteFit.of(joint, with_features(curves))
        if (joint := settled(before)) is before:
            break
        curves = curves.on(nodes.cells(joint.working))
        if joint.distance(before) < 1:
            break
        curves = curves.grown()
    return CompleteFit.of(joint, curves)
