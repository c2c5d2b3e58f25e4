"""Passes over the rows, each followed by REML on its tables: Gu's performance iteration."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ...basis.design import Design
from ...basis.factors import SplineFactor
from ...basis.space import SplineSpace
from ...basis.terms import Term
from ...core.errors import InputError
from ...core.sample import Sample
from ...core.types import Array, dense
from ...solve.condensed import predictor
from ...solve.covariance import ArrowCovariance
from ...solve.embedding import with_all_knots
from ...solve.estimate import Estimate, NullSpace
from ...solve.families import Family, NegativeBinomial, Poisson
from ...solve.families.dispersion import Dispersion
from ...solve.families.negative_binomial import ALPHA_RANGE
from ...solve.mixed import Prior
from ...solve.penalised import log_marginal
from ...solve.problem import Problem
from ...solve.reweighting import Reweighted
from .curves import CurveSearch
from .model import Additive, Part
from .settings import SETTINGS
from .spans import CurveSpan, Site, Span, SpectralSpan, Spectrum
from .surfaces import best_surface, first_spectral
from .tables import Direct, Layout, Point, Rounded, Tables, rounded, tabulate
from .trials import first_curve

# Of the first information. It only slows the steps, where the outcomes are separated.
_DAMPING = 1e-11
# Of the variation in y: what the lightest penalty leaves of a perfect fit.
_PERFECT = 1e-19


def _is_curve(term: Term) -> bool:
    smoothing = term.splines[0].smoothing if len(term.margins) == 1 else None
    return bool(smoothing and smoothing.lam is None)


def _ordinary(design: Design, tables: Tables) -> tuple[Part, NullSpace]:
    """Return an orthonormal basis of the ordinary terms, and what the rows leave free."""
    allowed = design.restriction.toarray()
    gram = allowed.T @ dense(tables.between(0, 0)) @ allowed
    units = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, directions = np.linalg.eigh(units[:, None] * gram * units)
    firm = values > SETTINGS.rank_tolerance * values.max()
    if firm.sum() >= tables.totals.nobs:
        raise InputError(
            f"The terms without a penalty, {', '.join(design.term_names)}, have as many "
            f"coefficients as there are rows ({tables.totals.nobs}); use fewer, or random_effect."
        )
    vectors = allowed @ (units[:, None] * directions)
    span = Span(Site(Term(""), 0, 0, tables.masses[0]), vectors[:, firm] / np.sqrt(values[firm]))
    sizes = dense(tables.between(0, 0)).diagonal()
    units = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))
    null = NullSpace(np.linalg.qr(vectors[:, ~firm] / units[:, None])[0], units)
    return Part(span, (Prior.given(np.full(firm.sum(), _DAMPING)),)), null


def _first_parts(number: int, layout: Layout, mass: Array) -> list[Part]:
    term = layout.term if isinstance(layout, Rounded) else layout.design.terms[0]
    if term.is_random:
        span = Span.of_levels(Site(term, number, 0, mass))
        return [Part(span, (replace(Prior.even(term.size, -1), offset=-np.log(term.size)),))]
    sites = [Site(term, number, at, mass[at :: term.width]) for at in range(term.width)]
    if isinstance(layout, Rounded):
        return [first_curve(own, layout) for own in sites]
    spectra, smoothing = [Spectrum.of(own.space) for own in term.margins], term.splines[0].smoothing
    return [first_spectral(own, spectra, smoothing and smoothing.lam) for own in sites]


def _misfit(problem: tuple, design: Design, coefficients: Array, rows: Sample) -> Array:
    """Return the deviance and Pearson's chi-square."""
    (loss, noise), eta = problem, predictor(design, coefficients, rows)
    if isinstance(loss, Family):
        found = loss.linearised(rows, eta)
        return np.array([found.deviance, found.pearson])
    return np.full(2, np.sum(noise.whiten(rows, rows.endog - eta) ** 2))


