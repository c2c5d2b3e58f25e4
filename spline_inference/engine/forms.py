"""One form of one term, fitted given the rest of the model, and its prior probability."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..basis.penalty import Smoothing
from ..basis.shapes import shape_rows
from ..basis.space import SplineSpace
from ..core.progress import report
from ..core.types import Array
from ..solve.cone import Face, nearest_face
from .curves import BreakPoint, FreeColumns, PenalisedBasis, Polynomials, jumps_of, knot_space
from .factorisations import BandColumns, banded_root
from .layouts import TermLevel
from .partial import PartialFit
from .posterior import NormalEquations, Posterior
from .priors import HALF_CAUCHY, Prior, Tails, minus_two_log, size_prior_score
from .settings import SETTINGS

# Of a penalty's row against all the data: a stiffer one would magnify rounding.
_STIFFEST = 1e16
# Of a row's information: what keeps a slope or a jump finite where the outcomes are separated.
_FAINT_PRIOR = 0.01
# A periodic curve has no band, and nor has one whose rows are correlated out of their order in x.
MOST_DENSE_INTERVALS = 256


class Kind(NamedTuple):
    """A polynomial of some degree, and the kind of stiffness of any bends of the next order."""

    degree: int
    stiffness: str = ""

    @property
    def name(self) -> str:
        if self.stiffness:
            return f"{self.stiffness} penalty on derivative {self.degree + 1}"
        return ("constant", "straight line", "parabola")[self.degree]

    @property
    def bends(self) -> bool:
        return bool(self.stiffness) or self.degree == 2


CONSTANT, LINE, PARABOLA = Kind(0), Kind(1), Kind(2)
EVEN, ADAPTIVE = Kind(1, "even"), Kind(1, "adaptive")
SHAPED = Kind(1, "shaped")
EVEN_THIRD, ADAPTIVE_THIRD = Kind(2, "even"), Kind(2, "adaptive")


class Odds(NamedTuple):
    """Prior odds for one smooth: of any effect, of its bending if it has one, and of each break."""

    effect: float
    bends: float
    breaks: float

    def of(self, kind: Kind, smoothing: Smoothing) -> float:
        """Return those of a kind against no effect."""
        if not kind.bends:
            return self.effect / (1 + self.bends)
        share = SETTINGS.parabola_odds
        if kind.stiffness:
            share = (SETTINGS.third_order_odds if kind.degree == 2 else 1) / (
                1 + SETTINGS.third_order_odds
            )
            if kind.stiffness == "shaped":
                share *= SETTINGS.shaped_odds
            if smoothing.adaptive:
                share /= 2  # An even stiffness and an adaptive one are equally likely.
        # A shape rules out more of the curves than of the lines, which leaves more to the rest.
        share *= SETTINGS.shaped_odds if smoothing.shape else 1
        return self.effect * self.bends / (1 + self.bends) * share / (1 + SETTINGS.parabola_odds)


class Stiffness(NamedTuple):
    """Knots at some `marks`, and log(lam) as a broken line with the heights `theta` at `corners`.

    Marks and corners are measures along the grid, from 0 to 1, and lam is relative to the
    information in all the rows. The `profile` is a fixed broken
    line that adds to it.
    """

    marks: Array
    corners: Array
    theta: Array
    profile: tuple[Array, Array] = (np.zeros(1), np.zeros(1))
    # That of the last fit, for the starting values of the next.
    scale: float = np.inf

    @classmethod
    def even(cls, level: TermLevel, marks: Array, edf: float) -> "Stiffness":
        """Return that of a curve whose second derivative spends about this edf.

        Rows of weight w, in a stretch of length h, take (w h^3 / lam)^(1/4) / sqrt(8) of it, but no
        gap between two nodes takes more than one.
        """
        shares = level.shares[level.mass > 0]
        lengths = np.diff(level.present.x) / level.term.margins[0].space.length
        takes = np.sort(((shares[1:] + shares[:-1]) / 2 * lengths**3) ** 0.25 / np.sqrt(8))
        # The total edf at the multipliers at which one gap after another is full.
        totals = np.cumsum(takes) / takes + np.arange(takes.size)[::-1]
        multiplier = np.interp(edf + 0.5, np.append(0, totals[::-1]), np.append(0, 1 / takes[::-1]))
        return cls(marks, np.zeros(1), np.array([-4 * np.log(multiplier)]))

    def at_corners(self, corners: Array) -> "Stiffness":
        return self._replace(corners=corners, theta=np.interp(corners, self.corners, self.theta))

    def for_third_derivative(self) -> "Stiffness":
        """Return the stiffness that smooths over the same widths, which go as lam^(1 / 2m)."""
        return self._replace(theta=1.5 * self.theta)


@dataclass(frozen=True, eq=False)
class Form:
    """A posterior whose first coefficients are those of `free`, and whose last are of `bends`.

    `prior_score` is that of the kind and of the breaks' places.
    """

    level: TermLevel
    kind: Kind
    posterior: Posterior
    prior_score: float
    free: FreeColumns | None = None
    bends: Any = None
    stiffness: Any = None
    most_intervals: int = 0

    @property
    def breaks(self) -> tuple[BreakPoint, ...]:
        return self.free.breaks if self.free else ()

    @property
    def free_size(self) -> int:
        return self.free.size if self.free else 0

    @property
    def is_banded(self) -> bool:
        return self.posterior.equations.sparse_columns is not None

    @property
    def first_bend(self) -> int:
        return self.posterior.dense_size if self.is_banded else self.free_size

    @cached_property
    def score(self) -> float:
        """-2 log of its posterior probability, less a constant."""
        posterior = self.posterior
        flat = np.flatnonzero(~posterior.prior.proper[: self.free_size])
        errors = np.sqrt(posterior.scale * posterior.variances[flat])
        score = (
            posterior.score
            + self.prior_score
            + size_prior_score(posterior.coefficients[flat], errors).sum()
        )
        return float(score + self.shape_cost)

    @property
    def edf(self) -> float:
        return float(self.posterior.edf[: self.free_size].sum() + self.bend_edf.sum())

    @property
    def bend_edf(self) -> Array:
        return self.posterior.edf[self.first_bend :]

    def edf_until(self, measure: Array) -> Array:
        """Return the degrees of freedom that the bends spend from the start to each measure."""
        places = self.bends.places
        edges = np.concatenate([[0], (places[1:] + places[:-1]) / 2, [1]])
        return np.asarray(np.interp(measure, edges, np.append(0, np.cumsum(self.bend_edf))))

    @property
    def bend_columns(self) -> Any:
        """The columns of the last coefficients, at the nodes."""
        return self.bends.rows if self.is_banded else self.bends.values

    @cached_property
    def values(self) -> Array:
        """A curve's fit at the nodes."""
        assert self.free is not None
        coefficients = self.posterior.coefficients
        values = self.free.values @ coefficients[: self.free_size]
        if self.bends is not None:
            values += self.bend_columns @ coefficients[self.first_bend :]
        return np.asarray(values)

    def splines(self, space: Any, table: Array) -> Array:
        """Return a table of its coefficients as those of B-splines, in a space that holds it."""
        splines: Any = 0
        if self.free is not None:
            splines = self.free.coefficients(space) @ table[: self.free_size]
        if self.bends is not None:
            splines += self.bends.coefficients(space, table[self.first_bend :], self.is_banded)
        return np.asarray(splines)

    def mean_and_root(self, space: Any) -> tuple[Array, Array]:
        """Return its B-spline coefficients, and a root of their covariance at unit scale."""
        effects = self.posterior.effects
        root = self.splines(space, self.posterior.colour(np.eye(effects.size)))
        return root @ effects, root

    @cached_property
    def space(self) -> SplineSpace:
        """The least cubic space that holds a curve."""
        space = self.bends.space if self.bends else knot_space(self.level, np.array([0.0, 1.0]))
        return space.with_jumps(jumps_of(self.breaks)) if self.breaks else space

    @cached_property
    def face(self) -> Face:
        """Where the curve meets the cone of its shape."""
        root = self.mean_and_root(self.space)[1]
        sides = shape_constraints(self.space, self.level.smoothing.shape, root)
        return nearest_face(sides @ self.posterior.effects, sides)

    @property
    def shape_cost(self) -> float:
        """What it adds to the score to give the curve any shape that its term must have."""
        return self.face.cost / self.posterior.scale if self.level.smoothing.shape else 0.0


