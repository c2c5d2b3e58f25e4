"""The smooth forms of one curve, with knots that are densest where its edf is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ..basis.shapes import SHAPES
from ..core.types import Array
from .curves import BreakPoint
from .forms import (
    ADAPTIVE,
    ADAPTIVE_THIRD,
    CONSTANT,
    EVEN,
    EVEN_THIRD,
    LINE,
    MOST_DENSE_INTERVALS,
    PARABOLA,
    SHAPED,
    CurveFitter,
    Form,
    Kind,
    Stiffness,
)
from .layouts import TermLevel
from .settings import SETTINGS


@dataclass(frozen=True, eq=False)
class Candidates:
    """Forms of several kinds, which all have the same breaks."""

    forms: dict[Kind, Form]

    @cached_property
    def score(self) -> float:
        """-2 log of the forms' total posterior probability, less a constant."""
        scores = np.array([form.score for form in self.forms.values()])
        return float(scores.min() - 2 * np.log(np.exp((scores.min() - scores) / 2).sum()))

    @cached_property
    def leader(self) -> Form:
        return min(self.forms.values(), key=lambda form: form.score)

    @property
    def breaks(self) -> tuple[BreakPoint, ...]:
        return self.leader.breaks

    @property
    def curves(self) -> list[Form]:
        return [form for form in self.forms.values() if form.kind.stiffness]

    def refitted(self, fitter: CurveFitter) -> "Candidates":
        forms = self.forms.items()
        return Candidates({kind: fitter.fit(kind, f.breaks, f.stiffness) for kind, f in forms})


def first_knot_positions() -> Array:
    return np.linspace(0, 1, SETTINGS.first_intervals + 1)


def knot_positions_for(level: TermLevel, edf_until: Callable[[Array], Array], most: int) -> Array:
    """Halve each interval with too much edf. The knots of all curves are then nested."""
    knot_positions, grid = first_knot_positions(), level.layout.grid
    finest = 1.5 / level.layout.x.size if level.layout.rounds else 0.0
    while level.smoothing.grows and knot_positions.size <= most:
        interval_edfs = np.round(np.diff(edf_until(knot_positions)), 6)
        splittable = (np.diff(grid.ranks_at(knot_positions)) > 1.001) & (
            np.diff(knot_positions) > 2 * finest
        )
        halved = np.flatnonzero((interval_edfs > SETTINGS.edf_of_an_interval) & splittable)
        if not halved.size:
            break
        if (room := most + 1 - knot_positions.size) < halved.size:
            # Equal intervals are halved together or not at all, so that no end is favoured.
            cutoff = np.sort(interval_edfs[halved])[-room]
            halved = halved[interval_edfs[halved] >= cutoff]
        knot_positions = np.union1d(
            knot_positions, (knot_positions[halved] + knot_positions[halved + 1]) / 2
        )
    return knot_positions


def is_capped(form: Form) -> bool:
    """Whether the cap on knots limits the curve's edf, where its x would allow finer knots."""
    if form.stiffness is None or not form.level.smoothing.grows:
        return False
    knot_positions = form.stiffness.knot_positions
    has_room = np.diff(form.level.layout.grid.ranks_at(knot_positions)) > 4
    finer = knot_positions_for(form.level, form.edf_until, form.most_intervals)
    is_finest = np.diff(finer.searchsorted(knot_positions)) <= 1
    interval_edfs = np.diff(form.edf_until(knot_positions))[has_room & is_finest]
    return bool(
        np.sum(interval_edfs > 1.5 * SETTINGS.edf_of_an_interval) >= SETTINGS.first_intervals
    )


def _corners(form: Form) -> Array:
    measure = np.union1d(form.stiffness.knot_positions, form.bends.places)
    edf = form.edf_until(measure)
    progress = SETTINGS.fewest_corners * measure + SETTINGS.corners_for_each_edf * edf
    count = min(int(np.ceil(progress[-1] - 1e-6)), SETTINGS.most_corners)
    return np.asarray(np.interp(np.linspace(0, progress[-1], count + 1), progress, measure))


def knots_to_suit(fitter: CurveFitter, form: Form) -> Stiffness:
    """Return a curve's stiffness, on other knots if it needs more, or far fewer."""
    stiffness: Stiffness = form.stiffness
    most = fitter.most_intervals
    if fitter.level.smoothing.adaptive and form.kind.stiffness == "even":
        # If it needs so many knots, then the adaptive curve will have them.
        most = min(most, max(MOST_DENSE_INTERVALS, int(1.5 * form.edf)))
    knot_positions = knot_positions_for(fitter.level, form.edf_until, most)
    suits = (
        np.isin(knot_positions, stiffness.knot_positions).all()
        and knot_positions.size > 0.75 * stiffness.knot_positions.size
    )
    return stiffness if suits else stiffness._replace(knot_positions=knot_positions)


