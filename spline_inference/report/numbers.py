"""Numbers and knots as short text."""

from typing import Any

import numpy as np
import pandas as pd

YEAR = 365.25  # In days, which is the unit of a time.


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
    separator = "," if commas else ""
    return f"{round(value, decimals) + 0.0:{separator}.{max(decimals, 0)}f}"


def place_text(x: float, unit: float) -> str:
    """Return a rounded value of a variable, with no trailing zeros, and no comma in a year."""
    text = rounded(x, unit, commas=bool(abs(x) >= 1e4))
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def estimate_text(value: float, lower: float, upper: float, suffix: str = "") -> str:
    """Return an estimate with its interval, to the digits that the interval supports."""
    half, sides = (upper - lower) / 2, np.abs([value - lower, upper - value])
    # The near end of a lopsided interval, as a ratio's may be, must not be rounded away.
    near = min(half, 2 * sides.min()) or half
    units = np.append(near, np.where(sides < half, near, half))
    if lower * upper > 0:  # Nor may it seem to reach zero, so each number keeps its first digit.
        units = np.minimum(units, 9 * np.abs([value, lower, upper]))
    pairs = zip((value, lower, upper), units, strict=True)
    texts = [rounded(figure, unit) + suffix for figure, unit in pairs]
    return f"{texts[0]} ({texts[1]} to {texts[2]})" if upper > lower else texts[0]


def count(value: float) -> str:
    """Return degrees of freedom, with decimals only where they are fractional."""
    whole = not np.isfinite(value) or abs(value - round(value)) < 1e-9
    return f"{np.round(value) + 0.0:.0f}" if whole else f"{value:.3f}"


def probability(value: float) -> str:
    return f"{value:.1e}" if 0 < value < 0.001 else f"{value:.3f}"


def pvalue_text(value: float) -> str:
    """Return a p-value as a report gives it, with no digits for a very small one."""
    return "< 0.001" if value < 0.001 else probability(value)


def p_equals(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {probability(value)}"


def place(knot: Any) -> str:
    """Return a knot, or a pair of them with a dash for none."""
    if isinstance(knot, tuple | list):
        return f"({', '.join(place(part) or '-' for part in knot)})"
    if pd.isna(knot):
        return ""
    if isinstance(knot, pd.Timestamp):
        return str(knot.date()) if knot == knot.normalize() else f"{knot:%Y-%m-%d %H:%M:%S}"
    return f"{knot:.{12 if abs(knot) > 1e5 else 6}g}" if isinstance(knot, float) else str(knot)


def joined(parts: list[str]) -> str:
    """Return some phrases as a list in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