@dataclass(frozen=True, eq=False)
class Fitter:
    """A model on the tables of its last pass. Its ordinary coefficients add to those `before`."""

    problem: Problem
    given: Design
    layouts: tuple[Layout, ...]
    model: Additive
    before: Array
    null: NullSpace
    passes: int = 1
    # Further prices in score: of a smooth's having any effect, and of each kink or jump.
    odds: float = 0.0
    break_odds: float = 0.0
    # Whether counts may have a scale above 1, and any that they were found to have.
    seeks_dispersion: bool = False
    dispersion: Dispersion | None = None
    # For the noise round such a fit: its smoothness is too unsure to repay more.
    precision = (0.05, 8)

    @classmethod
    def start(cls, given: Design, problem: Problem, seeks_dispersion: bool = False) -> "Fitter":
        ordinary = Design(tuple(own for own in given.terms if not own.penalised))
        terms = [own for own in given.terms if own.penalised]
        curves = {own.term: own for own in rounded(list(filter(_is_curve, terms)), problem)}
        layouts = Direct(ordinary), *(curves.get(own) or Direct(Design((own,))) for own in terms)
        level = problem.level if isinstance(problem, Reweighted) else _mean(problem)
        flat = np.zeros(ordinary.size) if ordinary.constant is None else level * ordinary.constant
        tables = tabulate(problem.calm, layouts, Point(ordinary, flat, ()))
        first, null = _ordinary(ordinary, tables)
        parts = [first]
        for number, layout in enumerate(layouts[1:], 1):
            parts += _first_parts(number, layout, tables.masses[number])
        # Until a fit gives their dispersion, counts take it from their working rows.
        scales = (1.0, np.inf) if seeks_dispersion else _limits(problem.loss.fixed_scale)
        model = Additive(tables, tuple(parts), scales, _most_probes(problem))
        fitter = cls(problem, given, layouts, model, flat, null, seeks_dispersion=seeks_dispersion)
        return fitter.with_model(model)

    @property
    def is_exact(self) -> bool:
        """Whether one pass is all that the fit needs."""
        return self.problem.linear and not any(own.rounds for own in self.layouts)

    @property
    def smooths(self) -> list[int]:
        """The parts that have a shape to choose."""
        parts = enumerate(self.model.parts)
        return [at for at, own in parts if own.site.term.splines and own.priors[0].theta.size]

    def with_model(self, model: Additive) -> "Fitter":
        return replace(self, model=model.optimised(SETTINGS.tolerances[not self.smooths]))

    def searched(self) -> "Fitter":
        """Choose each smooth's shape in turn, the most flexible first."""
        model = self.model
        names = {at: model.parts[at].site.term.keys for at in self.smooths}
        (least, usual, rate), best = SETTINGS.idle, model.solution.objective
        idle = sum(model.without([at]).objective - best < least for at in names)
        odds = self.odds + rate * max(idle / (len(names) + 2) - usual, 0)
        for at in sorted(names, key=lambda at: (-round(self.model.edf(at), 3), names[at])):
            alone, part = model.alone(at), model.parts[at]
            surface = isinstance(part.span, SpectralSpan)
            model = model.with_part(
                at,
                best_surface(alone, part, odds)
                if surface
                else CurveSearch(alone, part).run(odds, self.break_odds),
            )
        return self.with_model(model)

    @cached_property
    def _placed(self) -> tuple[Design, Any]:
        """The design, and the map from the model's coefficients to the design's."""
        model, terms, maps = self.model, {}, {0: self.model.parts[0].span.basis}
        for layout in range(1, len(self.layouts)):
            numbers = list(model.of_layout(layout))
            term = model.parts[numbers[0]].site.term
            spans = [model.parts[at].span for at in numbers]
            terms[term], bases = _in_one_term(term, spans)
            maps |= dict(zip(numbers, bases, strict=True))
        design = Design(tuple(terms.get(own, own) for own in self.given.terms))
        starts = dict(zip(self.given.terms, design.starts, strict=False))
        columns = []
        for at in model.order:
            site, basis = model.parts[at].site, sparse.coo_array(maps[at])
            rows = starts.get(site.term, 0) + site.level + basis.row * site.own.step
            columns.append(
                sparse.coo_array((basis.data, (rows, basis.col)), (design.size, basis.shape[1]))
            )
        return design, sparse.hstack(columns, format="csr")

    @property
    def design(self) -> Design:
        return self._placed[0]

    def in_design(self, table: Any) -> Any:
        return self._placed[1] @ table

    @cached_property
    def coefficients(self) -> Array:
        found = self.in_design(self.model.fitted)
        found[: self.before.size] += self.before
        return np.asarray(found)

    def point(self, layouts: tuple[Layout, ...], share: float = 1.0) -> Point:
        """Return the fit, or a share of it and the rest of a constant."""
        design, coefficients = self.design, self.coefficients
        if isinstance(self.problem, Reweighted):
            coefficients = share * coefficients + (1 - share) * self.problem.flat(design)
        values, count = [], len(design.terms) - len(layouts) + 1
        for layout, term, start in zip(
            layouts[1:], design.terms[count:], design.starts[count:], strict=False
        ):
            own = coefficients[start : start + term.size]
            if isinstance(layout, Rounded):
                own = (term.margins[0].space.rows(layout.x) @ own.reshape(-1, term.width)).ravel()
            values.append(own)
        return Point(design, coefficients, values)

    def refit(self, problem: Problem, layouts: tuple[Layout, ...] | None = None) -> "Fitter":
        """Make one more pass. A fit whose deviance has run away is drawn back to a constant."""
        layouts, ceiling = layouts or self.layouts, self.model.tables.deviance or np.inf
        for share in 0.5 ** np.arange(30):
            point = self.point(layouts, share)
            tables = tabulate(problem, layouts, point, self.seeks_dispersion)
            if np.isfinite(tables.total) and tables.deviance < 2 * ceiling + self.edf:
                break
            ceiling *= 2
        model, before = self.model.on(tables), point.coefficients[: self.before.size]
        for number, (old, new) in enumerate(zip(self.layouts, layouts, strict=True)):
            fresh = _first_parts(number, new, tables.masses[number]) if new is not old else []
            for at, part in zip(self.model.of_layout(number), fresh, strict=False):
                model = model.with_part(at, part)
        dispersion = tables.dispersion.estimate(self.edf, tables.totals.nobs)
        fitter = replace(
            self,
            problem=problem,
            layouts=layouts,
            before=before,
            passes=self.passes + 1,
            dispersion=dispersion if dispersion.is_excessive else None,
        )
        return fitter.with_model(replace(model, scales=_limits(fitter._known_scale(tables))))

    def _known_scale(self, tables: Tables) -> float | None:
        """Return the scale under which to choose the penalties, unless REML is to estimate it."""
        loss = self.problem.loss
        if self.dispersion is not None:
            return self.dispersion.scale
        if isinstance(loss, Family) and loss.by_deviance and tables.deviance > 0:
            return tables.deviance / max(tables.totals.nobs - self.edf, 1)
        return loss.fixed_scale

    def refined(self) -> tuple[Layout, ...] | None:
        """Return layouts with finer cells round the jumps that they blur, if there are any."""
        layouts = list(self.layouts)
        for span in (own.span for own in self.model.parts if isinstance(own.span, CurveSpan)):
            for place, _ in (own for own in span.jumps if span.layout.rounds and not own[1]):
                after, mass = span.layout.x.searchsorted(place), span.site.mass
                if (
                    mass[max(after - 2, 0) : after + 2].max()
                    > 2 * mass.sum() / self.model.tables.totals.nobs * span.site.term.width
                ):
                    layouts[span.site.layout] = span.layout.refined(place)
        return None if layouts == list(self.layouts) else tuple(layouts)

    def distance(self, other: "Fitter") -> float:
        """Return how far the predictor has moved from another's, in squared standard errors."""
        mine, theirs = (own.point(self.layouts) for own in (self, other))
        size, tables = self.before.size, self.model.tables
        moves = [
            mine.coefficients[:size] - theirs.coefficients[:size],
            *map(np.subtract, mine.values, theirs.values),
        ]
        total = sum(
            (2 - (j == k)) * moves[j] @ (own @ moves[k]) for (j, k), own in tables.pairs.items()
        )
        return float(total / self.model.solution.scale)

    @property
    def edf(self) -> float:
        return float(self.model.freedom.sum())

    @property
    def score(self) -> float:
        own = self.model.solution
        value = own.objective + own.occam + sum(part.price for part in self.model.parts)
        value += self.model.face.cost / own.scale
        return log_marginal(value, own.system.df, self.model.tables.totals)

    def dispersed(self) -> Problem:
        """Return the problem with any alpha for this fit, allowing for its degrees of freedom."""
        problem = self.problem
        family = problem.loss
        if not (isinstance(family, NegativeBinomial) and family.estimates_alpha):
            return problem
        assert isinstance(problem, Reweighted)
        alpha, nobs = problem.likeliest_alpha(self.design, self.coefficients), problem.totals.nobs
        if alpha > ALPHA_RANGE[0]:
            # The residuals have lost the share edf / n of their whole variance, mu + alpha mu^2.
            alpha += self.edf / max(nobs - self.edf, 1) * (alpha + 1 / problem.average)
        return problem.with_loss(replace(family, alpha=alpha))

    @cached_property
    def estimate(self) -> Estimate:
        """The fit, with its penalties taken for known. Its deviance takes a pass."""
        problem, design, size = self.problem, self.design, self.before.size
        misfit = partial(_misfit, (problem.loss, problem.noise), design, self.coefficients)
        whole = problem.noise.correlated
        deviance, pearson = (
            misfit(problem.sample) if whole else problem.over_rows(misfit)
        ).tolist()
        directions = np.pad(self.null.directions, ((0, design.size - size), (0, 0)))
        few, *many = self.model.solution.roots
        return Estimate(
            design,
            self.coefficients,
            ArrowCovariance.of(*map(self.in_design, [self.model.face.split(few)[0], *many])),
            deviance
            * (deviance > _PERFECT * self.model.tables.totals.centered_tss * problem.linear),
            self.edf,
            problem.totals if not problem.linear else self.model.tables.totals,
            NullSpace(directions, np.append(self.null.units, np.ones(design.size - size))),
            loss=problem.loss,
            pearson=None if problem.linear else pearson,
            iterations=self.passes,
            dispersion=self.dispersion,
        )


