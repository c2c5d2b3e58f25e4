"""Warnings about what the data cannot tell."""

import numpy as np

from ..basis.functionals import at_nodes
from ..basis.terms import Term
from ..core.checks import listing
from ..core.errors import PerfectFitWarning, RankWarning, warn
from ..core.types import Array
from ..solve.estimate import Estimate


def warn_of_limits(estimate: Estimate) -> None:
    """Warn of a fit that is short of rank, or that leaves nothing to test with."""
    if estimate.null.directions.size:
        rank = estimate.design.restriction.shape[1] - estimate.null.directions.shape[1]
        warn(
            f"{' '.join(rank_causes(estimate))} The rank is {rank} of "
            f"{estimate.design.restriction.shape[1]}, and what is not estimable is NaN.",
            RankWarning,
        )
    if not estimate.testable:
        cause = (
            "is perfect" if estimate.df_resid > 1e-9 else "leaves no residual degrees of freedom"
        )
        warn(
            f"The fit {cause}, so its tests are NaN; they need residual variation, from more "
            "rows or a simpler spline.",
            PerfectFitWarning,
        )


def rank_causes(estimate: Estimate) -> list[str]:
    """Say which intervals lack data, and which terms repeat one another."""
    design, directions = estimate.design, estimate.null.directions
    causes, shared = [], []
    for term, start in zip(design.terms, design.starts, strict=False):
        in_term = directions[start : start + term.size]
        elsewhere = np.delete(directions, np.s_[start : start + term.size], axis=0)
        # Combinations of null directions that involve no other term are this term's own gaps.
        eigenvalues, combinations = np.linalg.eigh(elsewhere.T @ elsewhere)
        alone = in_term @ combinations[:, eigenvalues < 1e-12]
        if alone.size:
            causes.append(_gap(term, alone, len(design.terms) > 1))
        if np.abs(in_term @ combinations[:, eigenvalues >= 1e-12]).max(initial=0) > 1e-6:
            shared.append(term.name)
    if estimate.loss.is_hazard and "Intercept" in shared:
        names = listing(repr(name) for name in dict.fromkeys(shared) if name != "Intercept")
        return [
            f"Some columns of {names} repeat others, or do not vary among the rows at risk "
            "together, as a stratum's own variable does not; remove them."
        ]
    if shared:
        causes.append(
            f"The terms {listing(map(repr, dict.fromkeys(shared)))} are collinear on these data; "
            "remove one, or the knots or levels that lack data."
        )
    return causes


def _gap(term: Term, directions: Array, named: bool) -> str:
    where = f" in {term.name!r}" if named else ""
    if not term.margins:
        return f"The data do not determine every column{where}; remove the empty or repeated ones."
    shape = [*(margin.size for margin in term.margins), -1]
    stretches = []
    for axis, margin in enumerate(term.margins):
        space = margin.space
        along_axis = np.moveaxis(directions.reshape(shape), axis, 0).reshape(space.size, -1)
        values = at_nodes(space, space.breaks, space.degree).to_sparse(space.size) @ along_axis
        undetermined = np.abs(values).reshape(space.breaks.size - 1, -1).max(axis=1) > 1e-8
        stretches.append(margin.stretches(undetermined))
    return (
        f"The data cannot support the knots{where} on the interval of {' and '.join(stretches)}; "
        "remove knots there, or add data."
    )
