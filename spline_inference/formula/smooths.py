"""The penalised terms of `SplineGAM`, and their way into a design."""

import ast
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import patsy

from ..basis.design import Design
from ..basis.factors import Covariate, Margin, SplineFactor
from ..basis.penalty import Smoothing
from ..basis.placement import SpaceOptions
from ..basis.shapes import read_shape
from ..basis.terms import Term
from ..core.checks import Faults, listing, show
from ..core.errors import AssumptionWarning, InputError, warn
from ..core.types import Array
from .expression import parse
from .random_effects import random_factors
from .reader import Input
from .splines import by_margin

__all__ = ["random_effect", "s", "time_varying"]
# The arguments of s() that are its variables.
SMOOTH_VARIABLES = ("x", "z", "w", "v")
# The number of knots in each variable of a smooth whose lam is given.
_FIXED_KNOTS = 18


def s(
    x: Any,
    z: Any = None,
    w: Any = None,
    v: Any = None,
    *,
    knots: Any = None,
    by: Any = None,
    shape: Any = None,
    periodic: Any = False,
    bounds: Any = None,
    adaptive: bool = True,
    lam: float | None = None,
    random: bool = False,
) -> Any:
    """Formula term of `SplineGAM`: a penalised curve, or a surface, with mean zero over the rows.

    Parameters
    ----------
    x, z, w, v : array_like
        Numbers, dates or durations. With several it is a surface, and `knots`, `periodic` and
        `bounds` may have a value for each. Beside splines in fewer of its variables, a surface
        holds only what they cannot. See :doc:`/docs/interactions`.
    knots : int or sequence, optional
        A fixed basis. By default it grows until it is large enough.
    by : array_like, optional
        A category, each of whose levels gets its own curve, or a number that multiplies the curve.
        It also enters as an ordinary term, if the formula lacks that.
    shape : {"increasing", "decreasing", "convex", "concave"} or pair, optional
        What the curve must be, everywhere.
    periodic : bool
        The ends join. Give the period as `bounds`.
    bounds : pair, optional
        By default the least and the greatest x.
    adaptive : bool
        Whether the stiffness may vary along x, and the smooth have kinks and jumps.
    lam : float, optional
        In one or two variables, a fixed multiplier of the integral of the squared curvature.
    random : bool
        Give each group in `by` a random curve about the rest of the model. The curves share one
        smoothness, and each has its own intercept and slope. See :doc:`/docs/longitudinal`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> voters = sm.datasets.anes96.load().data
    >>> fit = si.SplineGAM.from_formula("TVnews ~ s(age, shape='increasing')", voters).fit()
    >>> fit.predict({"age": [30, 70]}).round().tolist()
    [3.0, 5.0]
    """
    raise InputError("s() is a term of a formula; write it there, for SplineGAM.from_formula.")


def random_effect(g: Any, x: Any = None, *, correlated: bool = False) -> Any:
    """Formula term: normal effects for each group, whose variance is estimated.

    `SplineGAM`, `SplineOLS`, `SplineGLM` and `SplineQuantReg` take it. See
    :doc:`/docs/longitudinal`.

    Parameters
    ----------
    g : array_like
        The label of each row's group. A group that the fit has not seen has the effect zero.
        ``site / plot`` gives two terms: the sites, and the plots within them.
    x : array_like, optional
        With it the effects are slopes in x, and not intercepts.
    correlated : bool
        Give each group both an intercept and a slope in x, and estimate their covariance too.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> firms = sm.datasets.grunfeld.load().data
    >>> fit = si.SplineGAM.from_formula("invest ~ value + random_effect(firm)", firms).fit()
    >>> fit.variance_components.sd.round().to_dict()
    {'random_effect(firm)': 81.0, 'Residual': 83.0}
    """
    raise InputError(
        "random_effect() is a term of a formula; write it there, for SplineGAM.from_formula."
    )


