"""The spline terms, as functions that patsy and formulaic can call."""

import contextlib
import inspect
import sys
from collections.abc import Callable
from functools import partial, wraps
from types import FrameType
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from ..basis.factors import SplineFactor
from ..basis.points import Points
from ..core.axis import Axis
from ..core.checks import is_integer
from ..core.errors import InputError
from ..core.sample import name_of
from ..core.types import Array
from ..inference.prediction import check_reach
from .splines import VARIABLES, Variable, spline_factor

__all__ = ["bs_nodes", "bs_plus", "bspline", "rcs"]
_Function = TypeVar("_Function", bound=Callable[..., Any])
TERMS: dict[str, Callable[..., Any]] = {}


def bind(term: Callable[..., Any], label: str, args: Any, kwargs: Any) -> dict[str, Any]:
    """Return every argument of a call to a term, by name."""
    signature = inspect.signature(term)
    try:
        bound = signature.bind(*args, **kwargs)
    except TypeError as error:
        names = ", ".join(signature.parameters)
        raise InputError(f"In {label}: {error}; the arguments are {names}.") from None
    bound.apply_defaults()
    return dict(bound.arguments)


class TermState:
    """What a term learnt at the fit, in the form of patsy's stateful transforms."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.spline: SplineFactor | None = None
        self._chunks: list[dict[str, Any]] = []

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        self._chunks.append(bind(TERMS[self.kind], self.kind, args, kwargs))

    def memorize_finish(self) -> None:
        options = dict(self._chunks[0])
        variables: list[Variable] = []
        for name in VARIABLES[self.kind]:
            key = name_of(options.pop(name), name)
            key = name if any(key == variable.key for variable in variables) else key
            axis = Axis.of(self._chunks[0][name], key)
            x = np.concatenate([axis.to_floats(chunk[name], key) for chunk in self._chunks])
            variables.append(Variable(key, axis, x[np.isfinite(x)]))
        label = f"{self.kind}({', '.join(variable.key for variable in variables)})"
        self.spline, self._chunks = spline_factor(self.kind, label, variables, options), []

    def transform(self, *args: Any, **kwargs: Any) -> Array:
        # Only the variables are read again: a list of knots may have changed since the fit.
        assert self.spline is not None
        given, margins = bind(TERMS[self.kind], self.kind, args, kwargs), self.spline.margins
        inputs = {
            margin.key: margin.axis.to_floats(given[name], margin.key)
            for name, margin in zip(VARIABLES[self.kind], margins, strict=True)
        }
        check_reach(margins, inputs, "extend")
        return self.spline.columns(Points(inputs, len(inputs[margins[0].key])))


def _inside_patsy() -> bool:
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__") != "patsy.eval":
        frame = frame.f_back
    return frame is not None


def _learns_from_data(kind: str, given: dict[str, Any]) -> bool:
    """Whether the basis depends on the data, through its knots, its bounds or a date's origin."""
    counts = any(is_integer(value) and value for name, value in given.items() if "knots" in name)
    dates = any(Axis.of(given[name], name).origin is not None for name in VARIABLES[kind])
    return (
        counts
        or (kind == "bs_plus" and given["flat"] is not None)
        or (given["bounds"] is None if kind == "bspline" else dates)
    )


def _call(kind: str, args: Any, kwargs: dict[str, Any]) -> Any:
    """Evaluate a term for formulaic, which passes ``_state``, or for patsy, or called directly."""
    memory = kwargs.pop("_state", None)
    for name in ("_spec", "_metadata", "_context"):
        kwargs.pop(name, None)
    given = bind(TERMS[kind], kind, args, kwargs)
    if memory is None and _inside_patsy():
        if _learns_from_data(kind, given):
            raise InputError(
                f"patsy remembers what a term learnt only under its bare name, so a prefixed "
                f"{kind} would place its knots and bounds anew at each prediction. Use "
                f"'from spline_inference import {kind}', and write {kind}(...) in the formula."
            )
        return _fixed_columns(kind, given)
    state = (memory or {}).get("state")
    if state is None:
        state = TermState(kind)
        state.memorize_chunk(**given)
        state.memorize_finish()
    columns = state.transform(**given)
    assert state.spline is not None
    if memory is None:
        index = given["x"].index if isinstance(given["x"], pd.Series) else None
        return columns if index is None else pd.DataFrame(columns, index, state.spline.names)
    from formulaic.materializers.types import FactorValues

    memory["state"] = state
    return FactorValues(columns, column_names=tuple(state.spline.names))


def _fixed_columns(kind: str, given: dict[str, Any]) -> Array:
    """Evaluate a term that its arguments determine, however few or narrow the data are."""
    stand_in = dict(given)
    for name in VARIABLES[kind]:
        knots = given.get("knots", given.get(f"{name}_knots"))
        if kind == "bspline":
            ends = pd.Series(list(given["bounds"]))
            stand_in[name] = ends[0] + (ends[1] - ends[0]) * pd.Series(np.arange(33) / 32)
        else:
            reach = np.append(given[name], list(knots) if np.iterable(knots) else []).astype(float)
            stand_in[name] = np.linspace(-2, 2, 33) * (1 + np.nanmax(np.abs(reach), initial=0))
    state = TermState(kind)
    state.memorize_chunk(**stand_in)
    state.memorize_finish()
    return state.transform(**given)


