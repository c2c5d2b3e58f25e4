"""The exponential families, one small class each. `Family` has what they share."""

from .binomial import Binomial
from .discrete import DiscreteFamily
from .family import Family, Linearised
from .gamma import Gamma
from .gaussian import Gaussian
from .inverse_gaussian import InverseGaussian
from .negative_binomial import NegativeBinomial
from .poisson import Poisson
from .tweedie import Tweedie

__all__ = [
    "FAMILIES",
    "Binomial",
    "DiscreteFamily",
    "Family",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "Linearised",
    "NegativeBinomial",
    "Poisson",
    "Tweedie",
]

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (Gaussian, Binomial, Poisson, NegativeBinomial, Gamma, InverseGaussian, Tweedie)
}
