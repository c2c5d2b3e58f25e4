"""Absolute risks from a Cox model: the survival function, and the area under it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..basis.points import Points
from ..core.axis import as_numbers, as_vector
from ..core.checks import listing, show
from ..core.errors import InputError
from ..core.frames import as_pandas
from ..core.types import Array, IntArray, Rows
from ..fitting.survival import SurvivalFit
from ..formula.reader import FormulaReader, as_rows, as_table, column_of
from ..formula.survival import as_times, stratum_labels
from ..inference.baseline import Baseline
from ..inference.contrasts import quantile
from ..inference.prediction import check_reach
from ..solve.estimate import Estimate
from .groups import MOST_GROUPS
from .section import variables

_ENTRIES = 1 << 21  # The most entries in the tables that are made at a time.
_MOST_STEPS = 500  # The most steps in a curve that is drawn.


@dataclass(frozen=True, eq=False)
class Subjects:
    """New rows of one stratum. Their `columns` have a table for each episode."""

    estimate: Estimate
    baseline: Baseline
    columns: Array
    offset: Array

    @cached_property
    def risks(self) -> Array:
        """The relative hazard of each row in each episode."""
        predictors = [self.estimate.values(Rows(table)) + self.offset for table in self.columns]
        return np.exp(np.column_stack(predictors))

    def _from_coefficients(self, weights: Array) -> Array:
        """Return the coefficients' share of the variance of sums of risk times baseline hazard.

        It is found by the delta method. `weights` has the parts of the sums, with an axis each for
        the rows, the sums and the stretches of time.
        """
        episodes = self.baseline.episode[self.baseline.starts]
        by_episode = weights @ np.eye(len(self.columns))[episodes]
        gradients = by_episode @ self.columns.swapaxes(0, 1) - weights @ self.baseline.means
        errors = self.estimate.se(Rows(gradients.reshape(-1, self.estimate.design.size)))
        return errors.reshape(weights.shape[:2]) ** 2

    def cumulative_hazards(self, times: Array) -> tuple[Array, Array]:
        """Return the cumulative hazards and their errors, with a column for each time."""
        baseline = self.baseline
        risks = self.risks[:, baseline.episode[baseline.starts]]
        increments = baseline.until(baseline.increment, times)
        variances = risks**2 @ baseline.until(baseline.variance, times).T
        variances += self._from_coefficients(risks[:, None] * increments)
        return risks @ increments.T, np.sqrt(variances)

    def _area(self, until: float) -> tuple[Array, Array]:
        baseline = self.baseline
        risks = self.risks[:, baseline.episode]
        widths = np.diff(np.minimum(baseline.time, until), append=until)
        areas = np.exp(-np.cumsum(risks * baseline.increment, axis=1)) * widths
        # More hazard at one time scales down all the area after it.
        after = np.cumsum(areas[:, ::-1], axis=1)[:, ::-1]
        weights = np.add.reduceat(after * risks * baseline.increment, baseline.starts, axis=1)
        variances = (after * risks) ** 2 @ baseline.variance
        variances += self._from_coefficients(weights[:, None])[:, 0]
        return min(baseline.time[0], until) + after[:, 0], np.sqrt(variances)

    def areas(self, times: Array) -> tuple[Array, Array]:
        """Return the areas under the survival curves up to each time, and their errors."""
        areas, errors = zip(*map(self._area, times), strict=True)
        return np.column_stack(areas), np.column_stack(errors)


def _table(fit: SurvivalFit, exog: Any) -> pd.DataFrame:
    """Return new rows as a table. Bare values are those of the model's only variable."""
    time_key = fit.family.follow_up.time_key
    names = variables(fit, *(key for key in fit.estimate.design.keys if key != time_key))
    if exog is None and not names:
        return pd.DataFrame(index=[0])
    if exog is not None and (table := as_rows(exog)) is not None:
        is_bare = isinstance(as_pandas(exog), pd.Series) and not names <= set(table)
        if not is_bare:
            return table
    if np.ndim(exog) == 2 and names == {f"x{place}" for place in range(np.shape(exog)[1])}:
        return pd.DataFrame(exog).add_prefix("x")
    if exog is None or len(names) != 1:
        raise InputError(
            f"exog is {show(exog)}; give a table or a dict with {listing(sorted(names), 12)}."
        )
    return as_table({min(names): as_vector(exog, "exog")})


