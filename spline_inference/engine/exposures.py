"""Keeps the shrinkage of the smooths out of the ordinary coefficients.

What a penalty takes from a confounder's curve f is credited to an exposure x, through their
product with m = E(x | z). So x is smoothed on the confounders, and each smooth gains its part of m
as a column with no penalty. The bias is then a product of two smoothing errors, that of f and that
of m (Speckman, 1988).
"""

import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..basis.terms import Term
from ..core.progress import report
from ..core.types import Array
from ..solve.embedding import with_all_knots
from ..solve.survival.problem import CoxProblem
from .average import Functions, node_rows
from .curves import Polynomials
from .fit import AdditiveFit
from .layouts import Binned
from .model import Block, Columns
from .partial import PartialFit
from .passes import WorkingBlock
from .penalised_terms import FormSelector, PenalisedTerm
from .priors import Prior
from .probes import LEAST_SHARE, most_probes, probes_of
from .settings import SETTINGS

# A ridge, relative to a column's information, in case the smooth already has a similar column.
_DAMPING = 1e-8


class Confounding(NamedTuple):
    """How an ordinary term depends on the smooths.

    They explain a `share` of it, given the other ordinary terms. It is `capped` if a cap left it
    some of its bias.
    """

    term: str
    share: float
    capped: bool = False


class Exposure(NamedTuple):
    """A `direction` of a term among the ordinary columns, and the `smooths` that predict it.

    `odds` is R^2 / (1 - R^2) for that prediction.
    """

    term: str
    direction: Array
    smooths: list[PenalisedTerm]
    odds: float


