"""Statistical inference with splines, in the style of statsmodels."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets
    from .core.errors import (
        AssumptionWarning,
        ExtrapolationWarning,
        InputError,
        NotApplicableError,
        NotNestedError,
        PerfectFitWarning,
        RankWarning,
        RowsUnavailableError,
        SplineError,
        SplineWarning,
    )
    from .models.ols import SplineOLS
    from .results.spline import SplineResults

__version__ = "0.1.0"
__all__ = [
    "AssumptionWarning",
    "ExtrapolationWarning",
    "InputError",
    "NotApplicableError",
    "NotNestedError",
    "PerfectFitWarning",
    "RankWarning",
    "RowsUnavailableError",
    "SplineError",
    "SplineOLS",
    "SplineResults",
    "SplineWarning",
    "datasets",
]

# Names load on first use, so that the command line can print its help without statsmodels.
_HOMES = {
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