def _limits(known_scale: float | None) -> tuple[float, float]:
    """Return the limits within which REML estimates the scale."""
    return (0, np.inf) if known_scale is None else (known_scale, known_scale)


def _most_probes(problem: Problem) -> float:
    """Return how many functions the events of a rate can bear in one test.

    In person-time an event ends its row's exposure, so the weights depend on the outcomes. A
    chi-square then grows too large by about the ratio of its functions to the events.
    """
    if not (isinstance(problem, Reweighted) and isinstance(problem.loss, Poisson)):
        return np.inf
    events = problem.average * problem.totals.weight
    return events / SETTINGS.events_per_function if problem.loss.fixed_scale == 1 else np.inf


def _mean(problem: Problem) -> float:
    return float(next(problem.source.blocks()).endog.mean())


def _in_one_term(term: Term, spans: list[Any]) -> tuple[Term, list[Any]]:
    """Return the term that holds all its levels' spans, and their bases in it."""
    if not term.splines:
        return term, [spans[0].basis]
    spaces = [own.space for own in term.margins]
    if isinstance(spans[0], CurveSpan):
        spaces = [with_all_knots([own.space for own in spans])]
        bases = [own.basis_in(*spaces) for own in spans]
    else:
        bases = [own.basis for own in spans]
    margins = [
        replace(own, space=_going_on_straight(space))
        for own, space in zip(term.margins, spaces, strict=True)
    ]
    spline = SplineFactor.build(term.splines[0].label, margins, "bspline", True)
    return replace(term, factors=(spline, *term.covariates)), bases


def _going_on_straight(space: SplineSpace) -> SplineSpace:
    """Beyond its bounds a smooth keeps its slope: nothing there would hold a cubic back."""
    return space if space.periodic else replace(space, reach=space.domain)
