"""The test of each penalised term, given the others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from ...core.progress import report
from ...core.types import Array
from ...engine.average import Average
from ...engine.components import Components
from ...engine.fit import AdditiveFit
from ...engine.layouts import Binned
from ...engine.model import MixedModel
from ...engine.partial import PartialFit
from ...engine.penalised_terms import PenalisedTerm
from ...engine.probes import LEAST_SHARE, STAGE_ENDS, most_probes, probes_of
from ...inference.contrasts import HypothesisTest, f_tail
from ...inference.linearity import combined
from ..details import TermFit, TestNumbers
from .joint_tests import joint_tests, stage_gains

# The functions that a term is made of, as far as its concurvity goes.
_SMOOTHEST = 3


def _unshrunk(fit: AdditiveFit) -> AdditiveFit:
    """Return the fit in which no smooth is dropped, or its effect would be credited to another."""
    terms = []
    for term in fit.terms:
        parts = tuple(
            part.for_tests() if isinstance(part, Average) else part for part in term.parts
        )
        changed = any(new is not old for new, old in zip(parts, term.parts, strict=True))
        terms.append(replace(term, parts=parts) if changed else term)
    return replace(fit, terms=tuple(terms))


def _gains(partial: PartialFit, probes: Array) -> Array:
    """Return the gain of each function after those before it, and NaN where it adds nothing."""
    equations = partial.equations(probes)
    units = np.sqrt(np.maximum(equations.sizes, 1e-300))
    gram = equations.gram / np.outer(units, units) + 0.01 * LEAST_SHARE * np.eye(units.size)
    lower = np.linalg.cholesky(gram)
    effects = linalg.solve_triangular(lower, equations.xty / units, lower=True)
    return np.where(lower.diagonal() ** 2 > LEAST_SHARE, effects**2, np.nan)


def _concurvity(partial: PartialFit, probes: Array, is_curve: bool) -> float:
    """Return the largest share of a smooth function that the other terms could make."""
    few = probes[:, :_SMOOTHEST]
    if is_curve:
        # Centre them under the fit's weights, or the constant would seem to make part of them.
        weights = partial.gram @ np.ones(len(few))
        few = few - weights @ few / (weights.sum() or 1.0)
    whole = few.T @ (partial.gram @ few)
    whole += (1e-12 * np.trace(whole) or 1.0) * np.eye(len(whole))
    return float(1 - linalg.eigh(partial.between(few, few), whole)[0][0])


def _partial_fits(model: MixedModel, term: PenalisedTerm) -> Iterator[PartialFit]:
    return model.partial_fits(term.number, len(term.levels), term.block)


def _random_fit(components: Components, term: PenalisedTerm, scale: float) -> TermFit:
    """Test by the restricted likelihood ratio.

    With k parameters its null is taken as half chi-square on k, and half on k - 1. That is the
    limit for one variance, and the most that the bounds allow for more.
    """
    fit, prior = components.fit, term.group_prior
    model, edf, df = fit.model, fit.edf_of(term), len(prior.derivatives())
    null = fit.without(term).tuned().model
    ratio = max(null.posterior.objective - model.posterior.objective, 0.0)
    tails = special.chdtrc(df, ratio), special.chdtrc(df - 1, ratio) if df > 1 else 0.0
    pvalue = float(np.mean(tails)) if ratio > 1e-6 else 1.0
    variances = components.of_term(term, scale)
    return TermFit(
        edf,
        [edf],
        [ratio, pvalue, float(df), np.inf],
        variance=variances[0].variance,
        components=variances,
        covariance=(scale * prior.covariance).tolist() if prior.size > 1 else (),
    )


def _smooth_fit(fit: AdditiveFit, unshrunk: AdditiveFit, number: int, scale: float) -> TermFit:
    """Let a smooth's functions enter in stages, whose F tests are combined as in a test of a line.

    None depends on the smooth's own fit, so there is no search to allow for.
    """
    term, model = unshrunk.terms[number], unshrunk.model
    most, stages, concurvities = max(most_probes(fit) // len(term.levels), 2), [], []
    partials = beside_smooths = list(_partial_fits(model, term))
    # Concurvity leaves out its copies in the other levels of an outcome, which could reproduce it,
    # and the chosen interactions, which overlap their main effects under unequal weights.
    ignored = [
        other.block
        for other in unshrunk.terms
        if other is not term
        and (other.term.plain.name == term.term.plain.name or other.is_admitted)
    ]
    ignored += [block for block in model.blocks if block.is_random]
    if ignored:
        beside_smooths = list(_partial_fits(model.without(ignored), term))
    for level, partial, plain in zip(term.levels, partials, beside_smooths, strict=True):
        probes = probes_of(level).first(most)
        gains = _gains(partial, probes.values)
        by_stage = (gains[probes.stages == stage] for stage in range(len(STAGE_ENDS) - 1))
        stages.append([[np.nansum(stage), np.isfinite(stage).sum()] for stage in by_stage])
        concurvities.append(_concurvity(plain, probes.values, isinstance(level.layout, Binned)))

    def test(table: Array, first: int = 0) -> TestNumbers:
        gains, counts = table[first:].T
        with np.errstate(divide="ignore", invalid="ignore"):
            pvalues = f_tail(gains / counts / scale, counts, fit.estimate.df_scale)
        return combined(pvalues, "").numbers

    total, margins = np.sum(stages, axis=0), term.term.margins
    edfs = fit.level_edfs(number)
    line = None
    if term.term.is_curve:
        # The first stage is the line, which a periodic curve does not have.
        line = test(total, first=0 if margins[0].space.periodic else 1)
    return TermFit(
        sum(edfs), edfs, test(total), line, list(map(test, np.array(stages))), max(concurvities)
    )


def _level_fit(fit: AdditiveFit, unshrunk: AdditiveFit, number: int, scale: float) -> TermFit:
    """Test the level of the rows that lack an input, as if it had no penalty."""
    (gain,) = _gains(next(_partial_fits(unshrunk.model, unshrunk.terms[number])), np.ones((1, 1)))
    test = HypothesisTest.from_f(gain / scale, 1, fit.estimate.df_scale, "")
    edfs = fit.level_edfs(number)
    return TermFit(sum(edfs), edfs, test.numbers)


def term_fits(fit: AdditiveFit, components: Components) -> dict[str, TermFit]:
    scale = fit.estimate.scale if fit.estimate.testable else np.nan
    unshrunk, fits = _unshrunk(fit), {}
    for number, term in enumerate(fit.terms):
        report("testing the terms", number / len(fit.terms))
        if term.term.is_random:
            fits[term.term.name] = _random_fit(components, term, scale)
        elif term.term.is_missing_level:
            fits[term.term.name] = _level_fit(fit, unshrunk, number, scale)
        else:
            fits[term.term.name] = _smooth_fit(fit, unshrunk, number, scale)
    for name, joint in joint_tests(unshrunk, scale).items():
        fits[name] = replace(fits[name], joint=joint)
    for name, test in _lines_of_copies(unshrunk, scale).items():
        fits[name] = replace(fits[name], line=test, levels=())
    return fits


def _lines_of_copies(fit: AdditiveFit, scale: float) -> dict[str, TestNumbers]:
    """Test that a curve is a line in all the levels of an unordered outcome."""
    tests: dict[str, TestNumbers] = {}
    by_plain_name: dict[str, TestNumbers] = {}
    for term in (term.term for term in fit.terms if term.term.is_curve):
        if not (term.predictor and term.predictor.exchangeable):
            continue
        if term.plain.name not in by_plain_name:
            first = 0 if term.margins[0].space.periodic else 1
            gains, counts = np.reshape(stage_gains(fit, term.name)[first:], (-1, 2)).T
            with np.errstate(divide="ignore", invalid="ignore"):
                pvalues = f_tail(gains / counts / scale, counts, fit.estimate.df_scale)
            by_plain_name[term.plain.name] = combined(pvalues, "").numbers
        tests[term.name] = by_plain_name[term.plain.name]
    return tests
