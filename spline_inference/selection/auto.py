"""The procedure behind AutoSpline: an additive model of one curve, restated as one spline."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.factors import Margin
from ..basis.penalty import Smoothing
from ..basis.shapes import Shape
from ..basis.space import SplineSpace
from ..basis.terms import Term
from ..core.errors import InputError
from ..core.types import identity
from ..engine.average import Average
from ..engine.curves import jumps_of
from ..engine.fit import AdditiveFit
from ..engine.forms import CONSTANT
from ..engine.newton import converged, with_forms
from ..noise.complete import fit_with_noise
from ..noise.joint import Joint
from ..noise.model import NoiseModel
from ..solve.covariance import RootCovariance
from ..solve.estimate import FULL_RANK, Estimate
from ..solve.problem import Problem
from .additive.cautions import unresolved
from .additive.outcomes import outcome_of
from .details import Break
from .procedure import Outcome, Procedure, SearchPath, Warm


def one_curve(design: Design, adaptive: bool = True, shape: Shape = ()) -> Design:
    """Return an intercept and a smooth, in the variable of a design of one spline."""
    (margin,) = design.margins
    smooth = Term.smooth(margin.key, margin, Smoothing(True, adaptive, None, shape))
    return Design((Term("Intercept"), smooth))


@dataclass(frozen=True)
class Averaging(Procedure):
    shape: Shape = ()
    usual_refits = 60

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        return _outcome(with_forms(AdditiveFit.start(one_curve(design, shape=self.shape), problem)))

    def run_with_noise(
        self, problem: Problem, design: Design, model: NoiseModel, *, rng: Generator
    ) -> tuple[Outcome, Joint]:
        """The noise is found round a free curve, so that a wrong shape cannot pass for it."""
        fit, joint = fit_with_noise(model, problem, one_curve(design))
        return self.run(joint.working, design, rng=rng) if self.shape else _outcome(fit), joint


def _outcome(fit: AdditiveFit) -> Outcome:
    if message := next(unresolved(fit), None):
        raise InputError(message)
    fit = converged(fit)[0]
    outcome, (average,) = outcome_of(fit), fit.terms[0].averages
    estimate = outcome.estimate
    # B-splines add up to one, so they can take in the intercept.
    (margin,), units = estimate.design.margins, identity(estimate.design.size)
    estimate = _restated(estimate, margin, units[1:] + units[np.zeros(margin.size, dtype=int)])
    if not average.share(lambda form: form.kind.bends):
        estimate = _straightened(estimate, average)
    path = _record(average, list(outcome.details.breaks or ()), estimate.edf)
    return replace(outcome, estimate=estimate, path=path, state=average)


def _restated(estimate: Estimate, margin: Margin, mapping: Any) -> Estimate:
    assert estimate.disagreement is not None
    return replace(
        estimate,
        design=Design.of_margin(margin, penalised=True),
        coefficients=mapping @ estimate.coefficients,
        bread=RootCovariance(mapping @ estimate.root),
        disagreement=mapping @ estimate.disagreement,
        null=FULL_RANK,
    )


def _straightened(estimate: Estimate, average: Average) -> Estimate:
    """Return straight pieces as a linear spline, whose band has the same mean variance."""
    (margin,), level = estimate.design.margins, average.level
    space = SplineSpace.smoothest(margin.space.bounds, 1).with_jumps(jumps_of(average.breaks))
    space, roots = replace(space, reach=margin.space.reach), np.sqrt(level.shares)[:, None]
    cubic, linear = (roots * old.rows(level.layout.x).toarray() for old in (margin.space, space))
    straight = _restated(estimate, replace(margin, space=space), np.linalg.lstsq(linear, cubic)[0])
    assert straight.disagreement is not None
    lost = np.sum((cubic @ estimate.disagreement - linear @ straight.disagreement) ** 2)
    whole = np.nan_to_num(straight.covariance.root)
    spread = np.sqrt(lost / (np.sum((linear @ whole) ** 2) or 1.0)) * whole
    return replace(straight, disagreement=np.hstack([straight.disagreement, spread]))


def _record(average: Average, breaks: list[Break], edf: float) -> SearchPath:
    explanation = (
        "Each candidate is weighted by its posterior probability. A slope, a bend, a kink or a "
        "jump gets no weight unless it is about as likely as not."
    )
    path = SearchPath("auto", "averaging of candidates", "curve", explanation)
    for form, weight in zip(average.forms, average.weights, strict=True):
        count = len(form.breaks)
        if weight or count == len(breaks):
            name = form.kind.name
            if count < len(breaks):
                name += f", {count} of the breaks"
            penalty = form.posterior.scale * form.posterior.penalty_shares.sum()
            sse = max(form.posterior.residual.deviance - penalty, 0.0)
            path.add(candidate=name, edf=form.edf + 1, sse=sse, weight=round(float(weight), 3))
    is_constant = not average.share(lambda form: form.kind != CONSTANT)
    if average.share(lambda form: form.kind.bends):
        description = "smooth in pieces" if breaks else "smooth"
        if average.share(lambda form: form.kind.stiffness == "adaptive") > 0.5:
            description += ", with a stiffness that varies along x"
        description += f" (edf {edf:.1f})"
    elif breaks:
        description = f"{len(breaks) + 1} {'flat' if is_constant else 'straight'} pieces"
    else:
        description = "a constant" if is_constant else "a straight line"
    counts = {kind: sum(found.kind == kind for found in breaks) for kind in ("jump", "kink")}
    listed = " and ".join(
        f"{count} {kind}{'s' if count > 1 else ''}" for kind, count in counts.items() if count
    )
    path.notes.append(
        f"The curve is {description}. The search found {listed or 'no kink or jump'}."
    )
    return path
