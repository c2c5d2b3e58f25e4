"""What a user has changed in one of statsmodels' objects, by subclassing or by assignment."""

from collections.abc import Iterable
from typing import Any


def _is_stock(definition: Any) -> bool:
    return str(getattr(definition, "__module__", "")).partition(".")[0] == "statsmodels"


def stock_class(instance: Any) -> type:
    """Return the nearest class of an object that statsmodels defines, or else its class."""
    return next(filter(_is_stock, type(instance).__mro__), type(instance))


def overridden(instance: Any, names: Iterable[str]) -> list[str]:
    """Return those of an object's methods that are no longer statsmodels' methods of it."""
    methods = {name: getattr(instance, name) for name in names if hasattr(instance, name)}
    return [
        name
        for name, method in methods.items()
        if not (_is_stock(method) and getattr(method, "__self__", None) is instance)
    ]
