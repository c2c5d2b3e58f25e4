"""The way a fit reads new data, as a record."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..basis.design import Design
from ..core.axis import Axis
from ..core.errors import NotApplicableError, SavedFitError
from ..core.limits import MAX_FORMULA_LENGTH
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


def _write_names(expression: Expression) -> dict[str, Any]:
    """Return the caller's values, but for collections that only the rows fitted could use."""
    return {
        name: _write_name(None if not expression.rowwise and np.iterable(value) else value)
        for name, value in expression.captured.items()
    }


def _write_input(variable: Input) -> dict[str, Any]:
    record: dict[str, Any] = {
        "key": variable.key,
        "code": variable.expression.code,
        "columns": variable.expression.variables,
        "names": _write_names(variable.expression),
        "transforms": write_value(variable.expression.transforms),
        "rowwise": variable.expression.rowwise,
        "axis": write_axis(variable.axis),
        "levels": write_value(variable.levels),
    }
    if variable.random:
        record["random"] = True
    if variable.fill is not None:
        record |= {"$requires": ["missing"], "fill": variable.fill}
    return record


def _read_input(record: dict[str, Any], scope: Mapping[str, Any] | None) -> Input:
    levels, expression = read_value(record["levels"]), _read_expression(record, scope)
    expect(levels is None or isinstance(levels, tuple), "a list of levels")
    random = bool(record.get("random"))
    fill = float(record["fill"]) if "fill" in record else None
    lowest = -1 if random else 0  # For a random effect, -1 stands for a new group.
    expect(fill is None or levels is None or fill in range(lowest, len(levels)), "a stand-in")
    return Input(record["key"], expression, read_axis(record["axis"]), levels, random, fill)


def write_reader(reader: Reader) -> dict[str, Any]:
    if isinstance(reader, ArrayReader):
        return {"variable": reader.key, "axis": write_axis(reader.axis)}
    assert isinstance(reader, FormulaReader)
    inputs = list(map(_write_input, reader.inputs.values()))
    record = {"inputs": inputs, "spreads": reader.units, "ranges": write_value(reader.ranges)}
    if reader.response:
        record["response"] = _write_input(reader.response)
    return record


def read_reader(record: dict[str, Any], scope: Mapping[str, Any] | None) -> Reader:
    """Return the reader. `scope` holds the caller's names if the file is trusted, else None."""
    if "inputs" not in record:
        return ArrayReader(str(record["variable"]), read_axis(record["axis"]))
    inputs = {entry["key"]: _read_input(entry, scope) for entry in record["inputs"]}
    response = _read_input(record["response"], scope) if "response" in record else None
    units = {name: float(sd) for name, sd in record["spreads"].items()}
    ranges = dict(read_value(record.get("ranges", [])))
    expect(all(0 < sd < np.inf for sd in units.values()), "a spread")
    for name, (low, high) in ranges.items():
        expect(np.diff(Axis.of([low, high], name).to_floats([low, high], name))[0] >= 0, "a range")
    return FormulaReader(inputs, units, ranges, response)


def check_reader(reader: Reader, design: Design, groups: list[str]) -> None:
    """Require that a reader gives each input of a design, and of the kind that it needs."""
    if isinstance(reader, ArrayReader):
        covariates = [covariate for term in design.terms for covariate in term.covariates]
        expect(design.keys == [reader.key] and not covariates, "a variable")
        expect(all(margin.axis == reader.axis for margin in design.margins), "an axis")
        return
    assert isinstance(reader, FormulaReader)
    for margin in design.margins:
        source = reader.inputs[margin.key]
        expect(source.levels is None and source.axis == margin.axis, "a spline's variable")
    for key, variable in reader.inputs.items():
        expect(variable.random == (key in groups), "a group")
    expect(reader.inputs.keys() >= set(design.keys), "a variable")
    for covariate in (c for t in design.terms if not t.is_missing_level for c in t.covariates):
        levels, coding = reader.inputs[covariate.key].levels, covariate.coding
        if coding is None:
            expect(levels is None, "a category")
        else:
            expect(len(set(levels or ())) == len(coding), "a category")


def _read_expression(record: dict[str, Any], scope: Mapping[str, Any] | None) -> Expression:
    code, captured = str(record["code"]), {}
    for name, entry in record["names"].items():
        if "value" in entry:
            captured[name] = read_value(entry["value"])
        elif entry.get("numpy") in FUNCTIONS:
            captured[name] = getattr(np, entry["numpy"])
        elif entry.get("module") == "numpy" or ("module" in entry and scope is not None):
            captured[name] = ModuleName(entry["module"])
        elif scope is not None and name not in scope:
            raise SavedFitError(
                f"The formula's {code} needs {name!r}, which a file cannot hold; define it where "
                "load is called."
            )
        else:
            captured[name] = None if scope is None else scope[name]
    columns = list(map(str, record["columns"]))
    transforms = dict(read_value(record["transforms"]))
    expect(len(code) <= MAX_FORMULA_LENGTH, "a formula")
    parts = code, columns, captured, transforms, bool(record.get("rowwise", True))
    if scope is not None:
        return Expression(*parts)
    if not is_plain(Expression(*parts)):
        raise SavedFitError(
            f"The formula has {code[:200]!r}, which would run code from the file; if you trust its "
            "source, load it with trusted=True."
        )
    return PlainExpression(*parts)
