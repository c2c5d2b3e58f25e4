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

# The largest ratio of a penalty's row to all the data. A larger one would magnify rounding error.
_STIFFEST = 1e16
# A prior precision, as a share of one row's information. It keeps a slope or a jump finite where
# the outcomes are separated.
_FAINT_PRIOR = 0.01
# A periodic curve has no band, and nor has one whose rows are correlated out of their order in x.
MOST_DENSE_INTERVALS = 256


class Kind(NamedTuple):
    """A polynomial of some `degree`, and any spline whose penalty is on the next derivative.

    `stiffness` says how that penalty's lam varies with x: "even" if it is constant, "adaptive" if
    it is estimated along x, and "shaped" if it follows a shape constraint.
    """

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
        """Return the prior odds of a kind against no effect."""
        if not kind.bends:
            return self.effect / (1 + self.bends)
        share = SETTINGS.parabola_odds
        if kind.stiffness:
            order_odds = SETTINGS.third_order_odds if kind.degree == 2 else 1
            share = order_odds / (1 + SETTINGS.third_order_odds)
            if kind.stiffness == "shaped":
                share *= SETTINGS.shaped_odds
            if smoothing.adaptive:
                share /= 2  # An even stiffness and an adaptive one are equally likely.
        # A shape rules out more of the curves than of the lines, which leaves more to the rest.
        if smoothing.shape:
            share *= SETTINGS.shaped_odds
        return self.effect * self.bends / (1 + self.bends) * share / (1 + SETTINGS.parabola_odds)


class Stiffness(NamedTuple):
    """A spline's knots, and its log(lam) as a piecewise linear function of x.

    The knots are at `knot_positions`, and log(lam) has the values `theta` at `corners`. Both are
    measures along the grid, from 0 to 1. lam is relative to the information in all the rows. The
    `profile` is a fixed piecewise linear function that adds to log(lam).
    """

    knot_positions: Array
    corners: Array
    theta: Array
    profile: tuple[Array, Array] = (np.zeros(1), np.zeros(1))
    # The scale of the last fit, for the starting values of the next.
    scale: float = np.inf

    @classmethod
    def even(cls, level: TermLevel, knot_positions: Array, edf: float) -> "Stiffness":
        """Return the constant lam at which a penalty on the second derivative leaves this edf.

        Rows of weight w in a stretch of length h contribute (w h^3 / lam)^(1/4) / sqrt(8) to the
        edf, but no gap between two nodes contributes more than one.
        """
        shares = level.shares[level.mass > 0]
        lengths = np.diff(level.present.x) / level.term.margins[0].space.length
        gap_edfs = np.sort(((shares[1:] + shares[:-1]) / 2 * lengths**3) ** 0.25 / np.sqrt(8))
        # The total edf at the multipliers at which one gap after another is full.
        totals = np.cumsum(gap_edfs) / gap_edfs + np.arange(gap_edfs.size)[::-1]
        multiplier = np.interp(
            edf + 0.5, np.append(0, totals[::-1]), np.append(0, 1 / gap_edfs[::-1])
        )
        return cls(knot_positions, np.zeros(1), np.array([-4 * np.log(multiplier)]))

    def at_corners(self, corners: Array) -> "Stiffness":
        return self._replace(corners=corners, theta=np.interp(corners, self.corners, self.theta))

    def for_third_derivative(self) -> "Stiffness":
        """Return the stiffness that smooths over the same widths, which go as lam^(1 / 2m)."""
        return self._replace(theta=1.5 * self.theta)