def _term(describe: _Function) -> _Function:
    """Make a term, with the signature and docstring of `describe`, known to both engines."""
    kind = describe.__name__

    @wraps(describe)
    def term(*args: Any, **kwargs: Any) -> Any:
        return _call(kind, args, kwargs)

    vars(term).update(
        __patsy_stateful_transform__=partial(TermState, kind),
        __is_stateful_transform__=True,
        get_required_variables=lambda *args, **kwargs: (),
    )
    TERMS[kind] = term
    with contextlib.suppress(ImportError):
        from formulaic.transforms import TRANSFORMS

        # statsmodels predicts under formulaic without the user's namespace.
        TRANSFORMS[kind] = term
    return cast(_Function, term)


@_term
def bspline(
    x: Any,
    knots: Any = None,
    degree: int = 3,
    continuity: Any = None,
    bounds: Any = None,
    natural: bool = False,
    periodic: bool = False,
    *,
    placement: str = "quantile",
    flat: str | None = None,
) -> Any:
    """Formula term: every B-spline but the first, so that an intercept can stand beside it.

    Parameters
    ----------
    x : array_like
        Numbers, dates or durations.
    knots, degree, continuity, bounds, natural, periodic, placement, flat
        As in `SplineOLS`. They are fixed at the fit, and prediction reuses them.

    Returns
    -------
    ndarray
        The columns. Our own models never form them.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> si.SplineOLS.from_formula("speed ~ bspline(x, 2)", indy).fit().knots.round(1)
    array([21., 43.])
    """


@_term
def bs_plus(
    x: Any,
    knots: Any = None,
    degree: int = 3,
    continuity: Any = None,
    *,
    placement: str = "quantile",
    flat: str | None = None,
) -> Any:
    """Formula term: x, ..., x^d, then the truncated power (x - t)+^d for each knot t.

    A knot of lowered continuity adds the lower powers too, and 0^0 is 1.

    Parameters
    ----------
    x : array_like
        Numbers, dates or durations.
    knots, degree, continuity, placement, flat
        As in `SplineOLS`. A flat end ties the column x to the others, so it is left out.

    Returns
    -------
    ndarray
        The columns. Our own models never form them.

    Examples
    --------
    >>> import spline_inference as si
    >>> indy = si.datasets.load("indy")
    >>> fit = si.SplineOLS.from_formula("speed ~ bs_plus(x, [33.5], degree=1)", indy).fit()
    >>> fit.params.round(2).to_dict()
    {'Intercept': 78.15, 'x': 1.12, 'x[33.5]^1': 0.32}
    """


@_term
def bs_nodes(
    x: Any,
    z: Any,
    x_knots: Any,
    z_knots: Any,
    degree: Any = 3,
    continuity: Any = None,
    nodes: Any = None,
    *,
    placement: Any = "quantile",
) -> Any:
    """Formula term: the products of two "+" bases, less the constant.

    Parameters
    ----------
    x, z : array_like
        The two variables.
    x_knots, z_knots : sequence or int
        The knots in each, or their count.
    degree, continuity, placement
        As in `SplineOLS`: one value for both variables, or a pair.
    nodes : sequence of pairs, optional
        The ``(x_knot, z_knot)`` pairs to keep, with None for no knot in that variable. By
        default all. The polynomial in x and z is always kept.

    Returns
    -------
    ndarray
        The columns. Our own models never form them.

    References
    ----------
    Smith, P. L. (1982). Fitting multidimensional splines using statistical variable selection
    techniques. Final report, NASA grant NAG-1-223.

    Examples
    --------
    >>> import spline_inference as si
    >>> formula = "cn ~ bs_nodes(alpha, beta, [12], [0], degree=1, nodes=[(12, None)])"
    >>> si.SplineOLS.from_formula(formula, si.datasets.load("flight")).exog_names
    ['Intercept', 'beta', 'alpha', 'alpha:beta', 'alpha[12]^1', 'alpha[12]^1:beta']
    """


@_term
def rcs(x: Any, knots: Any = 5) -> Any:
    """Formula term: Harrell's restricted cubic spline, which is straight beyond its outer knots.

    Its columns x, x', x'' and so on, and their coefficients, are those of R's rms.

    Parameters
    ----------
    x : array_like
        Numbers, dates or durations.
    knots : int or sequence
        At least 3, with the outer two. A count goes at even quantiles of x, from 0.1 to 0.9 for
        three knots, 0.05 to 0.95 for up to six, and 0.025 to 0.975 for more. Below 100 rows the
        outer knots are the fifth least and the fifth greatest x. Ties move the knots as in rms; see
        :doc:`/docs/formulas`.

    Returns
    -------
    ndarray
        The columns. Our own models never form them.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> engel = sm.datasets.engel.load().data
    >>> si.SplineOLS.from_formula("foodexp ~ rcs(income, 4)", engel).fit().knots.round()
    array([ 452.,  726.,  988., 1939.])
    """