def grown(fitter: CurveFitter, form: Form) -> Form:
    """Refit a curve with more knots, and any corners, wherever its edf is concentrated."""
    for _ in range(2 * SETTINGS.patience):
        stiffness, before = knots_to_suit(fitter, form), form
        if stiffness is form.stiffness:
            break
        if form.kind.stiffness == "adaptive":
            stiffness = stiffness.at_corners(_corners(form))
        form = fitter.fit(form.kind, form.breaks, stiffness)
        if form.score > before.score - 1:
            return before if form.score > before.score + 1 else form
    return form


def _flexible_start(fitter: CurveFitter, stiff: Form) -> Stiffness | None:
    """Return a flexible stiffness, if Whittle's form of the marginal likelihood favours one.

    Under an even penalty that spends J degrees of freedom, the j-th cosine of the residuals has
    1 + (J / j)^4 times the variance of the noise.
    """
    partial, residual, present = fitter.partial, stiff.posterior.residual, fitter.level.mass > 0
    residuals = partial.scores_at(stiff.values)[present] / np.sqrt(partial.weights[present])
    squares, most = fft.dct(residuals, norm="ortho")[1:] ** 2, fitter.most_intervals
    edfs = 2.0 ** np.arange(2, np.log2(min(squares.size, most)), 0.5)
    edfs = np.append(stiff.edf, edfs[edfs > 1.5 * stiff.edf])
    ratios = (edfs[:, None] / np.arange(1, squares.size + 1)) ** 4
    gains, costs = ratios / (1 + ratios) @ squares, np.log1p(ratios).sum(axis=1)
    best = int(np.argmin(residual.score_of(residual.deviance - gains + gains[0]) + costs))
    if not best:
        return None
    most = min(most, max(MOST_DENSE_INTERVALS, int(1.5 * edfs[best])))
    knot_positions = knot_positions_for(fitter.level, lambda measure: edfs[best] * measure, most)
    return Stiffness.even(fitter.level, knot_positions, edfs[best])


def even_curve(fitter: CurveFitter) -> Form:
    """Fit from a stiff starting value and any flexible one, and keep the more probable curve."""
    curve = fitter.fit(EVEN, (), Stiffness.even(fitter.level, first_knot_positions(), 3))
    if fitter.level.smoothing.grows and (start := _flexible_start(fitter, curve)):
        curve = min(curve, fitter.fit(EVEN, (), start), key=lambda form: form.score)
    return grown(fitter, curve)


def polynomial_forms(fitter: CurveFitter, breaks: tuple[BreakPoint, ...]) -> dict[Kind, Form]:
    has_kink = any(1 in point.derivatives for point in breaks)
    kinds = (LINE, PARABOLA) if has_kink else (CONSTANT, LINE, PARABOLA)
    return {kind: fitter.fit(kind, breaks) for kind in kinds if fitter.allows(kind)}


def smooth_forms(fitter: CurveFitter, even: Form, adaptive: Form | None = None) -> Candidates:
    """Return every kind that has an even curve's breaks, starting from any adaptive curve."""
    breaks = even.breaks
    forms = polynomial_forms(fitter, breaks) | {EVEN: even}
    if fitter.allows(ADAPTIVE):
        start = adaptive or even
        stiffness = start.stiffness.at_corners(_corners(start))
        forms[ADAPTIVE] = grown(fitter, fitter.fit(ADAPTIVE, breaks, stiffness))
    if fitter.allows(EVEN_THIRD):
        forms[EVEN_THIRD] = fitter.fit(EVEN_THIRD, breaks, even.stiffness.for_third_derivative())
        if fitter.allows(ADAPTIVE):
            start = forms[ADAPTIVE].stiffness.for_third_derivative()
            forms[ADAPTIVE_THIRD] = fitter.fit(ADAPTIVE_THIRD, breaks, start)
    if fitter.level.smoothing.shape and fitter.level.smoothing.adaptive:
        pilot = min(Candidates(forms).curves, key=lambda form: form.score)
        forms[SHAPED] = fitter.fit(SHAPED, breaks, _following_the_shape(pilot, even))
    return Candidates(forms)


def _following_the_shape(pilot: Form, even: Form) -> Stiffness:
    """Return a stiffness that is high where the derivative that a shape bounds is near zero.

    A derivative that keeps its sign changes in proportion to its size, as if its logarithm were
    smooth. So lam goes as the inverse square of that size.
    """
    derivative = SHAPES[pilot.level.smoothing.shape[0]][0]
    mean, root = pilot.mean_and_root(pilot.space)
    grid = pilot.level.layout.grid
    measure = np.linspace(0, 1, 4 * even.stiffness.knot_positions.size)
    x = np.interp(measure, grid.measure, grid.x)
    sizes = np.abs(pilot.space.local(x, derivative).dot(mean + root @ pilot.face.step))
    relative = sizes / (sizes.mean() or 1.0) + SETTINGS.least_derivatives[derivative - 1]
    return even.stiffness._replace(profile=(measure, -2 * np.log(relative)))
