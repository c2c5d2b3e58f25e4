"""The call and the versions that made a fit."""

import functools
import importlib.metadata
import platform
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from .checks import show
from .progress import fitting

_Arguments = ParamSpec("_Arguments")
_Fit = TypeVar("_Fit")
_BY_ROW = ("weights", "groups", "subset", "parameter", "offset", "exposure")


def spell_call(function: str, /, *arguments: str, **options: Any) -> str:
    """Return a call as it was written, but for options that may hold a value for each row."""

    def spell(name: str, value: Any) -> str:
        if isinstance(value, Mapping):
            return (
                "{" + ", ".join(f"{key!r}: {spell(key, item)}" for key, item in value.items()) + "}"
            )
        by_row = name.endswith(_BY_ROW) and not isinstance(value, str)
        return "..." if by_row or callable(value) else show(value)

    given = (f"{name}={spell(name, value)}" for name, value in options.items() if value is not None)
    return f"{function}({', '.join([*arguments, *given])})"


def recorded(method: Callable[_Arguments, _Fit]) -> Callable[_Arguments, _Fit]:
    """Make a fit method note its own call in the results, and run under `fitting`."""

    @functools.wraps(method)
    def fit(*args: _Arguments.args, **options: _Arguments.kwargs) -> _Fit:
        model: Any = args[0]
        with fitting(f"Fitting {type(model).__name__}"):
            results: Any = method(*args, **options)
        results._record_call(spell_call(f"{model._call}.{method.__name__}", **options))
        fitted: _Fit = results
        return fitted

    return fit


def versions() -> dict[str, str]:
    package_version = importlib.import_module(__name__.partition(".")[0]).__version__
    others = ("numpy", "scipy", "pandas", "statsmodels")
    return {"spline_inference": package_version, "Python": platform.python_version()} | {
        name: importlib.metadata.version(name) for name in others
    }
