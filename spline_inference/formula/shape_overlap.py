"""Terms that can undo the shape which another term is held to."""

from ..basis.design import Design
from ..basis.shapes import SHAPES, Shape
from ..basis.terms import Term
from ..core.checks import listing
from .reader import FormulaReader


def _shape(term: Term) -> Shape:
    smoothing = term.splines[0].smoothing if term.splines else None
    return smoothing.shape if smoothing else ()


def _can_undo(other: Term, shaped: Term, reader: FormulaReader) -> bool:
    key, shape = shaped.keys[0], _shape(shaped)
    columns = set(reader.variables([key]))
    shared = [name for name in other.keys if columns & set(reader.variables([name]))]
    if not shared or other.is_random:
        return False
    if shared != [key]:
        return True
    if any(margin.key == key for margin in other.margins):
        # Curves of one shape add up to another, unless a number multiplies one of them.
        multiplied = any(covariate.coding is None for covariate in other.covariates)
        return multiplied or not set(shape) <= set(_shape(other))
    # A line leaves a curve convex or concave, but need not leave it monotone.
    return any(SHAPES[name][0] == 1 for name in shape)


def shape_overlaps(design: Design, reader: FormulaReader) -> tuple[str, ...]:
    """Return a note on each shaped term whose variable enters the model elsewhere too."""
    notes = []
    for shaped in filter(_shape, design.terms):
        others = (term for term in design.terms if term is not shaped)
        names = dict.fromkeys(term.name for term in others if _can_undo(term, shaped, reader))
        if names:
            notes.append(
                f"Only the share of {shaped.name} is held to be {' and '.join(_shape(shaped))}. "
                f"Its variable also enters {listing(names)}, so the prediction need not have that "
                "shape. Take the variable out of the other terms, or drop shape."
            )
    return tuple(notes)
