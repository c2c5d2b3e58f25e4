"""Knots that move: descent by variable projection, with restarts that escape local minima."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..basis.design import Design
from ..core.errors import InputError
from ..core.sample import Sample
from ..core.types import Array, IntArray
from ..solve.compression import Totals
from ..solve.moving import BLOCK, Landscape, Spaces, movable_terms, with_spaces
from ..solve.ties import pool
from .path import SearchPath
from .rule import noise_floor

_MOST_ITERATIONS = 300
_SCANNED_PLACES = 64


@dataclass(frozen=True, eq=False)
class Placed:
    spaces: Spaces
    ssr: float
    converged: bool = True


def knots_of(spaces: Spaces) -> Iterator[tuple[int, int]]:
    """Yield the number of each knot's term, and its number within that."""
    return ((place, knot) for place, space in enumerate(spaces) for knot in range(space.knots.size))


def rearranged(spaces: Spaces, place: int, knots: Array, continuity: IntArray) -> Spaces | None:
    """Return the spaces with other knots in one, or None if those touch each other or an end."""
    order, (low, high) = np.argsort(knots, kind="stable"), spaces[place].bounds
    breaks = np.concatenate([[low], knots[order], [high]])
    if not (np.diff(breaks) > 1e-9 * (high - low)).all():
        return None
    space = replace(spaces[place], breaks=breaks, continuity=continuity[order])
    return (*spaces[:place], space, *spaces[place + 1 :])


