"""Checks of options, gathered so that one error can list every fault."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .errors import InputError

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 60


def show(value: Any) -> str:
    """Return a short form of any value, for a message."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "mM":
        value = np.asarray(value)[:7].tolist() if np.ndim(value) else value.item()
    return _BRIEF.repr(value)


def listing(items: Iterable[Any], most: int = 6) -> str:
    """Join the first few items, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggest(name: Any, known: Iterable[Any]) -> str:
    """Return a sentence that offers the known names nearest to a wrong one."""
    by_folded = {str(item).casefold(): repr(item) for item in known}
    near = difflib.get_close_matches(str(name).casefold(), by_folded, n=3, cutoff=0.5)
    if near:
        return f"Did you mean {' or '.join(by_folded[item] for item in near)}?"
    return f"Choose from {listing(by_folded.values(), 12)}." if by_folded else "There are none."


def is_integer(value: Any) -> bool:
    """Return whether a value is a whole number by type; True and False are not."""
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


class Faults:
    """Collects faults. As a context manager, it raises them all on leaving."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def __enter__(self) -> "Faults":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if error is None:
            self.raise_any()

    def add(self, fault: str) -> None:
        self.found.append(fault)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))

    @contextmanager
    def gathering(self, prefix: str = "") -> Iterator[None]:
        """Record the faults of an InputError in the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.found += [prefix + fault for fault in error.faults]

    def require(self, holds: Any, fault: str) -> bool:
        if not holds:
            self.add(fault)
        return bool(holds)

    def integer(self, name: str, value: Any, low: int, high: float = math.inf) -> bool:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        holds = is_integer(value) and low <= value <= high
        return self.require(holds, f"{name} is {show(value)}; give an integer {span}.")

    def number(
        self, name: str, value: Any, low: float, high: float = math.inf, *, strict: bool = False
    ) -> bool:
        """Require a finite number in a range, whose ends `strict` rules out."""
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        inside = real and math.isfinite(value) and low <= value <= high
        if high == math.inf:
            span = f"above {low:g}" if strict else f"of at least {low:g}"
        else:
            span = f"between {low:g} and {high:g}" if strict else f"from {low:g} to {high:g}"
        holds = inside and not (strict and value in (low, high))
        return self.require(holds, f"{name} is {show(value)}; give a number {span}.")

    def probability(self, name: str, value: Any) -> bool:
        return self.number(name, value, 0, 1, strict=True)

    def choice(self, name: str, value: Any, allowed: Collection[str]) -> bool:
        holds = isinstance(value, str) and value in allowed
        known = ", ".join(map(repr, allowed))
        return self.require(holds, f"{name} is {show(value)}; choose from {known}.")

    def flag(self, name: str, value: Any) -> bool:
        return self.require(
            isinstance(value, bool | np.bool_), f"{name} is {show(value)}; give True or False."
        )

    def at_most_one(self, **options: Any) -> bool:
        given = [f"{name}={show(value)}" for name, value in options.items() if value is not None]
        return self.require(len(given) <= 1, f"{' and '.join(given)} conflict; give only one.")


def check_alpha(alpha: Any) -> None:
    with Faults() as faults:
        faults.probability("alpha", alpha)


def generator(seed: Any) -> np.random.Generator:
    """Return the source of randomness for a seed. None is a fixed seed, so that runs repeat."""
    try:
        return np.random.default_rng(0 if seed is None else seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {show(seed)}; give an integer from 0, or a Generator.") from None
