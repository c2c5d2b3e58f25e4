"""Numbers, dates and durations as floats, and the way back."""

import datetime
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .checks import show
from .errors import InputError
from .frames import EXACT_INTEGERS, as_pandas
from .types import Array

_DAY = pd.Timedelta(days=1).as_unit("s")
_KIND_OF_OBJECTS = dict.fromkeys(["datetime", "datetime64", "date", "period"], "date")
_KIND_OF_OBJECTS |= dict.fromkeys(["timedelta", "timedelta64"], "duration")


def as_vector(values: Any, name: str) -> Any:
    """Return a one-dimensional array, or a pandas object that keeps its own dtype."""
    values = as_pandas(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.arrays.NumpyExtensionArray):
        values = values.to_numpy()
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return values
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(as_vector(values.data, name)).mask(np.ma.getmaskarray(values).ravel())
    try:
        array = np.atleast_1d(values)
    except ValueError:
        raise InputError(f"{name} is ragged, {show(values)}; give one value a row.") from None
    if array.dtype.kind in "US":
        # One word in a list turns its numbers into text too, and would hide which it was.
        array = np.atleast_1d(np.asarray(values, dtype=object))
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        raise InputError(f"{name} has shape {array.shape}; give a single column of values.")
    return array


def kind_of(vector: Any) -> str:
    """Return "number", "date" or "duration"; text counts as a faulty number."""
    if isinstance(vector.dtype, pd.CategoricalDtype):
        return kind_of(vector.dtype.categories)
    if vector.dtype.kind == "O":
        return _KIND_OF_OBJECTS.get(pd.api.types.infer_dtype(vector, skipna=True), "number")
    return {"M": "date", "m": "duration"}.get(vector.dtype.kind, "number")


def as_numbers(values: Any, name: str) -> Array:
    """Return floats with NaN for what is missing. The result may share the input's memory."""
    vector = as_vector(values, name)
    if vector.dtype.kind in "fiub":
        if vector.dtype.kind in "iu" and np.any(pd.notna(vector)):
            _check_precision(int(vector.min()), int(vector.max()), name)
        if isinstance(vector.dtype, np.dtype):
            return np.asarray(vector, dtype=float)
        return np.asarray(vector.to_numpy(dtype=float, na_value=np.nan))
    if vector.dtype.kind == "c":
        raise InputError(f"{name} holds complex numbers; give the real part.")
    if kind_of(vector) != "number":
        raise InputError(f"{name} holds {kind_of(vector)}s; give numbers.")
    objects = pd.Series(np.asarray(vector, dtype=object), dtype=object)
    numeric = objects.map(_is_number).to_numpy(bool)
    wrong = np.flatnonzero(~numeric & objects.notna().to_numpy())
    if wrong.size:
        # A stray word is more telling than a number that was stored as text.
        words = pd.to_numeric(objects.iloc[wrong].map(str), errors="coerce").isna().to_numpy()
        first = wrong[np.argmax(words)]
        raise InputError(
            f"{name} holds text or other non-numbers, such as {show(objects.iloc[first])} at "
            f"position {first}; convert it with pandas.to_numeric or pandas.to_datetime."
        )
    return np.asarray(objects.where(numeric, np.nan), dtype=float)


def _check_precision(least: int, greatest: int, name: str) -> None:
    size = max(-least, greatest)
    if size > EXACT_INTEGERS and 0 < greatest - least < size * 1e-7:
        raise InputError(
            f"{name} holds integers near {size}, whose differences a float would lose; subtract "
            "an origin, or convert them to dates."
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number | np.bool_) and not isinstance(value, complex)


def _uncoded(vector: Any) -> Any:
    return np.asarray(vector, object) if isinstance(vector.dtype, pd.CategoricalDtype) else vector


def _as_dates(vector: Any) -> pd.DatetimeIndex:
    vector = _uncoded(vector)
    if pd.api.types.infer_dtype(vector, skipna=True) == "period":
        return pd.PeriodIndex(vector).to_timestamp()
    return pd.DatetimeIndex(pd.to_datetime(vector))


@dataclass(frozen=True)
class Axis:
    """How one variable maps to floats. Dates and durations are counted in days."""

    kind: str = "number"
    origin: pd.Timestamp | None = None

    @classmethod
    def of(cls, values: Any, name: str) -> "Axis":
        """Return the axis for these values; dates are counted from the earliest."""
        vector = as_vector(values, name)
        kind = kind_of(vector)
        if kind != "date":
            return cls(kind)
        try:
            earliest = _as_dates(vector).min()
        except ValueError as error:
            raise InputError(f"{name} mixes time zones ({error}); convert it to one.") from None
        return cls(kind, pd.Timestamp(0) if pd.isna(earliest) else earliest)

    def to_floats(self, values: Any, name: str) -> Array:
        if self.kind == "number":
            return as_numbers(values, name)
        vector = as_vector(values, name)
        if pd.isna(vector).all():
            return np.full(len(vector), np.nan)
        is_text = pd.api.types.infer_dtype(vector, skipna=True) == "string"
        try:
            if kind_of(vector) != self.kind and not is_text:
                raise TypeError(f"they are {kind_of(vector)}s")
            if self.origin is None:
                return np.asarray(pd.to_timedelta(_uncoded(vector)) / _DAY, dtype=float)
            dates = _as_dates(vector)
            if dates.tz is None and self.origin.tz is not None:
                dates = dates.tz_localize(self.origin.tz)
            return np.asarray((dates - self.origin) / _DAY, dtype=float)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"{name} cannot be read as {self.kind}s ({str(error).splitlines()[0]}), starting "
                f"with {show(np.asarray(vector)[0])}; give {self.kind}s like the fitted ones."
            ) from None

    def restore(self, floats: Any) -> Any:
        """Return floats as an array of the user's kind of value."""
        floats = np.array(floats, dtype=float)
        if self.kind == "number":
            return floats
        # Round to a tick that a float can still resolve, so that whole dates come back whole.
        most_days = np.abs(floats[np.isfinite(floats)]).max(initial=0)
        if most_days < 10:
            unit, ticks_per_second = "ns", 1e9
        elif most_days < 1e4:
            unit, ticks_per_second = "us", 1e6
        else:
            unit, ticks_per_second = "ms", 1e3
        spans = pd.TimedeltaIndex(
            np.round(floats * 86_400 * ticks_per_second).astype(f"m8[{unit}]")
        )
        return spans if self.origin is None else self.origin + spans

    def labels(self, floats: Any, digits: int = 6) -> list[str]:
        """Return short texts, with as many digits as it takes to tell the values apart."""
        floats = np.asarray(floats, dtype=float)
        distinct = np.unique(floats).size
        if self.origin is None:
            suffix = "d" if self.kind == "duration" else ""
            # An offset such as a year must not use up the digits.
            span = np.ptp(floats) if distinct > 1 else 0
            extra = int(np.log10(np.abs(floats).max() / span)) if span > 0 else 0
            for count in range(min(digits + max(extra, 0), 17), 18):
                texts = [f"{value + 0.0:.{count}g}{suffix}" for value in floats.tolist()]
                if len(set(texts)) == distinct:
                    break
            return texts
        dates = self.restore(floats)
        whole_days = (dates.time == datetime.time()).all() or np.ptp(floats) > 30
        patterns = ["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f"]
        for pattern in patterns[0 if whole_days else 1 :]:
            texts = list(dates.strftime(pattern))
            if len(set(texts)) == distinct:
                break
        return texts
