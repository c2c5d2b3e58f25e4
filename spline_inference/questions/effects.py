"""Average marginal effects: slopes and contrasts on the scale of the response."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..basis.points import Points
from ..core.checks import Faults
from ..core.errors import NotApplicableError
from ..core.types import Array, Rows
from ..fitting.fit import Fit
from ..formula.reader import FormulaReader
from ..inference.answers import Answers
from ..inference.links import Link


class MarginalEffects:
    """Average effects, with errors by the delta method. The knots count as given, unless free.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : ndarray
        A value for each row of `summary_frame`.
    """

    def __init__(self, names: list[str], found: Answers, method: str) -> None:
        self._names = names
        self._found = found
        self._heading = "dy/dx" if method == "dydx" else "d(lny)/dx"
        self.margeff, self.margeff_se, self.pvalues = found.values, found.se, found.pvalues
        self.tvalues = found.values / np.where(found.se > 0, found.se, np.nan)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and upper limits, as two columns.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.
        """
        return self._found.limits(alpha).T

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects, under statsmodels' headings.

        Parameters
        ----------
        alpha : float
            The intervals have confidence ``1 - alpha``.
        """
        columns = [self._heading, "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."]
        table = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        return pd.DataFrame(np.column_stack(table), self._names, columns)

    summary = summary_frame

    def __repr__(self) -> str:
        return str(self.summary_frame().to_string(float_format="{:.4g}".format))


class _Averages:
    """Means over some rows, each with its gradient in the coefficients."""

    def __init__(self, fit: Fit, offset: Any, weights: Any, logged: bool) -> None:
        self.estimate, self.link = fit.estimate.tangent or fit.estimate, fit.spec.link.function
        self.offset, self.weights, self.logged = offset, weights, logged

    def _response(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return the mean or its logarithm, and two derivatives of that in the predictor."""
        eta = Link(self.link).tame(eta)
        mu = self.link.inverse(eta)
        slope = self.link.inverse_deriv(eta)
        bend = self.link.inverse_deriv2(eta)
        return (
            (np.log(mu), slope / mu, bend / mu - (slope / mu) ** 2)
            if self.logged
            else (mu, slope, bend)
        )

    def of(self, points: Points) -> Array:
        """Return the gradient, followed by the mean of the response or of its slope."""
        design, start = self.estimate.design, 0
        offsets, weights = (
            np.broadcast_to(own, points.count) for own in (self.offset, self.weights)
        )
        coefficients = self.estimate.coefficients + design.baseline
        total = np.zeros(design.size + 1)
        for block in design.blocks(points):
            own = slice(start, start := start + block.count)
            rows = design.rows(replace(block, by=()))
            value, slope, bend = self._response(rows @ coefficients + offsets[own])
            gradient = weights[own] * slope @ rows
            if points.by:
                rises = design.rows(block)
                gradient = (
                    weights[own] * slope @ rises
                    + weights[own] * bend * (rises @ coefficients) @ rows
                )
                value = slope * (rises @ coefficients)
            total += np.append(gradient, weights[own] @ value)
        return np.asarray(total / weights.sum())


def _centred(points: Points, coded: set[str], at: str) -> Points:
    """Return the points with each number at its mean or median. Categories keep their rows."""

    def centre(values: Array) -> Array:
        return np.broadcast_to(getattr(np, at)(values, axis=0), values.shape)

    inputs = {key: own if key in coded else centre(own) for key, own in points.inputs.items()}
    return replace(
        points, inputs=inputs, slopes={key: centre(own) for key, own in points.slopes.items()}
    )


def _effects(fit: Fit, at: Any, averages: _Averages) -> Iterator[tuple[str, Array]]:
    spec, design, exog = fit.spec, fit.estimate.design, None if isinstance(at, str) else at
    reader, names = spec.reader, design.keys
    levels = {key: spec.levels(key) for key in design.keys if spec.levels(key)}
    if isinstance(reader, FormulaReader):
        names = reader.variables(design.keys, numeric=True)

    def points(derivative: Any) -> Points:
        found = spec.points(exog, derivative, design)[0]
        return _centred(found, set(levels), at) if exog is None and at != "overall" else found

    for key, own in (pair for pair in levels.items() if pair[0] not in design.groups):
        given = points(0)
        first, *others = (
            averages.of(
                replace(given, inputs={**given.inputs, key: np.full(given.count, float(code))})
            )
            for code in range(len(own))
        )
        yield from (
            (f"{key}[T.{level}]", other - first)
            for level, other in zip(own[1:], others, strict=True)
        )
    yield from ((name, averages.of(points({name: 1}))) for name in names)


def marginal_effects(fit: Fit, at: Any, method: str) -> MarginalEffects:
    with Faults() as faults:
        faults.choice("at", at if isinstance(at, str) else "overall", ("overall", "mean", "median"))
        faults.choice("method", method, ("dydx", "eydx"))
    if not fit.spec.link.has_level:
        raise NotApplicableError("A hazard has no level to average; use get_contrast.")
    rows = fit.spec.observed if isinstance(at, str) else None
    averages = _Averages(
        fit, rows.offset if rows else 0.0, rows.frequencies if rows else 1.0, method == "eydx"
    )
    found, estimate = dict(_effects(fit, at, averages)), averages.estimate
    table = np.reshape(list(found.values()), (len(found), estimate.design.size + 1))
    se = estimate.se(Rows(table[:, :-1]))
    values = np.where(np.isnan(se), np.nan, table[:, -1])
    df = estimate.df_student
    return MarginalEffects(list(found), Answers(values, se, 0 * se, df), method)
