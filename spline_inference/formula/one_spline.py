"""The formula of one spline, for a model that is given its options in place of a term."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import InputError

_SPLINE_OPTIONS = (
    "knots",
    "degree",
    "continuity",
    "bounds",
    "placement",
    "natural",
    "periodic",
    "flat",
)


def _constant(option: str) -> str:
    """Return the name under which a formula finds an option. No column is likely to have it."""
    return f"given_{option}"


def with_spline(response: str, x: str, options: Mapping[str, Any]) -> str:
    """Return the formula of one spline. It spells out the options that have a plain spelling."""
    arguments = [x]
    for name, value in options.items():
        if name not in _SPLINE_OPTIONS:
            raise InputError(f"There is no option {name!r}; write a term's inside that term.")
        plain = np.asarray(value)
        is_plain = plain.dtype.kind in "biufU" and plain.size < 8
        if value is not None:
            arguments.append(f"{name}={repr(plain.tolist()) if is_plain else _constant(name)}")
    return f"{response} ~ bspline({', '.join(arguments)})"


def scope_with(scope: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the names that such a formula needs."""
    return {**scope, **{_constant(name): value for name, value in options.items()}}
