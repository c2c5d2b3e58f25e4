"""Penalised IRLS on working rows, with the searches over forms between its steps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..core.types import Array
from ..solve.families import Family, NegativeBinomial
from ..solve.families.negative_binomial import ALPHA_RANGE
from ..solve.problem import Problem
from ..solve.reweighting import Reweighted
from .fit import AdditiveFit
from .settings import SETTINGS
from .variances import VarianceScore

# Gives the working rows of the next step, from the fit so far.
WorkingRows = Callable[[AdditiveFit], Problem]
_MOST_STEPS = 60
# In squared standard errors: the last move of a fit with a family's random effects.
_MIXED_TOLERANCE = 1e-4
_SLOWEST_RATE = 0.9
_SHORTEST_STEP = 0.25


def family_rows(fit: AdditiveFit) -> Problem:
    """Return the fit's problem, with a negative binomial's alpha estimated again."""
    problem, family = fit.problem, fit.problem.loss
    if not (isinstance(family, NegativeBinomial) and family.estimates_alpha):
        return problem
    assert isinstance(problem, Reweighted)
    alpha, nobs = problem.likeliest_alpha(fit.design, fit.coefficients), problem.totals.nobs
    if alpha > ALPHA_RANGE[0]:
        # The residuals have lost the share edf / n of their whole variance, mu + alpha mu^2.
        alpha += fit.edf / max(nobs - fit.edf, 1) * (alpha + 1 / problem.average)
    return problem.with_loss(replace(family, alpha=alpha))


def iterate(
    fit: AdditiveFit, working: WorkingRows, tolerance: float, most: int = _MOST_STEPS
) -> tuple[AdditiveFit, bool]:
    """Step until the fit converges, and return it with whether it did.

    The `tolerance` is on the change in the fit, in squared standard errors for each edf.
    """
    change, length, previous = np.inf, 1.0, fit
    for _ in range(most):
        two_steps_back, previous, previous_change = previous, fit, change
        fit = fit.stepped(working(fit), length=length)
        change = fit.distance(previous) / fit.edf
        # Fisher scoring ignores the observed cross-derivative of a mean and its spread, so it may
        # oscillate. The fit is then nearer to that of two steps back than to the last.
        if fit.problem.loss.width > 1 and fit.distance(two_steps_back) / fit.edf < change:
            length = max(length / 2, _SHORTEST_STEP)
        # Under separation the changes shrink only by a constant factor, so a small one does not
        # show convergence.
        separating = tolerance < 1 and change > max(0.2 * previous_change, 1e-10)
        if change < tolerance and not (separating or fit.halved):
            return fit, True
    return fit, change < 100 * tolerance and not fit.halved


def with_forms(fit: AdditiveFit) -> AdditiveFit:
    """Search the forms again while that moves the fit, or finds a jump that the nodes blur."""
    tolerance, sweeps_left = SETTINGS.search_tolerance, SETTINGS.patience
    loss = fit.problem.loss
    # Least squares needs no steps, even where frequencies give it the rows of a family.
    if not (fit.problem.linear or (isinstance(loss, Family) and loss.is_normal)):
        fit = iterate(fit, family_rows, tolerance, _MOST_STEPS // 4)[0]
    if not fit.smooths:
        return fit
    for _ in range(2 * SETTINGS.patience):
        before, fit = fit, fit.searched()
        sweeps_left -= 1
        if fit.is_exact and fit.is_lone:
            break
        if (finer := fit.refined()) is not fit:
            fit = finer
        elif sweeps_left <= 0 or fit.distance(before) < tolerance * fit.edf:
            break
        elif not fit.is_exact:
            fit = iterate(fit, family_rows, tolerance, _MOST_STEPS // 4)[0]
    return fit


def solved(fit: AdditiveFit, working: WorkingRows) -> AdditiveFit:
    """Fit another loss, such as Huber's: iterate, search the forms once, and iterate again."""
    tolerance = SETTINGS.search_tolerance
    fit = iterate(fit, working, tolerance, 2 * SETTINGS.patience)[0]
    return iterate(fit.searched(), working, tolerance, SETTINGS.patience)[0]


def _extrapolated(fits: list[AdditiveFit]) -> AdditiveFit:
    """Jump to where the variances of three fits in a row are heading, by Aitken's rule."""
    last = fits[-1]
    score, priors = VarianceScore.of(last.model, last.random), [t.group_prior for t in last.random]

    def step_back(fit: AdditiveFit) -> Array:
        pairs = zip(priors, fit.random, strict=True)
        return np.concatenate([prior.step_to(term.group_prior.covariance) for prior, term in pairs])

    second = -step_back(fits[1])
    first = -step_back(fits[0]) - second
    metric = score.profiled_curvature
    along, length = float(second @ metric @ first), float(first @ metric @ first)
    rate = min(along / max(length, 1e-300), _SLOWEST_RATE)
    if rate < 0.2:
        return last
    ahead = last.with_terms(score.moved(rate / (1 - rate) * second))
    for _ in range(2):
        ahead = ahead.stepped(family_rows(ahead), tunes=False)
    return ahead


def _with_true_variances(fit: AdditiveFit) -> tuple[AdditiveFit, bool]:
    """Step until a family's variances converge. That is linear, so it is extrapolated."""
    recent: list[AdditiveFit] = []
    for _ in range(_MOST_STEPS):
        before, fit = fit, fit.stepped(family_rows(fit))
        if fit.integral is None or fit.halved:
            recent = []
        elif fit.distance(before) < _MIXED_TOLERANCE and before.integral is not None:
            return fit, True
        elif len(recent := [*recent, fit]) == 3:
            fit, recent = _extrapolated(recent), []
    fit = before.stepped(family_rows(before))
    return fit, fit.distance(before) < SETTINGS.final_tolerance * fit.edf and not fit.halved


def converged(fit: AdditiveFit) -> tuple[AdditiveFit, bool]:
    """Step until the fit converges. With no form to choose, it does so to full precision."""
    if fit.is_exact:
        return fit, True
    if fit.integrates:
        return _with_true_variances(fit)
    return iterate(fit, family_rows, SETTINGS.final_tolerance if fit.smooths else 1e-16)
