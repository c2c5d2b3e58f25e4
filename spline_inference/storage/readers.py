"""The way a fit reads new data, as a record."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import NotApplicableError, SavedFitError
from ..formula.expression import Expression, ModuleName
from ..formula.reader import FormulaReader, Input
from ..formula.safety import FUNCTIONS, PlainExpression, is_plain, numpy_name
from ..inference.prediction import ArrayReader, Reader
from .designs import expect, read_axis, write_axis
from .values import read_value, write_value


def _write_name(value: Any) -> dict[str, Any]:
    if isinstance(value, ModuleName):
        return {"module": value.name}
    if function := numpy_name(value):
        return {"numpy": function}
    try:
        return {"value": write_value(value)}
    except NotApplicableError:
        return {"from_caller": True}


def write_reader(reader: Reader) -> dict[str, Any]:
    if isinstance(reader, ArrayReader):
        return {"variable": reader.key, "axis": write_axis(reader.axis)}
    assert isinstance(reader, FormulaReader)
    inputs = [
        {
            "key": own.key,
            "code": own.expression.code,
            "columns": own.expression.variables,
            "names": {name: _write_name(value) for name, value in own.expression.captured.items()},
            "transforms": write_value(own.expression.transforms),
            "axis": write_axis(own.axis),
            "levels": write_value(own.levels),
        }
        for own in reader.inputs.values()
    ]
    return {"inputs": inputs, "spreads": reader.units}


def read_reader(record: dict[str, Any], scope: Mapping[str, Any] | None) -> Reader:
    """Return the reader. `scope` holds the caller's names if the file is trusted, else None."""
    if "inputs" not in record:
        return ArrayReader(str(record["variable"]), read_axis(record["axis"]))
    inputs = {}
    for own in record["inputs"]:
        levels = read_value(own["levels"])
        expect(levels is None or isinstance(levels, tuple), "a list of levels")
        inputs[own["key"]] = Input(
            own["key"], _read_expression(own, scope), read_axis(own["axis"]), levels
        )
    return FormulaReader(
        inputs, {name: float(spread) for name, spread in record["spreads"].items()}
    )


def _read_expression(record: dict[str, Any], scope: Mapping[str, Any] | None) -> Expression:
    code, captured = str(record["code"]), {}
    for name, own in record["names"].items():
        if "value" in own:
            captured[name] = read_value(own["value"])
        elif own.get("numpy") in FUNCTIONS:
            captured[name] = getattr(np, own["numpy"])
        elif own.get("module") == "numpy" or ("module" in own and scope is not None):
            captured[name] = ModuleName(own["module"])
        elif scope is not None and name not in scope:
            raise SavedFitError(
                f"The formula's {code} needs {name!r}, which a file cannot hold; define it where "
                "load is called."
            )
        else:
            captured[name] = None if scope is None else scope[name]
    columns, transforms = list(map(str, record["columns"])), dict(read_value(record["transforms"]))
    parts = code, columns, captured, transforms
    if scope is not None:
        return Expression(*parts)
    if not is_plain(Expression(*parts)):
        raise SavedFitError(
            f"The formula has {code[:200]!r}, which would run code from the file; if you trust its "
            "source, load it with trusted=True."
        )
    return PlainExpression(*parts)
