"""One form of one curve, and its score."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.types import Array
from ...solve.cone import Face, nearest_face
from ...solve.mixed import Prior, Solution
from ..auto.places import Feature
from ..auto.settings import SETTINGS as AUTO
from .model import Part
from .settings import SETTINGS
from .spans import CurveSpan, Site, Wiggles
from .tables import Rounded

# Where theta starts: a column nearly free, and a curve of about eight degrees of freedom.
_FREE, SUPPLE = -3.0, -7.0


def span_at(site: Site, layout: Rounded, marks: Array, order: int) -> CurveSpan:
    """Return the curve whose knots lie at some shares of the way along the grid."""
    (margin,), grid = site.term.margins, layout.grid
    space, smoothing = margin.space, site.term.splines[0].smoothing
    if smoothing and smoothing.grows:
        knots = grid.knots_near(np.interp(marks, grid.measure, np.arange(grid.x.size)))
        knots = np.union1d(space.bounds, knots[(knots > grid.x[0]) & (knots < grid.x[-1])])
        if space.periodic and knots.size < 5:
            knots = np.linspace(*space.bounds, 5)
        space = replace(space, breaks=knots, continuity=np.full(knots.size - 2, 2))
    return CurveSpan(site, layout, Wiggles.of(space, order, layout.x, site.mass))


def even_priors(span: CurveSpan, level: float = SUPPLE) -> tuple[Prior, ...]:
    own = span.wiggles
    wiggles = replace(Prior.even(own.places.size, level), on=span.present.x.size > own.order)
    single = Prior.even(1, _FREE)
    return (*[single] * own.polynomials, wiggles, *[single] * len(span.jumps))


def first_curve(site: Site, layout: Rounded) -> Part:
    span = span_at(site, layout, np.linspace(0, 1, SETTINGS.intervals + 1), 2)
    return Part(span, even_priors(span))


@dataclass(frozen=True, eq=False)
class Trial:
    """A curve at the best theta, which act at the `corners`. `extra` adds to its price."""

    span: CurveSpan
    solution: Solution
    marks: Array
    corners: Array
    extra: float = 0.0

    @property
    def stiffness(self) -> Prior:
        return self.solution.priors[self.span.wiggles.polynomials]

    @property
    def price(self) -> float:
        bends = self.stiffness.on or self.span.wiggles.order > 2
        return SETTINGS.curve_price * bends + self.extra + self.break_price

    @property
    def break_price(self) -> float:
        places = sum(own.feature.rarity + AUTO.feature_price for own in self.span.breaks)
        return places + sum(SETTINGS.break_prices[k] for _, k in self.span.jumps)

    @cached_property
    def score(self) -> float:
        """-2 log of the evidence, rounded so that no choice rests on the units."""
        found = self.solution
        return round(found.objective + found.occam + self.price + self.misshapen, 5)

    @cached_property
    def face(self) -> Face:
        found, sides = self.solution, self.span.sides
        return nearest_face(sides @ found.coefficients, sides @ found.root)

    @property
    def misshapen(self) -> float:
        """What it costs to give the curve any shape that its term must have."""
        return self.face.cost / self.solution.scale if self.span.site.shape else 0.0

    @property
    def edf(self) -> float:
        return float(self.solution.freedom.sum())

    @property
    def features(self) -> tuple[Feature, ...]:
        return tuple(own.feature for own in self.span.breaks)

    def edf_until(self, x: Array) -> Array:
        own = self.span.wiggles
        spent = np.append(
            0, np.cumsum(self.solution.freedom[self.solution.penalty.parts[own.polynomials]])
        )
        low, high = own.space.bounds
        return np.interp(x, np.r_[low, (own.places[1:] + own.places[:-1]) / 2, high], spent)


def best_of(trials: Iterable[Trial]) -> Trial:
    return min(trials, key=lambda own: own.score)
