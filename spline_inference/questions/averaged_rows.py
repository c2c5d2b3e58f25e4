"""The rows over which a marginal effect is averaged."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..basis.points import Points
from ..core.counted import counted_quantile
from ..core.sample import missing_key, observed
from ..core.types import Array
from ..fitting.fit import Fit
from ..formula.reader import FormulaReader


class AveragedRows:
    """New rows, or those fitted: as they are, or with each number at its mean or median.

    A fitted row keeps its `offset`, and stands for `counts` observations.
    """

    def __init__(self, fit: Fit, at: Any) -> None:
        self.spec, self.design, self.at = fit.spec, fit.estimate.design, at
        self.fitted = isinstance(at, str)
        self.offset = fit.spec.observed.offset if self.fitted else 0.0
        self.counts = fit.observation_counts if self.fitted else 1.0

    @property
    def categories(self) -> list[str]:
        """The inputs that have levels, but for the groups of random effects."""
        return [key for key in self.design.fixed_keys if self.spec.levels(key)]

    @property
    def numbers(self) -> list[str]:
        """The user's columns that enter as numbers."""
        reader, keys = self.spec.reader, self.design.keys
        return reader.variables(keys, numeric=True) if isinstance(reader, FormulaReader) else keys

    def points(self, derivative: Any) -> Points:
        spec = self.spec
        if not self.fitted:
            return spec.points(self.at, derivative, self.design)[0]
        inputs, table = self._inputs, self._table
        if table is not None and isinstance(spec.reader, FormulaReader):
            return spec.reader.read(table, derivative, self.design, inputs)[0]
        return replace(spec.points(None, derivative, self.design)[0], inputs=inputs)

    def at_level(self, key: str, code: int) -> Points:
        """Return the points with a category at one level, in every input that its column makes."""
        points, category = self._undifferentiated, self.spec.inputs[key]
        moved = {key: np.array([float(code)])}
        if category.expression.bare:
            names = category.expression.variables
            row = {names[0]: pd.Series([self.spec.levels(key)[code]])}
            for other in self.design.fixed_keys:
                expression = self.spec.inputs[other].expression
                if other != key and expression.variables == names and expression.rowwise:
                    moved[other] = self.spec.inputs[other].read(row, 1)
        repeated = {name: np.repeat(row, points.count, axis=0) for name, row in moved.items()}
        marks = set(map(missing_key, moved))
        others = {name: values for name, values in points.inputs.items() if name not in marks}
        return replace(points, inputs=others | repeated)

    @cached_property
    def _undifferentiated(self) -> Points:
        return self.points(0)

    def _centre(self, values: Array, has_it: Any = 1.0) -> Array:
        """Return the mean or the median of each column over the rows that have it, in every row."""
        counts = self.counts * has_it * np.isfinite(values.reshape(len(values), -1)).all(axis=1)
        shape, values, counts = values.shape, values[counts > 0], counts[counts > 0]
        if self.at == "mean":
            centre = np.average(values, axis=0, weights=counts)
        else:
            centre = np.apply_along_axis(counted_quantile, 0, values, counts, 0.5)
        return np.broadcast_to(centre, shape)

    @cached_property
    def _transformed(self) -> list[str]:
        """The numeric columns that appear inside functions."""
        reader = self.spec.reader
        units = reader.units if isinstance(reader, FormulaReader) else {}
        return [name for name in self.numbers if name in units]

    @cached_property
    def _table(self) -> pd.DataFrame | None:
        """The user's columns on the fitted rows, if a function of them must be evaluated again."""
        table = self.spec.fitted_variables()
        if table is None or self.at == "overall":
            return table
        centres = {name: self._centre(table[name].to_numpy(float)) for name in self._transformed}
        return table.assign(**centres)

    @cached_property
    def _inputs(self) -> dict[str, Array]:
        """The inputs on the fitted rows. A function of columns is taken of their centres."""
        inputs = dict(self.spec.problem.sample.inputs)
        if self.at == "overall":
            return inputs
        for key in self.design.fixed_keys:
            values, is_category = inputs[key], bool(self.spec.levels(key))
            if self._table is not None and self._follows_centres(key):
                columns = dict(self._table.items())
                inputs[key] = self.spec.inputs[key].read(columns, len(values), unseen_missing=True)
                if is_category and np.isnan(inputs[key]).any():
                    inputs[key] = values  # The centre is in no level that was fitted.
            elif not is_category:
                inputs[key] = self._centre(values, observed(inputs, [key]))
        return inputs

    def _follows_centres(self, key: str) -> bool:
        """Whether an input is a function of columns that are at their centres."""
        expression = self.spec.inputs[key].expression
        names = set(expression.variables)
        is_function = bool(names) and expression.rowwise and not expression.bare
        return is_function and names <= set(self._transformed)