def shape_constraints(space: SplineSpace, shape: Any, functions: Array) -> Array:
    """Return the rows of a shape's cone on some functions, without what is only rounding."""
    rows = shape_rows(space, shape)
    sides = rows @ functions
    return np.where(np.abs(sides) > 1e-11 * np.abs(rows) @ np.abs(functions), sides, 0.0)


def _usual_theta(bends: PenalisedBasis) -> float:
    """Return that at which the first bend has its usual size."""
    return float(-np.log(bends.polynomials.first_bend(bends.order)[1] * SETTINGS.bend_size**2))


def _heavier(tails: Tails, small_sample_factor: float) -> Tails:
    """Return a law of the shrinkage with more room for large sizes."""
    return tails[0] / small_sample_factor, tails[1]


def bend_prior(
    bends: PenalisedBasis, stiffness: Stiffness, gram: Any, small_sample_factor: float = 1
) -> Prior:
    """Return the prior of some bends, whose theta is measured from the usual one."""
    first_bend, count = bends.polynomials.first_bend(bends.order)[0], stiffness.corners.size
    information, usual = first_bend @ (gram @ first_bend), _usual_theta(bends)
    position = np.interp(bends.places, stiffness.corners, np.arange(count))
    return Prior(
        np.log(information) + usual + np.interp(bends.places, *stiffness.profile),
        np.maximum(1 - np.abs(position[:, None] - np.arange(count)), 0),
        stiffness.theta - usual,
        np.full(count, 1 / count),
        _heavier(SETTINGS.shrinkage_law, small_sample_factor),
        walks=count > 1,
        ceiling=np.log(_STIFFEST * gram.diagonal().sum() / np.sum(bends.steps**2, axis=1)),
    )


