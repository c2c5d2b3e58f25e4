"""Turning the cells of one column into numbers, dates or text, alike in every block."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.checks import show
from ..core.errors import InputError
from ..core.frames import EXACT_INTEGERS, widened
from .body import FileBlock, OpenTable
from .cells import is_figure
from .dates import ORDERS, begins_with_month, coding_of_dates, decode_dates, iso_dates
from .distinct_values import Distinct, best_readings, disagreement
from .numbers import parse_number, to_ascii
from .options import ReadOptions

_CONVENTIONS = {"number": (".", ","), "date": ORDERS}
_FLAGS = {"number": "--decimal", "date": "--date-order"}


@dataclass(frozen=True)
class Uses:
    """What the formula, or an earlier fit, says of the columns, by their names.

    `categories` may mix numbers and words, `labels` are text whatever they look like, `quantities`
    must be numbers or dates, and `zoned` dates keep their time zone.
    """

    categories: Collection[str] = ()
    labels: Collection[str] = ()
    quantities: Collection[str] = ()
    zoned: Collection[str] = ()


class Column:
    """Remembers what earlier blocks have settled, and looks ahead when one block cannot tell."""

    def __init__(
        self, name: str, table: OpenTable, options: ReadOptions, uses: Uses, notes: list[str]
    ) -> None:
        self.name, self.table, self.uses, self.notes = name, table, uses, notes
        self.is_category = name in uses.categories or name in uses.labels
        self.label = f"Column {show(name)}"
        self.missing = {word.strip().casefold() for word in options.missing}
        self.given = {"number": options.decimal, "date": options.date_order}
        self.kind = "text" if name in uses.labels else ""
        self.conventions: tuple[str, ...] = ()
        self.coding: str | None = None
        self.seen_numbers = self.seen_zones = False

    def convert(self, block: FileBlock) -> pd.Series:
        values, index = self._convert(block), pd.Index(block.rows)
        if isinstance(values, pd.Series):
            return self._as_stored(widened(values.set_axis(index)))
        if values.dtype.kind == "f":
            values = self._finish_numbers(values, block.rows)
        # Left to infer, pandas would give a chunk without values another type.
        column = pd.Series(values, index, dtype=values.dtype)
        zoned = self.seen_zones and self.name in self.uses.zoned
        return column.dt.tz_localize("UTC") if zoned else column

    def _as_stored(self, column: pd.Series) -> pd.Series:
        """Trust a stored type. Only the user's own words mark a value as missing."""
        if column.dtype.kind == "f":
            self.seen_numbers = True
            return pd.Series(self._finish_numbers(column.to_numpy(), column.index), column.index)
        if not self.missing or column.dtype.kind in "Mm":
            return column
        marked = column.astype(str).str.strip().str.casefold().isin(self.missing)
        return (column.convert_dtypes() if column.dtype.kind in "iu" else column).mask(marked)

    def _cells(self, block: FileBlock) -> Any:
        cells = block.cells(self.name)
        # Stored text is read like any other only where text could not be fitted.
        stored = isinstance(cells, pd.Series) and self.name in self.uses.quantities
        if stored and pd.api.types.infer_dtype(cells.astype(object)) == "string":
            return cells.astype(object).where(cells.notna(), "").to_numpy()
        return cells

    def _convert(self, block: FileBlock) -> Any:
        if self.kind == "number" and (numbers := self._plain_numbers(block)) is not None:
            return numbers
        if isinstance(cells := self._cells(block), pd.Series):
            return cells
        if self.kind == "date" and not self.missing and (dates := iso_dates(cells)) is not None:
            return dates
        values = Distinct(cells, block.rows, self.missing)
        if not self.kind:
            self.kind = self._find_kind(values)
            given = self.given.get(self.kind)
            self.conventions = (given,) if given else _CONVENTIONS.get(self.kind, ())
        if self.kind != "text":
            return self._read(values)[values.codes]
        if not self.is_category and (numeric := self._readable("number", values)).any():
            raise InputError(
                f"{self.label} holds words, and also the number {values.first(numeric)}; correct "
                f"it, or write C({self.name}) if these are categories."
            )
        return values.levels()

    def _plain_numbers(self, block: FileBlock) -> np.ndarray | None:
        settled = len(self.conventions) == 1
        return block.numbers(self.name, self.conventions[0] if settled else None)

    def _whole_column(self) -> Iterator[Distinct]:
        for block in self.table.blocks():
            yield Distinct(self._cells(block), block.rows, self.missing)

    def _readings(self, kind: str, values: Distinct, keys: tuple[str, ...]) -> dict:
        return {key: values.read(kind, key, key == self.given[kind]) for key in keys}

    def _readable(self, kind: str, values: Distinct) -> np.ndarray:
        readings = self._readings(kind, values, _CONVENTIONS[kind]).values()
        return np.any([pd.notna(reading) for reading in readings], axis=0)

    def _holds_labels(self) -> bool:
        """Whether a category has words, or numbers that would merge or change as floats."""
        spellings: dict[tuple[str, float], str] = {}
        for part in self._whole_column():
            if (part.is_level & ~self._readable("number", part)).any():
                return True
            for mark, numbers in self._readings("number", part, _CONVENTIONS["number"]).items():
                for text, number in zip(part.texts, numbers.tolist(), strict=True):
                    if np.isnan(number):
                        continue
                    merges = spellings.setdefault((mark, number), text) != text
                    if merges or abs(number) >= EXACT_INTEGERS:
                        return True
        return False

    def _find_kind(self, values: Distinct) -> str:
        if self.is_category:
            return "text" if self._holds_labels() else "number"
        if not values.present.any():
            values = next((part for part in self._whole_column() if part.present.any()), values)
        if not values.present.any():
            self.notes.append(f"{self.label} has no values.")
            return "number"
        total = values.count(values.present)
        for kind in _CONVENTIONS:
            if 2 * values.count(self._readable(kind, values)) >= total:
                return kind
        figures = np.array([is_figure(text) or begins_with_month(text) for text in values.texts])
        figures &= values.present & ~self._readable("number", values)
        if 2 * values.count(figures) > total:
            raise InputError(
                f"{self.label} has {values.first(figures)}, which is neither a number nor a date; "
                f"remove any unit, write dates as 2024-01-31, or write C({self.name}) if these "
                "are categories."
            )
        return "text"

    def _read(self, values: Distinct) -> np.ndarray:
        readings = best_readings(self._readings(self.kind, values, self.conventions), values)
        reading = next(iter(readings.values()))
        if (wrong := values.present & pd.isna(reading)).any():
            raise self._unreadable(values, wrong, next(iter(readings)))
        if (differs := disagreement(readings)).any():
            readings = self._choose_convention(readings, values, differs)
        self.conventions = tuple(readings)
        if self.kind == "date":
            self._note_dates(values)
        return next(iter(readings.values()))

    def _choose_convention(self, readings: dict, values: Distinct, differs: np.ndarray) -> dict:
        """Choose between conventions that all read this block, and give different values."""
        mark = "," if "," in to_ascii(values.texts[np.argmax(differs)]) else "."
        presumed = self.table.presumed_marks.get(mark) if self.kind == "number" else None
        if not presumed == mark == ".":
            keys = tuple(readings)
            for part in self._whole_column():
                keys = tuple(best_readings(self._readings(self.kind, part, keys), part))
                if not disagreement(left := {key: readings[key] for key in keys}).any():
                    return left
            if presumed:
                self.notes.append(
                    f"{self.label} has {values.first(differs)}, which was read with the decimal "
                    f"mark {presumed!r} of the other columns; --decimal names another."
                )
        if presumed:
            return {presumed: readings[presumed]}
        at = np.argmax(differs)
        choices = " or ".join(
            f"{_FLAGS[self.kind]} {key} for {str(reading[at]).partition('T')[0].removesuffix('.0')}"
            for key, reading in readings.items()
        )
        cause = (
            f"{mark!r} could mark decimals or thousands"
            if self.kind == "number"
            else "no row shows the order of day and month"
        )
        raise InputError(
            f"{self.label} has {values.first(differs)}, which is ambiguous: {cause}; "
            f"give {choices}."
        )

    def _unreadable(self, values: Distinct, wrong: np.ndarray, convention: str) -> InputError:
        flag = _FLAGS[self.kind]
        if (other := wrong & self._readable(self.kind, values)).any():
            cause = flag if self.given[self.kind] else "other rows"
            what = "decimal mark" if self.kind == "number" else "date order"
            return InputError(
                f"{self.label} has {values.first(other)}, which contradicts the {what} "
                f"{convention!r} of {cause}; write the column in one way, or give the right {flag}."
            )
        kind = "finite number" if self.kind == "number" else "date"
        return InputError(
            f"{self.label} has {values.first(wrong)}, which is not a {kind}; correct it, give "
            f"--missing {show(values.texts[np.argmax(wrong)])} if it marks a missing value, or "
            f"write C({self.name}) if these are categories."
        )

    def _note_dates(self, values: Distinct) -> None:
        texts = [text for text, kept in zip(values.texts, values.present, strict=True) if kept]
        if any(not re.search(r"\d{4}", text) for text in texts):
            self.notes.append(f"{self.label} has two-digit years, read as 1969 to 2068.")
        self.seen_zones |= any(
            re.search(r"(?i):\d\d.*([-+]\d\d|z$|utc|gmt)", text) for text in texts
        )
        if any(re.search(r":\d\d.*[-+]\d\d", text) for text in texts):
            self.notes.append(f"{self.label} has time zones, and was converted to UTC.")

    def _finish_numbers(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        # --missing -999 also covers -999.0.
        codes = [parse_number(word, self.given["number"] or ".") for word in self.missing]
        codes += [float(word) for word in self.missing & {"inf", "-inf"}]
        values = np.where(np.isin(values, codes), np.nan, values)
        if not self.seen_numbers and not self.is_category:
            self.seen_numbers = True
            self.coding = coding_of_dates(self.name, values)
            if self.coding:
                self.notes.append(
                    f"{self.label} was read as dates, written as {self.coding}; rename the column "
                    "to keep the numbers."
                )
        result = decode_dates(values, self.coding, self.table.epoch) if self.coding else values
        wrong = np.isinf(values) | (np.isnan(result) & ~np.isnan(values))
        if wrong.any():
            at = np.argmax(wrong)
            raise InputError(
                f"{self.label} has {show(values[at])} in row {rows[at]}, which is not a "
                f"{'date' if self.coding else 'finite number'}; correct it, or name it with "
                "--missing."
            )
        return result
