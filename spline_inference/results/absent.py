"""The error for a member that most results have, and one kind lacks."""

from typing import Any

from ..core.errors import NotApplicableError


class AbsentError(NotApplicableError, AttributeError):
    """It is an AttributeError too, so that ``hasattr`` tells the truth."""


def absent(name: str, usual: Any, subject: str, remedy: str) -> AttributeError:
    """Return the error, with the remedy if the class `usual` has that member."""
    if name.startswith("_") or not hasattr(usual, name):
        return AttributeError(f"{subject} has no {name!r}.")
    return AbsentError(f"{subject} has no {name!r}; {remedy}.")
