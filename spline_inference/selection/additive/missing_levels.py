"""The levels of rows that lack a predictor, whose errors hold that predictor's effect too."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.sample import observed
from ...core.types import Array, added
from ...engine.fit import AdditiveFit
from ...engine.passes import WorkingBlock
from ...engine.settings import SETTINGS
from ...inference.contrasts import HypothesisTest
from ...inference.shares import term_variances, variance_of_input
from ..procedure import Outcome


def _squares(keys: Sequence[str], at: Mapping, working: WorkingBlock) -> list[Array]:
    """Return the residuals' sum of squares and count: where each input is missing, and none is."""
    sample, residuals = working.block.sample, working.residuals(at)
    marks = [1 - observed(sample.inputs, [key]) for key in keys] + [observed(sample.inputs, keys)]
    table = np.array([np.broadcast_to(mark, len(sample)) for mark in marks])
    return [table @ residuals**2, np.sum(table * sample.frequencies, axis=1)]


def with_wider_missing_levels(outcome: Outcome, fit: AdditiveFit) -> Outcome:
    """Let each level's test and standard error rest on the scatter of its own rows."""
    levels, estimate = [term for term in fit.given.terms if term.is_missing_level], outcome.estimate
    if not (levels and estimate.testable) or estimate.loss.is_coupled:
        return outcome
    function = partial(_squares, [term.keys[0] for term in levels], fit.on_working_rows)
    squares, counts = fit.products.working.fold(function, added, len(levels))
    # Each variance over the scale is shrunk, as if by a few more rows. Its target is what the
    # input's terms would add, and they vary only in the rows that have it.
    variances = term_variances(estimate.design, estimate.coefficients, fit.problem)
    added_variances = [variance_of_input(estimate.design, variances, t.keys[0]) for t in levels]
    shares = 1 - counts[:-1] / estimate.totals.nobs
    targets = np.append(1 + added_variances / shares / estimate.scale, 1)
    df, prior_df = counts * estimate.df_resid / estimate.totals.nobs, SETTINGS.few_df
    *ratios, complete_ratio = (squares / estimate.scale + prior_df * targets) / (df + prior_df)

    terms, root = dict(outcome.details.terms), np.zeros((estimate.design.size, len(levels)))
    for column, (level, ratio) in enumerate(zip(levels, np.maximum(ratios, 1), strict=True)):
        row = estimate.design.param_rows[estimate.design.slices[level.name]]
        fitted = terms[level.name]
        root[row.indices, column] = np.sqrt(ratio - 1) * estimate.se(row)
        test = HypothesisTest.from_f(fitted.effect[0] / ratio, 1, estimate.df_scale, "")
        terms[level.name] = replace(fitted, effect=test.numbers, variance_ratio=float(ratio))
    if estimate.disagreement is not None:
        root = np.hstack([estimate.disagreement, root])
    outcome = replace(outcome, estimate=replace(estimate, disagreement=root))
    return outcome.with_details(terms=terms, complete_ratio=float(min(complete_ratio, 1)))
