"""The curves that stand in for the truth when a search is repeated."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ..basis.design import Design
from ..basis.jumps import PlusColumns
from ..basis.penalty import Penalty
from ..basis.space import SplineSpace
from ..core.errors import InputError
from ..core.types import Array, Rows
from ..inference.cov_type import CovType
from ..noise.model import NoiseModel, along_x
from ..selection.auto import Averaging
from ..selection.smoothness import thin_space
from ..solve.embedding import embed, holds
from ..solve.estimate import Estimate
from ..solve.problem import Problem


@dataclass(frozen=True)
class PilotSettings:
    # The share of an interval's variance that is AutoSpline's. A ridge pilot gets none.
    variance_share: float = 0.5
    # The searched fit's share in its mixture with a ridge, after a search in a pool. It damps the
    # ridge's spurious bends.
    pool_share: float = 0.4
    kinked_share: float = 0.7  # Its share if it has kinks or jumps, which a ridge would round off.
    knot_penalty: int = 2  # Parameters beyond its coefficient that BIC counts for a chosen knot.
    # GCV takes correlated errors for signal, so its edf is then at most 1.5 times the fit's + 2.
    correlated_edf: tuple[float, float] = (1.5, 2)
    knots: tuple[int, int] = (2, 20)  # 2 edf + 20 knots leave room for that, along one x.
    reweightings: int = 3  # With a family. Later ones move the weights by a percent or so.
    decades: tuple[int, int] = (-3, 16)  # log10 of the ridge's lam, from none to a polynomial.


SETTINGS = PilotSettings()


@dataclass(frozen=True, eq=False)
class Pilot:
    """A curve, a `root` of its posterior covariance, and the `rows` under the noise round it.

    `smooth` is the penalised fit behind it, whose residuals give the scale.
    """

    design: Design
    coefficients: Array
    root: Array
    rows: Problem
    smooth: Estimate
    variance_share: float = 0.0

    @property
    def scale(self) -> float:
        return float(self.rows.loss.scale(self.smooth.deviance, max(self.smooth.df_resid, 1)))

    def truths(self, count: int, rng: Generator) -> Array:
        """Draw a truth for each refit, so that the pilot's own error is not taken for bias.

        They come in antithetic pairs, whose mean is the pilot itself.
        """
        moves = self.root @ rng.standard_normal((self.root.shape[1], -(-count // 2)))
        return np.asarray(self.coefficients[:, None] + np.hstack([moves, -moves])[:, :count])

    def at_rows(self, coefficients: Array) -> Array:
        blocks = self.rows.sample.blocks(self.design.block_rows)
        return np.concatenate(
            [self.design.rows_at(b.inputs, len(b)) @ coefficients for b in blocks]
        )


def find_pilot(
    problem: Problem,
    fit: Estimate,
    rich: Design,
    cov_type: CovType,
    from_pool: bool,
    has_noise_model: bool,
) -> Pilot:
    """Return AutoSpline's curve where that serves, and else a ridge in the design `rich`.

    With `has_noise_model` the problem has a model of the noise already.
    """
    design = fit.design
    if _is_one_curve(problem, design, rich):
        (margin,) = design.margins
        model = NoiseModel() if has_noise_model else _noise_model(problem, margin.key, cov_type)
        # It refuses an x that is too uneven to resolve.
        with suppress(InputError):
            if model is not None:
                return _averaged(problem, fit, model)
        count = SETTINGS.knots[0] * min(fit.edf, 100) + SETTINGS.knots[1]
        x = np.unique(problem.sample.x)
        pool_serves = from_pool and not rich.penalised and holds(rich, design)
        if not pool_serves:
            space = thin_space(x, margin.space.bounds, min(count, x.size / 2 - 2))
            rich = _on_space(design, space)
    return _ridge_pilot(problem, fit, rich, cov_type, from_pool)


def family_pilot(
    problem: Problem, fit: Estimate, rich: Design, cov_type: CovType, from_pool: bool
) -> Pilot:
    """Return a ridge on the working rows at that same ridge, which no separation can upset."""
    working = problem.at_start
    for _ in range(SETTINGS.reweightings):
        smooth = _ridged(working, rich, np.inf)
        working = problem.at(rich, smooth.coefficients)
    linear = replace(working.fit(fit.design), tangent=fit.tangent)
    return _ridge_pilot(working, linear, rich, cov_type, from_pool)


def _ridge_pilot(
    problem: Problem, fit: Estimate, rich: Design, cov_type: CovType, from_pool: bool
) -> Pilot:
    design, (times, more) = fit.design, SETTINGS.correlated_edf
    smooth = _ridged(problem, rich, times * fit.edf + more if cov_type.correlated else np.inf)
    share = _share(problem, fit, smooth, from_pool) if holds(rich, design) else 0.0
    mean = (1 - share) * smooth.coefficients
    mean += share * (embed(design, rich) @ fit.coefficients) if share else 0.0
    pilot = Pilot(rich, mean, smooth.root, problem, smooth)
    return replace(pilot, root=np.sqrt(pilot.scale) * smooth.root)


def _is_one_curve(problem: Problem, design: Design, rich: Design) -> bool:
    return bool(
        problem.in_memory
        and len(rich.margins) == len(rich.keys) == 1
        and design.constant is not None
        and not any(term.covariates for term in design.terms)
        and not (design.margins[0].space.periodic or rich.margins[0].space.reach)
        and not rich.margins[0].space.pins
    )


def _noise_model(problem: Problem, key: str, cov_type: CovType) -> NoiseModel | None:
    """Return the noise to look for, or None if there is a correlation that it could not follow."""
    series = along_x(problem.sample, key)
    series = series if series and series.has_regular_gaps else None
    if cov_type.groups or (cov_type.correlated and series is None):
        return None
    required = ("correlated",) if cov_type.correlated else ()
    optional = ("correlated", "unequal") if series and not required else ("unequal",)
    return NoiseModel(required, optional, key, series, key)


def _on_space(design: Design, space: SplineSpace) -> Design:
    return Design(tuple(replace(term, penalised=False) for term in design.with_space(space).terms))


def _averaged(problem: Problem, fit: Estimate, model: NoiseModel) -> Pilot:
    design = fit.design
    (margin,), rng = design.margins, np.random.default_rng(0)
    line = replace(margin, space=SplineSpace.smoothest(margin.space.bounds, 1))
    start, rows = Design.of_margin(line, penalised=True), problem
    if model:
        outcome, joint = Averaging().run_with_noise(problem, start, model, rng=rng)
        smooth, rows = outcome.estimate, problem if joint.is_plain else joint.working
    elif fit.disagreement is None:
        smooth = Averaging().run(problem, start, rng=rng).estimate
    else:
        smooth = replace(fit, sandwich=None)  # It is that average already.
    table = np.column_stack([smooth.coefficients, np.nan_to_num(smooth.covariance.root)])
    # A formula's spline leaves its level to the intercept.
    level = np.zeros_like(table[:1]) if design.one_spline else table[:1]
    table = np.vstack([table - level if term.splines else level for term in design.terms])
    wide = design.with_space(smooth.design.margins[0].space)
    return Pilot(wide, table[:, 0], table[:, 1:], rows, smooth, SETTINGS.variance_share)


def _share(problem: Problem, fit: Estimate, smooth: Estimate, from_pool: bool) -> float:
    """Return the fit's share in the pilot, which it gets only if it beats the ridge by BIC."""
    continuity = np.concatenate([[], *(margin.space.continuity for margin in fit.design.margins)])
    # A free knot's place is already counted in the edf.
    for_each_knot = SETTINGS.knot_penalty - 1 if fit.tangent else SETTINGS.knot_penalty
    parameters = fit.edf + for_each_knot * continuity.size
    if (continuity <= 0).any():
        share = SETTINGS.kinked_share
    else:
        share = SETTINGS.pool_share if from_pool else 0.0
    bic = problem.criterion(
        "bic", np.array([fit.deviance, smooth.deviance]), [parameters, smooth.edf]
    )
    return float(share) if bic[0] <= bic[1] else 0.0


