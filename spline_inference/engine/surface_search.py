"""The search over a surface's bases: the products that it needs, and its kinks and jumps.

A break runs across the surface at one value of a variable, and its size varies with the others. It
is looked for as a curve's is, in the curve that multiplies the function of the others which has
most of the surface's fine detail. The marginal likelihood then decides, with its size left free.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..basis.points import Points
from ..basis.products import ProductTerm
from ..core.sample import Sample
from ..core.types import Array, BoolArray, Rows, dense, scaled_rows
from .average import Average, Functions
from .breaks import BreakScan, Steps
from .curves import BreakPoint, jumps_of
from .forms import CONSTANT, EVEN, CurveFitter, Form, Odds
from .layouts import Binned, TermLevel
from .margins import SplineVariable
from .model import MixedModel
from .partial import PartialFit
from .passes import each_with
from .penalised_terms import FormSelector, PenalisedTerm, levels_of
from .priors import Prior
from .products import CrossProducts
from .settings import SETTINGS
from .smoothness import Candidates, even_curve, polynomial_forms
from .surfaces import (
    FINE_DETAIL,
    Surface,
    SurfaceColumns,
    lacking_edf,
    surface_form,
    with_no_effect,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Multiplied(Binned):
    """A curve's nodes, times the function of other variables that has these `coefficients`."""

    multiplier: ProductTerm
    coefficients: Array

    def rows(self, sample: Sample, correlated: bool) -> Rows:
        factors = self.multiplier.table(Points(sample.inputs, len(sample))) @ self.coefficients
        return scaled_rows(factors, super().rows(sample, correlated))


class SurfaceFit(NamedTuple):
    """A form for each level, on the layout that the `products` have for the term."""

    products: CrossProducts
    partials: list[PartialFit]
    forms: list[Form]

    @property
    def surface(self) -> Surface:
        surface: Surface = self.forms[0].level.layout
        return surface

    @property
    def score(self) -> float:
        return sum(form.score for form in self.forms)


