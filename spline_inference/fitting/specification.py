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
from ..core.sample import NoRows, index_of
from ..formula.partitions import PartitionedRows
from ..formula.reader import column_of
from ..inference.cov_type import CovType
from ..inference.prediction import Reader
from ..selection.rule import SMITHS_POOL
from ..solve.problem import Problem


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

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"table": None}

    @property
    def nobs(self) -> int:
        return len(self.problem.sample) if self.problem.in_memory else self.problem.totals.nobs

    @property
    def index(self) -> pd.Index | None:
        return self.problem.sample.index if self.problem.in_memory else None

    def with_design(self, design: Design, start: Design) -> "Specification":
        if design is self.design:
            return self
        return replace(self, design=design, open_splines={}, searched=self.searched or start)

    def without_rows(self, reason: str) -> "Specification":
        problem = self.problem.with_rows(NoRows(reason), self.problem.totals)
        return replace(self, problem=problem, variables=None, table=None)

    def search_design(self, most: int = SMITHS_POOL, rows_each: int = 4) -> Design:
        """Return the design that a search starts from, placing knots if none were given."""
        design, terms = self.design, self.design.spline_terms
        # Chunks have their bounds, and get even knots without a look at x.
        blind = not self.open_splines or not (self.problem.in_memory or self.formula)
        inputs = {} if blind else self.problem.sample.inputs
        for name, term in terms.items():
            for spline in (own for own in term.splines if own.label in self.open_splines):
                (margin,) = spline.margins
                x, order = inputs.get(margin.key), margin.space.degree + 1
                # Terms share the rows, so each gets fewer knots.
                rows = rows_each * len(terms) * term.width
                distinct = self.nobs if x is None else count_distinct(x, rows * most + order)
                count = max(min((distinct - order) // rows, most), 0)
                with Faults() as faults:
                    options = replace(self.open_splines[spline.label], knots=count)
                    space = options.build(x, margin.axis, margin.key, faults)
                assert space is not None
                design = design.with_spline(name, spline, spline.with_spaces([space]))
        return design

    def points(self, exog: Any, derivative: Any, scope: Design) -> tuple[Points, pd.Index | None]:
        """Return the points that new data stand for; with no data, the rows fitted."""
        if exog is not None:
            return self.reader.read(exog, derivative, scope)
        sample, by = self.problem.sample, self.reader.variables_of(derivative, scope)
        if by and self.variables is not None:
            return self.reader.read(self.variables, derivative, scope)
        return Points(sample.inputs, len(sample), by), sample.index

    def by_row(self, given: Any, option: str) -> pd.DataFrame:
        """Return an option's values on the rows used: from a column, by label, or by position."""
        source = self.problem.source
        if isinstance(given, str) and isinstance(source, PartitionedRows):
            given = source.column(given, option).to_numpy()
        elif isinstance(given, str):
            if self.table is None:
                raise InputError(
                    f"{option} is {given!r}, but this model has no table; give values."
                )
            given = column_of(self.table, given, option).to_numpy()
        table, index, used = pd.DataFrame(given), self.index, getattr(source, "used", None)
        table = table.T if len(table) == 2 != self.nobs else table
        index = used.index[used] if isinstance(used, pd.Series) else index
        labelled = index_of(given) is not None and index is not None and table.index.is_unique
        if labelled and table.index.get_indexer(index).min() >= 0:
            table = table.loc[index]
        elif used is not None and len(table) == len(used):
            table = table[np.asarray(used)]
        if len(table) != self.nobs:
            raise InputError(
                f"{option} has shape {table.shape}; give one for each of {self.nobs} rows."
            )
        return table

    def cov_type(self, name: Any, keywords: Any, use_t: Any) -> CovType:
        return CovType.parse(name, keywords, use_t, self.nobs, self.by_row, self.design.penalised)
