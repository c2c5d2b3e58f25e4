"""Numbers and knots as short text."""

from typing import Any

import numpy as np
import pandas as pd


def number(value: float, digits: int = 5) -> str:
    """Return a number to some significant digits, plainly unless it is very large or small."""
    if value == 0 or not np.isfinite(value):
        return f"{abs(value) if value == 0 else value:g}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    if -3 <= exponent < digits + 2:
        return f"{value:.{max(digits - 1 - exponent, 0)}f}"
    return f"{value:.{min(digits - 2, 5)}e}"


def rounded(value: float, unit: float, commas: bool = True) -> str:
    """Return a number for a sentence, to the second significant digit of `unit`."""
    unit = max(unit, 1e-6 * abs(value)) if np.isfinite(unit) and unit > 0 else abs(value) / 10
    if not (np.isfinite(value) and 1e-7 < unit < 1e12):
        return number(value, 3)
    decimals = 1 - int(np.floor(np.log10(unit)))
    return f"{round(value, decimals) + 0.0:{',' * commas}.{max(decimals, 0)}f}"


def count(value: float) -> str:
    """Return degrees of freedom, with decimals only where they are fractional."""
    whole = not np.isfinite(value) or abs(value - round(value)) < 1e-9
    return f"{np.round(value) + 0.0:.0f}" if whole else f"{value:.3f}"


def probability(value: float) -> str:
    return f"{value:.1e}" if 0 < value < 0.001 else f"{value:.3f}"


def place(knot: Any) -> str:
    """Return a knot, or a pair of them with a dash for none."""
    if isinstance(knot, tuple | list):
        return f"({', '.join(place(part) or '-' for part in knot)})"
    if pd.isna(knot):
        return ""
    if isinstance(knot, pd.Timestamp):
        return str(knot.date()) if knot == knot.normalize() else f"{knot:%Y-%m-%d %H:%M:%S}"
    return f"{knot:.{12 if abs(knot) > 1e5 else 6}g}" if isinstance(knot, float) else str(knot)