@dataclass(frozen=True, eq=False)
class SurfaceSearch:
    """For the layout with this `number`, given the `rest` of the model. Each level has `odds`."""

    rest: MixedModel
    number: int
    odds: Sequence[Odds]
    chooser: FormSelector

    def _held(
        self, columns: Sequence[SurfaceColumns], thetas: Sequence[Array], products: Any
    ) -> Any:
        """Return the block of some columns of each level, under the priors of given thetas."""
        weights, parts = products.tables[self.number, self.number].diagonal(), []
        for level_columns, theta in zip(columns, thetas, strict=True):
            prior = level_columns.prior(weights[level_columns.level.level], theta).held()
            parts.append(Functions(None, level_columns.values, (prior,)))
        return PenalisedTerm(self.number, tuple(c.level for c in columns), tuple(parts)).block

    def fitted(self, products: CrossProducts, thetas: Sequence[Array]) -> SurfaceFit:
        """Fit each level on the products' layout, starting from these thetas."""
        levels = levels_of(self.number, products.layouts[self.number], products)
        model, block = self.rest.on(products), None
        if len(levels) > 1:
            block = self._held(list(map(SurfaceColumns.all_of, levels)), thetas, products)
            model = replace(model, blocks=(*model.blocks, block))
        partials = list(model.partial_fits(self.number, len(levels), block))
        variance = self.chooser.variance_of(levels[0])
        forms = [
            surface_form(level, partial, odds.effect, variance, theta)
            for level, partial, odds, theta in zip(levels, partials, self.odds, thetas, strict=True)
        ]
        return SurfaceFit(products, partials, forms)

    def _on(self, surface: Surface, start: SurfaceFit) -> SurfaceFit:
        (products,) = each_with(start.products, self.number, [surface])
        return self.fitted(products, [form.posterior.theta for form in start.forms])

    def _wanted(self, surface: Surface, start: SurfaceFit) -> Any:
        """Return the products that the levels' priors ask for, but not too many more at once."""
        most = min(
            4 * start.surface.numbers.shape[1],
            SETTINGS.most_products // (1 if surface.odds is None else 2),
        )
        most = min(most, 4 * SETTINGS.most_products // len(start.forms) ** 2)
        return np.hstack([surface.wanted(form.posterior.theta, most) for form in start.forms])

    def grown(self, fitted: SurfaceFit) -> SurfaceFit:
        """Give the surface other products, while those that it lacks would matter."""
        for _ in range(2 * SETTINGS.patience):
            wanted, before = self._wanted(fitted.surface, fitted), fitted
            lacking = sum(lacking_edf(form, wanted) for form in fitted.forms)
            if lacking < SETTINGS.edf_of_an_interval * (1 + sum(f.edf for f in fitted.forms) / 20):
                break
            fitted = self._on(fitted.surface.having(wanted), fitted)
            if fitted.score > before.score - 1:
                return min(before, fitted, key=lambda found: found.score)
        return fitted

    def _with_breaks(
        self, start: SurfaceFit, place: int, breaks: Sequence[BreakPoint]
    ) -> SurfaceFit:
        surface = start.surface.with_breaks(place, breaks)
        return self._on(surface.having(self._wanted(surface, start)), start)

    def _along(self, fitted: SurfaceFit, layout: Multiplied, kept: BoolArray) -> CurveFitter:
        """Return the fitter of a curve, given the surface's `kept` products at their prior."""
        (form,), (of_surface,) = fitted.forms, fitted.partials
        number = len(fitted.products.layouts)
        (products,) = each_with(fitted.products, number, [layout])
        partial = next(self.rest.on(products).partial_fits(number, 1))
        columns, posterior = SurfaceColumns(form.level, form.bends.nodes[kept]), form.posterior
        if not kept.all():
            posterior = columns.equations(of_surface).solve([Prior.given(posterior.lams[kept])])
        between = products.table((self.number, number)).T
        for first, second in zip(partial.explained, of_surface.explained, strict=False):
            between = between - dense(first @ second.T)
        partial = partial.given(columns.centred(between), posterior)
        level, (odds,) = TermLevel(layout, 0, products.masses[number]), self.odds
        return CurveFitter(level, partial, odds, self.chooser.variance_of(form.level), True)

    def _proposed(self, fitted: SurfaceFit, place: int) -> BreakPoint | None:
        """Return the likeliest further break along one variable, if any is worth a try."""
        surface, (form,) = fitted.surface, fitted.forms
        frequencies = surface.frequencies(place)[surface.numbers[place, 1:]]
        # A surface that spends little on fine detail has no break to find.
        if form.bend_edf[frequencies >= FINE_DETAIL].sum() < 1:
            return None
        layout = _multiplied(form, place, np.where(frequencies > 1, frequencies, 0.0))
        scan = _scan(self._along(fitted, layout, np.ones(frequencies.size, dtype=bool)))
        taken = [_rank(scan, point) for point in surface.breaks[place]]
        point = scan.best([(rank - 3, rank + 3) for rank in taken], least=scan.prior_score)
        if point is None or any(abs(point.rank - r) < SETTINGS.beside_a_break for r in taken):
            return None
        return point

    def _moved(self, fitted: SurfaceFit, place: int, point: BreakPoint) -> SurfaceFit:
        """Move, reshape or drop one break, given the rest of the surface."""
        surface, (form,) = fitted.surface, fitted.forms
        breaks = surface.breaks[place]
        numbers = [k for k, (at, _) in enumerate(jumps_of(breaks), 1) if at == point.place]
        has_break = np.isin(surface.numbers[place, 1:], numbers)
        others = [other for other in breaks if other is not point]
        layout, found = _multiplied(form, place, has_break.astype(float)), None
        if has_break.any():
            found = _sharp_break(self._along(fitted, layout, ~has_break), point)
        if found is None or any(found.place == other.place for other in others):
            return self._with_breaks(fitted, place, others)
        prior_score, fineness = found.prior_score, layout.x.size
        while (
            layout.rounds and 0 in found.derivatives and fineness < 2 * fitted.products.totals.nobs
        ):
            layout, fineness = layout.refined(found.place), 10 * fineness
            scan = _scan(self._along(fitted, layout, ~has_break))
            found = scan.near(_rank(scan, found)) or found
        if (found.place, found.derivatives) == (point.place, point.derivatives):
            return fitted
        moved = self._with_breaks(fitted, place, [*others, found._replace(prior_score=prior_score)])
        return (
            moved
            if moved.score < fitted.score + max(prior_score - point.prior_score, 0)
            else fitted
        )

    def broken(self, fitted: SurfaceFit) -> SurfaceFit:
        """Move the breaks that the surface has, and add others while they raise its probability."""
        for place, variable in enumerate(fitted.surface.variables):
            if not (isinstance(variable, SplineVariable) and variable.may_break):
                continue
            for point in fitted.surface.breaks[place]:
                fitted = self._moved(fitted, place, point)
            while len(fitted.surface.breaks[place]) < 2 * SETTINGS.patience:
                if (proposal := self._proposed(fitted, place)) is None:
                    break
                breaks = fitted.surface.breaks[place]
                trial = self._with_breaks(fitted, place, [*breaks, proposal])
                # The first place was found beside a surface that had bent round the break.
                if trial.score < fitted.score + proposal.prior_score:
                    trial = self._moved(trial, place, proposal)
                if trial.score >= fitted.score or len(trial.surface.breaks[place]) == len(breaks):
                    break
                fitted = trial
        return fitted

    def term(self, fitted: SurfaceFit) -> PenalisedTerm:
        """Return the term in which each level is the average of its surface and no effect."""
        variance = self.chooser.variance_of(fitted.forms[0].level)
        pairs = zip(fitted.forms, fitted.partials, strict=True)
        parts = (
            Average.of([with_no_effect(form, partial)], partial, variance)
            for form, partial in pairs
        )
        return PenalisedTerm(self.number, tuple(form.level for form in fitted.forms), tuple(parts))

    def run(self, thetas: Sequence[Array]) -> SurfaceFit:
        fitted = self.grown(self.fitted(self.rest.products, thetas))
        # Among three variables that the data chose, a break would mostly isolate an outlier.
        is_simple = fitted.surface.odds is None or len(fitted.surface.variables) == 2
        if self.chooser.seeks_breaks and len(thetas) == 1 and is_simple:
            broken = self.broken(fitted)
            fitted = fitted if broken is fitted else self.grown(broken)
        return fitted


def _rank(scan: BreakScan, point: BreakPoint) -> float:
    return float(np.interp(point.place, scan.grid.x, np.arange(scan.grid.x.size)))


def _scan(fitter: CurveFitter) -> BreakScan:
    # A break's own function is orthogonal to a line, and so favours neither side.
    x = fitter.level.layout.x
    partial = fitter.partial.beside(np.vander((x - x[0]) / np.ptp(x), 2))
    level = fitter.on(partial).fit(CONSTANT)
    return BreakScan(level, Steps(fitter.level, partial), fitter.odds.breaks)


def _sharp_break(fitter: CurveFitter, point: BreakPoint) -> BreakPoint | None:
    """Return the best break near a point, unless a smooth curve is likelier than one with it."""
    scan = _scan(fitter)
    found = scan.near(_rank(scan, point))
    if found is None or found.evidence <= 0:
        return None
    smooth = even_curve(fitter)
    broken = polynomial_forms(fitter, (found,))
    broken[EVEN] = fitter.fit(EVEN, (found,), smooth.stiffness)
    return found if Candidates(broken).score < smooth.score else None


def _multiplied(form: Form, place: int, weights: Array) -> Multiplied:
    """Return one variable's nodes, times the leading function of the others in some products."""
    surface: Surface = form.level.layout
    variable, term, numbers = surface.variables[place], surface.fitted, surface.numbers[:, 1:]
    assert isinstance(variable, SplineVariable)
    others, columns = np.unique(np.delete(numbers, place, 0), axis=1, return_inverse=True)
    table = np.zeros((term.bases[place].size, others.shape[1]))
    table[numbers[place], columns.ravel()] = weights * form.posterior.coefficients
    bases = term.bases[:place] + term.bases[place + 1 :]
    return Multiplied(
        **vars(replace(variable.coarse)),
        multiplier=ProductTerm.of("", bases, others, term.by, term.predictor),
        coefficients=np.linalg.svd(table, full_matrices=False)[2][0],
    )
