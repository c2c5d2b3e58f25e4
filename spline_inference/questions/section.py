"""The fit along one variable, with every other input held."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from ..basis.design import Design
from ..basis.factors import NEW_LEVEL, Margin
from ..basis.functionals import chebyshev_nodes, grid, node_places
from ..basis.points import Points
from ..basis.products import ProductTerm
from ..basis.terms import Term
from ..core.axis import Axis
from ..core.checks import Faults, listing, show, suggest
from ..core.errors import AssumptionWarning, InputError, NotApplicableError, warn
from ..core.types import Array, Rows
from ..fitting.fit import Fit
from ..formula.raw_column import RawColumn
from ..formula.reader import FormulaReader, as_rows
from ..inference.answers import Answers
from ..inference.drift import PointFunctional
from ..inference.prediction import at_known, check_reach
from ..inference.uncertainty import Functional, Uncertainty


def variables(fit: Fit, *keys: str) -> set[str]:
    """Return the user's columns behind some inputs."""
    reader = fit.spec.reader
    return set(reader.variables(list(keys)) if isinstance(reader, FormulaReader) else keys)


def averages_out(term: Term, keys: list[str]) -> bool:
    """Whether a term is a pure interaction with a variable beyond these, over which it is zero."""
    return isinstance(term, ProductTerm) and term.is_pure and not set(term.variables) <= set(keys)


