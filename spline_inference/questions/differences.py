"""The difference of a fit between rows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.functionals import EXTRAPOLATIONS
from ..basis.points import Points
from ..basis.products import ProductTerm
from ..core.axis import as_vector
from ..core.checks import Faults, generator, listing, show, suggest
from ..core.errors import InputError
from ..core.frames import as_pandas, index_of
from ..core.types import Array
from ..fitting.fit import Fit
from ..formula.reader import as_rows
from ..inference.answers import Answers
from ..inference.prediction import check_reach
from ..inference.uncertainty import Functional, Uncertainty, band_multiplier, largest_errors
from .ratios import ratio_unit
from .section import one_row, variables
from .totals import LinearisedMeans

# Rows at which a band is simulated. More would not raise the largest error.
_BAND_ROWS = 1_200
# Rows among which the least degrees of freedom are sought, where there are random effects.
_DF_ROWS = 100


class Contrast:
    """Differences f(exog) - f(reference), on the scale of the link or of the response.

    Attributes
    ----------
    predicted_mean, se_mean, pvalues : ndarray
        Each difference, its standard error, and the pointwise p-value of its being zero. The first
        two are also named ``estimate`` and ``se``.
    """

    def __init__(
        self,
        fit: Fit,
        pair: list[LinearisedMeans],
        post_selection: bool,
        index: Any,
    ) -> None:
        self._pair, self._index = pair, index
        self._link, self._response = fit.spec.link, fit.spec.response
        design = fit.estimate.design
        self._uncertainty = uncertainty_of(fit, pair, post_selection)
        step = design.block_rows
        self._answers = Answers.joined(
            Answers.of(fit.estimate, self._uncertainty, self._rows(slice(start, start + step)))
            for start in range(0, max(len(index), 1), step)
        )
        if pair[0].means is not None:
            self._answers = replace(self._answers, values=pair[0].means - pair[1].means)
        if design.groups:
            some = self._rows(slice(None, None, len(index) // _DF_ROWS + 1))
            self._answers = replace(self._answers, df=fit.least_df(some(design)))
        self.estimate = self.predicted_mean = self._answers.values
        self.se = self.se_mean = self._answers.se
        self.pvalues = self._answers.pvalues

    def __repr__(self) -> str:
        return f"<Contrast of {len(self._index):,} rows; see .summary_frame()>"

    def _rows(self, chosen: slice) -> Functional:
        return self._pair[0].rows(chosen) - self._pair[1].rows(chosen)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the pointwise lower and upper limits, as two columns.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.
        """
        return self._answers.limits(alpha).T

    def summary_frame(
        self,
        alpha: float = 0.05,
        simultaneous: bool = False,
        exponentiate: bool = False,
        *,
        logged: bool | None = None,
        seed: Any = None,
    ) -> pd.DataFrame:
        """Return ``mean``, ``mean_se``, ``mean_ci_lower``, ``mean_ci_upper`` and ``pvalue``.

        Parameters
        ----------
        alpha : float
            The confidence is ``1 - alpha``.
        simultaneous : bool
            Make the intervals hold for all these rows at once, and adjust the p-values to match:
            one is below alpha just where its interval excludes a difference of zero.
        exponentiate : bool
            Give ratios: of odds or hazards, or of a response that is a logarithm. ``mean_se`` is
            then by the delta method.
        logged : bool, optional
            With `exponentiate`, whether the response is a logarithm. One that the formula does not
            show to be is taken for a natural logarithm, with a warning unless this is True.
        seed : int or Generator, optional
            For the simulation behind a simultaneous band. The result repeats without one.
        """
        with Faults() as faults:
            faults.probability("alpha", alpha)
            faults.flag("simultaneous", simultaneous)
            faults.flag("exponentiate", exponentiate)
            faults.require(
                not exponentiate or self._pair[0].means is None,
                'A difference of means is no logarithm of a ratio; drop which="mean".',
            )
        found, multiplier, pvalues = self._answers, None, self.pvalues
        if simultaneous and found.values.size:
            step = math.ceil(found.values.size / _BAND_ROWS)
            rows = self._rows(slice(None, None, step))
            root = self._uncertainty.root(rows)
            samples = largest_errors(self._uncertainty, root, alpha, found.df, generator(seed))
            multiplier = band_multiplier(samples, alpha, found.df)
            pvalues = found.adjusted_pvalues(samples)
        mean, se, limits = found.values, found.se, found.limits(alpha, multiplier)
        if exponentiate:
            unit = ratio_unit(self._link, self._response, logged)
            with np.errstate(over="ignore"):
                mean, limits = np.exp(unit * mean), np.exp(unit * limits)
            se = unit * mean * se
        names = "mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "pvalue"
        columns = zip(names, (mean, se, *limits, pvalues), strict=True)
        return pd.DataFrame(dict(columns), self._index)


