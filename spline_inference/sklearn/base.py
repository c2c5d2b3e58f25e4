"""What the regressor and the classifier share: checking X and y, fitting, and predicting."""

import sys
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import validation

from ..core.checks import Faults, listing, show
from ..core.errors import InputError, RankWarning, warn
from ..core.frames import as_pandas
from ..core.types import Array
from ..formula.expression import identifier
from ..formula.from_arrays import is_bare, with_inferred_types
from ..formula.scope import mentioned
from ..models.gam import SplineGAM
from .default_formula import default_terms
from .span import Span
from .user_variables import is_library_frame, users_names
from .weights import WEIGHTINGS

CLASS_FAMILIES = "binomial", "multinomial", "ordinal"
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


def _rows_with_nan(values: Array) -> Any:
    return np.flatnonzero(np.isnan(values).reshape(len(values), -1).any(axis=1))


class SplineEstimator(BaseEstimator):
    """Base class of the two estimators."""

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
        clone: Self = super().__sklearn_clone__()
        clone._names = self._names
        return clone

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
        # If a library called fit, the variables from where the formula was given take precedence.
        if is_library_frame(sys._getframe(2)):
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
            fewest_rows = 2 if reset else 1  # Fitting needs two rows, and predicting one.
            table = validation.validate_data(
                self, table, reset=reset, ensure_min_samples=fewest_rows, **checks
            )
        default_names = [f"x{place}" for place in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", default_names))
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
        weights = validation.column_or_1d(weights)
        validation.check_consistent_length(table, weights)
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
        undetermined = _rows_with_nan(values)
        if not undetermined.size:
            return values
        nearest = self._span.nearest(table.iloc[undetermined])
        values[undetermined] = results.predict(nearest, extrapolate="linear", which=which)
        if (undefined := _rows_with_nan(values)).size:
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
