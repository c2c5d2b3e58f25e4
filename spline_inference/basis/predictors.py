"""The linear predictors of a model that has several, such as a mean and a spread.

Such a model repeats each observation once for each predictor that its likelihood needs, and one
more input says which predictor a row stands for. A term is zero in the rows of the others.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..core.types import Array

# No formula has an input of this name.
PREDICTOR = "(predictor)"


class Predictor(NamedTuple):
    """The predictor that a term belongs to. Its `label` comes before the term's names.

    The term enters it with this `sign`. The predictors of the levels of an unordered outcome are
    `exchangeable`, so a term is tested in all of them at once. A smooth in an `optional` one was
    not written by the user, and is kept only if the data support it.
    """

    number: int
    label: str = ""
    sign: float = 1.0
    exchangeable: bool = False
    optional: bool = False

    @property
    def prefix(self) -> str:
        return f"{self.label}: " if self.label else ""

    def loadings(self, inputs: Mapping[str, Array]) -> Any:
        """Return its sign in the rows that stand for it, and zero in the others."""
        if PREDICTOR not in inputs:
            return self.sign
        return self.sign * (inputs[PREDICTOR] == self.number)
