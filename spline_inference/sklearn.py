"""`SplineGAM` as estimators of scikit-learn, which the extra ``sklearn`` installs."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from .core.checks import Faults, show
from .core.errors import InputError
from .core.extras import require
from .core.frames import as_pandas
from .core.sample import name_of
from .core.types import Array
from .formula.scope import caller_names
from .formula.tables import column_terms, is_bare
from .models.gam import SplineGAM

require("sklearn", "spline_inference.sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import validation
from sklearn.utils.multiclass import check_classification_targets

__all__ = ["SplineClassifier", "SplineRegressor"]

_UNNAMED = (
    "X has no column names, so they are x0, x1 and so on. A pipeline keeps a table's names after "
    'set_output(transform="pandas").'
)


def _holds_text(given: Any) -> bool:
    """Whether X is an array with columns of text, as a pipeline makes of a table."""
    if not (isinstance(given, np.ndarray) and given.ndim == 2 and given.dtype == object):
        return False
    return any(pd.api.types.infer_dtype(column) == "string" for column in given.T)


def _against_the_rest(y: Array, label: Any) -> Any:
    """Return the response for one class. As a category it gets its name into the summary."""
    if isinstance(label, int | float) and label == 1 and np.isin(y, [0, 1]).all():
        return y * 1.0
    return pd.Categorical.from_codes((y == label) * 1, [f"not {label}", label])


class _SplineEstimator(BaseEstimator):
    formula: str | None
    min_distinct: int

    def _table(self, given: Any, reset: bool) -> pd.DataFrame:
        """Check X as scikit-learn does. A table keeps its categories, text and dates."""
        table = as_pandas(given) if hasattr(given, "columns") else given
        table = pd.DataFrame(table).infer_objects() if _holds_text(table) else table
        if isinstance(table, pd.DataFrame) and any(own.kind not in "fiub" for own in table.dtypes):
            validation.validate_data(self, table, reset=reset, skip_check_array=True)
            if (incomplete := table.columns[table.isna().any()]).size:
                raise InputError(f"X has missing values (NaN) in {incomplete[0]}; impute them.")
        else:
            table = validation.validate_data(self, table, reset=reset, ensure_min_samples=1 + reset)
        usual = [f"x{place}" for place in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", usual))
        return pd.DataFrame(table).reset_index(drop=True).set_axis(names, axis=1)

    def _target(self, y: Any, table: pd.DataFrame, dtype: Any) -> Any:
        if y is None:
            raise InputError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        y = validation.check_array(y, ensure_2d=False, dtype=dtype, input_name="y")
        validation.check_consistent_length(table, y)
        return validation.column_or_1d(y, warn=True)

    def _weights(self, weights: Any, table: pd.DataFrame) -> Array | None:
        if weights is None:
            return None
        weights = validation.check_array(weights, ensure_2d=False, input_name="sample_weight")
        validation.check_consistent_length(table, weights := validation.column_or_1d(weights))
        if not weights.any():
            raise InputError("Every sample_weight is zero; give some a positive weight.")
        return np.asarray(weights)

    def _fit(
        self, table: pd.DataFrame, y: Any, name: str, weights: Any, scope: Any, **options: Any
    ) -> Any:
        response, _, terms = (own.strip() for own in str(self.formula or "").rpartition("~"))
        with Faults() as faults:
            faults.integer("min_distinct", self.min_distinct, 2)
            faults.require(
                not response or (response.isidentifier() and response not in table),
                f"formula is {show(self.formula)}, but the response is y as it is given to fit; "
                "write the right side alone, as in 's(x0) + x1'.",
            )
        response = response or (name if is_bare(name) else "y")
        while response in table:
            response += "_"
        used = table if weights is None else table[weights > 0]
        varying = used.loc[:, used.nunique() > 1]
        formula = f"{response} ~ {terms or column_terms(varying, self.min_distinct) or 1}"
        data = table.assign(**{response: y})
        options |= {"weights": weights, "missing": "raise", "eval_env": scope}
        try:
            return SplineGAM.from_formula(formula, data, **options).fit()
        except InputError as error:
            if terms and not hasattr(self, "feature_names_in_"):
                error.add_note(_UNNAMED)
            raise

    def _predict(self, results: Any, table: pd.DataFrame, which: str) -> Array:
        # A held-out row often lies beyond those fitted, where a smooth goes on straight anyway.
        return np.asarray(results.predict(table, extrapolate="linear", which=which))


class SplineRegressor(RegressorMixin, _SplineEstimator):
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
        else enters as a line. Text and categories get a coefficient for each level.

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
    ) -> None:
        self.formula, self.family, self.noise = formula, family, noise
        self.min_distinct = min_distinct

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or DataFrame
            A row for each observation, with no missing values.
        y : array_like
            The response.
        sample_weight : array_like, optional
            Inverse variances. A weight of two is not the same as a repeated row.

        Returns
        -------
        self
        """
        table, options = self._table(X, reset=True), {"family": self.family, "noise": self.noise}
        name, weights = name_of(y, "y"), self._weights(sample_weight, table)
        y = self._target(y, table, float)
        self.results_ = self._fit(table, y, name, weights, caller_names(1), **options)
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


class SplineClassifier(ClassifierMixin, _SplineEstimator):
    """An additive logistic model, with nothing to tune.

    With more than two classes each is fitted against the rest, and the chances are scaled to
    add up to one.

    Parameters
    ----------
    formula, min_distinct
        As in `SplineRegressor`.

    Attributes
    ----------
    classes_ : ndarray
        The labels, in order.
    results_ : GeneralisedGAMResults or dict
        The fit of the chance of the second class, or with more classes each one's by its label.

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

    def __init__(self, formula: str | None = None, *, min_distinct: int = 10) -> None:
        self.formula, self.min_distinct = formula, min_distinct

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or DataFrame
            A row for each observation, with no missing values.
        y : array_like
            The labels.
        sample_weight : array_like, optional
            The number of trials that each row stands for.

        Returns
        -------
        self
        """
        table, name, scope = self._table(X, reset=True), name_of(y, "y"), caller_names(1)
        check_classification_targets(y := self._target(y, table, None))
        weights = self._weights(sample_weight, table)
        self.classes_ = classes = np.unique(y if weights is None else y[weights != 0])
        if classes.size < 2:
            raise InputError(f"y has one class, {show(classes[0])}; give rows of two or more.")
        fits = {
            label: self._fit(
                table, _against_the_rest(y, label), name, weights, scope, family="binomial"
            )
            for label in classes[int(classes.size == 2) :].tolist()
        }
        self.results_ = fits if classes.size > 2 else fits.popitem()[1]
        return self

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
        if self.classes_.size == 2:
            return self._predict(self.results_, table, "linear")
        return np.transpose([self._predict(own, table, "linear") for own in self.results_.values()])

    def _log_odds(self, X: Any) -> Array:
        found = self.decision_function(X)
        return found if found.ndim > 1 else np.column_stack([-found, found])

    def predict_proba(self, X: Any) -> Array:
        """Return the chance of each class, as columns in the order of ``classes_``.

        Parameters
        ----------
        X : array_like or DataFrame
            With the columns that were fitted.

        Returns
        -------
        ndarray
        """
        return np.asarray(special.softmax(special.log_expit(self._log_odds(X)), axis=1))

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
