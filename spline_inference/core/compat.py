"""The shapes that statsmodels' own functions expect, in versions 0.14 and 0.15.

No other file may rely on what statsmodels keeps private.
"""

import itertools
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import patsy

from .errors import NotApplicableError
from .types import Array

_Class = TypeVar("_Class", bound=type)
# The method from which a family makes its deviance and its deviance residuals.
UNIT_DEVIANCE = "_resid_dev"


class _NamedTerm(patsy.Term):
    """A term that either formula engine can compare with its intercept, and print."""

    def __init__(self, label: str, factors: Iterable[str]) -> None:
        super().__init__([patsy.LookupFactor(factor) for factor in factors])
        self.label = label

    def name(self) -> str:
        return self.label

    def __str__(self) -> str:
        return self.label

    def __eq__(self, other: object) -> bool:
        if isinstance(other, patsy.Term):
            return bool(super().__eq__(other))
        return not self.factors and str(other) == "1"

    def __hash__(self) -> int:
        return hash(frozenset(self.factors))


class TermLayout:
    """What ``anova_lm`` reads from a patsy ``DesignInfo`` or a formulaic ``ModelSpec``.

    It asks by name for a term's place among the sequential `effects`, and by term for its place
    in `params`. The two differ if the design is rank deficient.
    """

    def __init__(
        self,
        factors: dict[str, list[str]],
        in_params: dict[str, slice] | None,
        sums: Callable[[], dict[str, tuple[int, float]]],
    ) -> None:
        self.terms = [_NamedTerm(name, term_factors) for name, term_factors in factors.items()]
        self.term_names = list(factors)
        self._in_params, self._sums = in_params, sums
        self.design_info = self.model_spec = self

    @cached_property
    def _in_effects(self) -> dict[str, slice]:
        ranks = {name: rank for name, (rank, _) in self._sums().items()}
        edges = itertools.pairwise(itertools.accumulate(ranks.values(), initial=0))
        return {name: slice(*ends) for name, ends in zip(ranks, edges, strict=True)}

    @property
    def column_names(self) -> range:
        return range(max(place.stop for place in self._in_effects.values()))

    def get_slice(self, term: Any) -> slice:
        if isinstance(term, str):
            return self._in_effects[term]
        if self._in_params is None:
            raise NotApplicableError(
                "A model of one spline has a single term, so the types of sums of squares "
                "agree; call anova_lm with typ=1."
            )
        return self._in_params[term.label]

    slice = get_slice


class ModelData:
    """The names that statsmodels reads from ``model.data``."""

    def __init__(
        self, model: Any, index: pd.Index | None, layout: Callable[[], TermLayout]
    ) -> None:
        self._model, self.row_labels, self._layout = model, index, layout

    @property
    def param_names(self) -> list[str]:
        return list(self._model.exog_names)

    xnames = cov_names = param_names

    @property
    def ynames(self) -> str:
        return str(self._model.endog_names)

    @property
    def orig_endog(self) -> Any:
        return pd.Series(self._model.endog, self.row_labels, name=self.ynames)

    @property
    def model_spec(self) -> TermLayout:
        return self._layout()

    design_info = model_spec


class _Unlabelled:
    """Results with arrays for pandas objects, as statsmodels' plots index them by position."""

    def __init__(self, results: Any) -> None:
        self._labelled = results

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        # A partial residual is on the scale of the link.
        name = "resid_working" if name == "resid" and hasattr(self._labelled, "family") else name
        value = getattr(self._labelled, name)
        return value.to_numpy() if isinstance(value, pd.Series | pd.DataFrame) else value


def unwrappable(kind: _Class) -> _Class:
    """Give a class of results the attribute through which statsmodels drops their labels."""
    type.__setattr__(kind, "_results", property(_Unlabelled))
    return kind


class LazyMatrix(np.lib.mixins.NDArrayOperatorsMixin):
    """A large matrix that is built on first use, because statsmodels often wants just its shape."""

    ndim = 2

    def __init__(self, shape: tuple[int, int], build: Callable[[], Array]) -> None:
        self.shape, self._build = shape, build

    @cached_property
    def _array(self) -> Array:
        return self._build()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self._array, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        return self._array[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self._array, name)


def unwrapped(results: Any) -> Any:
    """Return statsmodels' results without the wrapper that gives them pandas' labels."""
    return getattr(results, "_results", results)


def _formula_spec(results: Any) -> Any:
    data = getattr(getattr(results, "model", None), "data", None)
    return getattr(data, "model_spec", None) or getattr(data, "design_info", None)


def formula_rows(results: Any) -> tuple[pd.DataFrame, pd.Index]:
    """Return the table of a statsmodels fit, and the labels of the rows that it used."""
    return results.model.data.frame, results.model.data.row_labels


def formula_names(results: Any) -> dict[str, Any]:
    """Return the caller's variables that a formula used, as far as patsy kept them."""
    spec, names = _formula_spec(results), dict[str, Any]()
    if isinstance(spec, patsy.DesignInfo):
        for factor in spec.factor_infos.values():
            names |= dict(ChainMap(*factor.state["eval_env"]._namespaces))
    return names


def formula_factors(results: Any) -> Iterator[tuple[str, str, list[Any], dict[int, str]]]:
    """Yield each factor of each term of a statsmodels fit, under either engine.

    With the term's name and the factor's code come the states of the factor's transforms, and
    the term's column names by position.
    """
    spec = _formula_spec(results)
    if spec is None:
        return
    for term in spec.terms:
        from_patsy = isinstance(spec, patsy.DesignInfo)
        place = spec.slice(term) if from_patsy else spec.get_slice(term)
        # A Cox model has no intercept, although its formula has.
        names = list(results.model.exog_names)
        columns = {
            names.index(column): column for column in spec.column_names[place] if column in names
        }
        for factor in term.factors:
            if from_patsy:
                states = list(spec.factor_infos[factor].state.get("transforms", {}).values())
                yield term.name(), factor.name(), states, columns
            else:
                yield str(term), factor.expr, [spec.transform_state.get(factor.expr)], columns
