"""The record of a search, as a record in a file."""

from typing import Any

import numpy as np

from ..selection.procedure import SearchPath
from .values import read_array, read_value, write_array, write_value

_TEXTS = ("kind", "method", "chose", "explanation")


def write_path(path: SearchPath) -> dict[str, Any]:
    labels = list(dict.fromkeys(label for tests in path.tests for label in tests))
    numbers = {label: number for number, label in enumerate(labels)}
    return {
        **{name: getattr(path, name) for name in (*_TEXTS, "notes")},
        "steps": [
            {name: write_value(value) for name, value in step.items()} for step in path.steps
        ],
        "threshold": write_value(path.threshold),
        "candidates": labels,
        "tests": [
            write_array(np.reshape([(numbers[label], f) for label, f in tests.items()], (-1, 2)))
            for tests in path.tests
        ],
    }


def read_path(record: dict[str, Any]) -> SearchPath:
    labels = record["candidates"]
    kind, method, chose, explanation = (str(record[name]) for name in _TEXTS)
    return SearchPath(
        kind,
        method,
        chose,
        explanation,
        steps=[
            {name: read_value(value) for name, value in step.items()} for step in record["steps"]
        ],
        tests=[
            {labels[int(number)]: f for number, f in read_array(tests, None, 2).tolist()}
            for tests in record["tests"]
        ],
        threshold=float(read_value(record["threshold"])),
        notes=list(map(str, record["notes"])),
    )
