"""Our questions, for a fit that statsmodels made."""

from collections.abc import Mapping
from typing import Any, NoReturn

from ..core.stock_kinds import StockKind
from ..fitting.stock import stock_fit
from ..fitting.stock_ordinal import stock_ordinal_fit
from ..formula.scope import scope_of
from .absent import absent
from .likelihood import LikelihoodResults
from .plots import PlotResults
from .spline import SplineResults

__all__ = ["from_statsmodels"]


class StockResults(PlotResults):
    """The curve of a statsmodels fit, with that fit's covariance. `model` is statsmodels' own.

    New rows have no offset, and random effects are left out. The mean of a Cox model is its
    relative hazard, whose level is arbitrary, so ask about it against a reference.
    """

    def __getattr__(self, name: str) -> NoReturn:
        remedy = "use test_terms for whole terms, and else statsmodels' own results"
        raise absent(name, SplineResults, "The curve of a statsmodels fit", remedy)

    def __repr__(self) -> str:
        return f"<The curve of {self._fit.spec.model_name}: {self._fit.spec.formula}>"


def from_statsmodels(results: Any, *, eval_env: int | Mapping[str, Any] = 0) -> PlotResults:
    """Give our questions, knot tests and plots to a statsmodels fit whose formula has our terms.

    Parameters
    ----------
    results : results
        From ``smf.ols``, ``wls``, ``glm``, ``gee``, ``mixedlm``, ``quantreg`` or ``phreg``, or
        from ``gls``, ``rlm``, ``logit``, ``probit``, ``poisson`` or ``negativebinomial``.
        :doc:`/docs/statsmodels` lists every kind. Our own come back as they are.
    eval_env : int or dict
        Where to find the functions and variables that the formula uses, as in ``from_formula``.

    Returns
    -------
    StockResults

    Examples
    --------
    >>> import statsmodels.formula.api as smf
    >>> import spline_inference as si
    >>> from spline_inference import rcs
    >>> median = smf.quantreg("speed ~ rcs(x, 3)", si.datasets.load("indy")).fit()
    >>> round(si.from_statsmodels(median).average_slope(40, 60).estimate, 2)
    1.44
    """
    if isinstance(results, PlotResults):
        return results
    kind, scope = StockKind.of(results), scope_of(eval_env)
    if kind.is_ordinal:
        return LikelihoodResults(results.model, stock_ordinal_fit(kind, scope))
    return StockResults(results.model, stock_fit(kind, scope))
