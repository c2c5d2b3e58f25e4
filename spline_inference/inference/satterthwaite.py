"""Degrees of freedom for a contrast whose variance rests on a few groups."""

from collections.abc import Mapping

import numpy as np

from ..basis.factors import kronecker
from ..core.types import Array, Rows, identity
from ..solve.estimate import Estimate

# Beyond this many groups Student's t is as good as normal.
_MANY_GROUPS = 300


def degrees_of_freedom(estimate: Estimate, covariances: Mapping[str, Array], rows: Rows) -> Array:
    """Return Satterthwaite's df for each row, given the random effects' covariances by name.

    Measure a term's effects in their prior standard deviations. Then a = V_k c is their covariance
    with a contrast, and s = |a|^2 / c'Vc their share in its variance. The log of their variance has
    the information tr(H^2) / 2, for H = I - V_kk. So they add s^2 / tr(H^2) to 1 / df. Their
    mean square carries the share s tr(H) / tr(H^2), and the residuals add the square of what is
    left over their df. With several effects for a group the same holds of a Wishart matrix, once
    the mean block of H is made the identity.
    """
    design, bread, usual = estimate.design, estimate.bread, estimate.df_inference
    few = [term for term in design.random.terms if term.factors[0].size <= _MANY_GROUPS]
    if not (few and estimate.testable):
        return np.full(rows.shape[0], usual)
    totals = np.maximum(bread.variances(rows), np.finfo(float).tiny)
    left, inverse = np.ones(totals.size), np.zeros(totals.size)
    for term in few:
        groups = term.factors[0].size
        standard = _whitening(covariances[term.name] / estimate.scale)
        effects = design.place(term, kronecker([identity(groups), Rows(standard)]))
        shape = groups, len(standard)
        with_rows = (bread.between(effects, rows) / np.sqrt(totals)).reshape(*shape, -1)
        hat = (np.eye(effects.shape[0]) - bread.between(effects, effects)).reshape(shape * 2)
        even = _whitening(np.einsum("gagb->ab", hat) / groups)
        hat = np.einsum("ca,gahb,db->gchd", even, hat, even, optimize=True)
        shares = np.einsum("gar,gbr->rab", even @ with_rows, even @ with_rows)
        information = max(np.sum(hat**2), 1e-12) / max(len(even), 1)
        left -= groups * np.einsum("raa->r", shares) / information
        inverse += np.sum(shares**2, axis=(1, 2)) / information
    return np.asarray(np.clip(1 / (inverse + left**2 / estimate.df_scale), 1, usual))


def _whitening(covariance: Array) -> Array:
    """Return the rows that make a small covariance the identity, where it has any variance."""
    sds = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
    values, directions = np.linalg.eigh(covariance / np.outer(sds, sds))
    kept = values > 1e-13
    return np.asarray((directions[:, kept] / np.sqrt(values[kept])).T / sds)
