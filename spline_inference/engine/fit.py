"""An additive model on one pass over its working rows, with its steps and its searches."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..basis.design import Design
from ..basis.terms import Term
from ..core.errors import InputError
from ..core.progress import report
from ..core.totals import Totals
from ..core.types import Array, dense
from ..solve.estimate import NullSpace
from ..solve.families import Family
from ..solve.likelihoods.likelihood import LocationScale
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from ..solve.stacked.loss import StackedLoss
from ..solve.stacked.problem import StackedProblem
from .average import Average
from .baseline import WithBaseline
from .forms import Odds
from .integrals import Conditional, Laplace, Quadrature, with_integral
from .layouts import Direct, Layout
from .leverage import MeanVariances
from .model import Block, Columns
from .passes import Point, pass_over
from .penalised_terms import FormSelector, PenalisedTerm, levels_of
from .plan import layouts_of
from .priors import Prior
from .products import CrossProducts
from .settings import SETTINGS
from .solved import HALVINGS, SolvedModel
from .surface_search import SurfaceSearch
from .variances import VarianceScore

# A ridge on the ordinary terms, relative to their information in the first pass. It only slows the
# steps, where the outcomes are separated.
_DAMPING = 1e-11
# The smallest eigenvalue of the ordinary columns' cross-products, relative to the largest.
_RANK_TOLERANCE = 1e-12
_MOST_COVARIANCE_STEPS = 30
# Steps that take the random effects near their mode, before any is integrated out.
_FIRST_STEPS = 2


def _ordinary(layout: Direct, products: CrossProducts) -> tuple[Block, NullSpace]:
    """Return an orthonormal basis of the ordinary terms, and their unidentified directions."""
    design, table = layout.design, products.tables[0, 0]
    table = layout.profiled(table) if isinstance(layout, WithBaseline) else dense(table)
    allowed = design.restriction.toarray()
    gram = allowed.T @ table @ allowed
    units = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    eigenvalues, directions = np.linalg.eigh(units[:, None] * gram * units)
    identified = eigenvalues > _RANK_TOLERANCE * eigenvalues.max()
    if identified.sum() >= products.totals.nobs:
        raise InputError(
            f"The terms without a penalty, {', '.join(design.term_names)}, have as many "
            f"coefficients as there are rows ({products.totals.nobs}); use fewer, or random_effect."
        )
    vectors = allowed @ (units[:, None] * directions)
    further_nodes = (0, layout.size - design.size), (0, 0)
    columns = Columns(
        0, np.pad(vectors[:, identified] / np.sqrt(eigenvalues[identified]), further_nodes)
    )
    units = 1 / np.sqrt(np.where(table.diagonal() > 0, table.diagonal(), 1))
    null = NullSpace(np.linalg.qr(vectors[:, ~identified] / units[:, None])[0], units)
    # The flat prior is on the original coefficients, so it must not depend on this pass's weights.
    log_jacobian = float(
        np.log(eigenvalues[identified]).sum() + np.log(gram.diagonal().clip(1e-300)).sum()
    )
    ridge = Prior.given(np.full(columns.size, _DAMPING))
    return Block(columns, (ridge,), flat=columns.size, constant=log_jacobian), null


def _constant(layout: Any, problem: Problem) -> Array:
    """Return the coefficients of a constant near the response, whose removal saves its digits."""
    design: Design = layout.design
    if isinstance(problem, Reweighted):
        return np.pad(problem.flat(design), (0, layout.size - design.size))
    rows = next(problem.source.blocks())
    level = problem.totals.mean if problem.in_memory else np.average(rows.endog, None, rows.weights)
    return np.zeros(design.size) if design.constant is None else level * design.constant


def _scale_limits(known_scale: float | None, products: CrossProducts) -> tuple[float, float]:
    if known_scale is not None:
        return known_scale, known_scale
    # Pearson's estimate would collapse as a curve follows the few rows that are not zero.
    return products.deviance / max(products.most_scale_df, 1), np.inf


@dataclass(frozen=True, eq=False)
class AdditiveFit(SolvedModel):
    """A solved model that can take Newton's next step, and search the forms of its smooths.

    `odds` are the prior ones of a lone smooth. Counts may have a scale above 1 if the fit
    `seeks_dispersion`. `halved` says that its last step had to be shortened.
    """

    chooser: FormSelector
    odds: Odds
    seeks_dispersion: bool = False
    halved: bool = False
    # The score, if the model has one smooth whose search has already found it.
    lone_score: float | None = None
    # How the last pass integrated the random effects out, if it had to.
    integral: Laplace | Quadrature | None = None
    # How finely the noise round such a fit is estimated. The smoothness is too uncertain for more.
    precision = (0.1, 4)

    @classmethod
    def start(
        cls,
        given: Design,
        problem: Problem,
        seeks_dispersion: bool = False,
        surfaces: Mapping[Term, Layout] | None = None,
    ) -> "AdditiveFit":
        """Return the starting fit, in which each curve has few knots and one smoothing parameter.

        All the smoothing parameters are estimated jointly. `surfaces` has any layouts that are
        already known.
        """
        layouts: Any = layouts_of(given, problem, surfaces)
        offset = _constant(layouts[0], problem)
        # Coupled rows have no starting means of their own, and start from the constant.
        first_rows = problem if problem.loss.is_coupled else problem.at_start
        products = pass_over(first_rows, layouts, Point([offset], {}))
        ordinary, null = _ordinary(layouts[0], products)
        numbered = enumerate(layouts[1:], 1)
        terms = tuple(PenalisedTerm.first(number, layout, products) for number, layout in numbered)
        # An optional curve starts with no columns, and may enter once the others have converged.
        terms = tuple(term.emptied() if term.term.is_optional else term for term in terms)
        # Until a fit gives their dispersion, counts take it from their working rows.
        if seeks_dispersion:
            limits = (1.0, np.inf)
        else:
            limits = _scale_limits(problem.loss.fixed_scale, products)
        totals = products.totals
        if problem.linear and problem.in_memory:
            # A model of the noise may have all but dropped the rows that vary the most.
            totals = Totals.of(replace(problem.sample, weights=None, extras={}))
        variances: tuple[float, ...] = ((totals.centered_tss + totals.floor) / totals.weight,)
        if isinstance(problem, StackedProblem):
            variances = problem.working_variances
        chooser = FormSelector(variances, problem.linear)
        odds = Odds(SETTINGS.effect_odds, SETTINGS.bend_odds, SETTINGS.break_odds)
        first = cls(
            problem=problem,
            given=given,
            products=products,
            ordinary=ordinary,
            terms=terms,
            scale_limits=limits,
            ordinary_offset=offset,
            null=null,
            dispersion=None,
            passes=1,
            chooser=chooser,
            odds=odds,
            seeks_dispersion=seeks_dispersion,
        )
        return first.tuned()

    @property
    def is_exact(self) -> bool:
        """Whether one pass is all that the fit needs."""
        return self.problem.linear and not any(layout.rounds for layout in self.layouts)

    @property
    def smooths(self) -> list[PenalisedTerm]:
        """The terms that have forms to choose among."""
        return [term for term in self.terms if term.has_forms]

    @property
    def is_lone(self) -> bool:
        """Whether one smooth is all that is penalised, so that its search needs no repeating."""
        return len(self.terms) == 1 and len(self.terms[0].levels) == 1

    @property
    def random(self) -> list[PenalisedTerm]:
        return [term for term in self.terms if term.term.is_random]

    @property
    def integrates(self) -> bool:
        """Whether its working rows must integrate random effects out of a family's likelihood."""
        loss = self.problem.loss
        is_plain = not isinstance(loss, Family) or loss.is_normal or loss.is_coupled
        return bool(self.random) and not is_plain

    def with_terms(self, changed: Iterable[PenalisedTerm]) -> "AdditiveFit":
        by_number = {term.number: term for term in (*self.terms, *changed)}
        return replace(self, terms=tuple(by_number.values()), lone_score=None)

    def without(self, term: PenalisedTerm) -> "AdditiveFit":
        others = tuple(other for other in self.terms if other is not term)
        return replace(self, terms=others, lone_score=None)

    def with_term(self, term: PenalisedTerm, products: CrossProducts) -> "AdditiveFit":
        """Return the fit with a further term, on products that have its layout."""
        given = Design((*self.given.terms, term.term))
        return replace(self, given=given, products=products).with_terms([term])

    def without_layouts(self, gone: Collection[PenalisedTerm]) -> "AdditiveFit":
        """Return the fit that never had some of its last terms."""
        terms = [term for term in self.terms if term not in gone]
        products = self.products.only([0, *(term.number for term in terms)])
        names = {term.term.name for term in gone}
        given = Design(tuple(term for term in self.given.terms if term.name not in names))
        numbered = enumerate(terms, 1)
        terms = [t if t.number == number else replace(t, number=number) for number, t in numbered]
        return replace(self, given=given, products=products, terms=tuple(terms), lone_score=None)

    def _optimised(self, tolerance: float) -> "AdditiveFit":
        model = self.model.optimised(tolerance)
        pairs = zip(self.terms, model.blocks[1:], strict=False)
        terms = tuple(
            replace(term, tuned=block) if term.has_theta else term for term, block in pairs
        )
        fit = replace(self, terms=terms)
        vars(fit)["model"] = model
        return fit

    def _covariance_step(self, tolerance: float) -> "AdditiveFit | None":
        """Take a step in the random effects' covariances, unless it would gain less than this."""
        score = VarianceScore.of(self.model, self.random)
        step = score.scoring_step()
        predicted_gain = -(score.gradient @ step)
        if not predicted_gain > tolerance:
            return None
        for step_length in (1, 1 / 4, 1 / 16):
            trial = self.with_terms(score.moved(step_length * step))._optimised(tolerance)
            if trial.model.posterior.objective < self.model.posterior.objective - tolerance / 4:
                return trial
        return None

    def tuned(self) -> "AdditiveFit":
        """Return the fit with every variance at its posterior mode, except those a search set."""
        estimated = [term for term in self.terms if term.has_theta]
        if not estimated:
            return self
        # A curve's first lam is only a starting value, but a variance is reported.
        tolerance = SETTINGS.score_tolerance
        if not any(term.has_forms for term in estimated):
            tolerance = tolerance**4 if self.smooths else 1e-10
        fit = self._optimised(tolerance)
        if any(term.term.is_random and term.group_prior.is_correlated for term in estimated):
            for _ in range(_MOST_COVARIANCE_STEPS):
                if (improved := fit._covariance_step(tolerance)) is None:
                    break
                fit = improved
        return fit

    def _probabilities(self, term: PenalisedTerm) -> Array:
        """Return the posterior probabilities of an effect and of a bend, a row for each level."""
        if term.averages:
            return np.array([average.probabilities for average in term.averages])
        columns = (self.model.level_coefficients(term.block, level.level) for level in term.levels)
        factors = [[self.model.log_bayes_factor(c[first:]) for first in (0, 1)] for c in columns]
        effects, bends = special.expit(factors).T
        return np.column_stack([effects, effects * bends])

    def _odds(self, probabilities: dict[int, Array], term: PenalisedTerm) -> list[Odds]:
        """Return the prior odds for each level of a term, updated by all the other smooths.

        The probabilities of an effect and of a bend have beta priors, whose means give `odds`.
        """
        if term.is_admitted:
            return [self.odds._replace(effect=term.levels[0].layout.odds)]
        if term.term.is_optional:
            return [self.odds._replace(effect=1 / self.odds.effect)]
        alike = (other for other in self.terms if other.term.is_tested_with(term.term))
        tables = [probabilities[other.number] for other in alike if other.number in probabilities]
        count, total = sum(map(len, tables)), sum(table.sum(axis=0) for table in tables)
        return [
            Odds(
                (self.odds.effect + effects) / (count - effects),
                (self.odds.bends + bends) / (1 + effects - bends),
                self.odds.breaks,
            )
            for effects, bends in total - probabilities[term.number]
        ]

    def _with_new_average(
        self, term: PenalisedTerm, odds: list[Odds], choose: Callable[..., Average], grows: bool
    ) -> "AdditiveFit":
        """Give one smooth a new average, given the others. With `grows`, a surface is laid anew."""
        width, rest = len(term.levels), self.model_of(t for t in self.terms if t is not term)
        if term.surface and grows:
            search = SurfaceSearch(rest, term.number, odds, self.chooser)
            fitted = search.run(term.thetas)
            return replace(self, products=fitted.products).with_terms([search.term(fitted)])
        if width == 1:
            partials = rest.partial_fits(term.number, 1)
        else:
            partials = self.model.partial_fits(term.number, width, term.block)
        parts = tuple(map(choose, term.levels, partials, odds, term.parts))
        if self.is_exact and len(self.given.terms) == 2 and self.plain.size == 1:
            parts = tuple(replace(part, is_final=True) for part in parts)
        return self.with_terms([PenalisedTerm(term.number, term.levels, parts)])

    def _swept(self, choose: Callable[..., Average], grows: bool = False) -> "AdditiveFit":
        """Give each smooth in turn a new average, given the others, the most flexible first."""
        fit, order = self, self.smooths
        probabilities = {term.number: np.zeros((1, 2)) for term in order}
        if not self.is_lone:
            probabilities = {t.number: self._probabilities(t) for t in order if not t.is_admitted}
            order.sort(key=lambda term: (-round(self.edf_of(term), 3), term.term.keys))
            if self.edf > self.products.totals.nobs / 4 and not any(t.averages for t in order):
                # With so many edf the terms overfit jointly, so they start again from zero.
                order = [term.emptied() for term in order]
                fit = self.with_terms(order)
                probabilities = {number: 0 * table for number, table in probabilities.items()}
        for done, term in enumerate(order):
            report(f"smoothing {term.term.name}", done / len(order))
            fit = fit._with_new_average(term, self._odds(probabilities, term), choose, grows)
            if not term.is_admitted:
                chosen = next(new for new in fit.terms if new.number == term.number)
                probabilities[term.number] = self._probabilities(chosen)
        lone_score = fit.terms[0].averages[0].score if self.is_lone and order else None
        return replace(fit, lone_score=lone_score).tuned()

    def searched(self) -> "AdditiveFit":
        """Return the fit after one backfitting sweep, which averages each smooth's forms."""
        return self._swept(
            lambda *arguments: self.chooser.averaged(*arguments[:3]), self.chooser.grows_surfaces
        )

    def smoothed(self) -> "AdditiveFit":
        """Return the fit after one sweep that chooses only each smooth's smoothing parameters."""
        return self._swept(self.chooser.smoothed)

    def refit(self, problem: Problem) -> "AdditiveFit":
        """Fit other working rows, and choose the smoothness anew."""
        fit = self.stepped(problem)
        return fit.smoothed() if any(term.averages for term in self.terms) else fit

    @cached_property
    def values(self) -> list[Array]:
        """The fit at the nodes of each layout."""
        ordinary, *others = self.on_working_rows.values()
        return [self.ordinary_offset + ordinary, *others]

    @cached_property
    def _point(self) -> Point:
        curves = {}
        for term in (term for term in self.terms if self.layouts[term.number].rounds):
            functions = term.in_space(term.space)
            coefficients = functions @ self.model.coefficients[self.model.slices[term.block]]
            curves[term.number] = Design((term.with_space(term.space),)), coefficients
        return Point(self.values, curves)

    def _shortened_step(self, share: float) -> Point:
        """Return the weighted mean of this fit, with the weight `share`, and a constant.

        With several predictors the last point replaces the constant, which would undo too much.
        """
        if isinstance(self.problem, StackedProblem) and share < 1:
            last = self.products.working
            return self._point.blended(self.layouts, share, last.point, last.layouts)
        values = [share * values for values in self._point.values]
        if isinstance(self.problem, Reweighted):
            values[0] += (1 - share) * _constant(self.layouts[0], self.problem)
        curves = self._point.curves.items()
        return Point(values, {number: (design, share * c) for number, (design, c) in curves})

    def point_for(self, problem: Problem, share: float = 1.0) -> Point:
        """Return where the next pass over some rows is made, after this share of a step."""
        if self.is_exact:
            return Point([_constant(self.layouts[0], problem)], {})
        point = self._shortened_step(share)
        if self.integrates and share == 1 and self.passes > _FIRST_STEPS:
            return with_integral(problem, self.layouts, point, Conditional(self.model, self.random))
        return point._replace(mean_variances=self._mean_variances)

    @cached_property
    def _mean_variances(self) -> MeanVariances | None:
        """The error of the mean, if there is a spread that must allow for it."""
        loss = self.problem.loss
        if isinstance(loss, StackedLoss) and isinstance(loss.likelihood, LocationScale):
            return MeanVariances.of(self.model, self.layouts)
        return None

    def stepped(self, problem: Problem, tunes: bool = True, length: float = 1.0) -> "AdditiveFit":
        """Take one step of penalised IRLS: pass over the working rows, and solve again.

        The step has this `length`, and is halved while the deviance diverges. The variances are
        estimated again only if it `tunes`.
        """
        report()
        ceiling = self.products.deviance or np.inf
        for share in HALVINGS:
            point = self.point_for(problem, length * share)
            products = pass_over(problem, self.layouts, point, self.seeks_dispersion, self.products)
            has_run_away = problem.has_run_away(products.deviance, ceiling, self.edf, 1 / share)
            if problem.linear or (np.isfinite(products.yty) and not has_run_away):
                break
        dispersion, known_scale = None, problem.loss.fixed_scale
        if isinstance(problem.loss, Family):
            found = products.dispersion.estimate(self.edf, products.totals.nobs)
            if found.is_excessive:
                dispersion, known_scale = found, found.scale
            elif problem.loss.by_deviance and products.deviance > 0:
                known_scale = products.deviance / max(products.totals.nobs - self.edf, 1)
        fit = replace(self, problem=problem, products=products, ordinary_offset=point.values[0])
        fit = replace(fit, scale_limits=_scale_limits(known_scale, products), dispersion=dispersion)
        fit = replace(fit, passes=self.passes + 1, halved=share < 1, lone_score=None)
        if (integral := point.integral) is not None:
            fit, given = replace(fit, integral=integral), Conditional(fit.model, fit.random)
            fit = fit.with_terms(
                term.with_group_prior(
                    replace(
                        term.group_prior,
                        gradient_correction=integral.gradient_correction(given, term),
                    )
                )
                for term in fit.random
            )
        return fit.tuned() if tunes else fit

    def refined(self) -> "AdditiveFit":
        """Return the fit on finer nodes round the jumps that they blur, if there are any."""
        layouts, terms, values = list(self.layouts), list(self.terms), list(self.values)
        for term in self.terms:
            for place in term.blurred_jumps():
                layouts[term.number] = layouts[term.number].refined(place)  # type: ignore[attr-defined]
        changed = [term for term in self.terms if layouts[term.number] is not term.levels[0].layout]
        if not changed:
            return self
        for term in changed:
            layout: Any = layouts[term.number]
            design, coefficients = self._point.curves[term.number]
            rows = design.margins[0].space.rows(layout.x)
            values[term.number] = (rows @ coefficients.reshape(-1, len(term.levels))).ravel()
        point = Point(values, self._point.curves, mean_variances=self._mean_variances)
        products = pass_over(self.problem, layouts, point, self.seeks_dispersion, self.products)
        for term in changed:
            levels = levels_of(term.number, layouts[term.number], products)
            terms[term.number - 1] = PenalisedTerm(term.number, levels, term.parts)
        return replace(
            self, products=products, terms=tuple(terms), ordinary_offset=values[0], lone_score=None
        )

    def distance(self, other: "AdditiveFit") -> float:
        """Return how far the predictor has moved from another's, in squared standard errors."""
        # A surface that was laid anew has no nodes in common with the other's.
        pairs = zip(self.values, other.values, self.layouts, other.layouts, strict=True)
        moves = [new - old if now is then else 0 * new for new, old, now, then in pairs]
        return self.products.sum_of_squares(moves) / self.model.posterior.scale

    @property
    def score(self) -> float:
        """-2 log of the marginal likelihood."""
        if self.lone_score is not None:
            return self.lone_score
        return self.model.posterior.score
