"""`SplineGAM` as estimators of scikit-learn, which the extra ``sklearn`` installs."""

import contextlib
import sys
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from ..core.checks import Faults, listing, show
from ..core.errors import InputError, RankWarning, warn
from ..core.extras import require
from ..core.frames import as_pandas
from ..core.progress import fitting
from ..core.sample import name_of
from ..core.types import Array
from ..fitting.family_options import STACKED_FAMILIES, family_name_of, read_family
from ..formula.expression import identifier
from ..formula.from_arrays import is_bare, with_inferred_types
from ..formula.scope import mentioned
from ..models.gam import SplineGAM
from ..solve.families import DiscreteFamily
from .default_formula import default_terms
from .names import is_go_between, users_names
from .span import Span
from .weights import WEIGHTINGS, read_weights

require("sklearn", "spline_inference.sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import validation
from sklearn.utils.multiclass import check_classification_targets

__all__ = ["SplineClassifier", "SplineRegressor"]

_CLASS_FAMILIES = "binomial", "multinomial", "ordinal"
_UNNAMED = (
    "X has no column names, so they are x0, x1 and so on. A pipeline keeps a table's names after "
    'set_output(transform="pandas").'
)
_IN_A_WORKER = (
    "A formula finds your variables where the estimator is made or fitted. One that a search sets "
    "in another process cannot, so write the values into it."
)


def _is_not_numeric(column: pd.Series) -> bool:
    """Whether a column would lose its meaning in an array of numbers."""
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in ("string", "bytes", "boolean")
    return column.dtype.kind not in "fiuc"


def _against_the_rest(y: Array, label: Any) -> Any:
    """Return the response for one class. As a category it gets its name into the summary."""
    if isinstance(label, int | float) and label == 1 and np.isin(y, [0, 1]).all():
        return y * 1.0
    return pd.Categorical.from_codes((y == label) * 1, [f"not {label}", label])


def _lacking(values: Array) -> Any:
    return np.flatnonzero(np.isnan(values).reshape(len(values), -1).any(axis=1))


class _SplineEstimator(BaseEstimator):
    formula: str | None
    min_distinct: int
    weighting: str
    # An estimator that was pickled without these has their defaults.
    interactions: int | str | None = None
    missing: str = "raise"
    # The user's variables that the formula mentions, from where it was given.
    _names: dict[str, Any]
    _span: Span

    def __sklearn_clone__(self) -> Self:
        twin: Self = super().__sklearn_clone__()
        twin._names = self._names
        return twin

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "indicator"
        return tags

    def set_params(self, **params: Any) -> Self:
        """Set parameters, as for any estimator.

        Parameters
        ----------
        **params
            Arguments of the constructor.

        Returns
        -------
        self

        Examples
        --------
        >>> from spline_inference.sklearn import SplineRegressor
        >>> SplineRegressor().set_params(formula="s(x0) + x1")
        SplineRegressor(formula='s(x0) + x1')
        """
        super().set_params(**params)
        if "formula" in params:
            self._names = self._names | users_names(self.formula)
        return self

    def _scope(self, table: pd.DataFrame) -> dict[str, Any]:
        """Return the variables for the formula. Only `fit` may call this."""
        # A variable that a column hides is of no use, and need not be pickled with the fit.
        self._names = {name: value for name, value in self._names.items() if name not in table}
        if is_go_between(sys._getframe(2)):
            return users_names(self.formula) | self._names
        return self._names | users_names(self.formula)

    def _table(self, given: Any, reset: bool) -> pd.DataFrame:
        """Check X as scikit-learn does. A table keeps its categories, text, dates and booleans."""
        table = as_pandas(given) if hasattr(given, "columns") else given
        keeps_missing = self.missing == "indicator"
        # NumPy would turn the numbers in such a list into text too.
        if isinstance(table, list | tuple) and np.asarray(table).dtype.kind in "UO":
            table = np.array(table, dtype=object)
        if isinstance(table, np.ndarray) and table.ndim == 2 and table.dtype.kind in "UOb":
            table = pd.DataFrame(table)
        if isinstance(table, pd.DataFrame):
            table = with_inferred_types(table)
        if isinstance(table, pd.DataFrame) and any(
            _is_not_numeric(column) for _, column in table.items()
        ):
            validation.validate_data(self, table, reset=reset, skip_check_array=True)
            if (incomplete := table.columns[table.isna().any()]).size and not keeps_missing:
                raise InputError(
                    f"X has missing values (NaN) in {incomplete[0]}; impute them, or pass "
                    'missing="indicator".'
                )
        else:
            checks = {"ensure_all_finite": "allow-nan" if keeps_missing else True}
            table = validation.validate_data(
                self, table, reset=reset, ensure_min_samples=1 + reset, **checks
            )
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
        if np.isscalar(weights) or getattr(weights, "shape", None) == ():
            weights = np.full(len(table), weights)
        weights = validation.check_array(
            weights, ensure_2d=False, dtype=float, input_name="sample_weight"
        )
        validation.check_consistent_length(table, weights := validation.column_or_1d(weights))
        if weights.min() < 0:
            raise InputError(f"sample_weight has the value {show(weights.min())}; give 0 or more.")
        if not weights.any():
            raise InputError("Every sample_weight is zero; give some a positive weight.")
        return np.asarray(weights)

    def _check_parameters(self) -> None:
        with Faults() as faults:
            faults.integer("min_distinct", self.min_distinct, 2)
            faults.choice("weighting", self.weighting, WEIGHTINGS)
            faults.choice("missing", self.missing, ("raise", "indicator"))

    def _formula_parts(self, table: pd.DataFrame, name: str) -> tuple[str, str]:
        """Return a name for the response that nothing else has, and any terms that were given."""
        text = str(self.formula or "").strip()
        response, tilde, terms = (part.strip() for part in text.partition("~"))
        # A tilde within brackets is part of a term.
        if not tilde or response.count("(") > response.count(")"):
            response, terms = "", text
        if response and (not response.isidentifier() or response in table):
            raise InputError(
                f"formula is {show(self.formula)}, but the response is y as it is given to fit; "
                "write the right side alone, as in 's(x0) + x1'."
            )
        response = response or (name if is_bare(name) else "y")
        while response in table or identifier(response) in mentioned(terms):
            response += "_"
        return response, terms

    def _fit(
        self,
        table: pd.DataFrame,
        y: Any,
        name: str,
        weights: Array | None,
        scope: dict[str, Any],
        scale: str | None = None,
        **options: Any,
    ) -> Any:
        response, given_terms = self._formula_parts(table, name)
        terms = given_terms
        if not terms:
            used = slice(None) if weights is None else weights > 0
            numbers = y.codes if isinstance(y, pd.Categorical) else y
            terms = default_terms(table[used], numbers[used], options["family"], self.min_distinct)
        data = table.copy(deep=False)
        data[response] = y
        options |= {"weights": weights, "missing": self.missing, "eval_env": scope}
        try:
            model = SplineGAM.from_formula(f"{response} ~ {terms}", data, **options)
            return model.fit(interactions=self.interactions, scale=scale)
        except InputError as error:
            if given_terms and not hasattr(self, "feature_names_in_"):
                error.add_note(_UNNAMED)
            elif given_terms and "There is no" in str(error):
                error.add_note(_IN_A_WORKER)
            raise

    def _predict(self, results: Any, table: pd.DataFrame, which: str) -> Array:
        # A held-out row often lies beyond those fitted, where a smooth goes on straight anyway.
        values = np.array(results.predict(table, extrapolate="linear", which=which))
        undetermined = _lacking(values)
        if not undetermined.size:
            return values
        nearest = self._span.nearest(table.iloc[undetermined])
        values[undetermined] = results.predict(nearest, extrapolate="linear", which=which)
        if (undefined := _lacking(values)).size:
            raise InputError(
                f"The fit has no value for X at position {listing(undefined)}: a term is undefined "
                "there, or the data fitted have no such combination of levels. Simplify the "
                "formula, or drop those rows."
            )
        warn(
            f"X at position {listing(undetermined)} breaks a linear relation among the columns "
            "fitted, as the one-hot code of a new category does. The prediction is that of the "
            "nearest row that keeps the relation.",
            RankWarning,
        )
        return values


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
    def _has_predictors(self) -> bool:
        return family_name_of(self.family) in STACKED_FAMILIES

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with contextlib.suppress(InputError):  # It is for fit to refuse a wrong family.
            tags.target_tags.positive_only = (
                self._has_predictors or not read_family(self.family).is_signed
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
        if family_name_of(self.family) in _CLASS_FAMILIES[1:]:
            raise InputError(
                f"family is {show(self.family)}, which is SplineClassifier's; use that."
            )
        is_discrete = not self._has_predictors and isinstance(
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


class SplineClassifier(ClassifierMixin, _SplineEstimator):
    """An additive logistic model, with nothing to tune.

    Parameters
    ----------
    formula, min_distinct, weighting, interactions, missing
        As in `SplineRegressor`.
    family : {"binomial", "multinomial"}
        With more than two classes, the first fits each against the rest, and scales the chances to
        add up to one. The second fits them all in one model.

    Attributes
    ----------
    classes_ : ndarray
        The labels, in order.
    results_ : GeneralisedGAMResults, dict or LikelihoodResults
        The fit of the chance of the second class, or with more classes each one's by its label, or
        the multinomial fit.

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
            faults.choice("family", self.family, _CLASS_FAMILIES)
        given_order = (
            getattr(getattr(y, "dtype", None), "ordered", False) and y.dtype.categories.tolist()
        )
        table, name = self._table(X, reset=True), name_of(y, "y")
        check_classification_targets(y := self._target(y, table, None))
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
        with fitting("Fitting SplineClassifier"):
            fits = {
                label: self._fit(
                    table, _against_the_rest(y, label), name, weights, scope, family="binomial"
                )
                for label in classes[int(classes.size == 2) :].tolist()
            }
        self.results_ = fits if classes.size > 2 else fits.popitem()[1]
        return self

    @property
    def _is_joint(self) -> bool:
        """Whether one model has all the classes. With two, every family is the logistic model."""
        return self.family != "binomial" and self.classes_.size > 2

    def _log_chances(self, table: pd.DataFrame) -> Array:
        chances = self._predict(self.results_, table, "mean")
        order = [self.results_.levels.index(label) for label in self.classes_.tolist()]
        return np.log(np.maximum(chances[:, order], np.finfo(float).tiny))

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
            return self._log_chances(table)
        if self.classes_.size == 2:
            return self._predict(self.results_, table, "linear")
        return np.transpose([self._predict(fit, table, "linear") for fit in self.results_.values()])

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
        scores = self._log_odds(X)
        log_chances = scores if self._is_joint else special.log_expit(scores)
        return np.asarray(special.softmax(log_chances, axis=1))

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
