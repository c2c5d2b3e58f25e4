"""The fit of a likelihood of several predictors, and what it keeps of its rows."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.predictors import PREDICTOR
from ..core.checks import generator, show
from ..core.errors import AssumptionWarning, InputError
from ..core.sample import Sample
from ..core.types import Array
from ..engine.candidates import interacting_predictors
from ..inference.diagnostics import residual_diagnostics
from ..inference.proportional_odds import proportional_odds_tests
from ..inference.shares import term_variances
from ..noise.rounds import is_tied
from ..selection.additive.outcomes import with_warnings
from ..selection.procedure import Outcome, Procedure
from ..solve.condensed import predictor
from ..solve.estimate import Estimate
from ..solve.families.law import Law, LevelLaw
from ..solve.likelihoods import Categorical, Likelihood, Ordinal
from ..solve.likelihoods.likelihood import LocationScale
from ..solve.problem import Problem
from ..solve.stacked.problem import StackedProblem, offsets_of
from .digest import Digest
from .fit import Fit
from .predictor_fits import PredictorFit, meanings, predictor_fit
from .specification import Specification

# Where the spread is below this share of the whole response's, the fit interpolates the rows.
_COLLAPSED = 1e-6
# The rows of least spread in which ties are sought: this share of all, and at least so many.
_TIGHTEST = 0.05, 8
_TIED_SHARE = 0.75  # A warning is given if this share of those rows have one value.
# Alpha counts as zero where it adds less than this share to the variance of the counts.
_NO_EXCESS = 1e-3


@dataclass(eq=False)
class StackedFit(Fit):
    """A fit of several predictors. Its diagnostics are those of its quantile residuals."""

    @classmethod
    def of(
        cls, spec: Specification, procedure: Procedure, start: Design, outcome: Outcome, *rest: Any
    ) -> Fit:
        assert isinstance(spec.problem, StackedProblem)
        cautions = list(_spread_cautions(spec.problem, outcome.estimate))
        if outcome.estimate.design.groups and isinstance(spec.problem.loss.likelihood, Categorical):
            cautions += _small_groups(spec.problem.given_rows, outcome.estimate.design)
        outcome = with_warnings(outcome, list(map(AssumptionWarning, cautions)))
        return super().of(spec, procedure, start, outcome, *rest)

    @property
    def problem(self) -> StackedProblem:
        assert isinstance(self.spec.problem, StackedProblem)
        return self.spec.problem

    @property
    def likelihood(self) -> Likelihood:
        return self.problem.loss.likelihood

    def _kept(self, name: str, find: Callable[[], Any]) -> Any:
        if name not in self.digest.stacked:
            self.digest.stacked[name] = find()
        return self.digest.stacked[name]

    @cached_property
    def predictors(self) -> Array:
        """Each linear predictor at the observations, without their offsets."""
        return _predictors(self.problem, self.estimate)

    @cached_property
    def law(self) -> Law | LevelLaw:
        rows = self.problem.given_rows
        return self.likelihood.law(self.predictors + offsets_of(self.likelihood, rows))

    @cached_property
    def by_predictor(self) -> dict[str, PredictorFit]:
        fits, digests = {}, self.digest.stacked.get("digests", {})
        for number, meaning in meanings(self.likelihood, self.spec.response).items():
            kept = digests.get(meaning.label, {})
            digest = Digest(**{name: kept[name] for name in vars(Digest()) if name in kept})
            fits[meaning.label] = predictor_fit(self, number, meaning, digest)
        return fits

    @property
    def main(self) -> PredictorFit:
        """The predictor of the mean, or of the threshold that splits the levels most evenly."""
        fits = list(self.by_predictor.values())
        if isinstance(self.likelihood, Ordinal):
            return fits[int(np.abs(self.problem.loss.levels).argmin())]
        return fits[0]

    def _statistics(self) -> dict[str, float]:
        problem, estimate = self.problem, self.estimate
        return {
            "llf": float(problem.loglike(estimate.deviance)),
            "llnull": float(problem.loglike(problem.null_deviance(estimate.design))),
            "rows": problem.count,
            "offsets": float(np.any(problem.given_rows.offset)),
            "overdispersion": np.nan,
        }

    def family_statistics(self) -> dict[str, float]:
        if self.digest.family is None:
            self.digest.family = self._statistics()
        return self.digest.family

    def proportional_tests(self) -> pd.DataFrame:
        tests = self._kept(
            "proportional", lambda: proportional_odds_tests(self.estimate, self.problem)
        )
        columns = ["statistic", "df", "pvalue"]
        return pd.DataFrame(list(tests.values()), list(tests), columns, dtype=float)

    def quantile_residuals(self, rng: np.random.Generator) -> Array:
        return self.law.normal_scores(self.problem.given_rows.endog, rng)

    @cached_property
    def whitened(self) -> Problem:
        """Rows whose plain residuals from the `main` predictor are the quantile residuals."""
        rows, estimate = self.problem.given_rows, self.main.estimate
        eta = predictor(estimate.design, estimate.coefficients, rows)
        return Problem(Sample(eta + self.quantile_residuals(generator(None)), rows.inputs))

    def diagnostics(self) -> dict[str, float] | None:
        if self.digest.diagnostics is None and self.has_rows:
            totals = self.whitened.totals
            estimate = replace(self.main.estimate, totals=totals, deviance=float(totals.nobs))
            self.digest.diagnostics = residual_diagnostics(estimate, self.whitened)
        return self.digest.diagnostics

    def checks(self) -> None:
        return None

    def noise_symptoms(self) -> list[str]:
        return []

    def has_constant(self) -> bool:
        return self.main.estimate.design.constant is not None

    def term_variances(self) -> dict[str, float]:
        """Return the variance of each term of the mean, or of the levels, in its predictor."""
        design, rows, variances = self.estimate.design, self.problem.given_rows, Counter[str]()
        for tag in interacting_predictors(design):
            terms = [term for term in design.terms if term.predictor in (tag, None)]
            coefficients = self.estimate.coefficients[np.r_[tuple(map(design.columns_of, terms))]]
            alone = Design(tuple(replace(term, predictor=None) for term in terms))
            variances.update(term_variances(alone, coefficients, Problem(rows)))
        return dict(variances)

    def full_digest(self) -> Digest:
        if self.has_rows:
            fits = self.by_predictor.items()
            self.digest.stacked["digests"] = {name: vars(fit.full_digest()) for name, fit in fits}
            self.landmarks()
            if isinstance(self.likelihood, Ordinal):
                self.proportional_tests()
        return super().full_digest()


def _predictors(problem: StackedProblem, estimate: Estimate) -> Array:
    rows, values = problem.given_rows, []
    for number in range(problem.loss.likelihood.n_predictors):
        inputs = {**rows.inputs, PREDICTOR: np.full(len(rows), float(number))}
        values.append(
            predictor(estimate.design, estimate.coefficients, replace(rows, inputs=inputs))
        )
    return np.array(values)


def _spread_cautions(problem: StackedProblem, estimate: Estimate) -> Iterator[str]:
    """Refuse a spread that has run to zero, and describe one that follows tied values."""
    loss, y, name = problem.loss, problem.given_rows.endog, problem.name
    if not isinstance(loss.likelihood, LocationScale):
        return
    predictors = _predictors(problem, estimate)
    if not loss.has_spread:
        eta = predictors + offsets_of(loss.likelihood, problem.given_rows)
        if count := np.sum(np.exp(eta[1]) * loss.likelihood.mean(eta) < _NO_EXCESS):
            yield (
                f"In {count:,} rows the counts vary no more than Poisson counts do, so alpha "
                "has run to zero there. The coefficients of the dispersion then mean little, "
                "though the mean is sound; give the dispersion fewer terms."
            )
        return
    share, least = _TIGHTEST
    tightest = np.argsort(predictors[1], kind="stable")[: max(int(share * y.size), least)]
    values, counts = np.unique(y[tightest], return_counts=True)
    remedy = (
        "A continuous distribution cannot describe that. Take those rows out and model their "
        'chance apart, or for a few distinct values use family="ordinal".'
    )
    if predictors[1].min() < loss.levels[1] + np.log(_COLLAPSED):
        raise InputError(
            f"The spread runs to zero where the fit passes exactly through {name}, as at "
            f"{show(y[tightest[0]])}: those rows are tied, or too few for their terms. Give the "
            'dispersion fewer terms, take those rows out, or use family="ordinal". In a search '
            "for free knots, name in term= only those of the mean."
        )
    if np.ptp(predictors[1]) and counts.max() > _TIED_SHARE * tightest.size:
        yield (
            f"Where the spread is least, most rows have {name} = {show(values[counts.argmax()])}, "
            f"so it follows tied values, and the intervals there are far too short. {remedy}"
        )
    elif is_tied(y):
        yield f"Much of {name} has one value, so the spread is fitted to tied values. {remedy}"


# Rows in a typical group, below which a variance of random effects is over a tenth too small.
_FEW_IN_A_GROUP = 8


def _small_groups(rows: Sample, design: Design) -> Iterator[str]:
    for key in design.groups:
        if len(rows) < _FEW_IN_A_GROUP * np.unique(rows.inputs[key]).size:
            yield (
                f"The {key} have fewer than {_FEW_IN_A_GROUP} rows each. This family does not "
                "integrate their effects out, so their variance and the coefficients come out "
                'too small; compare a fit with no random effect and cov_type="cluster".'
            )
