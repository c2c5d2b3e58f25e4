"""Dierckx's knots and multiplier, for a given residual target or the best by GCV."""

from dataclasses import dataclass

import numpy as np

from ..core.types import Array
from ..inference.criteria import criterion
from ..solve.banded import BandedFactor
from ..solve.compression import Totals
from ..solve.partition import BandedFit, Partition
from ..solve.penalised import JumpPenalty
from ..solve.ties import Pooled
from .path import SearchPath
from .rule import noise_floor
from .smoothness import falling_root

# Up to this many knots, the adaptive rule refits after each. Beyond, it adds a quarter at once.
_ONE_BY_ONE = 256
_MOST_KNOTS_BY_GCV = 4_000


def even_knots(x: Array, count: int) -> Array:
    """Return the 1975 knots: even by rank and symmetric, with the longer intervals outermost."""
    short, spare = divmod(x.size - 1, count + 1)
    ranks = np.cumsum(short + (np.arange(count // 2) < spare // 2))
    middle = [(x[(x.size - 1) // 2] + x[x.size // 2]) / 2] * (count % 2)
    return np.concatenate([x[ranks], middle, x[x.size - 1 - ranks[::-1]]])


def interpolating_knots(x: Array, degree: int) -> Array:
    """Return knots at the inner x or, for an even degree, between them, where that is stable."""
    places = x if degree % 2 else (x[1:] + x[:-1]) / 2
    margin = (degree + 1) // 2
    return places[margin : places.size - margin]


@dataclass(frozen=True, eq=False)
class Smoothed:
    penalty: JumpPenalty
    factor: BandedFactor
    ssr: float
    edf: float
    status: str
    tried: list[int]


class KnotSequence:
    """The growing sets of knots of one rule. Each is fitted once, whatever the target."""

    def __init__(
        self, pooled: Pooled, bounds: Array, degree: int, rule: str, totals: Totals
    ) -> None:
        self.pooled, self.bounds, self.degree, self.rule = pooled, bounds, degree, rule
        self.totals, self.most = totals, pooled.exog.size - degree - 1
        self._fits = {0: self._fit(np.zeros(0))}

    def _fit(self, knots: Array) -> BandedFit:
        breaks = np.concatenate([self.bounds[:1], knots, self.bounds[1:]])
        y, x, weights, _ = self.pooled
        return Partition.of(x, y, weights, breaks, self.degree).fit()

    def at_least(self, count: int) -> int:
        """Fit the first set with this many knots or more, and return its size."""
        count = min(count, self.most)
        if count not in self._fits and count == self.most:
            self._fits[count] = self._fit(interpolating_knots(self.pooled.exog, self.degree))
        elif count not in self._fits and self.rule == "even":
            self._fits[count] = self._fit(even_knots(self.pooled.exog, count))
        while count not in self._fits:
            last = max(size for size in self._fits if size < count)
            room = min(1 if last < _ONE_BY_ONE else last // 4, self.most - last)
            if last + room == self.most:
                return self.at_least(self.most)
            grown = self._grow(self._fits[last], room)
            self._fits[grown.space.knots.size] = grown
            count = max(count, grown.space.knots.size)
        return count

    def _grow(self, fit: BandedFit, count: int) -> BandedFit:
        """Put a knot at the middle x of the intervals that have the largest residual sums."""
        (y, x, weights, _), edges = self.pooled, fit.partition.edges
        sums, at = fit.interval_ssr, edges[1:-1]
        # A row at a knot is shared between the intervals on its two sides.
        shares = (
            weights[at] * (y[at] - fit.space.local(x[at]).dot(fit.factor.coefficients)) ** 2 / 2
        )
        sums += np.append(shares, 0) - np.append(0, shares)
        left, right = edges[:-1], np.minimum(edges[1:], x.size - 1)
        roomy = np.flatnonzero(right - left > 1)
        ranked = np.round(np.nan_to_num(sums[roomy]) / max(fit.ssr, 1e-300), 12)
        chosen = roomy[np.argsort(-ranked, kind="stable")[:count]]
        knots = x[(left[chosen] + right[chosen] + 1) // 2]
        if count == 1:
            return fit.partition.split(knots[0]).fit()
        return self._fit(np.sort(np.append(fit.space.knots, knots)))

    def ssr(self, count: int) -> float:
        return self._fits[count].ssr + self.pooled.pure_error

    def counts_for(self, s: float) -> list[int]:
        """Return the sizes that the rule tries, up to the first that can reach the target."""
        tried, step, fibonacci = [0], 1, (0, 3)
        if s <= self.pooled.pure_error < self.ssr(0) - self.totals.rounding:
            return [0, self.at_least(self.most)]
        while self.ssr(tried[-1]) > s + self.totals.rounding and tried[-1] < self.most:
            if self.rule == "even":
                wanted = self.degree - 1 + fibonacci[0]
                fibonacci = (fibonacci[1], sum(fibonacci) if fibonacci[0] else 5)
            else:
                if len(tried) > 1:
                    # Add as many as the last gain suggests, but at most double or halve the step.
                    excess, gain = (
                        self.ssr(tried[-1]) - s,
                        self.ssr(tried[-2]) - self.ssr(tried[-1]),
                    )
                    guess = (
                        int(min(step * excess / gain, 2 * step)) if gain > s / 1000 else 2 * step
                    )
                    step = max(guess, step // 2, 1)
                wanted = tried[-1] + step
            tried += [self.at_least(wanted)] if wanted > tried[-1] else []
        return tried

    def smooth(self, s: float, tolerance: float = 1e-11) -> Smoothed:
        """Return the fit of least squared jumps whose residual sum is at most s."""
        tried = self.counts_for(s)
        penalty, count = JumpPenalty(self._fits[tried[-1]]), tried[-1]
        room = s - self.ssr(count)
        if count == 0 or room <= self.totals.rounding or s <= self.pooled.pure_error:
            status = (
                "polynomial"
                if not count
                else "interpolating"
                if count == self.most
                else "smoothing"
            )
            size = penalty.fit.space.size
            return Smoothed(penalty, penalty.fit.factor, self.ssr(count), size, status, tried)

        def slack(log_lam: float) -> float:
            used = penalty.ssr(penalty.solve(log_lam)) - penalty.fit.ssr
            return float(np.log(room) - np.log(max(used, 1e-300)))

        factor = penalty.solve(falling_root(slack, 0.0, tolerance) - 2 * tolerance)
        ssr = penalty.ssr(factor) + self.pooled.pure_error
        return Smoothed(penalty, factor, ssr, penalty.edf(factor), "smoothing", tried)

    def _swing(self, fit: Smoothed) -> float:
        """Return the fit's mean variance between neighbouring x over that at them."""
        x = self.pooled.exog
        left = np.arange(0, x.size - 1, 1 + x.size // 2_000)
        rows = fit.penalty.fit.space.local(
            np.concatenate([(x[left] + x[left + 1]) / 2, x[left], x[left + 1]])
        )
        variances = np.abs(fit.factor.variances(rows.columns[:, 0], rows.values))
        return float(variances[: left.size].mean() / variances[left.size :].mean())

    def knot_path(self, s: float, tried: list[int]) -> SearchPath:
        rule = f"Knots are added by the {self.rule} rule until least squares can reach s = {s:.6g}."
        path = SearchPath("dierckx", "Dierckx's knot search", "knots", rule)
        for count in tried:
            path.add(
                knots=count, sse=self.ssr(count), decision="add" if count < tried[-1] else "chosen"
            )
        return path

    def target_by_gcv(self, sigma2: float) -> tuple[float, SearchPath]:
        """Return the target whose fit has the least GCV."""
        scores: dict[float, tuple[float, Smoothed]] = {}

        swings: list[float] = []

        def try_target(s: float) -> None:
            fit = self.smooth(s, 1e-3)
            ssr = max(fit.ssr, noise_floor(self.totals))
            # GCV sees only the rows, so it cannot tell a fit that swings wildly between them.
            swings.append(self._swing(fit))
            tame = swings[-1] <= 2 * max(swings[0], 1)
            scores[s] = float(criterion("gcv", ssr, fit.edf, self.totals)) if tame else np.inf, fit

        def best() -> float:
            return min(scores, key=lambda s: (scores[s][0], -s))

        nobs, count = self.totals.nobs, 0
        gaps = np.diff(self.pooled.exog)
        # Near ties cannot carry knots of their own.
        room = int(np.sum(gaps > 1e-6 * gaps.mean())) - self.degree
        limit = min(room - 1, max(room // 2, 8), _MOST_KNOTS_BY_GCV)
        try_target(self.ssr(0) * (1 + 1e-9))
        while count < limit and self.ssr(count) > noise_floor(self.totals):
            # A fit that is still far above the noise may be in a pause, so look on past it.
            at_noise = self.ssr(count) / (nobs - count - self.degree - 1) < sigma2 * (
                1 + 4 / nobs**0.5
            )
            if at_noise and count > 2 * scores[best()][1].tried[-1] + 12:
                break
            count = self.at_least(min(count + 1 + count // 6, limit))
            if self._fits[count].regular:
                try_target(self.ssr(count) * (1 + 1e-9))
        for _ in range(2):
            targets = sorted(scores)
            at = targets.index(best())
            for neighbour in targets[max(at - 1, 0) : at] + targets[at + 1 : at + 2]:
                for share in (1 / 3, 2 / 3):
                    try_target(targets[at] + share * (neighbour - targets[at]))
        rule = f"Each target is met by the {self.rule} rule, and the least GCV is taken."
        path = SearchPath("target", "Choice of s by GCV", "knots and the smoothness", rule)
        for s, (gcv, fit) in sorted(scores.items(), reverse=True):
            decision = "chosen" if s == best() else "" if gcv < np.inf else "swings"
            gcv = float(criterion("gcv", fit.ssr, fit.edf, self.totals))
            path.add(s=s, knots=fit.tried[-1], edf=fit.edf, gcv=gcv, decision=decision)
        return best(), path
