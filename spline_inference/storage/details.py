"""The details of an outcome as a record."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..basis.design import Design
from ..basis.group_functions import component_names
from ..basis.shapes import SHAPES
from ..basis.terms import Term
from ..core.types import Array
from ..selection.details import (
    Break,
    Component,
    Confounding,
    Details,
    Drift,
    ShapeFit,
    SurfaceBreak,
    TermFit,
)
from .designs import expect
from .values import read_value, write_value

# What the results of a model cannot do without.
_REQUIRED = {
    "AutoSpline": ("breaks",),
    "DierckxSpline": ("s", "status"),
    "GeDS": ("polygon",),
    "SmoothingSpline": ("lam", "rho"),
    "SplineQuantReg": ("q", "cautions", "check_loss", "null_loss", "below", "held", "ranges"),
}


def _plain(value: Any) -> Any:
    """Return a value with lists for its tuples, and dicts for its mappings and records."""
    if isinstance(value, TermFit):
        fields = {name: _plain(part) for name, part in vars(value).items()}
        return {name: part for name, part in fields.items() if part not in (None, [], {})}
    if isinstance(value, Mapping):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return value.item() if isinstance(value, np.generic) else value


def write_details(details: Details, design: Design, model: str) -> dict[str, Any]:
    """Return the fields that the model needs, and any others that are not at their defaults."""
    defaults = _plain(vars(Details()))
    record = {}
    for name, value in _plain(vars(details)).items():
        written = write_value(value)
        if name in _REQUIRED.get(model, ()) or written != write_value(defaults[name]):
            record[name] = written
    if "breaks" in record and len(design.terms) == 1 and not details.terms:
        # The breaks of a single curve need no term and no level.
        record["features"] = [row[2:] for row in record.pop("breaks")]
    return record


def _numbers(values: Any) -> list[float]:
    return [float(value) for value in values]


def _read_test(numbers: Any) -> list[float]:
    expect(np.shape(numbers) == (4,), "a test")
    return _numbers(numbers)


def _read_stages(stages: Any) -> list[list[float]]:
    return [[float(chi_square), float(df)] for chi_square, df in stages]


def _read_component(numbers: Any) -> Component:
    return Component(*_numbers(numbers))


def _read_term(fields: dict[str, Any]) -> TermFit:
    return TermFit(
        edf=float(fields["edf"]),
        edfs=_numbers(fields["edfs"]),
        effect=_read_test(fields["effect"]),
        line=_read_test(fields["line"]) if "line" in fields else None,
        levels=tuple(_read_test(test) for test in fields.get("levels", ())),
        concurvity=float(fields["concurvity"]) if "concurvity" in fields else None,
        variance=float(fields["variance"]) if "variance" in fields else None,
        components=tuple(map(_read_component, fields.get("components", ()))),
        covariance=tuple(map(_numbers, fields.get("covariance", ()))),
        joint={name: _read_stages(stages) for name, stages in fields.get("joint", {}).items()},
        candidates=int(fields["candidates"]) if "candidates" in fields else None,
        variance_ratio=float(fields["variance_ratio"]) if "variance_ratio" in fields else None,
    )


def _read_surface_break(row: Sequence[Any]) -> SurfaceBreak:
    term, key, kind, place, lower, upper = row
    expect(kind in ("jump", "kink"), "a feature")
    return SurfaceBreak(str(term), str(key), kind, float(place), float(lower), float(upper))


def _read_break(row: Sequence[Any]) -> Break:
    term, level, kind, *numbers = row
    are_floats = all(isinstance(number, float) for number in numbers)
    expect(kind in ("jump", "kink") and len(numbers) == 4 and are_floats, "a feature")
    return Break(term, level, kind, *numbers)


def _read_drift(row: Sequence[Any]) -> Drift:
    term, level, low, high = row
    expect(not (float(low) < 0 or float(high) < 0), "a drift")
    return Drift(term, level, float(low), float(high))


def _read_shape(names: Any, cost: Any) -> ShapeFit:
    expect(names and set(names) <= set(SHAPES), "a shape")
    return ShapeFit(tuple(names), float(cost))


def _two_rows(values: Any) -> Array:
    table = np.array(values, dtype=float)
    expect(table.ndim == 2 and len(table) == 2, "a table")
    return table


_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("lam", "rho", "s", "q", "check_loss", "null_loss", "below"), float),
    "complete_ratio": float,
    "converged": bool,
    "batched": bool,
    "status": str,
    "cautions": lambda texts: tuple(map(str, texts)),
    "terms": lambda terms: {name: _read_term(fields) for name, fields in terms.items()},
    "breaks": lambda rows: tuple(map(_read_break, rows)),
    "surface_breaks": lambda rows: tuple(map(_read_surface_break, rows)),
    "drift": lambda rows: tuple(map(_read_drift, rows)),
    "confounding": lambda rows: tuple(
        Confounding(str(term), float(share), bool(capped)) for term, share, capped in rows
    ),
    "residual": _read_component,
    "shapes": lambda shapes: {name: _read_shape(*pair) for name, pair in shapes.items()},
    "polygon": lambda rows: _two_rows(rows).tolist(),
    "loose_ends": lambda ends: tuple((str(key), int(side)) for key, side in ends),
    "held": dict,
    "ranges": lambda ranges: {key: _numbers(ends) for key, ends in ranges.items()},
    "centiles": _two_rows,
}


def read_details(record: dict[str, Any], design: Design, model: str) -> Details:
    """Return the details of a fit in this design. Keys of later releases are passed over."""
    values = {name: read_value(value) for name, value in record.items()}
    if "features" in values:
        # The first version of the format had no limits for the place.
        rows = ([*row, np.nan, np.nan] if len(row) == 3 else row for row in values["features"])
        values["breaks"] = [[design.terms[0].name, 0, *row] for row in rows]
    expect(values.keys() >= set(_REQUIRED.get(model, ())), "a set of details")
    fields = {name: read(values[name]) for name, read in _READERS.items() if name in values}
    details = Details(**fields)
    _check(details, design)
    return details


def _check(details: Details, design: Design) -> None:
    """Require that the details belong to the terms of the design."""
    if design.additive or details.terms:
        penalised = {term.name: term for term in design.terms if term.penalised}
        expect(details.terms.keys() == penalised.keys() and details.breaks is not None, "a term")
        for name, term in penalised.items():
            _check_term(details.terms[name], term)
    for found in details.breaks or ():
        expect(_is_curve(design, found.term, found.level), "a feature")
    for across in details.surface_breaks:
        margins = design.spline_terms[across.term].margins
        expect(across.key in [margin.key for margin in margins], "a feature")
    for drift in details.drift:
        expect(_is_curve(design, drift.term, drift.level), "a drift")
    expect(details.shapes.keys() <= design.spline_terms.keys(), "a shape")


def _check_term(fitted: TermFit, term: Term) -> None:
    expect(fitted.line is not None or not term.is_curve, "a test")
    if term.is_random:
        expect(fitted.variance is not None and not fitted.variance < 0, "a variance")
        size = term.size // term.factors[0].size
        expect(size == 1 or np.shape(fitted.covariance) == (size, size), "a covariance")
        expect(len(fitted.components) == len(component_names(term)) or size == 1, "a variance")


def _is_curve(design: Design, name: Any, level: Any) -> bool:
    term = design.spline_terms.get(name)
    if term is None or not term.is_curve:
        return False
    return isinstance(level, int) and 0 <= level < term.width
