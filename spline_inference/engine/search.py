"""The search for a curve's kinks and jumps.

A break is kept if the forms that have it are more probable, in total, than those without it.
"""

from dataclasses import dataclass

import numpy as np

from .breaks import BreakScan, Steps
from .curves import BreakPoint
from .forms import ADAPTIVE, EVEN, LINE, CurveFitter, Form, Stiffness
from .settings import SETTINGS
from .smoothness import Candidates, grown, knots_to_suit, polynomial_forms, smooth_forms

Breaks = tuple[BreakPoint, ...]


@dataclass(frozen=True)
class BreakSearch:
    fitter: CurveFitter
    steps: Steps

    def _scan(self, form: Form, breaks: Breaks) -> BreakScan:
        """Return the scan round a form's kind and stiffness, with these breaks."""
        if form.kind.bends or breaks != form.breaks:
            form = self.fitter.fit(form.kind, breaks, form.stiffness, held=True)
        return BreakScan(form, self.steps, self.fitter.odds.breaks)

    def with_breaks(self, candidates: Candidates, breaks: Breaks) -> Candidates:
        """Fit the usual kinds and the leader's with other breaks, each from its own stiffness."""
        breaks = tuple(sorted(breaks))
        forms = polynomial_forms(self.fitter, breaks)
        for kind in dict.fromkeys([EVEN, ADAPTIVE, candidates.leader.kind]):
            if kind.stiffness and kind in candidates.forms:
                forms[kind] = self.fitter.fit(
                    kind, breaks, _without_dips(candidates.forms[kind], breaks)
                )
        even, adaptive = forms[EVEN], forms[ADAPTIVE]
        if even.posterior.objective < adaptive.posterior.objective - 1:
            # The even curve is nested in the adaptive one, which must be at a local optimum.
            start = even.stiffness.at_corners(adaptive.stiffness.corners)
            forms[ADAPTIVE] = self.fitter.fit(ADAPTIVE, breaks, start)
        return Candidates(forms)

    def _moved(self, form: Form, breaks: Breaks) -> Breaks:
        """Move, reshape or drop each break in turn, at a form's stiffness."""
        done: Breaks = ()
        for number, point in enumerate(breaks):
            found = self._scan(form, done + breaks[number + 1 :]).near(point.rank)
            if found and found.evidence > 0:
                done += (found,)
        return done

    def _with_breaks_relocated(self, candidates: Candidates) -> Candidates:
        if not candidates.breaks:
            return candidates
        for _ in range(SETTINGS.patience):
            before, leader = candidates, candidates.leader
            reference = leader if leader.kind.degree else candidates.forms[LINE]
            candidates = self.with_breaks(before, self._moved(reference, before.breaks))
            if candidates.score > before.score - 3:
                break
        return candidates

    def _with_knots_renewed(self, candidates: Candidates) -> Candidates:
        even = grown(self.fitter, candidates.forms[EVEN])
        return smooth_forms(self.fitter, even, candidates.forms[ADAPTIVE])

    def _on_fewer_knots(self, candidates: Candidates) -> Candidates:
        """Drop the knots that a curve needed only to bend round its breaks, to save time."""
        forms = dict(candidates.forms)
        for curve in candidates.curves:
            stiffness = knots_to_suit(self.fitter, curve)
            if stiffness.knot_positions.size < 0.75 * curve.stiffness.knot_positions.size:
                coarser = self.fitter.fit(curve.kind, curve.breaks, stiffness)
                forms[curve.kind] = coarser if coarser.score < curve.score + 1 else curve
        return Candidates(forms)

    def _added_stepwise(self, best: Candidates) -> Candidates:
        """Add one break at a time, while the score falls.

        The even curve proposes first, since the adaptive one may already have fitted a break by a
        sharp bend.
        """
        excluded: list[tuple[float, float]] = []
        grid, failures = self.fitter.level.layout.grid, 0
        measure = np.interp(self.fitter.level.present.x, grid.x, grid.measure)
        while failures < SETTINGS.patience and len(best.breaks) < SETTINGS.most_breaks:
            for reference in (best.forms[EVEN], best.forms[ADAPTIVE]):
                if point := self._scan(reference, best.breaks).best(excluded):
                    break
            else:
                break
            trial = self.with_breaks(best, (*best.breaks, point))
            if trial.score < best.score:
                best, failures = self._on_fewer_knots(trial), 0
                continue
            # Within a degree of freedom of it, the same misfit would be proposed again.
            cumulative_edf = reference.edf_until(measure)
            at_break = np.interp(point.rank, np.arange(cumulative_edf.size), cumulative_edf)
            near = np.flatnonzero(np.abs(cumulative_edf - at_break) <= 1)
            excluded.append((near.min(initial=point.rank - 1), near.max(initial=point.rank + 1)))
            failures += 1
        return best

    def _on_a_line(self, best: Candidates) -> Candidates:
        """Try breaks on the line alone, where a pair may win although neither would by itself."""
        line = start = best.forms[LINE]
        # A smooth curve spends two or three degrees of freedom on a corner.
        count = int((best.leader.edf - line.edf) / 2.5) + 1
        if count > 2 * SETTINGS.patience:
            return best
        for _ in range(min(count, SETTINGS.patience)):
            point = self._scan(line, line.breaks).best()
            if point is None or point.evidence <= 0:
                break
            breaks = tuple(sorted((*line.breaks, point)))
            if 1 < len(breaks) <= 2 * SETTINGS.patience:
                breaks = self._moved(line, breaks)
            line = self.fitter.fit(LINE, breaks)
            if line.score < best.score + 3:
                trial = self._with_breaks_relocated(self.with_breaks(best, line.breaks))
                best = min(best, trial, key=lambda candidates: candidates.score)
        return best if line is start else self._pruned(best)

    def _pruned(self, best: Candidates) -> Candidates:
        """Drop breaks that the curve can do without, once it has adapted to their absence."""
        if len(best.breaks) <= 1:
            return best
        weakest = sorted(best.breaks, key=lambda point: point.evidence)[: SETTINGS.patience]
        for point in weakest:
            nearest = min(best.breaks, key=lambda other: abs(other.rank - point.rank), default=None)
            others = tuple(other for other in best.breaks if other is not nearest)
            fewer = self._with_breaks_relocated(self.with_breaks(best, others))
            best = min(best, fewer, key=lambda candidates: candidates.score)
        return best

    def run(self, unbroken: Candidates) -> list[Candidates]:
        """Return the candidates with no break, and those with more and more of the best ones."""
        best = self._added_stepwise(unbroken)
        if best is not unbroken:
            best = self._with_breaks_relocated(self._with_knots_renewed(best))
        best = self._on_a_line(best)
        if not best.breaks:
            return [unbroken]
        weakest = min(best.breaks, key=lambda point: point.evidence)
        best = self._with_knots_renewed(best)
        others = tuple(point for point in best.breaks if point is not weakest)
        if not others:
            return [unbroken, best]
        return [unbroken, self.with_breaks(best, others), best]