@dataclass(frozen=True, eq=False)
class Form:
    """One fitted candidate for a term.

    The first coefficients of its `posterior` are those of the `free` columns, and the last are
    those of the `bends`. `prior_score` is -2 log of the prior probability of its kind and of its
    breaks' places.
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
        size_score = size_prior_score(posterior.coefficients[flat], errors).sum()
        return float(posterior.score + self.prior_score + size_score + self.shape_cost)

    @property
    def edf(self) -> float:
        return float(self.posterior.edf[: self.free_size].sum() + self.bend_edf.sum())

    @property
    def bend_edf(self) -> Array:
        return self.posterior.edf[self.first_bend :]

    def edf_until(self, measure: Array) -> Array:
        """Return the cumulative edf of the bends, from the start of x to each measure."""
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
        """The face of the cone of its shape constraint on which the constrained curve lies."""
        root = self.mean_and_root(self.space)[1]
        constraints = shape_constraints(self.space, self.level.smoothing.shape, root)
        return nearest_face(constraints @ self.posterior.effects, constraints)

    @property
    def shape_cost(self) -> float:
        """The rise in the score when any shape constraint of the term is imposed."""
        return self.face.cost / self.posterior.scale if self.level.smoothing.shape else 0.0


def shape_constraints(space: SplineSpace, shape: Any, functions: Array) -> Array:
    """Return a shape's constraints on some functions, with rounding error set to zero."""
    rows = shape_rows(space, shape)
    constraints = rows @ functions
    return np.where(
        np.abs(constraints) > 1e-11 * np.abs(rows) @ np.abs(functions), constraints, 0.0
    )


def _reference_theta(bends: PenalisedBasis) -> float:
    """Return the theta at which the smoothest bend has the prior sd of `bend_size`."""
    return float(-np.log(bends.polynomials.first_bend(bends.order)[1] * SETTINGS.bend_size**2))


def _with_heavier_tail(tails: Tails, small_sample_factor: float) -> Tails:
    """Return a beta prior of the shrinkage that makes large coefficients more probable."""
    return tails[0] / small_sample_factor, tails[1]


def bend_prior(
    bends: PenalisedBasis, stiffness: Stiffness, gram: Any, small_sample_factor: float = 1
) -> Prior:
    """Return the prior of some bends, with theta measured from `_reference_theta`."""
    first_bend, count = bends.polynomials.first_bend(bends.order)[0], stiffness.corners.size
    information, reference = first_bend @ (gram @ first_bend), _reference_theta(bends)
    position = np.interp(bends.places, stiffness.corners, np.arange(count))
    return Prior(
        np.log(information) + reference + np.interp(bends.places, *stiffness.profile),
        np.maximum(1 - np.abs(position[:, None] - np.arange(count)), 0),
        stiffness.theta - reference,
        np.full(count, 1 / count),
        _with_heavier_tail(SETTINGS.shrinkage_law, small_sample_factor),
        walks=count > 1,
        ceiling=np.log(_STIFFEST * gram.diagonal().sum() / np.sum(bends.steps**2, axis=1)),
    )


def _with_residual_df(posterior: Posterior) -> Posterior:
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
        # With few residual df, a precise curve cannot be told from a line with much noise. This
        # factor makes the prior favour large bends there.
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

    def bends(self, knot_positions: Array, order: int) -> PenalisedBasis:
        key = knot_positions.tobytes()
        if key not in self._bends:
            space = knot_space(self.level, knot_positions)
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
            np.array([offset]), theta, _with_heavier_tail(HALF_CAUCHY, self.small_sample_factor)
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
        """Return a form with its smoothing parameters estimated, starting from `stiffness`.

        A form that is `held` keeps that stiffness and has unpenalised polynomials, as a scan for
        breaks needs.
        """
        report()
        periodic = self.polynomials.space.periodic
        free = FreeColumns(self.polynomials, 0 if periodic else kind.degree, breaks)
        bends = None if stiffness is None else self.bends(stiffness.knot_positions, kind.degree + 1)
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
        if held:
            posterior = equations.solve(priors)
        else:
            posterior = _with_residual_df(equations.optimise(priors, tolerance))
        if stiffness is not None and bends is not None:
            stiffness = stiffness._replace(
                theta=posterior.theta[shrunk:] + _reference_theta(bends), scale=posterior.scale
            )
        prior_score = sum(point.prior_score for point in breaks)
        if kind != CONSTANT or breaks:
            prior_score += minus_two_log(self.odds.of(kind, self.level.smoothing))
        if kind.stiffness:
            prior_score += minus_two_log(self.small_sample_factor**4)
        return Form(
            self.level, kind, posterior, prior_score, free, bends, stiffness, self.most_intervals
        )
