"""The curves or lines of the groups of a random effect, and the mean curve that they lie round."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...basis.design import Design
from ...basis.points import Points
from ...basis.terms import Term
from ...core.checks import generator
from ...core.types import Array, Rows, identity
from ...fitting.fit import Fit

_GRID = 81
_MOST_GROUPS = 200
_AVERAGED_ROWS = 1_000


@dataclass(frozen=True, eq=False)
class SubjectCurves:
    """A random term of a group and a number, on a grid `x` of that number."""

    fit: Fit
    term: Term
    x: Array

    @classmethod
    def of(cls, fit: Fit, term: Term) -> "SubjectCurves | None":
        """Return None if a group has one effect, or the range of x is not known."""
        if term.size == term.factors[0].size or (extent := fit.extent(term.keys[1])) is None:
            return None
        return cls(fit, term, np.linspace(extent.ends[0], extent.ends[1], _GRID))

    def mean(self, design: Design) -> Rows:
        """Return the rows of the population's curve, averaged over the other variables.

        Without the data, the terms in those variables are left out.
        """
        fit, key = self.fit, self.term.keys[1]
        if not fit.problem.in_memory:
            return design.known_rows(Points.along(key, self.x))
        sample = fit.problem.sample
        chosen = generator(None).permutation(len(sample))[:_AVERAGED_ROWS]
        rows, x = np.tile(chosen, self.x.size), np.repeat(self.x, chosen.size)
        inputs = {name: sample.inputs[name][rows] for name in fit.estimate.design.fixed_keys}
        inputs |= {key: x} | self._transforms(x)
        counts = np.broadcast_to(fit.observation_counts, len(sample))[chosen]
        averages = sparse.kron(identity(self.x.size), counts[None] / counts.sum())
        return Rows(averages @ design.known_rows(Points(inputs, x.size)))

    def _transforms(self, x: Array) -> dict[str, Array]:
        """Return the other inputs that are functions of x alone, such as its logarithm."""
        inputs, key = self.fit.spec.inputs, self.term.keys[1]
        column = inputs[key].expression
        if not column.bare:
            return {}
        table = {column.variables[0]: inputs[key].axis.restore(x)}
        return {
            name: other.read(table, x.size, unseen_missing=True)
            for name, other in inputs.items()
            if name != key and other.expression.variables == column.variables
            if other.expression.rowwise
        }

    def deviations(self) -> Array:
        """Return a row for each group that is drawn. It is NaN beyond that group's own data."""
        groups, key = self.term.factors[0].size, self.term.keys[1]
        effects = self.fit.params[self.fit.estimate.design.slices[self.term.name]]
        drawn = generator(None).permutation(groups)[:_MOST_GROUPS]
        functions = self.term.covariates[-1].columns(self.x)
        curves = (functions @ effects.reshape(-1, groups)[:, drawn]).T
        if not self.fit.problem.in_memory:
            return curves
        inputs = self.fit.problem.sample.inputs
        group = inputs[self.term.keys[0]].astype(np.intp)
        half_step = (self.x[1] - self.x[0]) / 2
        first, last = np.full(groups, np.inf), np.full(groups, -np.inf)
        np.minimum.at(first, group, inputs[key] - half_step)
        np.maximum.at(last, group, inputs[key] + half_step)
        inside = (self.x >= first[drawn, None]) & (self.x <= last[drawn, None])
        return np.where(inside, curves, np.nan)