def _without_dips(curve: Form, breaks: Breaks) -> Stiffness:
    """Return a curve's stiffness without the dips in lam by which it had fitted any new breaks."""
    stiffness: Stiffness = curve.stiffness
    if len(breaks) <= len(curve.breaks) or stiffness.theta.size <= 1:
        return stiffness._replace(theta=stiffness.theta.copy())
    grid, theta = curve.level.layout.grid, stiffness.theta.copy()
    cumulative_edf = curve.edf_until(stiffness.corners)
    for point in breaks:
        if point not in curve.breaks:
            # A curve spends about three degrees of freedom on each side of a break.
            at_break = curve.edf_until(np.interp(point.place, grid.x, grid.measure))
            near = np.flatnonzero(np.abs(cumulative_edf - at_break) <= 3)
            theta[near] = theta[near].max(initial=-np.inf)
    return stiffness._replace(theta=theta)


def with_any_breaks(fitter: CurveFitter, unbroken: Candidates) -> list[Candidates]:
    """Return the candidates without breaks, and any with them that the evidence supports."""
    has_room = fitter.level.present.x.size >= 2 * SETTINGS.beside_a_break
    if fitter.level.smoothing.adaptive and has_room and not fitter.polynomials.space.periodic:
        return BreakSearch(fitter, Steps(fitter.level, fitter.partial)).run(unbroken)
    return [unbroken]
