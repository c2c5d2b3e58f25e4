"""A term in several variables: its products of marginal functions, and their prior.

A product's variance falls with its frequency in each variable, at rates that are fitted. A term
keeps only the products whose prior variance is not negligible, so its basis grows with its detail
and not as a power of the number of its variables.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..basis.points import Points
from ..basis.products import ProductTerm
from ..basis.terms import Term
from ..core.sample import Sample
from ..core.types import Array, BoolArray, IntArray
from .curves import BreakPoint, jumps_of
from .forms import CONSTANT, EVEN, Form
from .layouts import TermLevel
from .margins import Variable
from .partial import PartialFit
from .posterior import NormalEquations
from .priors import HALF_CAUCHY, THETA_LIMITS, Prior, minus_two_log
from .settings import SETTINGS
from .smoothness import Candidates

Breaks = tuple[BreakPoint, ...]
# In half waves, the frequency at which a variable's broad shape ends and its fine detail begins.
FINE_DETAIL = 3
# After the level, theta has these for each variable: what log(lam) gains where the product is
# constant in it, has one of its breaks, or is a line in it; its slope in log(frequency); and what
# that slope gains in the fine detail. Without a variance of the line's own, a kink would stand in
# for a symmetric bend. As in Matern's spectrum, the variance can fall slowly and then fast, which
# suits smooth hills, but never faster than a power, which would make the bands of slopes narrow.
_CONSTANT, _BREAK, _LINE, _POWER, _FINE_POWER = range(5)
# Their normal priors, and their limits.
_PRIOR_MEANS = np.array([-1.0, 1, 0, 3, 0])
_PRIOR_SDS = np.array([3.0, 3, 3, 2, 3])
_LIMITS = np.array([[-20, -20, -20, 1, 0], [20, 20, 20, 20, 20]])


def first_theta(count: int) -> Array:
    return np.concatenate([[-2.0], np.tile(_PRIOR_MEANS, count)])


def _features(variable: Variable, breaks: Breaks) -> Array:
    """Return the weight of each theta of a variable in log(lam), for each of its functions."""
    jumps, frequencies = len(jumps_of(breaks)), variable.frequencies
    table = np.zeros((1 + jumps + frequencies.size, _PRIOR_MEANS.size))
    table[0, _CONSTANT], table[1 : 1 + jumps, _BREAK] = 1, 1
    table[1 + jumps :, _LINE] = variable.is_smooth & (frequencies == 1)
    table[1 + jumps :, _POWER] = np.log(frequencies)
    table[1 + jumps :, _FINE_POWER] = np.log(np.maximum(frequencies / FINE_DETAIL, 1))
    return table


@dataclass(frozen=True, eq=False)
class Surface:
    """The layout of a term whose nodes are products, with a column of `numbers` for each.

    The first is the constant. A product's support is the set of variables that it varies with, as
    a binary number, and the term `holds` only some supports. Its `least` smoothest products are
    always there, for its tests. An interaction that the data admitted has its own prior `odds`.
    One that `is_whole` holds all the effect of two numbers.
    """

    term: Term
    variables: tuple[Variable, ...]
    holds: BoolArray
    least: int
    breaks: tuple[Breaks, ...]
    numbers: IntArray
    odds: float | None = None
    is_whole: bool = False
    rounds = False

    @classmethod
    def first(
        cls,
        term: Term,
        variables: Sequence[Variable],
        holds: BoolArray,
        least: int,
        odds: float | None = None,
    ) -> "Surface":
        none = np.zeros((len(variables), 0), dtype=int)
        return cls(term, tuple(variables), holds, least, ((),) * len(none), none, odds).having(none)

    @classmethod
    def pure(cls, term: Term, variables: Sequence[Variable], odds: float | None) -> "Surface":
        """Return the layout of an interaction that holds no simpler effect."""
        holds = np.arange(2 ** len(variables)) == 2 ** len(variables) - 1
        return cls.first(term, variables, holds, SETTINGS.screen_probes // 4, odds)

    def frequencies(self, place: int) -> Array:
        """Return the frequencies of one variable's functions: zero for the constant and breaks."""
        leading = np.zeros(1 + len(jumps_of(self.breaks[place])))
        return np.append(leading, self.variables[place].frequencies)

    @cached_property
    def features(self) -> list[Array]:
        return list(map(_features, self.variables, self.breaks))

    def _cheapest(self, costs: Sequence[Array], ceiling: float, most: int) -> IntArray:
        """Return the products whose functions' costs add up to the least, and to under a ceiling.

        Products of equal cost are kept or left out together.
        """
        numbers, totals = np.zeros((0, 1), dtype=int), np.zeros(1)
        for place, cost in enumerate(costs):
            earlier, latest = np.indices((totals.size, cost.size)).reshape(2, -1)
            numbers = np.vstack([numbers[:, earlier], latest])
            totals = totals[earlier] + cost[latest]
            # A support can be completed only if the term holds one that begins so.
            begun: Any = self.holds.reshape(-1, 2 ** (place + 1)).any(axis=0)
            totals = np.where(begun[_supports(numbers)], np.round(totals, 9), np.inf)
            to_come = sum(later.min() for later in costs[place + 1 :])
            limit = np.sort(totals)[most] if totals.size > most else np.inf
            kept = (totals < limit) & (totals + to_come < ceiling)
            numbers, totals = numbers[:, kept], totals[kept]
        return numbers

    @cached_property
    def _orders(self) -> list[Array]:
        """Each function's squared frequency. A break is no part of the order."""
        orders = [self.frequencies(place) ** 2 for place in range(len(self.variables))]
        return [np.append(0, np.where(order[1:], order[1:], np.inf)) for order in orders]

    def orders(self, numbers: IntArray) -> Array:
        """Return the sum of each product's squared frequencies."""
        return np.asarray(sum(order[k] for order, k in zip(self._orders, numbers, strict=True)))

    @cached_property
    def smoothest(self) -> IntArray:
        """The products that are always there, in order. A category may take more than `least`."""
        tied = np.prod([np.sum(order == 1) for order in self._orders])
        numbers = self._cheapest(self._orders, np.inf, max(self.least, tied))
        return numbers[:, np.argsort(self.orders(numbers), kind="stable")]

    def wanted(self, theta: Array, most: int) -> IntArray:
        """Return the products whose prior variance at this theta is not negligible."""
        costs = list(map(np.matmul, self.features, theta[1:].reshape(len(self.variables), -1)))
        ceiling = np.log(SETTINGS.bend_size**2 / (4 * SETTINGS.negligible)) - theta[0]
        return self._cheapest(costs, ceiling, most)

    def codes(self, numbers: IntArray) -> IntArray:
        return np.asarray(np.ravel_multi_index(tuple(numbers), tuple(map(len, self.features))))

    def having(self, numbers: IntArray) -> "Surface":
        """Return the layout of the constant, the smoothest products, and these."""
        codes = np.union1d([0], self.codes(np.hstack([self.smoothest, numbers])))
        shape = tuple(map(len, self.features))
        return replace(self, numbers=np.array(np.unravel_index(codes, shape)))

    def with_breaks(self, place: int, breaks: Iterable[BreakPoint]) -> "Surface":
        """Return the layout with other breaks in one variable, and only its smoothest products."""
        changed = (*self.breaks[:place], tuple(sorted(breaks)), *self.breaks[place + 1 :])
        return replace(self, breaks=changed).having(self.numbers[:, :0])

    def log_weights(self, numbers: IntArray) -> Array:
        tables = (table[k] for table, k in zip(self.features, numbers, strict=True))
        return np.column_stack([np.ones(numbers.shape[1]), *tables])

    @cached_property
    def fitted(self) -> ProductTerm:
        """The term of a fit, whose coefficients are the nodes."""
        bases = [
            variable.basis(max(k.max() - len(jumps_of(breaks)), 0), breaks)
            for variable, breaks, k in zip(self.variables, self.breaks, self.numbers, strict=True)
        ]
        keys = [variable.key for variable in self.variables]
        by = next((c for c in self.term.covariates if c.key not in keys), None)
        return ProductTerm.of(self.term.name, bases, self.numbers, by, self.term.predictor)

    @cached_property
    def is_tensor(self) -> bool:
        """Whether a fit states it in products of B-splines, of which a fine one has too many."""
        if not self.is_whole:
            return False
        first, second = self.fitted.margins
        return first.size * second.size <= 2 * SETTINGS.most_products

    @property
    def entries(self) -> int:
        return self.fitted.size

    def rows(self, sample: Sample, correlated: bool) -> Array:
        # A sparse table multiplies by rows, and would copy columns for each product.
        return np.ascontiguousarray(self.fitted.table(Points(sample.inputs, len(sample))))

    def masses(self, nodes: Array, sample: Sample) -> Array:
        """Return each product's sum over the rows, where any multiplier counts by its size."""
        signs = np.sign(nodes[:, : self.fitted.width].sum(axis=1))
        return np.asarray(sample.frequencies * signs @ nodes)