def time_varying(x: Any) -> Any:
    """Formula term of `SplinePHReg`: a log hazard ratio that is a smooth function of time.

    Parameters
    ----------
    x : array_like
        A number, or a category, each of whose levels then has a curve against the first. The term
        brings x itself, whose coefficient is the average over time.

    Returns
    -------
    term
        It has a meaning only inside a formula. See :doc:`/docs/survival`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import spline_inference as si
    >>> heart = sm.datasets.heart.load_pandas().data
    >>> model = si.SplinePHReg.from_formula("survival ~ time_varying(age)", heart, status="censors")
    >>> model.fit().test_terms().index.tolist()
    ['age', 'time_varying(age)']
    """
    raise InputError("time_varying() is a term of a formula; write it there, for SplinePHReg.")


PENALISED: dict[str, Callable[..., Any]] = {
    "s": s,
    "random_effect": random_effect,
    "time_varying": time_varying,
}


class Penalised(NamedTuple):
    """A call of a penalised term: the keys of its inputs by argument, and its other `options`."""

    kind: str
    code: str
    keys: Mapping[str, str]
    options: Mapping[str, Any]

    @property
    def variables(self) -> list[str]:
        """The keys along which it is a spline."""
        return [] if self.is_random else [self.keys[k] for k in SMOOTH_VARIABLES if k in self.keys]

    @property
    def is_random(self) -> bool:
        return "g" in self.keys

    def term(self, inputs: Mapping[str, Input], values: Mapping[str, Array]) -> Term:
        with Faults() as faults, faults.gathering(f"In {self.code}: "):
            if wide := [key for key in self.keys.values() if values[key].ndim > 1]:
                raise InputError(f"{wide[0]} has several columns; give one.")
            if self.is_random:
                factors = random_factors(self.code, self.keys, self.options, inputs, values)
            else:
                factors = self._smooth(inputs, values)
        return Term(self.code, factors, penalised=True)

    def _options_of_s(self) -> Mapping[str, Any]:
        """Any other smooth term is a function that returns the options of `s` that it sets."""
        if self.kind in ("s", "time_varying"):
            return self.options
        chosen = PENALISED[self.kind](**dict.fromkeys(self.keys), **self.options)
        return {**(s.__kwdefaults__ or {}), **chosen}

    def _smooth(self, inputs: Mapping[str, Input], values: Mapping[str, Array]) -> tuple:
        given, keys = self._options_of_s(), self.variables
        shape = read_shape(given["shape"])
        with Faults() as faults:
            faults.flag("adaptive", given["adaptive"])
            faults.require(
                not (shape and len(keys) > 1), "A surface takes no shape; drop that, or z."
            )
            faults.require(
                not (shape and given["periodic"] is True),
                f"A periodic curve cannot be {' and '.join(shape)}; drop shape or periodic.",
            )
            if given["lam"] is not None and faults.number("lam", given["lam"], 0):
                faults.require(given["lam"] > 0, "lam is 0; for no penalty, use bspline.")
                faults.require(len(keys) <= 2, "lam is for one or two variables; drop it.")
            faults.require(len(set(keys)) == len(keys), "Two variables are the same; give one.")
        names = "knots", "periodic", "bounds"
        if len(keys) > 1:
            each = by_margin(given, names, len(keys))
        else:
            each = [{name: given[name] for name in names}]
        margins = [
            _margin(inputs[key], values[key], options, given["lam"] is not None)
            for key, options in zip(keys, each, strict=True)
        ]
        smoothing = Smoothing(given["knots"] is None, given["adaptive"], given["lam"], shape)
        spline = replace(
            SplineFactor.build(self.code, margins, "bspline", True), smoothing=smoothing
        )
        if (by := self.keys.get("by")) is None:
            return (spline,)
        return spline, _multiplier(inputs[by], values[by], {key: values[key] for key in keys})


def _margin(model_input: Input, x: Array, options: dict[str, Any], fixed: bool) -> Margin:
    if x.min() == x.max():
        raise InputError(f"{model_input.key} is constant, so it has no curve; remove the term.")
    # A penalty makes up for few distinct values, so the knots need not be among them.
    few = np.unique(x[:10_000]).size < 4 and np.unique(x).size < 4
    if options["knots"] is None and fixed:
        options = options | {"knots": _FIXED_KNOTS}
    with Faults() as faults:
        places = np.linspace(x.min(), x.max(), 4) if few else x
        space = SpaceOptions(**options).build(places, model_input.axis, model_input.key, faults)
    assert space is not None
    return Margin(model_input.key, space, model_input.axis)


