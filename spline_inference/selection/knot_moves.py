"""The moves of free knots: descent by variable projection, and escapes from local minima."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..core.types import Array, IntArray
from ..solve.moving import FixedTerms, Spaces, knot_profile
from ..solve.problem import Problem

# How many rounds lift out how many knots, to try at how many places, to what tolerance.
Effort = tuple[int, int, int, float]


@dataclass(frozen=True)
class FreeKnotSettings:
    most_iterations: int = 300  # Knots that are merging creep; the others need some tens.
    first_damping: float = 1e-4  # Small, so that the first step is nearly Gauss and Newton's.
    damping_factor: float = 5  # Marquardt's rule: divide after a good step, multiply after a poor.
    gain_ratios: tuple[float, float] = (0.2, 0.6)  # Below the first is poor; above the second good.
    nearest_share: float = 0.25  # A step keeps this share of the way to a bound, so stays inside.
    scanned_places: int = 64  # Places at once; a finer scan then goes round the best of them.
    improvement: float = 1e-6  # A share of the deviance below which two optima are the same one.
    final_tolerance: float = 1e-11  # Puts the knots right to five digits or so.
    lone_row_allowance: float = 4  # Variances that one row may cost a merger: a residual of 2 sd.
    search: Effort = (4, 12, 3, 1e-5)  # Finds the published optima of the titanium data.
    refit: Effort = (1, 6, 2, 1e-3)  # Stands in for the restarts, at a fraction of the cost.
    refit_with_several: Effort = (1, 2, 1, 1e-3)  # With more, extreme refits inflate the errors.
    pilot_knots: int = 12  # Added to the fitted ones, so that a pilot can differ from the fit.


SETTINGS = FreeKnotSettings()


class Placed(NamedTuple):
    spaces: Spaces
    deviance: float
    converged: bool = True


def knots_of(spaces: Spaces) -> Iterator[tuple[int, int]]:
    """Yield the number of each knot's term, and its number within that."""
    return ((place, knot) for place, space in enumerate(spaces) for knot in range(space.knots.size))


def rearranged(spaces: Spaces, place: int, knots: Array, continuity: IntArray) -> Spaces | None:
    """Return the spaces with other knots in one, or None if those touch each other or an end."""
    order, (low, high) = knots.argsort(kind="stable"), spaces[place].bounds
    breaks = np.concatenate([[low], knots[order], [high]])
    if not (breaks[1:] - breaks[:-1]).min() > 1e-9 * (high - low):
        return None
    space = replace(spaces[place], breaks=breaks, continuity=continuity[order])
    return (*spaces[:place], space, *spaces[place + 1 :])


def without_knot(spaces: Spaces, place: int, knot: int) -> Spaces:
    space = spaces[place]
    gone = np.where(np.arange(space.knots.size) == knot, space.degree, space.continuity)
    return (*spaces[:place], space.with_continuity(gone), *spaces[place + 1 :])


