"""Tests of a whole term: that it has no effect, and that a lower degree would do."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..basis.null_hypotheses import containing, null_design, null_rows
from ..basis.products import ProductTerm
from ..basis.terms import Term
from ..core.checks import generator
from ..core.errors import InputError, NotApplicableError, RowsUnavailableError
from ..inference import nested
from ..inference.contrasts import HypothesisTest, f_tail
from ..inference.linearity import SETTINGS, combined, effect_test, wald_within, without_effect
from ..inference.separation import separated_directions
from ..selection.details import differences_name
from ..solve.moving import movable_terms
from ..solve.reweighting import Reweighted
from .fit import Fit

COLUMNS = ["edf", "statistic", "pvalue", "df"]


def named_terms(fit: Fit) -> dict[str, Term]:
    return {term.name: term for term in fit.estimate.design.terms if term.factors}


def no_effect(fit: Fit, name: str) -> HypothesisTest:
    """Test a term with all that contain it. A curve's test holds after any search or penalty.

    Interactions that the data chose have p-values that allow for that. The least of those shares
    the level with the test of the written terms, by Bonferroni's rule.
    """
    test, smooths = _of_written_terms(fit, name), fit.outcome.details.terms
    others = (t.name for t in containing(fit.estimate.design, name) if t.name != name)
    chosen = [
        smooths[other].effect for other in others if other in smooths and smooths[other].candidates
    ]
    if not chosen or named_terms(fit)[name].is_missing_level:
        return test
    statistic, pvalue, *df = min([test.numbers, *chosen], key=lambda numbers: numbers[1])
    return HypothesisTest.from_numbers(
        [statistic, float(np.minimum(2 * pvalue, 1)), *df], test.null
    )


def _of_written_terms(fit: Fit, name: str) -> HypothesisTest:
    design, term = fit.estimate.design, named_terms(fit)[name]
    are_curves = all(len(other.margins) < 2 for other in containing(design, name))
    smooths = fit.outcome.details.terms
    if term.is_curve and are_curves and (not smooths or fit.outcome.path):
        return fit.linearity.test(name, against_none=True)
    known, key = fit.digest.linearity, f"{name}, separated"
    if key not in known and _is_separated(fit, name):
        known[key] = _by_deviance(fit, name).numbers
    if key in known:
        return HypothesisTest.from_numbers(known[key], "")
    for smooth in smooths.values():
        if name in smooth.joint:
            return _with_smooths(fit, name, smooth.joint[name])
    if name in smooths:
        return HypothesisTest.from_numbers(smooths[name].effect, "")
    test = effect_test(fit.estimate, name)
    return test.from_f(test.statistic, test.df_num, _df_denom(fit, name), test.null)


def _df_denom(fit: Fit, name: str) -> float:
    """Return the degrees of freedom of Wald's F, which few groups of a random effect reduce."""
    design = fit.estimate.design
    if design.groups and fit.estimate.use_t:
        return float(fit.df_of(null_rows(design, name)).min())
    return fit.estimate.df_wald


def _with_smooths(fit: Fit, name: str, stages: Sequence[Sequence[float]]) -> HypothesisTest:
    """Combine the stages of the test of a term and the smooths that contain it.

    Each is a chi-square and its degrees of freedom. For an ordinary term, the first is its test.
    """
    estimate, (chi_squares, counts) = fit.estimate, np.reshape(stages, (-1, 2)).T
    df_denom = np.full(counts.size, estimate.df_scale)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistics = chi_squares / counts
    if counts.size and not named_terms(fit)[name].penalised:
        df_denom[0] = _df_denom(fit, name)
        if estimate.sandwich is not None:
            # Rao and Scott's correction: divide by the mean design effect of the term's contrasts.
            rows = null_rows(estimate.design, name)
            robust = estimate.sandwich.between(rows, rows)
            usual = estimate.scale * estimate.bread.between(rows, rows)
            statistics[0] /= np.trace(np.linalg.lstsq(usual, robust)[0]) / counts[0]
    if counts.size == 1:
        return HypothesisTest.from_f(statistics[0], counts[0], df_denom[0], "")
    return combined(np.array(list(map(f_tail, statistics, counts, df_denom))), "")


