"""Joint estimation of smooths and their noise, which separates a sharp signal from the noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..basis.design import Design
from ..basis.terms import Term
from ..engine.fit import AdditiveFit
from ..engine.layouts import Layout
from ..engine.newton import with_forms
from ..engine.settings import SETTINGS as ENGINE
from ..solve.problem import Problem
from .joint import Joint
from .model import NoiseModel
from .rounds import round_the_mean, settled
from .settings import SETTINGS

# The first layouts of some surfaces, if they are laid out already.
Surfaces = Mapping[Term, Layout] | None


def even_fit(design: Design, problem: Problem, surfaces: Surfaces = None) -> AdditiveFit:
    """Return the fit whose smooths are even, on as many knots as they need."""
    return AdditiveFit.start(design, problem, surfaces=surfaces).smoothed()


@dataclass(frozen=True, eq=False)
class Searched:
    """Some noise, and the fit that was searched on its working rows."""

    joint: Joint
    fit: AdditiveFit

    @classmethod
    def under(cls, joint: Joint) -> "Searched":
        fit = joint.curve
        if fit.problem is not joint.working:
            fit = fit.stepped(joint.working)
        return cls(joint, with_forms(fit))

    @cached_property
    def score(self) -> float:
        """-2 log of the marginal likelihood, or infinity if the noise is plainly a cycle."""
        joint = replace(self.joint, curve=self.fit)
        if joint.weights is not None:
            # The search was on pseudo-observations, whose likelihood is not that of the rows.
            gain_by_averaging = self.fit.smoothed().score - self.fit.score
            return _score(joint.refitted()) - gain_by_averaging
        return _score(joint)

    def completed(self) -> "Searched":
        """Find the noise and the forms in turn."""
        found = self
        for _ in range(ENGINE.patience):
            before = replace(found.joint, curve=found.fit)
            before = before if before.weights is None else before.refitted()
            if (joint := settled(before)) is before:
                return Searched(joint, found.fit)
            found = Searched.under(joint)
            if joint.distance(before) < 1:
                break
        return found


def _score(joint: Joint) -> float:
    return np.inf if joint.hides_a_cycle else joint.score


def _most_gain(fit: AdditiveFit) -> float:
    """Return about the most that other forms, or other noise, could lower a fit's score."""
    edf = sum(part.leader.edf for term in fit.terms for part in term.averages)
    return SETTINGS.most_gain_for_each_edf * (5 + edf)


def fit_with_noise(
    model: NoiseModel, problem: Problem, design: Design, surfaces: Surfaces = None
) -> tuple[AdditiveFit, Joint]:
    """Start from stiff curves and from flexible ones, and keep the higher marginal likelihood.

    A stiff curve leaves a sharp signal to the noise, and a flexible one takes noise for signal.
    """
    start = settled(
        Joint.start(model, problem, partial(AdditiveFit.start, design, surfaces=surfaces))
    )
    stiff = best = Searched.under(start)
    flexible = None
    if not start.is_plain and start.curve.smooths:
        start = Joint.start(
            model, problem, partial(even_fit, design, surfaces=surfaces), robust=False
        )
        # A variance may have absorbed a jump, and what a variance can gain has no such bound.
        if stiff.joint.variance or start.score - _most_gain(start.curve) < stiff.score:
            flexible = Searched.under(start)
    if flexible is None or stiff.score - _most_gain(stiff.fit) < flexible.score:
        best = stiff.completed()
    # With no variance or tails to find, the search has shown all that the flexible start can do.
    if flexible and (flexible.score < best.score or best.joint.variance or best.joint.tails):
        best = min(flexible.completed(), best, key=lambda searched: searched.score)
    joint = round_the_mean(best.joint)
    if joint is best.joint:
        return best.fit, joint
    # Skewed errors count in full, so one could fake a break. A real one shows in the robust fit.
    has_breaks = any(average.breaks for term in best.fit.terms for average in term.averages)
    curve = replace(joint.curve, chooser=replace(joint.curve.chooser, seeks_breaks=has_breaks))
    return Searched.under(replace(joint, curve=curve)).fit, joint