class KnotSearch:
    """Moves the knots of one landscape."""

    def __init__(self, landscape: Landscape, totals: Totals) -> None:
        self.landscape, self.floor = landscape, noise_floor(totals)

    def descend(
        self, spaces: Spaces | None, tolerance: float, held: tuple[int, int] | None = None
    ) -> Placed | None:
        """Run Levenberg-Marquardt until the residual sum falls by less than this share.

        Knots may pass each other, since the fit does not depend on their order, but not one held.
        """
        found = None if spaces is None else self.landscape.linearise(spaces)
        if found is None or spaces is None:
            return None
        (fit, jacobian), damping = found, 1e-4
        for _ in range(_MOST_ITERATIONS):
            if held is not None:
                jacobian[:, list(knots_of(spaces)).index(held)] = 0
            left, strengths, right = np.linalg.svd(jacobian, full_matrices=False)
            pull, unit = fit.residuals @ left, max(fit.ssr, self.floor) * jacobian.shape[1] ** 2
            shrunk = strengths / (strengths**2 + damping * unit)
            promised = np.sum(pull**2 * (1 - (1 - shrunk * strengths) ** 2))
            if promised <= tolerance * fit.ssr or fit.ssr <= self.floor:
                return Placed(spaces, fit.ssr)
            moved = self._moved(spaces, (shrunk * pull) @ right, held)
            trial = None if moved is None else self.landscape.linearise(moved)
            share = -1 if trial is None else (fit.ssr - trial[0].ssr) / promised
            if share > 0 and moved is not None and trial is not None:
                spaces, (fit, jacobian) = moved, trial
            # Damping far below the weakest direction would take many failures to be felt.
            felt = strengths[strengths > 1e-6 * strengths[0]][-1] ** 2 / unit
            damping = (
                damping / 5
                if share > 0.6
                else damping
                if share > 0.2
                else max(damping, felt / 4) * 5
            )
        return Placed(spaces, fit.ssr, converged=False)

    def _moved(self, spaces: Spaces, steps: Array, held: tuple[int, int] | None) -> Spaces | None:
        moved: Spaces | None = spaces
        for place, space in enumerate(spaces):
            own, steps = steps[: space.knots.size], steps[space.knots.size :]
            knots = space.knots + own * np.ptp(space.breaks)
            low, high = (np.full(knots.size, bound) for bound in space.bounds)
            if held is not None and held[0] == place:
                knots[held[1]] = pin = space.knots[held[1]]
                low[held[1] + 1 :] = high[: held[1]] = pin
            knots = np.clip(knots, low + (space.knots - low) / 4, high - (high - space.knots) / 4)
            moved = moved and rearranged(moved, place, knots, space.continuity)
        return moved

    def gaps(self, place: int) -> Array:
        """Return the points midway between neighbouring x of a term."""
        x = np.unique(self.landscape.sample.inputs[self.landscape.terms[place].margins[0].key])
        return (x[1:] + x[:-1]) / 2

    def elsewhere(self, spaces: Spaces, place: int, knot: int, candidates: Array) -> Array:
        """Return the residual sum with one knot at each candidate instead, the rest staying."""
        space = spaces[place]
        gone = space.with_continuity(
            np.where(np.arange(space.knots.size) == knot, space.degree, space.continuity)
        )
        without = (*spaces[:place], gone, *spaces[place + 1 :])
        return self.landscape.scan(without, place, candidates, space.continuity[knot])

    def put(self, spaces: Spaces, place: int, knot: int, position: float) -> Spaces | None:
        knots = spaces[place].knots.copy()
        knots[knot] = position
        return rearranged(spaces, place, knots, spaces[place].continuity)

    def settle(self, spaces: Spaces | None, tolerance: float) -> Placed | None:
        """Descend, and slide each jump, which has no derivative, to the best gap in the data."""
        best = self.descend(spaces, tolerance)
        for place, knot in [] if best is None else list(knots_of(best.spaces)):
            assert best is not None
            space = best.spaces[place]
            if space.continuity[knot] < 0:
                gaps = self.gaps(place)
                gaps = gaps[(gaps > space.breaks[knot]) & (gaps < space.breaks[knot + 2])]
                while gaps.size > 1:
                    step = -(-gaps.size // _SCANNED_PLACES)
                    at = step * int(
                        np.argmin(self.elsewhere(best.spaces, place, knot, gaps[::step]))
                    )
                    gaps = gaps[max(at - step + 1, 0) : at + step]
                trial = (
                    self.descend(self.put(best.spaces, place, knot, gaps[0]), tolerance)
                    if gaps.size
                    else None
                )
                best = trial if trial and trial.ssr <= best.ssr * (1 + 1e-9) else best
        return best

    def better(self, trial: Placed | None, best: Placed | None) -> bool:
        return trial is not None and (
            best is None or trial.ssr < best.ssr * (1 - 1e-6) - self.floor
        )

    def relocate(
        self,
        best: Placed,
        rng: np.random.Generator,
        rounds: int = 4,
        knots: int = 12,
        places: int = 3,
        tolerance: float = 1e-5,
    ) -> Placed:
        """Lift out each knot in turn, and descend from the best other places for it."""
        for _ in range(rounds):
            before = best
            numbers = list(knots_of(best.spaces))
            for chosen in rng.permutation(len(numbers))[:knots]:
                place, knot = numbers[chosen]
                gaps, spaces = self.gaps(place), best.spaces
                gaps = gaps[:: -(-gaps.size // (2 * _SCANNED_PLACES))]
                ssr = self.elsewhere(spaces, place, knot, gaps)
                padded = np.concatenate([[np.inf], ssr, [np.inf]])
                dips = np.flatnonzero((ssr < padded[:-2]) & (ssr <= padded[2:]))
                for dip in dips[np.argsort(ssr[dips])][:places]:
                    trial = self.settle(self.put(spaces, place, knot, gaps[dip]), tolerance)
                    best = trial if trial and self.better(trial, best) else best
            if best.ssr >= before.ssr * (1 - 1e-4):
                break
        return best

    def scattered(self, spaces: Spaces, rng: np.random.Generator) -> Spaces | None:
        moved: Spaces | None = spaces
        for place, space in enumerate(spaces):
            shares = np.cumsum(rng.gamma(2, size=space.knots.size + 1))
            knots = np.quantile(self.gaps(place), shares[:-1] / shares[-1])
            moved = moved and rearranged(moved, place, knots, space.continuity)
        return moved

    def merged(self, best: Placed) -> Placed | None:
        """Return the fit with two knots made one of lower continuity, if that loses nothing."""
        for place, knot in knots_of(best.spaces):
            space = best.spaces[place]
            pair = space.knots[knot : knot + 2]
            continuity = np.delete(space.continuity, knot)
            if (
                pair.size < 2
                or (lower := space.continuity[knot : knot + 2].sum() - space.degree) < -1
            ):
                continue
            gaps = self.gaps(place)
            between = np.sum((gaps > pair[0]) & (gaps < pair[1]))
            if between <= max(2, gaps.size // 200):
                knots = np.delete(space.knots, knot)
                knots[knot], continuity[knot] = pair.mean(), lower
                trial = self.settle(rearranged(best.spaces, place, knots, continuity), 1e-11)
                # Two knots round a single x fit it exactly, wherever they are. That gain is not
                # held against the merger, unless that row is an outlier.
                x = self.landscape.sample.inputs[self.landscape.terms[place].margins[0].key]
                lone = np.unique(x[(x > pair[0]) & (x < pair[1])]).size <= 1
                if trial and trial.ssr <= best.ssr * (1 + 1e-6 + lone * 4 / x.size) + self.floor:
                    return trial
        return None


def working_rows(sample: Sample) -> Sample:
    """Return at most one block of rows for the restarts: cell means for one x, else a sample."""
    if len(sample) <= BLOCK:
        return sample
    if len(sample.inputs) > 1:
        return sample.take(
            np.sort(np.random.default_rng(0).choice(len(sample), BLOCK, replace=False))
        )
    y, x, weights, _ = pool(sample.endog, sample.x, sample.weights)
    cells = np.floor(np.arange(x.size) * min(BLOCK / x.size, 1))
    means = pool(y, cells, weights)
    centres = x[0] + pool(x - x[0], cells, weights).endog
    return Sample(means.endog, dict.fromkeys(sample.inputs, centres), means.weights)


def free_knots(
    design: Design, sample: Sample, totals: Totals, restarts: int, rng: np.random.Generator
) -> tuple[Design, bool, SearchPath]:
    """Return the design with the best knots found, and whether the last descent converged."""
    exact = KnotSearch(Landscape(design, sample), totals)
    rough = KnotSearch(Landscape(design, working_rows(sample)), totals) if restarts else exact
    rule = "Knots descend by variable projection; restarts lift out one knot, or scatter them all."
    path, start = (
        SearchPath("free", "Free-knot search", "places of the knots", rule),
        exact.landscape.start,
    )
    best = None
    for attempt in range(restarts + 1):
        trial = rough.settle(rough.scattered(start, rng) if attempt else start, 1e-5)
        # The first few starts, and any that leads, are worth the dearer moves.
        if trial and restarts and (attempt < 2 or rough.better(trial, best)):
            trial = rough.relocate(trial, rng)
        leads = rough.better(trial, best)
        best = trial if leads else best
        kind = "scattered" if attempt else "given"
        path.add(
            start=kind, sse=trial.ssr if trial else np.nan, decision="best so far" if leads else ""
        )
    best = best and (exact.settle(best.spaces, 1e-11) or exact.settle(start, 1e-11))
    if best is None:
        raise InputError(
            f"The {len(sample)} rows cannot support {len(list(knots_of(start)))} free knots "
            "from this start; use fewer, place them among the data, and remove collinear terms."
        )
    count = len(list(knots_of(best.spaces)))
    while joined := exact.merged(best):
        best = joined
    path.add(
        start="best", sse=best.ssr, decision="converged" if best.converged else "not converged"
    )
    found = with_spaces(design, best.spaces)
    if len(list(knots_of(best.spaces))) < count:
        path.notes.append(_merge_note(found, start))
    return found, best.converged, path


def _merge_note(found: Design, start: Spaces) -> str:
    places = [
        f"{term.margins[0].knot_labels[knot]} (C{level})"
        for term, first in zip(movable_terms(found), start, strict=True)
        for knot, level in enumerate(term.margins[0].space.continuity)
        if level < first.continuity.max()
    ]
    return f"Knots merged, which lowered the continuity at {', '.join(places)}."
