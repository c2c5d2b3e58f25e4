"""An additive fit's interactions: those that it has, those that it lacks, and each term's share."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..basis.design import Design
from ..core.checks import is_integer, show
from ..core.errors import InputError
from ..core.limits import MAX_INTERACTING
from ..engine.candidates import Pool, interacting_predictors, interaction_sources
from ..noise.checks import MOST_ROWS
from ..solve.problem import Problem
from .fit import Fit
from .pair_tests import PairTest, likeliest_pairs, pair_tests

# A summary names a pair at this adjusted p-value, if it explains this share of the residuals.
_PLAIN, _LEAST_SHARE = 0.001, 0.01
# Pairs times rows, up to which a fit that loses its rows keeps all its tests.
_KEPT_WORK = 1_000_000


def most_interactions(given: Any) -> float:
    if isinstance(given, str) and given == "auto":
        return math.inf
    if given is None or (is_integer(given) and given >= 0):
        return given or 0
    raise InputError(f'interactions is {show(given)}; give "auto", or how many to allow at most.')


def check_variables(design: Design) -> None:
    if (count := len(interaction_sources(design))) > MAX_INTERACTING:
        raise InputError(
            f"The model has {count} variables, and the limit for interactions is "
            f"{MAX_INTERACTING}; fit it without them, and drop the variables that do not matter."
        )


def _columns(fit: Fit, keys: list[str] | tuple[str, ...]) -> tuple[str, ...]:
    """Return the user's columns behind some inputs, in the order of the formula."""
    names = {name for key in keys for name in fit.spec.columns_by_key[key]}
    return tuple(name for name in fit.spec.column_names if name in names)


def variances_of(fit: Fit) -> dict[str, float]:
    if fit.digest.variances is None:
        fit.digest.variances = fit.term_variances()
    return fit.digest.variances


def importance(fit: Fit) -> pd.Series:
    variances = pd.Series(variances_of(fit), dtype=float, name="importance")
    return (variances / (variances.sum() or 1.0)).sort_values(ascending=False, kind="stable")


def admitted_terms(fit: Fit) -> list[str]:
    """Return the names of the interactions that the data chose, the strongest first."""
    names = [name for name, term in fit.outcome.details.terms.items() if term.candidates]
    return [name for name in importance(fit).index if name in names] if names else []


def interactions(fit: Fit) -> pd.DataFrame:
    design, terms = fit.estimate.design, fit.outcome.details.terms
    rows = [
        [_columns(fit, design.named(name)[0].keys), terms[name].edf, importance(fit)[name]]
        for name in admitted_terms(fit)
    ]
    return pd.DataFrame(rows, columns=["variables", "edf", "share"]).astype(
        {"edf": float, "share": float}
    )


def _pair_tests(fit: Fit, problem: Problem, screens: bool) -> list[PairTest]:
    """Test all the pairs, or those that a screen ranks first.

    Each level of an unordered outcome has a test. A pair gets the least, by Bonferroni's rule.
    """
    estimate, tests = fit.estimate, []
    predictors = interacting_predictors(estimate.design)
    for tag in predictors:
        pool = Pool.of(estimate.design, problem, fit.spec.columns_by_key, tag)
        pairs = likeliest_pairs(estimate, problem, pool) if screens else pool.pairs
        tests += pair_tests(estimate, problem, pool, pairs)
    if len(predictors) == 1:
        return tests
    least: dict[frozenset[str], PairTest] = {}
    for test in sorted(tests, key=lambda test: test.pvalue):
        pvalue, adjusted = np.minimum(len(predictors) * np.array([test.pvalue, test.adjusted]), 1)
        least.setdefault(frozenset(test.keys), test._replace(pvalue=pvalue, adjusted=adjusted))
    return list(least.values())


def interaction_tests(fit: Fit) -> pd.DataFrame:
    if fit.digest.pair_tests is None:
        check_variables(fit.estimate.design)
        fit.digest.pair_tests = list(map(list, _pair_tests(fit, fit.problem, screens=False)))
    tests = [PairTest(*row) for row in fit.digest.pair_tests]
    table = pd.DataFrame(
        [test[1:4] for test in tests], None, ["statistic", "pvalue", "adjusted"], float
    )
    table.insert(
        0, "variables", pd.Series([_columns(fit, test.keys) for test in tests], dtype=object)
    )
    return table


def missing_pairs(fit: Fit) -> list[tuple[str, ...]]:
    """Return the columns of the pairs that an additive fit plainly lacks."""
    design, problem, estimate = fit.estimate.design, fit.problem, fit.estimate
    is_open = fit.digest.missing_pairs is None and fit.has_rows and estimate.testable
    if is_open and 1 < len(interaction_sources(design)) <= MAX_INTERACTING:
        if not (problem.noise.correlated or problem.loss.width > 1):
            problem = problem.with_rows(problem.thinned(MOST_ROWS))
        tests = _pair_tests(fit, problem, screens=True)
        plain = (test for test in tests if test.adjusted < _PLAIN and test.share > _LEAST_SHARE)
        fit.digest.missing_pairs = [list(test.keys) for test in plain]
    return [_columns(fit, keys) for keys in fit.digest.missing_pairs or ()]


def keep_for_later(fit: Fit) -> None:
    """Find what a summary needs from the rows, and the tests of the pairs if those are quick."""
    if fit.has_rows:
        importance(fit), missing_pairs(fit), fit.landmarks()
        count = len(interaction_sources(fit.estimate.design))
        if count <= MAX_INTERACTING and count**2 / 2 * fit.problem.count <= _KEPT_WORK:
            interaction_tests(fit)
