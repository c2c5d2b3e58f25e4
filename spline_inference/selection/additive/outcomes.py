"""An additive fit as an outcome: its estimate, its breaks and shapes, and its warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...core.errors import SplineWarning
from ...engine.components import Components
from ...engine.fit import AdditiveFit
from ...engine.forms import EVEN
from ...inference.drift import Drift
from ..details import Break, Details, ShapeFit, SurfaceBreak
from ..procedure import Outcome
from .cautions import batch_warnings, cap_warnings, correlation_warnings


def outcome_of(fit: AdditiveFit, converged: bool = True) -> Outcome:
    """Return all but the tests of the terms."""
    disagreement, estimate = fit.disagreement(), fit.estimate
    estimate = replace(
        estimate,
        disagreement=disagreement if disagreement.size or fit.smooths else None,
        converged=converged and estimate.converged,
    )
    drift = tuple(
        Drift(term.term.name, average.level.level, *average.drift)
        for term in fit.terms
        for average in term.averages
        if any(average.drift)
    )
    batches = batch_warnings(fit)
    details = Details(
        breaks=list(_breaks(fit)),
        surface_breaks=list(_surface_breaks(fit)),
        shapes=_shapes(fit),
        drift=drift,
        batched=bool(batches),
    )
    return with_warnings(Outcome(estimate, None, details), [*batches, *cap_warnings(fit)])


def with_components(outcome: Outcome, components: Components) -> Outcome:
    """Add the error of the random effects' variances, and warn of any that is at a bound."""
    estimate, fit = outcome.estimate, components.fit
    if fit.integrates:
        roots = estimate.disagreement, components.disagreement
        root = np.hstack([root for root in roots if root is not None])
        outcome = replace(outcome, estimate=replace(estimate, disagreement=root))
    residual = components.of_residuals(estimate.scale)
    return with_warnings(outcome.with_details(residual=residual), correlation_warnings(fit))


def with_warnings(outcome: Outcome, warnings: Sequence[SplineWarning]) -> Outcome:
    """Return the outcome with more warnings, which its summary will repeat."""
    cautions = [*outcome.details.cautions, *map(str, warnings)]
    return replace(outcome.with_details(cautions=cautions), warnings=(*outcome.warnings, *warnings))


def _shapes(fit: AdditiveFit) -> dict[str, ShapeFit]:
    """Return each shaped term's shape, and what that costs the fit or else an even curve."""
    shapes, whole = {}, fit.model.face.cost / fit.model.posterior.scale
    for term in (term for term in fit.terms if term.block.inequalities is not None):
        forms = (form for average in term.averages for form in average.forms)
        costs = (form.shape_cost for form in forms if form.kind == EVEN and not form.breaks)
        shapes[term.term.name] = ShapeFit(term.levels[0].smoothing.shape, max([whole, *costs]))
    return shapes


def _breaks(fit: AdditiveFit) -> Iterator[Break]:
    for term in fit.terms:
        for average in (average for average in term.averages if average.breaks):
            level = average.level.level
            space = term.functions[level].space
            assert space is not None
            columns = fit.model.level_coefficients(term.block, level)
            curve = term.functions[level].coefficients @ fit.model.coefficients[columns]
            for point in average.breaks:
                derivative = point.derivatives[0]
                (size,) = (
                    space.jumps(np.searchsorted(space.knots, [point.place]), derivative) @ curve
                )
                kind = ("jump", "kink")[derivative]
                yield Break(term.term.name, level, kind, point.place, float(size), *point.limits)


def _surface_breaks(fit: AdditiveFit) -> Iterator[SurfaceBreak]:
    for term in (term for term in fit.terms if term.block.columns.size):
        surface = term.surface
        if surface is None:
            continue
        for variable, points in zip(surface.variables, surface.breaks, strict=True):
            for point in points:
                kind = ("jump", "kink")[point.derivatives[0]]
                yield SurfaceBreak(term.term.name, variable.key, kind, point.place, *point.limits)
