"""The curve that stands in for the truth when a search is repeated."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..basis.curve import Curve
from ..basis.design import Design
from ..basis.jumps import PlusColumns
from ..basis.penalty import Penalty
from ..core.types import Rows
from ..inference.uncertainty import Curves
from ..selection.smoothing import smoothing_rows
from ..selection.smoothness import choose_lam, thin_space, thinned
from ..solve.embedding import embed, embed_space, holds, union
from ..solve.estimate import Estimate
from ..solve.problem import Problem


@dataclass(frozen=True)
class PilotSettings:
    """The shares were tuned on the simulations of the benchmark `after_selection`."""

    pool_share: float = 0.4  # Of the fit, after a search in a pool: calms the pilot's wiggles.
    kinked_share: float = 0.7  # Of a fit with kinks or jumps, which a smoother would round off.
    knot_price: int = 2  # Parameters beyond its coefficient that BIC charges a chosen knot.
    # GCV takes correlated errors for signal, so its edf is then at most 1.5 times the fit's + 2.
    correlated_edf: tuple[float, float] = (1.5, 2)
    most_share: float = 0.6  # Of the rows, as edf: GCV now and then would leave no noise to draw.
    knots: tuple[int, int] = (4, 20)  # 4 edf + 20 knots hold the smoothing spline closely.
    decades: tuple[int, int] = (-3, 16)  # Of the ridge's lam: from no shrinking to a polynomial.


SETTINGS = PilotSettings()


def find_pilot(
    problem: Problem, fit: Estimate, rich: Design, correlated: bool, from_pool: bool
) -> tuple[Curves, Estimate, Design]:
    """Return the pilot, the smooth fit behind it, and a plain design about as flexible as that.

    The smooth fit is GCV's, and so does not share the search's choices. But it has wiggles of its
    own and rounds off a true kink, and the refits then seem biased. So the search's fit gets a
    share in the pilot, provided that it beats the smooth one by BIC.
    """
    design, (times, more) = fit.design, SETTINGS.correlated_edf
    most = times * fit.edf + more if correlated else np.inf
    one_curve = (
        problem.in_memory
        and len(rich.margins) == len(rich.keys) == 1
        and design.constant is not None
        and not any(term.covariates for term in design.terms)
        and not (design.margins[0].space.periodic or rich.margins[0].space.reach)
        and not rich.margins[0].space.pins
    )
    smooth = _smoothed(problem, design, most) if one_curve else _ridged(problem, rich, most)
    continuity = np.concatenate([[], *(margin.space.continuity for margin in design.margins)])
    price = fit.edf + (SETTINGS.knot_price - bool(fit.tangent)) * continuity.size
    share = SETTINGS.kinked_share if (continuity <= 0).any() else SETTINGS.pool_share * from_pool
    bic = problem.criterion("bic", np.array([fit.deviance, smooth.deviance]), [price, smooth.edf])
    share *= bic[0] <= bic[1]
    if not one_curve:
        pilot = smooth.coefficients
        if share and holds(rich, design):
            pilot = share * (embed(design, rich) @ fit.coefficients) + (1 - share) * pilot
        return Curves(rich, pilot[:, None]), smooth, design

    x = smooth.design.margins[0].space.breaks
    own = design.margins[0].space
    times, more = SETTINGS.knots
    space = thin_space(x, own.bounds, times * smooth.edf + more)
    pilot = thinned(smooth, space)
    if share:
        curve = Curve.of(design, None).coefficients @ fit.coefficients
        thin, space = space, union([own, space])
        pilot = (
            share * embed_space(own, space) @ curve + (1 - share) * embed_space(thin, space) @ pilot
        )
    # A formula's spline leaves its level to the intercept.
    level = 0.0 if design.one_spline else pilot[0]
    pilot = np.concatenate([pilot - level if term.splines else [level] for term in design.terms])
    like = design.with_space(thin_space(x, own.bounds, max(smooth.edf - 3, 0)))
    return Curves(design.with_space(space), pilot[:, None]), smooth, like


def _smoothed(problem: Problem, design: Design, most: float) -> Estimate:
    rows = smoothing_rows(problem)
    # On whitened rows GCV is nearly flat, and would often take the noise for the curve.
    criterion = "reml" if problem.noise.correlated else "gcv"
    fit = rows.fit(design, choose_lam(rows, criterion, np.nan)[0] if rows.x.size > 2 else 1.0)
    most = min(most, max(SETTINGS.most_share * problem.totals.nobs, 2), rows.x.size)
    return rows.fit(design, rows.lam_for_edf(most)) if fit.edf > most else fit


def _ridged(problem: Problem, rich: Design, most: float) -> Estimate:
    """Shrink all the jumps of a rich design together, each spline's in its own standard errors."""
    bread, parts = problem.fit(rich).bread, [Rows((0, rich.size))]
    for plus in (plus for plus in PlusColumns.all_of(rich) if plus.knotted.size):
        jumps = plus.rows(plus.knotted, local=True)[0]
        parts.append(jumps / max(np.median(np.linalg.norm(bread.root_of(jumps), axis=1)), 1e-300))
    jumps = sparse.vstack(parts, format="csr")
    roots = (jumps[:, start:stop] for start, stop in pairwise(rich.starts))
    design = rich.with_penalties(Penalty.of(root[np.diff(root.indptr) > 0]) for root in roots)

    def fit(decade: float) -> Estimate:
        return problem.fit(design, np.full(len(rich.terms), decade * np.log(10)))

    @cache
    def score(decade: float) -> tuple[float, float]:
        found = fit(decade)
        return max(found.edf - most, 0), float(problem.criterion("gcv", found.deviance, found.edf))

    low, high = SETTINGS.decades
    best = min(range(low, high + 1), key=score)
    return fit(min(np.clip(best + np.arange(-3, 4) / 4, low, high).tolist(), key=score))
