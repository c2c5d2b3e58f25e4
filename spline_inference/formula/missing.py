"""Rows with a missing predictor, for a model that keeps them.

Such an input is filled in with one of its own values, so that no later step meets a NaN. A further
input marks those rows. The terms read that mark, and give the rows their average effect.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..basis.design import Design
from ..basis.factors import Covariate, MissingLevel
from ..basis.terms import Term
from ..core.sample import Sample, missing_key, observed
from ..core.types import Array


def _is_missing(values: Array) -> Any:
    return np.isnan(values).reshape(len(values), -1).any(axis=1)


def filled(
    inputs: Mapping[str, Any], fills: Mapping[str, float | None], marks_all: bool = False
) -> dict[str, Any]:
    """Return the inputs with their gaps filled and marked. With `marks_all`, each has its marks."""
    complete = dict(inputs)
    for key, values in inputs.items():
        if fills.get(key) is None or values is None or missing_key(key) in inputs:
            continue
        is_missing = _is_missing(values)
        if is_missing.any():
            complete[key] = np.where(np.isnan(values), fills[key], values)
        if is_missing.any() or marks_all:
            complete[missing_key(key)] = is_missing.astype(float)
    return complete


def with_stand_ins(sample: Sample, keys: list[str]) -> tuple[Sample, dict[str, float | None]]:
    """Fill each of some inputs with the middle one of its own distinct values, and return those.

    An input that no row has gets None.
    """
    inputs, fills = dict(sample.inputs), {}
    for key in keys:
        is_missing = inputs.get(missing_key(key), np.zeros(len(sample))) > 0
        distinct = np.unique(inputs[key][~is_missing])
        fills[key] = float(distinct[(distinct.size - 1) // 2]) if distinct.size else None
        if is_missing.any() and distinct.size:
            inputs[key] = np.where(is_missing, fills[key] or 0.0, inputs[key].T).T
    return replace(sample, inputs=inputs), fills


def without_gaps(inputs: Mapping[str, Array], key: str, frequencies: Any) -> tuple[Array, Any]:
    """Return an input and the frequencies, on the rows that have it."""
    if missing_key(key) not in inputs:
        return inputs[key], frequencies
    has_it = inputs[missing_key(key)] == 0
    return inputs[key][has_it], frequencies[has_it] if np.ndim(frequencies) else frequencies


def _sums(keys: list[str], covariates: list[Covariate], rows: Sample) -> Array:
    """Return the count of the rows that lack each input, then each covariate's count and sums."""
    counts = rows.frequencies * np.ones(len(rows))
    sums = [[np.sum(counts * (1 - observed(rows.inputs, [key])))] for key in keys]
    for covariate in covariates:
        weights = counts * observed(rows.inputs, [covariate.key])
        values = rows.inputs[covariate.key]
        if covariate.coding is None:
            totals = weights @ covariate.columns(values)
        else:
            totals = (
                np.bincount(values.astype(int), weights, len(covariate.coding)) @ covariate.coding
            )
        sums.append([weights.sum(), *totals])
    return np.concatenate([[], *sums])


def with_missing_levels(design: Design, over_rows: Any) -> tuple[Design, dict]:
    """Return the design with a level for each input that some rows lack, and how many do.

    Its ordinary columns get their averages. That takes a pass `over_rows`.
    """
    keys, ordinary = design.fixed_keys, [term for term in design.terms if not term.penalised]
    covariates = list(dict.fromkeys(c for term in ordinary for c in term.covariates))
    lacking, sums = np.split(over_rows(partial(_sums, keys, covariates)), [len(keys)])
    averaged: dict[Any, Any] = {}
    for covariate in covariates:
        (count,), totals, sums = np.split(sums, [1, 1 + covariate.size])
        averaged[covariate] = replace(covariate, average=totals / count)
    terms = [
        replace(term, factors=tuple(averaged.get(factor, factor) for factor in term.factors))
        if term in ordinary
        else term
        for term in design.terms
    ]
    counts = {key: int(count) for key, count in zip(keys, lacking, strict=True) if count}
    levels = [Term(missing_key(key), (MissingLevel.of(key),), penalised=True) for key in counts]
    return Design((*terms, *levels)), counts
