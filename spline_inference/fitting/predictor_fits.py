"""One predictor of a model that has several, as a fit that the questions and the plots can take."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod.families import links

from ..core.sample import Sample
from ..core.types import Array
from ..inference.links import Link
from ..inference.uncertainty import Uncertainty
from ..inference.views import View, refits_of
from ..selection.details import Details
from ..selection.procedure import Outcome
from ..solve.families import Family, Gaussian
from ..solve.families.binomial import Binomial
from ..solve.families.link_functions import read_link
from ..solve.likelihoods import Categorical, Likelihood, Multinomial, Ordinal
from ..solve.likelihoods.likelihood import LocationScale
from ..solve.loss import Loss
from ..solve.reweighting import problem_for
from ..solve.stacked.problem import StackedProblem, likelihood_weights, offsets_of
from .digest import Digest
from .fit import Fit
from .interactions import variances_of


@dataclass(eq=False, kw_only=True)
class PredictorFit(Fit):
    """Predictor `number` of the `whole` fit, which makes its tests and repeats its search.

    Its covariance allows for the error of the other predictors. Its rows serve only to show it.
    """

    whole: Fit
    view: View
    number: int

    def whole_name(self, term: str) -> str:
        return self.view.sources[self.view.design.find(term)][0].name

    def knot_intervals(self, alpha: float, method: str | None) -> pd.DataFrame:
        table = self.whole.knot_intervals(alpha, method)
        table = table[table.term.isin(self.view.names)]
        return table.assign(term=table.term.map(self.view.names))

    def resample(self, *options: Any, **keywords: Any) -> None:
        if self.whole.refits is None:
            self.whole.resample(*options, **keywords)

    @property
    def can_allow_for_search(self) -> bool:
        return self.whole.can_allow_for_search

    def uncertainty(self, post_selection: bool, keys: Any = None) -> Uncertainty:
        self.whole.uncertainty(post_selection)
        if post_selection and self.whole.refits:
            self.refits = refits_of(self.whole.refits, self.number)
        return super().uncertainty(post_selection, keys)

    def full_digest(self) -> Digest:
        """Find what the questions and the plots need from the rows."""
        if self.has_rows:
            self.typical()
            self.landmarks()
            variances_of(self)
            design = self.estimate.design
            slopes = (key for term in design.random.terms for key in term.keys[1:])
            for key in (*(margin.key for margin in design.margins), *slopes):
                self.extent(key)
        return self.digest


def _details(whole: Details, view: View) -> Details:
    """Return what was found of the terms that a view holds, under its names for them."""
    names, terms = view.names, {}
    for name, sources in view.sources.items():
        if fits := [whole.terms[term.name] for term in sources if term.name in whole.terms]:
            variance = fits[0].variance and sum(fit.variance or 0.0 for fit in fits)
            terms[name] = replace(fits[0], edf=sum(fit.edf for fit in fits), variance=variance)

    def renamed(rows: Any) -> list[Any]:
        return [row._replace(term=names[row.term]) for row in rows or () if row.term in names]

    return replace(
        whole,
        terms=terms,
        breaks=renamed(whole.breaks),
        surface_breaks=renamed(whole.surface_breaks),
        drift=tuple(renamed(whole.drift)),
        confounding=renamed(whole.confounding),
        shapes={names[name]: shape for name, shape in whole.shapes.items() if name in names},
    )


class Meaning(NamedTuple):
    """What a predictor stands for: its `label`, the `response` that it is a link of, and a family
    in which its rows can be shown."""

    label: str
    response: str
    link: Link
    family: Family | None = None


def meanings(likelihood: Likelihood, response: str) -> dict[int, Meaning]:
    """Return the meaning of each predictor that has one by itself, by its number."""
    link = Link(likelihood.link, known_noise=False)
    if isinstance(likelihood, Categorical):
        levels, binomial = list(map(str, likelihood.levels)), Binomial(link=likelihood.link)
        if isinstance(likelihood, Ordinal):
            names = {
                k: (f"> {level}", f"{response} > {level}") for k, level in enumerate(levels[:-1])
            }
        else:
            names = {
                k: (level, f"{level} against {levels[0]}") for k, level in enumerate(levels) if k
            }
        return {number: Meaning(*pair, link, binomial) for number, pair in names.items()}
    assert isinstance(likelihood, LocationScale)
    first, *others = likelihood.parameters
    found = {0: Meaning(first, response, link, Gaussian(1.0, likelihood.link))}
    for number, parameter in enumerate(others, 1):
        function = read_link(links.Log()) if number == 1 else links.Identity()
        hidden = Link(function, known_noise=False, shows_rows=False)
        found[number] = Meaning(likelihood.labels[number], f"{parameter} of {response}", hidden)
    return found


def _shown_rows(problem: StackedProblem, predictors: Array, number: int) -> Sample:
    """Return rows on which the predictor is about the fit of a single family."""
    likelihood, rows = problem.loss.likelihood, problem.given_rows
    if isinstance(likelihood, Ordinal):
        return replace(rows, endog=(rows.endog > number).astype(float))
    if isinstance(likelihood, Multinomial):
        rows = rows.take(np.isin(rows.endog, [0, number]))
        return replace(rows, endog=(rows.endog == number).astype(float))
    eta, weights = predictors + offsets_of(likelihood, rows), likelihood_weights(likelihood, rows)
    if not number:
        return replace(rows, weights=weights / likelihood.law(eta).variance)
    score, information = likelihood.derivatives(rows.endog, eta)
    working = predictors[number] + score[number] / information[number, number]
    extras = {name: column for name, column in rows.extras.items() if name != "offset"}
    return replace(
        rows, endog=working, weights=weights * information[number, number], extras=extras
    )


def predictor_fit(whole: Any, number: int, meaning: Meaning, digest: Digest) -> PredictorFit:
    view, loss = View.of(whole.estimate.design, number), meaning.family or Loss(1.0)
    rows = whole.problem.source
    if whole.has_rows:
        rows = _shown_rows(whole.problem, whole.predictors, number)
    problem = problem_for(rows, loss, meaning.response)
    if not whole.has_rows:
        problem = problem.with_rows(rows, whole.estimate.totals)
    spec = replace(whole.spec, response=meaning.response, design=view.design, problem=problem)
    estimate = view.estimate(whole.estimate, number, problem.loss)
    outcome = Outcome(estimate, whole.outcome.path, _details(whole.outcome.details, view))
    digest.family = {"offsets": whole.family_statistics()["offsets"]}
    return PredictorFit(
        replace(spec, link=meaning.link),
        outcome,
        whole.cov_type,
        digest=digest,
        whole=whole,
        view=view,
        number=number,
    )
