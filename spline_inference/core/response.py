"""The response of a model with a family, and the columns that go with it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .axis import as_numbers, as_vector
from .checks import Faults, listing, show
from .errors import InputError
from .frames import as_pandas
from .limits import RESPONSE_SIZES
from .types import Array

_REMEDIES = {
    "exposure": "its logarithm is the offset, so give positive values, and drop rows with none",
    "freq_weights": "they count rows, so give whole numbers from 0, or use var_weights",
}


def _is_pair(values: Any) -> bool:
    rows = isinstance(values, list | tuple) and values and np.shape(values[0]) == (2,)
    return bool(rows) or getattr(values, "shape", ())[1:] == (2,)


def outcomes(values: Any) -> list[Any] | None:
    """Return the levels of a response that is text or categories. The last is a success."""
    if _is_pair(values := as_pandas(values)):
        return None
    vector = as_vector(values, "The response")
    if isinstance(vector.dtype, pd.CategoricalDtype):
        levels = pd.Categorical(vector)
        if levels.categories.size > 2:
            levels = levels.remove_unused_categories()
        return list(levels.categories)
    text = pd.api.types.infer_dtype(vector, skipna=True) == "string"
    return list(pd.Categorical(vector).categories) if text else None


def success_note(values: Any, name: str) -> tuple[str, ...]:
    levels = outcomes(values)
    if levels is None:
        return ()
    return (f"{name} counts as 1 where it is {show(levels[-1])}, and else as 0.",)


def read_response(
    values: Any, name: str, extras: Mapping[str, Any] | None
) -> tuple[Array, Mapping[str, Any] | None]:
    """Return y, and the extras with any trials. Without extras, y must be one column of numbers."""
    if extras is not None and _is_pair(values := as_pandas(values)):
        successes, failures = (
            as_numbers(counts, name) for _, counts in pd.DataFrame(values).items()
        )
        if (least := np.nanmin([successes, failures], initial=0)) < 0:
            raise InputError(
                f"{name} has the count {show(least)}; its two columns are the successes and the "
                "failures, so give 0 or more in each."
            )
        trials = successes + failures
        return successes / np.where(trials == 0, 1, trials), {**extras, "trials": trials}
    if extras is None or (levels := outcomes(values)) is None:
        return as_numbers(values, name), extras
    if len(levels) != 2:
        raise InputError(
            f"{name} has the categories {listing(map(show, levels))}; give numbers, or exactly two "
            "categories, or say which one is a success, as in I(y == 'yes')."
        )
    column = pd.Series(as_vector(values, name))
    return np.where(column.isna(), np.nan, column.isin(levels[1:])), extras


def check_extras(extras: Mapping[str, Any], rows: int, faults: Faults) -> dict[str, Array]:
    """Return each as floats. One number stands for every row."""
    found = {}
    for name, given in extras.items():
        with faults.gathering():
            copies = rows if np.isscalar(given) else 1
            values = np.repeat(as_numbers(given, name), copies)
            found[name] = values
            wrong = np.flatnonzero(values <= 0 if name == "exposure" else values < 0)
            if name == "freq_weights" and not wrong.size:
                wrong = np.flatnonzero(values % 1 > 0)
            if name in _REMEDIES and wrong.size:
                faults.add(
                    f"{name} is {show(values[wrong[0]])} at position {wrong[0]}; {_REMEDIES[name]}."
                )
    return found


def check_size(name: str, size: float, limits: tuple[float, float] = RESPONSE_SIZES) -> None:
    """Refuse a response whose squares would overflow or vanish. One of zeros alone is in order."""
    if size and not limits[0] <= size <= limits[1]:
        raise InputError(
            f"{name} has values of about {size:.0e}, with any weights, and the arithmetic holds "
            f"from {limits[0]:g} to {limits[1]:g}; change its units."
        )


def total_offset(extras: Mapping[str, Array]) -> Any:
    return extras.get("offset", 0.0) + np.log(extras.get("exposure", 1.0))


def with_extras(weights: Any, extras: Mapping[str, Array]) -> tuple[Any, dict[str, Array]]:
    """Return the weights times the trials and frequencies, and the extras with one offset."""
    kept = {name: values for name, values in extras.items() if name not in ("offset", "exposure")}
    for factor in (kept[name] for name in ("trials", "freq_weights") if name in kept):
        weights = factor if weights is None else weights * factor
    if "offset" in extras or "exposure" in extras:
        kept["offset"] = total_offset(extras)
    return weights, kept