@dataclass(frozen=True, eq=False)
class Section:
    """The whole fit, or one `term` with its interactions, along the variable u of `margin`.

    `held` has the values of the other inputs. A term is left out if it needs any further input.
    """

    fit: Fit
    margin: Margin
    term: str | None
    held: dict[str, Array]
    post_selection: bool

    # Whether it is a difference, which is always on the scale of the link.
    is_relative = False

    @classmethod
    def of(cls, fit: Fit, term: str | None, given: Any, post_selection: bool) -> "Section":
        design = fit.estimate.design
        term = None if term is None else design.spline_term(term).name
        table, scope = one_row(fit, given), design
        if term is not None:
            keys = design.named(term)[0].keys
            keys += [key for key in design.keys if variables(fit, key) <= set(table)]
            scope = Design(
                tuple(t for t in design.with_interactions(term) if not averages_out(t, keys))
            )
        free = {
            candidate.key: candidate
            for candidate in scope.margins
            if not variables(fit, candidate.key) <= set(table)
        }
        if len(free) != 1:
            design.spline_term(term)  # This raises its own error if no one spline is meant.
            raise NotApplicableError(
                f"This question is about a curve in one variable, and here there are "
                f"{len(free)}; hold all but one of {listing(scope.keys)}, as in at={{'name': 1}}."
            )
        (margin,) = free.values()
        random_terms = () if term is None else design.random.terms
        for random in random_terms:
            if random.keys[1:] == [margin.key] and variables(fit, random.keys[0]) <= set(table):
                warn(
                    f"term= asks about the population's curve, which leaves out {random.name}; for "
                    "one group's curve, drop term= and hold any other variables in at.",
                    AssumptionWarning,
                )
        others = [key for key in scope.keys if key != margin.key]
        fixed = [key for key in others if key not in scope.groups]
        if tied := [key for key in fixed if variables(fit, key) & variables(fit, margin.key)]:
            raise NotApplicableError(
                f"{tied[0]} changes with {margin.key}, so the fit is no spline in that; pass term= "
                "to ask about one term, or use get_contrast."
            )
        held = {key: np.array([NEW_LEVEL]) for key in scope.groups}
        held |= held_inputs(fit, table, others)
        for dependent in (dependent for dependent in scope.terms if margin.key in dependent.keys):
            # One term alone is the curve that multiplies its column.
            plain = [c.key for c in dependent.covariates if c.coding is None and c.size == 1]
            if dependent.name == term and not isinstance(dependent, ProductTerm):
                held = {key: np.ones(1) for key in plain if key != margin.key} | held
            if lacking := sorted(set(dependent.keys) - {margin.key, *held}):
                raise InputError(
                    f"The curve in {margin.key} depends on {listing(lacking)}; say which is meant, "
                    f"as in at={{{min(variables(fit, *lacking))!r}: ...}}."
                )
        return cls(fit, margin, term, held, post_selection)

    @property
    def left_out(self) -> list[str]:
        """The inputs without which the curve has no level."""
        keys = [] if self.term else self.fit.estimate.design.keys
        return [key for key in keys if key != self.margin.key and key not in self.held]

    @cached_property
    def terms(self) -> list[Term]:
        """The terms that change along the curve."""
        design = self.fit.estimate.design
        scope = design.terms if self.term is None else design.with_interactions(self.term)
        known = [self.margin.key, *self.held]
        return [t for t in scope if self.margin.key in t.keys and not averages_out(t, known)]

    @property
    def margins(self) -> list[Margin]:
        return [
            margin
            for term in self.terms
            for margin in term.margins
            if margin.key == self.margin.key
        ]

    @property
    def degree(self) -> int:
        key = self.margin.key
        return max(
            sum(margin.space.degree for margin in term.margins if margin.key == key)
            + sum(covariate.key == key for covariate in term.covariates)
            for term in self.terms
        )

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return self.fit.uncertainty(self.post_selection)

    def rows(self, u: Array, derivative: int = 0, extrapolate: str = "extend") -> PointFunctional:
        inputs = {key: np.repeat(value, u.size, axis=0) for key, value in self.held.items()}
        key = self.margin.key
        points = Points(inputs | {key: u.ravel()}, u.size, (key,) * derivative, {}, extrapolate)
        return at_known(points, self.term)

    def rises(self, starts: Array, stops: Array, extrapolate: str = "extend") -> PointFunctional:
        """Return the functional for f(stop) - f(start)."""
        starts, stops = np.broadcast_arrays(starts, stops)
        both = self.rows(np.stack([starts, stops]), 0, extrapolate)

        def rows(design: Design) -> Rows:
            heights = both(design)
            return heights[starts.size :] - heights[: starts.size]

        ends = self.rows(stops, 0, extrapolate) - self.rows(starts, 0, extrapolate)
        return PointFunctional(rows, ends.evaluations)

    def values(self, u: Array) -> Array:
        return self.fit.estimate.values(self.rows(u)(self.fit.estimate.design))

    def answers(self, functional: Functional) -> Answers:
        return Answers.of(self.fit.estimate, self.uncertainty, functional)

    @cached_property
    def raw(self) -> RawColumn | None:
        """The column of which u is a monotone transform, if it is one."""
        raw = RawColumn.of(self.fit.spec.reader, self.margin)
        return None if raw is None or raw.inverse(np.zeros(0)) is None else raw

    @property
    def axis(self) -> Axis:
        return (self.raw or self.margin).axis

    def shown(self, u: Array) -> Array:
        """Return values of u in the user's column, as floats."""
        found = None if self.raw is None else self.raw.inverse(u)
        return u if found is None else np.where(np.isnan(u), np.nan, found)

    def place(self, given: Any, name: str, extrapolate: str = "extend") -> Array:
        """Return the u of one value of the user's column."""
        if isinstance(given, dict):
            raise InputError(f"{name} is {show(given)}; give one value of {self.margin.key}.")
        raw = RawColumn.of(self.fit.spec.reader, self.margin)
        x = (raw or self.margin).axis.to_floats(given, name)
        u = x if raw is None or x.size != 1 else raw.transformed(x)
        if u.size != 1 or not np.isfinite(u[0]):
            raise InputError(f"{name} is {show(given)}; give one value at which the curve exists.")
        check_reach([self.margin], {self.margin.key: u}, extrapolate)
        return u

    @cached_property
    def breaks(self) -> Array:
        """The ends of the curve, and the places between them where its pieces join."""
        low, high = self.margin.space.ends
        if self.raw is not None:
            low, high = np.clip(np.sort(self.raw.transformed(np.asarray(self.raw.ends))), low, high)
        joins = np.concatenate([margin.space.breaks for margin in self.margins])
        return np.union1d([low, high], joins[(joins > low) & (joins < high)])

    @cached_property
    def kinks(self) -> Array:
        """The breaks at which the curve or its slope may jump."""
        knots = (margin.space.knots[margin.space.continuity <= 0] for margin in self.margins)
        u = np.intersect1d(self.breaks, np.hstack([*knots]))
        if not (u.size and any(term.penalised and term.width > 1 for term in self.terms)):
            return u
        # The curves of all groups share their knots, but each has a kink at only some of them.
        estimate, both = self.fit.estimate, np.stack([self.before(u), u])
        sides = (estimate.values(self.rows(both, k)(estimate.design)) for k in (0, 1))
        jumps, bends = (np.abs(np.diff(values.reshape(2, -1), axis=0)[0]) for values in sides)
        return np.asarray(u[jumps + bends * np.ptp(self.breaks) > 1e6 * self.rounding])

    @cached_property
    def edges(self) -> Array:
        """The ends of the segments between the kinks."""
        return np.union1d(self.breaks[[0, -1]], self.kinks)

    def before(self, u: Array) -> Array:
        """Return places that give the limit from the left."""
        return np.asarray(u - np.maximum(1e-13 * np.ptp(self.breaks), np.abs(np.spacing(u))))

    @property
    def turns(self) -> Array:
        """What to add to u to walk along the curve: for a periodic one, three times round."""
        wraps = self.margin.space.periodic and self.raw is None
        return np.ptp(self.breaks) * np.array([-1, 0, 1]) if wraps else np.zeros(1)

    @cached_property
    def grid(self) -> Array:
        u = np.concatenate([grid(margin.space) for margin in self.margins])
        u = np.union1d(self.breaks[[0, -1]], u[(u > self.breaks[0]) & (u < self.breaks[-1])])
        return np.unique(self.turns[:, None] + u)

    @cached_property
    def _at_nodes(self) -> Array:
        return self.values(node_places(self.breaks, self.degree)).reshape(-1, self.degree + 1)

    @property
    def rounding(self) -> float:
        """The size below which two values of the curve are the same."""
        values = self._at_nodes[np.isfinite(self._at_nodes)]
        return float(1e-11 * np.ptp(values) + 1e-13 * np.abs(values).max()) if values.size else 0.0

    def roots(self, level: float = 0.0, derivative: int = 0) -> Array:
        """Return the u within the pieces at which the curve is at a level, or its slope zero."""
        powers = np.vander((chebyshev_nodes(self.degree) + 1) / 2)
        table = np.linalg.solve(powers, np.nan_to_num(self._at_nodes - level).T)
        table[np.abs(table) <= self.rounding] = 0
        # Each piece is given length one. One that is zero throughout, or unknown, has no root.
        pieces = PPoly(table, np.arange(self.breaks.size)).derivative(derivative)
        pieces.c[-1, ~pieces.c.any(axis=0)] = 1
        found = pieces.roots(discontinuity=False, extrapolate=False)
        return np.interp(found, pieces.x, self.breaks)


def one_row(fit: Fit, given: Any, option: str = "at") -> Any:
    if given is None:
        return {}
    table, known = as_rows(given), fit.spec.column_names
    if table is None or len(table) != 1:
        raise InputError(
            f"{option} is {show(given)}; give one value for each name, as in {{'z': 1}}."
        )
    if isinstance(given, dict):
        with Faults() as faults:
            for name in table:
                faults.require(name in known, f"{option} names {name!r}. {suggest(name, known)}")
    return table


def held_inputs(fit: Fit, table: Any, keys: list[str]) -> dict[str, Array]:
    """Return the values of the inputs `keys`, as far as one row gives them."""
    reader, scope = fit.spec.reader, fit.estimate.design
    keys = [key for key in keys if variables(fit, key) <= set(table)]
    if not keys or not isinstance(reader, FormulaReader):
        return {}
    held = reader.read_inputs(table, keys)
    check_reach([margin for margin in scope.margins if margin.key in held], held, "extend")
    if lacking := [key for key, values in held.items() if np.isnan(values).any()]:
        raise InputError(f"{lacking[0]} is missing in at; give it a value.")
    return held
