"""Average marginal effects: slopes and contrasts on the scale of the response."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.points import Points
from ..core.checks import Faults, listing
from ..core.errors import AssumptionWarning, NotApplicableError, warn
from ..core.sample import observed
from ..core.types import Array, Rows
from ..fitting.fit import Fit
from ..inference.answers import Answers
from ..inference.links import Link
from .averaged_rows import AveragedRows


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
        curvature = self.link.inverse_deriv2(eta)
        if self.logged:
            return np.log(mu), slope / mu, curvature / mu - (slope / mu) ** 2
        return mu, slope, curvature

    def of(self, points: Points) -> Array:
        """Return the gradient, followed by the mean of the response or of its slope."""
        design, start = self.estimate.design, 0
        offsets, weights = (
            np.broadcast_to(values, points.count) for values in (self.offset, self.weights)
        )
        # A row that lacks a variable has no slope in it.
        moved = [
            key for key in design.keys if points.by and points.slope(key, points.by) is not None
        ]
        weights = weights * observed(points.inputs, moved)
        coefficients = self.estimate.coefficients + design.baseline
        total = np.zeros(design.size + 1)
        for block in design.blocks(points):
            in_block = slice(start, start + block.count)
            start += block.count
            rows = design.rows(replace(block, by=()))
            value, slope, curvature = self._response(rows @ coefficients + offsets[in_block])
            gradient = weights[in_block] * slope @ rows
            if points.by:
                # By the chain rule the effect is h'(eta) * d eta / dx, for the inverse link h.
                slope_rows = design.rows(block)
                gradient = (
                    weights[in_block] * slope @ slope_rows
                    + weights[in_block] * curvature * (slope_rows @ coefficients) @ rows
                )
                value = slope * (slope_rows @ coefficients)
            total += np.append(gradient, weights[in_block] @ value)
        return np.asarray(total / weights.sum())


def _effects(rows: AveragedRows, averages: _Averages) -> Iterator[tuple[str, Array]]:
    for key in rows.categories:
        levels = rows.spec.levels(key)
        first, *others = (averages.of(rows.at_level(key, code)) for code in range(len(levels)))
        for level, other in zip(levels[1:], others, strict=True):
            yield f"{key}[T.{level}]", other - first
    for name in rows.numbers:
        yield name, averages.of(rows.points({name: 1}))


def _between_groups(fit: Fit, design: Design, gradients: Array) -> Array:
    """Return the variance that averages gain, since the groups are a sample of their population."""
    variances = np.zeros(len(gradients))
    for name, covariance in fit.group_covariances.items():
        by_group = gradients[:, design.slices[name]].reshape(len(gradients), -1, len(covariance))
        variances += np.einsum("rga,ab,rgb->r", by_group, covariance, by_group)
    return variances


def _warn_of_jumps(fit: Fit) -> None:
    details, terms = fit.outcome.details, fit.estimate.design.spline_terms
    keys = [terms[found.term].keys[0] for found in details.breaks or () if found.kind == "jump"]
    keys += [found.key for found in details.surface_breaks if found.kind == "jump"]
    if keys:
        warn(
            f"The fit has a jump in {listing(dict.fromkeys(keys))}, which an average of "
            "derivatives leaves out; use get_contrast for the change over a span.",
            AssumptionWarning,
        )


def marginal_effects(fit: Fit, at: Any, method: str) -> MarginalEffects:
    with Faults() as faults:
        faults.choice("at", at if isinstance(at, str) else "overall", ("overall", "mean", "median"))
        faults.choice("method", method, ("dydx", "eydx"))
    if not fit.spec.link.has_level:
        raise NotApplicableError("A hazard has no level to average; use get_contrast.")
    _warn_of_jumps(fit)
    rows = AveragedRows(fit, at)
    averages = _Averages(fit, rows.offset, rows.counts, method == "eydx")
    found, estimate = dict(_effects(rows, averages)), averages.estimate
    table = np.reshape(list(found.values()), (len(found), estimate.design.size + 1))
    gradients = table[:, :-1]
    se = estimate.se(Rows(gradients))
    if rows.fitted:
        se = np.sqrt(se**2 + _between_groups(fit, estimate.design, gradients))
        for name in fit.group_covariances:
            gradients[:, estimate.design.slices[name]] = 0  # The df are those of the population.
    values = np.where(np.isnan(se), np.nan, table[:, -1])
    df = estimate.df_student if fit.estimate.tangent else fit.least_df(Rows(gradients))
    return MarginalEffects(list(found), Answers(values, se, 0 * se, df), method)
