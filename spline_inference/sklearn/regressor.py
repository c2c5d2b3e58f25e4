"""The estimator for a numeric response."""

import contextlib
from typing import Any, Self

from sklearn.base import RegressorMixin
from sklearn.utils import validation

from ..core.checks import show
from ..core.errors import InputError
from ..core.sample import name_of
from ..core.types import Array
from ..fitting.family_options import STACKED_FAMILIES, family_name_of, read_family
from ..solve.families import DiscreteFamily
from .base import CLASS_FAMILIES, SplineEstimator
from .span import Span
from .user_variables import users_names
from .weights import read_weights


class SplineRegressor(RegressorMixin, SplineEstimator):
    """An additive model of a number, with nothing to tune.

    Parameters
    ----------
    formula : str, optional
        The right side of a formula of `SplineGAM`, in the columns of X. Those of an array are
        ``x0``, ``x1`` and so on. By default each column that varies is a term.
    family, noise
        As in `SplineGAM.from_formula`.
    min_distinct : int
        Without a formula, a number or a date is smoothed if it has this many distinct values, and
        else enters as a line. Text and categories get a coefficient for each level. If some level
        has one row, or no events, they are shrunk together as a `random_effect`.
    weighting : {"auto", "counts", "relative"}
        What ``sample_weight`` is under the binomial, Poisson and negative binomial families:
        numbers of trials or exposures, or weights whose common factor means nothing. By default
        the data decide; see :doc:`/docs/scikit-learn`.
    interactions : "auto" or int, optional
        As in `SplineGAM.fit`.
    missing : {"raise", "indicator"}
        Whether X may have missing values, as in `SplineGAM.from_formula`.

    Attributes
    ----------
    results_ : GAMResults
        The fit, with its summary, tests, questions and plots.

    Examples
    --------
    >>> import spline_inference as si
    >>> from spline_inference.sklearn import SplineRegressor
    >>> wing = si.datasets.load("naca0012")
    >>> model = SplineRegressor().fit(wing[["alpha", "grit"]], wing.cl)
    >>> model.results_.model.formula
    'cl ~ s(alpha) + grit'
    >>> model.predict(wing[["alpha", "grit"]].head(2)).round(1)
    array([-0.4, -0.2])
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        family: Any = "gaussian",
        noise: Any = "independent",
        min_distinct: int = 10,
        weighting: str = "auto",
        interactions: int | str | None = None,
        missing: str = "raise",
    ) -> None:
        self.interactions, self.missing = interactions, missing
        self.formula, self.family, self.noise = formula, family, noise
        self.min_distinct, self.weighting = min_distinct, weighting
        self._names = users_names(formula)

    @property
    def _has_several_predictors(self) -> bool:
        return family_name_of(self.family) in STACKED_FAMILIES

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with contextlib.suppress(InputError):  # It is for fit to refuse a wrong family.
            tags.target_tags.positive_only = (
                self._has_several_predictors or not read_family(self.family).is_signed
            )
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or DataFrame
            A row for each observation.
        y : array_like
            The response.
        sample_weight : float or array_like, optional
            Inverse variances, or under a family of counts what `weighting` says.

        Returns
        -------
        self
        """
        self._check_parameters()
        table, options = self._table(X, reset=True), {"family": self.family, "noise": self.noise}
        name, weights = name_of(y, "y"), self._weights(sample_weight, table)
        y = self._target(y, table, float)
        self._span = Span.of(table if weights is None else table[weights > 0])
        if family_name_of(self.family) in CLASS_FAMILIES[1:]:
            raise InputError(
                f"family is {show(self.family)}, which is SplineClassifier's; use that."
            )
        is_discrete = not self._has_several_predictors and isinstance(
            read_family(self.family), DiscreteFamily
        )
        scale = None
        if weights is not None and is_discrete:
            weights, scale = read_weights(weights, table, y, self.weighting)
        self.results_ = self._fit(table, y, name, weights, self._scope(table), scale, **options)
        return self

    def predict(self, X: Any) -> Array:
        """Return the mean of the response. Beyond the data each curve goes on straight.

        Parameters
        ----------
        X : array_like or DataFrame
            With the columns that were fitted.

        Returns
        -------
        ndarray
        """
        validation.check_is_fitted(self)
        return self._predict(self.results_, self._table(X, reset=False), "mean")
