"""The user's columns, as the arguments of an exported fit."""

import re

from ..core.errors import NotApplicableError
from ..fitting.fit import Fit


def columns_in_order(fit: Fit) -> list[str]:
    """Return the columns in the order in which they first appear on the right of the formula."""
    terms = (fit.spec.formula or "").partition("~")[2]

    def place(name: str) -> int:
        # A word before a bracket or a single = is a function or an option, and not the column.
        found = re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.]|\s*(\(|=(?!=)))", terms)
        return found.start() if found else len(terms)

    return sorted(fit.spec.column_names, key=place)


def require_a_mean(fit: Fit) -> None:
    if not fit.spec.link.has_level:
        raise NotApplicableError(
            "A hazard has no level to export; use equation, or survival_function on a grid."
        )
