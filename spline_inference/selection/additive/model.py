"""Spans and priors on the tables of one pass: the whole model, and one term given the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...core.errors import InputError
from ...core.limits import MAX_COEFFICIENTS
from ...core.types import Array, Rows, dense
from ...solve.cells import EXACT
from ...solve.cone import Face, nearest_face
from ...solve.mixed import Levels, Prior, Solution, System
from .settings import SETTINGS
from .spans import CurveSpan, Site, Span
from .tables import Tables


class Part(NamedTuple):
    """A span, the priors of its columns in turn, and the `price` of its form in the score.

    `misshapen` is what any shape that it must have costs an evenly smooth curve.
    """

    span: Any
    priors: tuple[Prior, ...]
    price: float = 0.0
    misshapen: float = 0.0

    @property
    def site(self) -> Site:
        span: Span | CurveSpan = self.span
        return span.site

    @property
    def size(self) -> int:
        return sum(own.size for own in self.priors)

    def off(self) -> "Part":
        return self._replace(priors=tuple(replace(own, on=False) for own in self.priors), price=0)


@dataclass(frozen=True, eq=False)
class Alone:
    """The nodes of one site, with the rest of the model integrated out.

    Their products are `gram`, less R R' for each R of `taken`. `rest` is the system with no column.
    """

    gram: Any
    taken: list[Any]
    pulls: Array
    rest: System

    def times(self, columns: Array) -> Array:
        return np.asarray(self.gram @ columns - sum(own @ (own.T @ columns) for own in self.taken))

    def scores(self, curve: Array, site: Site) -> Array:
        """Return the whitened residual from a curve, at each node that has rows."""
        pulls, present = self.pulls - self.times(curve), site.mass > 0
        return np.asarray(pulls[present] / np.sqrt(self.gram.diagonal()[present]))

    def system(self, columns: Array) -> System:
        products = columns.T @ (self.gram @ columns)
        halves = (own.T @ columns for own in self.taken)
        gram, pulls = products - sum(own.T @ own for own in halves), self.pulls @ columns
        return replace(self.rest, gram=gram, pulls=pulls, sizes=products.diagonal())


@dataclass(frozen=True, eq=False)
class Additive:
    """The first part has the ordinary terms. `known` keeps the products of spans.

    The test of a smooth may use no more than `most_probes` functions.
    """

    tables: Tables
    parts: tuple[Part, ...]
    scales: tuple[float, float]
    most_probes: float = np.inf
    known: dict[Any, Any] = field(default_factory=dict)

    def on(self, tables: Tables) -> "Additive":
        return replace(self, tables=tables, known={})

    def with_part(self, number: int, part: Part) -> "Additive":
        parts = (*self.parts[:number], part, *self.parts[number + 1 :])
        gone = self.parts[number].span
        known = {key: own for key, own in self.known.items() if gone not in key}
        return replace(self, parts=parts, known=known)

    def _table(self, layout: int, site: Site) -> Any:
        table = self.tables.between(layout, site.layout)
        return table if site.own.step == 1 else table[:, site.own]

    def _products(self, layout: int, span: Any) -> Array:
        """Return those of a layout's nodes with a span's columns."""
        if (layout, span) not in self.known:
            self.known[layout, span] = dense(self._table(layout, span.site) @ span.columns)
        return np.asarray(self.known[layout, span])

    def _gram(self, first: Any, second: Any) -> Array:
        if (second, first) in self.known:
            return np.asarray(self.known[second, first].T)
        if (first, second) not in self.known:
            products = self._products(first.site.layout, second)[first.site.own]
            self.known[first, second] = first.columns.T @ products
        return np.asarray(self.known[first, second])

    @cached_property
    def eliminated(self) -> list[int]:
        """The numbers of the random effects with the most groups, if no two groups meet."""
        terms = {at: own.site.term for at, own in enumerate(self.parts) if own.site.term.is_random}
        key = max(terms.values(), key=lambda own: own.size).keys[0] if terms else None
        numbers = [at for at, term in terms.items() if term.keys[0] == key]
        for layout in (self.parts[at].site.layout for at in numbers):
            table = self.tables.between(layout, layout)
            if table.count_nonzero() > np.count_nonzero(table.diagonal()):
                return []
        return numbers

    @cached_property
    def order(self) -> list[int]:
        """The parts as the system has them."""
        return [at for at in range(len(self.parts)) if at not in self.eliminated] + self.eliminated

    @cached_property
    def slices(self) -> dict[int, slice]:
        stops = accumulate((self.parts[at].size for at in self.order), initial=0)
        return {at: slice(*ends) for at, ends in zip(self.order, pairwise(stops), strict=True)}

    @property
    def _spans(self) -> list[Any]:
        return [own.span for at, own in enumerate(self.parts) if at not in self.eliminated]

    @property
    def priors(self) -> list[Prior]:
        return [own for at in self.order for own in self.parts[at].priors]

    def _with_nodes(self, layout: int) -> Array:
        return np.hstack([self._products(layout, own) for own in self._spans])

    def _too_large(self, size: int) -> str:
        beside, remedy = "", "use fewer terms, or fewer levels in by"
        if self.eliminated:
            beside = " beside the groups of one random effect"
        elif any(part.site.term.is_random for part in self.parts):
            # Only a correlation across its groups keeps a random effect from being eliminated.
            remedy += ", or give Correlated the groups of the random effect"
        return (
            f"The model has {size:,} coefficients{beside}, and the limit is {MAX_COEFFICIENTS:,}; "
            f"{remedy}."
        )

    @cached_property
    def system(self) -> System:
        spans, tables, levels = self._spans, self.tables, None
        if (size := sum(own.columns.shape[1] for own in spans)) > MAX_COEFFICIENTS:
            raise InputError(self._too_large(size))
        gram = np.block([[self._gram(first, second) for second in spans] for first in spans])
        pulls = [own.columns.T @ tables.pulls[own.site.layout][own.site.own] for own in spans]
        sizes = gram.diagonal()
        if layouts := [self.parts[at].site.layout for at in self.eliminated]:
            blocks = np.array([[tables.between(j, k).diagonal() for k in layouts] for j in layouts])
            products = np.vstack([self._with_nodes(own) for own in layouts])
            levels = Levels(blocks.T, products, np.concatenate([tables.pulls[j] for j in layouts]))
            sizes = np.append(sizes, np.einsum("iik->ik", blocks))
        free = self.parts[0].size + sum(np.isneginf(own.offset).sum() for own in self.priors)
        free += SETTINGS.spared_df * any(own.site.term.splines for own in self.parts)
        df = max(tables.totals.nobs - free, 1)
        floor = EXACT * tables.totals.centered_tss + tables.totals.floor
        return System(
            gram, np.concatenate(pulls), tables.total, sizes, df, floor, self.scales, levels
        )

    @cached_property
    def solution(self) -> Solution:
        return self.system.solve(self.priors)

    def with_priors(self, priors: Sequence[Prior]) -> "Additive":
        """Return the model with other priors, given in the system's order."""
        given, parts = iter(priors), list(self.parts)
        for at in self.order:
            parts[at] = parts[at]._replace(priors=tuple(next(given) for _ in parts[at].priors))
        other = replace(self, parts=tuple(parts))
        vars(other)["system"] = self.system
        return other

    def optimised(self, tolerance: float) -> "Additive":
        solution = self.system.optimise(self.priors, tolerance)
        other = self.with_priors(solution.priors)
        vars(other)["solution"] = solution
        return other

    def without(self, numbers: Sequence[int]) -> Solution:
        parts = (self.parts[at].off() if at in numbers else self.parts[at] for at in self.order)
        return self.system.solve([prior for own in parts for prior in own.priors])

    def alone(self, number: int, also: Sequence[int] = ()) -> Alone:
        """Return what is left for a part to explain, if `also` some others were absent."""
        site, rest = self.parts[number].site, self.without([number, *also])
        products, size = self._with_nodes(site.layout)[site.own], len(rest.root)
        pulls = self.tables.pulls[site.layout][site.own] - products @ rest.coefficients[:size]
        taken = []
        if self.eliminated:
            tables = (self._table(self.parts[at].site.layout, site) for at in self.eliminated)
            with_levels = sparse.vstack(list(map(Rows, tables))).T
            taken.append(Rows(with_levels @ rest.level_root))
            pulls = pulls - with_levels @ rest.coefficients[size:]
            products = products - taken[0] @ rest.taken
        # Columns that are off take nothing.
        taken.insert(0, products @ rest.root[:, rest.freedom[:size] > 1e-9])
        gram = self._table(site.layout, site)
        empty = replace(self.system, total=rest.deviance, levels=None)
        return Alone(gram if site.own.step == 1 else gram[site.own], taken, pulls, empty)

    @cached_property
    def face(self) -> Face:
        """Where the fit meets the cone of the terms' shapes."""
        found, values, roots = self.solution, [np.zeros(0)], [self.solution.root[:0]]
        for at, part in enumerate(self.parts):
            if part.site.shape and any(own.on for own in part.priors):
                values.append(part.span.sides @ found.coefficients[self.slices[at]])
                roots.append(part.span.sides @ found.root[self.slices[at]])
        return nearest_face(np.concatenate(values), np.vstack(roots))

    @cached_property
    def fitted(self) -> Array:
        """The coefficients, under any shapes."""
        found = self.solution
        return found.coefficients + (found.roots[0] @ self.face.step if self.face.cost else 0)

    @cached_property
    def freedom(self) -> Array:
        """The degrees of freedom of each coefficient, less those that a shape holds."""
        found, held = self.solution, self.face.held
        if not held.size:
            return found.freedom
        # The hat matrix loses R Q Q' R' X'X, where X'X R is the inverse of R' less lam R.
        moves = found.roots[0] @ held
        pulls = np.zeros(moves.shape)
        pulls[: len(held)] = linalg.solve_triangular(found.root, held, trans="T")
        return np.asarray(found.freedom - np.sum(moves * (pulls - found.lams[:, None] * moves), 1))

    def edf(self, number: int) -> float:
        return max(float(self.freedom[self.slices[number]].sum()), 0.0)

    def coefficients(self, number: int) -> Array:
        return np.asarray(self.fitted[self.slices[number]])

    def of_layout(self, layout: int) -> Iterator[int]:
        return (at for at, own in enumerate(self.parts) if own.site.layout == layout)
