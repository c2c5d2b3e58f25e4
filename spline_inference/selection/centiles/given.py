"""Quantile curves on given knots."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ...basis.design import Design
from ...core.types import Array, Rows, scaled_rows
from ...inference.cov_type import gram
from ...solve.check_loss import solve_quantile
from ...solve.condensed import predictor
from ...solve.least_squares import column_units
from ...solve.problem import Problem
from ..procedure import Outcome
from .outliers import winsorised
from .spread import (
    residual_share_of,
    scores,
    sparsity,
    spread_at_level,
    spread_of,
    typical_size,
    working,
)

# A step that is this many times the residuals that it leaves has too few digits, and is refined.
_LONG_STEP, _MOST_SOLVES = 1e4, 3


def _refined(rows: Rows, left: Array, y: Array, q: float, rng: Generator) -> Array:
    """Return the exact fit to what a start has `left` of y, by iterative refinement."""
    total = np.zeros(rows.shape[1])
    for _ in range(_MOST_SOLVES):
        step = solve_quantile(rows, left - rows @ total, q, rng)
        total += step
        if np.abs(rows @ step).max() < _LONG_STEP * typical_size(left - rows @ total, y):
            break
    return total


def on_given_knots(
    problem: Problem, design: Design, levels: list[float], rng: Generator
) -> list[tuple[Outcome, Problem]]:
    """Return each level's exact fit, and working rows whose weights are the densities there.

    Its covariance is q (1 - q) H^-1 X'X H^-1, where H = X' diag(density) X.
    """
    sample, plain = problem.sample, problem.fit(design)
    rows = design.all_rows(sample.inputs, len(sample))
    basis = scaled_rows(column_units(design, rows), design.restriction)
    start = working(sample, winsorised(sample.endog)).fit(design).coefficients
    rows, left = rows @ basis * np.sqrt(len(sample)), sample.endog - rows @ start
    steps = [
        basis @ _refined(rows, left, sample.endog, q, rng) * np.sqrt(len(sample)) for q in levels
    ]
    curves = [predictor(design, start + step, sample) for step in steps]
    middle = curves[np.abs(np.subtract(levels, 0.5)).argmin()]
    spread = spread_of(design, sample, sample.endog - middle, residual_share_of(plain, problem))
    products, found = gram(plain, problem), []
    for q, step, curve in zip(levels, steps, curves, strict=True):
        residuals = sample.endog - curve
        level_spread = spread_at_level(design, sample, residuals, spread, q)
        rows_there = working(sample, curve + scores(residuals, level_spread, q), 1 / level_spread)
        bread = rows_there.fit(design).bread
        variance = q * (1 - q) * sparsity(residuals / level_spread, q) ** 2
        estimate = replace(
            plain,
            coefficients=start + step,
            bread=bread,
            sandwich=bread.sandwich(variance * products),
            effects=None,
        )
        found.append((Outcome(estimate), rows_there))
    return found
