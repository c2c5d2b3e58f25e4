"""Dierckx's knots and multiplier, for a given residual target or the best by GCV."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..basis.design import Design
from ..basis.penalty import Penalty
from ..basis.space import SplineSpace
from ..core.errors import InputError
from ..core.types import Array
from ..solve.estimate import Estimate
from ..solve.partition import Partition
from ..solve.penalised import PenalisedProblem, falling_root
from ..solve.problem import Problem
from .details import Details
from .misfit import with_misfits
from .procedure import Outcome, Procedure, SearchPath, Warm
from .rule import near_noise


@dataclass(frozen=True)
class DierckxSettings:
    one_by_one: int = 256  # Knots added singly, as in FITPACK; beyond, a quarter more at once.
    # In log(lam): for the fit, for a refit, and for a target that GCV merely tries.
    tolerance: float = 1e-11
    refit_tolerance: float = 1e-4
    trial_tolerance: float = 1e-3
    most_knots_by_gcv: int = 4_000  # Keeps the search, which refits for each count, to seconds.
    single_steps: int = 6  # From here on GCV's counts grow by a share, as neighbours fit alike.
    look_ahead: tuple[int, int] = (2, 12)  # Past a best count n, try up to 2 n + 12: GCV has dips.
    # GCV sees the fit only at the rows. So its variance between them, relative to that at them, may
    # be at most this many times the polynomial's.
    most_variance_ratio: float = 2


SETTINGS = DierckxSettings()


@dataclass(frozen=True)
class ResidualTarget(Procedure):
    """Finds the fit of least squared jumps whose residual sum is at most `s`, or is GCV's best."""

    knot_rule: str = "adaptive"
    s: float | None = None

    def run(
        self, problem: Problem, design: Design, *, rng: Generator, warm: Warm | None = None
    ) -> Outcome:
        sequence, s, path = KnotSequence(problem, design, self.knot_rule), self.s, None
        least = sequence.pooled.pure_error
        if s is None:
            s, path = sequence.target_by_gcv(problem.rough_scale(design))
        elif warm is not None:
            # A target means something only beside its own data's noise, so it moves with that.
            real = warm.keep(lambda: warm.problem.rough_scale(design))
            s = max(s * problem.rough_scale(design) / real, least)
        elif s < least * (1 - 1e-9) - problem.totals.rounding:
            raise InputError(
                f"s is {s:g}, which no curve can reach: rows with the same x differ. The least "
                f"target is {least:.10g}."
            )
        estimate = sequence.smooth(s, SETTINGS.refit_tolerance if warm else SETTINGS.tolerance)
        count, status = _count(estimate), "smoothing"
        if estimate.design.terms[0].penalty is None and count in (0, sequence.most):
            status = "interpolating" if count else "polynomial"
        details = Details(s=float(s), status=status)
        outcome = Outcome(estimate, path or sequence.knot_path(s), details)
        if warm or self.s is not None:
            return outcome
        return with_misfits(outcome, problem, "give s or a lower degree")


def _count(estimate: Estimate) -> int:
    return estimate.design.margins[0].space.knots.size


