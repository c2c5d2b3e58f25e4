"""The fitted distribution of the response at any rows."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.genmod.families import links

from ..basis.points import Points
from ..basis.predictors import PREDICTOR
from ..core.axis import as_vector
from ..core.checks import Faults, listing, show
from ..core.errors import InputError, NotApplicableError
from ..core.frames import matched
from ..core.response import outcomes, read_response
from ..core.sample import Sample
from ..core.types import Array, Rows
from ..fitting.additive import new_group_variance, variance_ratios
from ..fitting.fit import Fit
from ..fitting.stacked import StackedFit
from ..formula.reader import FormulaReader, as_rows
from ..inference.drift import PointFunctional
from ..inference.prediction import predict
from ..inference.uncertainty import Uncertainty
from ..noise.tails import Skewed, Student
from ..solve.families.family import EDGE
from ..solve.families.law import Law, LevelLaw
from ..solve.likelihoods import Categorical, Likelihood, Multinomial, Ordinal
from ..solve.stacked.loss import StackedLoss
from .totals import weighted_rows, weighted_sum

# The step in a linear predictor, for a central difference.
_STEP = 1e-5


def _is_lacking(values: Array) -> Any:
    return np.isnan(values).reshape(-1, values.shape[-1]).any(axis=0)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The distribution at some `points`, which have this `offset` and these variance `weights`.

    It treats the estimates as known. Only `limits` allows for their error.
    """

    fit: Fit
    points: Points
    offset: Any = 0.0
    weights: Any = 1.0

    @property
    def likelihood(self) -> Likelihood | None:
        return self.fit.likelihood if isinstance(self.fit, StackedFit) else None

    def _at_each_predictor(self, points: Points) -> list[Points]:
        if self.likelihood is None:
            return [points]
        codes = (np.full(points.count, float(k)) for k in range(self.likelihood.n_predictors))
        return [replace(points, inputs={**points.inputs, PREDICTOR: code}) for code in codes]

    @cached_property
    def predictors(self) -> Array:
        """The linear predictors, a row each, with the offsets."""
        each = self._at_each_predictor(self.points)
        eta = np.array([predict(self.fit.estimate, points, None) for points in each])
        offset = self.offset + np.zeros(self.points.count)
        if self.likelihood is None:
            return np.asarray(eta + offset)
        return np.asarray(eta + self.likelihood.offsets(offset, self.weights))

    @cached_property
    def is_lacking(self) -> Any:
        """Marks the rows that have no prediction."""
        return _is_lacking(self.predictors)

    def _of_errors(self, mean: Array) -> Law:
        """Return that of a least-squares fit. It includes the effect of any unseen group."""
        fit, points, tails = self.fit, self.points, self.fit.noise.tails
        variances = fit.noise.variances(points.inputs, mean) * variance_ratios(fit, points)
        spread, between = np.sqrt(variances / self.weights), new_group_variance(fit, points)
        sd = fit.noise.sd(fit.estimate.scale)
        width = np.sqrt((sd * spread) ** 2 + between)
        if isinstance(tails, Student):
            return Law(stats.t, (tails.df, mean, width))
        if isinstance(tails, Skewed):
            return Law(tails.distribution, (mean, width / sd))
        return Law(stats.norm, (mean, width))

    def law_at(self, eta: Array) -> Law | LevelLaw:
        # A row with no prediction gets that of the others, and is blanked afterwards.
        known = eta[:, ~self.is_lacking]
        eta = np.where(self.is_lacking, known[:, :1] if known.size else 1.0, eta)
        if self.likelihood is not None:
            return self.likelihood.law(eta)
        if (family := self.fit.family) is None:
            return self._of_errors(eta[0])
        rows = Sample(eta[0], {}, self.weights * np.ones(eta.shape[1]))
        return family.exact_law(rows, family.mean(rows, eta[0]), self.fit.estimate.scale)

    @cached_property
    def law(self) -> Law | LevelLaw:
        return self.law_at(self.predictors)

    def _blanked(self, values: Array) -> Array:
        return np.where(self.is_lacking, np.nan, values)

    def sd(self) -> Array:
        self.require_an_order("a standard deviation")
        return self._blanked(np.sqrt(self.law.variance))

    def chances(self) -> Array:
        assert isinstance(self.law, LevelLaw)
        return self._blanked(self.law.chances)

    def log_density(self, y: Array) -> Array:
        return self._blanked(self.law.log_density(y))

    def z_scores(self, y: Array, rng: np.random.Generator) -> Array:
        return self._blanked(self.law.normal_scores(y, rng))

    def quantile(self, q: float) -> Array:
        self.require_an_order("quantiles")
        return self._blanked(self.law.quantile(q))

    def require_an_order(self, what: str) -> None:
        if isinstance(self.likelihood, Multinomial):
            raise NotApplicableError(
                f"Unordered levels have no {what.removeprefix('a ')}; use predict."
            )

    def errors(self, gradient: Array, uncertainty: Uncertainty) -> tuple[Array, Array]:
        """Return the standard error and the shift of a function of each row's predictors.

        That is by the delta method, from its `gradient` in them.
        """
        parts, start = [], 0
        for points in self.fit.estimate.design.blocks(self.points):
            slopes = np.nan_to_num(gradient[:, start : start + points.count])
            start += points.count
            parts.append(uncertainty.errors(_row_by_row(self._at_each_predictor(points), slopes)))
        se, shift = map(np.concatenate, zip(*parts, strict=True))
        return self._blanked(se), shift

    def summed(self, gradient: Array) -> PointFunctional:
        """Return the functional that adds up every row's predictors, weighted by a gradient."""
        pairs = zip(self._at_each_predictor(self.points), gradient, strict=True)
        return reduce(operator.add, (weighted_sum(points, None, row) for points, row in pairs))

    def gradient(self, function: Callable[[Any], Array]) -> Array:
        """Return the gradient of a function of the distribution, with predictors on axis 0."""
        steps = _STEP * np.eye(len(self.predictors))[..., None]
        ends = [
            [function(self.law_at(self.predictors + side * step)) for step in steps]
            for side in (-1, 1)
        ]
        return np.asarray(np.diff(ends, axis=0)[0] / (2 * _STEP))

    def _location(self) -> tuple[Array, Array]:
        """Return the predictors' move that shifts the distribution, and a row's information."""
        eta, likelihood = self.predictors, self.likelihood
        move = np.zeros(eta.shape)
        move[0] = 1
        if isinstance(likelihood, Ordinal):
            latent_variance = 1.0 if isinstance(likelihood.link, links.Probit) else np.pi**2 / 3
            return np.ones(eta.shape), np.full(eta.shape[1], 1 / latent_variance)
        link = self.fit.spec.link.function
        slope = link.inverse_deriv(self.fit.spec.link.tame(eta[0]))
        return np.sign(slope) * move, slope**2 / self.law.variance

    def _df(self, uncertainty: Uncertainty) -> Any:
        """Return the degrees of freedom with which each row's spread is known."""
        estimate = self.fit.estimate
        if not (isinstance(estimate.loss, StackedLoss) and estimate.loss.has_spread):
            return estimate.df_scale
        # The log of a standard deviation on df degrees of freedom has the variance 1 / (2 df).
        se = self.errors(self.gradient(lambda law: np.log(law.variance) / 2), uncertainty)[0]
        return np.maximum(1 / (2 * se**2), 1)

    def limits(self, uncertainty: Uncertainty, alpha: float) -> Array:
        """Return two columns, between which a new observation lies with the chance 1 - alpha.

        A miss of t standard deviations is shared between the error of the location and the row's
        own error, in proportion to their variances. That is exact for normal errors, and no limit
        leaves the range of y.
        """
        self.require_an_order("intervals for new observations")
        move, information = self._location()
        weights = move / np.abs(move).sum(axis=0).clip(1)
        if isinstance(self.likelihood, Ordinal):
            # The thresholds near the middle of the distribution are those that matter.
            weights = special.softmax(-np.abs(np.nan_to_num(self.predictors)), axis=0)
        located = self.fit.main if isinstance(self.fit, StackedFit) else self.fit
        location_se = self.errors(weights, uncertainty)[0]
        variance = location_se**2 + new_group_variance(located, self.points)
        leverage = variance * information
        t = special.stdtrit(self._df(uncertainty), 1 - alpha / 2)
        shift = t * np.sqrt(variance * leverage / (1 + leverage)) * move
        tail = np.clip(special.ndtr(-t / np.sqrt(1 + leverage)), EDGE, 0.5)
        lower = self.law_at(self.predictors - shift).quantile(tail)
        upper = self.law_at(self.predictors + shift).quantile(1 - tail)
        return self._blanked(np.array([lower, upper])).T


