"""The likelihoods of several predictors, one a file. `Likelihood` has what they share.

A class in any file here that sets a `name` is a family from then on.
"""

import importlib
import pkgutil

from .likelihood import Categorical, Derivatives, Likelihood, LocationScale
from .multinomial import Multinomial
from .ordinal import Ordinal

__all__ = [
    "LIKELIHOODS",
    "Categorical",
    "Derivatives",
    "Likelihood",
    "LocationScale",
    "Multinomial",
    "Ordinal",
]

LIKELIHOODS: dict[str, type[Likelihood]] = {
    kind.name: kind
    for file in pkgutil.iter_modules(__path__)
    for kind in vars(importlib.import_module(f".{file.name}", __name__)).values()
    if isinstance(kind, type) and issubclass(kind, Likelihood) and "name" in vars(kind)
}
