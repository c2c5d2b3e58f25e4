"""The estimator for class labels."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils import validation
from sklearn.utils.multiclass import check_classification_targets

from ..core.checks import Faults, show
from ..core.errors import InputError
from ..core.progress import fitting
from ..core.sample import name_of
from ..core.types import Array
from .base import CLASS_FAMILIES, SplineEstimator
from .span import Span
from .user_variables import users_names
from .weights import read_weights


def _against_the_rest(y: Array, label: Any) -> Any:
    """Return the response for one class. As a category it gets its name into the summary."""
    if isinstance(label, int | float) and label == 1 and np.isin(y, [0, 1]).all():
        return y * 1.0  # As floats.
    return pd.Categorical.from_codes((y == label).astype(int), [f"not {label}", label])


class SplineClassifier(ClassifierMixin, SplineEstimator):
    """An additive logistic model, with nothing to tune.

    Parameters
    ----------
    formula, min_distinct, weighting, interactions, missing
        As in `SplineRegressor`.
    family : {"binomial", "multinomial"}
        With more than two classes, the first fits each against the rest, and scales the
        probabilities to add up to one. The second fits them all in one model.

    Attributes
    ----------
    classes_ : ndarray
        The labels, in order.
    results_ : GeneralisedGAMResults, dict or LikelihoodResults
        The fit of the probability of the second class, or with more classes each one's by its
        label, or the multinomial fit.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from spline_inference.sklearn import SplineClassifier
    >>> voters = sm.datasets.anes96.load().data
    >>> X = voters[["age", "selfLR"]]
    >>> model = SplineClassifier().fit(X, voters.vote)
    >>> model.predict(X.head(2))
    array([1., 0.])
    >>> model.predict_proba(X.head(1)).round(1)
    array([[0.1, 0.9]])
    >>> model.decision_function(X.head(1)).round()
    array([3.])
    """

    # An estimator that was pickled without it has the default.
    family: str = "binomial"

    def __init__(
        self,
        formula: str | None = None,
        *,
        min_distinct: int = 10,
        weighting: str = "auto",
        interactions: int | str | None = None,
        missing: str = "raise",
        family: str = "binomial",
    ) -> None:
        self.interactions, self.missing, self.family = interactions, missing, family
        self.formula, self.min_distinct, self.weighting = formula, min_distinct, weighting
        self._names = users_names(formula)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or DataFrame
            A row for each observation.
        y : array_like
            The labels.
        sample_weight : float or array_like, optional
            The number of trials that each row stands for, or relative weights; see `weighting`.

        Returns
        -------
        self
        """
        self._check_parameters()
        with Faults() as faults:
            faults.choice("family", self.family, CLASS_FAMILIES)
        given_order = (
            getattr(getattr(y, "dtype", None), "ordered", False) and y.dtype.categories.tolist()
        )
        table, name = self._table(X, reset=True), name_of(y, "y")
        y = self._target(y, table, None)
        check_classification_targets(y)
        weights = self._weights(sample_weight, table)
        self.classes_ = classes = np.unique(y if weights is None else y[weights != 0])
        if classes.size < 2:
            raise InputError(f"y has one class, {show(classes[0])}; give rows of two or more.")
        self._span = Span.of(table if weights is None else table[weights > 0])
        if weights is not None:
            weights, _ = read_weights(weights, table, pd.factorize(y)[0], self.weighting)
        scope = self._scope(table)
        if self._is_joint:
            levels = [level for level in given_order or classes.tolist() if level in classes]
            is_ordered = bool(given_order) or classes.dtype.kind in "fiu"
            outcome = pd.Categorical(
                np.where(np.isin(y, classes), y, classes[0]), levels, is_ordered
            )
            self.results_ = self._fit(table, outcome, name, weights, scope, family=self.family)
            return self
        # With two classes, one fit of the second against the first is enough.
        labels = classes[1:] if classes.size == 2 else classes
        with fitting("Fitting SplineClassifier"):
            fits = {
                label: self._fit(
                    table, _against_the_rest(y, label), name, weights, scope, family="binomial"
                )
                for label in labels.tolist()
            }
        self.results_ = fits if classes.size > 2 else fits.popitem()[1]
        return self

    @property
    def _is_joint(self) -> bool:
        """Whether one model has all the classes. With two, every family is the logistic model."""
        return self.family != "binomial" and self.classes_.size > 2

    def _log_probabilities(self, table: pd.DataFrame) -> Array:
        probabilities = self._predict(self.results_, table, "mean")
        order = [self.results_.levels.index(label) for label in self.classes_.tolist()]
        return np.log(np.maximum(probabilities[:, order], np.finfo(float).tiny))

    def decision_function(self, X: Any) -> Array:
        """Return the log odds of the second class, or with more a column for each.

        Parameters
        ----------
        X : array_like or DataFrame
            With the columns that were fitted.

        Returns
        -------
        ndarray
        """
        validation.check_is_fitted(self)
        table = self._table(X, reset=False)
        if self._is_joint:
            return self._log_probabilities(table)
        if self.classes_.size == 2:
            return self._predict(self.results_, table, "linear")
        return np.transpose([self._predict(fit, table, "linear") for fit in self.results_.values()])

    def _log_odds(self, X: Any) -> Array:
        found = self.decision_function(X)
        return found if found.ndim > 1 else np.column_stack([-found, found])

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class, as columns in the order of ``classes_``.

        Parameters
        ----------
        X : array_like or DataFrame
            With the columns that were fitted.

        Returns
        -------
        ndarray
        """
        scores = self._log_odds(X)
        log_probabilities = scores if self._is_joint else special.log_expit(scores)
        return np.asarray(special.softmax(log_probabilities, axis=1))

    def predict(self, X: Any) -> Any:
        """Return the likeliest class.

        Parameters
        ----------
        X : array_like or DataFrame
            With the columns that were fitted.

        Returns
        -------
        ndarray
        """
        likeliest = self._log_odds(X).argmax(axis=1)
        return self.classes_[likeliest]
