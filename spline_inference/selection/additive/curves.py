"""The shape of one curve, given the rest of the model: its knots, its penalty and its breaks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import fft, sparse, special

from ...basis.penalty import hats
from ...basis.shapes import SHAPES
from ...core.types import Array, Rows
from ...solve.breaks import Breaks
from ...solve.mixed import Prior
from ..auto.places import Feature, Places
from ..auto.settings import SETTINGS as AUTO
from .model import Alone, Part
from .settings import SETTINGS
from .spans import CurveSpan
from .ties import design_effect
from .trials import SUPPLE, Trial, best_of, even_priors, span_at


def _features_for(curve: Trial) -> int:
    """Return how many kinks or jumps in a line might make up for a curve's bends."""
    count = int((curve.edf - 1) / SETTINGS.edf_of_a_feature)
    return min(count, AUTO.most_in_a_line) if count <= AUTO.most_in_a_line + 1 else 0


class CurveSearch:
    def __init__(self, alone: Alone, part: Part) -> None:
        site, layout = part.site, part.span.layout
        self.alone, self.site, self.layout = alone, site, layout
        smoothing, self.present = self.site.term.splines[0].smoothing, part.span.present
        assert smoothing is not None
        self.grows, self.adaptive = smoothing.grows, smoothing.adaptive
        self.periodic = self.site.term.margins[0].space.periodic
        self._span = cache(lambda marks, order: span_at(site, layout, np.array(marks), order))
        self._system = cache(lambda span: alone.system(span.columns))

    def fit(self, span: CurveSpan, priors: Sequence[Prior], marks: Array, corners: Array) -> Trial:
        return Trial(
            span, self._system(span).optimise(priors, SETTINGS.tolerances[0]), marks, corners
        )

    def even(self, marks: Array, order: int, features: Sequence[Feature], level: float) -> Trial:
        span = self._span(tuple(marks), order)
        span = span.with_breaks(features) if features else span
        return self.fit(span, even_priors(span, level), marks, self.present.x[:1])

    def like(self, old: Trial, marks: Array, corners: Array, features: Sequence[Feature]) -> Trial:
        """Fit other knots, corners or features, from a trial's stiffness."""
        span = self._span(tuple(marks), old.span.wiggles.order)
        span, plain = span.with_breaks(features) if features else span, span.wiggles.polynomials
        theta = np.interp(corners, old.corners, old.stiffness.theta)
        wiggles = Prior(
            hats(span.wiggles.places, corners), theta, 0, theta.size > 1, old.stiffness.on
        )
        priors = *old.solution.priors[:plain], wiggles, *even_priors(span)[plain + 1 :]
        return self.fit(span, priors, marks, corners)

    def polynomial(self, old: Trial) -> Trial:
        priors, plain = list(even_priors(old.span)), old.span.wiggles.polynomials
        priors[plain] = replace(priors[plain], on=False)
        return self.fit(old.span, priors, old.marks, self.present.x[:1])

    def _halved(self, fit: Trial) -> Array:
        """Return the marks with one more in each interval that spends too much."""
        grid, marks = self.layout.grid, fit.marks
        spent = np.diff(fit.edf_until(np.interp(marks, grid.measure, grid.x)))
        finest = 1 / min(SETTINGS.most_intervals, self.layout.x.size // (1 + self.layout.rounds))
        split = (
            (np.round(spent, 5) > SETTINGS.split_edf) & (np.diff(marks) > 1.5 * finest) & self.grows
        )
        return np.union1d(marks, (marks[:-1] + np.diff(marks) / 2)[split])

    def grown(self, fit: Trial, walks: bool) -> Trial:
        """Add knots, and corners if the stiffness may vary, where the fit spends its freedom."""
        grid, (fewest, each, most) = self.layout.grid, SETTINGS.corners
        while (marks := self._halved(fit)).size > fit.marks.size or walks > fit.stiffness.walks:
            measure = fewest * grid.measure + each * fit.edf_until(grid.x)
            corners = grid.corners(measure, most) if walks else fit.corners
            before, fit = fit, self.like(fit, marks, corners, fit.features)
            if walks == before.stiffness.walks and fit.score > before.score - SETTINGS.least_growth:
                break
        return fit

    def breaks(self, fit: Trial) -> Breaks:
        alone, found, present = self.alone, fit.solution, self.site.mass > 0
        products = alone.times(fit.span.columns)
        taken = [*alone.taken, products @ found.root]
        table = sparse.hstack(list(map(Rows, taken)), "csr") if len(taken) > 2 else np.hstack(taken)
        gram = alone.gram if present.all() else alone.gram[present][:, present]
        pulls, rest = (alone.pulls - products @ found.coefficients)[present], alone.rest
        sums = pulls, gram.tocoo(), table[present], np.asarray
        return Breaks(self.present, *sums, found.deviance, rest.df, rest.floor, found.fixed_scale)

    def _scores(self, fit: Trial) -> Array:
        return self.alone.scores(fit.span.columns @ fit.solution.coefficients, self.site)

    def _wary(self, fit: Trial, even: Trial) -> Trial:
        """Take back what a supple fit gains on the even one through a few rows, as at outliers."""
        gains = self._scores(even) ** 2 - self._scores(fit) ** 2
        mass = self.site.mass[self.site.mass > 0]
        rows = np.maximum(mass / np.median(mass), 1) if self.site.term.covariates else mass
        excess = np.maximum(gains - SETTINGS.most_by_a_row * even.solution.scale * rows, 0).sum()
        found = fit.solution
        loss = excess / found.scale
        loss = loss if found.fixed_scale else found.system.df * np.log1p(loss / found.system.df)
        return replace(fit, extra=fit.extra + float(loss))

    def _fastest_wave(self, fit: Trial) -> int:
        """Return the knot intervals that any fast waves in the residuals need."""
        scores = self._scores(fit)
        squares, count = fft.dct(scores, norm="ortho") ** 2 / fit.solution.scale, SETTINGS.intervals
        for top in (own for own in (16, 32, 64, 128, 256) if own < squares.size):
            band = squares[top // 2 : min(top, squares.size // 2)]
            if band.size:
                single = band.size * special.chdtrc(1, band.max())
                if min(single, special.chdtrc(band.size, band.sum())) < SETTINGS.fine_wave:
                    count = 2 * top
        return int(min(count, SETTINGS.most_intervals, 2 ** int(np.log2(self.layout.x.size))))

    def _start(self) -> Trial:
        fit = self.even(np.linspace(0, 1, SETTINGS.intervals + 1), 2, (), SUPPLE)
        if self.grows and (count := self._fastest_wave(fit)) > SETTINGS.intervals:
            # The information in a wave falls with the fourth power of its frequency.
            level = SUPPLE - 4 * np.log(count / SETTINGS.intervals)
            fit = best_of([fit, self.even(np.linspace(0, 1, count + 1), 2, (), level)])
        return self.grown(fit, False)

    def _smooths(self, even: Trial) -> list[Trial]:
        """Return the trials that have the features of an evenly smooth curve."""
        trials = [self.polynomial(even), even]
        if even.solution.edf(even.span.wiggles.polynomials) < 0.1:
            return trials
        plain = bool(trials[0].score - even.score > SETTINGS.plain_to_see)
        varying, third_price = SETTINGS.adaptive_prices[plain], SETTINGS.third_prices[plain]
        if self.adaptive:
            trials.append(replace(self.grown(even, True), extra=varying))
        if self.present.x.size > 4:
            level = 1.5 * float(even.stiffness.theta[0])
            third = self.even(trials[-1].marks, 3, even.features, level)
            parabola = replace(self.polynomial(third), extra=SETTINGS.parabola_prices[plain])
            trials += [replace(third, extra=third_price), parabola]
            if self.adaptive and plain:
                both = self.like(third, third.marks, trials[2].corners, even.features)
                trials.append(replace(both, extra=third_price + varying))
        return trials

    def _tied(self, fit: Trial) -> Trial:
        """Return a monotone fit whose stiffness follows the slope of this one."""
        span, found = fit.span, fit.solution
        curve = span.basis_in(span.space) @ (found.coefficients + found.root @ fit.face.step)
        even = self.even(fit.marks, 2, fit.features, SUPPLE)
        slopes = np.abs(span.space.local(even.span.wiggles.places, 1).dot(curve))
        if not (mean := np.ptp(curve) / span.space.length) > 1e-9 * np.abs(curve).max():
            return fit
        priors, plain = list(even.solution.priors), even.span.wiggles.polynomials
        offset = -2 * np.log(slopes / mean + SETTINGS.least_slope)
        priors[plain] = replace(priors[plain], offset=offset)
        return self.fit(even.span, priors, even.marks, even.corners)

    def _with_features(self, fit: Trial, features: Sequence[Feature]) -> Trial:
        return self.like(fit, fit.marks, fit.corners, features)

    def _one_more(self, fit: Trial) -> Trial | None:
        """Return the fit with its best further feature, and the others moved to suit."""
        found = Places(self.breaks(fit), fit.features, SETTINGS.break_prices).best()
        if found is None or found.evidence <= 0:
            return None
        fit = self._with_features(fit, [*fit.features, found])
        for own in fit.features if len(fit.features) > 1 else ():
            others = [other for other in fit.features if other != own]
            span = fit.span.with_breaks(others)
            priors = (
                *fit.solution.priors[: span.wiggles.polynomials + 1],
                *even_priors(span)[span.wiggles.polynomials + 1 :],
            )
            held = replace(fit, span=span, solution=self._system(span).solve(priors))
            moved = Places(self.breaks(held), others, SETTINGS.break_prices).near(own.rank)
            fit = self._with_features(
                fit, others + ([moved] if moved and moved.evidence > 0 else [])
            )
        return fit

    def _broken(self, even: Trial, best: Trial, odds: float) -> Trial:
        """Try features one by one, then on a line, where a pair may win though neither would."""
        plain = even

        def priced(fit: Trial) -> Trial:
            # Batches multiply the evidence for a break by their design effect, so its price too.
            squares = self._scores(fit) ** 2 / fit.solution.scale
            effect = design_effect(self.site, squares, fit.edf, SETTINGS.batch_chance)
            extra = odds * len(fit.features) + (effect - 1) * fit.break_price
            return self._wary(replace(fit, extra=fit.extra + extra), plain)

        for _ in range(SETTINGS.most_features):
            if (more := self._one_more(even)) is None:
                break
            if (trial := best_of(map(priced, self._smooths(more)))).score >= best.score:
                break
            even, best = more, trial
        line: Trial | None = self.polynomial(even)
        for _ in range(_features_for(best) if best.stiffness.on else 0):
            if line is None or (line := self._one_more(line)) is None:
                break
            best = best_of([best, priced(line)])
        return best

    def run(self, odds: float, break_odds: float) -> Part:
        """Return the best form. Any effect at all costs the `odds`, and a break `break_odds`."""
        even = self._start()
        best = best_of(self._wary(own, even) for own in self._smooths(even))
        monotone = any(SHAPES[name][0] == 1 for name in self.site.shape)
        if self.adaptive and monotone and best.solution.edf(best.span.wiggles.polynomials) > 0.1:
            best = best_of([best, self._tied(best)])
        if self.adaptive and not self.periodic and self.present.x.size >= 2 * AUTO.beside:
            best = self._broken(even, best, break_odds)
        none = Part(even.span, even_priors(even.span), 0, even.misshapen).off()
        if self._system(even.span).solve(none.priors).objective <= best.score + odds:
            return none
        return Part(best.span, best.solution.priors, best.price, even.misshapen)