def _with_room(posterior: Posterior) -> Posterior:
    """Return the fit, made stiffer if it would leave less than one df to estimate the scale."""
    low, high = posterior.residual.scale_limits
    proper, most = posterior.prior.proper, max(posterior.residual.df - 1, 0.5)
    while low < high and posterior.edf[proper].sum() > most:
        posterior = Posterior(posterior.equations, posterior.prior, posterior.theta + 0.25)
    return posterior


class CurveFitter:
    """Fits forms of one curve, and keeps what they share.

    `response_variance` is that of the working response. The rows are `linear` unless their weights
    depend on the fit.
    """

    def __init__(
        self,
        level: TermLevel,
        partial: PartialFit,
        odds: Odds,
        response_variance: float,
        linear: bool,
    ) -> None:
        self.level, self.partial, self.odds = level, partial, odds
        self.response_variance, self.linear = response_variance, linear
        self.polynomials = Polynomials(level, partial.weights)
        # A handful of rows cannot show that their noise is small, so a precise curve would pass
        # for a line in loud noise. Their prior leans towards large bends, by this factor.
        self.small_sample_factor = max(SETTINGS.few_df / max(partial.residual.df, 1), 1) ** 3
        self._bends: dict[bytes, dict[int, PenalisedBasis]] = {}
        self._products: dict[PenalisedBasis, Any] = {}

    def on(self, partial: PartialFit) -> "CurveFitter":
        other = CurveFitter(self.level, partial, self.odds, self.response_variance, self.linear)
        other.polynomials, other._bends = self.polynomials, self._bends
        return other

    @cached_property
    def most_intervals(self) -> int:
        """The cap on the intervals between knots."""
        layout, gram = self.level.layout, self.partial.gram
        rows = np.repeat(np.arange(gram.shape[0]), np.diff(gram.indptr))
        has_band = np.abs(rows - gram.indices).max(initial=0) <= 24
        banded = has_band and not self.polynomials.space.periodic
        most = SETTINGS.most_intervals if banded else MOST_DENSE_INTERVALS
        return min(most, layout.x.size // 2) if layout.rounds else most

    def allows(self, kind: Kind) -> bool:
        periodic, count = self.polynomials.space.periodic, self.level.present.x.size
        if kind.stiffness == "adaptive" and not self.level.smoothing.adaptive:
            return False
        if periodic:
            return kind == CONSTANT or (bool(kind.stiffness) and count > 1)
        if kind.stiffness:
            return count > kind.degree + 1
        return count > kind.degree

    def bends(self, marks: Array, order: int) -> PenalisedBasis:
        key = marks.tobytes()
        if key not in self._bends:
            space = knot_space(self.level, marks)
            rows = space.rows(self.level.layout.x)
            self._bends[key] = {m: PenalisedBasis(self.polynomials, space, rows, m) for m in (2, 3)}
        return self._bends[key][order]

    def flat_prior(self, free: FreeColumns, information: Array) -> Prior:
        """Return a flat prior, unless that would let a slope vary by more than y does."""
        sizes = self.level.shares @ free.values**2 * self.level.multiplier**2
        least = sizes * self.partial.residual.scale / self.response_variance
        lams = np.zeros(free.size) if self.linear else _FAINT_PRIOR * least
        lams[: free.degree] = np.maximum(lams, least - information)[: free.degree]
        return Prior.given(lams)

    def polynomial_prior(self, information: float, score: float, scale: float) -> Prior:
        """Return a normal prior for one polynomial, starting from a variance that suits its z."""
        squared_z = score**2 / max(information, 1e-300) / scale
        offset = np.log(self.partial.weights.sum() / SETTINGS.bend_size**2)
        theta = np.log(SETTINGS.bend_size**2 / (1 + squared_z))
        return Prior.even(
            np.array([offset]), theta, _heavier(HALF_CAUCHY, self.small_sample_factor)
        )

    def _band(self, bends: PenalisedBasis) -> Array | None:
        if not bends.prefers_band:
            return None
        if bends not in self._products:
            self._products[bends] = banded_root(bends.rows.T @ (self.partial.gram @ bends.rows))
        band: Array | None = self._products[bends]
        return band

    def _equations(self, free: FreeColumns, bends: PenalisedBasis | None) -> NormalEquations:
        partial = self.partial
        if bends is None:
            return partial.equations(free.values)
        if (band := self._band(bends)) is None:
            return partial.equations(np.hstack([free.values, bends.values]))
        equations, with_bends = partial.bordered(free.values, bends.rows)
        differencing = bends.steps, bends.differences, bends.constraints, bends.log_jacobian
        columns = BandColumns(with_bends, partial.scores @ bends.rows, band, *differencing)
        return replace(equations, sparse_columns=columns)

    def fit(
        self,
        kind: Kind,
        breaks: tuple[BreakPoint, ...] = (),
        stiffness: Stiffness | None = None,
        held: bool = False,
    ) -> Form:
        """Return a form at its best stiffness, starting from this one.

        A form that is `held` keeps the stiffness and has flat polynomials, as a scan needs.
        """
        report()
        periodic = self.polynomials.space.periodic
        free = FreeColumns(self.polynomials, 0 if periodic else kind.degree, breaks)
        bends = None if stiffness is None else self.bends(stiffness.marks, kind.degree + 1)
        equations = self._equations(free, bends)
        # Beside bends a polynomial is shrunk as they are. A plain slope and the breaks are not.
        shrunk = free.degree if kind.bends and not held else 0
        equations = replace(equations, residual=equations.residual.after(0, free.size - shrunk))
        border = equations.xty.size - free.size if equations.sparse_columns else 0
        with_border = equations.gram[: free.size, free.size : free.size + border]
        information = equations.gram.diagonal()[: free.size] - np.sum(with_border**2, axis=1)
        scale = min(self.partial.residual.scale, stiffness.scale if stiffness else np.inf)
        priors = [
            self.polynomial_prior(information[k], equations.xty[k], scale) for k in range(shrunk)
        ]
        flat = self.flat_prior(free, information)
        priors += [Prior.given(np.append(np.exp(flat.offset[shrunk:]), np.zeros(border)))]
        tolerance = SETTINGS.score_tolerance
        if stiffness is not None and bends is not None:
            priors.append(bend_prior(bends, stiffness, self.partial.gram, self.small_sample_factor))
            # The score of a long curve need not be known so finely.
            tolerance *= 1 + bends.places.size / 100
        posterior = (
            equations.solve(priors) if held else _with_room(equations.optimise(priors, tolerance))
        )
        if stiffness is not None and bends is not None:
            stiffness = stiffness._replace(
                theta=posterior.theta[shrunk:] + _usual_theta(bends), scale=posterior.scale
            )
        prior_score = sum(point.prior_score for point in breaks)
        if kind != CONSTANT or breaks:
            prior_score += minus_two_log(self.odds.of(kind, self.level.smoothing))
        if kind.stiffness:
            prior_score += minus_two_log(self.small_sample_factor**4)
        return Form(
            self.level, kind, posterior, prior_score, free, bends, stiffness, self.most_intervals
        )
