"""Keeps quantile curves from crossing, by the least change that their covariances allow."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from ...basis.design import Design
from ...basis.functionals import grid
from ...basis.shapes import Shape, shape_rows
from ...core.sample import Sample
from ...core.types import Array, Rows
from ...solve.condensed import predictor
from ...solve.cone import nearest_face
from ...solve.estimate import Estimate
from .outliers import bulk_size
from .settings import SETTINGS

# Rows from which a search for crossings starts, and the places that it keeps from each sweep.
_STARTS, _KEPT = 3, 24


def _places(design: Design, sample: Sample, key: str) -> Array:
    """Return the values of an input at which a sum of terms may be least."""
    x, spaces = sample.inputs[key], [margin.space for margin in design.margins if margin.key == key]
    coded = any(c.key == key and c.coding is not None for t in design.terms for c in t.covariates)
    if coded:
        return np.unique(x)
    places = np.concatenate([[x.min(), x.max()], *(grid(space, 2_000) for space in spaces)])
    return np.unique(np.clip(places, x.min(), x.max()))


def _lowest(
    design: Design, gap: Array, sample: Sample, free: Mapping[str, Array]
) -> Iterator[Rows]:
    """Yield the design where a gap is least: at rows, and then along each free input in turn."""

    def least(rows: Sample) -> Sample:
        gaps = predictor(design, gap, rows)
        negative = np.flatnonzero(gaps < 0)
        return rows.take(np.append(gaps.argmin(), negative[:: negative.size // _KEPT + 1]))

    worst = least(sample)
    yield design.rows_at(worst.inputs, len(worst))
    for start in range(min(_STARTS if len(design.keys) > 1 else 1, len(worst))):
        found = worst.take([start])
        for key in [*free] * min(len(free), 2):
            line = found.take(np.zeros(free[key].size, dtype=int))
            found = least(replace(line, inputs={**line.inputs, key: free[key]}))
            yield design.rows_at(found.inputs, len(found))


def _shape_constraints(design: Design, shapes: Mapping[str, Shape]) -> Rows:
    parts = [Rows((0, design.size))]
    for name, shape in shapes.items():
        term = design.spline_terms[name]
        constraints = Rows(shape_rows(term.margins[0].space, shape))
        parts.append(design.place(term, term.expand([constraints])))
    return sparse.vstack(parts, format="csr")


def in_order(
    estimates: list[Estimate], sample: Sample, keys: list[str], shapes: Mapping[str, Shape]
) -> list[Estimate]:
    """Return rising levels of one design that do not cross, and that have any shapes.

    They are kept apart at the rows, and wherever the inputs `keys` can go within their ranges.
    """
    design, count = estimates[0].design, len(estimates)
    start = fitted = np.concatenate([estimate.coefficients for estimate in estimates])
    root = linalg.block_diag(*(np.nan_to_num(estimate.covariance.root) for estimate in estimates))
    free = {key: _places(design, sample, key) for key in keys} if count > 1 else {}
    inequalities = sparse.kron(sparse.eye_array(count), _shape_constraints(design, shapes), "csr")
    middle = predictor(design, estimates[count // 2].coefficients, sample)
    rounding = 1e-11 * max(np.ptp(middle), bulk_size(sample.endog))
    floors = np.zeros(inequalities.shape[0])
    for _ in range(SETTINGS.most_cuts):
        if known := floors.size:
            fitted = (
                start + root @ nearest_face(inequalities @ start - floors, inequalities @ root).step
            )
        for at, (lower, upper) in enumerate(pairwise(fitted.reshape(count, -1))):
            rows = sparse.vstack(list(_lowest(design, upper - lower, sample, free)), format="csr")
            if (rows := rows[rows @ (upper - lower) < -rounding]).shape[0]:
                signs = np.diff(np.eye(count), axis=0)[[at]]
                usual = np.median(np.abs(predictor(design, upper - lower, sample)))
                inequalities = sparse.vstack([inequalities, sparse.kron(signs, rows)], format="csr")
                floors = np.append(floors, np.full(rows.shape[0], SETTINGS.margin * usual))
        if floors.size == known:
            break
    pairs = zip(estimates, fitted.reshape(count, -1), strict=True)
    return [replace(estimate, coefficients=coefficients) for estimate, coefficients in pairs]
