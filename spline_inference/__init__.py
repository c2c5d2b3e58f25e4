"""Statistical inference with splines, in the style of statsmodels."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets
    from .core.errors import (
        AssumptionWarning,
        BoundaryWarning,
        ConvergenceWarning,
        ExtrapolationWarning,
        InputError,
        MissingExtraError,
        NotApplicableError,
        NotNestedError,
        PerfectFitWarning,
        RankWarning,
        RowsUnavailableError,
        SavedFitError,
        SplineError,
        SplineWarning,
    )
    from .formula.stock import test_knots
    from .formula.terms import bs_nodes, bs_plus, bspline
    from .io.saved import load
    from .models.auto import AutoSpline
    from .models.dierckx import DierckxSpline
    from .models.geds import GeDS
    from .models.ichida import IchidaSpline
    from .models.ols import SplineOLS
    from .models.parametric import ParametricSpline
    from .models.quantiles import smooth_quantiles
    from .models.smoothing import SmoothingSpline, pool_ties
    from .results.spline import SplineResults

__version__ = "0.1.0"
__all__ = [
    "AssumptionWarning",
    "AutoSpline",
    "BoundaryWarning",
    "ConvergenceWarning",
    "DierckxSpline",
    "ExtrapolationWarning",
    "GeDS",
    "IchidaSpline",
    "InputError",
    "MissingExtraError",
    "NotApplicableError",
    "NotNestedError",
    "ParametricSpline",
    "PerfectFitWarning",
    "RankWarning",
    "RowsUnavailableError",
    "SavedFitError",
    "SmoothingSpline",
    "SplineError",
    "SplineOLS",
    "SplineResults",
    "SplineWarning",
    "bs_nodes",
    "bs_plus",
    "bspline",
    "datasets",
    "load",
    "pool_ties",
    "smooth_quantiles",
    "test_knots",
]

# Names load on first use, so that the command line can print its help without statsmodels.
_HOMES = {
    "AutoSpline": "models.auto",
    "load": "io.saved",
    "GeDS": "models.geds",
    "DierckxSpline": "models.dierckx",
    "IchidaSpline": "models.ichida",
    "ParametricSpline": "models.parametric",
    "smooth_quantiles": "models.quantiles",
    "SmoothingSpline": "models.smoothing",
    "pool_ties": "models.smoothing",
    "bspline": "formula.terms",
    "bs_plus": "formula.terms",
    "bs_nodes": "formula.terms",
    "test_knots": "formula.stock",
    "SplineOLS": "models.ols",
    "SplineResults": "results.spline",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "datasets":
        return importlib.import_module(".datasets", __name__)
    value = getattr(importlib.import_module(f".{_HOMES.get(name, 'core.errors')}", __name__), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
