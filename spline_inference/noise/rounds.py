"""Estimates a curve and its noise, each in turn given the other."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..basis.design import Design
from ..core.errors import InputError
from ..core.types import Array, BoolArray
from ..engine.model import EXACT
from ..engine.settings import SETTINGS as ENGINE
from ..solve.problem import Problem
from .curve import FixedDesign
from .factors import Variance, fitted_variance
from .joint import Joint, Whitening
from .model import NoiseModel
from .settings import SETTINGS
from .tails import Skewed, Student, Tails, departures, outlier_limit


def fixed_noise(model: NoiseModel, problem: Problem, design: Design) -> Joint:
    """Return the noise round a least-squares design."""
    start = Joint.start(model, problem, partial(FixedDesign.of, design))
    joint = settled(start)
    if "heavy" in model.required and joint.tails is not None:
        # Student's likelihood may have several peaks. A running median follows a run of outliers,
        # or some at an end, and so starts near the wrong one.
        trimmed = _trimmed(start)
        if _student_loglike(trimmed) > _student_loglike(joint):
            rival = settled(trimmed)
            joint = rival if rival.score < joint.score - SETTINGS.kind_penalty else joint
    return round_the_mean(joint)


def _trimmed(joint: Joint) -> Joint:
    """Approach least trimmed squares by concentration steps (Rousseeuw and Van Driessen, 2006)."""
    for _ in range(ENGINE.patience):
        distances = np.abs(joint.errors(joint.whitening))
        cutoff = np.quantile(distances, (1 + joint.curve.estimate.edf / distances.size) / 2)
        joint = replace(
            joint, weights=np.where(distances <= cutoff, 1, SETTINGS.lone_weight)
        ).refitted()
    return joint


def _student_loglike(joint: Joint) -> float:
    plain = replace(joint.whitening.uncorrelated, variances=None, apart=None)
    return _student(joint, plain).loglike(joint.errors(plain))


def settled(joint: Joint) -> Joint:
    """Return the joint estimate, once a round moves neither the curve nor the correlation."""
    step, (tolerance, rounds) = SETTINGS.first_step, joint.curve.precision
    moves = [np.inf, np.inf]
    for _ in range(rounds):
        before, kinds = joint, open_kinds(joint)
        joint = _reweighted(joint, kinds)
        joint = _recorrelated(joint, step) if "correlated" in kinds else joint
        move = 0 if joint is before else joint.distance(before)
        # A round that moves more than both of the last two shows that the iteration cycles.
        if not tolerance <= move < max(moves[-2:]):
            break
        moves.append(move)
        change = np.arctanh(joint.whitening.pacf) - np.arctanh(before.whitening.pacf)
        step = float(np.clip(np.abs(change).max() / 2, SETTINGS.least_step, step))
    return joint


def round_the_mean(joint: Joint) -> Joint:
    """Give the errors full weight if heavy tails were chosen but prove to be skewed.

    A robust fit would estimate their mode, and not their mean.
    """
    if not isinstance(joint.tails, Student) or "heavy" not in joint.model.optional:
        return joint
    errors = joint.standardised(joint.whitening)[0]
    if not joint.tails.is_skewed(errors):
        return joint
    # No further kind may come in, as it would only stand in for the skew.
    held = {"correlated": joint.whitening.rho.any(), "unequal": joint.variance, "heavy": True}
    model = replace(
        joint.model, optional=tuple(kind for kind in joint.model.optional if held[kind])
    )
    whitening = replace(joint.whitening, model=model)
    return settled(replace(joint, whitening=whitening, tails=Skewed.fit(errors)))


def open_kinds(joint: Joint) -> tuple[str, ...]:
    """Return the kinds that are to be estimated, and that these residuals can tell about."""
    model, estimate, y = joint.model, joint.curve.estimate, joint.whitening.observed.sample.endog
    unknown = [kind for kind in model.required if kind != "correlated" or model.rho is None]
    # A penalised curve can always grow stiffer, and leave more to the noise.
    df = y.size - (2 if estimate.design.penalised else estimate.edf)
    if unknown and df < SETTINGS.least_df_to_estimate + model.order - 1:
        raise InputError(
            f"The fit leaves {df:.0f} residual degrees of freedom, too few to estimate "
            f"{' and '.join(unknown)} noise; use fewer knots, or more rows."
        )
    if estimate.deviance <= 100 * EXACT * estimate.totals.centered_tss + estimate.totals.floor:
        # An exact fit has no noise to model, unless it owes that to rows set aside.
        aside = joint.weights is not None and joint.weights.min() < np.sqrt(EXACT)
        return ("heavy",) if aside else ()
    if estimate.df_resid >= SETTINGS.least_df_to_choose:
        optional = tuple(model.optional)
    elif df >= SETTINGS.least_df_for_outliers and estimate.df_resid > 1:
        optional = tuple(kind for kind in model.optional if kind == "heavy")
    else:
        optional = ()
    if optional and is_tied(y):
        optional = tuple(kind for kind in optional if kind == "correlated")
    # Strongly correlated errors with a changing variance could imitate any curve.
    rho = joint.whitening.rho.sum()
    if y.size * (1 - rho) < SETTINGS.least_effective * (1 + rho):
        optional = tuple(kind for kind in optional if kind != "unequal")
    return (*unknown, *optional)


def is_tied(y: Array) -> bool:
    return bool(np.unique(y, return_counts=True)[1].max() > SETTINGS.most_alike * y.size)


def _reweighted(joint: Joint, kinds: tuple[str, ...]) -> Joint:
    """Estimate the variance and the tails from the residuals, and refit."""
    variance, whitening = None, replace(joint.whitening, variances=None)
    if "unequal" in kinds:
        variance, whitening = _variance(joint)
    tails = _tails(joint, whitening) if "heavy" in kinds else None
    if not (variance or tails or joint.variance) and joint.weights is None:
        return joint
    whitening = replace(
        whitening, apart=_additive_outliers(joint) if tails and whitening.rho.any() else None
    )
    weights = tails.weights(joint.errors(whitening)) if tails else None
    return Joint(whitening, joint.curve, variance, tails, weights).refitted()


def _variance(joint: Joint) -> tuple[Variance | None, Whitening]:
    old, model, mean = joint.whitening, joint.model, joint.at_rows[0]
    inputs, (errors, usable) = old.observed.sample.inputs, joint.standardised(old)
    squares = errors**2 * (1 if old.variances is None else old.variances[usable])
    keys = [model.key] if model.key else [None, *model.variables]
    candidates = {key: (mean if key is None else inputs[key])[usable] for key in keys}
    is_optional = "unequal" in model.optional
    variance = fitted_variance(candidates, model.variables, squares, joint.variance, is_optional)
    return variance, replace(old, variances=variance(inputs, mean) if variance else None)


def _student(joint: Joint, whitening: Whitening) -> Student:
    totals = joint.curve.estimate.totals
    least = np.sqrt((EXACT * totals.centered_tss + totals.floor) / totals.nobs)
    return Student.fit(joint.standardised(whitening)[0], least)


def _tails(joint: Joint, whitening: Whitening) -> Tails | None:
    errors = joint.standardised(whitening)[0]
    if isinstance(joint.tails, Skewed):
        return Skewed.fit(errors)
    tails = _student(joint, whitening)
    has_few_df = joint.curve.estimate.df_resid < SETTINGS.least_df_to_choose
    penalty = SETTINGS.outlier_penalty if has_few_df else SETTINGS.kind_penalty
    needless = "heavy" in joint.model.optional and tails.gain(errors) < penalty
    return None if needless else tails


def _additive_outliers(joint: Joint) -> BoolArray:
    """Mark the isolated outliers of a series. Each would spoil the next row's innovation too."""
    assert joint.model.series is not None
    errors, order = joint.errors(joint.whitening.uncorrelated), joint.model.series.order
    apart = np.empty(errors.size, dtype=bool)
    apart[order] = np.abs(departures(errors[order], 5)) > outlier_limit(errors.size)
    # The long side of skewed errors belongs to their mean.
    return apart & joint.outliers if isinstance(joint.tails, Skewed) else apart


