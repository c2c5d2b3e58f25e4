"""The curve that stands in for the truth when a search is repeated."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ..basis.curve import Curve
from ..basis.design import Design
from ..basis.functionals import node_places
from ..basis.jumps import PlusColumns
from ..basis.space import SplineSpace
from ..core.sample import Sample
from ..core.types import Array
from ..inference.criteria import criterion
from ..inference.estimate import Estimate
from ..selection.smoothness import SmoothingProblem, choose_lam, lam_for_edf
from ..solve.chain import Chain
from ..solve.combine import combine, through_nodes
from ..solve.compression import embed, holds
from ..solve.problem import Problem

_KINKED_SHARE = 0.7


def thin_space(x: Array, bounds: tuple[float, float], count: float) -> SplineSpace:
    """Return a cubic space with a knot at each distinct x, or at about this many of them."""
    ranks = np.unique(np.linspace(0, x.size - 1, min(int(count) + 2, x.size)).round().astype(int))
    return SplineSpace.smoothest(np.unique([*bounds, *x[ranks]]), 3)


@dataclass(frozen=True, eq=False)
class Pilot:
    """A curve, its residual sum and degrees of freedom, and a plain design about as flexible."""

    design: Design
    coefficients: Array
    ssr: float
    edf: float
    like: Design


def find_pilot(
    problem: Problem, fit: Estimate, rich: Design, correlated: bool, share: float
) -> Pilot:
    """Return a curve that is smoothed by GCV, and so does not share the search's choices.

    A smooth pilot has wiggles of its own and rounds off a true kink, and the refits then seem
    biased. So the fit gets a `share` in the pilot, or more if it has kinks or jumps, provided that
    it beats the smooth curve by BIC at a high price a knot.
    """
    # GCV takes correlated errors for signal, so the fit then has a say in the flexibility.
    most = 1.5 * fit.edf + 2 if correlated else np.inf
    design, totals = fit.design, problem.totals
    one_curve = (
        isinstance(problem.source, Sample)
        and len(design.margins) == len(design.keys) == len(rich.margins) == 1
        and design.constant is not None
        and not any(term.covariates for term in design.terms)
        and not design.margins[0].space.periodic
    )
    pilot = _smoothed(problem, design, most) if one_curve else _ridged(problem, fit, rich, most)
    continuity = np.concatenate([margin.space.continuity for margin in design.margins] + [[]])
    price = fit.edf + (1 if fit.tangent else 2) * continuity.size
    wins = criterion("bic", fit.ssr, price, totals) <= criterion(
        "bic", pilot.ssr, pilot.edf, totals
    )
    share = _KINKED_SHARE if (continuity <= 0).any() else share
    if not (wins and share):
        return pilot
    if one_curve:
        own = Curve.of(design, None).coefficients @ fit.coefficients
        smooth = Curve.of(pilot.design, None).coefficients @ pilot.coefficients
        parts = [
            (design.margins[0].space, share * own),
            (pilot.design.margins[0].space, (1 - share) * smooth),
        ]
        blended, coefficients = as_design(design, *combine(parts))
        return replace(pilot, design=blended, coefficients=coefficients)
    if not holds(rich, design):
        return pilot
    own = embed(design, rich) @ fit.coefficients
    return replace(pilot, coefficients=share * own + (1 - share) * pilot.coefficients)


def as_design(design: Design, space: SplineSpace, curve: Array) -> tuple[Design, Array]:
    """Return a curve in the terms of a model of one x, with or without a separate intercept."""
    design = design.with_space(space)
    level = 0.0 if design.one_spline else curve[0]
    return design, np.concatenate(
        [curve - level if term.splines else [level] for term in design.terms]
    )


def _smoothed(problem: Problem, design: Design, most: float) -> Pilot:
    setup, bounds = (
        SmoothingProblem(problem.source.whole(), problem.totals),
        design.margins[0].space.bounds,
    )
    lam = choose_lam(setup, "gcv", np.nan)[0] if setup.x.size > 2 else 1.0
    # GCV now and then runs through the points, which would leave no noise to draw.
    most = min(most, max(0.6 * problem.totals.nobs, 2), setup.x.size)
    if setup.score(setup.exact, np.log([lam]), "gcv", np.nan)[1, 0] > most:
        lam = min(lam_for_edf(setup, most), 1e300)
    _, edf, ssr = setup.score(setup.exact, np.log([lam]), "gcv", np.nan)[:, 0]
    space = thin_space(setup.x, bounds, 4 * edf + 20)
    like = design.with_space(thin_space(setup.x, bounds, max(edf - 3, 0)))
    return Pilot(*as_design(design, space, thinned(setup, lam, space)), ssr, edf, like)


def thinned(setup: SmoothingProblem, lam: float, space: SplineSpace) -> Array:
    """Return a smoothing spline's nearest curve in a space with fewer knots."""
    values, slopes = Chain(setup.x, setup.weights, np.array([lam])).states(setup.y)[:, 0]
    curve = CubicHermiteSpline(setup.x, values, slopes)

    def extended(x: Array) -> Array:
        inside = np.clip(x, setup.x[0], setup.x[-1])
        return np.asarray(curve(inside) + (x - inside) * curve(inside, 1) + setup.line(x))

    # Matching it between the rows too keeps the thin curve from swinging in their gaps.
    return through_nodes(space, extended(node_places(space.breaks, space.degree)))


def _ridged(problem: Problem, fit: Estimate, rich: Design, most: float) -> Pilot:
    """Shrink all the jumps of a rich design together."""
    solution = problem.solve(rich)
    jumps = [np.zeros((1, solution.rank))]
    for plus in PlusColumns.all_of(rich):
        if plus.knotted.size:
            own = plus.rows(plus.knotted, local=True)[0] @ solution.root
            jumps.append(own / max(np.median(np.linalg.norm(own, axis=1)), 1e-300))
    _, strengths, directions = np.linalg.svd(np.vstack(jumps), full_matrices=False)
    effects = directions @ solution.effects
    weights = np.logspace(-3, 16, 77)[:, None] * strengths**2
    lost = weights / (1 + weights)
    ssr, edf = (
        solution.ssr + np.sum((lost * effects) ** 2, axis=1),
        solution.rank - lost.sum(axis=1),
    )
    best = np.argmin(
        np.where(edf <= max(most, edf[-1]), criterion("gcv", ssr, edf, problem.totals), np.inf)
    )
    coefficients = solution.root @ (solution.effects - (lost[best] * effects) @ directions)
    return Pilot(rich, coefficients, ssr[best], edf[best], fit.design)
