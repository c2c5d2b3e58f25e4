"""Degrees of freedom for a contrast whose variance rests on a few groups."""

from collections.abc import Mapping

import numpy as np

from ..core.types import Array, Rows, identity
from ..solve.estimate import Estimate

# Beyond this many groups Student's law is as good as normal.
_MANY_GROUPS = 300


def degrees_of_freedom(estimate: Estimate, variances: Mapping[str, float], rows: Rows) -> Array:
    """Return Satterthwaite's df for each row, given the random effects' variances by name.

    An effect with the penalty lam has the share s = lam |V_k c|^2 / c'Vc in a contrast's variance.
    The log of its own variance has the information tr(H^2) / 2, for H = I - lam V_kk. So it adds
    s^2 / tr(H^2) to 1 / df, and the residuals add the square of what share is left over their df.
    """
    design, bread, usual = estimate.design, estimate.bread, estimate.df_inference
    few = [own for own in design.terms if own.is_random and own.size <= _MANY_GROUPS]
    if not (few and estimate.testable):
        return np.full(rows.shape[0], usual)
    totals = np.maximum(bread.variances(rows), np.finfo(float).tiny)
    left, inverse = np.ones(totals.size), np.zeros(totals.size)
    for term in few:
        lam, own = estimate.scale / variances[term.name], design.place(term, identity(term.size))
        shares = lam * np.sum(bread.between(own, rows) ** 2, axis=0) / totals
        hat = np.eye(term.size) - lam * bread.between(own, own)
        left, inverse = left - shares, inverse + shares**2 / max(np.sum(hat**2), 1e-12)
    return np.asarray(np.clip(1 / (inverse + left**2 / estimate.df_scale), 1, usual))
