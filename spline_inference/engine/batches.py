"""Rows at one x that share part of their error, as litters or the specimens of one mix do.

The shared part is a random effect at each node. Its variance comes from the marginal likelihood,
and a curve's forms are then compared with it integrated out.
"""

from dataclasses import replace

import numpy as np

from ..core.types import Rows, identity, scaled_rows
from .factorisations import BlockColumns
from .forms import CurveFitter, Form, Stiffness, bend_prior
from .priors import Prior, minus_two_log
from .settings import SETTINGS

# Above this design effect the rows at each x are exact copies, which are treated as frequencies.
COPIES = 1e8


def may_have_batches(fitter: CurveFitter) -> bool:
    """Whether enough values of x are tied to show a variance among them. Seasons are no batches."""
    level = fitter.level
    multiplied = any(covariate.coding is None for covariate in level.term.covariates)
    if level.layout.rounds or multiplied or fitter.polynomials.space.periodic:
        return False
    tied_values = np.count_nonzero(level.mass > 1)
    return fitter.partial.is_diagonal and bool(tied_values >= SETTINGS.first_intervals / 2)


def with_batches(fitter: CurveFitter, form: Form, start: Stiffness) -> tuple[CurveFitter, float]:
    """Return the fitter under batches that are estimated round a curve, and their design effect."""
    partial, mass, free = fitter.partial, fitter.level.mass, form.free
    assert free is not None
    present = np.flatnonzero(mass > 0)
    nodes, weights = Rows(identity(mass.size)[:, present]), partial.weights[present]
    columns = np.hstack([free.values, form.bends.values])
    equations, with_nodes = partial.bordered(columns, nodes)
    gram, groups = scaled_rows(weights, identity(present.size)), np.arange(present.size)
    equations = replace(
        equations,
        sparse_columns=BlockColumns.of(gram, groups, with_nodes, partial.scores[present]),
        residual=partial.residual.after(0, flat=free.size - free.degree),
    )
    # The correlation within a batch is uniform a priori. It is the same at every node, but under a
    # family the shared variance is, on the scale of the link.
    row_weights = weights / mass[present]
    if not fitter.linear:
        row_weights[:] = weights.sum() / mass.sum()
    priors = [
        *form.posterior.priors[:-2],
        Prior.given(form.posterior.lams[free.degree : free.size]),
        bend_prior(form.bends, start, partial.gram),
        Prior.given(np.zeros(equations.xty.size - columns.shape[1])),
        Prior.even(np.log(row_weights), 1.0, (1, 1)),
    ]
    posterior = equations.optimise(priors, SETTINGS.score_tolerance)
    prior, lams = posterior.priors[-1], np.ones(mass.size)
    lams[present] = posterior.lams[posterior.dense_size :]
    prior_score = prior.prior_score(prior.theta) + prior.laplace_correction(
        posterior.information[-1:, -1:]
    )
    batched = partial.with_node_effects(lams, prior_score + minus_two_log(SETTINGS.batch_odds))
    return fitter.on(batched), float(1 + np.mean(weights / lams[present]))
