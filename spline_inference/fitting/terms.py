"""The test of no effect for each term of a model that is not additive."""

import pandas as pd

from ..basis.terms import Term
from ..inference.contrasts import HypothesisTest
from ..inference.linearity import effect_test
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