def _recorrelated(joint: Joint, step: float) -> Joint:
    """Estimate the correlation, with the bulk of the errors taken as normal.

    Student's weights would hold it where it is, as they favour the rows that it suits.
    """
    found, heavy = joint, isinstance(joint.tails, Student)
    if heavy:
        weights = np.where(joint.outliers, np.asarray(joint.weights), 1)
        whitening = replace(joint.whitening, apart=_additive_outliers(joint))
        found = replace(joint, whitening=whitening, weights=weights).refitted()
    for lag in range(joint.model.order):
        found = _along_one_lag(found, lag, step)
    if np.array_equal(found.whitening.pacf, joint.whitening.pacf):
        return joint
    if not heavy:
        return found
    whitening = found.whitening
    if not whitening.rho.any():
        whitening = replace(whitening, apart=None)
    tails = _student(joint, whitening)
    weights = tails.weights(joint.errors(whitening))
    return Joint(whitening, found.curve, joint.variance, tails, weights).refitted()


def _along_one_lag(joint: Joint, lag: int, step: float) -> Joint:
    """Move one partial autocorrelation to where REML is best, with the curve refitted."""
    optional, start = "correlated" in joint.model.optional, np.arctanh(joint.whitening.pacf[lag])
    # A memory longer than the data cannot be told from their level.
    highest = np.arctanh(np.exp(-1 / joint.whitening.observed.totals.nobs))

    @cache
    def at(z: float) -> Joint:
        pacf = joint.whitening.pacf.copy()
        pacf[lag] = np.tanh(z)
        whitening = joint.whitening if z == start else replace(joint.whitening, pacf=pacf)
        return replace(joint, whitening=whitening).refitted()

    bounds = 0.0 if optional else -highest, highest
    best = at(_line_search(lambda z: at(z).curve.score, start, step, bounds))
    if optional and at(0.0).curve.score - best.curve.score < SETTINGS.kind_penalty:
        return at(0.0)
    return best


def _line_search(
    function: Callable[[float], float], start: float, step: float, bounds: tuple[float, float]
) -> float:
    """Return an approximate minimum: step until the function rises, and then fit a parabola."""
    places = {float(np.clip(start + offset, *bounds)) for offset in (-step, 0, step)}
    while True:
        tried = sorted(places)
        best = min(tried, key=function)
        if best in bounds:
            return best
        if tried[0] < best < tried[-1]:
            break
        # Longer steps could leap from one peak of the likelihood to another.
        step = min(1.6 * step, 2 * SETTINGS.first_step)
        places.add(float(np.clip(best + (step if best == tried[-1] else -step), *bounds)))
    low, high = tried[tried.index(best) - 1], tried[tried.index(best) + 1]
    fall, rise = ((function(place) - function(best)) / (place - best) for place in (low, high))
    vertex = (low + best) / 2 - fall / (rise - fall) * (high - low) / 2 if rise > fall else best
    return min(best, vertex, key=function)