class KnotSearch:
    """Minimises the profile deviance over the places of the knots."""

    def __init__(
        self, problem: Problem, design: Design, fixed_terms: FixedTerms | None = None
    ) -> None:
        self.profile, self.floor = knot_profile(design, problem, fixed_terms), problem.totals.floor
        self.known_scale = problem.loss.fixed_scale

    def descend(
        self, spaces: Spaces | None, tolerance: float, held: tuple[int, int] | None = None
    ) -> Placed | None:
        """Run Levenberg-Marquardt until the deviance would fall by less than this share.

        With the Jacobian J = U S V' and residuals r, the step is V S (S^2 + mu)^-1 U'r. The gain
        ratio, of the actual reduction to the predicted, steers the damping mu. Knots may pass each
        other, since the fit does not depend on their order, but not one that is held.
        """
        found = None if spaces is None else self.profile.linearise(spaces)
        if found is None or spaces is None:
            return None
        (residuals, jacobian, deviance), damping = found, SETTINGS.first_damping
        for _ in range(SETTINGS.most_iterations):
            if held is not None:
                jacobian[:, list(knots_of(spaces)).index(held)] = 0
            left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
            projected = residuals @ left
            # mu is the damping in units of the deviance over the squared spacing of the knots.
            unit = max(deviance, self.floor) * jacobian.shape[1] ** 2
            filtered = singular / (singular**2 + damping * unit)
            predicted = projected**2 @ (1 - (1 - filtered * singular) ** 2)
            if predicted <= tolerance * deviance or deviance <= self.floor:
                return Placed(spaces, deviance)
            moved = self._moved(spaces, (filtered * projected) @ right, held)
            trial = None if moved is None else self.profile.linearise(moved)
            gain_ratio = -1 if trial is None else (deviance - trial[2]) / predicted
            if gain_ratio > 0 and moved is not None and trial is not None:
                spaces, (residuals, jacobian, deviance) = moved, trial
            if gain_ratio > SETTINGS.gain_ratios[1]:
                damping /= SETTINGS.damping_factor
            elif gain_ratio <= SETTINGS.gain_ratios[0]:
                # A mu far below the least S^2 changes nothing, so it jumps to that (Fletcher).
                cutoff = singular[singular > 1e-6 * singular[0]][-1] ** 2 / unit
                damping = max(damping, cutoff / 4) * SETTINGS.damping_factor
        return Placed(spaces, deviance, converged=False)

    def _moved(self, spaces: Spaces, steps: Array, held: tuple[int, int] | None) -> Spaces | None:
        moved: Spaces | None = spaces
        for place, space in enumerate(spaces):
            space_steps, steps = steps[: space.knots.size], steps[space.knots.size :]
            knots = space.knots + space_steps * space.length
            ends = np.outer(space.bounds, np.ones(knots.size))
            if held is not None and held[0] == place:
                knots[held[1]] = pin = space.knots[held[1]]
                ends[0, held[1] + 1 :] = ends[1, : held[1]] = pin
            limits = ends + (space.knots - ends) * SETTINGS.nearest_share
            knots = np.minimum(np.maximum(knots, limits[0]), limits[1])
            moved = moved and rearranged(moved, place, knots, space.continuity)
        return moved

    def x(self, place: int) -> Array:
        (margin,) = self.profile.terms[place].margins
        return margin.space.folded(self.profile.sample.inputs[margin.key])

    def gaps(self, place: int) -> Array:
        """Return the points midway between neighbouring x of a term."""
        x = np.unique(self.x(place))
        return (x[1:] + x[:-1]) / 2

    def elsewhere(self, spaces: Spaces, place: int, knot: int, candidates: Array) -> Array:
        """Return the residual sum with one knot at each candidate instead, the rest staying."""
        continuity = spaces[place].continuity[knot]
        return self.profile.scan(without_knot(spaces, place, knot), place, candidates, continuity)

    def put(self, spaces: Spaces, place: int, knot: int, position: float) -> Spaces | None:
        knots = spaces[place].knots.copy()
        knots[knot] = position
        return rearranged(spaces, place, knots, spaces[place].continuity)

    def settle(self, spaces: Spaces | None, tolerance: float) -> Placed | None:
        """Descend, and slide each jump, which has no derivative, to the best gap in the data."""
        best = self.descend(spaces, tolerance)
        if best is None:
            return None
        for place, knot in list(knots_of(best.spaces)):
            space = best.spaces[place]
            if space.continuity[knot] < 0:
                gaps = self.gaps(place)
                gaps = gaps[(gaps > space.breaks[knot]) & (gaps < space.breaks[knot + 2])]
                while gaps.size > 1:
                    step = -(-gaps.size // SETTINGS.scanned_places)
                    scanned = self.elsewhere(best.spaces, place, knot, gaps[::step])
                    at = step * int(np.argmin(scanned))
                    gaps = gaps[max(at - step + 1, 0) : at + step]
                slid = self.put(best.spaces, place, knot, gaps[0]) if gaps.size else None
                trial = self.descend(slid, tolerance)
                best = trial if trial and trial.deviance <= best.deviance * (1 + 1e-9) else best
        return best

    def better(self, trial: Placed | None, best: Placed | None) -> bool:
        bar = np.inf if best is None else best.deviance * (1 - SETTINGS.improvement) - self.floor
        return trial is not None and bool(trial.deviance < bar)

    def relocate(self, best: Placed, rng: Generator, effort: Effort) -> Placed:
        """Lift out each knot in turn, and descend from the best other places for it."""
        rounds, knots, places, tolerance = effort
        for _ in range(rounds):
            before = best
            numbers = list(knots_of(best.spaces))
            for chosen in rng.permutation(len(numbers))[:knots]:
                place, knot = numbers[chosen]
                gaps, spaces = self.gaps(place), best.spaces
                gaps = gaps[:: -(-gaps.size // (2 * SETTINGS.scanned_places))]
                deviance = self.elsewhere(spaces, place, knot, gaps)
                padded = np.concatenate([[np.inf], deviance, [np.inf]])
                dips = np.flatnonzero((deviance < padded[:-2]) & (deviance <= padded[2:]))
                for dip in dips[np.argsort(deviance[dips])][:places]:
                    trial = self.settle(self.put(spaces, place, knot, gaps[dip]), tolerance)
                    best = trial if trial and self.better(trial, best) else best
            if best.deviance >= before.deviance * (1 - 100 * SETTINGS.improvement):
                break
        return best

    def scattered(self, spaces: Spaces, rng: Generator) -> Spaces | None:
        moved: Spaces | None = spaces
        for place, space in enumerate(spaces):
            shares = np.cumsum(rng.gamma(2, size=space.knots.size + 1))
            knots = np.quantile(self.gaps(place), shares[:-1] / shares[-1])
            moved = moved and rearranged(moved, place, knots, space.continuity)
        return moved

    def at_end(self, spaces: Spaces, place: int, side: int, most: int) -> Placed | None:
        """Return the fit with a term's first or last knot on the second x from that end.

        The piece beyond then passes through the one x left, as it would from any place nearer to
        that. There is no fit unless the knot now has at `most` so many x beyond it.
        """
        space, x = spaces[place], np.unique(self.x(place))
        knot = space.knots.size - 1 if side else 0
        beyond = x > space.knots[knot] if side else x < space.knots[knot]
        if space.periodic or space.continuity[knot] < 0 or beyond.sum() > most:
            return None
        # A row at a knot belongs to the piece on its right.
        moved = self.put(spaces, place, knot, np.nextafter(x[-2], np.inf) if side else x[1])
        found = None if moved is None else self.profile.linearise(moved)
        return None if moved is None or found is None else Placed(moved, found[2])

    def with_mildest_ends(self, best: Placed) -> Placed:
        """Among the places of an outer knot that fit equally, take the one that bends least."""
        for place, side in product(range(len(best.spaces)), (0, 1)):
            trial = self.at_end(best.spaces, place, side, most=1)
            if trial and not self.better(best, trial):
                best = trial._replace(converged=best.converged)
        return best

    def merged(self, best: Placed) -> Placed | None:
        """Return the fit with two knots made one of lower continuity, if that loses nothing."""
        for place, knot in knots_of(best.spaces):
            space = best.spaces[place]
            pair = space.knots[knot : knot + 2]
            continuity = np.delete(space.continuity, knot)
            lower = space.continuity[knot : knot + 2].sum() - space.degree
            if pair.size < 2 or lower < -1:
                continue
            gaps = self.gaps(place)
            between = np.sum((gaps > pair[0]) & (gaps < pair[1]))
            if between <= max(2, gaps.size // 200):  # Pairs further apart are not worth a trial.
                knots = np.delete(space.knots, knot)
                knots[knot], continuity[knot] = pair.mean(), lower
                trial = self.settle(
                    rearranged(best.spaces, place, knots, continuity), SETTINGS.final_tolerance
                )
                # Two knots round a single x fit it exactly, wherever they are. That gain is not
                # held against the merger, unless that row is an outlier.
                x = self.x(place)
                lone = np.unique(x[(x > pair[0]) & (x < pair[1])]).size <= 1
                scale = self.known_scale or best.deviance / x.size
                allowed = best.deviance * SETTINGS.improvement + self.floor
                if lone:
                    allowed += SETTINGS.lone_row_allowance * scale
                if trial and trial.deviance <= best.deviance + allowed:
                    return trial
        return None
