"""The distinct values of a column in one block, and the ways to read them."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ..core.checks import show
from .cells import ALWAYS_MISSING, MISSING, Cell, tidy
from .dates import DATE_TYPE, parse_date
from .numbers import parse_number


class Distinct:
    """Cells without repeats, so that each spelling is parsed once."""

    def __init__(self, cells: np.ndarray, rows: np.ndarray, missing: Collection[str]) -> None:
        # pandas' hash table would take a NUL for the end of the text.
        index: dict[Cell, int] = {cell: at for at, cell in enumerate(dict.fromkeys(cells))}
        self.codes = np.fromiter(map(index.__getitem__, cells), np.intp, len(cells))
        self.rows = rows
        self.values = [tidy(cell) if isinstance(cell, str) else cell for cell in index]
        self.texts = [value if isinstance(value, str) else tidy(value) for value in self.values]
        folded = [text.casefold() for text in self.texts]
        not_values, not_levels = MISSING.union(missing), ALWAYS_MISSING.union(missing)
        self.present = np.array([text not in not_values for text in folded], bool)
        self.is_level = np.array([text not in not_levels for text in folded], bool)
        self._readings: dict[tuple[str, str, bool], np.ndarray] = {}

    def read(self, kind: str, convention: str, chosen: bool = False) -> np.ndarray:
        """Return each value as a number or a date, missing where it is not one."""
        key = kind, convention, chosen
        if key not in self._readings:
            cells = np.where(self.present, np.array(self.values, object), "")
            if kind == "number":
                self._readings[key] = np.array([parse_number(cell, convention) for cell in cells])
            else:
                moments = [parse_date(cell, convention, chosen) for cell in cells]
                self._readings[key] = np.array(moments, dtype=DATE_TYPE)
        return self._readings[key]

    def count(self, which: np.ndarray) -> int:
        """Return the number of rows that hold the marked values."""
        return int(which[self.codes].sum())

    def first(self, which: np.ndarray) -> str:
        """Describe the first of the marked values, for a message."""
        at = np.argmax(which[self.codes])
        return f"{show(self.texts[self.codes[at]])} in row {self.rows[at]}"

    def levels(self) -> np.ndarray:
        """Return the text of every row, with one spelling of true and false."""
        texts = [text.title() if text.lower() in ("true", "false") else text for text in self.texts]
        levels = np.array(texts, dtype=object)
        levels[~self.is_level] = np.nan
        return levels[self.codes]


def best_readings(readings: dict[str, np.ndarray], values: Distinct) -> dict[str, np.ndarray]:
    """Keep the conventions that read the most rows."""
    counts = {key: values.count(pd.notna(reading)) for key, reading in readings.items()}
    return {key: readings[key] for key in readings if counts[key] == max(counts.values())}


def disagreement(readings: dict[str, np.ndarray]) -> np.ndarray:
    """Mark the values that the conventions read differently."""
    first, *others = readings.values()
    differs = np.zeros(len(first), bool)
    for other in others:
        differs |= (first != other) & pd.notna(first)
    return differs