def _multiplier(by: Input, values: Array, variables: Mapping[str, Array]) -> Covariate:
    """Return the columns that multiply a smooth, each of which must leave it some rows."""
    count = len(by.levels or [0])
    codes = values.astype(int) if by.levels else np.where(values, 0, 1)
    for key, x in variables.items():
        # x varies within a level if any row differs from one value of that level.
        one_value = np.zeros(count + 1)
        one_value[codes] = x
        varies = np.bincount(codes, x != one_value[codes], count)[:count] > 0
        if not varies.all():
            lone = np.flatnonzero(~varies)
            where = listing(show(by.levels[at]) for at in lone) if by.levels else "not zero"
            raise InputError(
                f"{key} has fewer than two values where {by.key} is {where}, so there is no curve "
                "there; drop those rows, or merge the levels."
            )
    if not by.levels:
        return Covariate(by.key, (by.key,))
    return Covariate(by.key, tuple(f"{by.key}[{level}]" for level in by.levels), np.eye(count))


def without_repeated_intercepts(
    terms: Sequence[patsy.Term], calls: Mapping[str, Penalised]
) -> dict[str, Penalised]:
    """Drop the outer intercepts that nesting implies, where lines or curves already have them."""
    written = {factor.code for term in terms for factor in term.factors}
    with_lines = {
        call.keys.get("g")
        for call in calls.values()
        if call.is_random and (call.kind == "s" or call.options["correlated"] is True)
    }
    return {
        code: call
        for code, call in calls.items()
        if code in written or "x" in call.keys or call.keys["g"] not in with_lines
    }


def check_calls(terms: Sequence[patsy.Term], calls: Mapping[str, Penalised]) -> None:
    """Refuse a product with a penalised term, and the same such term twice."""
    seen: dict[tuple, str] = {}
    with Faults() as faults:
        for term in terms:
            faults.require(
                len(term.factors) < 2 or not any(factor.code in calls for factor in term.factors),
                f"{term.name()} multiplies a penalised term; write s(x, by=g) for a curve in each "
                "group, s(x, z) for a surface, or random_effect(g, x) for random slopes.",
            )
        for code, call in calls.items():
            others = tuple(key for key in call.keys.values() if key not in call.variables)
            identity = frozenset(call.variables), others, show(call.options.get("periodic"))
            faults.require(
                seen.setdefault(identity, code) == code,
                f"{seen[identity]} and {code} are the same term; remove one.",
            )


def warn_of_numeric_groups(
    design: Design, smooths: Collection[str], values: Mapping[str, Array]
) -> None:
    """Warn where `by` holds two numbers, which multiply one curve, as groups may be meant."""
    for term in (term for term in design.terms if term.name in smooths and term.splines):
        for by in (covariate for covariate in term.covariates if covariate.coding is None):
            column, keys = values[by.key], term.keys[:-1]
            has_main_effect = any(other.keys == keys for other in design.terms)
            if not has_main_effect and np.isin(column, [column.min(), column.max()]).all():
                warn(
                    f"In {term.name}, {by.key} holds numbers, which multiply a single curve; rows "
                    f"where it is zero get none. For a curve in each group write by=C({by.key}), "
                    f"and for a difference between them add s({', '.join(keys)}).",
                    AssumptionWarning,
                )


def check_dialect(terms: Sequence[patsy.Term]) -> None:
    """Refuse what lme4 and mgcv mean otherwise, and Python would quietly evaluate."""
    for code in (factor.code for term in terms for factor in term.factors):
        match parse(code):
            case ast.BinOp(op=ast.BitOr()):
                raise InputError(
                    f"({code}) is lme4's notation; write random_effect(g) for intercepts and "
                    "random_effect(g, x, correlated=True) for (1 + x | g), or "
                    "I(a | b) for either of two conditions."
                )
            case ast.Call(ast.Name("te"), [ast.Name(), *_]):
                raise InputError(f"{code} is no smooth here; write s(x, z) for a surface.")
