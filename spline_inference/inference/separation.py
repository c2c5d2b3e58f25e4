"""Detects separation in a GLM, where the likelihood has no finite maximum, and non-convergence."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from ..basis.design import Design
from ..basis.factors import Margin
from ..core.checks import listing
from ..core.errors import ConvergenceWarning, SeparationWarning, SplineWarning
from ..core.sample import Sample
from ..core.types import Array, identity
from ..solve.condensed import predictor
from ..solve.covariance import matrix_root
from ..solve.estimate import Estimate
from ..solve.families import Family, Tweedie
from ..solve.families.link_functions import has_negative_means, link_name
from ..solve.intervals import locate
from ..solve.reweighting import Reweighted

# A fit that is not separated converges in fewer iterations.
_SUSPECT_ITERATIONS = 12
# A direction is separated if its variance is this many times that under the starting weights.
_SEPARATED_RATIO = 1e8
# A fit whose rows are coupled stops sooner, before their information loses its digits.
_SEPARATED_RATIO_COUPLED = 1e4
# Had it run its course, its standard errors there would be at least this many times as large.
_COUPLED_WIDENING = 1e3
# A Gaussian mean has run to zero at this share of the average.
_VANISHED = 1e-3
_REMEDY = "use fewer knots or terms, move the knots, or merge categories"


def _tally(margin: Margin, rows: Sample, values: Array) -> Array:
    space = margin.space
    interval = locate(space.folded(rows.inputs[margin.key]), space.breaks).astype(np.intp)
    return np.array([np.bincount(interval, weights, space.breaks.size - 1) for weights in values])


def _outcomes(margin: Margin, rows: Sample) -> Array:
    return _tally(margin, rows, np.array([rows.endog > 0, rows.endog != 1]))


def _one_sided(design: Design, problem: Reweighted) -> Iterator[str]:
    """Name the knot intervals whose rows are all at one edge of the family's range."""
    margins = [margin for term in design.terms if not term.penalised for margin in term.margins]
    if not problem.loss.edges:
        return
    for margin in margins:
        events, others = problem.over_rows(partial(_outcomes, margin)) > 0
        if (others & ~events).any():
            yield f"no events for {margin.stretches(others & ~events)}"
        if 1 in problem.loss.edges and (events & ~others).any():
            yield f"only successes for {margin.stretches(events & ~others)}"


def separated_directions(estimate: Estimate, problem: Reweighted) -> Array:
    """Return a root of the covariance in the directions along which the estimate diverges."""
    if estimate.iterations < _SUSPECT_ITERATIONS or not problem.loss.can_separate:
        return np.zeros((estimate.design.size, 0))
    design = estimate.design
    # Only the terms without a penalty can diverge. They come first.
    plain = design
    if design.penalised:
        plain = Design(tuple(term for term in design.terms if not term.penalised))
    unit = 1.0
    if isinstance(problem.loss, Tweedie) and problem.loss.power != 1:
        # Tweedie's weights hardly fall with the mean, so the fit is judged under Poisson's.
        problem = problem.with_loss(replace(problem.loss, power=1.0))
        root = problem.at(design, estimate.coefficients).fit(plain).root
        unit = np.sqrt(problem.totals.centered_tss / problem.totals.nobs)
    elif design.penalised:
        root = matrix_root(estimate.bread.between(*[identity(design.size)[: plain.size]] * 2))
    else:
        root = estimate.root
    at_start = problem.at_start.reduced(plain).rows @ root
    _, singular_values, directions = np.linalg.svd(at_start, full_matrices=False)
    threshold = _SEPARATED_RATIO_COUPLED if problem.loss.is_coupled else _SEPARATED_RATIO
    is_separated = singular_values**2 > threshold
    separated = unit * root @ directions[is_separated].T
    return np.pad(separated, ((0, design.size - plain.size), (0, 0)))


def _places(design: Design, separated: Array) -> Iterator[str]:
    """Name the terms that such directions involve, and for a curve the intervals."""
    sizes = np.abs(separated / np.abs(separated).max(axis=0)).max(axis=1)
    for term, start in zip(design.terms, design.starts, strict=False):
        directions = separated[start : start + term.size]
        if sizes[start : start + term.size].max(initial=0) < 1e-4 or not term.factors:
            continue
        if not term.is_curve:
            moved = sizes[start : start + term.size] >= 1e-4
            few = not (term.margins or moved.all())
            yield from map(
                repr, compress(term.names, moved[term.report_order]) if few else [term.name]
            )
            continue
        (margin,), breaks = term.margins, term.margins[0].space.breaks
        midpoints = (breaks[1:] + breaks[:-1]) / 2
        curves = margin.space.rows(midpoints) @ directions.reshape(margin.size, -1)
        # A spline's level is the intercept's, so what counts is where it leaves the usual one.
        usual = 0.0 if design.one_spline else np.median(curves, axis=0)
        moves = np.abs(curves - usual).max(axis=1)
        yield margin.stretches(moves >= 1e-4 * moves.max())


def _at_the_pole(estimate: Estimate, family: Family, average: float, rows: Sample) -> int:
    """Count the rows whose y is across zero from the means, and whose mean has run to zero."""
    mu = family.mean(rows, predictor(estimate.design, estimate.coefficients, rows))
    return int(np.sum((rows.endog * mu < 0) & (mu / average < _VANISHED)))


def with_cautions(estimate: Estimate, problem: Reweighted) -> tuple[Estimate, list[SplineWarning]]:
    """Return the fit, with a huge variance in any separated direction, and its warnings."""
    found: list[SplineWarning] = []
    separated = separated_directions(estimate, problem)
    empty = list(dict.fromkeys(_one_sided(estimate.design, problem)))
    there = f"There are {'; '.join(empty)}" if empty else ""
    if separated.size:
        places = listing(dict.fromkeys(_places(estimate.design, separated))) or "the intercept"
        text = (
            f"The outcomes are separated in {places}: the fit there runs off to the edge, and its "
            f"coefficients and Wald tests mean nothing. {there}{'. ' if empty else ''}Tests by "
            f"deviance still hold. To mend it, {_REMEDY}."
        )
        found.append(SeparationWarning(text))
        # Its residuals are zero there, so a sandwich or an estimated scale would be too.
        if problem.loss.is_coupled:
            separated = separated * _COUPLED_WIDENING
        others = () if estimate.disagreement is None else (estimate.disagreement,)
        estimate = replace(estimate, disagreement=np.hstack([separated, *others]))
        if estimate.tangent is not None:
            wide = replace(
                estimate.tangent, disagreement=separated_directions(estimate.tangent, problem)
            )
            estimate = replace(estimate, tangent=wide)
    elif empty:
        text = f"{there}, so the curve there rests on its neighbours; if it matters, {_REMEDY}."
        found.append(SeparationWarning(text))
    family = problem.loss
    has_pole = family.is_signed and not family.is_normal and has_negative_means(family.link)
    if has_pole and problem.over_rows(partial(_at_the_pole, estimate, family, problem.average)):
        text = (
            f"Some means run to zero, where {problem.name} has the other sign: under the "
            f"{link_name(family.link).lower()} link a fit's means all have one sign. Fit "
            "those rows apart, or use the identity link."
        )
        found.append(SeparationWarning(text))
    if not estimate.converged:
        more_steps = "" if estimate.design.penalised else "raise maxiter, "
        options = "" if family.is_coupled else f"{more_steps}try the family's usual link, or "
        text = (
            f"The fit did not converge in {estimate.iterations} iterations, so its numbers may be "
            f"wrong; {options}{_REMEDY}."
        )
        found.append(ConvergenceWarning(text))
    return estimate, found