def _supports(numbers: IntArray) -> IntArray:
    return np.asarray(2 ** np.arange(len(numbers)) @ (numbers > 0))


class SurfaceColumns(NamedTuple):
    """Some `nodes` of a level, each less its mean over the rows."""

    level: TermLevel
    nodes: IntArray

    @classmethod
    def all_of(cls, level: TermLevel) -> "SurfaceColumns":
        return cls(level, np.arange(1, level.mass.size))

    @classmethod
    def smoothest(cls, level: TermLevel) -> "SurfaceColumns":
        """Return the products that are always there, from the smoothest on."""
        surface: Surface = level.layout
        nodes = surface.codes(surface.numbers).searchsorted(surface.codes(surface.smoothest))
        return cls(level, nodes)

    @property
    def _means(self) -> Array:
        return np.asarray(self.level.mass[self.nodes] / self.level.mass[0])

    def coefficients(self, space: Any, table: Array, banded: bool = False) -> Array:
        at_nodes = np.zeros((self.level.mass.size, table.shape[1]))
        at_nodes[0], at_nodes[self.nodes] = -self._means @ table, table
        return at_nodes

    @property
    def values(self) -> Array:
        return self.coefficients(None, np.eye(self.nodes.size))

    def centred(self, table: Array) -> Array:
        """Return ``table @ values``, without multiplying by all their zeros."""
        return np.asarray(table[:, self.nodes] - np.outer(table[:, 0], self._means))

    def equations(self, partial: PartialFit) -> NormalEquations:
        gram = self.centred(self.centred(partial.information).T)
        xty = self.centred(partial.scores[None])[0]
        return NormalEquations(gram, xty, partial.weights[self.nodes], partial.residual)

    def prior(self, information: float, theta: Array, most_variance: float = np.inf) -> Prior:
        """Return their prior, given a constant's information.

        The level's standard deviation is half-normal too, with this variance at unit scale.
        """
        surface: Surface = self.level.layout
        count, lam = len(surface.variables), information / SETTINGS.bend_size**2
        rates = np.zeros((2, theta.size))
        rates[0, 0] = 1 / (lam * most_variance)
        return Prior(
            np.full(self.nodes.size, np.log(lam)),
            surface.log_weights(surface.numbers[:, self.nodes]),
            theta,
            np.eye(theta.size)[0],
            HALF_CAUCHY,
            limits=np.column_stack([THETA_LIMITS, np.tile(_LIMITS, count)]),
            ceiling=np.log(lam) + 30,
            rates=rates,
            normal=np.column_stack([[0, 0], np.tile([_PRIOR_MEANS, _PRIOR_SDS**-2.0], count)]),
        )


