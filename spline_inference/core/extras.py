"""Packages that only some features need."""

import importlib
from types import ModuleType

from .errors import MissingExtraError


def require(name: str, purpose: str, extra: str = "report") -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {name.partition('.')[0]}, which is not installed; run "
            f'pip install "spline-inference[{extra}]", or pip install ".[{extra}]" in a clone.'
        ) from error