def _row_by_row(each: Sequence[Points], weights: Array) -> PointFunctional:
    """Return the functional that adds up the model at several sets of points, row by row."""
    pairs = [(points, row) for points, row in zip(each, weights, strict=True) if row.any()]
    zero = PointFunctional(lambda design: Rows((each[0].count, design.size)), ())
    return sum((weighted_rows(points, None, row) for points, row in pairs), zero)


def response_of(fit: Fit, frame: Any, endog: Any, index: pd.Index | None) -> tuple[Array, Any]:
    """Return the response of some new rows as numbers, and the trials behind any two columns."""
    reader, name = fit.spec.reader, fit.spec.response
    known = reader.response if isinstance(reader, FormulaReader) else None
    table = as_rows(frame)
    if endog is not None:
        values = endog if index is None else matched(endog, index, slice(None), "endog")
    elif table is not None and known is not None:
        with Faults() as faults:
            for column in known.expression.variables:
                faults.require(
                    column in table, f"The new data need the response, {column!r}; add it."
                )
        values = known.expression.evaluate(dict(table.items()))
    elif table is not None and name in table:
        values = table[name]
    elif table is not None and all(column in table for column in name.split(" + ")):
        values = np.column_stack([table[column] for column in name.split(" + ")])
    else:
        raise InputError(f"The new data have no column {name!r}; add it, or pass it as endog.")
    levels = None
    if isinstance(fit, StackedFit) and isinstance(fit.likelihood, Categorical):
        levels = fit.likelihood.levels
    levels = levels or (known.levels if known else None)
    if levels is None:
        if np.ndim(values) == 1 and outcomes(values) is not None:
            raise InputError(f"{name} holds categories; pass it as endog, with 1 for a success.")
        y, extras = read_response(values, name, {} if fit.family else None)
        return y, (extras or {}).get("trials")
    column = pd.Series(as_vector(values, name)).astype(object)
    numbers = column.map({level: float(number) for number, level in enumerate(levels)})
    if (unseen := column[numbers.isna() & column.notna()]).size:
        raise InputError(
            f"{name} has the level {show(unseen.iloc[0])}, which the fit has not seen; its levels "
            f"are {listing(map(show, levels), 12)}."
        )
    return numbers.to_numpy(float), None
