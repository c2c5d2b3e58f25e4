"""The variance of each term of a fit over its rows."""

from functools import partial

import numpy as np

from ..basis.design import Design
from ..core.sample import Sample
from ..core.types import Array, dense, scaled_rows
from ..solve.condensed import predictor
from ..solve.problem import Problem


def _gram(design: Design, rows: Sample) -> Array:
    table = design.rows_at(rows.inputs, len(rows))
    return dense(table.T @ scaled_rows(rows.frequencies * np.ones(len(rows)), table))


def _components(design: Design, coefficients: Array, problem: Problem) -> dict[str, Array]:
    """Return the coefficients of each term's own part of the fit.

    A product of unpenalised terms hands its simpler terms whatever they can make of it. No part
    then depends on the origin of a number, or on the baseline of a category.
    """
    parts = {name: np.zeros(design.size) for name in design.term_names}
    for term in design.terms:
        parts[term.name][design.columns_of(term)] = coefficients[design.columns_of(term)]
    plain, gram = Design(tuple(term for term in design.terms if not term.penalised)), None
    for term in sorted(plain.terms, key=lambda term: -len(term.keys)):
        simpler = [other for other in plain.terms if set(other.keys) < set(term.keys)]
        if not any(other.keys for other in simpler):
            continue
        gram = problem.over_rows(partial(_gram, plain)) if gram is None else gram
        columns = np.r_[tuple(map(plain.columns_of, simpler))]
        units = 1 / np.sqrt(gram.diagonal()[columns].clip(1e-300))
        products = units * (gram[columns] @ parts[term.name][: plain.size])
        scaled = units[:, None] * gram[np.ix_(columns, columns)] * units
        handed = np.zeros(design.size)
        handed[columns] = units * np.linalg.lstsq(scaled, products, 1e-13)[0]
        parts[term.name] -= handed
        for other in simpler:
            parts[other.name][plain.columns_of(other)] += handed[plain.columns_of(other)]
    return parts


def _moments(design: Design, parts: dict[str, Array], origins: Array, rows: Sample) -> Array:
    """Return the count of the rows, and the sum and the sum of squares of each part's values."""
    counts, sums = rows.frequencies * np.ones(len(rows)), []
    for part, origin in zip(parts.values(), origins, strict=True):
        terms = [term for term in design.terms if part[design.columns_of(term)].any()]
        chosen = np.concatenate([[], *(part[design.columns_of(term)] for term in terms)])
        values = predictor(Design(tuple(terms)), chosen, rows) - origin
        sums.append([counts.sum(), counts @ values, counts @ values**2])
    return np.array(sums)


def term_variances(design: Design, coefficients: Array, problem: Problem) -> dict[str, float]:
    parts = _components(design, coefficients, problem)
    moments = partial(_moments, design, parts)
    # Each term is measured from one of its values, which saves its digits.
    counts, first, _ = moments(np.zeros(len(parts)), next(problem.source.blocks(1))).T
    counts, sums, squares = problem.over_rows(partial(moments, first / counts)).T
    variances = np.maximum(squares / counts - (sums / counts) ** 2, 0).tolist()
    pairs = zip(parts, variances, strict=True)
    return {name: variance for name, variance in pairs if design.named(name)[0].factors}


def variance_of_input(design: Design, variances: dict[str, float], key: str) -> float:
    """Return what the terms in one input add up to, which a row that lacks it has as error."""
    terms = (term for term in design.fixed.terms if key in term.keys and not term.is_missing_level)
    return sum(variances[name] for name in {term.name for term in terms})
