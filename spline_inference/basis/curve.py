"""One curve of a model: a spline in one variable whose coefficients are functionals."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import NotApplicableError
from ..core.types import Rows, identity
from .design import Design
from .factors import Margin


@dataclass(frozen=True, eq=False)
class Curve:
    """A margin, and the rows that take the model's coefficients to that margin's."""

    margin: Margin
    coefficients: Rows

    @classmethod
    def of(cls, design: Design, name: str | None) -> "Curve":
        """Return the named term's curve, or with no name the only spline plus the intercept."""
        term = design.spline_term(name)
        if not term.is_curve or term.width > 1:
            raise NotApplicableError(
                f"The term {term.name!r} is a surface or a family of curves, not one curve; "
                "evaluate it with get_prediction(frame, term=...), or give integral its at=."
            )
        rows = design.place(term, identity(term.size))
        # B-splines sum to one, so adding a constant to every coefficient adds it to the curve.
        ones = Rows(np.ones((term.size, 1)))
        if design.constrained_at_bound(term) and (name is not None or term.covariates):
            rows = rows - ones @ design.intercept_rows(term)
        if name is None and not term.covariates:
            for intercept in (other for other in design.terms if not other.factors):
                rows = rows + ones @ design.place(intercept, identity(1))
        return cls(term.margins[0], rows)
