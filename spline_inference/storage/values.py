"""Values as strict JSON. What JSON lacks is written as an object with a "$" tag."""

import datetime
import decimal
import math
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from ..core.checks import show
from ..core.errors import NotApplicableError
from .arrays import read_array, write_array
from .later_releases import known_kind

__all__ = ["read_array", "read_value", "write_array", "write_value"]


def _zone_name(text: str) -> str | None:
    """Return the name in the text of a time zone, or None if it has none, as a fixed offset."""
    name = re.sub(r"^tzfile\('(.*zoneinfo/)?(.*)'\)$", r"\2", text)
    # A name in any other form could be a path, which the time-zone library would open.
    named = re.fullmatch(r"[\w+-]+(/[\w+-]+){0,2}", name) and not name.startswith("dateutil")
    return name if named else None


def _write_date(moment: pd.Timestamp) -> dict[str, Any]:
    zone = moment.tz and _zone_name(str(moment.tz))
    try:
        zone = zone and zoneinfo.ZoneInfo(zone).key
    except zoneinfo.ZoneInfoNotFoundError:
        zone = None
    if moment.tz and not zone and moment.tz.utcoffset(None) is None:
        raise NotApplicableError(
            f"The time zone {moment.tz} has no name that a file can hold; convert the dates to a "
            "named zone, or pickle the fit."
        )
    return {"$": "date", "value": moment.isoformat(), "zone": zone}


def write_value(value: Any) -> Any:
    match value:
        case _ if value is pd.NaT:
            return {"$": "float", "value": "nan"}
        case datetime.datetime() | np.datetime64():
            return _write_date(pd.Timestamp(value))
        case datetime.date():
            return {"$": "day", "value": value.isoformat()}
        case datetime.timedelta() | np.timedelta64():
            return {"$": "duration", "value": str(pd.Timedelta(value))}
        case np.generic():
            return write_value(value.item())
        case float() if not math.isfinite(value):
            return {"$": "float", "value": repr(value)}
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray() if value.dtype.kind == "f":
            return write_array(value)
        case np.ndarray() if value.dtype.kind in "iubU":
            return {"$": "ndarray", "value": value.tolist()}
        case pd.Period():
            return {"$": "period", "value": [value.ordinal, value.freqstr]}
        case decimal.Decimal() | datetime.time():
            return {"$": type(value).__name__.lower(), "value": str(value)}
        case bytes():
            return {"$": "bytes", "value": value.hex()}
        case list() | range() | np.ndarray():
            return [write_value(item) for item in value]
        case tuple():
            return {"$": "tuple", "value": write_value(list(value))}
        case pd.Interval():
            return {"$": "interval", "value": write_value([value.left, value.right, value.closed])}
        case dict():
            return {"$": "dict", "value": [write_value([*pair]) for pair in value.items()]}
    raise NotApplicableError(
        f"The fit holds {show(value)}, which a saved fit cannot; use numbers, text or dates there, "
        "or pickle the fit."
    )


def read_value(record: Any) -> Any:
    if isinstance(record, list):
        return [read_value(item) for item in record]
    if not isinstance(record, dict):
        return record
    if record["$"] == "array":
        return read_array(record)
    if record["$"] == "date":
        value = read_value(record["value"])
        zone = record["zone"] and _zone_name(record["zone"])
        return pd.Timestamp(value).tz_convert(zone) if zone else pd.Timestamp(value)
    readers: dict[str, Any] = {
        "float": float,
        "day": datetime.date.fromisoformat,
        "duration": pd.Timedelta,
        "period": lambda pair: pd.Period(ordinal=pair[0], freq=pair[1]),
        "time": datetime.time.fromisoformat,
        "decimal": decimal.Decimal,
        "bytes": bytes.fromhex,
        "ndarray": np.array,
        "tuple": tuple,
        "dict": dict,
        "interval": lambda ends: pd.Interval(*ends),
    }
    tag = known_kind(record["$"], readers, "type of value")
    return readers[tag](read_value(record["value"]))