class Screen:
    """The ordinary columns and the smooths, once the random effects are integrated out.

    `columns` are orthonormal then. `partials` has what they leave for each level of each smooth.
    """

    def __init__(self, fit: AdditiveFit) -> None:
        self.fit = fit
        model = fit.model_of(fit.random)
        moves, upper = np.linalg.qr(model.posterior.dense_root[model.slices[fit.ordinary]].T)
        self.columns = fit.ordinary.columns.values @ upper.T
        self.partials: dict[PenalisedTerm, list[PartialFit]] = {}
        self._slopes: dict[PenalisedTerm, list[Array]] = {}
        for term in fit.smooths:
            self.partials[term] = list(model.partial_fits(term.number, len(term.levels)))
            most = max(most_probes(fit) // len(term.levels), 2)
            self._slopes[term] = [
                _slopes(partial, probes_of(level, min(most, SETTINGS.screen_probes)).values) @ moves
                for level, partial in zip(term.levels, self.partials[term], strict=True)
            ]

    @cached_property
    def effective_rows(self) -> int:
        """Kish's effective sample size, (sum w)^2 / sum w^2, under the response's weights.

        An exposure is no more precise where the response has more weight. Counting all the rows,
        its smooth would take the noise of the heaviest for signal.
        """
        fit, totals = self.fit, self.fit.products.totals
        if totals.weight == totals.nobs and not totals.log_weight:
            return totals.nobs
        total, squares = _weight_sums(fit)
        # The scale of the exposure's fit needs some residual degrees of freedom.
        fewest = self.columns.shape[1] + SETTINGS.few_df
        return int(min(max(round(total**2 / squares), fewest), totals.nobs))

    def _span(self, terms: Iterable[Term]) -> Array:
        """Return an orthonormal basis of the directions that give some terms' coefficients."""
        tables = [self.columns[self.fit.plain.columns_of(term)] for term in terms]
        rows = np.vstack([self.columns[:0], *tables])
        rows = rows[rows.any(axis=1)]
        if not rows.size:
            return rows.T
        return np.asarray(linalg.orth(rows.T / np.linalg.norm(rows, axis=1), 1e-10))

    def _directions(self, name: str) -> Array:
        """Return the directions of a term, less those of its interactions.

        They then depend on no origin of a number, and on no baseline of a category.
        """
        named = self.fit.plain.named(name)
        higher = [term for term in self.fit.plain.terms if set(named[0].keys) < set(term.keys)]
        higher = [term for term in higher if term.is_tested_with(named[0])]
        both, interactions = self._span([*named, *higher]), self._span(higher)
        if not interactions.size:
            return both
        return np.asarray(both @ linalg.null_space(interactions.T @ both, 1e-6))

    def exposures(self, name: str) -> Iterator[Exposure]:
        """Yield the combinations of a term's columns that the smooths explain beyond chance."""
        plain, directions = self.fit.plain, self._directions(name)
        if not directions.size:
            return
        chance = directions.shape[1] / self.fit.products.totals.nobs
        related, kept = [], []
        for smooth in self._confounders(plain.named(name)[0]):
            for slopes in (table @ directions for table in self._slopes[smooth]):
                # As by Akaike's criterion, a probe must explain twice what chance would.
                gains = np.cumsum(np.sum(slopes**2, axis=1) - 2 * chance)
                if gains.max() > SETTINGS.adjusted_share:
                    related.append(smooth)
                    kept.append(slopes[: gains.argmax() + 1])
        if not kept:
            return
        table = np.vstack(kept)
        _, singular_values, combinations = np.linalg.svd(table, full_matrices=False)
        by_chance = (np.sqrt(len(table) / directions.shape[1]) + 1) ** 2 * chance
        for number, (odds, weights) in enumerate(
            zip(singular_values**2, combinations, strict=True)
        ):
            if number == 0 or odds > by_chance + SETTINGS.adjusted_share:
                yield Exposure(name, directions @ weights, list(dict.fromkeys(related)), odds)

    def _confounders(self, term: Term) -> list[PenalisedTerm]:
        """Return the smooths of other variables. A term in a smooth's own is part of its curve."""
        smooths = (smooth for smooth in self.fit.smooths if smooth.term.is_tested_with(term))
        return [smooth for smooth in smooths if not set(term.keys) <= set(smooth.term.keys)]


def _sums_in_block(working: WorkingBlock) -> Array:
    sample = working.block.sample
    return np.array(
        [sample.full_weights.sum(), np.sum(sample.full_weights**2 / sample.frequencies)]
    )


def _weight_sums(fit: AdditiveFit) -> Array:
    """Return the sum of the working weights, and that of their squares, over the user's rows."""
    problem, working = fit.problem, fit.products.working
    if not isinstance(problem, CoxProblem):
        return np.asarray(working.fold(_sums_in_block, np.add, 1))
    # The episodes of one row share its exposure, so their weights add up.
    blocks = working.fold(lambda part: [part.block.sample.full_weights], operator.add, 1)
    weights = problem.by_given_row(np.concatenate(blocks))
    return np.array([weights.sum(), np.sum(weights**2 / problem.given_rows.frequencies)])


def _slopes(partial: PartialFit, probes: Array) -> Array:
    """Return the products of the probes with the model's whitened columns.

    The probes are first made orthonormal, in their order and given that model.
    """
    units = np.sqrt(np.maximum(partial.sizes(probes), 1e-300))
    gram = partial.between(probes, probes) / np.outer(units, units)
    lower = np.linalg.cholesky(gram + LEAST_SHARE * np.eye(units.size))
    return np.asarray(
        linalg.solve_triangular(lower, (probes / units).T @ partial.explained[0], lower=True)
    )


def _evenly_smooth(fit: AdditiveFit, term: PenalisedTerm, adaptive: bool) -> PenalisedTerm:
    """Return a smooth as it is before any search, and with no shape."""
    layout = term.levels[0].layout
    if isinstance(layout, Binned):
        spline = term.term.splines[0]
        smoothing = term.levels[0].smoothing._replace(adaptive=adaptive, shape=())
        even = replace(spline, smoothing=smoothing)
        layout = replace(layout, term=replace(term.term, factors=(even, *term.term.covariates)))
    return PenalisedTerm.first(term.number, layout, fit.products)


def _smoothed(screen: Screen, exposure: Exposure, adaptive: bool = False) -> AdditiveFit:
    """Fit an exposure on its smooths and the other ordinary columns, in the response's weights."""
    fit, products = screen.fit, screen.fit.products
    x = screen.columns @ exposure.direction
    xty = [products.times(layout, 0, x) for layout in range(len(fit.layouts))]
    tss = float(x @ xty[0])
    totals = replace(products.totals, nobs=screen.effective_rows, mean=0.0, centered_tss=tss)
    others = Columns(0, screen.columns @ linalg.null_space(exposure.direction[None]))
    random = [term.held() for term in fit.random]
    smooths = [_evenly_smooth(fit, term, adaptive) for term in exposure.smooths]
    smoothed = replace(
        fit,
        products=replace(products, xty=xty, yty=totals.centered_tss, totals=totals, known={}),
        ordinary=Block(others, (Prior.given(np.full(others.size, _DAMPING)),), others.size),
        terms=(*random, *smooths),
        scale_limits=(0, np.inf),
        chooser=FormSelector(
            (totals.centered_tss / totals.weight,), linear=True, grows_surfaces=False
        ),
        lone_score=None,
    ).tuned()
    if random:
        # An exposure may vary mostly between the groups. That stratum then has its noise.
        model = smoothed.model
        parts = [model.slices[term.block] for term in smoothed.terms[: len(random)]]
        shares, edf = model.posterior.penalty_shares, np.maximum(model.posterior.edf, 1e-9)
        ratio = max(shares[part].sum() / max(edf[part].sum(), 1) for part in parts)
        smoothed = replace(smoothed, scale_limits=(ratio * model.posterior.scale, np.inf))
    return smoothed.searched()


def _unexplained(smoothed: AdditiveFit) -> float:
    """Return the share of an exposure that its smooths leave. In all it has a sum of squares 1."""
    return float(np.clip(smoothed.model.posterior.residual.deviance, 0, 1))


def _curves(smoothed: AdditiveFit) -> Iterator[tuple[tuple[int, int], Functions]]:
    """Yield each curve by its layout and level, in units of what the exposure has left."""
    model, unit = smoothed.model, np.sqrt(_unexplained(smoothed))
    for term in smoothed.smooths:
        for level, part in enumerate(term.functions):
            effects = model.coefficients[model.level_coefficients(term.block, level)]
            curve = part.coefficients @ effects[:, None] / unit
            if curve.any():
                yield (term.number, level), Functions(part.space, curve, ())


def _lines(smoothed: AdditiveFit) -> Iterator[tuple[tuple[int, int], Functions]]:
    """Yield the exposure's straight line in each curve that can have one."""
    products = smoothed.products
    for term in (term for term in smoothed.smooths if term.space and not term.space.periodic):
        for level, part in zip(term.levels, term.functions, strict=True):
            assert part.space is not None
            gram = products.tables[term.number, term.number][level.nodes][:, level.nodes]
            line = Polynomials(level, gram.diagonal()).coefficients(part.space, 2)[:, 1:]
            values = (node_rows(level, part.space) @ line).ravel()
            slope = values @ products.xty[term.number][level.nodes] / (values @ gram @ values)
            yield (term.number, level.level), Functions(part.space, slope * line, ())


def _principal(term: PenalisedTerm, partial: PartialFit, curves: list[Functions]) -> Functions:
    """Return the combinations of some curves that could bias a coefficient, the worst first.

    An error of t standard errors in one moves a coefficient by about t times the root of its
    information, in its own standard errors. That information is the `lams` of the result's prior.
    """
    spaces = [curve.space for curve in curves if curve.space is not None]
    space = with_all_knots(spaces) if spaces else None
    table = np.hstack([curve.in_space(space) for curve in curves])
    values = node_rows(term.levels[0], space) @ table
    shares, combinations = np.linalg.eigh(partial.between(values, values))
    kept = np.flatnonzero(shares > SETTINGS.adjusted_share)[::-1]
    return Functions(space, table @ combinations[:, kept], (Prior.given(shares[kept]),))


def _unpenalised(functions: Functions, least: float) -> Functions | None:
    """Return the functions with at least this share, under a prior that is almost flat."""
    shares = np.exp(functions.priors[0].offset)
    count = int(np.sum(shares >= least))
    if not count:
        return None
    prior = Prior.given(_DAMPING * shares[:count])
    return Functions(functions.space, functions.coefficients[:, :count], (prior,), count)


def _with_columns(screen: Screen, curves: dict) -> tuple[Sequence[PenalisedTerm], bool]:
    """Return the terms with the exposures' curves, and whether too few rows left some out."""
    fit = screen.fit
    principal = {
        (term.number, level): _principal(term, partial, curves[term.number, level])
        for term, partials in screen.partials.items()
        for level, partial in enumerate(partials)
        if (term.number, level) in curves
    }
    shares = sorted(s for part in principal.values() for s in np.exp(part.priors[0].offset))
    most = max(int(fit.products.totals.nobs / SETTINGS.rows_for_a_column), 1)
    least = shares[-most] if len(shares) > most else 0.0
    columns = {place: _unpenalised(functions, least) for place, functions in principal.items()}
    terms = []
    for term in fit.terms:
        added = tuple(columns.get((term.number, level)) for level in range(len(term.levels)))
        terms.append(replace(term, unpenalised=added) if any(added) else term)
    return terms, least > 0


def protected(fit: AdditiveFit) -> tuple[AdditiveFit, list[Confounding]]:
    """Return the fit whose smooths hold the exposures' curves, and what was found of each term."""
    names = list(dict.fromkeys(term.name for term in fit.plain.terms if term.factors))
    if not (names and fit.smooths):
        return fit, []
    screen = Screen(fit)
    exposures = [exposure for name in names for exposure in screen.exposures(name)]
    exposures.sort(key=lambda exposure: -exposure.odds)
    taken = exposures[: SETTINGS.most_exposures]
    curves, shares = defaultdict(list), dict.fromkeys((e.term for e in exposures), 0.0)
    for done, exposure in enumerate(taken):
        report(f"adjusting {exposure.term}", done / len(taken))
        smoothed = _smoothed(screen, exposure)
        share = 1 - _unexplained(smoothed)
        if 2 * SETTINGS.reported_share - 1 < share < SETTINGS.determined_share:
            # It may be a step in a confounder, which an even curve cannot quite follow.
            share = max(share, 1 - _unexplained(_smoothed(screen, exposure, adaptive=True)))
        shares[exposure.term] = max(share, shares[exposure.term])
        # A function of the confounders differs from their curves only in being rougher.
        protecting = _curves if share < SETTINGS.determined_share else _lines
        for place, curve in protecting(smoothed):
            curves[place].append(curve)
    terms, too_many = _with_columns(screen, curves)
    left_out = {exposure.term for exposure in exposures[len(taken) :]}
    found = [Confounding(name, s, too_many or name in left_out) for name, s in shares.items()]
    if any(term.unpenalised for term in terms):
        fit = replace(fit, terms=tuple(terms), lone_score=None)
    return fit, found