def even_knots(x: Array, count: int) -> Array:
    """Return the 1975 knots: even by rank and symmetric, with the longer intervals outermost."""
    short, spare = divmod(x.size - 1, count + 1)
    ranks = np.cumsum(short + (np.arange(count // 2) < spare // 2))
    median = (x[(x.size - 1) // 2] + x[x.size // 2]) / 2
    middle = [median] if count % 2 else []
    return np.concatenate([x[ranks], middle, x[x.size - 1 - ranks[::-1]]])


def interpolating_knots(x: Array, degree: int) -> Array:
    """Return knots at the inner x or, for an even degree, between them, where that is stable."""
    places = x if degree % 2 else (x[1:] + x[:-1]) / 2
    margin = (degree + 1) // 2
    return places[margin : places.size - margin]


class KnotSequence:
    """The growing sets of knots of one rule. Each is fitted once, whatever the target."""

    def __init__(self, problem: Problem, design: Design, knot_rule: str) -> None:
        self.problem, self.design, self.knot_rule = problem, design, knot_rule
        self.pooled, self.totals, space = problem.pooled(), problem.totals, design.margins[0].space
        self.bounds, self.degree = space.bounds, space.degree
        self.most = self.pooled.exog.size - self.degree - 1
        self._fits = {0: self._fit(np.zeros(0))}

    def _fit(self, knots: Array) -> Partition:
        breaks = np.concatenate([self.bounds[:1], knots, self.bounds[1:]])
        return Partition.of(self.pooled, SplineSpace.smoothest(breaks, self.degree))

    def at_least(self, count: int) -> int:
        """Fit the first set with this many knots or more, and return its size."""
        count = min(count, self.most)
        if count not in self._fits and count == self.most:
            self._fits[count] = self._fit(interpolating_knots(self.pooled.exog, self.degree))
        elif count not in self._fits and self.knot_rule == "even":
            self._fits[count] = self._fit(even_knots(self.pooled.exog, count))
        while count not in self._fits:
            last = max(size for size in self._fits if size < count)
            room = min(1 if last < SETTINGS.one_by_one else last // 4, self.most - last)
            if last + room == self.most:
                return self.at_least(self.most)
            grown = self._grow(self._fits[last], room)
            self._fits[grown.space.knots.size] = grown
            count = max(count, grown.space.knots.size)
        return count

    def _grow(self, fit: Partition, count: int) -> Partition:
        """Put a knot at the middle x of the intervals that have the largest residual sums."""
        (y, x, weights, _), edges = self.pooled, fit.edges
        sums, at = fit.interval_ssr(), edges[1:-1]
        # A row at a knot is shared between the intervals on its two sides.
        shares = (
            weights[at] * (y[at] - fit.space.local(x[at]).dot(fit.factor.coefficients)) ** 2 / 2
        )
        sums += np.append(shares, 0) - np.append(0, shares)
        left, right = edges[:-1], np.minimum(edges[1:], x.size - 1)
        roomy = np.flatnonzero(right - left > 1)
        ranked = np.round(np.nan_to_num(sums[roomy]) / max(fit.deviance, 1e-300), 12)
        chosen = roomy[np.argsort(-ranked, kind="stable")[:count]]
        knots = x[(left[chosen] + right[chosen] + 1) // 2]
        if count == 1:
            return fit.split(knots[0])
        return self._fit(np.sort(np.append(fit.space.knots, knots)))

    def ssr(self, count: int) -> float:
        return self._fits[count].deviance

    def counts_for(self, s: float) -> list[int]:
        """Return the sizes that the rule tries, up to the first that can reach the target."""
        tried, step, fibonacci = [0], 1, (0, 3)
        if s <= self.pooled.pure_error < self.ssr(0) - self.totals.rounding:
            return [0, self.at_least(self.most)]
        while self.ssr(tried[-1]) > s + self.totals.rounding and tried[-1] < self.most:
            if self.knot_rule == "even":
                wanted = self.degree - 1 + fibonacci[0]
                fibonacci = (fibonacci[1], sum(fibonacci) if fibonacci[0] else 5)
            else:
                if len(tried) > 1:
                    # FITPACK's rule: as many as the last gain suggests, within a factor of two.
                    last = self.ssr(tried[-1])
                    gain, guess = self.ssr(tried[-2]) - last, 2 * step
                    guess = int(min(step * (last - s) / gain, guess)) if gain > s / 1000 else guess
                    step = max(guess, step // 2, 1)
                wanted = tried[-1] + step
            if wanted > tried[-1]:
                tried.append(self.at_least(wanted))
        return tried

    def smooth(self, s: float, tolerance: float) -> Estimate:
        fit = self._fits[self.counts_for(s)[-1]]
        plain, space, room = fit.fit(self.design, self.totals), fit.space, s - fit.deviance
        if not space.knots.size or room <= self.totals.rounding or s <= self.pooled.pure_error:
            return plain
        jumps, data = space.jumps(np.arange(space.knots.size), self.degree), fit.reduced()
        # With this scale, a multiplier near 1 is a mild penalty.
        penalty = Penalty.of(jumps * (np.abs(data.rows.data).max() / np.abs(jumps.data).max()))
        penalised = PenalisedProblem(plain.design.with_penalties([penalty]), data, self.totals)

        def slack(log_lam: float) -> float:
            used = penalised.added_deviance(penalised.augmented(np.array([log_lam])).coefficients)
            return float(np.log(room) - np.log(max(used, 1e-300)))

        return penalised.fit(np.array([falling_root(slack, 0.0, tolerance) - 2 * tolerance]))

    def _variance_ratio(self, fit: Estimate) -> float:
        """Return the fit's mean variance between neighbouring x over that at them."""
        x = self.pooled.exog
        left = np.arange(0, x.size - 1, 1 + x.size // 2_000)
        places = np.concatenate([(x[left] + x[left + 1]) / 2, x[left], x[left + 1]])
        variances = fit.bread.variances(fit.design.margins[0].space.rows(places))
        return float(variances[: left.size].mean() / variances[left.size :].mean())

    def knot_path(self, s: float) -> SearchPath:
        explanation = f"Knots are added by the {self.knot_rule} rule until least squares can reach "
        path = SearchPath("dierckx", "Dierckx's knot search", "knots", f"{explanation}s = {s:.6g}.")
        for count in (tried := self.counts_for(s)):
            decision = "add" if count < tried[-1] else "chosen"
            path.add(knots=count, sse=self.ssr(count), decision=decision)
        return path

    def target_by_gcv(self, sigma2: float) -> tuple[float, SearchPath]:
        """Return the target whose fit has the least GCV."""
        rows: dict[float, dict[str, float]] = {}
        variance_ratios: dict[float, float] = {}
        first, (times, more) = self.ssr(0) * (1 + 1e-9), SETTINGS.look_ahead

        def try_target(s: float) -> None:
            fit = self.smooth(s, SETTINGS.trial_tolerance)
            gcv = self.problem.criterion("gcv", max(fit.deviance, self.totals.floor), fit.edf)
            rows[s] = {"s": s, "knots": _count(fit), "edf": fit.edf, "gcv": float(gcv)}
            variance_ratios[s] = self._variance_ratio(fit)

        def score(s: float) -> float:
            is_stable = variance_ratios[s] <= SETTINGS.most_variance_ratio * max(
                variance_ratios[first], 1
            )
            return rows[s]["gcv"] if is_stable else np.inf

        def best() -> float:
            return min(rows, key=lambda s: (score(s), -s))

        gaps, count = np.diff(self.pooled.exog), 0
        # Near ties cannot carry knots of their own, and GCV is erratic beyond half of the rest.
        room = int(np.sum(gaps > 1e-6 * gaps.mean())) - self.degree
        limit = min(room - 1, max(room // 2, 8), SETTINGS.most_knots_by_gcv)
        try_target(first)
        while count < limit and self.ssr(count) > self.totals.floor:
            # While the residual sum is far above the noise, GCV may only be on a plateau.
            at_noise = near_noise(self.ssr(count), count + self.degree + 1, sigma2, self.totals)
            if at_noise and count > times * rows[best()]["knots"] + more:
                break
            count = self.at_least(min(count + 1 + count // SETTINGS.single_steps, limit))
            if self._fits[count].supported:
                try_target(self.ssr(count) * (1 + 1e-9))
        for _ in range(2):  # Split the gaps beside the best target in three, twice over.
            targets = sorted(rows)
            at = targets.index(best())
            for neighbour in targets[max(at - 1, 0) : at] + targets[at + 1 : at + 2]:
                for share in (1 / 3, 2 / 3):
                    try_target(targets[at] + share * (neighbour - targets[at]))
        explanation = (
            f"Each target is met by the {self.knot_rule} rule, and the least GCV is taken."
        )
        path = SearchPath("target", "choice of s by GCV", "knots and the smoothness", explanation)
        for s in sorted(rows, reverse=True):
            if s == best():
                decision = "chosen"
            elif score(s) == np.inf:
                decision = "swings"
            else:
                decision = ""
            path.add(**rows[s], decision=decision)
        return best(), path
