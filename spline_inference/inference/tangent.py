"""The covariance of a fit whose knots are parameters, by the delta method."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..basis.design import Design
from ..basis.jumps import PlusColumns
from ..core.types import Array, Rows
from ..solve.covariance import RootCovariance
from ..solve.embedding import embed
from ..solve.estimate import Estimate, NullSpace
from ..solve.moving import movable_terms, sharing, with_spaces
from ..solve.problem import Problem


def _restricted(estimate: Estimate, rows: Array) -> tuple[Array, NullSpace]:
    """Return the root of the covariance and the null space, given that some rows are zero."""
    root, null = estimate.root, estimate.null
    if not rows.size:
        return root, null
    if null.directions.size:
        # What the data leave free takes up as many of the restrictions as it can.
        rows = rows / np.linalg.norm(rows * null.units, axis=1)[:, None]
        free = null.directions * null.units[:, None]
        left, singular_values, right = np.linalg.svd(rows @ free)
        rank = int(np.sum(singular_values > 1e-8))
        pseudo_inverse = right[:rank].T / singular_values[:rank] @ left[:, :rank].T
        root = root - free @ pseudo_inverse @ (rows @ root)
        rows = left[:, rank:].T @ rows
        null = NullSpace(null.directions @ right[rank:].T, null.units)
    if len(rows):
        restrictions = rows @ root
        root = root @ linalg.null_space(
            restrictions / np.linalg.norm(restrictions, axis=1)[:, None]
        )
    return root, null


def free_knot_estimate(problem: Problem, design: Design) -> Estimate:
    """Fit a design whose knots were optimised, counting each as a parameter.

    To first order, moving a knot by d adds -k b d (x - t)+^(k-1), where b (x - t)+^k is its lowest
    power. So the fit varies like a linear one whose continuity is lower by one.
    """
    terms = movable_terms(design)
    spaces = [term.margins[0].space for term in terms]
    wide = with_spaces(
        design, [replace(s, continuity=np.maximum(s.continuity - 1, -1)) for s in spaces]
    )
    problem.at_start.compressed(wide)
    fixed = problem.fit(design)
    larger = problem.at(design, fixed.coefficients).fit(wide)
    coefficients = embed(design, wide) @ fixed.coefficients
    moves, constraints = [], [np.zeros((0, wide.size))]
    for term, space in zip(terms, spaces, strict=True):
        names = dict.fromkeys(other.name for other in sharing(design, term))
        splines = [PlusColumns.all_of(wide, name)[0] for name in names]
        for knot, level in enumerate(space.continuity):
            if level < 0:
                moves.append(np.zeros(wide.size))
                continue
            found = [plus.rows(np.flatnonzero(plus.knots[:, 0] == knot)[:2]) for plus in splines]
            new, old = (
                np.vstack([rows[indices[at]].toarray() for rows, indices in found]) for at in (0, 1)
            )
            lowest = old @ coefficients
            size = max(np.linalg.norm(lowest), 1e-150)
            moves.append(-(lowest / size) @ new / ((level + 1) * size))
            # With several multipliers, one knot moves all their columns in step.
            constraints.append(linalg.null_space(lowest[None] / size).T[: lowest.size - 1] @ new)
    root, null = _restricted(larger, np.vstack(constraints))
    fixed = replace(fixed, edf=fixed.edf + len(moves), effects=None)
    tangent = replace(
        fixed, design=wide, coefficients=coefficients, bread=RootCovariance(root), null=null
    )
    return replace(fixed, tangent=tangent, knot_moves=Rows(np.array(moves)))