def surface_form(
    level: TermLevel, partial: PartialFit, odds: float, response_variance: float, theta: Array
) -> Form:
    """Return the surface at its best theta, starting from this one, on any of the level's nodes."""
    surface: Surface = level.layout
    prior_score = minus_two_log(odds) + sum(
        point.prior_score for breaks in surface.breaks for point in breaks
    )
    most_variance = response_variance / level.multiplier**2 / partial.residual.scale
    columns = SurfaceColumns.all_of(level)
    prior = columns.prior(partial.weights[0], theta, most_variance)
    posterior = columns.equations(partial).optimise([prior], SETTINGS.score_tolerance)
    return Form(level, EVEN, posterior, prior_score, bends=columns)


def with_no_effect(form: Form, partial: PartialFit) -> Candidates:
    none = SurfaceColumns(form.level, np.zeros(0, dtype=int))
    posterior = none.equations(partial).solve([Prior.given(np.zeros(0))])
    return Candidates(
        {CONSTANT: Form(form.level, CONSTANT, posterior, 0.0, bends=none), EVEN: form}
    )


def lacking_edf(form: Form, numbers: IntArray) -> float:
    """Return about the edf that a form would spend on those of some products that it lacks."""
    surface: Surface = form.level.layout
    lacking = numbers[:, ~np.isin(surface.codes(numbers), surface.codes(surface.numbers))]
    log_lams = surface.log_weights(lacking) @ form.posterior.theta
    return float(special.expit(np.log(SETTINGS.bend_size**2) - log_lams).sum())
