"""Terms of nodes that share a variable with other terms.

Such a term has the columns of each of its variables alone, as well as their products. So
``bs_nodes(a, b) + bs_nodes(a, c)`` would have those of a twice.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.types import BoolArray
from .factors import SplineFactor
from .plus import plus_labels
from .terms import Term

# A "+" column of one variable: that variable's key, the knot or None, and the power.
Column = tuple[str, float | None, int]


def has_nodes(term: Term) -> bool:
    return len(term.splines) == 1 and len(term.margins) == 2 and not term.penalised


def involves(spline: SplineFactor, axis: int) -> BoolArray:
    """Mark the "+" columns that vary with one margin, in the shape of `kept`."""
    return np.asarray(np.indices(spline.kept.shape)[axis] > 0)


def _columns_of(spline: SplineFactor, axis: int) -> list[Column]:
    margin = spline.margins[axis]
    knots, powers = plus_labels(margin.space)
    places = [*margin.space.knots.tolist(), None]
    return [
        (margin.key, places[knot], int(power)) for knot, power in zip(knots, powers, strict=True)
    ]


def _main_effect_columns(term: Term) -> set[Column]:
    """Return the "+" columns of a single variable that a term is sure to span."""
    if len(term.splines) != 1 or term.penalised:
        return set()
    spline, found = term.splines[0], set()
    for axis, margin in enumerate(spline.margins):
        columns = _columns_of(spline, axis)
        if margin.space.periodic or margin.space.pins:
            continue
        if margin.space.natural:
            found.add(columns[1])
        elif spline.style == "plus":
            kept = np.moveaxis(spline.kept, axis, 0).reshape(len(columns), -1)[:, 0]
            found |= {column for column, is_kept in zip(columns, kept, strict=True) if is_kept}
        else:
            found |= set(columns[1:])
    return found


def _linear_columns(term: Term, multipliers: tuple[tuple[str, ...], ...]) -> set[Column]:
    """Return the line that an ordinary term is, if it is one number times these multipliers."""
    if term.splines or term.penalised:
        return set()
    found: set[Column] = set()
    for covariate in term.covariates:
        others = tuple(other.names for other in term.covariates if other is not covariate)
        if covariate.coding is None and covariate.size == 1 and others == multipliers:
            found.add((covariate.key, None, 1))
    return found


def without_repeats(terms: Sequence[Term]) -> list[Term]:
    """Take from each term of nodes the columns that a simpler term has, or an earlier one."""
    terms = list(terms)
    for place, term in enumerate(terms):
        # Terms of one name share their spline, so none of them can change it alone.
        if not has_nodes(term) or sum(other.name == term.name for other in terms) > 1:
            continue
        repeated: set[Column] = set()
        for other_place, other in enumerate(terms):
            repeated |= _linear_columns(other, term.multiplier_key)
            comes_first = other_place < place or not has_nodes(other)
            if comes_first and other.multiplier_key == term.multiplier_key:
                repeated |= _main_effect_columns(other)
        spline = term.splines[0]
        kept = spline.kept.copy()
        kept[:, 0] &= [column not in repeated for column in _columns_of(spline, 0)]
        kept[0, :] &= [column not in repeated for column in _columns_of(spline, 1)]
        if (kept != spline.kept).any():
            fewer = replace(spline, kept=kept)
            factors = tuple(fewer if factor is spline else factor for factor in term.factors)
            terms[place] = replace(term, factors=factors)
    return terms
