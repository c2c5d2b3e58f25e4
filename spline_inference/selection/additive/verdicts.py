"""What an additive fit leaves open: the doubt about its penalties, and the tests of its terms."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, special

from ...core.types import Array, IntArray
from ...inference.contrasts import f_tail
from ...inference.linearity import combined
from .model import Additive, Alone
from .settings import SETTINGS
from .spans import CurveSpan, SpectralSpan

# Where the rungs of a test end, in functions from the line on.
RUNGS = (0, 1, 2, 4, 8, 16, 32, 64)
# The least theta for a part that others can stand in for: its band is then 30 times its own.
_LOOSEST = -7
# A function that keeps less of its information, given all before it, has none of its own.
LEAST_SHARE = 1e-7
# The functions that a term is made of, as far as its concurvity goes.
_SMOOTHEST = 3


def loosened(model: Additive) -> Additive:
    """Return the model in which each part of a smooth has some freedom, though REML gave none."""
    smooth = [
        bool(model.parts[at].site.term.splines)
        for at in model.order
        for _ in model.parts[at].priors
    ]
    priors, target = model.priors, SETTINGS.loose_edf
    tight = [
        at
        for at, own in enumerate(priors)
        if smooth[at] and own.theta.size and model.solution.edf(at) < target
    ]

    for _ in range(3 if tight else 0):
        found = model.solution
        for at in tight:
            own = priors[at]
            level = (
                np.linalg.lstsq(own.log_weights, np.ones(own.size))[0] if own.theta.size > 1 else 1
            )
            edf = np.clip(found.edf(at), 1e-6, 0.99 * own.size)
            step = special.logit(edf / own.size) - special.logit(target / own.size)
            least = float((own.log_weights @ own.theta).min())
            step = max(step, min(_LOOSEST - least, 0)) if own.on else -least - 1
            priors[at] = replace(own, theta=own.theta + step * level, on=True)
        model = model.with_priors(priors)
    return model


def doubt(model: Additive, loose: Additive) -> Array:
    """Return a root of what the uncertainty of the penalties adds to the covariance.

    Where REML has a peak, that is the usual delta method. Where it is flat the fit has hardly any
    variance, so the band is that of the `loose` model, widened by its distance from the fit.
    """
    found, wide = model.solution, loose.solution
    chosen = np.zeros(found.theta.size, dtype=bool)
    for own, part in zip(found.penalty.thetas, found.penalty.parts, strict=True):
        chosen[own] = not any(
            model.parts[at].site.term.is_random and model.slices[at] == part for at in model.order
        )
    columns = [found.doubt(SETTINGS.theta_variance, chosen)] if chosen.any() else []
    # The truth need not lie on the face that the fit does, so the band is that of the free fit.
    columns.append(np.sqrt(found.scale) * model.face.split(found.roots[0])[1])
    freed = np.flatnonzero(wide.lams < 0.99 * found.lams)
    if freed.size:
        # Woodbury: V' - V = V' E (1 / (lam - lam') + E' V' E)^-1 E' V', for E picking these.
        moves = wide.root[freed] @ wide.roots[0].T
        inner = moves[:, freed] + np.diag(1 / (found.lams - wide.lams)[freed])
        root = linalg.solve_triangular(np.linalg.cholesky(inner), moves, lower=True).T
        columns += [np.sqrt(found.scale) * root, (wide.coefficients - found.coefficients)[:, None]]
    return np.hstack([np.zeros((found.lams.size, 0)), *columns])


def smoothest_first(span: SpectralSpan) -> IntArray:
    return np.argsort(np.sum(span.numbers**2, axis=0), kind="stable")[: RUNGS[-1]]


def probes_of(span: Any) -> Array:
    """Return functions at the nodes, from the smoothest on, which y had no say in."""
    mass = span.site.mass
    if not isinstance(span, CurveSpan):
        return np.asarray(span.columns[:, smoothest_first(span)])
    grid, x, space = span.layout.grid, span.layout.x, span.wiggles.space
    numbers = np.arange(1, min(RUNGS[-1] + 1, span.present.x.size))
    if space.periodic:
        turns = (x[:, None] - space.bounds[0]) / space.length * ((numbers + 1) // 2)
        table = np.cos(2 * np.pi * turns + np.pi / 2 * (numbers % 2))
    else:
        table = np.cos(np.pi * np.interp(x, grid.x, grid.measure)[:, None] * numbers)
        table[:, 0] = (x - x[0]) / np.ptp(x)
    return np.asarray(table - mass @ table / mass.sum())


def _squares(alone: Alone, probes: Array) -> Array:
    """Return the gain of each function after those before it, and NaN where it adds nothing."""
    system = alone.system(probes)
    units = np.sqrt(np.maximum(system.sizes, 1e-300))
    gram = system.gram / np.outer(units, units) + 0.01 * LEAST_SHARE * np.eye(units.size)
    lower = np.linalg.cholesky(gram)
    effects = linalg.solve_triangular(lower, system.pulls / units, lower=True)
    return np.where(lower.diagonal() ** 2 > LEAST_SHARE, effects**2, np.nan)


def _concurvity(alone: Alone, probes: Array) -> float:
    """Return the largest share of a smooth function that the other terms could make."""
    few = probes[:, :_SMOOTHEST]
    own = few.T @ (alone.gram @ few)
    return float(
        1
        - linalg.eigh(alone.system(few).gram, own + 1e-12 * np.trace(own) * np.eye(len(own)))[0][0]
    )


def _random_test(model: Additive, number: int, scale: float) -> dict[str, Any]:
    """Return the restricted likelihood ratio, half of whose null lies at zero, and the variance."""
    ratio = max(model.without([number]).objective - model.solution.objective, 0.0)
    pvalue = float(special.chdtrc(1, ratio)) / (1 + (ratio > 1e-6))
    variance = scale / model.solution.lams[model.slices[number]][0]
    return {"effect": [ratio, pvalue, 1.0, np.inf], "variance": variance}


def _smooth_test(loose: Additive, numbers: list[int], scale: float, df: float) -> dict[str, Any]:
    """Let a smooth's functions enter in rungs, whose F tests are combined as in a test of a line.

    None depends on the smooth's own fit, so there is no search to allow for.
    """
    random = [at for at, own in enumerate(loose.parts) if own.site.term.is_random]
    room = min(loose.system.df / 3, loose.most_probes)
    most, sums, shares = max(int(room / len(numbers)), 2), [], []
    for at in numbers:
        alone, probes = loose.alone(at), probes_of(loose.parts[at].span)[:, :most]
        rungs = np.split(_squares(alone, probes), RUNGS[1:-1])
        sums.append([[np.nansum(own), np.isfinite(own).sum()] for own in rungs])
        shares.append(_concurvity(loose.alone(at, random) if random else alone, probes))

    def test(table: Any, first: int = 0) -> list[float]:
        gains, counts = np.transpose(table)[:, first:]
        with np.errstate(divide="ignore", invalid="ignore"):
            return combined(f_tail(gains / counts / scale, counts, df), "").numbers

    total, margins = np.sum(sums, axis=0), loose.parts[numbers[0]].site.term.margins
    found = {"effect": test(total), "levels": list(map(test, sums)), "concurvity": max(shares)}
    return found | ({"line": test(total, not margins[0].space.periodic)} if not margins[1:] else {})


def verdicts_of(model: Additive, loose: Additive, scale: float, df: float) -> dict[str, dict]:
    """Test each penalised term, given the others. `edfs` and `levels` are by level of its `by`."""
    found = {}
    for layout in range(1, len(model.tables.pulls)):
        numbers = list(model.of_layout(layout))
        term, edfs = model.parts[numbers[0]].site.term, list(map(model.edf, numbers))
        found[term.name] = {"edf": sum(edfs), "edfs": edfs} | (
            _random_test(model, numbers[0], scale)
            if term.is_random
            else _smooth_test(loose, numbers, scale, df)
        )
    return found
