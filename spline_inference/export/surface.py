"""A spline in several variables as SciPy's tensor product."""

import numpy as np
from scipy.interpolate import NdBSpline

from ..core.errors import NotApplicableError
from ..fitting.fit import Fit
from .pieces import Piece, in_scipy_order, pieces_of_term


def nd_bspline(fit: Fit, name: str | None) -> NdBSpline:
    """Return a named term's share, or with no name the only spline plus the intercept."""
    estimate, design = fit.estimate, fit.estimate.design
    term = design.spline_term(name)
    if term.covariates:
        raise NotApplicableError(
            f"{term.name} also depends on {term.covariates[0].key}, so it is no single surface; "
            "use to_code or to_table."
        )
    pieces = pieces_of_term(term, estimate.coefficients[design.columns_of(term)])
    zeros = np.zeros([margin.size for margin in term.margins])
    table = sum((piece.coefficients for piece in pieces), zeros)
    # B-splines add up to one, so a constant moves every coefficient alike.
    if name is None:
        intercepts = (other for other in design.terms if not other.factors)
        table += sum(estimate.coefficients[design.columns_of(t)].sum() for t in intercepts)
    elif design.constrained_at_bound(term):
        table -= estimate.values(design.intercept_rows(term))[0]
    spaces = [margin.space for margin in term.margins]
    return NdBSpline(
        tuple(space.knot_vector.copy() for space in spaces),
        in_scipy_order(Piece(term.name, table, tuple(term.margins))),
        tuple(space.degree for space in spaces),
    )
