"""Tests of a whole term: that it has no effect, and that a lower degree would do."""

import pandas as pd

from ..basis.terms import Term
from ..inference import nested
from ..inference.contrasts import HypothesisTest
from ..inference.linearity import effect_test, wald_within
from ..solve.moving import movable_terms
from .fit import Fit


def named_terms(fit: Fit) -> dict[str, Term]:
    return {term.name: term for term in fit.estimate.design.terms if term.factors}


def no_effect(fit: Fit, term: Term) -> HypothesisTest:
    """Test a term with its interactions. A curve's test holds after any search or penalty."""
    if len(term.margins) == 1:
        return fit.linearity.test(term.name, against_none=True)
    return effect_test(fit.estimate, fit.estimate.design.with_interactions(term.name))


def _edf(fit: Fit, term: Term) -> float:
    design = fit.estimate.design
    if len(named_terms(fit)) == 1:
        return fit.estimate.edf - fit.has_constant()
    free = fit.estimate.tangent is not None and term in movable_terms(design)
    return design.effect_rows(term.name).shape[0] + (free and term.margins[0].space.knots.size)


def term_tests(fit: Fit) -> pd.DataFrame:
    tests = {name: (_edf(fit, own), no_effect(fit, own)) for name, own in named_terms(fit).items()}
    rows = [(edf, test.statistic, test.pvalue) for edf, test in tests.values()]
    return pd.DataFrame(rows, list(tests), ["edf", "statistic", "pvalue"], dtype=float)


def order_test(fit: Fit, name: str | None) -> HypothesisTest:
    """Test an unpenalised term's degree. Beside smooths, the larger model chooses them afresh."""
    design = fit.estimate.design
    if not design.additive:
        return nested.order_test(fit.problem, design, name, fit.cov_type)[0]
    term = design.spline_term(name)
    null, (larger, smaller) = nested.order_null(design, term), nested.order_pair(design, term.name)
    return wald_within(fit.refit(larger), smaller, term.name, null)
