"""Statistical inference with splines, in the style of statsmodels."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # For editors alone: a model works without its line here.
    from . import datasets as datasets
    from .core.errors import *
    from .formula.smooths import *
    from .formula.stock import test_knots as test_knots
    from .formula.terms import *
    from .models.auto import *
    from .models.centiles import *
    from .models.dierckx import *
    from .models.gam import *
    from .models.geds import *
    from .models.glm import *
    from .models.ichida import *
    from .models.ols import *
    from .models.parametric import *
    from .models.quantiles import *
    from .models.smoothing import *
    from .models.survival import *
    from .noise.model import *
    from .results.spline import SplineResults as SplineResults
    from .results.stock import *
    from .storage.load import load as load

__version__ = "0.3.0"

# The public names are those in the `__all__` of these. They load on first use, so that the command
# line can print its help without statsmodels.
_HOMES = (
    "core.errors",
    "formula.terms",
    "formula.smooths",
    "formula.stock",
    "models",
    "noise.model",
    "results.spline",
    "results.stock",
    "storage.load",
)


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module(".datasets", __name__)
    homes = (importlib.import_module(f".{home}", __name__) for home in _HOMES)
    if name == "__all__":
        return sorted(["datasets", *(own for home in homes for own in home.__all__)])
    for home in () if name.startswith("_") else homes:
        if name in home.__all__:
            return globals().setdefault(name, getattr(home, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
