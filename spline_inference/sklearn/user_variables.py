"""The user's variables that an estimator's formula names, however far away its fit is called."""

import sys
from types import FrameType, ModuleType
from typing import Any

from ..formula.expression import ModuleName
from ..formula.scope import mentioned

# The packages whose code stands between a user's call and ours, in this process or in a worker.
_LIBRARIES = {"sklearn", "joblib", "spline_inference"}
_LIBRARIES |= {"concurrent", "contextlib", "multiprocessing", "runpy", "threading"}


def is_library_frame(frame: FrameType) -> bool:
    """Whether a frame runs a library's code. A worker's main module has its package's name too."""
    module = frame.f_globals.get("__package__") or frame.f_globals.get("__name__")
    return str(module).partition(".")[0] in _LIBRARIES


def users_names(formula: Any) -> dict[str, Any]:
    """Return what a formula mentions of the variables in the nearest frame that is the user's."""
    if not isinstance(formula, str):
        return {}
    frame: FrameType | None = sys._getframe()
    while frame is not None and is_library_frame(frame):
        frame = frame.f_back
    if frame is None:
        return {}
    variables = {**frame.f_globals, **frame.f_locals}
    named = {name: variables[name] for name in mentioned(formula) if name in variables}
    # They are pickled with the estimator, which a module cannot be.
    return {
        name: ModuleName(value.__name__) if isinstance(value, ModuleType) else value
        for name, value in named.items()
    }
