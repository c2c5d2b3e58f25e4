"""Which kind of fit statsmodels has made, and so what may be read from it.

`test_knots`, `from_statsmodels` and the comparisons of fits all ask here. A class of model that is
not listed has not been checked, and is refused.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete import conditional_models, count_model, truncated_model
from statsmodels.discrete import discrete_model as discrete
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod import families
from statsmodels.genmod.cov_struct import Independence
from statsmodels.genmod.families import links
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.miscmodels.tmodel import TLinearModel
from statsmodels.othermod.betareg import BetaModel
from statsmodels.regression.linear_model import GLS, GLSAR, OLS, WLS
from statsmodels.regression.mixed_linear_model import MixedLM
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.robust.robust_linear_model import RLM

from .compat import unwrapped
from .errors import InputError, NotApplicableError, RowsUnavailableError
from .subclasses import overridden, stock_class
from .types import Array

# In these the mean, a quantile or the hazard is a link's inverse at one linear predictor.
_LEAST_SQUARES = OLS, WLS, GLS, GLSAR
_IDENTITY_LINK = *_LEAST_SQUARES, MixedLM, QuantReg, RLM
_NEGATIVE_BINOMIAL = discrete.NegativeBinomial, discrete.NegativeBinomialP
_LOG_LINK = discrete.Poisson, *_NEGATIVE_BINOMIAL, discrete.GeneralizedPoisson, PHReg
_LINK_OF_MODEL = discrete.Logit, discrete.Probit, BetaModel
_LINK_OF_FAMILY = GLM, GEE
# In these it is not, but each column of the formula has one coefficient, so knots can be tested.
_ZERO_INFLATED = (
    count_model.ZeroInflatedPoisson,
    count_model.ZeroInflatedNegativeBinomialP,
    count_model.ZeroInflatedGeneralizedPoisson,
)
_COEFFICIENTS_ONLY = (
    *_ZERO_INFLATED,
    truncated_model.TruncatedLFPoisson,
    truncated_model.TruncatedLFNegativeBinomialP,
    conditional_models.ConditionalLogit,
    conditional_models.ConditionalPoisson,
    OrderedModel,
    TLinearModel,
    GenericLikelihoodModel,
)
_CHECKED = *_IDENTITY_LINK, *_LOG_LINK, *_LINK_OF_MODEL, *_LINK_OF_FAMILY, *_COEFFICIENTS_ONLY
_L1_RESULTS = (
    discrete.L1BinaryResults,
    discrete.L1CountResults,
    discrete.L1PoissonResults,
    discrete.L1NegativeBinomialResults,
    discrete.L1GeneralizedPoissonResults,
    count_model.L1ZeroInflatedPoissonResults,
    count_model.L1ZeroInflatedNegativeBinomialResults,
    count_model.L1ZeroInflatedGeneralizedPoissonResults,
)
# A subclass that replaces one of these has another mean, or another likelihood.
_MEAN_METHODS = "predict", "cdf"
_LIKELIHOOD_METHODS = "whiten", "loglike", "loglikeobs", "score", "hessian"


@dataclass(frozen=True, eq=False)
class StockKind:
    """A fit of statsmodels, of a checked kind. `base` is the class that its model is or extends."""

    results: Any
    base: type

    @classmethod
    def of(cls, results: Any, argument: str = "results") -> "StockKind":
        if not hasattr(results, "model"):
            raise InputError(
                f"{argument} is a {type(results).__name__}, which has no covariance; give what "
                "fit() returns."
            )
        kind = cls(results, stock_class(results.model))
        if kind.base not in _CHECKED:
            raise NotApplicableError(
                f"A fit of {kind.name} is not among the kinds that can be read; give one from OLS, "
                "WLS, GLM, GEE, MixedLM, QuantReg or PHReg, or use its own wald_test."
            )
        if not hasattr(results, "cov_params"):
            raise InputError(
                f"This fit of {kind.name} is regularised, and has no covariance; give what fit() "
                "returns, or fit again with the terms that it kept."
            )
        is_lasso = isinstance(unwrapped(results), _L1_RESULTS)
        if is_lasso and np.any(results.mle_settings.get("alpha", 1)):
            raise NotApplicableError(
                f"This fit of {kind.name} is regularised, so its coefficients are shrunk and its "
                "tests do not hold; call fit() with the terms that it kept."
            )
        if results.model.exog is None:
            raise RowsUnavailableError(
                f"This needs the data rows, but remove_data() has taken them from the {kind.name}; "
                "build the model and fit it again."
            )
        return kind

    @property
    def model(self) -> Any:
        return self.results.model

    @property
    def name(self) -> str:
        return type(self.model).__name__

    @property
    def columns(self) -> slice:
        """Where the coefficients of the formula's columns are, in ``params``."""
        first = self.model.k_inflate if self.base in _ZERO_INFLATED else 0
        return slice(first, first + self.model.exog.shape[1])

    @property
    def params(self) -> Array:
        return np.asarray(self.results.params)[self.columns]

    @property
    def restrictions(self) -> Array:
        """The rows R for which R params was held fixed, by constraints or in a lasso's refit."""
        identity = np.eye(self.params.size)
        if getattr(self.results, "regularized", False):
            return identity[self.params == 0]
        if getattr(self.results, "k_constr", 0):
            return np.asarray(self.results.constraints.coefs)[:, self.columns]
        if self.base is GEE and self.model.constraint is not None:
            return np.asarray(self.model.constraint.lhs)
        return identity[:0]

    @property
    def extras(self) -> dict[str, Array]:
        """Any offset, frequency weights and trials, as a `Sample` holds them."""
        model, zeros = self.model, np.zeros(len(self.model.exog))
        # statsmodels keeps the logarithm of the exposure.
        parts = (getattr(model, name, None) for name in ("offset", "exposure"))
        offset = sum((np.asarray(part) for part in parts if part is not None), zeros)
        found = {"offset": offset} if offset.any() else {}
        if self.base is GLM:
            counts = {"freq_weights": model.freq_weights, "trials": model.n_trials}
            found |= {name: zeros + count for name, count in counts.items() if np.any(count != 1)}
        return found

    @property
    def weights(self) -> Array:
        """The rows' prior weights, times their trials and frequencies."""
        model, ones = self.model, np.ones(len(self.model.exog))
        if self.base is GLM:
            return np.asarray(ones * model.iweights * model.n_trials)
        if self.base in (WLS, GEE) and model.weights is not None:
            return np.asarray(ones * model.weights)
        if self.base is GLS and model.sigma is not None and not self.is_whitened:
            return np.asarray(1 / (np.diag(model.sigma) if model.sigma.ndim == 2 else model.sigma))
        return ones

    @property
    def is_whitened(self) -> bool:
        """Whether it is least squares under correlated errors."""
        if self.base is GLS and np.ndim(self.model.sigma) == 2:
            return bool(np.count_nonzero(self.model.sigma) > len(self.model.sigma))
        return self.base is GLSAR

    @property
    def has_known_noise(self) -> bool:
        """Whether the fit gives the error variance of a new observation."""
        return self.base in (OLS, WLS)

    @property
    def is_hazard(self) -> bool:
        return self.base is PHReg

    @property
    def is_ordinal(self) -> bool:
        return self.base is OrderedModel

    def _require_unchanged(self, holder: Any, methods: tuple[str, ...]) -> None:
        if changed := overridden(holder, methods):
            raise NotApplicableError(
                f"{type(holder).__name__} has its own {changed[0]}, which would be ignored here; "
                f"use statsmodels' {stock_class(holder).__name__}, or the fit's own methods."
            )

    def link(self) -> links.Link:
        """Return the link between the mean and the linear predictor, or refuse."""
        if self.base in _COEFFICIENTS_ONLY:
            raise NotApplicableError(
                f"The mean of a {self.name} fit is no link's inverse at a single linear predictor; "
                "use test_knots(results), or give a fit from OLS, WLS, GLM, GEE, MixedLM, QuantReg "
                "or PHReg."
            )
        self._require_unchanged(self.model, _MEAN_METHODS)
        if self.base in _LINK_OF_FAMILY:
            self._require_unchanged(self.model.family, ("fitted",))
            return self.model.family.link
        if self.base in _LINK_OF_MODEL:
            return self.model.link
        return links.Log() if self.base in _LOG_LINK else links.Identity()

    def family(self) -> families.Family:
        """Return the family whose deviance the fit minimised, or refuse."""
        model, base = self.model, self.base
        self._require_unchanged(model, _MEAN_METHODS + _LIKELIHOOD_METHODS)
        if base in _LEAST_SQUARES:
            return families.Gaussian()
        # Only GEE's fit() records its convergence, and fit_regularized() leaves no other mark.
        plain_gee = base is GEE and hasattr(self.results, "converged")
        if base is GLM or (plain_gee and type(model.cov_struct) is Independence):
            return model.family
        if base in (discrete.Logit, discrete.Probit):
            return families.Binomial(model.link)
        if base is discrete.Poisson:
            return families.Poisson()
        if base is discrete.NegativeBinomial and model.loglike_method == "geometric":
            return families.NegativeBinomial(alpha=1.0)
        if (base is discrete.NegativeBinomial and model.loglike_method == "nb2") or (
            base is discrete.NegativeBinomialP and model.parameterization == 2
        ):
            return families.NegativeBinomial(alpha=np.asarray(self.results.params)[-1])
        raise NotApplicableError(
            f"This fit of {self.name} is neither by least squares nor by the likelihood of a "
            "family, so it has no deviance to compare; fit the smaller model with OLS, WLS or GLM."
        )
