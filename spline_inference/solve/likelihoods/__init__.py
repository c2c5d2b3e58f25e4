"""The likelihoods of several predictors, one small class each. `Likelihood` has what they share."""

from .beta import Beta
from .box_cox import BoxCox
from .gamma import GammaWithSpread
from .gaussian import GaussianWithSpread
from .likelihood import Categorical, Derivatives, Likelihood, LocationScale
from .multinomial import Multinomial
from .negative_binomial import NegativeBinomialWithSpread
from .ordinal import Ordinal

__all__ = [
    "LIKELIHOODS",
    "Beta",
    "BoxCox",
    "Categorical",
    "Derivatives",
    "GammaWithSpread",
    "GaussianWithSpread",
    "Likelihood",
    "LocationScale",
    "Multinomial",
    "NegativeBinomialWithSpread",
    "Ordinal",
]

LIKELIHOODS: dict[str, type[Likelihood]] = {
    likelihood.name: likelihood
    for likelihood in (
        GaussianWithSpread,
        GammaWithSpread,
        NegativeBinomialWithSpread,
        Beta,
        BoxCox,
        Ordinal,
        Multinomial,
    )
}
