"""The search for interactions: screen them all, fit the likeliest, and admit by posterior odds."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

from ..basis.terms import Term
from ..core.progress import report
from ..core.types import Array, added
from .candidates import Candidate, Pool
from .fit import AdditiveFit
from .newton import family_rows, with_forms
from .passes import WorkingBlock, each_with
from .priors import minus_two_log
from .screening import functions_in, rough_evidence, scores_and_weights, sums_of
from .settings import SETTINGS
from .surface_search import SurfaceFit, SurfaceSearch
from .surfaces import Surface, first_theta

# How many candidates of two and of three variables are fitted after each screen, and the rows
# beyond which they are fewer in proportion.
_SHORTLIST, _SHORTLIST_ROWS = {2: 8, 3: 3}, 100_000
# A fall in the scale, below which the residuals can show nothing new.
_NOTABLE_FALL = 0.98
# With no more pairs than this, a term of three is sought round each, and not only round the fit's.
_FEW_PAIRS = 66


def _of_residuals(pool: Pool, parents: Any, at: Mapping, working: WorkingBlock) -> list[Array]:
    scores, weights = scores_and_weights(working.block, working.residuals(at), pool.predictor)
    return sums_of(pool.variables, parents, working.block.sample, scores, weights)


class InteractionSearch:
    """Admits at `most` so many from a pool. `counts` has the candidates of each order."""

    def __init__(self, pool: Pool, most: float) -> None:
        self.pool, self.most = pool, most
        self.admitted: dict[Candidate, Term] = {}
        self.counts: Counter[int] = Counter()
        self._prior_odds: dict[Candidate, float] = {}

    @property
    def prior_score(self) -> float:
        """-2 log of the prior odds of the interactions that it has admitted."""
        return sum(minus_two_log(self._prior_odds[candidate]) for candidate in self.admitted)

    def first_layouts(self) -> dict[Term, Surface]:
        """Return those of the admitted terms, in which a new fit must again overcome their odds."""
        layouts = {}
        for candidate, term in self.admitted.items():
            variables = [self.pool.variables[number] for number in candidate]
            layouts[term] = Surface.pure(term, variables, self._prior_odds[candidate])
        return layouts

    def _has(self, pair: Candidate) -> bool:
        return pair in self.admitted or self.pool.is_written(pair)

    def _parents(self, order: int) -> list[Candidate]:
        """Return what one more variable may join, to make an interaction of this order."""
        variables = self.pool.variables
        if order > len(variables):
            return []
        if order == 2:
            return [(number,) for number in range(len(variables))]
        pairs = list(combinations(range(len(variables)), 2))
        pairs = pairs if len(pairs) <= _FEW_PAIRS else list(filter(self._has, pairs))
        sizes = [functions_in(variable, order) for variable in variables]
        return [(j, k) for j, k in pairs if sizes[j] * sizes[k] <= SETTINGS.most_levels]

    def _screened(self, fit: AdditiveFit) -> dict[Candidate, float]:
        """Return the rough evidence for each open candidate. It takes a pass."""
        variables, model = self.pool.variables, fit.model
        parents = [found for order in _SHORTLIST if (found := self._parents(order))]
        if not parents:
            return {}
        function = partial(_of_residuals, self.pool, parents, fit.on_working_rows)
        entries = 2 * sum(map(len, parents))
        evidence: dict[Candidate, float] = {}
        for found, sums in zip(
            parents, fit.products.working.fold(function, added, entries), strict=True
        ):
            evidence |= rough_evidence(variables, found, sums, model.posterior.scale)
        is_open = (c for c in evidence if c not in self.admitted and self.pool.is_possible(c))
        return {candidate: evidence[candidate] for candidate in is_open}

    def _lacking(self, candidate: Candidate) -> int:
        """Return how many of its pairs the fit lacks, if it has three variables."""
        return sum(not self._has(pair) for pair in combinations(candidate, 2) if pair != candidate)

    def _odds(self, candidates: Collection[Candidate]) -> dict[Candidate, float]:
        """Return the prior odds of each open candidate, given those that are admitted.

        The share of the pairs that interact has a beta distribution, so the odds of one more are
        about the number admitted over the number of pairs (Scott and Berger, 2010). Terms of three
        are counted apart by how many of their pairs the fit lacks, and each makes them less likely.
        """
        kinds = {candidate: (len(candidate), self._lacking(candidate)) for candidate in candidates}
        rivals, admitted = Counter(kinds.values()), Counter(map(len, self.admitted))
        first, factor = SETTINGS.interaction_odds
        odds = {
            (order, lacking): factor**lacking
            * (first + admitted[order])
            / (1 + count + admitted[order])
            for (order, lacking), count in rivals.items()
        }
        return {candidate: odds[kind] for candidate, kind in kinds.items()}

    def _search(self, fit: AdditiveFit, layout: Surface) -> SurfaceSearch:
        assert layout.odds is not None
        odds = [fit.odds._replace(effect=layout.odds)]
        return SurfaceSearch(fit.model, len(fit.layouts), odds, fit.chooser)

    def _trials(self, fit: AdditiveFit, thetas: Mapping[Surface, Array]) -> list[SurfaceFit]:
        """Fit each of some further terms beside the model, from its theta and on its products."""
        each = each_with(fit.products, len(fit.layouts), list(thetas))
        pairs = zip(thetas.items(), each, strict=True)
        return [self._search(fit, s).fitted(products, [theta]) for (s, theta), products in pairs]

    def _shortlist(
        self, fit: AdditiveFit, rough: Mapping[Candidate, float]
    ) -> dict[Candidate, SurfaceFit]:
        """Fit the candidates that the screen ranks first, and return them from the best on."""
        odds, shortlist = self._odds(rough), []
        ranked = sorted(rough, key=lambda c: round(minus_two_log(odds[c]) - rough[c], 6))
        share = min(_SHORTLIST_ROWS / fit.products.totals.nobs, 1)
        for order, most in _SHORTLIST.items():
            shortlist += [c for c in ranked if len(c) == order][: math.ceil(share * most)]
        thetas = {self.pool.layout(c, odds[c]): first_theta(len(c)) for c in shortlist}
        trials = zip(shortlist, self._trials(fit, thetas), strict=True)
        return dict(sorted(trials, key=lambda pair: pair[1].score))

    def _round(self, fit: AdditiveFit) -> AdditiveFit:
        """Admit those of a shortlist that are likelier than not, each given the ones before it."""
        rough, first = self._screened(fit) if len(self.admitted) < self.most else {}, fit
        self.counts |= Counter(map(len, rough))
        for candidate, fitted in self._shortlist(fit, rough).items() if rough else ():
            if _evidence(fitted) <= 0 or len(self.admitted) >= self.most:
                break
            odds = self._odds(rough)[candidate]
            layout = replace(fitted.surface, odds=odds)
            report(f"trying {layout.term.name}")
            if fit is not first:
                (fitted,) = self._trials(fit, {layout: fitted.forms[0].posterior.theta})
            if _evidence(fitted) > 0:
                search = self._search(fit, layout)
                fitted = search.grown(fitted)
                fit = fit.with_term(search.term(fitted), fitted.products)
                self.admitted[candidate] = layout.term
                self._prior_odds[candidate] = odds
                del rough[candidate]
        return fit

    def pruned(self, fit: AdditiveFit) -> AdditiveFit:
        """Drop the interactions that the other terms have since made needless."""
        idle = [term for term in fit.terms if term.is_admitted and not term.block.columns.size]
        gone = {term.term for term in idle}
        self.admitted = {c: term for c, term in self.admitted.items() if term not in gone}
        return fit.without_layouts(idle) if idle else fit

    def _enlarged(self, fit: AdditiveFit) -> AdditiveFit:
        while (larger := self._round(fit)) is not fit:
            fit = larger.tuned() if fit.problem.linear else larger.stepped(family_rows(larger))
        return fit

    def run(self, fit: AdditiveFit) -> AdditiveFit:
        """Admit interactions and search every smooth anew. The less noise may then show more."""
        for _ in range(SETTINGS.patience):
            if (larger := self._enlarged(fit)) is fit:
                break
            fit = self.pruned(with_forms(larger))
            if fit.model.posterior.scale > _NOTABLE_FALL * larger.model.posterior.scale:
                break
        return fit


def _evidence(fitted: SurfaceFit) -> float:
    """Return twice the log of the posterior odds of a term of one level."""
    return fitted.partials[0].residual.score - fitted.score
