"""The record of a search."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(eq=False)
class SearchPath:
    """What a search did.

    `kind` names the search, `chose` what it took from the data, and `rule` says in words how it
    decided. `tests` holds, for each step, the F of every candidate by its label, and `threshold`
    is the F that decided, if one did.
    """

    kind: str
    title: str
    chose: str
    rule: str
    steps: list[dict[str, Any]] = field(default_factory=list)
    tests: list[dict[str, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    threshold: float = math.nan

    @property
    def method(self) -> str:
        """The title, as it reads inside a sentence."""
        named = self.title.startswith(("GeDS", "Ichida", "Dierckx"))
        return self.title if named else self.title[0].lower() + self.title[1:]

    def add(self, **columns: Any) -> None:
        self.steps.append({"step": len(self.steps) + 1, **columns})
