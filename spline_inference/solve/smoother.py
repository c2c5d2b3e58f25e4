"""Penalised splines along one x, with a stiffness that REML sets and that may vary along x.

The penalty is the integral of lam(x) times a derivative squared. Kinks and jumps go free.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..basis.penalty import Penalty, Roughness, hats
from ..basis.space import SplineSpace
from ..core.types import Array, Rows
from .cells import RESOLUTION, Cells
from .estimate import Estimate
from .penalised import PenalisedProblem, Restricted, log_marginal
from .problem import Problem
from .stiffness import walk_occam, walk_precision, walk_price


@dataclass(frozen=True)
class SmootherSettings:
    # The fewest, the nodes for each and the most, for a coarse first look and for a fine one.
    first_knots: tuple[tuple[int, int, int], ...] = ((40, 12, 160), (40, 2, 450))
    knots: tuple[int, int, int] = (24, 3, 450)  # The fewest, how many more for each edf, the most.
    corners: tuple[int, float, int] = (8, 0.5, 200)  # Likewise: lam may change every second edf.
    growths: int = 5  # Each can triple the knots at a spike, which then gets down to the rows.
    least_gain: float = 3  # In score: a growth that gains less is the last.
    softest: float = 1e-4  # Of a penalty's row against a node's, squared: the curve interpolates.
    stiffest: float = 1e8  # Of a row against all the data: more would magnify rounding.
    most_steps: int = 25  # Of scoring, which needs about five.
    longest_step: float = 4  # In log(lam): further, the information is no guide.
    tolerance: float = 0.05  # In score, and as much again for each 30 edf.


SETTINGS = SmootherSettings()
# The place and the derivative of a jump that is not penalised.
OpenJump = tuple[float, int]


class Smoother:
    """Cubic splines on some knots, or with none (None) the polynomials that `order` leaves free."""

    def __init__(
        self, cells: Cells, knots: Array | None, order: int, jumps: Collection[OpenJump] = ()
    ) -> None:
        self.cells, self.knots, self.order, self.jumps = cells, knots, order, frozenset(jumps)
        self.space, totals = self._space(), cells.totals
        rough = Roughness.of(self.space, order, self.jumps)
        self.places, self.rows = rough.places, cells.rows(self.space)
        root = np.vstack([rough.root, rough.closed])
        log_sizes, log_weight = np.log(np.sum(root**2, axis=1)), np.log(totals.weight)
        ceiling = 2 * np.log(SETTINGS.stiffest) + log_weight - log_sizes
        # A closed jump is a row that is always at its ceiling.
        root[self.places.size :] *= np.exp(ceiling[self.places.size :, None] / 2)
        self._log_determinant = 2 * rough.log_determinant + ceiling[self.places.size :].sum()
        ceiling[self.places.size :] = 0
        self._even = np.log(totals.weight / self.space.size) - log_sizes[: self.places.size]
        penalty = Penalty(Rows(root), np.zeros((len(root), 1)), ceiling)
        design = cells.nodes.design.with_space(self.space).with_penalties([penalty])
        self.problem = PenalisedProblem(design, cells.reduced(self.rows), totals, design.size)

    def _space(self) -> SplineSpace:
        x, places = self.cells.nodes.x, np.array([place for place, _ in self.jumps])
        knots, degree = (x[[0, -1]], self.order - 1) if self.knots is None else (self.knots, 3)
        apart = np.abs(knots[:, None] - places).min(axis=1, initial=np.inf) > RESOLUTION * np.ptp(x)
        return SplineSpace.smoothest(knots[apart], degree).with_jumps(self.jumps)

    @classmethod
    def first(cls, cells: Cells, fine: bool = False) -> "Smoother":
        """Return a smoother for a first look at the data. A `fine` one sees any fast wave."""
        (fewest, nodes_each, most), nodes = SETTINGS.first_knots[fine], cells.nodes
        count = max(fewest, nodes.x.size / nodes_each)
        return cls(cells, nodes.knots(count * nodes.measure, most), 2)

    def with_jumps(self, jumps: Collection[OpenJump]) -> "Smoother":
        return Smoother(self.cells, self.knots, self.order, jumps)

    def _at(self, corners: Array) -> PenalisedProblem:
        columns = np.zeros((self.problem.penalty.root.shape[0], corners.size))
        columns[: self.places.size] = hats(self.places, corners)
        return self.problem.with_log_weights(columns)

    def fit(self, corners: Array, theta: Array) -> "Smooth":
        problem = self._at(corners)
        return Smooth(self, problem, corners, theta, problem.restricted(theta))

    def plain(self) -> "Smooth":
        """Return the best fit with one stiffness throughout, found from no earlier one."""
        corner = self.cells.nodes.x[:1]
        if not self.places.size:
            return self.fit(corner, np.zeros(1))
        levels = np.arange(np.median(self._even) - 4, self.straight + 4, 4)
        tried = [self.fit(corner, np.array([level])) for level in levels]
        best = min(tried, key=lambda fit: round(fit.objective - tried[0].objective, 6))
        return self.optimise(corner, best.theta)

    @property
    def straight(self) -> float:
        """A log(lam) at which hardly anything but the polynomial is left."""
        return float(np.log(25 * self.cells.totals.weight))

    def optimise(self, corners: Array, theta: Array) -> "Smooth":
        """Return the fit at the mode of theta, by Fisher scoring from these heights."""
        if not self.places.size:
            return self.fit(corners, theta)
        softest = np.interp(corners, self.places, self._even) + np.log(SETTINGS.softest)
        best, length = self.fit(corners, np.clip(theta, softest, self.straight)), 1.0
        for _ in range(SETTINGS.most_steps):
            gradient, step = best.scoring()
            for shortened in length / 3.0 ** np.arange(4):
                move = np.clip(shortened * step, -SETTINGS.longest_step, SETTINGS.longest_step)
                theta = np.clip(best.theta + move, softest, self.straight)
                trial = replace(best, theta=theta, restricted=best.problem.restricted(theta))
                if (gain := best.objective - trial.objective) > 0:
                    break
            else:
                break
            # On a parabola, the best step gains half of what the gradient promises.
            share, best = gain / abs(gradient @ (best.theta - theta)), trial
            length = min(shortened * (1.6 if share > 0.7 else 1 if share > 0.35 else 0.6), 4)
            if gain < SETTINGS.tolerance * (1 + best.edf / 30):
                break
        return best


@dataclass(frozen=True, eq=False)
class Smooth:
    """A smoother's fit, at the heights `theta` of log(lam)."""

    smoother: Smoother
    problem: PenalisedProblem
    corners: Array
    theta: Array
    restricted: Restricted
    # For the noise round such a curve: its smoothness is too unsure to repay more.
    precision = (0.1, 3)

    @property
    def edf(self) -> float:
        free = self.smoother.order + len(self.smoother.jumps)
        return free + float(self.restricted.freedom.sum())

    @property
    def scale(self) -> float:
        return self.restricted.augmented.deviance / self.restricted.df

    @cached_property
    def objective(self) -> float:
        """-2 log of the posterior density of theta."""
        return self.restricted.value + walk_price(self.theta)

    def _information(self, shares: Array) -> Array:
        # A smoothing spline's edf each tell 3/8 about log(lam), which is tr(S^2) / (2 tr(S)).
        columns = self.problem.penalty.log_weights
        return np.asarray(columns.T @ (3 / 8 * shares[:, None] * columns))

    def scoring(self) -> tuple[Array, Array]:
        """Return the gradient of the objective, and the step that Fisher's scoring would take."""
        own, walk = self.restricted, walk_precision(self.theta)
        gradient = (own.strain - own.freedom) @ self.problem.penalty.log_weights
        gradient += 2 * walk @ self.theta
        hessian = self._information(own.strain + own.freedom) + 2 * walk
        return gradient, -linalg.solve(hessian + 1e-6 * np.eye(len(walk)), gradient, assume_a="pos")

    @cached_property
    def score(self) -> float:
        """-2 log of the evidence, with the steps of theta integrated out by Laplace's method."""
        smoother, occam = self.smoother, walk_occam(self._information(self.restricted.freedom))
        value = self.objective + occam - smoother._log_determinant
        return log_marginal(value, self.restricted.df, smoother.cells.totals)

    @cached_property
    def estimate(self) -> Estimate:
        found, data = self.restricted.augmented, self.problem.data
        deviance = data.remainder + self.problem.added_deviance(found.coefficients)
        coefficients = found.totals.mean + found.coefficients
        return replace(found, coefficients=coefficients, deviance=deviance, edf=self.edf)

    def log_lam(self, x: Array) -> Array:
        return np.interp(x, self.corners, self.theta)

    def edf_until(self, x: Array) -> Array:
        """Return the degrees of freedom that the curve spends from its start to each x."""
        places, (low, high) = self.smoother.places, self.smoother.space.bounds
        edges = np.concatenate([[low], (places[1:] + places[:-1]) / 2, [high]])
        spent = np.append(0, np.cumsum(self.restricted.freedom[: places.size]))
        return np.interp(x, edges, spent) if places.size else np.zeros(x.size)

    def on(self, smoother: Smoother) -> "Smooth":
        """Return another smoother's best fit, from this one's stiffness."""
        # Near the line REML is so flat that scoring would never find a way back from it.
        stuck = self.theta.size == 1 and self.restricted.freedom.sum() < 1
        return smoother.plain() if stuck else smoother.optimise(self.corners, self.theta)

    def refit(self, problem: Problem) -> "Smooth":
        own = self.smoother
        smoother = Smoother(own.cells.nodes.cells(problem), own.knots, own.order, own.jumps)
        return self.on(smoother)

    def grown(self) -> "Smooth":
        """Return an adaptive fit, with knots and corners where it spends degrees of freedom."""
        fit, own, nodes = self, self.smoother, self.smoother.cells.nodes
        for _ in range(SETTINGS.growths):
            spent, before = fit.edf_until(nodes.x), fit.score
            knots = nodes.knots(*_budget(SETTINGS.knots, nodes.measure, spent))
            corners = nodes.corners(*_budget(SETTINGS.corners, nodes.measure, spent))
            smoother = Smoother(own.cells, knots, own.order, own.jumps)
            fit = smoother.optimise(corners, fit.log_lam(corners))
            if fit.score > before - SETTINGS.least_gain:
                break
        return fit


def _budget(rule: tuple[int, float, int], measure: Array, spent: Array) -> tuple[Array, int]:
    fewest, each, most = rule
    return fewest * measure + each * spent, most
