"""Values as strict JSON. What JSON lacks is written as an object with a "$" tag."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from ..core.checks import show
from ..core.errors import NotApplicableError
from ..core.types import Array


def write_array(values: Any) -> dict[str, Any]:
    array = np.asarray(values, dtype=float)
    flat = array.ravel().tolist()
    if not np.isfinite(array).all():
        flat = [value if math.isfinite(value) else repr(value) for value in flat]
    return {"$": "array", "shape": list(array.shape), "values": flat}


def read_array(record: dict[str, Any], *shape: int | None) -> Array:
    """Return an array, checking its shape against any lengths given."""
    array = np.array(record["values"], dtype=float).reshape(record["shape"])
    if shape and not all(
        want in (None, found) for want, found in zip(shape, array.shape, strict=True)
    ):
        raise ValueError(f"an array has shape {array.shape}, not {shape}")
    return array


def write_value(value: Any) -> Any:
    match value:
        case _ if value is pd.NaT:
            return {"$": "float", "value": "nan"}
        case datetime.datetime() | np.datetime64():
            moment = pd.Timestamp(value)
            return {"$": "date", "value": moment.isoformat(), "zone": moment.tz and str(moment.tz)}
        case datetime.date():
            return {"$": "day", "value": value.isoformat()}
        case datetime.timedelta() | np.timedelta64():
            return {"$": "duration", "value": pd.Timedelta(value).isoformat()}
        case np.generic():
            return write_value(value.item())
        case float() if not math.isfinite(value):
            return {"$": "float", "value": repr(value)}
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray() if value.dtype.kind == "f":
            return write_array(value)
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
    value = read_value(record["value"])
    if record["$"] == "date":
        zone = record["zone"]
        # A name in any other form could be a path, which the time-zone library would open.
        named = zone and zone.replace("/", "").replace("_", "").isalpha() and "dateutil" not in zone
        return pd.Timestamp(value).tz_convert(zone) if named else pd.Timestamp(value)
    readers: dict[str, Any] = {
        "float": float,
        "day": datetime.date.fromisoformat,
        "duration": pd.Timedelta,
        "tuple": tuple,
        "dict": dict,
        "interval": lambda ends: pd.Interval(*ends),
    }
    return readers[record["$"]](value)