def _ridged(problem: Problem, rich: Design, most: float) -> Estimate:
    """Shrink all the jumps of a rich design together, each spline's in its own standard errors."""
    bread, parts = problem.fit(rich).bread, [Rows((0, rich.size))]
    for plus in (plus for plus in PlusColumns.all_of(rich) if plus.knotted.size):
        jumps = plus.rows(plus.knotted, local=True)[0]
        parts.append(jumps / max(np.median(np.linalg.norm(bread.root_of(jumps), axis=1)), 1e-300))
    jumps = sparse.vstack(parts, format="csr")
    roots = (jumps[:, start:stop] for start, stop in pairwise(rich.starts))
    design = rich.with_penalties(Penalty.of(root[np.diff(root.indptr) > 0]) for root in roots)

    name = "aic" if problem.loss.fixed_scale else "gcv"

    def fit(decade: float) -> Estimate:
        return problem.fit(design, np.full(len(rich.terms), decade * np.log(10)))

    @cache
    def score(decade: float) -> tuple[float, float]:
        found = fit(decade)
        return max(found.edf - most, 0), float(problem.criterion(name, found.deviance, found.edf))

    low, high = SETTINGS.decades
    best = min(range(low, high + 1), key=score)
    return fit(min(np.clip(best + np.arange(-3, 4) / 4, low, high).tolist(), key=score))