def uncertainty_of(fit: Fit, pair: list[LinearisedMeans], post_selection: bool) -> Uncertainty:
    return fit.uncertainty(post_selection, {*fit.estimate.design.keys, *pair[0].points.inputs})


def paired_tables(
    fit: Fit, exog: Any, reference: Any, term: str | None, at: Any, post_selection: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the two sides on the same rows. A column that only one has is the same in both."""
    design = fit.estimate.design
    named = design if term is None else Design(tuple(design.named(design.find(term))))
    fit.uncertainty(post_selection)
    if term is None and post_selection and fit.refits:
        named = fit.refits.pilot.design
    first, second = _paired(
        _table(fit, named, exog, "exog"), _table(fit, named, reference, "reference")
    )
    for name, column in one_row(fit, at).items():
        if name not in first and name not in second:
            first = first.assign(**{name: column.array.repeat(len(first))})
    known = set(fit.spec.column_names)
    if not known & set(first) & set(second):
        raise InputError(
            f"exog and reference share none of {listing(sorted(known), 12)}; name the variable "
            "that differs in both."
        )
    return _completed(first, second), _completed(second, first)


def _completed(side: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    return side.assign(**{name: other[name] for name in other if name not in side})


def linear_pair(
    fit: Fit,
    tables: tuple[pd.DataFrame, pd.DataFrame],
    term: str | None,
    extrapolate: str,
    post_selection: bool,
) -> list[LinearisedMeans]:
    """Return the two sides of a difference on the scale of the link, without what cancels."""
    with Faults() as faults:
        faults.choice("extrapolate", extrapolate, EXTRAPOLATIONS)
    design, (first, second) = fit.estimate.design, tables
    term = None if term is None else design.find(term)
    # A refit may have kept a term that the fit dropped.
    widest = fit.refits.pilot.design if post_selection and fit.refits else design
    scope = widest if term is None else Design(tuple(design.with_interactions(term)))
    if term is not None:
        # A pure interaction averages out over any variable that is not given.
        given = {*first, *second}
        unheld = (t for t in scope.terms if not variables(fit, *t.keys) <= given and t.name != term)
        pure = [t for t in unheld if isinstance(t, ProductTerm) and t.is_pure]
        scope = Design(tuple(t for t in scope.terms if t not in pure))
    shared = set(fit.spec.column_names) & set(first)
    changed = {
        name
        for name in shared
        if not first[name].astype(object).equals(second[name].astype(object))
    }
    # A difference between groups takes in their levels, which are other terms.
    if term is not None:
        in_scope = variables(fit, *scope.keys)
        interacting = in_scope - variables(fit, *design.named(term)[0].keys)
        if changed & interacting:
            term, changed, scope = None, changed & in_scope, widest
    terms = tuple(
        candidate for candidate in scope.terms if variables(fit, *candidate.keys) & changed
    )
    pair = [Points({}, len(first))] * 2
    if terms:
        pair = [fit.spec.points(table, 0, Design(terms))[0] for table in tables]
        both = {key: np.concatenate([side.inputs[key] for side in pair]) for key in pair[0].inputs}
        check_reach(Design(terms).margins, both, extrapolate)
    return [LinearisedMeans(replace(points, extrapolate=extrapolate), term) for points in pair]


def _table(fit: Fit, scope: Design, given: Any, name: str) -> pd.DataFrame:
    """Return one side as a table. Bare values are those of the splines' only variable."""
    known, table = set(fit.spec.column_names), as_rows(given)
    if table is not None and (known & set(table) or not isinstance(as_pandas(given), pd.Series)):
        if isinstance(given, dict) and name == "reference":
            with Faults() as faults:
                for key in table:
                    faults.require(key in known, f"reference names {key!r}. {suggest(key, known)}")
        return table
    names = variables(fit, *([margin.key for margin in scope.margins] or scope.keys))
    if len(names) != 1 or given is None:
        raise InputError(
            f"{name} is {show(given)}; give a table or a dict with some of "
            f"{listing(sorted(known), 12)}."
        )
    values = pd.Series(as_vector(given, name)).array
    return pd.DataFrame({min(names): values}, index_of(as_pandas(given)))


def _paired(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return both on the same rows: by label where they have the same ones, else by position."""
    if len(first) == 1 and len(second) != 1:
        return _paired(second, first)[::-1]
    if len(second) not in (1, len(first)):
        raise InputError(
            f"reference has {len(second)} rows; give one, or one for each of {len(first)}."
        )
    same = (
        len(first) == len(second) and first.index.is_unique and first.index.isin(second.index).all()
    )
    second = second.loc[first.index] if same else second.iloc[np.arange(len(first)) % len(second)]
    return first, second.set_axis(first.index)