def _by_row(given: Any, table: pd.DataFrame, name: str) -> Any:
    if isinstance(given, str) and given in table:
        return table[given]
    values = [given] if np.isscalar(given) or isinstance(given, tuple) else list(given)
    if len(values) not in (1, len(table)):
        raise InputError(f"{name} has {len(values)} values; give one, or {len(table)}.")
    return pd.Series(values * (len(table) // len(values)), dtype=object)


def _strata(fit: SurvivalFit, table: pd.DataFrame, given: Any) -> IntArray:
    follow_up = fit.family.follow_up
    if not follow_up.strata:
        if given is not None:
            raise InputError("The model has no strata; drop that option.")
        return np.zeros(len(table), dtype=int)
    if given is None and not (
        follow_up.strata_columns and set(follow_up.strata_columns) <= set(table)
    ):
        column = ""
        if follow_up.strata_columns:
            column = f"the column {listing(follow_up.strata_columns)}, or "
        raise InputError(f"Each stratum has its own baseline hazard; give {column}strata=.")
    if given is None:
        labels = stratum_labels([table[name] for name in follow_up.strata_columns])
    else:
        labels = _by_row(given, table, "strata")
    codes = pd.Index(follow_up.strata, dtype=object, tupleize_cols=False).get_indexer(labels)
    if (codes < 0).any():
        raise InputError(
            f"The fit has no stratum {show(labels.iloc[codes.argmin()])}; give one of "
            f"{listing(map(show, follow_up.strata), 12)}."
        )
    if (lacks_events := ~np.isin(codes, fit.baseline.stratum)).any():
        raise InputError(
            f"The stratum {show(labels.iloc[lacks_events.argmax()])} has no events, and so no "
            "baseline hazard; merge it with another, and fit again."
        )
    return np.asarray(codes)


def _offsets(fit: SurvivalFit, table: pd.DataFrame, given: Any) -> Array:
    column = fit.family.follow_up.offset
    if given is None and column is not None and column not in table:
        raise InputError("The model has an offset, so a risk needs that of each row; give offset=.")
    if given is None:
        given = 0.0 if column is None else column
    values = (
        column_of(table, given, "offset")
        if isinstance(given, str)
        else _by_row(given, table, "offset")
    )
    return as_numbers(values.to_numpy().tolist(), "offset")


def _times(fit: SurvivalFit, given: Any, name: str, strata: IntArray) -> Array:
    times = as_times([given] if np.ndim(given) == 0 else given, name)
    if not (times.size and (times >= 0).all()):
        raise InputError(f"{name} is {show(given)}; give one time or more, from 0 on.")
    ends, labels = fit.baseline.ends[strata], fit.family.follow_up.strata
    if times.max() > ends.min(initial=np.inf):
        where = f" in the stratum {show(labels[strata[ends.argmin()]])}" if labels else ""
        raise InputError(
            f"{name} has {show(times.max())}, which is beyond the last follow-up{where}, at "
            f"{show(ends.min())}. The data say nothing of later times; give an earlier one."
        )
    return times


def _subjects(
    fit: SurvivalFit, table: pd.DataFrame, strata: IntArray, offsets: Array, count: int
) -> Iterator[tuple[IntArray, Subjects]]:
    """Yield the rows of each stratum with their positions, in blocks that suit so many times."""
    estimate, follow_up = fit.estimate.tangent or fit.estimate, fit.family.follow_up
    # Each episode will get its own time, so any will do for the reader.
    known = (
        {follow_up.time_key: np.full(len(table), follow_up.nodes[0])} if follow_up.time_key else {}
    )
    assert isinstance(fit.spec.reader, FormulaReader)
    inputs = fit.spec.reader.read(table, 0, estimate.design, known)[0].inputs
    check_reach(estimate.design.margins, inputs, "extend")
    if lacking := [key for key, values in inputs.items() if np.isnan(values).any()]:
        raise InputError(f"{lacking[0]} is missing in some rows of exog; fill or drop those rows.")
    for stratum in np.unique(strata).tolist():
        baseline, members = fit.baseline.within(stratum), np.flatnonzero(strata == stratum)
        size = estimate.design.size
        entries = baseline.time.size + size * len(follow_up.nodes)
        entries += count * (size + len(baseline.means))
        blocks = math.ceil(members.size * entries / _ENTRIES)
        for rows in np.array_split(members, min(blocks, members.size)):
            time_fixed = {key: values[rows] for key, values in inputs.items()}
            episodes = [{str(follow_up.time_key): np.full(rows.size, t)} for t in follow_up.nodes]
            points = (Points(time_fixed | time, rows.size) for time in episodes or [{}])
            columns = np.array([estimate.design.rows(at).toarray() for at in points])
            yield rows, Subjects(estimate, baseline, columns, offsets[rows])


def _answers(
    fit: SurvivalFit, question: Any, exog: Any, times: Any, name: str, strata: Any, offset: Any
) -> pd.DataFrame:
    """Return the `time`, the `value` and the `se` for each row and time, by the rows' labels."""
    table = _table(fit, exog)
    codes, offsets = _strata(fit, table, strata), _offsets(fit, table, offset)
    times = _times(fit, times, name, codes)
    values, errors = np.empty((2, len(table), times.size))
    for rows, subjects in _subjects(fit, table, codes, offsets, times.size):
        values[rows], errors[rows] = question(subjects, times)
    columns = {"time": np.tile(times, len(table)), "value": values.ravel(), "se": errors.ravel()}
    return pd.DataFrame(columns, table.index.repeat(times.size))


def _survival_with_limits(hazard: Any, error: Any, alpha: float) -> list[Any]:
    """Return exp(-hazard), its standard error, and limits from the logarithm of the hazard."""
    with np.errstate(over="ignore"):
        factor = np.exp(quantile(alpha, None) * error / np.where(hazard > 0, hazard, np.inf))
    survival = np.exp(-hazard)
    return [survival, survival * error, np.exp(-hazard * factor), np.exp(-hazard / factor)]


def survival_function(
    fit: SurvivalFit, exog: Any, times: Any, alpha: float, strata: Any, offset: Any
) -> pd.DataFrame:
    found = _answers(fit, Subjects.cumulative_hazards, exog, times, "times", strata, offset)
    columns = _survival_with_limits(found.value.to_numpy(), found.se.to_numpy(), alpha)
    names = "survival", "se", "lower", "upper"
    return found[["time"]].assign(**dict(zip(names, columns, strict=True)))


def restricted_mean(
    fit: SurvivalFit, exog: Any, until: Any, alpha: float, strata: Any, offset: Any
) -> pd.DataFrame:
    """The limits are those of the area's share of the time, as for a probability of survival."""
    found = _answers(fit, Subjects.areas, exog, until, "until", strata, offset)
    time, area, error = found.to_numpy().T
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard, relative = np.nan_to_num([np.log(time / area), error / area])
    lower, upper = time * np.array(_survival_with_limits(hazard, relative, alpha)[2:])
    return found[["time"]].assign(mean=area, se=error, lower=lower, upper=upper)


def whole_curves(
    fit: SurvivalFit, exog: Any, alpha: float, strata: Any = None, offset: Any = None
) -> dict[str, pd.DataFrame]:
    """Return each row's survival over its stratum's follow-up, by a name that tells it apart."""
    table, follow_up = _table(fit, exog), fit.family.follow_up
    if not 0 < len(table) <= MOST_GROUPS:
        raise InputError(f"exog has {len(table)} rows; give from 1 to {MOST_GROUPS} to draw.")
    codes, offsets = _strata(fit, table, strata), _offsets(fit, table, offset)
    used, labels = {*fit.spec.column_names, *follow_up.strata_columns}, follow_up.strata
    differing = [name for name in table if name in used and table[name].nunique() > 1]
    curves = {}
    for place, code in enumerate(codes):
        baseline, row = fit.baseline.within(code), table.iloc[[place]]
        steps = baseline.time[:: math.ceil(baseline.time.size / _MOST_STEPS)]
        name = ", ".join(f"{key} = {_text(row[key].iloc[0])}" for key in differing)
        name = name if name and name not in curves else f"row {table.index[place]}"
        times, label = np.unique([0, *steps, *baseline.ends]), [labels[code]] if labels else None
        curves[name] = survival_function(fit, row, times, alpha, label, offsets[place])
    return curves


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
