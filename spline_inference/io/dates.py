"""Dates as people write them, in any order of day, month and year."""

import datetime
import re

import numpy as np
import pandas as pd

from .cells import Cell
from .numbers import to_ascii

DATE_TYPE = "datetime64[us]"
ORDERS = ("dmy", "mdy", "ymd")

# Not from the calendar module, whose names follow the locale.
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_NAMES.split(), 1)
    for length in (3, 4, None)
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)?"
    r" ?(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?$"
)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_YEAR_AND_MONTH = re.compile(r"([12]\d{3})[-/](\d\d)|(\d\d)[-/]([12]\d{3})")
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?Z?)?", re.ASCII)
_ZEROS = str.maketrans("123456789", "0" * 9)


def _year(text: str) -> int:
    if len(text) not in (2, 4):
        raise ValueError(text)
    year = int(text)
    if len(text) == 4:
        return year
    return year + (1900 if year >= 69 else 2000)  # This is strptime's rule for two digits.


def _day(text: str, order: str, chosen: bool) -> datetime.datetime:
    if match := _NUMERIC.fullmatch(text):
        if len(match[1]) == 4:
            order = "ymd"
        elif order == "ymd" and match[2] != "-" and not chosen:
            raise ValueError(text)  # Otherwise nearly every date like 31/01/24 is ambiguous.
        parts = dict(zip(order, match.group(1, 3, 4), strict=True))
        return datetime.datetime(_year(parts["y"]), int(parts["m"]), int(parts["d"]))
    if match := _YEAR_AND_MONTH.fullmatch(text):
        return datetime.datetime(int(match[1] or match[4]), int(match[2] or match[3]), 1)
    words = re.findall(r"\d+|[^-\d\s,./]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    (month,) = (_MONTHS.get(word, 0) for word in words if not word.isdigit())
    figures = [word for word in words if word.isdigit()]
    if len(figures) == 1 and len(figures[0]) == 4:
        figures.append("1")
    day, year = figures
    if len(day) == 4 or (chosen and order == "ymd" and len(year) != 4):
        day, year = year, day
    return datetime.datetime(_year(year), month, int(day))


def parse_date(cell: Cell, order: str, chosen: bool = False) -> datetime.datetime | None:
    """Return the moment that a cell spells, or None. `chosen` says that the user gave the order."""
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text = _WEEKDAY.sub("", to_ascii(cell).lower())
    time = _TIME.search(text)
    try:
        if time is None:
            return _day(text, order, chosen)
        hour, minute, second, fraction, half, sign, zone_hours, zone_minutes = time.groups("")
        if half and int(hour) > 12:
            return None
        hours = int(hour)
        if half:
            hours = hours % 12 + (12 if half == "pm" else 0)
        moment = _day(text[: time.start()], order, chosen).replace(
            hour=hours,
            minute=int(minute),
            second=int(second or 0),
            microsecond=int(fraction[:6].ljust(6, "0")),
        )
        offset = datetime.timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
        return moment + offset if sign == "-" else moment - offset
    except (ValueError, OverflowError):
        return None


def begins_with_month(text: str) -> bool:
    """Return whether text is like Jan-24, which could hold a day or a year."""
    match = re.fullmatch(r"([a-z]+)[-/. ]+\d.*", text.lower())
    return match is not None and match[1] in _MONTHS


def iso_dates(cells: np.ndarray) -> np.ndarray | None:
    """Convert a whole column at once, if every cell is empty or in the standard form."""
    try:
        shapes = set("\n".join(cells).translate(_ZEROS).split("\n"))
        if not all(map(_ISO.fullmatch, shapes)):
            return None
        moments = pd.to_datetime(cells, format="ISO8601", utc=True)
        return np.asarray(moments.tz_localize(None), dtype=DATE_TYPE)
    except (TypeError, ValueError):
        return None


def coding_of_dates(name: str, values: np.ndarray) -> str | None:
    """Return how a column of numbers that is called a date holds dates, if it does."""
    words = set(re.findall("[a-z]+", name.lower()))
    present = values[~np.isnan(values)]
    if not (present.size and words & {"date", "datetime"}) or words & {"julian", "mjd"}:
        return None
    for coding in ("yyyymmdd", "spreadsheet day numbers"):
        if not np.isnat(decode_dates(present, coding, "1899-12-30")).any():
            # A narrow range, 1954 to 2064, keeps years and counts of days as numbers.
            return coding if coding == "yyyymmdd" or 2e4 < np.median(present) < 6e4 else None
    return None


def decode_dates(values: np.ndarray, coding: str, epoch: str) -> np.ndarray:
    """Turn numbers into dates, with NaT for those that cannot be."""
    if coding == "yyyymmdd":
        valid = (values > 17e6) & (values < 22e6) & (values == np.floor(values))
        texts = np.where(valid, values, 0).astype(np.int64).astype(str)
        return np.asarray(pd.to_datetime(texts, format="%Y%m%d", errors="coerce"), dtype=DATE_TYPE)
    valid = (values > 60) & (values < 1e5)
    elapsed = np.round(np.where(valid, values, 0) * 864e5).astype("timedelta64[ms]")
    moments = (np.datetime64(epoch) + elapsed).astype(DATE_TYPE)
    moments[~valid] = np.datetime64("NaT")
    return moments