def _is_separated(fit: Fit, name: str) -> bool:
    """Whether an ordinary term has an infinite estimate, so that Wald's test has no power."""
    design = fit.estimate.design
    in_surface = any(term.penalised and not term.is_curve for term in containing(design, name))
    if named_terms(fit)[name].penalised or in_surface:
        return False
    if not (isinstance(fit.problem, Reweighted) and fit.has_rows):
        return False
    directions = separated_directions(fit.estimate, fit.problem)
    rows = null_rows(design, name)
    # Along such a direction the term has far more variance than its other directions could give.
    separated = np.sum((rows @ directions) ** 2, axis=1)
    return bool(directions.size and (separated > fit.estimate.bread.variances(rows) / 2).any())


def _by_deviance(fit: Fit, name: str) -> HypothesisTest:
    """Test a term by refitting without it, and comparing the deviances."""
    estimate, design = fit.estimate, fit.estimate.design
    if not design.penalised:
        smaller = fit.problem.fit(without_effect(design, name))
        larger = fit.problem.fit(design) if estimate.tangent else estimate
        return nested.sized_test(smaller, replace(larger, sandwich=None), fit.problem, fit.cov_type)
    assert fit.procedure is not None and fit.start is not None
    rest = null_design(fit.start, name)
    if rest.penalised:
        smaller = fit.procedure.run(fit.problem, rest, rng=generator(None)).estimate
    else:
        smaller = fit.problem.fit(rest)
    df = max(estimate.edf - smaller.edf, null_rows(design, name).shape[0])
    return nested.deviance_test(estimate, smaller.deviance, estimate.edf - df, "")


def available_tests(fit: Fit) -> dict[str, HypothesisTest]:
    """Return the test of each term that has one, unless it has too many coefficients."""
    design, found = fit.estimate.design, {}
    for name, term in named_terms(fit).items():
        tested = (other for other in containing(design, name) if not other.penalised)
        size = sum(other.report_order.size for other in tested)
        if design.penalised or len(term.margins) == 1 or 0 < size <= SETTINGS.most_tested:
            with suppress(InputError, NotApplicableError, RowsUnavailableError):
                found[name] = no_effect(fit, name)
    return found


def _edf(fit: Fit, term: Term) -> float:
    design, smooths = fit.estimate.design, fit.outcome.details.terms
    if term.name in smooths:
        return float(smooths[term.name].edf)
    if len(named_terms(fit)) == 1 and fit.problem.loss.width == 1:
        return fit.estimate.edf - fit.has_constant()
    edf = design.effect_rows(term.name).shape[0]
    if fit.estimate.tangent is not None and term in movable_terms(design):
        edf += term.margins[0].space.knots.size  # Each free knot is a parameter.
    return edf


def row_name(term: Term) -> str:
    """Return the label of a term's test. A smooth's copies in several levels share one."""
    is_copy = term.predictor and term.predictor.exchangeable and not term.is_random
    is_chosen = isinstance(term, ProductTerm) and term.is_pure
    return term.plain.name if is_copy and not is_chosen else term.name


def term_tests(fit: Fit) -> pd.DataFrame:
    rows: dict[str, tuple[float, ...]] = {}
    for name, term in named_terms(fit).items():
        test = no_effect(fit, name)
        edf = _edf(fit, term) + rows.get(row_name(term), [0.0])[0]
        rows[row_name(term)] = edf, test.statistic, test.pvalue, test.df_num
        smooth, label = fit.outcome.details.terms.get(name), differences_name(name)
        if smooth and label in smooth.joint:
            alike = _with_smooths(fit, name, smooth.joint[label])
            # Its degrees of freedom are all counted in the smooth's own row.
            rows[label] = 0.0, alike.statistic, alike.pvalue, alike.df_num
    return pd.DataFrame(list(rows.values()), list(rows), COLUMNS, dtype=float)


def order_test(fit: Fit, name: str | None) -> HypothesisTest:
    """Test an unpenalised term's degree. Beside smooths, the larger model chooses them afresh."""
    design = fit.estimate.design
    if not design.penalised:
        return nested.order_test(fit.problem, design, name, fit.cov_type)[0]
    term = design.spline_term(name)
    null, (larger, smaller) = nested.order_null(design, term), nested.order_pair(design, term.name)
    return wald_within(fit.refit(larger), smaller, term.name, null)
