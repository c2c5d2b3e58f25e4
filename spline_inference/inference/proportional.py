"""The score test of proportional hazards (Grambsch and Therneau, 1994).

Against the fit, a term's coefficients are let change in proportion to g(t), which is the share of
the rows that have failed before t, by Kaplan and Meier's estimate.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import linalg, special

from ..basis.design import Design
from ..basis.points import Points
from ..basis.terms import Term
from ..core.sample import Sample
from ..core.types import Array
from ..solve.condensed import predictor
from ..solve.estimate import Estimate
from ..solve.survival.problem import CoxProblem
from ..solve.survival.risk_sets import RiskSets

GLOBAL = "GLOBAL"
# A column is aliased if it keeps less than this share of its information, given the others.
_LEAST_SHARE = 1e-9


def failed_before(rows: Sample, times: Array) -> Array:
    """Return g at some event times, from all the rows together and without their weights."""
    extras = {name: rows.extras[name] for name in ("time", "entry") if name in rows.extras}
    pooled = RiskSets.of(Sample(rows.endog, {}, extras=extras), "breslow")
    failing = pooled.by_time(1 / pooled.sums(np.ones(len(rows))))
    survival = np.append(1, np.cumprod(1 - failing))
    return np.asarray(1 - survival[pooled.times.searchsorted(times)])


def fitted_term(estimate: Estimate, term: Term, rows: Sample) -> Array:
    coefficients = estimate.coefficients[estimate.design.columns_of(term)]
    return predictor(Design((term,)), coefficients, rows)


def varying_keys(design: Design, time_key: str | None) -> set[str]:
    """Return the inputs of the terms whose effects change with time."""
    return {key for term in design.terms if time_key in term.keys for key in term.keys}


def steady_terms(design: Design, time_key: str | None) -> list[Term]:
    """Return the terms whose effects are constant in time, except for random effects."""
    varying = varying_keys(design, time_key)
    terms = (term for term in design.fixed.terms if term.report_order.size)
    return [term for term in terms if not set(term.keys) <= varying]


def _columns(estimate: Estimate, term: Term, rows: Sample) -> Array:
    """Return an unpenalised term's own. A smooth has its fitted values, and its line."""
    design, points = estimate.design, Points(rows.inputs, len(rows))
    if not term.penalised:
        return np.asarray(term.rows(points) @ design.term_restriction(term).toarray())
    columns = [fitted_term(estimate, term, rows)[:, None]]
    if term.is_curve and not term.margins[0].space.periodic:
        space = term.margins[0].space
        columns.append(term.rows(points) @ np.kron(space.greville[:, None], np.eye(term.width)))
    return np.hstack(columns)


def tested_columns(estimate: Estimate, terms: Iterable[Term], rows: Sample) -> dict[str, Array]:
    """Return each term's columns, centred and orthonormal."""
    tables: dict[str, list[Array]] = {}
    for term in terms:
        tables.setdefault(term.name, []).append(_columns(estimate, term, rows))
    bases = {}
    for name, parts in tables.items():
        table = np.hstack(parts)
        lengths = np.linalg.norm(table, axis=0)
        table = (table - table.mean(axis=0)) / np.where(lengths > 0, lengths, 1)
        left, singular_values, _ = linalg.svd(table, full_matrices=False)
        bases[name] = left[:, singular_values > _LEAST_SHARE]
    return bases


def score_test(scores: Array, information: Array, size: float) -> tuple[float, int]:
    values, directions = np.linalg.eigh(information)
    kept = values > _LEAST_SHARE * size
    return float(np.sum((scores @ directions[:, kept]) ** 2 / values[kept])), int(kept.sum())


def proportional_tests(estimate: Estimate, problem: CoxProblem) -> Mapping[str, list[float]]:
    """Return the chi-square, its degrees of freedom and its p-value, by term and for all."""
    terms = steady_terms(estimate.design, problem.loss.follow_up.time_key)
    bases = {
        name: z for name, z in tested_columns(estimate, terms, problem.sample).items() if z.size
    }
    if not bases:
        return {}
    hazards = problem.hazards(estimate.design, estimate.coefficients)
    sets, table = hazards.sets, np.hstack(list(bases.values()))
    g = failed_before(problem.given_rows, sets.times)[sets.slots]
    g -= np.average(g, weights=sets.event_weights)

    # The columns enter as they are, and then times g. A smooth has shrunk their first scores.
    residuals = sets.weights[sets.events, None] * table[sets.events]
    means = hazards.means(table)
    residuals -= sets.event_weights[:, None] * means
    scores = np.concatenate([residuals.sum(axis=0), g @ residuals])
    plain, once, twice = (hazards.information(table, means, g**power) for power in range(3))
    information = np.block([[plain, once], [once, twice]])
    size = float(np.mean(hazards.expected @ table**2))
    before, df_before = score_test(residuals.sum(axis=0), plain, size)

    owners, tests = np.repeat(list(bases), [basis.shape[1] for basis in bases.values()]), {}
    for name in (*bases, GLOBAL):
        chosen = np.append(np.ones(owners.size, dtype=bool), (owners == name) | (name == GLOBAL))
        after, df_after = score_test(scores[chosen], information[np.ix_(chosen, chosen)], size)
        statistic, df = max(after - before, 0.0), df_after - df_before
        if df > 0:
            tests[name] = [statistic, float(df), float(special.chdtrc(df, statistic))]
    return tests
