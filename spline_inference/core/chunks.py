"""Rows that arrive a chunk at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .axis import Axis
from .checks import Faults, show
from .errors import InputError
from .progress import report
from .sample import BLOCK_ROWS, RowSource, Sample, read_arrays


def joined(parts: list[Sample]) -> Sample:
    if len(parts) == 1:
        return parts[0]
    weighted = any(part.weights is not None for part in parts)
    return Sample(
        np.concatenate([part.endog for part in parts]),
        {key: np.concatenate([part.inputs[key] for part in parts]) for key in parts[0].inputs},
        np.concatenate([part.full_weights for part in parts]) if weighted else None,
        extras={
            key: np.concatenate([part.extras[key] for part in parts]) for key in parts[0].extras
        },
    )


class StreamedRows:
    """Rows that are read anew for each pass. `read` yields them as samples of any size."""

    def __init__(self, read: Callable[[], Iterable[Sample]]) -> None:
        self._read, self._count = read, -1

    def blocks(self, size: int = BLOCK_ROWS) -> Iterator[Sample]:
        waiting: list[Sample] = []
        count = held = 0
        for part in filter(len, self._read()):
            report()
            waiting.append(part)
            count += len(part)
            held += len(part)
            # Small chunks are gathered, since each block costs something for every knot.
            if 2 * held >= size:
                yield from joined(waiting).blocks(size)
                waiting, held = [], 0
        if waiting:
            yield from joined(waiting).blocks(size)
        if self._count not in (-1, count):
            raise InputError(
                f"The source gave {self._count:,} rows at first, and {count:,} now; it must give "
                "the same rows each time."
            )
        if not count:
            raise InputError("The source has no usable rows; give rows with positive weights.")
        self._count = count

    def whole(self) -> Sample:
        return joined([block.take(np.arange(len(block))) for block in self.blocks()])


def _composed(first: Callable, second: Callable, rows: Sample) -> Any:
    return second(first(rows))


class MappedRows(StreamedRows):
    """The rows of a source, changed as they pass. They can be folded if it can."""

    def __init__(self, source: RowSource, change: Callable[[Sample], Sample]) -> None:
        super().__init__(partial(_mapped, source, change))
        if fold := getattr(source, "fold", None):
            self.fold = partial(_fold_mapped, fold, change)


def _mapped(source: RowSource, change: Callable[[Sample], Sample]) -> Iterator[Sample]:
    return map(change, source.blocks())


def _fold_mapped(fold: Callable, change: Callable, function: Callable, merge: Callable) -> Any:
    return fold(partial(_composed, change, function), merge)


def _chunk_options(given: Any, generalised: bool) -> tuple[Any, dict[str, Any] | None]:
    """Return the weights and the extras that a chunk's third part gives."""
    if not generalised:
        return given, None
    if not isinstance(given, Mapping):
        return given, {}
    with Faults() as faults:
        for name in given:
            faults.choice("a key", name, ("offset", "exposure", "freq_weights", "var_weights"))
    extras = dict(given)
    return extras.pop("var_weights", None), extras


def read_chunks(
    chunks: Any, axis: Axis, check_x: Callable[[Any], None], missing: str, generalised: bool
) -> Iterator[Sample]:
    """Check each ``(y, x)`` or ``(y, x, weights)``, and yield its usable rows."""
    first = None
    for number, chunk in enumerate(chunks() if callable(chunks) else chunks):
        with Faults() as faults, faults.gathering(f"In chunk {number}: "):
            if not isinstance(chunk, tuple | list) or len(chunk) not in (2, 3):
                raise InputError(f"found {show(chunk)}; give (y, x) or (y, x, weights).")
            third_part = chunk[2] if len(chunk) == 3 else None
            weights, extras = _chunk_options(third_part, generalised)
            with Faults() as array_faults:
                sample, _, x = read_arrays(
                    chunk[0], chunk[1], weights, missing, array_faults, axis, extras
                )
                if x is not None and x.size:
                    with array_faults.gathering():
                        check_x(x)
            assert sample is not None
            if first is None:
                first = sorted(sample.extras)
            if first != sorted(sample.extras):
                raise InputError(f"found {sorted(sample.extras)}; give {first}, as at first.")
        assert sample is not None
        yield replace(sample, inputs={"x": sample.x}, index=None, used=None)
