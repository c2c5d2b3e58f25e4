"""The errors of a whole search, repeated on responses drawn around a pilot curve."""

from dataclasses import dataclass

import numpy as np

from ..basis.design import Design
from ..core.types import Array
from .spread import Functional


@dataclass(frozen=True, eq=False)
class Refits:
    """Designs with coefficient vectors as columns: one for the pilot, and one for each refit."""

    pilot: tuple[Design, Array]
    groups: list[tuple[Design, Array]]

    @property
    def count(self) -> int:
        return sum(coefficients.shape[1] for _, coefficients in self.groups)

    def root(self, functional: Functional) -> Array:
        """Return each refit's error in the functionals, over the root of their number."""
        pilot, *refits = (functional(design) @ own for design, own in (self.pilot, *self.groups))
        return np.asarray((np.hstack(refits) - pilot) / np.sqrt(self.count))

    def variances(self, functional: Functional) -> Array:
        """Return mean squared errors, which hold the bias of the search as well as its variance."""
        return np.asarray(np.sum(self.root(functional) ** 2, axis=1))
