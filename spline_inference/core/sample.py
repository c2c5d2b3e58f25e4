"""The rows that a model is fitted to, checked and turned into floats."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .axis import Axis, as_numbers
from .checks import Faults, listing, show
from .errors import RowsUnavailableError
from .frames import as_pandas, index_of
from .progress import report
from .response import check_extras, check_size, read_response, with_extras
from .types import Array, BoolArray

# Rows handled at a time, so that temporaries stay small beside the data.
BLOCK_ROWS = 1 << 16
# Smaller inputs are copied, so a later change to the user's array cannot reach the fit.
_COPIED_ROWS = 500_000


class RowSource(Protocol):
    """Rows that can be passed over, in memory or not."""

    def blocks(self, size: int = BLOCK_ROWS) -> Iterator["Sample"]:
        """Yield the rows in order, at most `size` at a time."""

    def whole(self) -> "Sample":
        """Return all the rows at once."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Complete rows of positive weight.

    `inputs` holds each explanatory variable by name, and `used` marks these rows among
    those that the user gave (None if all are used). With a family, `extras` may hold the
    "offset", and the "trials" and "freq_weights" that are factors of the weights.
    """

    endog: Array
    inputs: Mapping[str, Array]
    weights: Array | None = None
    index: pd.Index | None = None
    used: BoolArray | None = None
    extras: Mapping[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.endog)

    @property
    def x(self) -> Array:
        """The only explanatory variable."""
        (values,) = self.inputs.values()
        return values

    @property
    def full_weights(self) -> Array:
        return np.ones(len(self)) if self.weights is None else self.weights

    @property
    def offset(self) -> Any:
        return self.extras.get("offset", 0.0)

    @property
    def frequencies(self) -> Any:
        """How many observations each row stands for."""
        return self.extras.get("freq_weights", 1.0)

    @property
    def variance_weights(self) -> Array:
        """The weight of each of those observations."""
        return np.asarray(self.full_weights / self.frequencies)

    def take(self, rows: Any) -> "Sample":
        return Sample(
            self.endog[rows],
            {name: values[rows] for name, values in self.inputs.items()},
            None if self.weights is None else self.weights[rows],
            None if self.index is None else self.index[rows],
            extras={name: values[rows] for name, values in self.extras.items()},
        )

    def blocks(self, size: int = BLOCK_ROWS) -> Iterator["Sample"]:
        for start in range(0, len(self), size):
            report()
            yield self.take(slice(start, start + size))

    def whole(self) -> "Sample":
        return self


def missing_key(key: str) -> str:
    """Return the key of the indicator that is 1 where an input was missing and filled in."""
    return f"missing({key})"


def observed(inputs: Mapping[str, Array], keys: Iterable[str]) -> Any:
    """Return 1 for each row that has all of some inputs, and 0 for the others."""
    flags = (inputs[missing_key(key)] for key in keys if missing_key(key) in inputs)
    return math.prod((1 - flag for flag in flags), start=1.0)


def name_of(values: Any, default: str) -> str:
    is_table = len(getattr(values, "shape", ())) == 2
    if is_table and isinstance(table := as_pandas(values), pd.DataFrame):
        return str(table.columns[0]) if table.shape[1] == 1 else default
    name = getattr(values, "name", None)
    return default if name is None or name == "" else str(name)


def read_arrays(
    endog: Any,
    exog: Any,
    weights: Any,
    missing: str,
    faults: Faults,
    axis: Axis | None = None,
    extras: Mapping[str, Any] | None = None,
) -> tuple[Sample | None, Axis | None, Array | None]:
    """Check y, x and the weights.

    Returns the sample, the axis of x and the usable x. Each is None where a fault rules it
    out; x survives faults in the others, so that the knots can still be checked. Only a model
    with a family has `extras`.
    """
    name = name_of(exog, "x")
    y = x = None
    with faults.gathering():
        y, extras = read_response(endog, name_of(endog, "y"), extras)
    with faults.gathering():
        axis = axis or Axis.of(exog, name)
        x = axis.to_floats(exog, name)
    given = endog, exog, weights, *(extras or {}).values()
    indexes = [index for index in map(index_of, given) if index is not None]
    index = indexes[0] if indexes else None
    if any(len(other) == len(indexes[0]) and not other.equals(index) for other in indexes):
        faults.add(
            "The pandas indexes of y, x and the weights differ, so it is unclear which rows "
            "belong together; align them, or pass .to_numpy() to match by position."
        )
    sample = screen(name_of(endog, "y"), y, {name: x}, weights, index, missing, faults, extras)
    if sample is not None:
        return sample, axis, sample.x
    return None, axis, None if x is None else x[np.isfinite(x)]


def screen(
    endog_name: str,
    endog: Array | None,
    inputs: Mapping[str, Any],
    weights: Any,
    index: pd.Index | None,
    missing: str,
    faults: Faults,
    extras: Mapping[str, Any] | None = None,
) -> Sample | None:
    """Return the usable rows, or None after recording faults. A None column has failed already."""
    before = len(faults.found)
    faults.choice("missing", missing, ("raise", "drop", "none"))
    named = [(endog_name, endog), *inputs.items()]
    extras = check_extras(extras or {}, 0 if endog is None else len(endog), faults)
    named += extras.items()
    if weights is not None:
        with faults.gathering():
            single = np.isscalar(weights)
            weights = as_numbers(weights, "weights")
            if single and endog is not None:
                weights = np.repeat(weights, len(endog))
            named.append(("weights", weights))
            negative = weights < 0
            if negative.any():
                faults.add(
                    f"weights has negative values, such as {show(weights[negative][0])}, "
                    f"{where(negative, index)}; give weights of 0 or more."
                )
    columns = [(name, values) for name, values in named if values is not None]
    if len({len(values) for _, values in columns}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns)
        faults.add(f"The lengths differ: {lengths}; give each one value a row.")
    # A row of weight zero does not count, whatever else it holds.
    zero_weight = None
    if weights is not None and named[-1][0] == "weights":
        zero_weight = columns[-1][1] == 0
    absent = [
        _absent(name, values, zero_weight, index, missing, faults) for name, values in columns
    ]
    if len(faults.found) > before or endog is None or any(v is None for v in inputs.values()):
        return None

    unused = [mask for mask in absent if mask is not None]
    weights, extras = with_extras(weights, extras)
    if weights is not None and not weights.all():
        unused.append(weights == 0)
    sample = Sample(endog, inputs, weights, index, extras=extras)
    if unused:
        used = ~np.logical_or.reduce(unused)
        sample = replace(sample.take(used), used=used)
    largest = max(sample.endog.max(initial=0), -sample.endog.min(initial=0))
    heaviest = 1.0 if sample.weights is None else sample.weights.max(initial=1)
    with faults.gathering():
        # One chunk may be tiny among others that are not, so only the fit can refuse that.
        check_size(endog_name, max(float(largest) * float(heaviest) ** 0.5, 1))
    if len(faults.found) > before:
        return None
    if unused or len(sample) > _COPIED_ROWS:
        return sample
    copies = {name: values.copy() for name, values in inputs.items()}
    weights = None if weights is None else weights.copy()
    return replace(sample, endog=endog.copy(), inputs=copies, weights=weights)


def _absent(
    name: str, values: Array, zero_weight: Any, index: pd.Index | None, missing: str, faults: Faults
) -> BoolArray | None:
    if np.isfinite(values).all():
        return None
    table = values.reshape(len(values), -1)
    infinite, absent = np.isinf(table).any(axis=1), np.isnan(table).any(axis=1)
    if zero_weight is not None and len(zero_weight) == len(values):
        infinite, absent = infinite & ~zero_weight, absent & ~zero_weight
    if infinite.any():
        faults.add(f"{name} is infinite {where(infinite, index)}; correct or remove those rows.")
    if absent.any() and missing != "drop":
        faults.add(
            f"{name} is missing (NaN) {where(absent, index)}; fill those rows, or pass "
            'missing="drop" to leave them out.'
        )
    return np.asarray(absent)


def where(mask: Any, index: pd.Index | None) -> str:
    positions = np.flatnonzero(mask)
    labelled = index is not None and len(index) == len(mask)
    first = index[positions[:5]] if index is not None and labelled else positions[:5]
    noun = "row" if labelled else "position"
    if positions.size > 1:
        noun += "s"
    rest = f" and {positions.size - 5:,} more" if positions.size > 5 else ""
    return f"at {noun} {listing(first)}{rest}"


@dataclass(frozen=True)
class NoRows:
    """Stands in for rows that are gone, and says why whenever they are wanted."""

    reason: str

    def blocks(self, size: int = BLOCK_ROWS) -> Iterator[Sample]:
        return iter([self.whole()])

    def whole(self) -> Sample:
        raise RowsUnavailableError(f"This needs the data rows, but {self.reason}")
