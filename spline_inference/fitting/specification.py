"""All that a model knows before it is fitted, whatever its rows came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..basis.placement import SpaceOptions, count_distinct
from ..basis.points import Points
from ..core.checks import Faults
from ..core.errors import InputError
from ..core.frames import as_pandas, has_rows, in_step, index_of, is_unlabelled, matched
from ..core.sample import NoRows, Sample
from ..core.types import Array
from ..formula.partitions import PartitionedRows
from ..formula.reader import FormulaReader, Input, column_of
from ..inference.cov_type import CovType
from ..inference.links import Link
from ..inference.prediction import Reader
from ..noise.fitted import NoisyRows
from ..noise.model import NoiseModel
from ..noise.rounds import fixed_noise
from ..selection.mixed import Marginal
from ..selection.rule import SMITHS_POOL
from ..solve.problem import Problem


def baseline_at(design: Design, rows: Sample) -> Array:
    """Return, at some rows, the fixed curve that takes a spline through the points `through`."""
    return np.asarray(design.rows_at(rows.inputs, len(rows)) @ design.baseline)


@dataclass(frozen=True, eq=False)
class Specification:
    """A design, its problem, and the reader of new data. `labelled` results are pandas objects."""

    model_name: str
    response: str
    design: Design
    problem: Problem
    reader: Reader
    labelled: bool
    call: str = ""
    formula: str | None = None
    # By label, the options of each spline that was given no knots: a search places its own.
    open_splines: Mapping[str, SpaceOptions] = field(default_factory=dict)
    # The design that a search started from, where `design` is what it chose.
    searched: Design | None = None
    # The variables on the rows used, kept only if a function of them may need differentiating.
    variables: pd.DataFrame | None = None
    # The user's whole table, for options that name a column. A pickle leaves it behind.
    table: pd.DataFrame | None = None
    # On that table's rows, the inputs that depend on other rows or on the caller's arrays.
    not_in_table: Mapping[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    # The noise that was asked for, in a model that has the option, and the rows that a fit made.
    noise: NoiseModel | None = None
    noisy: NoisyRows | None = None
    link: Link = field(default_factory=Link)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"table": None, "not_in_table": {}}

    @property
    def nobs(self) -> int:
        return self.problem.count

    @property
    def index(self) -> pd.Index | None:
        return self.problem.index

    @property
    def column_names(self) -> list[str]:
        """The columns that the model reads, or did before a search dropped them."""
        reader = self.reader
        names = reader.variables(list(reader.inputs)) if isinstance(reader, FormulaReader) else None
        return self.design.keys if names is None else names

    @property
    def inputs(self) -> Mapping[str, Input]:
        """The inputs of a formula, by key. A model of arrays has none."""
        return self.reader.inputs if isinstance(self.reader, FormulaReader) else {}

    @property
    def columns_by_key(self) -> dict[str, list[str]]:
        """The user's columns behind each input."""
        inputs = self.inputs.items()
        return {key: [key] for key in self.design.keys} | {
            key: variable.expression.variables or [key] for key, variable in inputs
        }

    def levels(self, key: str) -> tuple[Any, ...]:
        """Return the levels of a category. Any other input has none."""
        return (self.inputs[key].levels or ()) if key in self.inputs else ()

    def level_labels(self, key: str) -> list[str]:
        """Return the levels as text. A level 2.0, as a file's numbers are read, prints as 2."""
        return [
            str(level).removesuffix(".0") if isinstance(level, float | np.floating) else str(level)
            for level in self.levels(key)
        ]

    @property
    def takes_noise(self) -> bool:
        return self.noise is not None

    @property
    def observed(self) -> Sample:
        """The rows with y as it was given. The problem's rows have had `baseline_at` taken off."""
        sample = self.problem.observations
        if not np.any(self.design.baseline):
            return sample
        return self.problem.loss.shifted(sample, -baseline_at(self.design, sample))

    @property
    def working(self) -> Problem:
        """The rows to fit: whitened and reweighted, if a model of the noise was estimated."""
        return self.problem if self.noisy is None else self.noisy.working

    def with_noise(self, noise: Any) -> "Specification":
        return replace(self, noise=NoiseModel.parse(noise, self.design, self.problem, self.by_row))

    def under_noise(self, design: Design) -> Problem:
        """Return the working rows, with any noise or random effects estimated at a design."""
        if self.design.groups:
            return Marginal.of(self.problem, design, self.design.random).problem
        if self.noise:
            return fixed_noise(self.noise, self.problem, design).working
        return self.problem.with_dispersion(design)

    def with_design(self, design: Design, start: Design) -> "Specification":
        if design is self.design:
            return self
        return replace(self, design=design, open_splines={}, searched=self.searched or start)

    def without_rows(self, reason: str) -> "Specification":
        problem = self.problem.with_rows(NoRows(reason), self.working.totals)
        spec = replace(self, problem=problem, noise=self.noise and NoiseModel(), noisy=None)
        return replace(spec, variables=None, table=None, not_in_table={})

    def search_design(self, most: int = SMITHS_POOL, rows_each: int = 4) -> Design:
        """Return the design that a search starts from, placing knots if none were given."""
        design, terms = self.design.fixed, self.design.spline_terms
        most = int(min(most, max(self.problem.most_functions, 1)))
        # Chunks have their bounds, and get even knots without a look at x.
        needs_x = self.open_splines and (self.problem.in_memory or self.formula)
        inputs = self.problem.sample.inputs if needs_x else {}
        for name, term in terms.items():
            for spline in (factor for factor in term.splines if factor.label in self.open_splines):
                (margin,) = spline.margins
                x, order = inputs.get(margin.key), margin.space.degree + 1
                # Terms share the rows, so each gets fewer knots.
                rows_per_knot = rows_each * len(terms) * term.width
                if x is None:
                    distinct = self.nobs
                else:
                    distinct = count_distinct(margin.space.folded(x), rows_per_knot * most + order)
                count = max(min((distinct - order) // rows_per_knot, most), 0)
                if not count:
                    # A few doses or visits can still have knots, if each has its replicates.
                    replicates = self.nobs - distinct
                    count = max(min(distinct - order, replicates // rows_per_knot, most), 0)
                with Faults() as faults:
                    options = replace(self.open_splines[spline.label], knots=count)
                    space = options.build(x, margin.axis, margin.key, faults)
                assert space is not None
                space = replace(space, reach=margin.space.reach)
                design = design.with_spline(name, spline, spline.with_spaces([space]))
        return design

    def fitted_variables(self) -> pd.DataFrame | None:
        """Return `variables`. For rows in partitions they take a pass."""
        in_parts = isinstance(self.problem.source, PartitionedRows)
        if in_parts and isinstance(self.reader, FormulaReader) and self.reader.ranges:
            return self.by_row(self.column_names, "The formula")
        return self.variables

    def points(self, exog: Any, derivative: Any, scope: Design) -> tuple[Points, pd.Index | None]:
        """Return the points that new data stand for; with no data, the rows fitted."""
        reader = self.reader
        if exog is None:
            sample, by = self.problem.observations, reader.variables_of(derivative, scope)
            variables = self.fitted_variables() if by else None
            if variables is not None and isinstance(reader, FormulaReader):
                return reader.read(variables, derivative, scope, sample.inputs)
            return Points(sample.inputs, len(sample), by), sample.index
        if self.not_in_table and isinstance(reader, FormulaReader) and self._is_table(exog):
            # New data come first, so an input is known only if they lack a variable of it.
            given = set(map(str, as_pandas(exog)))
            expressions = {key: reader.inputs[key].expression for key in self.not_in_table}
            stale = [
                key
                for key, code in expressions.items()
                if not (code.rowwise and given >= set(code.variables))
            ]
            return reader.read(
                exog, derivative, scope, {key: self.not_in_table[key] for key in stale}
            )
        return reader.read(exog, derivative, scope)

    def _is_table(self, exog: Any) -> bool:
        """Whether new data are the very rows of the fitted table, with nothing changed."""
        if self.table is None or not isinstance(exog := as_pandas(exog), pd.DataFrame):
            return False
        shared = [name for name in exog if name in self.table]
        return bool(shared) and exog[shared].equals(self.table[shared])

    def _column(self, name: str, option: str) -> Any:
        if isinstance(self.problem.source, PartitionedRows):
            return self.problem.source.column(name, option).array
        if self.table is None:
            raise InputError(f"{option} is {name!r}, but this model has no table; give values.")
        return column_of(self.table, name, option).array

    def by_row(self, given: Any, option: str) -> pd.DataFrame:
        """Return an option's values on the rows used: from a column, by label, or by position."""
        source, index = self.problem.source, self.index
        used = getattr(source, "used", None)
        if isinstance(given, str):
            given = self._column(given, option)
        elif (
            isinstance(given, list | tuple)
            and len(given) < self.nobs
            and all(isinstance(item, str) for item in given)
        ):
            given = {name: self._column(name, option) for name in given}
        if self.table is not None:
            given = in_step(given, self.table.index)
        labelled, table = index_of(given) is not None, pd.DataFrame(as_pandas(given))
        if len(table) == 2 and self.nobs != 2:  # A pair of arrays, as for two-way clusters.
            table = table.T
        if isinstance(used, pd.Series):
            index = used.index[used]
        if used is not None and len(table) == len(used):
            # The values cover the unused rows too. Unless labels can match them, positions do.
            used_rows = table[np.asarray(used)]
            if not (labelled and index is not None and has_rows(table, index)):
                table = used_rows
                labelled = labelled and not is_unlabelled(index_of(given))
        if labelled and index is not None:
            table = pd.DataFrame(matched(table, index, slice(None), option))
        if len(table) != self.nobs:
            raise InputError(
                f"{option} has shape {table.shape}; give one for each of {self.nobs} rows."
            )
        return table

    def cov_type(self, name: Any, keywords: Any, use_t: Any, penalised: bool = False) -> CovType:
        """Read the covariance options. `penalised` says that the fit will add penalised terms."""
        penalised = penalised or self.design.penalised
        generalised = not self.problem.linear
        found = CovType.parse(name, keywords, use_t, self.nobs, self.by_row, penalised, generalised)
        if self.problem.loss.is_hazard:
            found = found.for_hazards()
        is_hac = found.lag_weights is not None
        if is_hac and generalised and self.problem.totals.nobs != self.nobs:
            raise InputError(
                "HAC needs each observation in time; repeat the rows in place of freq_weights."
            )
        return found
