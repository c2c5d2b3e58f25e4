"""One curve of a known shape: AutoSpline's noise, and the curve of an additive model."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.factors import SplineFactor
from ..basis.penalty import Smoothing
from ..basis.shapes import Shape
from ..basis.space import SplineSpace
from ..basis.terms import Term
from ..noise.joint import Joint
from ..noise.model import NoiseModel
from ..solve.covariance import RootCovariance
from ..solve.estimate import FULL_RANK
from ..solve.problem import Problem
from .additive import Additivity
from .auto import Averaging
from .procedure import Outcome, Procedure, Warm


@dataclass(frozen=True)
class Shaped(Procedure):
    shape: Shape

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        (margin,) = design.margins
        margin = replace(margin, space=SplineSpace.smoothest(margin.space.bounds, 3))
        spline = SplineFactor.build(margin.key, [margin], "bspline", True)
        spline = replace(spline, smoothing=Smoothing(True, True, None, self.shape))
        terms = Term("Intercept"), Term(margin.key, (spline,), penalised=True)
        found = Additivity().run(problem, Design(terms), rng=rng)
        own = found.estimate
        # B-splines add up to one, so they can take in the intercept.
        folding = np.eye(own.design.size)[1:] + np.eye(own.design.size)[0]
        estimate = replace(
            own,
            design=Design.of_margin(own.design.margins[0], penalised=True),
            coefficients=folding @ own.coefficients,
            bread=RootCovariance(folding @ own.root),
            disagreement=None if own.disagreement is None else folding @ own.disagreement,
            null=FULL_RANK,
        )
        features = [row[2:] for row in found.details["breaks"]]
        details = {
            name: own for name, own in found.details.items() if name not in ("terms", "breaks")
        }
        return Outcome(estimate, None, {"features": features, **details}, found.warnings)

    def run_with_noise(
        self, problem: Problem, design: Design, model: NoiseModel, *, rng: Generator
    ) -> tuple[Outcome, Joint]:
        """The noise is found round a free curve, so that a wrong shape cannot pass for it."""
        joint = Averaging().run_with_noise(problem, design, model, rng=rng)[1]
        return self.run(joint.working, design, rng=rng), joint
